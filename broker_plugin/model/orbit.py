"""Keplerian orbits, their relativistic rates of change, and the Doppler boost. Lengths are in cm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.compiled import also_in_kernels
from broker_plugin.lightcurve import Floats

# binlite's values, rounded as they are there: better ones would move the flares' heights by 1e-4 mag.
G_CGS = 6.673e-8
C_CGS = 2.9979458e10
SOLAR_MASS_G = 1.9891e33
DAY_S = 86400.0
# A binary's mean period runs this far past each end of the data, so that two or three flares can have one.
MEAN_PERIOD_MARGIN_ORBITS = 2
MAX_ECCENTRICITY = 0.9  # as far as `eccentric_anomaly` is exact
SUN_ORBIT_DAYS = 2 * np.pi * G_CGS * SOLAR_MASS_G / C_CGS**3 / DAY_S  # light's time round the Sun's r_g
DOPPLER_INDEX = 4.0  # 3 - d ln F_nu / d ln nu, for binlite's spectral slope of -1


def eccentric_anomaly(phase: ArrayLike, eccentricity: ArrayLike) -> Floats:
    """Solve Kepler's equation, 2 pi phase = E - e sin E. `phase` counts orbits from periapsis; E is in [-pi, pi]."""
    phase, e = np.asarray(phase, dtype=np.float64), np.asarray(eccentricity, dtype=np.float64)
    mean = 2 * np.pi * (phase - np.round(phase))
    anomaly = mean + 0.85 * e * np.sign(mean)
    for _ in range(4):  # Halley's method: four steps reach rounding error for e up to 0.9
        e_sin, slope = e * np.sin(anomaly), 1 - e * np.cos(anomaly)
        miss = anomaly - e_sin - mean
        anomaly = anomaly - miss / (slope - 0.5 * miss * e_sin / slope)
    return anomaly


@also_in_kernels
def phase_at(true_anomaly: Any, eccentricity: Any) -> Any:
    """The orbits since periapsis, within [-0.5, 0.5], at a true anomaly in radians."""
    f, e = true_anomaly, eccentricity
    anomaly = np.arctan2(np.sqrt(1 - e**2) * np.sin(f), e + np.cos(f))
    return (anomaly - e * np.sin(anomaly)) / (2 * np.pi)


def true_anomaly(phase: Any, eccentricity: Any) -> Floats:
    """tan(f/2) = sqrt((1 + e) / (1 - e)) tan(E/2), in radians, and gaining 2 pi with every orbit."""
    half, e = eccentric_anomaly(phase, eccentricity) / 2, eccentricity
    return 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half)) + 2 * np.pi * np.round(phase)


def gravitational_radius_cm(log_mass: Any) -> Any:
    """r_g = G M / c^2."""
    return G_CGS * SOLAR_MASS_G / C_CGS**2 * 10.0**log_mass


def semi_major_axis_cm(rest_period_days: Any, log_mass: Any) -> Any:
    """Kepler's third law: a^3 = G M (P / 2 pi)^2."""
    light_radius_cm = C_CGS * DAY_S * rest_period_days / (2 * np.pi)
    return np.cbrt(light_radius_cm**2 * gravitational_radius_cm(log_mass))


def speed_c(period_days: Any, log_mass: Any, redshift: Any) -> Any:
    """The holes' relative speed over light's, were the orbit a circle. The period is as observed.

    beta = sqrt(r_g / a) = (2 pi G M (1 + z) / (c^3 P))^(1/3), by Kepler's third law.
    """
    return np.cbrt(SUN_ORBIT_DAYS * 10.0**log_mass * (1 + redshift) / period_days)


def log_mass_at(speed: Any, period_days: Any, redshift: Any) -> Any:
    """The inverse of `speed_c`: log10 of the total mass, in solar masses."""
    return np.log10(speed**3 * period_days / (SUN_ORBIT_DAYS * (1 + redshift)))


@also_in_kernels
def advance_per_radian(speed: Any, eccentricity: Any) -> Any:
    """d omega / d f = k = 3 beta^2 / (1 - e^2): the first post-Newtonian advance (Robertson 1938)."""
    return 3 * speed**2 / (1 - eccentricity**2)


@also_in_kernels
def shrinking_per_orbit(speed: Any, eccentricity: Any, mass_ratio: Any) -> tuple[Any, Any]:
    """The changes of ln a and of ln e in one orbit, by gravitational waves (Peters 1964, Eqs. 5.6 and 5.7).

    With eta = q / (1 + q)^2:
        d ln a = -2 pi (64/5) eta beta^5 (1 + 73/24 e^2 + 37/96 e^4) / (1 - e^2)^(7/2)
        d ln e = -2 pi (304/15) eta beta^5 (1 + 121/304 e^2) / (1 - e^2)^(5/2)
    """
    e2, rate = eccentricity**2, -2 * np.pi * mass_ratio / (1 + mass_ratio) ** 2 * speed**5
    axis = 64 / 5 * (1 + 73 / 24 * e2 + 37 / 96 * e2**2) / (1 - e2) ** 3.5
    return rate * axis, rate * 304 / 15 * (1 + 121 / 304 * e2) / (1 - e2) ** 2.5


@also_in_kernels
def orbits_to_merger(speed: Any, eccentricity: Any, mass_ratio: Any) -> Any:
    """The time left, in units of the present period.

    A circle has 5 / (512 pi eta beta^5) (Peters 1964, Eq. 5.10). The factor for an ellipse is Mandel's fit to Peters'
    integral, good to 3% (2021, RNAAS 5, 223, Eq. 5).
    """
    e = eccentricity
    circle = 5 * (1 + mass_ratio) ** 2 / (512 * np.pi * mass_ratio * speed**5)
    return circle * (1 + 0.27 * e**10 + 0.33 * e**20 + 0.2 * e**1000) * (1 - e**2) ** 3.5


def relative_orbit(phase: ArrayLike, eccentricity: Any, omega: Any) -> tuple[Floats, Floats, Floats]:
    """The primary's place seen from the secondary, in semi-major axes, and its velocity, in mean orbital speeds.

    Returns the offset along the line of nodes, the offset at right angles to that in the orbit's plane (positive on
    the observer's side), and the rate of change of the second. `omega` is in radians.
    """
    anomaly = eccentric_anomaly(phase, eccentricity)
    cos, sin, minor_axis = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - eccentricity**2)
    x, y = cos - eccentricity, minor_axis * sin
    approach = (minor_axis * cos * np.cos(omega) - sin * np.sin(omega)) / (1 - eccentricity * cos)
    return x * np.cos(omega) - y * np.sin(omega), x * np.sin(omega) + y * np.cos(omega), approach


def doppler_boost(approach_c: Floats, speed_squared_c: Floats, index: float = DOPPLER_INDEX) -> Floats:
    """The flux of a moving source over its flux at rest. Velocities are in units of light's.

    D^index, where D = 1 / (gamma (1 - v_los)) (D'Orazio, Haiman & Schiminovich 2015).
    """
    inverse_gamma = np.sqrt(np.maximum(1 - speed_squared_c, 1e-10))
    return (inverse_gamma / np.maximum(1 - approach_c, 1e-3)) ** index


def unwrapped_deg(angles_deg: Floats) -> Floats:
    """Within half a turn of their mean, so that a peak near 0 or 360 stays in one piece."""
    centre = np.degrees(np.angle(np.exp(1j * np.radians(angles_deg)).sum())) % 360
    return (angles_deg - centre + 180) % 360 + centre - 180
