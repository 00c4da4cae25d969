"""What every object gets: one fit of the noise, one scan for flares, the ephemerides through them, and a periodogram.

Its score estimates the same log Bayes factor as the full search does, from the peaks alone and with no template.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from broker_plugin.inference.priors import Priors
from broker_plugin.inference.rivals import log_chance_as_quasar, log_chance_as_single
from broker_plugin.inference.scan import Scan, scan_flares
from broker_plugin.inference.strays import Strays, likely_flares, weigh_strays
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import NoiseFit, first_guess, fit_noise
from broker_plugin.noise.nights import Nights
from broker_plugin.search.screen.ephemerides import MANY_FLARES, Ephemerides, find_ephemerides
from broker_plugin.search.screen.periodogram import Periodogram, lomb_scargle, wave_periodogram

_ITERATIONS = 6  # measured: of the first fit of the noise. More of them find no more binaries
# Measured: the share of waves that come from a lensing binary whose flares are too weak for the scan, but not for a
# template that knows the period.
_WEAK_FLARES_SHARE = 0.01
# Measured on simulated binaries and single quasars. Steps 1-3 run if the log odds of an ephemeris pass the first
# number. Each fitted flare after the first adds the second to them, up to so many times, as a template gains about that
# much.
PROMOTION_LOG_ODDS, _FLARE_BONUS, _MOST_BONUSES = -1.2, 2.0, 3
_LOPSIDED_LOG_ODDS = 2.0  # guessed: there is no bonus if most of the flares are outbursts by these odds
_USUAL_WAVE_LOG_ODDS = 2.2  # measured: binaries that do not lens are common, so noise alone gives nearly this much
WAVE_LOG_ODDS = 2.7  # guessed: a weaker wave is not worth a fit of its own
_HOST_TRUST = 0.1  # guessed: a binary's own light is part of the noise until it is fitted, so the host counts for less


@dataclass(frozen=True, eq=False)
class FirstPass:
    priors: Priors
    noise: NoiseFit
    strays: Strays | None  # the flares, each fitted on its own; None unless one is loud and likely
    scan: Scan  # the fitted flares, and then the other peaks
    ephemerides: Ephemerides
    waves: Periodogram
    wave_log_odds: Floats  # each trial period's share of the odds of a binary that is fed in pulses
    lomb_scargle: Periodogram

    @property
    def nights(self) -> Nights:
        return self.noise.nights

    @property
    def flare_count(self) -> int:
        """Of those that were fitted."""
        return self.strays.count if self.strays else 0

    @property
    def quiet_noise(self) -> NoiseFit:
        """Without the fitted flares."""
        return self.strays.noise if self.strays else self.noise

    @cached_property
    def host_log_odds(self) -> float:
        """What the binary loses if its host varies more than a quasar does. A star loses nothing."""
        return log_chance_as_quasar(self.quiet_noise) - log_chance_as_single(self.quiet_noise)

    @cached_property
    def periodic_log_odds(self) -> float:
        top = self.wave_log_odds.max()
        return float(top + np.log(np.exp(self.wave_log_odds - top).sum()))

    @property
    def with_period_log_odds(self) -> float:
        """Of a lensing binary whose period the data give, were the host a quasar."""
        return float(np.logaddexp(self.ephemerides.total_log_odds, self.periodic_log_odds + np.log(_WEAK_FLARES_SHARE)))

    @property
    def score(self) -> float:
        return self.with_period_log_odds + self.host_log_odds

    @property
    def is_promising(self) -> bool:
        """Whether Steps 1-3 are worth their cost. The peaks alone undervalue loud flares, and flares beside a wave."""
        count, wave_log_odds = self.flare_count, self.periodic_log_odds
        lenses = int((self.strays.lens_log_odds > -_LOPSIDED_LOG_ODDS).sum()) if self.strays else 0
        further_flares = min(count - 1, _MOST_BONUSES) if 2 * lenses >= count > 0 else 0
        hint_of_wave = min(max(wave_log_odds - _USUAL_WAVE_LOG_ODDS, 0), 1)  # which counts as one more flare at most
        by_flares = self.ephemerides.total_log_odds + _FLARE_BONUS * (further_flares + hint_of_wave)
        margin = max(by_flares - PROMOTION_LOG_ODDS, wave_log_odds - WAVE_LOG_ODDS)
        return margin + _HOST_TRUST * self.host_log_odds > 0

    @property
    def single_log_evidence(self) -> float:
        """Of the noise and its strays."""
        return self.strays.log_evidence if self.strays else self.noise.log_evidence + self.ephemerides.stray_log_odds

    @property
    def period_days(self) -> float:
        by_flares = self.ephemerides.total_log_odds > self.with_period_log_odds - np.log(2)
        if by_flares and len(self.ephemerides.periods_days):
            return float(self.ephemerides.periods_days[0])
        return self.wave_period_days

    @property
    def wave_period_days(self) -> float:
        return float(self.waves.periods_days[self.wave_log_odds.argmax()])


def first_pass(nights: Nights, priors: Priors, reach_days: float) -> FirstPass:
    """`reach_days` is the longest period of a binary that has not yet shown its period."""
    # The red noise's colour is held, since blue flares would pull it towards their own.
    noise = fit_noise(first_guess(nights), nights.value, None, _ITERATIONS, colour=False)
    scan, strays = scan_flares(noise.search_covariance(), nights.value - noise.bias), None
    waves = wave_periodogram(noise.covariance(), noise.solved, priors.periods_days)
    count = len(likely_flares(scan))
    # A few likely flares are always fitted one by one. Many are a dwarf nova's or a blazar's, unless they keep time.
    ephemerides = None if 0 < count < MANY_FLARES else find_ephemerides(scan, priors, reach_days)
    if ephemerides is None or (count and ephemerides.total_log_odds > PROMOTION_LOG_ODDS - _FLARE_BONUS):
        noise = fit_noise(noise, nights.value, None, _ITERATIONS)
        strays = weigh_strays(noise, nights.value)
        scan = strays.search_scan
        ephemerides = find_ephemerides(scan, priors, reach_days, strays.lens_gains(len(scan.peaks)))
    periodogram = lomb_scargle(noise, priors.periods_days)
    return FirstPass(priors, noise, strays, scan, ephemerides, waves, wave_log_odds(waves, priors), periodogram)


def wave_log_odds(waves: Periodogram, priors: Priors) -> Floats:
    """ln of each trial's Bayes factor, times the prior of a binary that is fed in pulses within its step of ln P."""
    log_periods = np.log(waves.periods_days)
    steps = np.append(log_periods[:-1] - log_periods[1:], 1e-4)
    return waves.powers + priors.log_periodic_rate(waves.periods_days) + np.log(steps * priors.population.pulsed_share)
