"""Ephemerides through pairs of loud flares, which drift as a precessing orbit's do.

As omega turns by kappa an orbit, conjunction k comes at T + k P + (P / 2 pi)(M - f), where
M - f = -2 e sin f + (3/4) e^2 sin 2f - ... and f = f0 - k kappa. For one kappa that is linear in six numbers, so the
flares are predicted one at a time and those numbers are marginalised exactly: the drift pays for its own freedom.
The other hole's flares are those at half values of k, and follow from the same six.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, also_in_kernels, kernel
from broker_plugin.lanes import LANES, load, store
from broker_plugin.lightcurve import Floats
from broker_plugin.model.compiled_light import sin_cos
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
    SNR,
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
_ANCHORS, _LEAST_SNR, _HOPELESS = TUNING.anchors, TUNING.least_peak_snr, np.exp(TUNING.hopeless_log_odds)
_WIDTH_VAR, _HEIGHT_VAR = TUNING.width_scatter**2, TUNING.height_scatter**2
_BOTH_SHARE, (_OTHER_WIDTH_VAR, _OTHER_HEIGHT_VAR) = TUNING.both_holes_share, np.square(TUNING.other_hole_scatter)
_LEAST_GAIN = 0.03  # a peak that is worth less than this to a train starts no second one
_MOST_TRACKS = 4000
# One array holds a track's timing: the covariance of the six numbers in rows of eight, their mean, the last
# prediction's covariance with them, and kappa.
_MEAN, _PULL, _KAPPA, _TIMING = 6 * LANES, 7 * LANES, 8 * LANES, 8 * LANES + 1


@dataclass(frozen=True, eq=False)
class Ephemerides:
    """Each explains some of the peaks, and has its log odds against a quasar that flares at random."""

    singles: Singles
    log_odds: Floats
    periods_days: Floats
    members: Ints  # (ephemerides, holes): bit j is set if that hole's train takes peak j
    strays_log_odds: float  # of that quasar, against one with no flares

    @property
    def is_loud(self) -> bool:
        return bool(
            (self.singles.peaks[:, SNR] > TUNING.loud_snr).sum() > 1 and self.singles.peaks[0, SNR] > TUNING.sure_snr
        )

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


def find_ephemerides(
    singles: Singles, baseline_days: float, periods_days: tuple[float, float], share: float = 1.0
) -> Ephemerides:
    """This `share` of binaries have flares of the scan's colour."""
    peaks, kin = singles.peaks, kinship(singles.peaks)
    rates = stray_log_odds(peaks[:, LOG_ODDS] + kin, baseline_days)
    strays_log_odds = float(np.logaddexp.reduce(rates))
    rates = np.exp(rates - strays_log_odds)
    # What a peak is worth to an ephemeris that takes it, B / (1 + r B), at each rate and at the mean one.
    worth = 1 / (
        np.exp(-peaks[:, LOG_ODDS, None]) + np.outer(np.exp(kin), np.append(RATES_PER_DAY, rates @ RATES_PER_DAY))
    )
    tracks, members = _follow_pairs(peaks, worth, rates, singles.first_cell, singles.norm, baseline_days, *periods_days)
    return Ephemerides(singles, tracks[:, 0] + np.log(share), tracks[:, 1], members, strays_log_odds)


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
    """Each pair of loud peaks starts one hole's train, and each other loud peak may then start the other hole's."""
    tracks, members, count = np.empty((_MOST_TRACKS, 2)), np.empty((_MOST_TRACKS, 2), dtype=np.int64), 0
    timing, kept, anchors = np.empty(_TIMING), np.empty(_TIMING), min(len(peaks), _ANCHORS)
    for second in range(anchors):
        for first in range(second):
            a, b = (first, second) if peaks[first, DAY] < peaks[second, DAY] else (second, first)
            log_width = (peaks[a, LOG_WIDTH] + peaks[b, LOG_WIDTH]) / 2
            log_height = (peaks[a, LOG_HEIGHT] + peaks[b, LOG_HEIGHT]) / 2
            apart, pair = peaks[b, DAY] - peaks[a, DAY], worth[a, -1] * worth[b, -1]
            pair *= _alike(
                peaks, b, peaks[a, LOG_WIDTH], peaks[a, LOG_HEIGHT],
                peaks[a, LOG_WIDTH_VAR] + 2 * _WIDTH_VAR, peaks[a, LOG_HEIGHT_VAR] + 2 * _HEIGHT_VAR,
            ) / (max(np.log(longest / shortest), 0.01) * len(_DRIFTS))  # fmt: skip
            for orbits in range(max(int(np.ceil(apart / longest)), 1), int(apart / shortest) + 1):
                period = apart / orbits
                prior, duty2 = pair / (orbits * period**2), np.exp(2 * log_width) / period**2
                for drift in range(len(_DRIFTS) if prior > _HOPELESS else 0):
                    _start(timing, peaks[a, DAY], period, _DRIFTS[drift, 0], _DRIFTS[drift, 1] * duty2)
                    for j, k in ((a, 0.0), (b, float(orbits))):
                        day, variance = _predict(timing, k)
                        _update(timing, peaks[j, DAY] - day, variance + peaks[j, DAY_VAR])
                    own, main, main_odds = 1 << a | 1 << b, 0, prior
                    for c in range(-1, anchors):  # -1 is the pair's own train
                        odds, shape, start, skip = prior, (log_width, log_height), 0.0, float(orbits)
                        if c >= 0:
                            if main >> c & 1:
                                continue
                            for m in range(_TIMING):
                                timing[m] = kept[m]
                            start = skip = np.floor((peaks[c, DAY] - peaks[a, DAY]) / period) + 0.5
                            day, variance = _predict(timing, start)
                            miss, spread = peaks[c, DAY] - day, variance + peaks[c, DAY_VAR]
                            odds = main_odds * _BOTH_SHARE * worth[c, -1] * _normal(miss, spread)
                            odds *= _alike(peaks, c, log_width, log_height, _OTHER_WIDTH_VAR, _OTHER_HEIGHT_VAR)
                            if odds < main_odds * _LEAST_GAIN:
                                continue
                            _update(timing, miss, spread)
                            own, shape = 1 << c, (peaks[c, LOG_WIDTH], peaks[c, LOG_HEIGHT])
                        odds, taken = _follow(
                            peaks, worth, first_cell, norm, baseline_days, timing, start, skip, shape, odds, main | own
                        )
                        if c < 0:
                            if odds < _HOPELESS:
                                break
                            main, main_odds, odds = taken, odds, odds * (1 - _BOTH_SHARE)
                            for m in range(_TIMING):
                                kept[m] = timing[m]
                        if odds > _HOPELESS and count < _MOST_TRACKS:
                            tracks[count, 0] = np.log(odds * _share(worth, rates, main, taken, anchors))
                            tracks[count, 1], members[count, 0], members[count, 1] = period, main, taken ^ main
                            count += 1
    return tracks[:count], members[:count]


@kernel
def _share(worth: Floats, rates: Floats, main: int, taken: int, anchors: int) -> float:
    """Flares that are taken no longer speak for a high rate of strays, and many starts find the same track."""
    mean, one, other = 0.0, 0, 0
    for r in range(len(rates)):
        share = rates[r]
        for j in range(len(worth)):
            if taken >> j & 1:
                share *= worth[j, r] / worth[j, -1]
        mean += share
    for j in range(anchors):
        one, other = one + (main >> j & 1), other + ((taken ^ main) >> j & 1)
    return 2 * mean / (one * other * (one + other - 2) if other else one * (one - 1))


@kernel
def _follow(
    peaks: Floats, worth: Floats, first_cell: Ints, norm: Floats, baseline_days: float,
    timing: Floats, start: float, skip: float, shape: tuple[float, float], odds: float, taken: int,
) -> tuple[float, int]:  # fmt: skip
    """One hole's flares, from number `start` to the end of the data and then back to their start."""
    log_width, log_height = shape
    w = min(max(int(np.rint((log_width - np.log(WIDTHS_DAYS[0])) / np.log(2))), 0), len(WIDTHS_DAYS) - 1)
    height, cells_a_day = np.exp(log_height), STEPS_PER_WIDTH / WIDTHS_DAYS[w]
    k, way, margin_days = start, 1, 0.1 * timing[_MEAN + 1]
    for _ in range(int(baseline_days / timing[_MEAN + 1]) + 4):
        k += way * (1 + (k + way == skip))
        day, variance = _predict(timing, k)
        if not -margin_days < day < baseline_days + margin_days:
            if way < 0:
                break
            k, way = start, -1
            continue
        seen, reach = np.inf, np.sqrt(variance)  # the flare may hide in a gap anywhere within its error
        for side in range(-1, 2):
            cell = first_cell[w] + int((day + side * reach) * cells_a_day + 0.5)
            seen = min(seen, norm[cell] if first_cell[w] <= cell < first_cell[w + 1] else 0.0)
        total = most = chance_unseen(height * np.sqrt(max(seen, 0.0)), _LEAST_SNR)
        best = -1
        for j in range(len(peaks)):
            miss, spread = peaks[j, DAY] - day, variance + peaks[j, DAY_VAR]
            if miss * miss < 16 * spread and not taken >> j & 1:
                gain = worth[j, -1] * _normal(miss, spread)
                gain *= _alike(peaks, j, log_width, log_height, 1.5 * _WIDTH_VAR, 1.5 * _HEIGHT_VAR)
                total += gain
                if gain > most:
                    best, most = j, gain
        odds = min(odds * total, 1e300)
        if odds < _HOPELESS:
            break
        if best >= 0:
            taken |= 1 << best
            _update(timing, peaks[best, DAY] - day, variance + peaks[best, DAY_VAR])
    return odds, taken


@kernel
def _alike(peaks: Floats, j: int, log_width: float, log_height: float, width_var: float, height_var: float) -> float:
    """The density of peak j's width and height about these, over that of any flare's."""
    width_var, height_var = width_var + peaks[j, LOG_WIDTH_VAR], height_var + peaks[j, LOG_HEIGHT_VAR]
    chi2 = (peaks[j, LOG_WIDTH] - log_width) ** 2 / width_var + (peaks[j, LOG_HEIGHT] - log_height) ** 2 / height_var
    return LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE / (2 * np.pi) * np.exp(-chi2 / 2) / np.sqrt(width_var * height_var)


@kernel
def _start(timing: Floats, day: float, period: float, e: float, duty2: float) -> None:
    for m in range(_TIMING):
        timing[m] = 0.0
    for r in range(6):
        size = 1.0 if r < 2 else e / np.pi if r < 4 else 3 * e * e / (8 * np.pi)
        timing[LANES * r + r] = (period * size) ** 2 / (1 if r < 2 else 2)
    timing[_MEAN], timing[_MEAN + 1], timing[_KAPPA] = day, period, min(max(_ADVANCE_PER_DUTY2 * duty2, 0.005), 0.6)


@kernel
def _predict(timing: Floats, k: float) -> tuple[float, float]:
    """The day of flare k, and its variance. The other hole's, at the halves, come half a turn of f later."""
    turned = sin_cos(np.float32(k * (1 + timing[_KAPPA] / (2 * np.pi)) - np.floor(k)))
    sin, cos = np.float64(turned[0]), np.float64(turned[1])
    features = (1.0, k, cos, sin, cos * cos - sin * sin, 2 * sin * cos)
    pull, day, variance = load(timing, 0) * 0.0, 0.0, 0.0
    for r in range(6):
        pull += load(timing, LANES * r) * features[r]
    store(timing, _PULL, pull)
    for r in range(6):
        day, variance = day + timing[_MEAN + r] * features[r], variance + timing[_PULL + r] * features[r]
    return day, variance


@kernel
def _update(timing: Floats, miss: float, spread: float) -> None:
    """By the flare that was last predicted."""
    gain = load(timing, _PULL) * (1 / spread)
    store(timing, _MEAN, load(timing, _MEAN) + gain * miss)
    for r in range(6):
        store(timing, LANES * r, load(timing, LANES * r) - gain * timing[_PULL + r])
