"""How an orbit changes: its periapsis advances, and gravitational waves shrink and round it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import advance_per_radian, shrinking_per_orbit, true_anomaly

LAST_SHARE = 0.95  # of the time to merger, which is known to 3%: the orbit is not followed further


class Elements(NamedTuple):
    phase: Floats  # orbits since the reference periapsis
    axis: Any  # the semi-major axis, over its value then
    eccentricity: Any
    omega: Any  # in radians


def evolve(
    speed: float, eccentricity: float, omega: float, mass_ratio: float, first: float, last: float
) -> Callable[[Floats], Elements]:
    """The elements as a function of time, from `first` to `last`. With a `speed` of 0 the orbit is Kepler's.

    The arguments hold at a periapsis, and time is counted from it in units of the period then. Peters' equations are
    integrated as they stand. omega = omega_0 + the integral of k df (Damour & Deruelle 1986), which is taken as that
    of k dM plus k (f - M), because k hardly changes within an orbit.
    """
    if not speed:
        return lambda time: Elements(time, 1.0, eccentricity, omega)
    from scipy.integrate import solve_ivp

    def rates(_: float, state: Floats) -> Floats:
        _, axis, e, _ = state
        log_axis, log_e = shrinking_per_orbit(speed / np.sqrt(axis), e, mass_ratio)
        advance = 2 * np.pi * advance_per_radian(speed / np.sqrt(axis), e)
        return np.array([1, axis * log_axis, e * log_e, advance]) / axis**1.5  # Kepler's third law

    start = np.array([0.0, 1.0, eccentricity, omega])
    past, future = (
        solve_ivp(rates, (0, end), start, method="DOP853", dense_output=True, rtol=1e-11, atol=1e-13).sol
        for end in (min(first, 0), max(last, 0))
    )

    def at(time: Floats) -> Elements:
        phase, axis, e, mean_omega = np.where(time < 0, past(np.minimum(time, 0)), future(np.maximum(time, 0)))
        lead = true_anomaly(phase, e) - 2 * np.pi * phase
        return Elements(phase, axis, e, mean_omega + advance_per_radian(speed / np.sqrt(axis), e) * lead)

    return at
