"""Fit the noise: ten variances, the biases, and heavy tails on every disturbance.

A bad visit, a bad night, a step in one band and a flare are all rare, large disturbances. Each is given the variance
that it needs, so none of them inflates the noise elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.covariance import (
    COLOUR_SLOPE,
    ERRORS,
    HOST_JITTER,
    HOST_NIGHTLY,
    JITTER,
    JUMPS,
    NIGHTLY,
    NIGHTS,
    OWN,
    ROUGH,
    SMOOTH,
    TREND_DAYS,
    VISITS,
    Covariance,
    Design,
    Smoothed,
)
from broker_plugin.noise.kalman import LEVEL, TREND
from broker_plugin.noise.nights import Nights

# A wild disturbance follows Student's t, with these degrees of freedom and this many times the usual width.
_TAIL_DEGREES, _TAIL_WIDTH = 2.0, 2.5
_TAIL_SHARES = np.array([0.01, 0.001, 0.004, 0.004])  # before the data, for each kind of disturbance
_TAIL_PRIOR_COUNT = 200.0  # the data have their say about those shares after this many disturbances
# Each variance's prior, as a value and the measurements that it is worth. But for the errors' scale, they say little.
_PRIOR_VALUES = np.array([1.0, 0.05, 1e-7, 1e-7, 1e-9, 1e-7, 1e-7, 0.02, 1e-8, 1e-8])
_PRIOR_COUNTS = np.array([4.0, *[0.2] * 9])
_OVERSHOOT = 1.6  # variances that trade against each other creep to their peak unless each step is lengthened
_TYPICAL_TAU_DAYS, _LOG_TAU_ERR = 250.0, 1.5  # as observed; wide enough for a blazar's weeks
_COLOUR_ERR = 0.25  # of the red noise's colour slope, from one quasar to the next
# No template is exact. It is trusted to these shares of a flare's height, and of its change from night to night.
_HEIGHT_MISFIT, _CHANGE_MISFIT = 0.02, 0.06
_FEWEST_MEASUREMENTS = 8.0  # a variance that the data hardly see is drawn as if from this many, so that it stays small
# The quiet noise keeps these shares of a wild variance. So a flare counts up to a quarter of its height, beyond which
# no profile is right, and one bright night counts as a peak of 3 sigma, which says little until it comes back.
_QUIET_JUMP_SHARE, _QUIET_BRIGHT_SHARE = 0.06, 0.3
_MOST_TAME = 9.0  # chi-squared: a disturbance that has the variance it needs stays under this
ITERATIONS = 10  # ln L then lies within about 1 of its peak


@dataclass(frozen=True, eq=False)
class Noise:
    design: Design
    variances: Floats
    wild: Floats  # each disturbance's excess variance, from the heavy tails
    misfit: Floats  # and from the template's own flaws
    tail_shares: Floats
    bias: Floats  # at each point
    mean: Floats  # the bias, and the free columns at their best sizes
    solved: Floats  # C^-1 times the data, less that
    wildness: Floats  # the probability that each disturbance is wild
    log_evidence: float  # of the data that it was fitted to

    def covariance(self, quiet: bool = False) -> Covariance:
        """A flare is a run of jumps, or one bright night if it is narrow. In the `quiet` noise those stand out."""
        wild = self.wild
        if quiet:
            visits, _, nightly, jumps = self.design.parts(wild := wild.copy())
            if self.design.nights.errors_know_sky:  # otherwise a bright night is no rarity
                visits[self.solved > 0] *= _QUIET_BRIGHT_SHARE
                nightly[np.bincount(self.design.nights.night, self.solved) > 0] *= _QUIET_BRIGHT_SHARE
            jumps *= _QUIET_JUMP_SHARE
        return Covariance(self.design, self.variances, wild + self.misfit)

    @property
    def sigma_mag(self) -> float:
        return float(np.sqrt((self.variances[ROUGH] + self.variances[SMOOTH]) * self.design.tau_days / 2))

    @property
    def floor_variance(self) -> float:
        """What a point in r has beside its own error."""
        return float(self.variances[[JITTER, HOST_JITTER, NIGHTLY, HOST_NIGHTLY]].sum())

    def summary(self) -> dict[str, float]:
        """The keys of fit.json's `noise`. The last three describe the red noise as an overdamped oscillator."""
        rate, tau_days = self.variances[ROUGH] + self.variances[SMOOTH], self.design.tau_days
        values = {
            "sigma_mag": self.sigma_mag, "tau_days": tau_days, "colour_slope": self.design.colour_slope,
            "own_fraction": np.sqrt(self.variances[OWN] / rate), "error_scale": np.sqrt(self.variances[ERRORS]),
            "jitter_mag": np.sqrt(self.floor_variance), "period_days": 2 * np.pi * np.sqrt(tau_days * TREND_DAYS),
            "quality": np.sqrt(tau_days * TREND_DAYS) / (tau_days + TREND_DAYS),
            "roughness": self.variances[ROUGH] / rate * TREND_DAYS / tau_days,
        }  # fmt: skip
        return {name: float(value) for name, value in values.items()}

    def red_noise(self, value: Floats) -> Floats:
        """The quasar's own wandering at each point: the data that were fitted, less all that is white."""
        night, (visits, _, nightly, _) = (
            self.design.nights.night,
            self.design.parts(self.variances @ self.design.matrix + self.wild + self.misfit),
        )
        return value - self.mean - visits * self.solved - (nightly * np.bincount(night, self.solved))[night]

    @property
    def is_outlier(self) -> np.ndarray:
        """For each point: whether it, or its night, is more likely wild than not."""
        parts = self.design.parts(self.wildness)
        return (parts[VISITS] > 0.5) | (parts[NIGHTS] > 0.5)[self.design.nights.night]


def drawn(noise: Noise, rng: np.random.Generator) -> Noise:
    """With each variance drawn from its posterior: the inverse of a chi-squared over the measurements that fix it."""
    covariance = noise.covariance()
    counts = noise.variances * (noise.design.matrix @ covariance.smooth(noise.solved).curvature) + _FEWEST_MEASUREMENTS
    return replace(noise, variances=noise.variances * counts / rng.chisquare(counts))


def first_guess(nights: Nights) -> Noise:
    """Generous, since noise that starts too low is taken for outliers."""
    white = float(np.median(nights.err)) ** 2
    nightly = float(np.median(np.diff(nights.nightly_mean(nights.value), prepend=0) ** 2)) + white
    rate = 2 * float(np.median(nights.value**2)) / 0.45 / _TYPICAL_TAU_DAYS + nightly / 20
    variances = np.array(
        [1.0, 0.3, white / 8, white / 20, rate / 80, nightly / 4, nightly / 4, 0.1, rate / 2, rate / 2]
    )
    design = Design(nights, _TYPICAL_TAU_DAYS)
    none, level = np.zeros(design.edges[-1]), np.zeros(len(nights.value))
    return Noise(design, variances, none, none, _TAIL_SHARES, level, level, level, none, -np.inf)


def with_free_colour(noise: Noise) -> Noise:
    """The first pass holds the red noise's colour, which blue flares would pull. A verdict must not."""
    return replace(noise, design=noise.design.with_colour(noise.design.colour_slope))


def with_misfit(noise: Noise, flares: np.ndarray) -> Noise:
    """Distrust the points on which a template has these flares."""
    nights, misfit = noise.design.nights, np.zeros(len(noise.misfit))
    visits, _, nightly, jumps = noise.design.parts(misfit)
    mean = nights.nightly_mean(flares / noise.design.coupling)
    visits[:], nightly[:] = (_HEIGHT_MISFIT * flares) ** 2, (_HEIGHT_MISFIT * mean) ** 2
    jumps[1:] = (_CHANGE_MISFIT * np.diff(mean)) ** 2
    return replace(noise, misfit=misfit)


def fit_noise(start: Noise, value: Floats, free: Singles | None = None, iterations: int = ITERATIONS) -> Noise:
    """`free` has more columns to marginalise with the biases, each at one prior sigma. A variance of 0 stays 0."""
    design, variances, wild, shares = start.design, start.variances, start.wild.copy(), start.tail_shares
    nights, wildness = design.nights, np.empty(len(wild))
    bias: np.ndarray = start.bias
    causes = nights.biases if free is None else np.hstack((nights.biases, free))
    mean: np.ndarray = bias
    occam = 0.0
    for left in range(iterations - 1, -1, -1):
        covariance = Covariance(design, variances, wild + start.misfit)
        if left in (0, iterations // 2, iterations - 1):  # the biases change little, and cost as much as the rest
            sizes, occam = _regress(covariance, causes, value)
            mean, bias = causes @ sizes, nights.biases @ sizes[: nights.biases.shape[1]]
        white = covariance.white(value - mean)
        smoothed, kept = covariance.smooth(white), wild.copy()
        power, tails = _weigh(design.edges, smoothed.slope, smoothed.curvature, shares, wild, wildness)
        if left == iterations // 2 > 1:
            design = _better_design(covariance, value - mean, white)
        if left:
            variances = _better_variances(design, variances, smoothed, power)
            counts = np.add.reduceat(wildness, design.edges[:-1])
            shares = (counts + _TAIL_PRIOR_COUNT * _TAIL_SHARES) / (design.sizes + _TAIL_PRIOR_COUNT)
    occam -= ((design.colour_slope - COLOUR_SLOPE) / _COLOUR_ERR) ** 2 / 2
    log_evidence = occam + tails - (white @ white + covariance.log_determinant) / 2
    return Noise(
        design,
        variances,
        kept,
        start.misfit,
        shares,
        bias,
        mean,
        smoothed.slope[: len(value)],
        wildness,
        float(log_evidence),
    )


def _better_design(covariance: Covariance, value: Floats, white: Floats) -> Design:
    """One step of Newton's method in ln tau, at the same rates of wandering, and one in the colour if that is free."""
    design, here = covariance.design, -(white @ white + covariance.log_determinant) / 2

    def step(at: Callable[[float], Design], start: float, apart: float, centre: float, err: float) -> float:
        low, high = (
            Covariance(at(start + side * apart), covariance.variances, covariance.excess).log_likelihood(value)
            for side in (-1, 1)
        )
        slope = (high - low) / (2 * apart) - (start - centre) / err**2
        bend = (2 * here - low - high) / apart**2 + 1 / err**2
        return float(np.clip(slope / np.maximum(bend, 1e-3), -1.5, 1))

    log_tau = np.log(design.tau_days)
    log_tau += step(lambda x: design.with_tau(np.exp(x)), log_tau, 1, np.log(_TYPICAL_TAU_DAYS), _LOG_TAU_ERR)
    if design.colour_is_free:
        change = step(design.with_colour, design.colour_slope, _COLOUR_ERR, COLOUR_SLOPE, _COLOUR_ERR)
        return design.with_colour(design.colour_slope + change).with_tau(np.exp(log_tau))
    return design.with_tau(np.exp(log_tau))


def _regress(covariance: Covariance, causes: Singles, value: Floats) -> tuple[Singles, float]:
    """The causes' best sizes under unit normal priors, and what marginalising them adds to ln L at those sizes."""
    white = covariance.whiten(np.column_stack((causes, value))).astype(np.float64)
    products = white.T @ white
    curvature = products[:-1, :-1] + np.eye(causes.shape[1])
    sizes = np.linalg.solve(curvature, products[:-1, -1])
    return sizes.astype(np.float32), float(-(sizes @ sizes + np.linalg.slogdet(curvature)[1]) / 2)


def _better_variances(design: Design, variances: Floats, smoothed: Smoothed, power: Floats) -> Floats:
    """MacKay's (1992) fixed point: scale each by the power seen along it over the power expected."""
    seen, expected = design.matrix @ power, design.matrix @ smoothed.curvature
    slope, bend, (cross, own) = smoothed.state_slope, smoothed.state_curvature, design.trend
    calm = design.parts(power / (smoothed.slope**2 + 1e-300))[JUMPS] * slope[:, TREND]
    seen[SMOOTH] += calm @ (2 * cross * slope[:, LEVEL] + own * slope[:, TREND])
    expected[SMOOTH] += 2 * cross @ bend[:, LEVEL, TREND] + own @ bend[:, TREND, TREND]
    prior = _PRIOR_COUNTS * _PRIOR_VALUES / (variances + 1e-300)
    ratio = (variances * np.maximum(seen, 0) + prior) / (variances * expected + _PRIOR_COUNTS)
    better = variances * np.clip(ratio, 0.2, 5) ** _OVERSHOOT
    better[ERRORS] = max(better[ERRORS], 1e-6)
    return better


@kernel
def _weigh(
    edges: Ints, slope: Floats, curvature: Floats, shares: Floats, wild: Floats, wildness: Floats
) -> tuple[Floats, float]:
    """Judge each disturbance against what all the others predict, and move `wild` half-way to what it then needs.

    Returns each one's squared slope with its wildness taken out, and what the heavy tails add to the Gaussian ln L.
    """
    power, tails = np.empty(len(slope)), 0.0
    for kind in range(len(shares)):
        product = 1.0
        for j in range(edges[kind], edges[kind + 1]):
            total = 1 / max(curvature[j], 1e-12)
            usual = max(total - wild[j], 1e-6 * total)
            z2 = (slope[j] * total) ** 2 / usual
            reach = _TAIL_DEGREES * _TAIL_WIDTH**2 + z2
            core = (1 - shares[kind]) * np.exp(-min(z2, 600.0) / 2)
            tail = shares[kind] * np.sqrt(2 * np.pi) * _TAIL_WIDTH**2 / (reach * np.sqrt(reach))  # for 2 degrees
            wildness[j] = tail / (core + tail)
            weight = 1 - wildness[j] * (1 - (_TAIL_DEGREES + 1) / reach)
            power[j] = min(weight * z2 / total, slope[j] ** 2)
            # A wild point is seen by several disturbances, and until one has taken it, none may be paid for it.
            tails += min(slope[j] ** 2 * total, _MOST_TAME) / 2
            product *= (core + tail) * np.sqrt(total / usual)
            if product < 1e-200:  # one logarithm serves hundreds of terms
                tails, product = tails + np.log(product), 1.0
            wild[j] = max(np.sqrt(total * usual / weight) - usual, 0.0)
        tails += np.log(product)
    return power, tails
