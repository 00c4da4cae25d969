"""Accretion in pulses: one near each periapsis, and no two alike.

The sizes are measured on binlite's tables of equal-mass binaries (D'Orazio, Duffell & Tiede 2024), but the shape is not
binlite's, so that a search cannot do well on it by knowing those tables.
"""

from dataclasses import dataclass

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.simulate.look_alikes import log_uniform

_LUMP_ORBITS, _LUMP_ECCENTRICITY = 5.0, 0.1  # binlite's: round orbits are also fed by a lump that circles them
_FULL_WIDTH = 2.446  # derived: of exp(-x - exp(-x)), at half its height
_REACH = 3  # orbits, beyond which a pulse has faded


@dataclass(frozen=True, kw_only=True)
class Pulses:
    """Times are in orbits since periapsis."""

    rms: float  # of the logarithm of the disks' light
    peak: float
    width: float
    unevenness: float  # the scatter of ln(height); the times scatter by a quarter of this, in widths
    lump: float  # the lump changes the heights by this share

    def feeding(self, rng: np.random.Generator, orbits: Floats) -> Floats:
        """The disks' light over its mean. Each pulse rises faster than it falls."""
        first, last = int(np.floor(orbits.min())) - _REACH, int(np.floor(orbits.max())) + _REACH
        numbers = np.arange(first, last + 1)
        heights = rng.lognormal(-(self.unevenness**2) / 2, self.unevenness, len(numbers))
        heights *= 1 + self.lump * np.cos(2 * np.pi * (numbers / _LUMP_ORBITS + rng.random()))
        peaks = numbers + rng.normal(self.peak, self.width * self.unevenness / 4, len(numbers))
        near = np.floor(orbits).astype(np.int64)[:, None] - first + np.arange(-_REACH, _REACH + 1)
        train = (heights[near] * self._profile(orbits[:, None] - peaks[near])).sum(axis=1)
        even = self._profile(np.arange(64)[:, None] / 64 - np.arange(-_REACH, _REACH + 1)).sum(axis=1)
        return np.exp(self.rms * (train - even.mean()) / even.std() - self.rms**2 / 2)

    def _profile(self, orbits: Floats) -> Floats:
        x = np.maximum(orbits * _FULL_WIDTH / self.width, -10)
        return np.exp(-x - np.exp(-x))


def random_pulses(rng: np.random.Generator, eccentricity: float) -> Pulses:
    """In binlite the total rate's rms grows from 0.06 to 0.65 with the eccentricity.

    It peaks from 0.13 of an orbit before periapsis to 0.04 after, and is 0.24 to 0.6 of an orbit wide. The rest is
    guessed: the light follows a tenth to a half of the rate's swing, since the minidisks store gas.
    """
    return Pulses(
        rms=min(0.06 + 1.3 * eccentricity, 0.65) * log_uniform(rng, 0.1, 0.5),
        peak=rng.uniform(-0.13, 0.04),
        width=log_uniform(rng, 0.24, 0.6),
        unevenness=rng.uniform(0.15, 0.45),
        lump=rng.uniform(0.2, 0.8) * (eccentricity < _LUMP_ECCENTRICITY),
    )
