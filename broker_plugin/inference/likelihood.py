"""The likelihood of a model's light s, against no signal, with the noise held fixed:

    ln L = s' M d - s' M s / 2,           M = (C + F F')^-1

d is the data, C the noise's covariance, and F any `free` columns, whose sizes have unit normal priors and are
marginalised. With W = L^-1 F, Woodbury's identity gives  a' M b = (L^-1 a)'(L^-1 b) - (Q' L^-1 a)'(Q' L^-1 b),
where Q Q' = W (1 + W'W)^-1 W'.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from broker_plugin.compiled import Floats32
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.covariance import Covariance, to_blocks
from broker_plugin.noise.nights import Nights

_BATCH_VALUES = 200_000  # derived: a batch of templates should fit in a second-level cache of 1 MB


@dataclass(frozen=True, eq=False)
class Places:
    """Where a model's light is wanted."""

    days: Floats
    log_wavelength: Floats  # ln of each one's wavelength over r's

    @classmethod
    def of(cls, nights: Nights) -> "Places":
        return cls(nights.days[nights.night], nights.log_wavelength)

    @classmethod
    def in_band(cls, days: Floats, log_wavelength: float = 0.0) -> "Places":
        return cls(days, np.full(len(days), log_wavelength, np.float64))


class Evaluated(NamedTuple):
    """A model at some points. Their prior is  ln p = log_weight - sum(terms^2) / 2."""

    light: Floats  # (points, places), in magnitudes
    terms: Floats  # (points, terms)
    log_weight: Floats


class Model(Protocol):
    """A point is a row of free coordinates, one for each nudge, and then labels that stay fixed."""

    @property
    def nudges(self) -> Floats:
        """The steps of the numerical derivatives: about a thousandth of the way that a coordinate may move at once."""

    def evaluate(self, points: Floats, places: Places) -> Evaluated: ...


class Match(NamedTuple):
    cross: Floats  # s' M d
    norm: Floats  # s' M s
    log_prior: Floats

    @property
    def log_likelihood(self) -> Floats:
        return self.cross - self.norm / 2

    @property
    def log_posterior(self) -> Floats:
        total = self.log_likelihood + self.log_prior
        return np.where(np.isnan(total), -np.inf, total)


class Likelihood:
    def __init__(self, covariance: Covariance, value: Floats, free: np.ndarray | None = None) -> None:
        self.covariance, self.places = covariance, Places.of(covariance.nights)
        self.data = covariance.white(value).astype(np.float32)
        self.most_blocks = max(_BATCH_VALUES // (BLOCK * len(value)), 1)
        self.white_free = (
            np.empty((len(value), 0)) if free is None or not free.shape[1] else covariance.whiten(free)
        )  # W
        self.absorbed = self.white_free.T.astype(np.float32)  # Q', as (free columns, points)
        self._log_occam = 0.0
        if len(self.absorbed):
            root = np.linalg.cholesky(self.white_free.T @ self.white_free + np.eye(len(self.absorbed)))
            self.absorbed = (np.linalg.inv(root) @ self.white_free.T).astype(np.float32)
            self._log_occam = -float(np.log(root.diagonal()).sum())
        self._weighted_data = self.data - (self.absorbed @ self.data) @ self.absorbed

    def match(self, model: Model, points: Floats) -> Match:
        parts = []
        for start in range(0, len(points), most := BLOCK * self.most_blocks):
            light, terms, log_weight = model.evaluate(points[start : start + most], self.places)
            white = self.covariance.whiten_blocks(to_blocks(light.T))
            norm = np.einsum("bij,bij->bj", white, white).astype(np.float64)
            if len(self.absorbed):
                norm -= np.square(self.absorbed @ white).sum(axis=1)
            cross = (self._weighted_data @ white).ravel()[: len(terms)]
            parts.append((cross, norm.ravel()[: len(terms)], log_weight - np.einsum("ij,ij->i", terms, terms) / 2))
        cross, norm, log_prior = np.concatenate(parts, axis=1)
        return Match(cross, np.maximum(norm, 1e-12), log_prior)

    def products(self, white: Floats32) -> Floats32:
        """a' M b for every pair within each block of whitened templates, as (blocks, 16, 16)."""
        products = white.mT @ white
        if len(self.absorbed):
            taken = self.absorbed @ white
            products -= taken.mT @ taken
        return products

    def normal_equations(self, columns: Floats) -> tuple[Floats, Floats]:
        """X' M X and X' M d, for the columns X of a linear model."""
        white = self.covariance.whiten(columns)
        taken = self.absorbed @ white
        return white.T @ white - taken.T @ taken, self._weighted_data @ white

    def perturbed_data(self, count: int, rng: np.random.Generator) -> Floats32:
        """Whitened copies of the data, (count, points), each with its own draw from C + F F' added."""
        own = rng.standard_normal((count, len(self.absorbed))) @ self.white_free.T
        return (self.data + own + rng.standard_normal(own.shape)).astype(np.float32)

    @property
    def log_evidence_of_nothing(self) -> float:
        """What ln L is measured from. It lets likelihoods with the same noise but other free columns be compared."""
        return float(self.log_null(self.data[None])[0]) + self._log_occam

    def log_null(self, data: Floats32) -> Floats:
        """-d' M d / 2 for rows of whitened data."""
        taken = data @ self.absorbed.T
        return (np.square(taken, dtype=np.float64).sum(axis=1) - np.square(data, dtype=np.float64).sum(axis=1)) / 2
