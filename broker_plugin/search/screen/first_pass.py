"""What every object gets: one noise fit, one scan for flares, and the periods that those suggest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import Noise, first_guess, fit_noise
from broker_plugin.noise.nights import Nights
from broker_plugin.search.screen.ephemerides import Ephemerides, find_ephemerides
from broker_plugin.search.screen.periodogram import Periodogram, Pulses, find_pulses, lomb_scargle
from broker_plugin.search.screen.singles import DAY, Singles, singles_by_colour
from broker_plugin.search.tuning import TUNING


@dataclass(frozen=True, eq=False)
class FirstPass:
    nights: Nights
    periods_days: tuple[float, float]
    noise: Noise
    periodogram: Periodogram
    singles: Singles  # in the usual colour
    colours: list[Ephemerides]  # best first
    pulses: Pulses

    @property
    def ephemerides(self) -> Ephemerides:
        return self.colours[0]

    @property
    def score(self) -> float:
        return float(np.logaddexp(self.ephemerides.score, self.pulses.score))

    @property
    def period_days(self) -> float:
        best = (
            self.ephemerides
            if self.ephemerides.score > self.pulses.score and len(self.ephemerides.log_odds)
            else self.pulses
        )
        return float(best.periods_days[best.log_odds.argmax()])


def first_pass(nights: Nights, periods_days: tuple[float, float]) -> FirstPass:
    noise = fit_noise(first_guess(nights), nights.value, None, TUNING.first_iterations)
    slopes = TUNING.colour_slopes[: len(nights.log_wavelengths)]
    scans = singles_by_colour(noise.covariance(quiet=True), nights.value - noise.bias, slopes)
    each = [
        find_ephemerides(scan, nights.baseline_days, periods_days, share)
        for scan, share in zip(scans, TUNING.colour_shares, strict=False)
    ]
    each.sort(key=lambda found: -found.score)
    periodogram, pulses = lomb_scargle(noise, periods_days), find_pulses(noise, periods_days)
    return FirstPass(nights, periods_days, noise, periodogram, scans[0], each, pulses)


def rival_trains(first: FirstPass, found: Ephemerides) -> Iterator[tuple[Floats, Floats]]:
    """The peaks of each distinct ephemeris, best first, and their orbits' numbers. Halves are the other hole's.

    A round orbit's two flares are half a period apart, so the best train may be both holes' by turns.
    """
    peaks = found.singles.peaks
    chosen: list[tuple[float, int]] = []
    counted: set[bytes] = set()
    # Among sure flares, the right ephemeris may drift faster than the first pass allows, and lie far down the list.
    reach = TUNING.rival_log_odds * (1 + found.is_loud)
    for k in np.argsort(-found.log_odds):
        if found.log_odds[k] < first.score - reach and (chosen or found is not first.ephemerides):
            break
        period_days, taken = found.periods_days[k], int(found.members[k].sum())
        loud = taken % 2**TUNING.anchors
        if any(abs(period_days / other - 1) < 0.03 and not loud & ~same for other, same in chosen):
            continue
        chosen.append((period_days, taken))
        own, others = (peaks[members >> np.arange(len(peaks)) & 1 == 1] for members in found.members[k])
        own = own[np.argsort(own[:, DAY])]
        numbers = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(own[:, DAY]) / period_days), 1)))
        early_days = np.interp(others[:, DAY], own[:, DAY], numbers * period_days - own[:, DAY])
        both = np.vstack((own, others)), np.append(numbers, (others[:, DAY] + early_days) // period_days + 0.5)
        order = np.argsort(both[0][:, DAY])
        if (key := (both[0][order, DAY] + 1j * (both[1][order] - both[1].min())).tobytes()) not in counted:
            counted.add(key)  # as a train drifts, pairs of its flares give different periods
            yield both
        if len(chosen) == 1 and not len(others) and 2 * period_days < first.periods_days[1]:
            yield own, numbers / 2
