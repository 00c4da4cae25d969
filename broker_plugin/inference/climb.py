"""The one optimiser: Levenberg and Marquardt's, from many starts at once, with Laplace's evidence at each peak."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.inference.likelihood import Likelihood, Model
from broker_plugin.lightcurve import Floats

_SETTLED = 0.03  # a step that promises less than this in ln L is not taken
_WIDEST = 20.0  # in days: a flare in a gap has no curvature in time, but cannot move far before its wings show
_LONGEST_STEP = 100.0  # in nudges, which makes about one prior sigma or two days


@dataclass(frozen=True, eq=False)
class Peaks:
    points: Floats
    log_posterior: Floats
    curvature: Floats  # of -ln posterior, (peaks, coordinates, coordinates)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Peaks":
        return Peaks(self.points[rows], self.log_posterior[rows], self.curvature[rows])

    def __add__(self, other: "Peaks") -> "Peaks":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Peaks(*(np.concatenate(pair) for pair in pairs))

    @property
    def log_evidence(self) -> Floats:
        """Laplace's: ln(L prior) + ln det(2 pi / curvature) / 2."""
        return self.log_posterior - np.linalg.slogdet(self.curvature / (2 * np.pi))[1] / 2

    def distinct(self, most: int) -> "Peaks":
        """Highest first, without those that have a higher one's labels and lie within its errors."""
        ranked, size = self[np.argsort(-self.log_posterior)], self.curvature.shape[1]
        apart = ranked.points - ranked.points[:, None]
        near = ((apart[..., :size] @ ranked.curvature) * apart[..., :size]).sum(axis=2) < size
        same = np.triu((near | near.T) & (apart[..., size:] == 0).all(axis=2), 1)
        return ranked[np.flatnonzero(~same.any(axis=0))[:most]]


def climb(
    likelihood: Likelihood, model: Model, starts: Floats, steps: int, rng: np.random.Generator | None = None
) -> Peaks:
    """With `rng`, each start has noise of its own added to the data and the prior's centre."""
    points, size, shaken = starts.copy(), len(model.nudges), np.zeros((len(starts), 1), dtype=np.float32)
    if rng is not None:
        terms = len(likelihood.data) + model.evaluate(starts[:1], likelihood.nights)[1].shape[1]
        shaken = rng.standard_normal((len(starts), terms), dtype=np.float32)
    height, slope, curvature = _measure(likelihood, model, points, shaken)
    damping, moving = np.full(len(points), 1e-3), np.arange(len(points))
    for _ in range(steps):
        bend = curvature[moving]
        step = np.linalg.solve(bend * (1 + damping[moving, None, None] * np.eye(size)), slope[moving, :, None])[..., 0]
        step /= np.maximum(np.abs(step / model.nudges).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        promising = (step * slope[moving]).sum(axis=1) > 2 * _SETTLED
        moving = moving[promising]
        if not len(moving):
            break
        trial = points[moving]
        trial[:, :size] += step[promising]
        measured = _measure(likelihood, model, trial, shaken[moving])
        better = measured[0] > height[moving]
        damping[moving] *= np.where(better, 0.3, 10)
        for kept, new in zip((points, height, slope, curvature), (trial, *measured), strict=True):
            kept[moving[better]] = new[better]
    return Peaks(points, height, curvature)


def _measure(likelihood: Likelihood, model: Model, points: Floats, shaken: Singles) -> tuple[Floats, Floats, Floats]:
    """ln posterior, its gradient, and Gauss and Newton's curvature."""
    size, most = len(model.nudges), max(likelihood.batch // (len(model.nudges) + 1), 1)
    if len(points) > most:
        parts = [
            _measure(likelihood, model, points[k : k + most], shaken[k : k + most]) for k in range(0, len(points), most)
        ]
        height, slope, curvature = map(np.concatenate, zip(*parts, strict=True))
        return height, slope, curvature
    nudged = np.repeat(points[None], size + 1, axis=0)
    nudged[np.arange(1, size + 1), :, np.arange(size)] += model.nudges[:, None]
    light, terms, constant = model.evaluate(nudged.reshape(-1, points.shape[1]), likelihood.nights)
    white = likelihood.whiten(light)[:, : len(terms)].T
    rows = np.hstack((white, terms.astype(np.float32))).reshape(size + 1, len(points), -1)
    rows[1:] -= rows[0]
    rows[0] += shaken
    rows[0, :, : white.shape[1]] -= likelihood.data
    rows = rows.transpose(1, 0, 2)
    scale = np.append(1, 1 / model.nudges)
    products = np.nan_to_num(rows @ rows.mT, nan=1e30).astype(np.float64) * np.outer(scale, scale)
    height = constant[: len(points)] + (likelihood.data @ likelihood.data - products[:, 0, 0]) / 2
    # float32 can leave a flat direction's curvature below zero.
    curvature = products[:, 1:, 1:] * (1 + 1e-6 * np.eye(size)) + np.eye(size) / _WIDEST**2
    return height, -products[:, 0, 1:], curvature
