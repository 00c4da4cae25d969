"""The matched filter of a periodic shape at its best shift, with sixteen shifts at a time across the vector lanes."""

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, load, store
from broker_plugin.lightcurve import Floats

BLOCK = 2 * LANES
# The columns of `terms`, which hold the Kalman filter of noise.py with each epoch's weight folded in.
WEIGHT, KEEP, PUSH, DATA, MEAN = range(5)
_RADIANS_A_STRIDE = 0.8  # a coarse scan takes eight shifts in a cycle of the shape's typical frequency
_RIVAL_SHARE = 0.6  # of the coarse scan's best. Lower peaks overtake it only in templates that are far under the null
_F = np.float32


@kernel
def _place(orbits: Floats, steps: int, terms: Singles, cells: np.ndarray, parts: Singles) -> None:
    """Each epoch's cell on a grid of phases, and the weights of that cell's two ends."""
    for i in range(len(orbits)):
        position = orbits[i] * steps
        cells[i] = np.int32(position)
        parts[1, i] = _F(position - cells[i]) * terms[WEIGHT, i]
        parts[0, i] = terms[WEIGHT, i] - parts[1, i]


@kernel
def _block(shape: Singles, first: int, cells: np.ndarray, parts: Singles, terms: Singles, snr: Singles) -> None:
    """Fill `snr` for `BLOCK` shifts from `first`. Two sets of sums hide each other's latency."""
    state_a = state_b = cross_a = cross_b = norm_a = norm_b = mean_a = mean_b = load(shape, 0) * 0
    for i in range(len(cells)):
        at, left, right = first + cells[i], parts[0, i], parts[1, i]
        a = (left * load(shape, at) + right * load(shape, at + 1)) - state_a
        b = (left * load(shape, at + LANES) + right * load(shape, at + LANES + 1)) - state_b
        keep, push, data, mean = terms[KEEP, i], terms[PUSH, i], terms[DATA, i], terms[MEAN, i]
        state_a, state_b = push * a + keep * state_a, push * b + keep * state_b
        cross_a, cross_b, norm_a, norm_b = cross_a + data * a, cross_b + data * b, norm_a + a * a, norm_b + b * b
        mean_a, mean_b = mean_a + mean * a, mean_b + mean * b
    # The small remainder keeps rounding from making a flat template loud.
    for at, cross, norm, along in ((first, cross_a, norm_a, mean_a), (first + LANES, cross_b, norm_b, mean_b)):
        store(snr, at, cross)
        store(snr, snr.shape[1] + at, norm * (1 + 1e-5) - along * along)
    for k in range(np.uint64(first), np.uint64(first + BLOCK)):
        snr[0, k] /= np.sqrt(max(snr[1, k], _F(1e-20)))


@kernel
def _coarse_steps(shape: Singles, steps: int) -> int:
    """Enough shifts to see every peak. The filter weighs a shape's slope, so its slope's frequency is what counts."""
    slope = bend = _F(1e-20)
    for k in range(steps):
        slope += (shape[k + 1] - shape[k]) ** 2
        bend += (shape[k + 2] - _F(2) * shape[k + 1] + shape[k]) ** 2
    return BLOCK * max(int(np.ceil(steps * np.sqrt(bend / slope) / _RADIANS_A_STRIDE / BLOCK)), 3)


@kernel
def _wrap(shape: Singles, steps: int) -> None:
    """Repeat the first `steps` values far enough for any cell at any shift."""
    for start in range(steps, 2 * steps + 2 * BLOCK, steps):
        for k in range(np.uint64(min(steps, 2 * steps + 2 * BLOCK - start))):
            shape[np.uint64(start) + k] = shape[k]


@kernel
def _vertex(before: float, peak: float, after: float) -> float:
    return (after - before) / (2 * max(2 * peak - before - after, 1e-12))


@kernel
def _climb(shape: Singles, steps: int, start: int, cells: Ints, parts: Singles, terms: Singles, snr: Singles) -> tuple:
    """The SNR of the peak nearest a shift, and its place, interpolated between the shifts."""
    for _ in range(steps):
        first = (start - LANES) % steps
        _block(shape, first, cells, parts, terms, snr)
        start = first + int(np.argmax(snr[0, first : first + BLOCK]))
        if first < start < first + BLOCK - 1:
            return snr[0, start], start + _vertex(snr[0, start - 1], snr[0, start], snr[0, start + 1])
    return snr[0, start], float(start)  # the shape is flat


@kernel
def best_shift(shape: Singles, steps: int, orbits: Floats, terms: Singles, work: tuple) -> tuple[float, float]:
    """The highest SNR over `steps` shifts, and the phase that it gives the first epoch.

    `shape` starts with one orbit in `steps` values, and `orbits` has each epoch's phase less the first one's. A
    coarse scan finds the peaks, and the best few are climbed at every shift.
    """
    cells, parts, coarse, scan, snr = work
    _wrap(shape, steps)
    count = min(_coarse_steps(shape, steps), steps)
    for k in range(count):
        position = k * (steps / count)
        cell = np.uint64(position)
        coarse[k] = shape[cell] + _F(position - cell) * (shape[cell + np.uint64(1)] - shape[cell])
    _wrap(coarse, count)
    _place(orbits, count, terms, cells, parts)
    for first in range(0, count, BLOCK):
        _block(coarse, first, cells, parts, terms, scan)
    _place(orbits, steps, terms, cells, parts)
    top, best, place = scan[0, :count].max(), -np.inf, 0.0
    for k in range(count):
        if scan[0, k] >= top - (1 - _RIVAL_SHARE) * abs(top):
            before, after = scan[0, (k - 1) % count], scan[0, (k + 1) % count]
            if scan[0, k] == top > best or before < scan[0, k] >= after:
                start = round((k + _vertex(before, scan[0, k], after)) * steps / count)
                own, where = _climb(shape, steps, start, cells, parts, terms, snr)
                if own > best:
                    best, place = own, where
    return best, place / steps
