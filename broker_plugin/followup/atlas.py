"""A map of the posterior's islands, which can be drawn from: a Student's t distribution at each peak."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from broker_plugin.lightcurve import Floats

_FREEDOM = 5


class Atlas:
    """Only the signs of the `choices` matter. `curvatures` are of minus the log density, along the rest."""

    def __init__(self, peaks: Floats, log_densities: Floats, curvatures: Floats, choices: list[int]) -> None:
        self._peaks, self._choices = peaks, choices
        self._smooth = np.setdiff1d(np.arange(peaks.shape[1]), choices)
        self._roots = np.linalg.cholesky(curvatures)
        self._log_heights = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        # Laplace's approximation is rough here, so the lesser islands get more than their share.
        log_masses = (log_densities - self._log_heights) / 2
        self._log_shares = log_masses - logsumexp(log_masses)

    def draw(self, size: int, random: Any) -> Floats:
        rows = random.choice(len(self._peaks), size, p=np.exp(self._log_shares))
        points, normal = self._peaks[rows], random.standard_normal((size, self._peaks.shape[1]))
        steps = np.linalg.solve(self._roots[rows].mT, normal[:, self._smooth, None])[..., 0]
        points[:, self._smooth] += steps * np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (size, 1)))
        points[:, self._choices] = np.copysign(normal[:, self._choices], points[:, self._choices])
        return points

    def log_density(self, points: Floats) -> Floats:
        """But for a constant."""
        density, kinds, peak_kinds = np.zeros(len(points)), self._kinds(points), self._kinds(self._peaks)
        heights = self._log_shares + self._log_heights
        for kind in np.unique(peak_kinds):
            rows, near = kinds == kind, peak_kinds == kind
            offsets = points[rows][:, self._smooth] - self._peaks[near][:, None, self._smooth]
            white = offsets @ self._roots[near]
            falls = (1 + np.einsum("kpi,kpi->kp", white, white) / _FREEDOM) ** (-(_FREEDOM + len(self._smooth)) / 2)
            density[rows] = np.exp(heights[near] - heights.max()) @ falls
        return np.log(density + 1e-300) - (points[:, self._choices] ** 2).sum(axis=1) / 2

    def _kinds(self, points: Floats) -> np.ndarray:
        return (points[:, self._choices] > 0) @ 2 ** np.arange(len(self._choices))
