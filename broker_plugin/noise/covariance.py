"""A single quasar's noise, as ten variances and what each disturbance adds to them, and the inner product under it."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.lanes import LANES
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kalman
from broker_plugin.noise.nights import HOST_SLOPE, Nights

COLOUR_SLOPE = -0.48  # a quasar's amplitude goes as wavelength to this power (MacLeod et al. 2010)
TREND_DAYS = 12.0  # quasars are smoother than a random walk below a few days to a month (Mushotzky et al. 2011)
_FREE_OFFSET_VAR = 1.0  # a filter's walk starts anywhere

# The variances. A visit has the first four, a filter's walk the next, a night three, and the red noise the last two.
ERRORS, MOON_ERRORS, JITTER, HOST_JITTER, OWN, NIGHTLY, HOST_NIGHTLY, MOON_NIGHTLY, ROUGH, SMOOTH = range(10)
# The disturbances, which are listed end to end: each visit, each step of its filter's walk, each night, and each jump.
VISITS, OWN_STEPS, NIGHTS, JUMPS = range(4)


class Design:
    """What a unit of each variance adds to each disturbance, for one damping time."""

    def __init__(self, nights: Nights, tau_days: float) -> None:
        self.nights, self.volatility = nights, np.ones(len(nights.days))
        self.sizes = np.array([len(nights.value), len(nights.value), len(nights.days), len(nights.days)])
        self.edges = np.append(0, np.cumsum(self.sizes))
        self._slices = [slice(*ends) for ends in pairwise(self.edges.tolist())]
        self.colour_slope, self.colour_is_free = COLOUR_SLOPE, False
        self.coupling = np.exp(COLOUR_SLOPE * nights.log_wavelengths)[nights.colour]
        host, variance = np.exp(2 * HOST_SLOPE * nights.log_wavelengths)[nights.colour], nights.err**2
        self.matrix, self.fixed = np.zeros((SMOOTH + 1, self.edges[-1])), np.zeros(self.edges[-1])
        visits, own_steps, nightly, _ = self.parts(self.matrix)
        visits[ERRORS], visits[MOON_ERRORS], visits[JITTER], visits[HOST_JITTER] = (
            variance,
            variance * nights.murk,
            1,
            host,
        )
        own_steps[OWN] = np.maximum(nights.own_gap_days, 0) * self.coupling**2
        self.parts(self.fixed)[OWN_STEPS][nights.own_gap_days < 0] = _FREE_OFFSET_VAR
        nightly[NIGHTLY], nightly[HOST_NIGHTLY] = 1, nights.nightly_mean(host)
        nightly[MOON_NIGHTLY] = nights.nightly_mean(visits[MOON_ERRORS])
        self._damp(tau_days)

    def with_tau(self, tau_days: float) -> "Design":
        other = copy(self)
        other.matrix = self.matrix.copy()
        other._damp(tau_days)
        return other

    def with_colour(self, colour_slope: float) -> "Design":
        """With this colour for the red noise, which is from then on fitted too."""
        other, nights = copy(self), self.nights
        other.colour_slope, other.colour_is_free = colour_slope, len(nights.log_wavelengths) > 1
        other.coupling = np.exp(colour_slope * nights.log_wavelengths)[nights.colour]
        return other

    def with_volatility(self, volatility: Floats) -> "Design":
        """With each night's rough step scaled by this much."""
        other = copy(self)
        other.volatility = volatility
        return other.with_tau(self.tau_days)

    def _damp(self, tau_days: float) -> None:
        """The level is a damped random walk, plus the integral of a trend that forgets itself in TREND_DAYS."""
        self.tau_days, jumps = tau_days, self.parts(self.matrix)[JUMPS]
        gap_days = self.nights.days - np.append(-1e9, self.nights.days[:-1])
        decay, trend_decay = np.exp(-gap_days / tau_days), np.exp(-gap_days / TREND_DAYS)
        lost, trend_var = 1 - trend_decay, TREND_DAYS / 2 * (1 - trend_decay**2)
        jumps[ROUGH] = tau_days / 2 * (1 - decay**2)
        damping = jumps[ROUGH] / gap_days
        jumps[SMOOTH] = damping * np.maximum(gap_days - 2 * TREND_DAYS * lost + trend_var, 0)
        jumps[ROUGH] *= self.volatility
        self.transition = np.array([decay, lost * np.sqrt(damping), trend_decay])
        self.single_transition = self.transition.astype(np.float32)
        self.trend = np.array([TREND_DAYS / 2 * lost**2 * np.sqrt(damping), trend_var])  # with the level; its own

    def parts(self, flat: Floats) -> list[Floats]:
        """Views of the last axis, one for each kind of disturbance."""
        return [flat[..., own] for own in self._slices]


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The slope of ln L with each disturbance, and its curvature. Their ratio is the disturbance's best size."""

    slope: Floats
    curvature: Floats
    state_slope: Floats  # (nights, states)
    state_curvature: Floats  # (nights, states, states)


class Covariance:
    """The factored covariance of one object's points. `excess` is each disturbance's variance beyond the usual."""

    def __init__(self, design: Design, variances: Floats, excess: Floats) -> None:
        self.design, self.nights, self.variances, self.excess = design, design.nights, variances, excess
        visits, own_steps, nightly, jumps = design.parts(variances @ design.matrix + design.fixed + excess)
        steps = np.concatenate((design.transition, jumps[None], variances[SMOOTH] * design.trend, nightly[None]))
        layout = self.nights.first_point, self.nights.own_state
        model = *layout, steps, np.array([design.coupling, visits, own_steps])
        gain, self.spread = kalman.factor(*model)
        self._exact = *model, gain, self.spread
        terms = np.array([design.coupling, 1 / np.sqrt(self.spread)], dtype=np.float32)
        self.factors = *layout, design.single_transition, terms, gain.astype(np.float32)

    def whiten(self, columns: np.ndarray) -> Singles:
        """L^-1 times each column, where C = L L'. It may overwrite them."""
        count = columns.shape[1]
        if count % LANES or columns.dtype != np.float32 or not columns.flags.c_contiguous:
            columns, given = np.zeros((len(columns), count + -count % LANES), dtype=np.float32), columns
            columns[:, :count] = given
        kalman.whiten(*self.factors, columns)
        return columns[:, :count]

    def white(self, value: Floats) -> Floats:
        return self.whiten(value[:, None])[:, 0].astype(np.float64)

    def smooth(self, white: Floats) -> Smoothed:
        return Smoothed(*kalman.smooth(*self._exact, white))

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(2 * np.pi * self.spread).sum())

    def log_likelihood(self, value: Floats) -> float:
        white = self.white(value)
        return float(-(white @ white + self.log_determinant) / 2)
