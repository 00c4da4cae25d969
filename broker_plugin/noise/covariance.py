"""The covariance C of a single quasar's points, and the inner product a' C^-1 b under it.

kalman.py lists the disturbances that make up the noise. Disturbance j has the variance

    V_j = sum over k of variances[k] * loadings[k, j]  +  excess[j]

The ten `variances` describe the object as a whole, and `excess` is large only for an outlier.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from broker_plugin.compiled import Records, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kalman
from broker_plugin.noise.blocks import from_blocks, to_blocks
from broker_plugin.noise.nights import HOST_SLOPE, Nights

COLOUR_SLOPE = -0.48  # measured: a quasar's amplitude goes as wavelength to this power (MacLeod et al. 2010)
TREND_DAYS = 12.0  # measured: quasars are smoother than a random walk below days to a month (Mushotzky et al. 2011)
_FIRST_BAND_VAR = 1.0  # mag^2: wide enough that a band's walk may start anywhere

# The variances of a visit: the quoted error's, its rise under a bright sky, a floor, and a floor from the host's light.
ERRORS, SKY_ERRORS, JITTER, HOST_JITTER = range(4)
BAND_WALK = 4  # mag^2 a day
NIGHTLY, HOST_NIGHTLY, SKY_NIGHTLY = range(5, 8)  # of a night's shared term, from the same three causes
ROUGH, SMOOTH = 8, 9  # mag^2 a day: the rates at which the red noise wanders, by jumps and through its trend
_NO_CURVATURES = np.empty((0, kalman.STATES, kalman.STATES))


@dataclass(frozen=True, eq=False)
class Design:
    """All of the noise model but its variances."""

    nights: Nights
    tau_days: float  # the red noise's damping time
    colour_slope: float
    volatility: Floats  # scales each night's jump; it is 1 unless the object is taken to be a jet
    steps: Records  # kalman.STEP
    points: Records  # kalman.POINT
    loadings: Floats  # (variances, disturbances)

    @classmethod
    def of(cls, nights: Nights, tau_days: float) -> "Design":
        steps, points = np.empty(len(nights.days), kalman.STEP), np.empty(len(nights.value), kalman.POINT)
        steps["first_point"], steps["end_point"] = nights.first_point[:-1], nights.first_point[1:]
        points["band_state"], points["coupling"] = nights.band_state, np.exp(COLOUR_SLOPE * nights.log_wavelength)
        loadings = np.zeros((SMOOTH + 1, 2 * (len(points) + len(steps))))
        visits, band_steps, nightly, _ = (loadings[:, own] for own in kalman.kinds(len(points), len(steps)))
        quoted, host = nights.err**2, np.exp(2 * HOST_SLOPE * nights.log_wavelength)
        visits[ERRORS], visits[SKY_ERRORS] = quoted, quoted * nights.sky_excess
        visits[JITTER], visits[HOST_JITTER] = 1, host
        band_steps[BAND_WALK] = np.maximum(nights.band_gap_days, 0) * points["coupling"] ** 2
        nightly[NIGHTLY], nightly[HOST_NIGHTLY] = 1, nights.nightly_mean(host)
        nightly[SKY_NIGHTLY] = nights.nightly_mean(visits[SKY_ERRORS])
        volatility = np.ones(len(steps))
        _set_damping(nights.days, tau_days, volatility, steps, loadings)
        return cls(nights, tau_days, COLOUR_SLOPE, volatility, steps, points, loadings)

    def with_tau(self, tau_days: float) -> "Design":
        steps, loadings = _copy(self.steps), self.loadings.copy()
        _set_damping(self.nights.days, tau_days, self.volatility, steps, loadings)
        return Design(self.nights, tau_days, self.colour_slope, self.volatility, steps, self.points, loadings)

    def with_colour(self, colour_slope: float) -> "Design":
        points = _copy(self.points)
        points["coupling"] = np.exp(colour_slope * self.nights.log_wavelength)
        return replace(self, colour_slope=colour_slope, points=points)

    def with_volatility(self, volatility: Floats) -> "Design":
        return replace(self, volatility=volatility).with_tau(self.tau_days)

    def by_kind(self, disturbances: Floats) -> list[Floats]:
        """Views of the visits, the bands' steps, the nights and the jumps."""
        return [disturbances[own] for own in kalman.kinds(len(self.points), len(self.steps))]

    def fixed_variances(self) -> Floats:
        """What no variance scales: the freedom of each band's walk at its first point."""
        fixed = np.zeros(self.loadings.shape[1])
        self.by_kind(fixed)[1][self.nights.band_gap_days < 0] = _FIRST_BAND_VAR
        return fixed


def _copy(records: Records) -> Records:
    """NumPy copies records field by field, which is ten times slower than copying their bytes."""
    return records.view(np.uint8).copy().view(records.dtype)


@kernel
def _set_damping(days: Floats, tau_days: float, volatility: Floats, steps: Records, loadings: Floats) -> None:
    """The level is a damped random walk, plus the integral of a trend that forgets itself in TREND_DAYS.

    Over a gap t, a unit rate adds (tau / 2)(1 - exp(-2 t / tau)) to the walk's variance. The trend's terms are those of
    an integrated Ornstein-Uhlenbeck process, damped in the same proportion.
    """
    jumps_from = loadings.shape[1] - len(days)
    for n in range(len(days)):
        step, gap_days = steps[n], days[n] - days[n - 1] if n else 1e9  # the first night forgets all before it
        step.decay, step.trend_decay = np.exp(-min(gap_days / tau_days, 99)), np.exp(-min(gap_days / TREND_DAYS, 99))
        walk_var, forgotten = tau_days / 2 * (1 - step.decay**2), 1 - step.trend_decay
        damping = walk_var / gap_days
        step.lag, step.trend_var = forgotten * np.sqrt(damping), TREND_DAYS / 2 * (1 - step.trend_decay**2)
        step.cross_var = TREND_DAYS / 2 * forgotten * step.lag
        loadings[ROUGH, jumps_from + n] = walk_var * volatility[n]
        loadings[SMOOTH, jumps_from + n] = damping * max(gap_days - 2 * TREND_DAYS * forgotten + step.trend_var, 0)


class Smoothed(NamedTuple):
    """For each disturbance x: x' C^-1 d and x' C^-1 x. Their ratio is its size, as all the other data see it."""

    slope: Floats
    curvature: Floats
    entries: Records  # kalman.ENTRY


class Covariance:
    """C = L L', held as the Kalman filter's gains. `excess` includes the design's fixed variances."""

    def __init__(self, design: Design, variances: Floats, excess: Floats) -> None:
        self.design, self.nights = design, design.nights
        each = variances @ design.loadings + excess
        gain, updates, self.log_determinant = kalman.factor(design.steps, design.points, each, variances[SMOOTH])
        self.filter = design.steps, design.points, gain, updates

    def white(self, value: Floats) -> Floats:
        """L^-1 value. The dot product of two whitened vectors is their inner product under C."""
        return kalman.whiten_one(*self.filter, value)

    def whiten_blocks(self, blocks: Floats) -> Floats:
        """In place, for templates in an array of the shape (blocks, points, 16)."""
        kalman.whiten_blocks(*self.filter, blocks)
        return blocks

    def whiten(self, columns: np.ndarray) -> Floats:
        """For the columns of a (points, columns) array."""
        return from_blocks(self.whiten_blocks(to_blocks(columns)), columns.shape[1])

    def smooth(self, white: Floats, state_curvatures: Floats = _NO_CURVATURES) -> Smoothed:
        return Smoothed(*kalman.smooth(*self.filter, white, state_curvatures))

    def log_likelihood(self, value: Floats) -> float:
        white = self.white(value)
        return float(-(white @ white + self.log_determinant) / 2)
