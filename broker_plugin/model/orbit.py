"""Keplerian orbits, and the Doppler boost of light carried round one. Lengths are in cm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.lightcurve import Floats

# binlite's values, rounded as they are there: better ones would move the flares' heights by 1e-4 mag.
G_CGS = 6.673e-8
C_CGS = 2.9979458e10
SOLAR_MASS_G = 1.9891e33
DAY_S = 86400.0
SPECTRAL_SLOPE = -1.0  # d ln F_nu / d ln nu, for the Doppler boost


def eccentric_anomaly(phase: ArrayLike, eccentricity: ArrayLike) -> Floats:
    """Solve Kepler's equation. `phase` counts orbits from periapsis; the answer is within [-pi, pi]."""
    phase, e = np.asarray(phase, dtype=np.float64), np.asarray(eccentricity, dtype=np.float64)
    mean = 2 * np.pi * (phase - np.round(phase))
    anomaly = mean + 0.85 * e * np.sign(mean)
    for _ in range(4):  # Halley's method: four steps reach rounding error for e up to 0.9
        e_sin, slope = e * np.sin(anomaly), 1 - e * np.cos(anomaly)
        miss = anomaly - e_sin - mean
        anomaly = anomaly - miss / (slope - 0.5 * miss * e_sin / slope)
    return anomaly


def phase_at(true_anomaly: Any, eccentricity: Any) -> Any:
    """The orbits since periapsis, within [-0.5, 0.5], at a true anomaly in radians."""
    f, e = true_anomaly, eccentricity
    anomaly = np.arctan2(np.sqrt(1 - e**2) * np.sin(f), e + np.cos(f))
    return (anomaly - e * np.sin(anomaly)) / (2 * np.pi)


def gravitational_radius_cm(log_mass: Any) -> Any:
    return G_CGS * SOLAR_MASS_G / C_CGS**2 * 10.0**log_mass


def semi_major_axis_cm(rest_period_days: Any, log_mass: Any) -> Any:
    light_radius_cm = C_CGS * DAY_S * rest_period_days / (2 * np.pi)
    return np.cbrt(light_radius_cm**2 * gravitational_radius_cm(log_mass))


def relative_orbit(phase: ArrayLike, eccentricity: Any, omega: Any) -> tuple[Floats, Floats, Floats]:
    """The primary's place seen from the secondary, in semi-major axes, and its velocity, in mean orbital speeds.

    Returns the offset along the line of nodes, the offset at right angles to that in the orbit's plane (positive on
    the observer's side), and the rate of change of the second. `omega` is in radians.
    """
    anomaly = eccentric_anomaly(phase, eccentricity)
    cos, sin, squash = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
    x, y = cos - eccentricity, squash * sin
    approach = (squash * cos * np.cos(omega) - sin * np.sin(omega)) / (1 - eccentricity * cos)
    return x * np.cos(omega) - y * np.sin(omega), x * np.sin(omega) + y * np.cos(omega), approach


def doppler_boost(approach_c: Floats, speed_squared_c: Floats) -> Floats:
    """The flux of a moving source over its flux at rest. Velocities are in units of light's."""
    inverse_gamma = np.sqrt(np.maximum(1 - speed_squared_c, 1e-10))
    return (inverse_gamma / np.maximum(1 - approach_c, 1e-3)) ** (3 - SPECTRAL_SLOPE)


def unwrapped_deg(angles_deg: Floats) -> Floats:
    """Within half a turn of their mean, so that a peak near 0 or 360 stays in one piece."""
    centre = np.degrees(np.angle(np.exp(1j * np.radians(angles_deg)).sum())) % 360
    return (angles_deg - centre + 180) % 360 + centre - 180
