"""The one optimiser: Levenberg and Marquardt's, from many starts at once, with Laplace's evidence at each mode.

The log posterior is  log_weight - r'r / 2,  where the residuals r are the whitened data less the model's light, and
then the prior's terms. With J = dr / dx, the Hessian is taken as H = J'J, and a step solves

    (H + damping * D) step = d log_weight / dx - J'r

The evidence of a mode is  Z = posterior * sqrt(det(2 pi / H)).  Inside, each coordinate is in units of its scale.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, Records, kernel
from broker_plugin.inference.likelihood import Likelihood, Model, Places
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.blocks import multiply
from broker_plugin.noise.fit import ridge

_CONVERGED = 0.02  # guessed: a step that promises less than this in the log posterior is not taken
_LONGEST_STEP = 1.5  # guessed: the model is far from linear beyond
_WIDEST = 7.0  # guessed: a flare in a gap has no curvature in time, but its wings show if it moves this far
_FIRST_DAMPING, _SCALED_DAMPING = 1.0, 3e-4  # measured: D = 1 + this share of H's diagonal converges soonest
# Measured: the damping seeks steps that give this share of their promise, and its logarithm moves by the second number
# times the shortfall. A bolder aim of one half converges no sooner, and amplifies rounding five times as much.
_AIMED_GAIN, _DAMPING_RESPONSE = 0.7, 1.5
_NOWHERE = Places.in_band(np.empty(0))
# How far each start has got. The last step promised to raise the log posterior by `expected_gain`.
_PROGRESS = np.dtype(
    [(name, "f8") for name in ("log_posterior", "log_determinant", "damping", "expected_gain")]
    + [("gradient", "f8", (BLOCK,)), ("hessian", "f8", (BLOCK, BLOCK))]
)


@dataclass(frozen=True, eq=False)
class Modes:
    points: Floats
    log_posterior: Floats
    hessian: Floats  # of -ln posterior, (modes, coordinates, coordinates)
    log_evidence: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Modes":
        return Modes(self.points[rows], self.log_posterior[rows], self.hessian[rows], self.log_evidence[rows])

    def __add__(self, other: "Modes") -> "Modes":
        return Modes(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def total_log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.log_evidence))

    def errors(self, mode: int) -> Floats:
        return np.sqrt(np.linalg.inv(self.hessian[mode]).diagonal())


def optimise(
    model: Model,
    likelihood: Likelihood | None,
    starts: Floats,
    steps: int,
    data: Floats | None = None,
    term_shifts: Floats | None = None,
) -> Modes:
    """With no `likelihood`, only the model's terms are fitted.

    Each start may have its own whitened `data`, as a row, and its own `term_shifts`, which move the prior's centre.
    """
    count, scales, points, trials = len(starts), model.scales, starts.copy(), starts.copy()
    progress = np.zeros(count, _PROGRESS)
    progress["log_posterior"], progress["damping"], progress["expected_gain"] = -np.inf, _FIRST_DAMPING, 1.0
    places, most = (_NOWHERE, count) if likelihood is None else (likelihood.places, likelihood.most_blocks)
    for first in range(0, count, most):
        active = np.arange(first, min(first + most, count))
        for _ in range(steps + 1):
            light, terms, log_weight = model.linearise(trials[active], places)
            if term_shifts is not None:
                terms[:, :, 0] += term_shifts[active]
            if likelihood is None:
                products = np.zeros((len(active), BLOCK, BLOCK))
            else:
                white = likelihood.covariance.whiten_blocks(light)
                white[:, :, 0] -= likelihood.data if data is None else data[active]
                products = likelihood.products(white)
            active = _step(active, products, terms, log_weight, scales, points, trials, progress)
            if not len(active):
                break
    log_posterior, size = progress["log_posterior"].copy(), len(scales)
    if likelihood is not None:
        log_posterior -= likelihood.log_null(likelihood.data[None] if data is None else data)
    log_volume = np.log(np.sqrt(2 * np.pi) * scales).sum() - progress["log_determinant"] / 2
    hessian = progress["hessian"][:, :size, :size] / (scales * scales[:, None])
    return Modes(points, log_posterior, hessian, log_posterior + log_volume)


@kernel
def _step(
    active: Ints, products: Floats, terms: Floats, log_weight: Floats, scales: Floats,
    points: Floats, trials: Floats, progress: Records,
) -> Ints:  # fmt: skip
    """Keep each trial that is better, and propose the next. Returns the starts that have not converged.

    `products` holds the inner products of the whitened residual, in place 0, and of its slopes.
    """
    size, still = len(scales), 0
    moving, matrix, gradient = np.empty(len(active), np.int64), np.empty((size, size)), np.empty(size)
    for a in range(len(active)):
        s, sums, own = active[a], products[a], progress[active[a]]
        multiply(terms[a], terms[a], BLOCK, sums)
        value = log_weight[a, 0, 0] - sums[0, 0] / 2
        # The damping falls if the step gave nearly all that it promised, and rises if it gave little.
        kept = min(max((value - own.log_posterior) / own.expected_gain, -0.25), 1.0) if not np.isnan(value) else -0.25
        own.damping *= np.exp(_DAMPING_RESPONSE * (_AIMED_GAIN - kept))
        is_better = value > own.log_posterior
        if is_better:
            own.log_posterior = value
            for j in range(size):
                points[s, j], own.gradient[j] = trials[s, j], log_weight[a, 0, 1 + j] - sums[0, 1 + j]
                for k in range(size):
                    own.hessian[j, k] = sums[1 + j, 1 + k]
                own.hessian[j, j] += 1e-10 * own.hessian[j, j] + 1 / _WIDEST**2  # the first is for rounding
        if not own.log_posterior > -np.inf:
            for j in range(size):
                own.hessian[j, j] = 1.0
            continue

        for is_damped in range(not is_better, 2):  # with no damping for the evidence, and then with it for the step
            for j in range(size):
                for k in range(size):
                    matrix[j, k] = own.hessian[j, k]
                matrix[j, j] += is_damped * own.damping * (1 + _SCALED_DAMPING * matrix[j, j]) - 1  # `ridge` adds 1
                gradient[j] = own.gradient[j]
            step, log_determinant = ridge(matrix, gradient)
            if not is_damped:
                own.log_determinant = log_determinant
        longest = _LONGEST_STEP
        for j in range(size):
            longest = max(longest, abs(step[j]))
        shortening, own.expected_gain = _LONGEST_STEP / longest, 0.0
        for j in range(size):
            trials[s, j], pull = points[s, j] + shortening * step[j] * scales[j], gradient[j]
            for k in range(size):
                pull -= own.hessian[j, k] * shortening * step[k] / 2
            own.expected_gain += pull * shortening * step[j]
        if own.expected_gain > _CONVERGED:
            moving[still], still = s, still + 1
    return moving[:still]
