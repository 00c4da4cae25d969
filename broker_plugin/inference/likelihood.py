"""The likelihood of a model's light s, against no signal, with the noise held fixed:

    ln L = s' M d - s' M s / 2,           M = (C + F F')^-1

d is the data, C the noise's covariance, and F any `free` columns, whose sizes have unit normal priors and are
marginalised. With W = L^-1 F, Woodbury's identity gives  a' M b = (L^-1 a)'(L^-1 b) - (Q' L^-1 a)'(Q' L^-1 b),
where Q Q' = W (1 + W'W)^-1 W'. All of it is in float64: in float32, rounding chose between modes.

In the models' code, `points` are points of the parameter space. The data's own times and wavelengths are `places`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from broker_plugin.compiled import Ints, kernel
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.blocks import from_blocks, gram, matched, own_products, to_blocks
from broker_plugin.noise.covariance import Covariance
from broker_plugin.noise.nights import Nights

_BATCH_VALUES = 80_000  # derived: a batch of templates should fit in a second-level cache of 1 MB
# Guessed: the step of a finite difference, in a coordinate's scale. It is long enough to step over a table's kinks.
_DIFFERENCE_STEP = 1e-3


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
    """A model at some points of its parameter space. Their prior is  ln p = log_weight - sum(terms^2) / 2."""

    light: Floats  # (points, places), in magnitudes
    terms: Floats  # (points, terms)
    log_weight: Floats


class Linearised(NamedTuple):
    """The same, with a last axis of 16: the value, and then its slope with each coordinate, per unit of its scale."""

    light: Floats  # (points, places, 16)
    terms: Floats  # (points, terms, 16)
    log_weight: Floats  # (points, 1, 16)


class Model(Protocol):
    """A point is a row of free coordinates, one for each scale, and then labels that stay fixed."""

    @property
    def scales(self) -> Floats:
        """How far each coordinate may move at once: one prior sigma, or a few days."""

    def evaluate(self, points: Floats, places: Places) -> Evaluated: ...

    def linearise(self, points: Floats, places: Places) -> Linearised: ...


def by_differences(model: Model, points: Floats, places: Places) -> Linearised:
    """For a model whose slopes have no formula."""
    light, terms, log_weight = model.evaluate(displaced(points, model.scales, _DIFFERENCE_STEP), places)
    size = len(model.scales)
    return Linearised(*(differences(each, size, _DIFFERENCE_STEP) for each in (light, terms, log_weight[:, None])))


@kernel
def displaced(points: Floats, scales: Floats, step: float) -> Floats:
    """Each point with each coordinate moved in turn by this step, and then the point itself."""
    rows = np.empty((len(points) * (len(scales) + 1), points.shape[1]))
    for m in range(len(rows)):
        point, moved = divmod(m, len(scales) + 1)
        for j in range(points.shape[1]):
            rows[m, j] = points[point, j]
        if moved < len(scales):
            rows[m, moved] += step * scales[moved]
    return rows


@kernel
def differences(values: Floats, size: int, step: float) -> Floats:
    """From a row of values for each of `displaced`'s points, the blocks of `Linearised`."""
    blocks = np.zeros((len(values) // (size + 1), values.shape[1], BLOCK))
    for b in range(len(blocks)):
        block, own = blocks[b], values[b * (size + 1) + size]
        for i in range(len(own)):
            block[i, 0] = own[i]
        for j in range(size):
            moved = values[b * (size + 1) + j]
            for i in range(len(own)):
                block[i, 1 + j] = (moved[i] - own[i]) / step
    return blocks


def split(signal: Floats, part_of_place: Ints, parts: int) -> Floats:
    """A column for each part, which holds the signal at its own places."""
    columns = np.zeros((parts, len(signal))).T
    columns[np.arange(len(signal)), part_of_place] = signal
    return columns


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
    def __init__(self, covariance: Covariance, value: Floats, free: Floats | None = None) -> None:
        self.covariance, self.places, self.data = covariance, Places.of(covariance.nights), covariance.white(value)
        self.most_blocks = max(_BATCH_VALUES // (BLOCK * len(value)), 1)
        self.white_free, self.absorbed = np.empty((len(value), 0)), np.empty((0, len(value)))  # W, and Q'
        self._absorbed_blocks, self._weighted_data, self._log_occam = np.empty((0, len(value), BLOCK)), self.data, 0.0
        if free is not None and (count := free.shape[1]):
            white = covariance.whiten_blocks(to_blocks(free))
            root = np.linalg.cholesky(gram(white, count) + np.eye(count))
            self.white_free = from_blocks(white, count)
            self.absorbed = np.linalg.inv(root) @ self.white_free.T
            self._absorbed_blocks, self._log_occam = to_blocks(self.absorbed.T), -float(np.log(root.diagonal()).sum())
            self._weighted_data = self.data - (self.absorbed @ self.data) @ self.absorbed

    def match(self, model: Model, points: Floats) -> Match:
        parts = []
        for start in range(0, len(points), most := BLOCK * self.most_blocks):
            light, terms, log_weight = model.evaluate(points[start : start + most], self.places)
            white = self.covariance.whiten_blocks(to_blocks(light.T))
            cross, norm = matched(white, self._weighted_data, self._absorbed_blocks, len(self.absorbed))
            log_prior = log_weight - np.einsum("ij,ij->i", terms, terms) / 2
            parts.append((cross.ravel()[: len(terms)], norm.ravel()[: len(terms)], log_prior))
        cross, norm, log_prior = np.concatenate(parts, axis=1)
        return Match(cross, np.maximum(norm, 1e-12), log_prior)

    def products(self, white: Floats) -> Floats:
        """a' M b for every pair within each block of whitened templates, as (blocks, 16, 16)."""
        return own_products(white, self._absorbed_blocks, len(self.absorbed))

    def normal_equations(self, columns: Floats) -> tuple[Floats, Floats]:
        """X' M X and X' M d, for the columns X of a linear model."""
        blocks = self.covariance.whiten_blocks(to_blocks(columns))
        white = from_blocks(blocks, columns.shape[1])
        taken = self.absorbed @ white
        return gram(blocks, columns.shape[1]) - taken.T @ taken, self._weighted_data @ white

    def perturbed_data(self, count: int, rng: np.random.Generator) -> Floats:
        """Whitened copies of the data, (count, places), each with its own draw from C + F F' added."""
        noise = rng.standard_normal((count, len(self.data)))
        return self.data + noise + rng.standard_normal((len(self.absorbed), count)).T @ self.white_free.T

    @property
    def log_evidence_of_nothing(self) -> float:
        """What ln L is measured from. It lets likelihoods with the same noise but other free columns be compared."""
        return float(self.log_null(self.data[None])[0]) + self._log_occam

    def log_null(self, data: Floats) -> Floats:
        """-d' M d / 2 for rows of whitened data."""
        return (np.square(data @ self.absorbed.T).sum(axis=1) - np.square(data).sum(axis=1)) / 2
