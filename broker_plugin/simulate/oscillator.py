"""Quasar noise as a damped harmonic oscillator driven by white noise: a CARMA(2,1) process.

The state is the displacement and the velocity, scaled so that at any one time they are independent with unit variance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats


@dataclass(frozen=True)
class Oscillator:
    sigma_mag: float  # the long-term standard deviation
    period_days: float  # without damping
    quality: float  # above 1/2 it rings
    roughness: float = 0.0  # the velocity's share of the variance; at 0 the curve is smooth on short timescales

    def __post_init__(self) -> None:
        if not (0 <= self.sigma_mag < np.inf and 0 < self.period_days < np.inf and 0 < self.quality < np.inf):
            raise InputError(f"{self}: give a positive amplitude, period and quality")
        if not 0 <= self.roughness <= 1:
            raise InputError(f"roughness is {self.roughness}: give 0 to 1")

    def covariance(self, lag_days: ArrayLike) -> Floats:
        return self.readout() @ self.transition(np.abs(lag_days)) @ self.readout()

    def draw(self, mjd: ArrayLike, rng: np.random.Generator) -> Floats:
        """An exact draw, in magnitudes, at times in any order."""
        times, back = np.unique(np.asarray(mjd, dtype=np.float64), return_inverse=True)
        steps = self.transition(np.diff(times))
        variances, axes = np.linalg.eigh(np.eye(2) - steps @ steps.mT)
        states = rng.standard_normal((len(times), 2))
        states[1:] = np.einsum("nij,nj->ni", axes, np.sqrt(np.maximum(variances, 0)) * states[1:])
        for k, step in enumerate(steps):
            states[k + 1] += step @ states[k]
        return (states @ self.readout())[back]

    def readout(self) -> Floats:
        """The brightness is this dotted with the state."""
        return self.sigma_mag * np.sqrt([1 - self.roughness, self.roughness])

    def transition(self, lag_days: Floats) -> Floats:
        """The matrices that carry the mean state forward."""
        angle, damping = 2 * np.pi * lag_days / self.period_days, 0.5 / self.quality
        root = np.sqrt(complex(damping**2 - 1 or 1e-12))  # imaginary when it rings
        slow, fast = np.exp(angle * (root - damping)), np.exp(-angle * (root + damping))
        even, odd = ((slow + fast) / 2).real, ((slow - fast) / (2 * root)).real
        matrix = np.array([[even + damping * odd, odd], [-odd, even - damping * odd]])
        return np.moveaxis(matrix, (0, 1), (-2, -1))
