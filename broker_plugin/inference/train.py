"""One binary's light, taken apart into its flares."""

from functools import cached_property

import numpy as np

from broker_plugin.inference.likelihood import Likelihood, Places, split
from broker_plugin.inference.optimise import Modes
from broker_plugin.inference.orbits import FIRST_DAY, BinaryModel, flare_days
from broker_plugin.lightcurve import Floats

FLICKER = 0.2  # guessed: the lensed inner disk varies by itself, so each flare's height strays by this share
# Measured on binlite's patterns: a disk brightens or fades while it is lensed, at this rate in ln flux an orbit, and
# for about this share of an orbit. That tilts a wide flare.
_TILT, _LONGEST_TILT = 4.0, 0.1
_LEAST_FREE_SNR = 0.3  # derived: a freedom that the data see less than this changes ln Z by under 0.05
_LOUD_SNR, _LEAST_SHARE = 4.0, 0.35  # guessed: a flare this loud is matched by one of this share of its height
_MOST_FREE = 32  # flares whose heights are freed; when there are more, the rest matter little


class Train:
    """Flares are numbered as in `orbits.flare_place`. They run from before the data to after, both holes' by turns."""

    def __init__(self, model: BinaryModel, point: Floats, likelihood: Likelihood) -> None:
        self.model, self.point, self.nights = model, point, likelihood.covariance.nights
        self.orbits = model.orbits(point[None])  # of length one
        self.period_days = float(self.orbits["flare_period_days"][0])
        self.signal = model.light(point, likelihood.places)
        self.lensing = self.signal - model.light(point, likelihood.places, lensing=False)
        first, last = (np.array([0, self.nights.baseline_days]) - point[FIRST_DAY]) / self.period_days
        self.numbers = np.arange(np.floor(first) - 1, np.ceil(last) + 1.1, 0.5)
        self.days = np.maximum.accumulate(flare_days(self.orbits, self.numbers)[0])
        self.flare_of_point = np.searchsorted((self.days[1:] + self.days[:-1]) / 2, likelihood.places.days)
        self.columns = split(self.lensing, self.flare_of_point, len(self.days))  # (points, flares)
        self.expected_snr = np.sqrt(np.square(likelihood.covariance.whiten(self.columns)).sum(axis=0))

    @cached_property
    def is_main(self) -> np.ndarray:
        """Whether each flare is of the hole whose flares are the better seen."""
        whole, power = self.numbers % 1 == 0, self.expected_snr**2
        return whole if power[whole].sum() >= power[~whole].sum() else ~whole

    def loudest(self, among: np.ndarray) -> int:
        return int(np.where(among, self.expected_snr, -1).argmax())

    @property
    def flicker(self) -> Floats:
        """Free columns: one prior sigma of each flare's height, where the data could tell, and of each hole's tilt."""
        loudest = np.argsort(-self.expected_snr)[:_MOST_FREE]
        heights = FLICKER * self.columns[:, loudest[FLICKER * self.expected_snr[loudest] > _LEAST_FREE_SNR]]
        orbits_late = (self.nights.days[self.nights.night] - self.days[self.flare_of_point]) / self.period_days
        tilted = _TILT * self.lensing * np.clip(orbits_late, -_LONGEST_TILT, _LONGEST_TILT)
        return np.hstack((heights, split(tilted, self.flare_of_point % 2, 2)))

    def is_matched_by(self, points: Floats, places: Places, model: BinaryModel | None = None) -> np.ndarray:
        """Whether each of these binaries has all of this one's loud flares too, at a fair part of their heights.

        They are of the train's own model, unless another is given.
        """
        loud = self.columns[:, self.expected_snr > _LOUD_SNR]
        rows = np.flatnonzero((loud > loud.max(axis=0, initial=0) / 2).any(axis=1))
        near, loud = Places(places.days[rows], places.log_wavelength[rows]), loud[rows]
        lensing = (model or self.model).lensing_light(points, near)
        return (lensing @ loud > _LEAST_SHARE * np.square(loud).sum(axis=0)).all(axis=1)

    def matching(self, modes: Modes, places: Places, model: BinaryModel | None = None) -> Modes:
        """The first of these modes, which started from this binary, and the others that match it.

        The free heights belong to this binary's flares. A mode that lacks one of those must not have it from them.
        """
        return modes[self.is_matched_by(modes.points, places, model) | (np.arange(len(modes)) == 0)]

    def best_pins(self) -> tuple[float, float]:
        """The days of the two main flares that best fix the timing: loud ones, and far apart."""
        days, weight = self.days[self.is_main], np.log1p(self.expected_snr[self.is_main] ** 2) + 1e-3
        worth = np.outer(weight, weight) * np.sqrt(np.maximum(days - days[:, None], 0))
        first, last = np.unravel_index(worth.argmax(), worth.shape)
        return float(days[first]), float(days[last])

    def profile(self, number: float) -> tuple[float, float]:
        """One flare's full width at half height, in days, and its height, in magnitudes of r."""
        offsets = self.period_days / 4 * np.sinh(np.linspace(-6, 6, 241)) / np.sinh(6)  # finest at the peak
        places = Places.in_band(flare_days(self.orbits, np.array([number]))[0, 0] + offsets)
        lensing = self.model.lensing_light(self.point[None], places)[0]
        half, top = lensing[len(offsets) // 2] / 2, len(offsets) // 2
        # Outwards from the peak the light falls, until the orbit's other flare begins.
        before, after = (np.minimum.accumulate(side)[::-1] for side in (lensing[top::-1], lensing[top:]))
        width_days = np.interp(half, after, offsets[top:][::-1]) - np.interp(half, before, offsets[: top + 1])
        return float(width_days), float(2 * half)
