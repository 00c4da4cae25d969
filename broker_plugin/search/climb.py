"""Levenberg-Marquardt from many starting points at once, and Laplace's estimate of each peak's evidence."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import Singles
from broker_plugin.lightcurve import Floats
from broker_plugin.search.coordinates import (
    FLARE,
    LOG_CROSSING,
    LOG_IMPACT,
    LOG_SHARE,
    LOG_STRETCH,
    N_CONTINUOUS,
    OMEGA,
    PERIOD,
    rough_width_days,
)
from broker_plugin.search.problem import Problem

SAME_PERIOD = 0.01
_NUDGE = 0.004  # of each coordinate's natural scale: well above float32's rounding
_BATCH_VALUES = 120_000  # of rendered templates at a time, to stay in the cache
# The nudges that leave the orbit's timing alone come first, so they share the point's own look-ups.
_LANES = np.array([LOG_CROSSING, LOG_IMPACT, LOG_STRETCH, LOG_SHARE, PERIOD, FLARE, OMEGA])


@dataclass(frozen=True, eq=False)
class Peaks:
    """Best first."""

    points: Floats
    log_evidence: Floats  # but for a constant
    covariance: Floats  # of the continuous coordinates

    def __getitem__(self, which: np.ndarray) -> "Peaks":
        return Peaks(self.points[which], self.log_evidence[which], self.covariance[which])


def climb(problem: Problem, points: Floats, steps: int, patient: bool = False) -> Peaks:
    """Unless patient, it leaves behind the climbers that cannot catch up."""
    points = points.copy()
    scales = _scales(problem, points)
    cost, (gradient, curvature) = _cost(problem, points), _linearise(problem, points, scales)
    damping, active = np.full(len(points), 0.05), np.arange(len(points))
    identity = np.eye(N_CONTINUOUS)
    same_period = np.abs(points[:, PERIOD, None] / points[:, PERIOD] - 1) < SAME_PERIOD
    slack = 0.25 * (problem.white @ problem.white / 2 - cost.min())  # a rival period may yet find a better orbit
    for left in range(steps, 0, -1):
        stiffness = curvature[active] * (1 + damping[active, None, None] * identity) + identity
        move = np.linalg.solve(stiffness, gradient[active, :, None])[..., 0]
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / 0.7, 1)
        trial = points[active].copy()
        trial[:, :N_CONTINUOUS] += move * scales[active]
        new_cost = _cost(problem, trial)
        gain = cost[active] - new_cost
        better, won = gain > 0, active[gain > 0]
        points[won], cost[won] = trial[better], new_cost[better]
        damping[active] *= np.where(better, 0.2, 10)
        to_beat = np.where(same_period[active], cost, np.inf).min(axis=1)
        hopeless = (
            (not patient)
            & better
            & (cost[active] - 3 * left * gain > np.minimum(to_beat + 10, cost.min() + 10 + max(slack, 0)))
        )
        active = active[~(better & (gain < 0.05)) & ~hopeless & (damping[active] < 300)]
        moved = np.intersect1d(won, active, assume_unique=True)
        if len(moved):
            gradient[moved], curvature[moved] = _linearise(problem, points[moved], scales[moved])
        if not len(active):
            break
    covariance = np.linalg.inv(curvature + identity) * scales[:, :, None] * scales[:, None, :]
    cross, norm = problem.match(points)
    prior = problem.log_prior(points, problem.rows(points))
    log_evidence = cross - norm / 2 + prior + np.linalg.slogdet(covariance)[1] / 2
    return Peaks(points, log_evidence, covariance)[np.argsort(-log_evidence, kind="stable")]


def _scales(problem: Problem, points: Floats) -> Floats:
    """How far each coordinate may move before the template is another one."""
    width_days = np.clip(rough_width_days(points), 1.0, points[:, PERIOD] / 15)
    scales = np.ones((len(points), N_CONTINUOUS))
    scales[:, PERIOD] = 2 * width_days * points[:, PERIOD] / problem.whitener.data.baseline_days
    scales[:, FLARE] = width_days
    return scales


def _cost(problem: Problem, points: Floats) -> Floats:
    """Half the sum of the squares of the residuals and the strains."""
    rows = problem.rows(points)
    residuals = _residuals(problem, rows)
    return (np.einsum("ij,ij->j", residuals, residuals) + (_strains(problem, points, rows) ** 2).sum(axis=0)) / 2


def _residuals(problem: Problem, rows: Floats) -> Singles:
    data = problem.whitener.data
    white = problem.whitener.whiten_columns(
        problem.templates.render(rows, data.mjd, data.group, data.wavelength_angstrom)
    )
    white -= problem.white.astype(np.float32)[:, None]
    return white


def _strains(problem: Problem, points: Floats, rows: Floats) -> Floats:
    """The prior favours wide misses, which a sum of squares can only say roughly."""
    return np.vstack([problem.strains(points, rows), (points[:, LOG_IMPACT] - 0.5) / 1.5])


def _linearise(problem: Problem, points: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Minus the cost's gradient, and its Gauss-Newton curvature, in units of the scales."""
    lanes = N_CONTINUOUS + 1
    size = max(_BATCH_VALUES // (lanes * len(problem.value)), 4)
    nudged = np.repeat(points[:, None], lanes, axis=1)
    nudged[:, 1:, :N_CONTINUOUS] += _NUDGE * scales[:, None] * np.eye(N_CONTINUOUS)[_LANES]
    nudged = nudged.reshape(-1, points.shape[1])
    rows = problem.rows(nudged)
    products = _products(_strains(problem, nudged, rows))
    for first in range(0, len(points), size):
        products[first : first + size] += _products(_residuals(problem, rows[first * lanes : (first + size) * lanes]))
    order = 1 + np.argsort(_LANES)
    return -products[:, 0, order] / _NUDGE, products[:, order[:, None], order] / _NUDGE**2


def _products(misfits: NDArray[np.floating]) -> NDArray[np.floating]:
    """For each point, the inner products of its misfit and of what each nudge adds. `misfits` is overwritten."""
    lanes = misfits.reshape(len(misfits), -1, N_CONTINUOUS + 1)
    own = lanes[:, :, 0].copy()
    misfits -= np.repeat(own, N_CONTINUOUS + 1, axis=1)
    lanes[:, :, 0] = own
    return lanes.transpose(1, 2, 0) @ lanes.transpose(1, 0, 2)
