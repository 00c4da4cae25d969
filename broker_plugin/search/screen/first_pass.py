"""What every object gets: one noise fit, one scan for flares, and the periods that those suggest."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.noise.fit import Noise, first_guess, fit_noise
from broker_plugin.noise.nights import Nights
from broker_plugin.search.screen.ephemerides import Ephemerides, find_ephemerides
from broker_plugin.search.screen.periodogram import Periodogram, Pulses, find_pulses, lomb_scargle
from broker_plugin.search.screen.singles import Singles, find_singles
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
