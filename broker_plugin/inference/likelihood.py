"""The likelihood of a model's light, and what the optimiser and the sampler ask of a model."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from broker_plugin.compiled import Ints, Singles
from broker_plugin.lightcurve import Floats
from broker_plugin.model.compiled_light import magnitudes
from broker_plugin.noise.covariance import Covariance

_BATCH_VALUES = 250_000  # a batch of templates should fit in the second-level cache


class Places(Protocol):
    """Where a model's light is wanted. `Nights` is one."""

    @property
    def days(self) -> Floats: ...
    @property
    def night(self) -> Ints: ...
    @property
    def colour(self) -> Ints: ...
    @property
    def log_wavelengths(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Grid:
    """Any times, in one band."""

    days: Floats
    log_wavelength: float = 0.0

    @property
    def night(self) -> Ints:
        return np.arange(len(self.days))

    @property
    def colour(self) -> Ints:
        return np.zeros(len(self.days), dtype=np.int64)

    @property
    def log_wavelengths(self) -> Floats:
        return np.array([self.log_wavelength])


class Model(Protocol):
    """A point is a row of free coordinates, one for each nudge, and then labels that stay fixed."""

    @property
    def nudges(self) -> Floats:
        """The steps of the numerical derivatives."""

    def evaluate(self, points: Floats, places: Places) -> tuple[Singles, Floats, Floats]:
        """The light, (places, points); terms whose squares are -2 ln prior; and ln of the prior's constant."""


def in_magnitudes(flux: Singles, share: Floats, colour_slope: Floats, places: Places) -> Singles:
    """The columns are padded to a multiple of 8."""
    shares = np.zeros((len(places.log_wavelengths), len(flux)), dtype=np.float32)
    shares[:, : len(share)] = share * np.exp(places.log_wavelengths[:, None] * colour_slope)
    return magnitudes(flux, shares, places.night, places.colour)


class Likelihood:
    """ln L against no signal. Each column of `free` may be added to any model, with a unit normal prior on its size."""

    def __init__(self, covariance: Covariance, value: Floats, free: Singles | None = None) -> None:
        self.covariance, self.nights, self.value = covariance, covariance.nights, value
        self.batch = max(_BATCH_VALUES // len(value), 32)
        self._basis: Singles | None = None
        if free is not None and free.shape[1]:
            basis, sizes, _ = np.linalg.svd(covariance.whiten(free.copy()), full_matrices=False)
            self._basis, self._shrunk = basis, basis * (1 - 1 / np.sqrt(1 + sizes**2))
        self.data = self.whiten(value[:, None])[:, 0].copy()

    def whiten(self, columns: np.ndarray) -> Singles:
        white = self.covariance.whiten(columns)
        if self._basis is not None:
            white -= self._shrunk @ (self._basis.T @ white)
        return white

    def match(self, model: Model, points: Floats) -> tuple[Floats, Floats, Floats]:
        """s' C^-1 d and s' C^-1 s for each point's light s, and ln of its prior."""
        cross, norm, prior = np.empty((3, len(points)))
        for start in range(0, len(points), self.batch):
            part = slice(start, start + self.batch)
            light, terms, constant = model.evaluate(points[part], self.nights)
            white = self.whiten(light)[:, : len(terms)]
            cross[part], norm[part] = self.data @ white, np.einsum("ij,ij->j", white, white)
            prior[part] = constant - (terms**2).sum(axis=1) / 2
        return cross, np.maximum(norm, 1e-12), prior

    def log_posterior(self, model: Model, points: Floats) -> Floats:
        cross, norm, prior = self.match(model, points)
        return np.nan_to_num(cross - norm / 2 + prior, nan=-np.inf)
