"""Ephemerides through the scan's peaks, and their odds against a quasar that flares at random.

As omega turns by kappa of a turn each orbit, conjunction k comes at

    t_k = T + k P + (P / 2 pi)(M - f)
    M - f = -2 e sin f + (3/4) e^2 sin 2f - ...,      f = f_0 + 2 pi k (1 - kappa)

The other hole's flares are those at half values of k. For one kappa, t_k is linear in six numbers: T, P, and a sine and
a cosine for each of the two terms. So peaks are added one at a time, by a Kalman filter that marginalises those numbers
exactly, and the drift pays for its own freedom. An ephemeris through the peaks a and b, n orbits apart, has the odds

    rate(P, width, height) / (n P^2)  *  product over its peaks of  B_j p(t_j, width_j, height_j | the peaks before)
        *  product over its other flares of the chance that they left no peak  *  Z(strays among the rest) / Z(strays)

One in which each hole has two peaks or more is found once from each train, which adds up to ln 2 to its odds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from broker_plugin.compiled import Floats32, Ints, Records, also_in_kernels, kernel
from broker_plugin.inference.priors import HEIGHT_SCATTER, LOG_PERIODS, LOG_WIDTHS, TYPICAL_HEIGHT_MAG, Priors
from broker_plugin.inference.scan import LEAST_SNR, LOG_HEIGHT_RANGE, LOG_WIDTH_RANGE, Scan, expected_snr
from broker_plugin.inference.strays import ACTIVE_CLASS, LOUD_SNR, StrayPrior, likeness
from broker_plugin.lanes import row, set_row
from broker_plugin.lightcurve import Floats
from broker_plugin.model.series import exp, sin_cos

_ANCHORS = 10  # guessed: an ephemeris starts from a pair among this many of the likeliest peaks
_MOST_FOLLOWED = 32  # and takes its other flares from this many
# Derived: if so many peaks are loud, a train that takes most of them has a pair among the first few.
MANY_FLARES, _ANCHORS_AMONG_MANY = 8, 5
_LONE_ANCHORS = 3  # and a binary that has shown only one flare, from one of this many
_SECOND_ANCHORS = 4  # and the other hole's train, from one of this many that are left
_LEAST_SECOND_GAIN = 0.05  # measured: a first peak of the other hole that lowers the odds more is never made up for
_LEAST_LOG_ODDS = -6.0  # measured: an ephemeris is dropped here, since the other peaks almost never save it
_FLOOR_ODDS = 1e-5  # guessed: all those that were dropped count for this much together
_KEPT_LOG_ODDS = 15.0  # those further than this under the best so far are summed, but not listed
_MOST_LISTED = 2048  # guessed: a bound on the memory. Step 1 tries only the best few
# Measured on the population's binaries: the scatter, in ln, of one hole's widths and heights from orbit to orbit; of
# the other hole's about the first's; and the share of binaries whose other hole's flares could show too.
_SHAPE_VAR, _OTHER_WIDTH_VAR, _OTHER_HEIGHT_VAR, _BOTH_SHARE = 0.35**2, 0.7**2, 1.0**2, 0.5
_LEAST_UNSEEN = 0.01  # guessed: a flare may fail to show for reasons that this model does not have
_LOG_ADVANCE_ERR = 0.9  # derived: twice the scatter of ln speed at one width and period
_SLOW_SHARE, _SLOW_FACTOR = 0.05, 0.03  # guessed: so many orbits advance this much slower than their widths suggest
# And so many advance at one of these rates, whatever their widths. Those are tried only from the likeliest pairs.
_FAST_SHARE, _FAST_ADVANCES, _FAST_ANCHORS, _FAST_ODDS = (
    0.1,
    np.array([0.025, 0.037, 0.05, 0.063, 0.076, 0.09, 0.105, 0.12]),
    4,
    0.05,
)
_ROUND_ERR, _MOST_ADVANCES = 0.04, 7  # a round orbit's eccentricity; the values of kappa that are tried at most
# Measured: for each turn of periapsis in the data. The filter's own freedom covers what lies between.
_ADVANCES_A_TURN = 15
_LONE_PERIODS = 160  # derived: they sample the gaps finely enough to give the sum over periods to about 20%
DRIFT_WIDTHS = 0.3  # guessed: a flare strays from a fixed period by this many of its widths in each orbit
# The rows of an ephemeris's filter: the covariance of the six numbers, their mean, and their covariance with the last
# prediction.
_MEAN, _WITH_LAST = 6, 7
_EPHEMERIS = np.dtype([("log_odds", "f8"), ("period_days", "f8")])


@dataclass(frozen=True, eq=False)
class Ephemerides:
    """Odds are Bayes factors against noise and stray flares."""

    peaks: Records
    log_odds: Floats  # of each ephemeris within the periods that are searched, likeliest first
    periods_days: Floats
    numbers: Floats  # (ephemerides, peaks): each peak's k, or NaN if the ephemeris does not take it
    total_log_odds: float  # of them all
    beyond_odds: float  # of those whose period is longer than any that is searched
    lone_odds: Callable[[], float]  # of a binary that has shown only one flare
    stray_log_odds: float  # ln Z(noise and strays) / Z(noise)

    @property
    def no_period_log_odds(self) -> float:
        """Of a binary whose period the data do not yet give."""
        return float(np.log(self.beyond_odds + self.lone_odds() + _FLOOR_ODDS))


def find_ephemerides(scan: Scan, priors: Priors, reach_days: float, lens_gains: Floats | None = None) -> Ephemerides:
    """Periods run to `reach_days`. `lens_gains` is what each peak's ln B gains if its shape is known to be a lens's."""
    peaks, prior, (shortest, longest) = scan.peaks, StrayPrior.of(scan), priors.periods_days
    each_class = prior.each_class(log_ratios := peaks["log_ratio"])
    stray_log_odds = float(np.logaddexp.reduce(each_class))
    # What an ephemeris gains by taking each peak, in each class of quasar: B / (1 + r B).
    gains = np.exp((0 if lens_gains is None else lens_gains) - np.logaddexp(-log_ratios, prior.log_rates))
    classes, population = np.exp(each_class - stray_log_odds), priors.population
    found, numbers, within, beyond = _follow_pairs(
        peaks, gains, classes, scan.first_cell, scan.norm, scan.baseline_days, priors.flare_table,
        shortest, longest, reach_days, population.round_share, population.median_eccentricity,
        _ANCHORS if (peaks["snr"] > LOUD_SNR).sum() < MANY_FLARES else _ANCHORS_AMONG_MANY,
    )  # fmt: skip
    lone = partial(
        _lone_odds,
        peaks,
        classes @ gains,
        scan.first_cell,
        scan.norm,
        scan.baseline_days,
        priors.flare_table,
        shortest,
        reach_days,
    )
    order, total = np.argsort(-found["log_odds"], kind="stable"), float(np.log(within + _FLOOR_ODDS))
    return Ephemerides(
        peaks,
        found["log_odds"][order],
        found["period_days"][order],
        numbers[order],
        total,
        beyond,
        lone,
        stray_log_odds,
    )


@also_in_kernels
def chance_unseen(
    first_cell: Ints, norm: Floats32, day: float, err_days: float, log_width: float, height: float
) -> float:
    """That a flare near this day left no peak.

    Its height varies; 1.7 makes a logistic curve of the normal's integral.
    """
    chance = 0.0
    for side in range(-1, 2):
        snr = expected_snr(first_cell, norm, day + 1.2 * side * err_days, log_width, height)
        chance += 1 / (1 + exp(1.7 * (snr - LEAST_SNR) / np.sqrt(1 + _SHAPE_VAR * snr * snr)))
    return _LEAST_UNSEEN + (1 - _LEAST_UNSEEN) * chance / 3


@also_in_kernels
def rate_and_speed(table: Floats, period_days: float, log_width: float, log_height: float) -> tuple[float, float]:
    """The density in ln P of binaries with such flares, over the scan's reference prior; and their orbital speed."""
    x = min(
        max((np.log(period_days) - LOG_PERIODS[0]) / (LOG_PERIODS[1] - LOG_PERIODS[0]), 0), len(LOG_PERIODS) - 1.001
    )
    y = min(max((log_width - LOG_WIDTHS[0]) / (LOG_WIDTHS[1] - LOG_WIDTHS[0]), 0), len(LOG_WIDTHS) - 1.001)
    log_rate = log_speed = 0.0
    for i in range(int(x), int(x) + 2):
        for j in range(int(y), int(y) + 2):
            weight = (1 - abs(x - i)) * (1 - abs(y - j))
            log_rate, log_speed = log_rate + weight * table[0, i, j], log_speed + weight * table[1, i, j]
    log_rate -= ((log_height - np.log(TYPICAL_HEIGHT_MAG)) / HEIGHT_SCATTER) ** 2 / 2
    return np.exp(log_rate) * LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE / (np.sqrt(2 * np.pi) * HEIGHT_SCATTER), np.exp(
        log_speed
    )


@kernel
def _lone_odds(
    peaks: Records, gains: Floats, first_cell: Ints, norm: Floats32, baseline_days: float, table: Floats,
    shortest: float, longest: float,
) -> float:  # fmt: skip
    """The odds that a binary of any period made one of these peaks, and that its other flares were missed."""
    total, efolds, periods_days = 0.0, np.log(longest / shortest), np.empty(_LONE_PERIODS)
    for p in range(_LONE_PERIODS):
        periods_days[p] = shortest * np.exp(efolds * (p + 0.5) / _LONE_PERIODS)
    for j in range(min(len(peaks), _LONE_ANCHORS)):
        peak = peaks[j]
        if j and gains[j] < gains[0] / 20:
            break
        unseen = all_unseen(
            first_cell, norm, peak.day, peak.log_width, np.exp(peak.log_height), periods_days, baseline_days
        )
        for p in range(_LONE_PERIODS):
            rate = rate_and_speed(table, periods_days[p], peak.log_width, peak.log_height)[0]
            total += gains[j] * rate / periods_days[p] * unseen[p] * efolds / _LONE_PERIODS
    return total


@kernel
def all_unseen(
    first_cell: Ints,
    norm: Floats32,
    day: float,
    log_width: float,
    height: float,
    periods_days: Floats,
    baseline_days: float,
) -> Floats:
    """For each period, the chance that no other flare of a train through this one left a peak."""
    chances, drift_days = np.ones(len(periods_days)), DRIFT_WIDTHS * np.exp(log_width)
    for p in range(len(periods_days)):
        for k in range(int(-day / periods_days[p]), int((baseline_days - day) / periods_days[p]) + 1):
            if k and chances[p] > _LEAST_UNSEEN**2:
                chances[p] *= chance_unseen(
                    first_cell, norm, day + k * periods_days[p], drift_days * abs(k), log_width, height
                )
        chances[p] = max(chances[p] - _LEAST_UNSEEN**2, 0.0)
    return chances


@kernel
def _follow_pairs(
    peaks: Records, gains: Floats, classes: Floats, first_cell: Ints, norm: Floats32, baseline_days: float,
    table: Floats, shortest: float, longest: float, reach_days: float, round_share: float, eccentricity: float,
    anchors: int,
) -> tuple[Records, Floats, float, float]:  # fmt: skip
    """Find each ephemeris from the two likeliest peaks of its main train.

    The loops run over pairs of peaks, the orbits between them, the kinds of drift, and the other hole's first peak.
    Returns the ephemerides, the number that each gives each peak, and the odds within the range of periods and beyond.
    While an ephemeris is followed, its peaks have the gains that they have in a quasar that seldom flares.
    """
    found, listed = np.empty(_MOST_LISTED, _EPHEMERIS), np.empty((_MOST_LISTED, len(peaks)))
    count, best, within, beyond = 0, 0.0, 0.0, 0.0
    # Row 0 of these is the main train's, and row 1 has the other hole's added.
    filters, numbers = np.empty((2, 8, 8)), np.empty((2, len(peaks)))
    data = peaks, gains[ACTIVE_CLASS], first_cell, norm, baseline_days
    for b in range(min(len(peaks), anchors)):
        for a in range(b):
            one, two, apart_days = peaks[a], peaks[b], abs(peaks[b].day - peaks[a].day)
            shape, pair = _mean_shape(one, two), gains[ACTIVE_CLASS, a] * gains[ACTIVE_CLASS, b] * _alike(one, two)
            # A pair of later peaks is seldom the start of an ephemeris that beats a good one through earlier peaks.
            least = max(np.exp(_LEAST_LOG_ODDS), min(best * np.exp(-_KEPT_LOG_ODDS / 3), 1.0))
            for orbits in range(max(int(np.ceil(apart_days / reach_days)), 1), int(apart_days / shortest) + 1):
                period_days = apart_days / orbits
                rate, speed = rate_and_speed(table, period_days, shape[0], shape[2])
                prior, kappa = pair * rate / (orbits * period_days**2), 3 * speed**2 / (1 - eccentricity**2)
                if prior <= least:
                    continue
                fast = len(_FAST_ADVANCES) if b < _FAST_ANCHORS and orbits > 1 and prior > _FAST_ODDS else 0
                advances = min(2 + int(_ADVANCES_A_TURN * kappa * baseline_days / period_days), _MOST_ADVANCES)
                for drift in range(-2 - fast, advances):
                    share, e, slip = _drift(drift, advances, round_share, eccentricity, kappa)
                    _start(filters[0], numbers[0], peaks, a, b, orbits, e, slip)
                    main = _follow(data, filters[0], numbers[0], slip, 0.0, b + 1, shape, prior * share)
                    tried = 0
                    for c in range(-1, len(peaks) if main > least else -1):  # -1 is the main train alone
                        odds, own = main * (1 - _BOTH_SHARE), numbers[min(c + 1, 1)]
                        if c >= 0:
                            if not np.isnan(numbers[0, c]):
                                continue
                            if (tried := tried + 1) > _SECOND_ANCHORS:
                                break
                            factor = _start_other_hole(peaks, gains[ACTIVE_CLASS], filters, numbers, slip, c, shape)
                            if factor < _LEAST_SECOND_GAIN:
                                continue
                            odds = _follow(data, filters[1], own, slip, 0.5, c + 1, _shape(peaks[c]), main * factor)
                        if odds < max(least, best * np.exp(-_KEPT_LOG_ODDS)):
                            continue
                        odds *= _mean_over_classes(gains, classes, own)
                        if period_days > longest:
                            beyond += odds
                            continue
                        within, best = within + odds, max(best, odds)
                        if count < _MOST_LISTED:
                            found[count].log_odds, found[count].period_days = np.log(odds), period_days
                            for j in range(len(peaks)):
                                listed[count, j] = own[j]
                            count += 1
    return found[:count], listed[:count], within, beyond


@also_in_kernels
def _shape(peak: Any) -> tuple[float, float, float, float]:
    """ln width, its variance, ln height and its variance: of the train that this peak belongs to."""
    return peak.log_width, peak.log_width_var + _SHAPE_VAR, peak.log_height, peak.log_height_var + _SHAPE_VAR


@also_in_kernels
def _alike(one: Any, two: Any) -> float:
    """The density of the second peak's width and height, if it is of the first one's train."""
    log_width, width_var, log_height, height_var = _shape(one)
    return likeness(two, log_width, width_var + _SHAPE_VAR, log_height, height_var + _SHAPE_VAR)


@also_in_kernels
def _mean_shape(one: Any, two: Any) -> tuple[float, float, float, float]:
    """As `_shape`, for the train that these two peaks belong to."""
    a, b = 1 / (one.log_width_var + _SHAPE_VAR), 1 / (two.log_width_var + _SHAPE_VAR)
    c, d = 1 / (one.log_height_var + _SHAPE_VAR), 1 / (two.log_height_var + _SHAPE_VAR)
    log_width, log_height = (a * one.log_width + b * two.log_width), (c * one.log_height + d * two.log_height)
    return log_width / (a + b), 1 / (a + b), log_height / (c + d), 1 / (c + d)


@also_in_kernels
def _drift(drift: int, advances: int, round_share: float, e: float, kappa: float) -> tuple[float, float, float]:
    """The prior share, the eccentricity and the kappa of one kind of drift.

    Under -2 are the fast advances, -2 is a round orbit, -1 a slow advance, and the rest are a grid about `kappa`.
    """
    if drift < -2:
        return _FAST_SHARE / len(_FAST_ADVANCES), e, _FAST_ADVANCES[-3 - drift]
    if drift == -2:
        return round_share, _ROUND_ERR, min(kappa, 0.15)
    if drift == -1:
        return (1 - round_share) * _SLOW_SHARE, e, kappa * _SLOW_FACTOR
    sigmas = 3.2 * ((drift + 0.5) / advances - 0.5)
    share = (1 - round_share) * (1 - _SLOW_SHARE) * 3.2 / advances * np.exp(-(sigmas**2) / 2) / np.sqrt(2 * np.pi)
    return share, e, min(kappa * np.exp(_LOG_ADVANCE_ERR * sigmas), 0.15)


@also_in_kernels
def _start(state: Floats, numbers: Floats, peaks: Records, a: int, b: int, orbits: int, e: float, slip: float) -> None:
    """An ephemeris through peaks a and b alone. They fix T and P. The swings have this e's sizes, and any phase."""
    period_days = abs(peaks[b].day - peaks[a].day) / orbits
    for r in range(8):
        set_row(state, r, 0.0)
    for r in range(6):
        size = 1.0 if r < 2 else e / np.pi if r < 4 else 3 * e * e / (8 * np.pi)
        state[r, r] = (period_days * size) ** 2 / (1 if r < 2 else 2)
    state[_MEAN, 0], state[_MEAN, 1] = peaks[a].day, period_days
    for j in range(len(peaks)):
        numbers[j] = np.nan
    numbers[a], numbers[b] = 0.0, orbits * np.sign(peaks[b].day - peaks[a].day)
    _take(state, peaks[a], numbers[a], slip)
    _take(state, peaks[b], numbers[b], slip)


@also_in_kernels
def _predict(state: Floats, k: float, slip: float) -> tuple[float, float]:
    """The day of flare k, and its variance."""
    sin, cos = sin_cos(k * (1 - slip))
    features = (1.0, k, cos, sin, cos * cos - sin * sin, 2 * sin * cos)
    with_day, day, variance = row(state, 0) * 0.0, 0.0, 0.0
    for r in range(6):
        with_day += row(state, r) * features[r]
    set_row(state, _WITH_LAST, with_day)
    for r in range(6):
        day, variance = day + state[_MEAN, r] * features[r], variance + state[_WITH_LAST, r] * features[r]
    return day, max(variance, 0.0)


@also_in_kernels
def _take(state: Floats, peak: Any, k: float, slip: float) -> None:
    """Update the six numbers by a peak that is flare k."""
    day, variance = _predict(state, k, slip)
    gain = row(state, _WITH_LAST) * (1 / (variance + peak.day_var))
    set_row(state, _MEAN, row(state, _MEAN) + gain * (peak.day - day))
    for r in range(6):
        set_row(state, r, row(state, r) - gain * state[_WITH_LAST, r])


@also_in_kernels
def _normal(miss: float, variance: float) -> float:
    return np.exp(-miss * miss / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@also_in_kernels
def _is_taken(numbers: Floats, k: float) -> bool:
    taken = False
    for j in range(len(numbers)):
        taken |= numbers[j] == k
    return taken


@also_in_kernels
def _follow(
    data: Any, state: Floats, numbers: Floats, slip: float, hole: float, first_peak: int, shape: Any, odds: float
) -> float:
    """Give one hole's train (0 or 0.5) each later peak that is likelier with it than not. Returns its new odds."""
    peaks, gains, first_cell, norm, baseline_days = data
    log_width, width_var, log_height, height_var = shape
    height = np.exp(log_height)
    for j in range(first_peak, min(len(peaks), _MOST_FOLLOWED)):
        k = np.floor((peaks[j].day - state[_MEAN, 0]) / state[_MEAN, 1] - hole + 0.5) + hole
        day, variance = _predict(state, k, slip)
        miss, miss_var = peaks[j].day - day, variance + peaks[j].day_var
        if miss * miss < 16 * miss_var and np.isnan(numbers[j]) and not _is_taken(numbers, k):
            gain = gains[j] * _normal(miss, miss_var)
            gain *= likeness(peaks[j], log_width, width_var + _SHAPE_VAR, log_height, height_var + _SHAPE_VAR)
            unseen = chance_unseen(first_cell, norm, day, np.sqrt(variance), log_width, height)
            if gain > unseen:
                odds, numbers[j] = min(odds * (gain + unseen), 1e250), k
                _take(state, peaks[j], k, slip)
            else:  # the loop below brings in the factor `unseen`
                odds *= 1 + gain / unseen
    period_days = max(state[_MEAN, 1], 1.0)
    for whole in range(
        int(-state[_MEAN, 0] / period_days) - 2, int((baseline_days - state[_MEAN, 0]) / period_days) + 2
    ):
        if odds < np.exp(_LEAST_LOG_ODDS):
            break
        if not _is_taken(numbers, whole + hole):
            day, variance = _predict(state, whole + hole, slip)
            odds *= chance_unseen(first_cell, norm, day, np.sqrt(variance), log_width, height)
    return odds


@also_in_kernels
def _start_other_hole(
    peaks: Records, gains: Floats, filters: Floats, numbers: Floats, slip: float, c: int, shape: Any
) -> float:
    """Copy the main train to row 1, and give it peak c as a flare of the other hole. Returns the factor on its odds."""
    for r in range(8):
        set_row(filters, (1, r), row(filters, (0, r)))
    for j in range(len(peaks)):
        numbers[1, j] = numbers[0, j]
    numbers[1, c] = k = np.floor((peaks[c].day - filters[0, _MEAN, 0]) / filters[0, _MEAN, 1]) + 0.5
    day, variance = _predict(filters[1], k, slip)
    _take(filters[1], peaks[c], k, slip)
    alike = likeness(peaks[c], shape[0], _OTHER_WIDTH_VAR, shape[2], _OTHER_HEIGHT_VAR)
    return _BOTH_SHARE * gains[c] * _normal(peaks[c].day - day, variance + peaks[c].day_var) * alike


@also_in_kernels
def _mean_over_classes(gains: Floats, classes: Floats, numbers: Floats) -> float:
    """The peaks that are taken no longer speak for a quasar that flares often. This corrects their gains for that."""
    mean = 0.0
    for c in range(len(classes)):
        factor = classes[c]
        for j in range(len(numbers)):
            if not np.isnan(numbers[j]):
                factor *= gains[c, j] / gains[ACTIVE_CLASS, j]
        mean += factor
    return mean
