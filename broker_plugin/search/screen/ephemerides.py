"""Ephemerides through pairs of loud flares, which drift as a precessing orbit's do.

As omega turns by kappa an orbit, conjunction k comes at T + k P + (P / 2 pi)(M - f), where
M - f = -2 e sin f + (3/4) e^2 sin 2f - ... and f = f0 - k kappa. For one kappa that is linear in six numbers, so the
flares are predicted one at a time and those numbers are marginalised exactly: the drift pays for its own freedom.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, also_in_kernels, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.singles import (
    DAY,
    DAY_VAR,
    LOG_HEIGHT,
    LOG_HEIGHT_RANGE,
    LOG_HEIGHT_VAR,
    LOG_ODDS,
    LOG_WIDTH,
    LOG_WIDTH_RANGE,
    LOG_WIDTH_VAR,
    STEPS_PER_WIDTH,
    WIDTHS_DAYS,
    Singles,
)  # fmt: skip
from broker_plugin.search.tuning import TUNING

RATES_PER_DAY = np.array(TUNING.stray_flares_a_decade) / 3652.5
ACTIVE_RATE_PER_DAY, BLAZAR_RATE_PER_DAY = RATES_PER_DAY[[1, -2]]
RATE_SHARES = np.array(TUNING.stray_rate_shares)
_DRIFTS = np.array(TUNING.drifts)
# kappa = 6 pi beta^2 / (1 - e^2), and a flare lasts sqrt(mu) beta / pi of an orbit. Here mu = 1/2 and e = 0.
_ADVANCE_PER_DUTY2 = 12 * np.pi**3
_ANCHORS, _LEAST_SNR, _GIVE_UP = TUNING.anchors, TUNING.least_peak_snr, TUNING.hopeless_log_odds
_WIDTH_VAR, _HEIGHT_VAR = TUNING.width_scatter**2, TUNING.height_scatter**2
_MOST_TRACKS = 4000


@dataclass(frozen=True, eq=False)
class Ephemerides:
    """Each explains some of the peaks, and has its log odds against a quasar that flares at random."""

    log_odds: Floats
    periods_days: Floats
    members: Ints  # bit j is set if it takes peak j
    strays_log_odds: float  # of that quasar, against one with no flares

    @property
    def score(self) -> float:
        return float(np.logaddexp.reduce(self.log_odds, initial=TUNING.dropped_log_odds))


def kinship(peaks: Floats) -> Floats:
    """ln of how much likelier each flare's width and height are for being like those of the object's other flares."""
    real = 1 / (1 + np.exp(-peaks[:, LOG_ODDS]) / BLAZAR_RATE_PER_DAY)
    like = (1 - np.eye(len(peaks))) * LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE / (2 * np.pi)
    for m in (LOG_WIDTH, LOG_HEIGHT):
        variance = peaks[:, m + 1] + peaks[:, m + 1, None] + TUNING.kin_scatter**2
        like *= np.exp(-((peaks[:, m] - peaks[:, m, None]) ** 2) / (2 * variance)) / np.sqrt(variance)
    return np.log((TUNING.kin_strangers + like @ real) / (TUNING.kin_strangers + real.sum() - real))


def stray_log_odds(log_odds: Floats, baseline_days: float, certain: int = 0) -> Floats:
    """ln of prior times likelihood ratio at each rate, for flares that come at random: exp(-r T) prod(1 + r B).

    Each flare that is `certain` adds a factor r, and its B is left to the caller.
    """
    flares = np.logaddexp(0, np.log(RATES_PER_DAY)[:, None] + log_odds).sum(axis=1) + certain * np.log(RATES_PER_DAY)
    return np.log(RATE_SHARES) - RATES_PER_DAY * baseline_days + flares


def find_ephemerides(singles: Singles, baseline_days: float, periods_days: tuple[float, float]) -> Ephemerides:
    peaks, kin = singles.peaks, kinship(singles.peaks)
    rates = stray_log_odds(peaks[:, LOG_ODDS] + kin, baseline_days)
    strays_log_odds = float(np.logaddexp.reduce(rates))
    rates = np.exp(rates - strays_log_odds)
    # What a peak is worth to an ephemeris that takes it, B / (1 + r B), at each rate and at the mean one.
    worth = 1 / (
        np.exp(-peaks[:, LOG_ODDS, None]) + np.outer(np.exp(kin), np.append(RATES_PER_DAY, rates @ RATES_PER_DAY))
    )
    tracks, members = _follow_pairs(peaks, worth, rates, singles.first_cell, singles.norm, baseline_days, *periods_days)
    return Ephemerides(tracks[:, 0], tracks[:, 1], members, strays_log_odds)


@also_in_kernels
def chance_unseen(expected_snr: Any, least_snr: float) -> Any:
    """That a flare whose height varies stays under an SNR. 1.7 makes a logistic curve of the normal's integral."""
    return 1 / (1 + np.exp(1.7 * (expected_snr - least_snr) / np.sqrt(1 + _HEIGHT_VAR * expected_snr**2)))


@kernel
def _normal(miss: float, variance: float) -> float:
    return np.exp(-miss * miss / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@kernel
def _follow_pairs(
    peaks: Floats, worth: Floats, rates: Floats, first_cell: Ints, norm: Floats,
    baseline_days: float, shortest: float, longest: float,
) -> tuple[Floats, Ints]:  # fmt: skip
    tracks, members, count = np.empty((_MOST_TRACKS, 2)), np.empty(_MOST_TRACKS, dtype=np.int64), 0
    work, anchors = np.empty((9, 6)), min(len(peaks), _ANCHORS)
    for second in range(anchors):
        for first in range(second):
            a, b = (first, second) if peaks[first, DAY] < peaks[second, DAY] else (second, first)
            apart, pair = peaks[b, DAY] - peaks[a, DAY], worth[a, -1] * worth[b, -1]
            for m, scatter, span in (
                (LOG_WIDTH, _WIDTH_VAR, LOG_WIDTH_RANGE),
                (LOG_HEIGHT, _HEIGHT_VAR, LOG_HEIGHT_RANGE),
            ):
                pair *= span * _normal(peaks[a, m] - peaks[b, m], peaks[a, m + 1] + peaks[b, m + 1] + 2 * scatter)
            for orbits in range(max(int(np.ceil(apart / longest)), 1), int(apart / shortest) + 1):
                period = apart / orbits
                prior = pair / (orbits * period**2 * max(np.log(longest / shortest), 0.01) * len(_DRIFTS))
                for drift in range(len(_DRIFTS) if prior > np.exp(_GIVE_UP) else 0):
                    log_odds, taken = _follow(
                        peaks, worth, first_cell, norm, baseline_days, a, b, orbits, drift, np.log(prior), work
                    )
                    if log_odds < _GIVE_UP or count == _MOST_TRACKS:
                        continue
                    # Flares that are taken no longer speak for a high rate of strays.
                    mean, anchored = 0.0, 0
                    for r in range(len(rates)):
                        share, anchored = rates[r], 0
                        for j in range(len(peaks)):
                            if taken >> j & 1:
                                share, anchored = share * worth[j, r] / worth[j, -1], anchored + (j < anchors)
                        mean += share
                    # Each pair of its anchors finds the same track.
                    tracks[count, 0], tracks[count, 1] = (
                        log_odds + np.log(2 * mean / (anchored * (anchored - 1))),
                        period,
                    )
                    members[count], count = taken, count + 1
    return tracks[:count], members[:count]


@kernel
def _follow(
    peaks: Floats, worth: Floats, first_cell: Ints, norm: Floats, baseline_days: float,
    a: int, b: int, orbits: int, drift: int, log_odds: float, work: Floats,
) -> tuple[float, int]:  # fmt: skip
    """From peak a to peak b, on to the end of the data, and back to their start."""
    cov, mean, features, pull = work[:6], work[6], work[7], work[8]
    period = (peaks[b, DAY] - peaks[a, DAY]) / orbits
    log_width, log_height = (
        (peaks[a, LOG_WIDTH] + peaks[b, LOG_WIDTH]) / 2,
        (peaks[a, LOG_HEIGHT] + peaks[b, LOG_HEIGHT]) / 2,
    )
    width_var, height_var = 1.5 * _WIDTH_VAR, 1.5 * _HEIGHT_VAR
    e, height = _DRIFTS[drift, 0], np.exp(log_height)
    kappa = min(max(_DRIFTS[drift, 1] * _ADVANCE_PER_DUTY2 * (np.exp(log_width) / period) ** 2, 0.03), 0.6)
    w = min(max(int(np.rint((log_width - np.log(WIDTHS_DAYS[0])) / np.log(2))), 0), len(WIDTHS_DAYS) - 1)
    for r in range(6):
        for c in range(7):
            work[c, r] = 0.0
        cov[r, r] = period**2 * (
            1.0 if r < 2 else (e / np.pi) ** 2 / 2 if r < 4 else (3 * e * e / (8 * np.pi)) ** 2 / 2
        )
    mean[0], mean[1], taken = peaks[a, DAY], period, 0
    after, before = int((baseline_days - peaks[b, DAY]) / period + 0.1), int(peaks[a, DAY] / period + 0.1)
    for turn in range(orbits + 1 + after + before):
        k = (
            turn * orbits
            if turn < 2
            else turn - 1
            if turn <= orbits
            else turn
            if turn <= orbits + after
            else orbits + after - turn
        )
        cos, sin = np.cos(kappa * k), np.sin(kappa * k)
        features[0], features[1], features[2], features[3] = 1.0, k, cos, sin
        features[4], features[5] = cos * cos - sin * sin, 2 * sin * cos
        day = variance = 0.0
        for r in range(6):
            pulled = 0.0
            for c in range(6):
                pulled += cov[r, c] * features[c]
            pull[r], day, variance = pulled, day + mean[r] * features[r], variance + pulled * features[r]
        best = a if turn == 0 else b
        if turn >= 2:
            seen = np.inf  # the flare may hide in a gap anywhere within its error
            for side in (-1, 0, 1):
                cell = first_cell[w] + int((day + side * np.sqrt(variance)) * STEPS_PER_WIDTH / WIDTHS_DAYS[w] + 0.5)
                seen = min(seen, norm[cell] if first_cell[w] <= cell < first_cell[w + 1] else 0.0)
            total = most = chance_unseen(height * np.sqrt(max(seen, 0.0)), _LEAST_SNR)
            best = -1
            for j in range(len(peaks)):
                miss, spread = peaks[j, DAY] - day, variance + peaks[j, DAY_VAR]
                if miss * miss < 16 * spread and not taken >> j & 1:
                    odds = worth[j, -1] * _normal(miss, spread) * LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE
                    odds *= _normal(peaks[j, LOG_WIDTH] - log_width, width_var + peaks[j, LOG_WIDTH_VAR])
                    odds *= _normal(peaks[j, LOG_HEIGHT] - log_height, height_var + peaks[j, LOG_HEIGHT_VAR])
                    total += odds
                    if odds > most:
                        best, most = j, odds
            log_odds += np.log(total)
            if log_odds < _GIVE_UP:
                break
        if best >= 0:
            taken, weight = taken | 1 << best, 1 / (variance + peaks[best, DAY_VAR])
            for r in range(6):
                mean[r] += pull[r] * weight * (peaks[best, DAY] - day)
                for c in range(6):
                    cov[r, c] -= pull[r] * pull[c] * weight
    return log_odds, taken
