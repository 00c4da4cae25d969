"""What every object gets: one noise fit, one scan for flares, and the periods that those suggest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import Noise, first_guess, fit_noise
from broker_plugin.noise.nights import Nights
from broker_plugin.search.screen.ephemerides import Ephemerides, find_ephemerides
from broker_plugin.search.screen.periodogram import Periodogram, Pulses, find_pulses, lomb_scargle
from broker_plugin.search.screen.singles import DAY, SNR, Singles, find_singles
from broker_plugin.search.tuning import TUNING


@dataclass(frozen=True, eq=False)
class FirstPass:
    nights: Nights
    periods_days: tuple[float, float]
    noise: Noise
    periodogram: Periodogram
    singles: Singles
    ephemerides: Ephemerides
    pulses: Pulses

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
    singles = find_singles(noise.covariance(quiet=True), nights.value - noise.bias)
    ephemerides = find_ephemerides(singles, nights.baseline_days, periods_days)
    periodogram, pulses = lomb_scargle(noise, periods_days), find_pulses(noise, periods_days)
    return FirstPass(nights, periods_days, noise, periodogram, singles, ephemerides, pulses)


def rival_trains(first: FirstPass) -> Iterator[tuple[Floats, Floats, float]]:
    """The peaks of each distinct ephemeris, best first; their orbits' numbers; and the period.

    A round orbit's two flares are half a period apart, so every other flare of the best makes a train too.
    """
    found, peaks = first.ephemerides, first.singles.peaks
    chosen: list[tuple[float, int]] = []
    # Among sure flares, the right ephemeris may take only one hole's, and lie far down the list.
    is_loud = (peaks[:, SNR] > TUNING.sure_snr).sum() > 1
    for k in np.argsort(-found.log_odds):
        members, period_days = int(found.members[k]), found.periods_days[k]
        if found.log_odds[k] < found.score - TUNING.rival_log_odds and not is_loud:
            break
        if any(abs(period_days / other - 1) < 0.03 and (members & same).bit_count() > 1 for other, same in chosen):
            continue
        if chosen and is_loud and not members & 3:
            continue
        chosen.append((period_days, members))
        own = peaks[members >> np.arange(len(peaks)) & 1 == 1]
        own = own[np.argsort(own[:, DAY])]
        numbers = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(own[:, DAY]) / period_days), 1)))
        yield own, numbers, period_days
        for parity in (0, 1) if len(chosen) == 1 and 2 * period_days < first.periods_days[1] else ():
            if (rows := numbers % 2 == parity).any():
                yield own[rows], (numbers[rows] - numbers[rows][0]) / 2, 2 * period_days
