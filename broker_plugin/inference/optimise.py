"""The one optimiser: Levenberg and Marquardt's, from many starts at once, with Laplace's evidence at each mode.

The log posterior is  log_weight - r'r / 2,  where the residuals r are the whitened data less the model's light, and
then the prior's terms. With J = dr / dx from finite differences, the Hessian is taken as H = J'J, and a step solves

    (H + damping * D) step = d log_weight / dx - J'r

The evidence of a mode is  Z = posterior * sqrt(det(2 pi / H)).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Floats32, Ints, kernel
from broker_plugin.inference.likelihood import Likelihood, Model, Places
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import ridge

_CONVERGED = 0.02  # guessed: a step that promises less than this in the log posterior is not taken
_NUDGES_A_UNIT = 1000.0  # a coordinate's natural step, which is one prior sigma or a few days
_LONGEST_STEP = 1.5  # guessed, in those units: the model is far from linear beyond
# A flare in a gap has no curvature in time, but it cannot move further than this, in those units, before its wings
# show.
_WIDEST = 7.0
_FIRST_DAMPING, _SCALED_DAMPING = 1.0, 0.003  # measured: D = 1 + this share of H's diagonal converges soonest
_NOWHERE = Places.in_band(np.empty(0))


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
    data: Floats32 | None = None,
    term_shifts: Floats | None = None,
) -> Modes:
    """With no `likelihood`, only the model's terms are fitted.

    Each start may have its own whitened `data`, as a row, and its own `term_shifts`, which move the prior's centre.
    """
    count, size, nudges = len(starts), len(model.nudges), model.nudges
    points, trials, damping = starts.copy(), starts.copy(), np.full(count, _FIRST_DAMPING)
    log_posterior, gradient, hessian = np.full(count, -np.inf), np.zeros((count, size)), np.zeros((count, size, size))
    log_volume, promised, offsets = np.zeros(count), np.ones(count), np.zeros((size + 1, starts.shape[1]))
    offsets[:-1, :size] = np.diag(nudges)
    log_null, places, most = np.zeros(count), _NOWHERE, count
    if likelihood is not None:
        log_null = log_null + likelihood.log_null(likelihood.data[None] if data is None else data)
        places, most = likelihood.places, likelihood.most_blocks
    state = points, trials, log_posterior, gradient, hessian, damping, promised, log_volume
    for first in range(0, count, most):
        active = np.arange(first, min(first + most, count))
        for _ in range(steps + 1):
            nudged = (trials[active, None] + offsets).reshape(-1, starts.shape[1])
            light, terms, log_weight = model.evaluate(nudged, places)
            if term_shifts is not None:
                terms += term_shifts[active].repeat(size + 1, axis=0)
            if likelihood is None:
                products = np.zeros((len(active), BLOCK, BLOCK), np.float32)
            else:
                white = likelihood.covariance.whiten_blocks(_differences(light, size))
                white[:, :, 0] -= likelihood.data if data is None else data[active]
                products = likelihood.products(white)
            active = _step(active, products, terms, log_weight, nudges, *state)
            if not len(active):
                break
    log_posterior -= log_null
    return Modes(points, log_posterior, hessian, log_posterior + log_volume)


@kernel
def _differences(light: Floats, size: int) -> Floats32:
    """A block for each start: its light in place 0, and then the light's change with each nudge.

    `light` has the rows of each start's `size` nudges, and then its own.
    """
    blocks = np.zeros((len(light) // (size + 1), light.shape[1], BLOCK), np.float32)
    for b in range(len(blocks)):
        block, own = blocks[b], light[b * (size + 1) + size]
        for i in range(len(own)):
            block[i, 0] = own[i]
        for j in range(size):
            nudged = light[b * (size + 1) + j]
            for i in range(len(own)):
                block[i, 1 + j] = nudged[i] - own[i]
    return blocks


@kernel
def _step(
    active: Ints, products: Floats32, terms: Floats, log_weight: Floats, nudges: Floats,
    points: Floats, trials: Floats, log_posterior: Floats, gradient: Floats, hessian: Floats, damping: Floats,
    promised: Floats, log_volume: Floats,
) -> Ints:  # fmt: skip
    """Keep each trial that is better, and propose the next. Returns the starts that have not converged.

    `products` holds the inner products of the residual, in place 0, and of its change with each nudge.
    """
    size, still = len(nudges), 0
    moving, matrix, vector = np.empty(len(active), np.int64), np.empty((size, size)), np.empty(size)
    for a in range(len(active)):
        s, first, base = active[a], a * (size + 1), a * (size + 1) + size
        value = log_weight[base] - products[a, 0, 0] / 2
        for t in range(terms.shape[1]):
            value -= terms[base, t] ** 2 / 2
        # Nielsen's (1999) rule: the damping falls if the step gave all that it promised, and rises if it gave little.
        kept = min(max((value - log_posterior[s]) / promised[s], -0.25), 1.0)
        damping[s] *= max(1 - (2 * kept - 1) ** 3, 1 / 3) if not np.isnan(value) else 4.0
        if value > log_posterior[s]:
            log_posterior[s] = value
            for j in range(size):
                points[s, j], slope = trials[s, j], log_weight[first + j] - log_weight[base] - products[a, 0, 1 + j]
                for t in range(terms.shape[1]):
                    slope -= terms[base, t] * (terms[first + j, t] - terms[base, t])
                gradient[s, j] = slope / nudges[j]
                for k in range(j + 1):
                    product = float(products[a, 1 + j, 1 + k])
                    for t in range(terms.shape[1]):
                        product += (terms[first + j, t] - terms[base, t]) * (terms[first + k, t] - terms[base, t])
                    hessian[s, j, k] = hessian[s, k, j] = product / (nudges[j] * nudges[k])
                # The first term is for float32, which can leave a flat direction's curvature under zero.
                hessian[s, j, j] += 1e-6 * hessian[s, j, j] + 1 / (_WIDEST * _NUDGES_A_UNIT * nudges[j]) ** 2
        if not log_posterior[s] > -np.inf:
            for j in range(size):
                hessian[s, j, j] = 1.0
            continue

        # In natural units, first with no damping, for the volume, and then with it. `ridge` adds 1 to the diagonal.
        for damped in range(2):
            for j in range(size):
                for k in range(size):
                    matrix[j, k] = hessian[s, j, k] * nudges[j] * nudges[k] * _NUDGES_A_UNIT**2
                matrix[j, j] += damped * damping[s] * (1 + _SCALED_DAMPING * matrix[j, j]) - 1
                vector[j] = gradient[s, j] * nudges[j] * _NUDGES_A_UNIT
            step, log_determinant = ridge(matrix, vector)
            if not damped:
                log_volume[s] = -log_determinant / 2
                for j in range(size):
                    log_volume[s] += np.log(np.sqrt(2 * np.pi) * nudges[j] * _NUDGES_A_UNIT)
        longest = _LONGEST_STEP
        for j in range(size):
            longest = max(longest, abs(step[j]))
        promised[s] = 0.0
        for j in range(size):
            trials[s, j] = points[s, j] + step[j] * _LONGEST_STEP / longest * nudges[j] * _NUDGES_A_UNIT
        for j in range(size):
            pull = gradient[s, j]
            for k in range(size):
                pull -= hessian[s, j, k] * (trials[s, k] - points[s, k]) / 2
            promised[s] += pull * (trials[s, j] - points[s, j])
        if promised[s] > _CONVERGED:
            moving[still], still = s, still + 1
    return moving[:still]
