"""The one Kalman recursion: forward to factor the covariance, backward to weigh each disturbance, and on columns.

The state is the red noise's level and trend, a walk for each of six filters, and the night's shared term. The
backward pass is the disturbance smoother of Durbin & Koopman (2012, section 4.5), one observation at a time.
"""

from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, lane, load, store, total
from broker_plugin.lightcurve import Floats

LEVEL, TREND, FIRST_OWN, NIGHT, STATES = 0, 1, 2, LANES, LANES + 1  # the state: all but the night's term are lanes
# For each night: the step to it from the night before, and the variances that enter there.
DECAY, LAG, TREND_DECAY, LEVEL_VAR, CROSS_VAR, TREND_VAR, NIGHT_VAR = range(7)
# For each point: how much of the level it sees, its own white variance, and what its filter's walk gains before it.
COUPLING, VISIT_VAR, OWN_VAR = range(3)
WEIGHT = 1  # to whiten, one over the innovation's error takes the place of those variances
_UNIT, _NOTHING = np.eye(LANES).ravel(), np.zeros(LANES, dtype=np.float32)


@kernel
def factor(first_point: Ints, own: Ints, steps: Floats, terms: Floats) -> tuple[Floats, Floats]:
    """The gain, (points, states), and the variance of each innovation."""
    gain, spread = np.empty((len(own), STATES)), np.empty(len(own))
    cov, level, trend = np.zeros(LANES * LANES), load(_UNIT, LANES * LEVEL), load(_UNIT, LANES * TREND)
    for n in range(len(first_point) - 1):
        decay, lag, trend_decay = steps[DECAY, n], steps[LAG, n], steps[TREND_DECAY, n]
        keep = level * (decay - 1) + trend * (trend_decay - 1) + 1.0
        for r in range(LANES):
            row = load(cov, LANES * r)
            store(cov, LANES * r, row * keep + level * (lag * lane(row, TREND)))
        of_level, of_trend, cross = load(cov, LANES * LEVEL), load(cov, LANES * TREND), steps[CROSS_VAR, n]
        store(cov, LANES * LEVEL, of_level * decay + of_trend * lag + level * steps[LEVEL_VAR, n] + trend * cross)
        store(cov, LANES * TREND, of_trend * trend_decay + level * cross + trend * steps[TREND_VAR, n])
        of_night, night_var = level * 0.0, steps[NIGHT_VAR, n]
        for i in range(first_point[n], first_point[n + 1]):
            b, coupling = FIRST_OWN + own[i], terms[COUPLING, i]
            of_own = load(cov, LANES * b) + load(_UNIT, LANES * b) * terms[OWN_VAR, i]
            store(cov, LANES * b, of_own)
            seen = load(cov, LANES * LEVEL) * coupling + of_night + of_own
            night_seen = coupling * lane(of_night, LEVEL) + lane(of_night, b) + night_var
            store(gain, STATES * i, seen)
            spread[i] = coupling * gain[i, LEVEL] + gain[i, b] + night_seen + terms[VISIT_VAR, i]
            weight = 1 / spread[i]
            own_gain = seen * weight
            for r in range(LANES):
                store(cov, LANES * r, load(cov, LANES * r) - own_gain * gain[i, r])
            store(gain, STATES * i, own_gain)
            gain[i, NIGHT] = night_seen * weight
            of_night, night_var = of_night - own_gain * night_seen, night_var - night_seen * night_seen * weight
    return gain, spread


@kernel
def whiten(first_point: Ints, own: Ints, steps: Singles, terms: Singles, gain: Singles, columns: Singles) -> None:
    """Replace each column of a (points, a multiple of 8) array by its innovations, over their errors."""
    width = columns.shape[1]
    state = np.zeros(STATES * width, dtype=np.float32)
    for n in range(len(first_point) - 1):
        for at in range(0, width, LANES):
            advance(state, STATES * at, steps, n)
        for i in range(first_point[n], first_point[n + 1]):
            for at in range(0, width, LANES):
                value = load(columns, i * width + at)
                store(columns, i * width + at, observe(state, STATES * at, value, own, terms, gain, i))


@kernel
def advance(state: Singles, at: int, steps: Singles, n: int) -> None:
    """Carry eight columns' states to night n."""
    level, trend = load(state, at + LANES * LEVEL), load(state, at + LANES * TREND)
    store(state, at + LANES * LEVEL, level * steps[DECAY, n] + trend * steps[LAG, n])
    store(state, at + LANES * TREND, trend * steps[TREND_DECAY, n])
    store(state, at + LANES * NIGHT, load(_NOTHING, 0))


@kernel
def observe(state: Singles, at: int, value: Any, own: Ints, terms: Singles, gain: Singles, i: int) -> Any:
    """Update eight columns' states by point i, and return their innovations over their error."""
    expected = load(state, at + LANES * LEVEL) * terms[COUPLING, i] + load(state, at + LANES * NIGHT)
    innovation = value - expected - load(state, at + LANES * (FIRST_OWN + own[i]))
    for r in range(STATES):
        store(state, at + LANES * r, load(state, at + LANES * r) + innovation * gain[i, r])
    return innovation * terms[WEIGHT, i]


@kernel
def smooth(
    first_point: Ints, own: Ints, steps: Floats, terms: Floats, gain: Floats, spread: Floats, white: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The slope of ln L with each disturbance, and its curvature; then both for the lanes on entering a night.

    The disturbances are the visits, their filters' steps, the nights' terms and the level's jumps, end to end.
    A visit's slope is an element of C^-1 d, and its curvature one of the diagonal of C^-1.
    """
    points, nights = len(own), len(first_point) - 1
    each_slope, each_bend = np.empty(2 * (points + nights)), np.empty(2 * (points + nights))
    slopes, curvatures = np.empty((nights, LANES)), np.empty((nights, LANES, LANES))
    bend, scratch = np.zeros(LANES * LANES), np.zeros(3 * LANES)
    level, trend = load(_UNIT, LANES * LEVEL), load(_UNIT, LANES * TREND)
    slope = level * 0.0
    for n in range(nights - 1, -1, -1):
        with_night, night_slope, night_bend = level * 0.0, 0.0, 0.0
        for i in range(first_point[n + 1] - 1, first_point[n] - 1, -1):
            b, own_gain, night_gain = FIRST_OWN + own[i], load(gain, STATES * i), gain[i, NIGHT]
            sees, pulled = level * terms[COUPLING, i] + load(_UNIT, LANES * b), with_night * night_gain
            for r in range(LANES):
                pulled += load(bend, LANES * r) * gain[i, r]
            store(scratch, 0, pulled)
            store(scratch, LANES, sees)
            night_pulled, weight = total(with_night * own_gain) + night_bend * night_gain, 1 / spread[i]
            visit_slope = white[i] * np.sqrt(weight) - total(own_gain * slope) - night_gain * night_slope
            visit_bend = weight + total(own_gain * pulled) + night_gain * night_pulled
            slope, night_slope, rest = slope + sees * visit_slope, night_slope + visit_slope, sees * visit_bend - pulled
            for r in range(LANES):
                store(bend, LANES * r, load(bend, LANES * r) - sees * scratch[r] + rest * scratch[LANES + r])
            with_night, night_bend = with_night - sees * night_pulled + rest, night_bend + visit_bend - 2 * night_pulled
            each_slope[i], each_bend[i] = visit_slope, visit_bend
            each_slope[points + i], each_bend[points + i] = lane(slope, b), bend[LANES * b + b]
        store(slopes, LANES * n, slope)
        each_slope[2 * points + n], each_bend[2 * points + n] = night_slope, night_bend
        each_slope[2 * points + nights + n], each_bend[2 * points + nights + n] = slopes[n, LEVEL], bend[LEVEL]
        decay, lag, trend_decay = steps[DECAY, n], steps[LAG, n], steps[TREND_DECAY, n]
        keep = level * (decay - 1) + trend * (trend_decay - 1) + 1.0
        slope = slope * keep + trend * (lag * lane(slope, LEVEL))
        for r in range(LANES):
            row = load(bend, LANES * r)
            store(curvatures, LANES * (LANES * n + r), row)
            store(bend, LANES * r, row * keep + trend * (lag * lane(row, LEVEL)))
        of_level, of_trend = load(bend, LANES * LEVEL), load(bend, LANES * TREND)
        store(bend, LANES * LEVEL, of_level * decay)
        store(bend, LANES * TREND, of_trend * trend_decay + of_level * lag)
    return each_slope, each_bend, slopes, curvatures
