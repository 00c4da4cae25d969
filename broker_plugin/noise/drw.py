"""A single quasar's noise, and the matched filter's inner product under it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Singles
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kernels
from broker_plugin.noise.brightness import Brightness

Mask = NDArray[np.bool_]

_IGNORED_VARIANCE = 1e12


@dataclass(frozen=True)
class Noise:
    """One damped random walk that all bands share, a weaker one that each has to itself, and white noise."""

    sigma_mag: float  # in r
    tau_days: float
    colour_slope: float = 0.0  # the amplitude goes as wavelength to this power
    own_fraction: float = 0.0  # the amplitude of a band's own walk, against the shared one's
    error_scale: float = 1.0
    jitter_mag: float = 0.0

    def coupling(self, wavelength_angstrom: Floats) -> Floats:
        amplitude = self.sigma_mag * (wavelength_angstrom / R_ANGSTROM) ** self.colour_slope
        return amplitude[:, None] * amplitude + np.diag((self.own_fraction * amplitude) ** 2)

    def variance(self, err: Floats) -> Floats:
        return (self.error_scale * err) ** 2 + self.jitter_mag**2


class Whitener:
    """The factored covariance of one object's epochs. Each group's offset is projected out of every product."""

    def __init__(self, data: Brightness, noise: Noise, ignored: Mask | None = None) -> None:
        self.data, self.noise = data, noise
        self.ignored = np.zeros(len(data.mjd), dtype=bool) if ignored is None else ignored
        self.variance = np.where(self.ignored, _IGNORED_VARIANCE, noise.variance(data.err))
        self.decay = np.exp(data.gap_days * (-1 / noise.tau_days))
        coupling = noise.coupling(data.wavelength_angstrom)
        self.gain, self.spread = kernels.factor(self.decay, data.group, coupling, self.variance)
        self.weight = 1 / np.sqrt(self.spread)
        basis, self._to_offsets = kernels.offset_basis(self.decay, data.group, self.gain, self.weight)
        self.offset_basis = basis.T

    def whiten(self, value: Floats) -> Floats:
        white = self._innovations(value)
        return white - self.offset_basis @ (white @ self.offset_basis)

    def whiten_columns(self, columns: Singles) -> Singles:
        """`whiten` for each column of an (epochs, many) array, which it overwrites."""
        kernels.whiten_columns(self.decay, self.data.group, self.gain, self.weight, columns)
        columns -= self._single_basis @ (self._single_basis.T @ columns)
        return columns

    def match(self, columns: Singles, white: Floats) -> tuple[Floats, Floats]:
        """s' C^-1 d and s' C^-1 s for each column s, which it overwrites. `white` is `whiten(d)`."""
        kernels.whiten_columns(self.decay, self.data.group, self.gain, self.weight, columns)
        along = (np.concatenate([white[None], self.offset_basis.T], dtype=np.float32) @ columns).astype(np.float64)
        norm = np.einsum("ij,ij->j", columns, columns) - (along[1:] ** 2).sum(axis=0)
        return along[0], np.maximum(norm, 1e-12)

    def solve(self, value: Floats) -> Floats:
        """C^-1 times the values."""
        return kernels.unwind(self.decay, self.data.group, self.gain, self.whiten(value) * self.weight)

    def offsets(self, value: Floats) -> Floats:
        """The best offset for each epoch's group."""
        return (self._innovations(value) @ self.offset_basis @ self._to_offsets)[self.data.group]

    def residuals(self, value: Floats) -> Floats:
        """What is left after the offsets and the best red noise; of an ignored epoch too."""
        return self.solve(value) * self.variance

    def deviations(self, value: Floats) -> Floats:
        """How far each epoch lies from what all the others predict, in standard deviations."""
        return self.solve(value) / np.sqrt(self.precision[0])

    def snr(self, template: Floats, value: Floats) -> float:
        white = self.whiten(template)
        return float(white @ self.whiten(value) / np.sqrt(white @ white + 1e-300))

    def log_likelihood(self, value: Floats) -> float:
        """Of the epochs that are not ignored, at the best offsets."""
        white = self.whiten(value)
        return float(-(white @ white + np.log(2 * np.pi * self.spread[~self.ignored]).sum()) / 2)

    @cached_property
    def precision(self) -> tuple[Floats, Floats]:
        return kernels.precision(self.decay, self.data.group, self.gain, self.spread)

    @cached_property
    def _single_basis(self) -> Singles:
        return self.offset_basis.astype(np.float32)

    def _innovations(self, value: Floats) -> Floats:
        return kernels.innovations(self.decay, self.data.group, self.gain, value) * self.weight
