"""The Kalman filter and smoother of a quasar's noise, which apply the inverse of its covariance C in linear time.

Point i, taken on night n in band b, measures

    d_i = coupling_i * level_n + walk_b + night_n + visit_i

The state holds the red noise's `level` and its `trend`, and a random `walk` for each of six bands: eight numbers, which
make one row of `lanes`. The `night` term is shared by one night's points and then forgotten, so it is kept beside them.
From one night to the next

    level <- decay * level + lag * trend + jump            trend <- trend_decay * trend + its own kick

Visits, the bands' steps, nights and jumps are the *disturbances*. Arrays over them list the four kinds end to end.
The recursions are those of Durbin & Koopman (2012, sections 4.5 and 6.4), taken one point at a time.
"""

from typing import Any

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.lanes import BLOCK, block_row, lane, row, set_block_row, set_row, total
from broker_plugin.lightcurve import Floats

LEVEL, TREND, FIRST_BAND, STATES = 0, 1, 2, 8
NIGHT = STATES  # where a template's filter keeps the night's term

# One for each night: its points, and the step to it. The trend's kick has the variance `trend_var` and the covariance
# `cross_var` with the jump, each for a unit rate of smooth wandering.
STEP = np.dtype(
    [("first_point", "i8"), ("end_point", "i8")]
    + [(name, "f8") for name in ("decay", "lag", "trend_decay", "cross_var", "trend_var")]
)
POINT = np.dtype([("coupling", "f8"), ("band_state", "i8")])
# One for each point, beside its row of gains: the night's gain, and one over the error of its prediction.
UPDATE = np.dtype([("night_gain", "f8"), ("weight", "f8")])
# One for each night: the slope of ln L with the state on entering it, and two elements of the curvature.
ENTRY = np.dtype([(name, "f8") for name in ("level_slope", "trend_slope", "cross_curvature", "trend_curvature")])
_UNIT = np.eye(STATES)


@also_in_kernels
def kinds(points: int, nights: int) -> tuple[slice, slice, slice, slice]:
    """Where the visits, the bands' steps, the nights and the jumps lie in an array over the disturbances."""
    return (
        slice(0, points),
        slice(points, 2 * points),
        slice(2 * points, 2 * points + nights),
        slice(2 * points + nights, 2 * (points + nights)),
    )


@kernel
def factor(steps: Records, points: Records, variance: Floats, smooth_rate: float) -> tuple[Floats, Records, float]:
    """Run the covariance forward. Returns the gains (points, states), the updates, and ln det(2 pi C)."""
    visits, bands, nights, jumps = kinds(len(points), len(steps))
    visit_var, band_var, night_var, jump_var = variance[visits], variance[bands], variance[nights], variance[jumps]
    gain, updates = np.empty((len(points), STATES)), np.empty(len(points), UPDATE)
    covariance, level, trend = np.zeros((STATES, STATES)), row(_UNIT, LEVEL), row(_UNIT, TREND)
    log_determinant, product = len(points) * np.log(2 * np.pi), 1.0
    for n in range(len(steps)):
        # Predict: P <- T P T' + Q, first along each row and then across the two rows that change.
        step = steps[n]
        keep = level * (step.decay - 1) + trend * (step.trend_decay - 1) + 1.0
        for r in range(STATES):
            own = row(covariance, r)
            set_row(covariance, r, own * keep + level * (step.lag * lane(own, TREND)))
        with_level, with_trend, cross = row(covariance, LEVEL), row(covariance, TREND), smooth_rate * step.cross_var
        set_row(
            covariance, LEVEL, with_level * step.decay + with_trend * step.lag + level * jump_var[n] + trend * cross
        )
        kick = level * cross + trend * (smooth_rate * step.trend_var)
        set_row(covariance, TREND, with_trend * step.trend_decay + kick)
        with_night, night_left = level * 0.0, night_var[n]

        # Update by each point: K = P H' / S and P <- P - K S K', where S = H P H' + the visit's variance.
        for i in range(step.first_point, step.end_point):
            band, coupling = FIRST_BAND + points[i].band_state, points[i].coupling
            with_band = row(covariance, band) + row(_UNIT, band) * band_var[i]
            set_row(covariance, band, with_band)
            with_point = row(covariance, LEVEL) * coupling + with_night + with_band
            night_with_point = coupling * lane(with_night, LEVEL) + lane(with_night, band) + night_left
            set_row(gain, i, with_point)
            point_var = coupling * gain[i, LEVEL] + gain[i, band] + night_with_point + visit_var[i]
            inverse = 1 / point_var
            own_gain = with_point * inverse
            for r in range(STATES):
                set_row(covariance, r, row(covariance, r) - own_gain * gain[i, r])
            set_row(gain, i, own_gain)
            updates[i].night_gain, updates[i].weight = night_with_point * inverse, np.sqrt(inverse)
            with_night = with_night - own_gain * night_with_point
            night_left -= night_with_point * night_with_point * inverse
            product *= point_var
            if not 1e-200 < product < 1e200:  # one logarithm serves dozens of points
                log_determinant, product = log_determinant + np.log(product), 1.0
    return gain, updates, log_determinant + np.log(product)


@kernel
def whiten_one(steps: Records, points: Records, gain: Floats, updates: Records, value: Floats) -> Floats:
    """L^-1 value, where C = L L': each point's miss from its prediction, over that prediction's error."""
    white, state = np.empty(len(value)), np.zeros(STATES)
    for step in steps:
        state[LEVEL] = step.decay * state[LEVEL] + step.lag * state[TREND]
        state[TREND], night = step.trend_decay * state[TREND], 0.0
        for i in range(step.first_point, step.end_point):
            expected = points[i].coupling * state[LEVEL] + state[FIRST_BAND + points[i].band_state] + night
            miss = value[i] - expected
            for r in range(STATES):
                state[r] += gain[i, r] * miss
            white[i], night = miss * updates[i].weight, night + updates[i].night_gain * miss
    return white


@also_in_kernels
def predict(state: np.ndarray, step: Any) -> None:
    """Carry the states of 16 templates, (states + 1, 16), to the next night."""
    trend = block_row(state, TREND)
    set_block_row(state, LEVEL, block_row(state, LEVEL) * step.decay + trend * step.lag)
    set_block_row(state, TREND, trend * step.trend_decay)
    set_block_row(state, NIGHT, 0.0)


@also_in_kernels
def observe(state: np.ndarray, value: Any, point: Any, gain: Floats, update: Any, i: int) -> Any:
    """Update those states by their values at point i, and return the whitened values."""
    miss = (
        value
        - block_row(state, LEVEL) * point.coupling
        - block_row(state, NIGHT)
        - block_row(state, FIRST_BAND + point.band_state)
    )
    for r in range(STATES):
        set_block_row(state, r, block_row(state, r) + miss * gain[i, r])
    set_block_row(state, NIGHT, block_row(state, NIGHT) + miss * update.night_gain)
    return miss * update.weight


@kernel
def whiten_blocks(steps: Records, points: Records, gain: Floats, updates: Records, blocks: Floats) -> None:
    """`whiten_one` in place, for templates in an array of the shape (blocks, points, 16)."""
    state = np.empty((STATES + 1, BLOCK))
    for b in range(len(blocks)):
        for r in range(STATES + 1):
            set_block_row(state, r, 0.0)
        for step in steps:
            predict(state, step)
            for i in range(step.first_point, step.end_point):
                set_block_row(blocks, (b, i), observe(state, block_row(blocks, (b, i)), points[i], gain, updates[i], i))


@kernel
def smooth(
    steps: Records, points: Records, gain: Floats, updates: Records, white: Floats, state_curvatures: Floats
) -> tuple[Floats, Floats, Records]:
    """Run backward. For a disturbance that adds x to the data, returns x' C^-1 d and x' C^-1 x.

    Those are the slope and the curvature of ln L with its size. Then come the nights' entries.
    `state_curvatures` is (nights, states, states), and is filled
    with the curvature for the whole state on entering each night, unless it is empty.
    """
    slopes, curvatures = np.empty(2 * (len(points) + len(steps))), np.empty(2 * (len(points) + len(steps)))
    visits, bands, nights, jumps = kinds(len(points), len(steps))
    visit_slope, band_slope, night_slope, jump_slope = slopes[visits], slopes[bands], slopes[nights], slopes[jumps]
    visit_curvature, band_curvature = curvatures[visits], curvatures[bands]
    night_curvature, jump_curvature = curvatures[nights], curvatures[jumps]
    entries, level, trend = np.empty(len(steps), ENTRY), row(_UNIT, LEVEL), row(_UNIT, TREND)
    slope, curvature, columns = level * 0.0, np.zeros((STATES, STATES)), np.empty((2, STATES))  # their r and N
    for n in range(len(steps) - 1, -1, -1):
        step, with_night, of_night, night_own = steps[n], level * 0.0, 0.0, 0.0
        for i in range(step.end_point - 1, step.first_point - 1, -1):
            # With u = v / S - K' r and D = 1 / S + K' N K:  r <- r + H' u  and  N <- N + H' D H - H' K' N - N K H.
            band, own_gain, night_gain = FIRST_BAND + points[i].band_state, row(gain, i), updates[i].night_gain
            sees, pulled = level * points[i].coupling + row(_UNIT, band), with_night * night_gain
            for r in range(STATES):
                pulled += row(curvature, r) * gain[i, r]
            night_pulled = total(with_night * own_gain) + night_own * night_gain
            u = white[i] * updates[i].weight - total(own_gain * slope) - night_gain * of_night
            d = updates[i].weight ** 2 + total(own_gain * pulled) + night_gain * night_pulled
            slope, of_night, rest = slope + sees * u, of_night + u, sees * d - pulled
            set_row(columns, 0, pulled)
            set_row(columns, 1, sees)
            for r in range(STATES):
                set_row(curvature, r, row(curvature, r) - sees * columns[0, r] + rest * columns[1, r])
            with_night, night_own = with_night - sees * night_pulled + rest, night_own + d - 2 * night_pulled
            visit_slope[i], visit_curvature[i] = u, d
            band_slope[i], band_curvature[i] = lane(slope, band), curvature[band, band]
        night_slope[n], night_curvature[n] = of_night, night_own
        jump_slope[n], jump_curvature[n] = lane(slope, LEVEL), curvature[LEVEL, LEVEL]
        entry = entries[n]
        entry.level_slope, entry.trend_slope = lane(slope, LEVEL), lane(slope, TREND)
        entry.cross_curvature, entry.trend_curvature = curvature[LEVEL, TREND], curvature[TREND, TREND]
        for r in range(STATES if len(state_curvatures) else 0):
            set_row(state_curvatures, (n, r), row(curvature, r))

        # Step back a night: r <- T' r and N <- T' N T.
        keep = level * (step.decay - 1) + trend * (step.trend_decay - 1) + 1.0
        slope = slope * keep + trend * (step.lag * lane(slope, LEVEL))
        for r in range(STATES):
            own = row(curvature, r)
            set_row(curvature, r, own * keep + trend * (step.lag * lane(own, LEVEL)))
        with_level, with_trend = row(curvature, LEVEL), row(curvature, TREND)
        set_row(curvature, LEVEL, with_level * step.decay)
        set_row(curvature, TREND, with_trend * step.trend_decay + with_level * step.lag)
    return slopes, curvatures, entries
