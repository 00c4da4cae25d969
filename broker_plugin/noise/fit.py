"""Fit the noise to what a signal leaves of the data, and give the evidence for that residual r:

    r = X a + noise,      a ~ N(0, 1),      noise ~ N(0, C), with heavy tails

    ln Z = -(r - X a)' C^-1 (r - X a) / 2 - ln det(2 pi C) / 2 - a'a / 2 - ln det(1 + X' C^-1 X) / 2 + the tails' sum

The columns X are the biases of nights.py and any that the caller adds. Their sizes a are marginalised exactly. The ten
variances of covariance.py, the damping time and the colour are set to their likeliest values, and outliers.py has the
tails. Every hypothesis is weighed by this one function.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.compiled import Records, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kalman, outliers
from broker_plugin.noise.blocks import gram, to_blocks
from broker_plugin.noise.covariance import (
    BAND_WALK,
    COLOUR_SLOPE,
    ERRORS,
    HOST_JITTER,
    HOST_NIGHTLY,
    JITTER,
    NIGHTLY,
    ROUGH,
    SMOOTH,
    TREND_DAYS,
    Covariance,
    Design,
)
from broker_plugin.noise.nights import Nights

ITERATIONS = 10  # measured: ln Z then lies within about 1 of its peak
# Guessed: each variance's prior, as a value and the measurements that it is worth. Only the errors' scale says much.
_PRIOR_VALUES = np.array([1.0, 0.05, 1e-7, 1e-7, 1e-9, 1e-7, 1e-7, 0.02, 1e-8, 1e-8])
_PRIOR_COUNTS = np.array([4.0, *[0.2] * 9])
_OVERSHOOT = 1.6  # measured: variances that trade against each other creep to their peak unless steps are this long
_TYPICAL_TAU_DAYS, _LOG_TAU_ERR = 250.0, 1.5  # measured on Stripe 82's quasars, and widened to hold a blazar's weeks
_COLOUR_ERR = 0.25  # measured there too: the scatter of the red noise's colour slope
# Guessed: no template is exact. It is trusted to these shares of a flare's height, and of its change between nights.
_HEIGHT_MISFIT, _CHANGE_MISFIT = 0.02, 0.06
_FEWEST_MEASUREMENTS = 8.0  # a variance that the data hardly see is drawn as if from this many, so that it stays small
# Derived: under this share of an outlier's excess, a template that explains it gains 6 to 13 in ln L (for 5 to 20
# sigma), which is what it gains under the heavy tails themselves.
_SEARCH_EXCESS_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class NoiseFit:
    design: Design
    variances: Floats
    excess: Floats  # each disturbance's variance beyond the usual, from the heavy tails
    allowance: Floats  # and what is not fitted: the design's fixed variances, and any for a template's flaws
    tail_shares: Floats  # for each kind of disturbance
    outlier_chance: Floats  # for each disturbance
    bias: Floats  # at each point
    mean: Floats  # X a: the bias, and the caller's columns at their best sizes
    rest: Floats  # r - X a
    solved: Floats  # C^-1 times that
    log_evidence: float

    @property
    def nights(self) -> Nights:
        return self.design.nights

    def covariance(self, scale: float = 1.0) -> Covariance:
        return Covariance(self.design, scale * self.variances, scale * (self.excess + self.allowance))

    def search_covariance(self) -> Covariance:
        """For finding new flares. The fit takes a flare for bright outliers or for jumps, which would hide it."""
        visits, _, nightly, jumps = self.design.by_kind(excess := self.excess.copy())
        visits[self.solved > 0] *= _SEARCH_EXCESS_SHARE
        nightly[np.bincount(self.nights.night, self.solved) > 0] *= _SEARCH_EXCESS_SHARE
        jumps *= _SEARCH_EXCESS_SHARE
        return Covariance(self.design, self.variances, excess + self.allowance)

    @property
    def wander_rate(self) -> float:
        """The red noise's variance grows by this many mag^2 a day, in r."""
        return float(self.variances[ROUGH] + self.variances[SMOOTH])

    @property
    def sigma_mag(self) -> float:
        return float(np.sqrt(self.wander_rate * self.design.tau_days / 2))

    @property
    def floor_variance(self) -> float:
        """What a point in r has beside its own error."""
        own = self.variances
        return float(own[JITTER] + own[HOST_JITTER] + own[NIGHTLY] + own[HOST_NIGHTLY])

    @property
    def is_outlier(self) -> np.ndarray:
        """For each point: whether it, or its night, is more likely an outlier than not."""
        visits, _, nightly, _ = self.design.by_kind(self.outlier_chance)
        return (visits > 0.5) | (nightly > 0.5)[self.nights.night]

    def red_noise(self) -> Floats:
        """The quasar's own wandering at each point: the fitted residual, less the mean and all that is white."""
        night = self.nights.night
        visits, _, nightly, _ = self.design.by_kind(
            self.variances @ self.design.loadings + self.excess + self.allowance
        )
        return self.rest - visits * self.solved - (nightly * np.bincount(night, self.solved))[night]

    def summary(self) -> dict[str, float]:
        """The keys of fit.json's `noise`. The last three describe the red noise as an overdamped oscillator."""
        rate, tau_days = self.wander_rate, self.design.tau_days
        values = {
            "sigma_mag": self.sigma_mag,
            "tau_days": tau_days,
            "colour_slope": self.design.colour_slope,
            "own_fraction": np.sqrt(self.variances[BAND_WALK] / rate),
            "error_scale": np.sqrt(self.variances[ERRORS]),
            "jitter_mag": np.sqrt(self.floor_variance),
            "period_days": 2 * np.pi * np.sqrt(tau_days * TREND_DAYS),
            "quality": np.sqrt(tau_days * TREND_DAYS) / (tau_days + TREND_DAYS),
            "roughness": self.variances[ROUGH] / rate * TREND_DAYS / tau_days,
        }
        return {name: float(value) for name, value in values.items()}


def first_guess(nights: Nights) -> NoiseFit:
    """Generous, because noise that starts too low takes ordinary points for outliers.

    The variances are in covariance.py's order. Their shares of the white, nightly and red scatter are guessed.
    """
    white = _middle(nights.err) ** 2
    level = nights.nightly_mean(nights.value)
    nightly = _middle(np.append(level[0], level[1:] - level[:-1]) ** 2) + white
    rate = 2 * _middle(nights.value**2) / 0.45 / _TYPICAL_TAU_DAYS + nightly / 20  # a normal's median square is 0.45
    variances = np.array([1, 0.3, white / 8, white / 20, rate / 80, nightly / 4, nightly / 4, 0.1, rate / 2, rate / 2])
    design = Design.of(nights, _TYPICAL_TAU_DAYS)
    none, zero = np.zeros(design.loadings.shape[1]), np.zeros(len(nights.value))
    return NoiseFit(
        design, variances, none, design.fixed_variances(), outliers.USUAL_SHARES, none, zero, zero, zero, zero, -np.inf
    )


def _middle(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def with_misfit(noise: NoiseFit, flares: Floats) -> NoiseFit:
    """Distrust the points on which a template has these flares, in proportion to them."""
    allowance = noise.design.fixed_variances()
    visits, _, nightly, jumps = noise.design.by_kind(allowance)
    level = noise.nights.nightly_mean(flares / noise.design.points["coupling"])
    visits[:], nightly[:] = (_HEIGHT_MISFIT * flares) ** 2, (_HEIGHT_MISFIT * level) ** 2
    jumps[1:] = (_CHANGE_MISFIT * (level[1:] - level[:-1])) ** 2
    return replace(noise, allowance=allowance)


def on_other_errors(noise: NoiseFit, nights: Nights) -> NoiseFit:
    """As a start for the same points with other errors."""
    return replace(noise, design=Design.of(nights, noise.design.tau_days).with_colour(noise.design.colour_slope))


def drawn(noise: NoiseFit, rng: np.random.Generator) -> NoiseFit:
    """With each variance drawn from its posterior: the inverse of a chi-squared over the measurements that fix it."""
    curvature = noise.covariance().smooth(noise.solved).curvature
    counts = noise.variances * (noise.design.loadings @ curvature) + _FEWEST_MEASUREMENTS
    return replace(noise, variances=noise.variances * counts / rng.chisquare(counts))


def fit_noise(
    start: NoiseFit, residual: Floats, free: Floats | None = None, iterations: int = ITERATIONS, colour: bool = True
) -> NoiseFit:
    """`free` is (points, columns): each is what one prior sigma adds. The red noise's `colour` can be held fixed."""
    design, variances, nights = start.design, start.variances.copy(), start.nights
    shares, excess, chance = start.tail_shares.copy(), start.excess.copy(), np.empty(len(start.excess))
    rows = np.concatenate((nights.biases.T, *(() if free is None else (free.T,)), residual[None]))  # X' and r
    blocks = to_blocks(rows.T)
    for left in range(iterations - 1, -1, -1):
        used_variances, used_excess = (variances, excess) if left else (variances.copy(), excess.copy())
        covariance = Covariance(design, variances, excess + start.allowance)
        if left in (0, iterations // 2, iterations - 1):  # the sizes change little, and cost as much as all the rest
            sizes, log_occam = _regress(covariance, blocks, len(rows))
            mean = sizes @ rows[:-1]
            rest = residual - mean
        white = covariance.white(rest)
        smoothed = covariance.smooth(white)
        if left == iterations // 2 > 1:
            later = _better_design(design, variances, excess + start.allowance, rest, colour)
        log_tails = _improve(design.steps, design.loadings, *smoothed, variances, shares, excess, chance)
        if left == iterations // 2 > 1:
            design = later
    log_occam -= ((design.colour_slope - COLOUR_SLOPE) / _COLOUR_ERR) ** 2 / 2
    log_occam -= (np.log(design.tau_days / _TYPICAL_TAU_DAYS) / _LOG_TAU_ERR) ** 2 / 2
    log_evidence = float(log_occam + log_tails - (white @ white + covariance.log_determinant) / 2)
    bias, solved = np.dot(nights.biases, sizes[: nights.biases.shape[1]]), smoothed.slope[: len(residual)]
    return NoiseFit(
        design, used_variances, used_excess, start.allowance, shares, chance, bias, mean, rest, solved, log_evidence
    )


def _regress(covariance: Covariance, blocks: Floats, count: int) -> tuple[Floats, float]:
    """The best sizes a, and -a'a / 2 - ln det(1 + X' C^-1 X) / 2. The blocks have `count` columns: X, and then r."""
    products = gram(covariance.whiten_blocks(blocks.copy()), count)
    sizes, log_determinant = ridge(products[:-1, :-1].copy(), products[-1, :-1])
    return sizes, -(sizes @ sizes + log_determinant) / 2


@kernel
def ridge(products: Floats, cross: Floats) -> tuple[Floats, float]:
    """Solve (1 + products) a = cross by Cholesky's method, which overwrites `products`. Also gives ln det of that."""
    size, sizes, log_determinant = len(cross), cross.copy(), 0.0
    for j in range(size):
        products[j, j] += 1
        for k in range(j + 1):
            rest = products[j, k]
            for m in range(k):
                rest -= products[j, m] * products[k, m]
            products[j, k] = rest / products[k, k] if k < j else np.sqrt(max(rest, 1e-12))
        for k in range(j):
            sizes[j] -= products[j, k] * sizes[k]
        sizes[j] /= products[j, j]
        log_determinant += 2 * np.log(products[j, j])
    for j in range(size - 1, -1, -1):
        sizes[j] /= products[j, j]
        for k in range(j):
            sizes[k] -= products[j, k] * sizes[j]
    return sizes, log_determinant


def _better_design(design: Design, variances: Floats, excess: Floats, residual: Floats, colour: bool) -> Design:
    """One step of Newton's method in ln tau, at the same rates of wandering, and one in the colour."""
    here = Covariance(design, variances, excess).log_likelihood(residual)

    def stepped(at: Callable[[float], Design], start: float, apart: float, centre: float, err: float) -> float:
        low, high = (Covariance(at(start + way * apart), variances, excess).log_likelihood(residual) for way in (-1, 1))
        slope = (high - low) / (2 * apart) - (start - centre) / err**2
        curvature = max((2 * here - low - high) / apart**2, 0) + 1 / err**2
        return start + min(max(slope / curvature, -1.5 * apart), 1.5 * apart)

    log_tau = stepped(
        lambda x: design.with_tau(np.exp(x)), np.log(design.tau_days), 1, np.log(_TYPICAL_TAU_DAYS), _LOG_TAU_ERR
    )
    if colour and design.nights.has_colours:
        design = design.with_colour(
            stepped(design.with_colour, design.colour_slope, _COLOUR_ERR, COLOUR_SLOPE, _COLOUR_ERR)
        )
    return design.with_tau(float(np.exp(log_tau)))


@kernel
def _improve(
    steps: Records, loadings: Floats, slope: Floats, curvature: Floats, entries: Records,
    variances: Floats, shares: Floats, excess: Floats, chance: Floats,
) -> float:  # fmt: skip
    """Update the last four arrays in place, and return the tails' sum in ln Z.

    Each variance is scaled by the power seen along it over the power expected, which is MacKay's (1992) fixed point.
    A variance of 0 stays 0.
    """
    power, log_tails = np.empty(len(slope)), 0.0
    for kind, own in enumerate(kalman.kinds(len(slope) // 2 - len(steps), len(steps))):
        log_ratio, found = outliers.reweigh(
            slope[own], curvature[own], shares[kind], excess[own], chance[own], power[own]
        )
        usual = outliers.SHARES_WORTH * outliers.USUAL_SHARES[kind]
        shares[kind] = (found + usual) / (own.stop - own.start + outliers.SHARES_WORTH)
        log_tails += log_ratio
    for k in range(len(variances)):
        seen = expected = 0.0
        for j in range(len(slope)):
            seen += loadings[k, j] * power[j]
            expected += loadings[k, j] * curvature[j]
        for n in range(len(steps) if k == SMOOTH else 0):  # smooth wandering kicks the trend too
            step, entry, jump = steps[n], entries[n], len(slope) - len(steps) + n
            trusted = power[jump] / (slope[jump] ** 2 + 1e-300) * entry.trend_slope
            seen += trusted * (2 * step.cross_var * entry.level_slope + step.trend_var * entry.trend_slope)
            expected += 2 * step.cross_var * entry.cross_curvature + step.trend_var * entry.trend_curvature
        prior = _PRIOR_COUNTS[k] * _PRIOR_VALUES[k] / (variances[k] + 1e-300)
        ratio = (variances[k] * max(seen, 0.0) + prior) / (variances[k] * expected + _PRIOR_COUNTS[k])
        variances[k] *= min(max(ratio, 0.2), 5.0) ** _OVERSHOOT
    variances[ERRORS] = max(variances[ERRORS], 1e-6)
    return log_tails
