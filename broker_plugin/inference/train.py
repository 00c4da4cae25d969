"""One binary's light, taken apart into its flares."""

from functools import cached_property

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.inference import orbits
from broker_plugin.inference.orbits import Orbits, Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.covariance import Covariance

FLICKER = 0.2  # the lensed inner disk varies by itself, so each flare's height strays from the model's by this share
_MOST_FREE = 32  # flares whose heights are freed; when there are more, the rest matter little


class Train:
    """Flares are numbered as `Orbits.flare_day` does, from before the data to after them, both holes' by turns."""

    def __init__(self, priors: Priors, point: Floats, covariance: Covariance) -> None:
        self.orbit, self.nights = Orbits(priors, point[None]), covariance.nights
        self.signal = self.orbit.light(self.nights)[:, 0].astype(np.float64)
        self.lensing = self.signal - self.orbit.light(self.nights, lensing=False)[:, 0]
        first, last = (np.array([0, self.nights.baseline_days]) - point[orbits.FIRST]) / self.orbit.flare_period_days
        self.numbers = np.arange(np.floor(first) - 1, np.ceil(last) + 1.1, 0.5)
        self.days = np.maximum.accumulate(self.orbit.flare_day(self.numbers))
        self.flare_of_point = np.searchsorted((self.days[1:] + self.days[:-1]) / 2, self.nights.days)[self.nights.night]
        self.columns = split(self.lensing, self.flare_of_point, len(self.days))
        self.norms = (covariance.whiten(self.columns.copy()) ** 2).sum(axis=0).astype(np.float64)

    @cached_property
    def is_main(self) -> np.ndarray:
        """Whether each flare is of the hole whose flares are the better seen."""
        whole = self.numbers % 1 == 0
        return whole if self.norms[whole].sum() >= self.norms[~whole].sum() else ~whole

    def loudest(self, among: np.ndarray) -> int:
        return int(np.where(among, self.norms, -1).argmax())

    @property
    def flicker(self) -> Singles:
        """Columns for `Likelihood` and `fit_noise`: one prior sigma of each flare's height."""
        loudest = np.argsort(-self.norms)[:_MOST_FREE]
        return FLICKER * self.columns[:, loudest[self.norms[loudest] * FLICKER**2 > 0.1]]

    def pinned_point(self) -> Floats:
        """The same binary, pinned by the two main flares that best fix its timing."""
        numbers, weight = self.numbers[self.is_main], np.log1p(self.norms[self.is_main]) + 1e-3
        worth = np.outer(weight, weight) * np.sqrt(np.maximum(numbers - numbers[:, None], 0))
        first, last = numbers[list(np.unravel_index(worth.argmax(), worth.shape))]
        orbit, point = self.orbit, self.orbit.points[0].copy()
        point[[orbits.FIRST, orbits.LAST]], point[orbits.ORBITS] = (
            orbit.flare_day(np.array([first, last])),
            last - first,
        )
        # Half-way between two flares an odd number of orbits apart, the angle counts as if a flare were there.
        anomaly = orbit.true_anomaly((first + last) / 2)[0] - np.pi * (last - first)
        point[[orbits.E_COS, orbits.E_SIN]] = orbits.eccentricity_vector(orbit.eccentricity[0], anomaly)
        stretch = (point[orbits.LAST] - point[orbits.FIRST]) / point[orbits.ORBITS] / orbit.flare_period_days[0]
        point[orbits.MASS] += np.log10(stretch) / orbit.priors.stretched_mass[1]  # which keeps the speed
        if first % 1:  # the holes change roles
            point[[orbits.MASS_RATIO, orbits.SOURCE_LIGHT]] *= -1
            point[orbits.IMPACT] *= np.sqrt(orbit.lens_over_source[0])
            point[orbits.PATTERN] += (point[orbits.PATTERN] > 0) * (1 if point[orbits.PATTERN] % 2 else -1)
        return point


def split(signal: Floats, part_of_point: np.ndarray, parts: int) -> Singles:
    """A column for each part, which holds the signal on its own points."""
    columns = np.zeros((len(signal), parts), dtype=np.float32)
    columns[np.arange(len(signal)), part_of_point] = signal
    return columns
