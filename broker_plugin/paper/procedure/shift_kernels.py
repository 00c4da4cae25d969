"""The matched filter of a periodic shape at its best shift, with sixteen shifts at a time across the vector lanes."""

import numpy as np

from broker_plugin.compiled import Floats32, Ints, kernel
from broker_plugin.lanes import BLOCK, root, row, set_row
from broker_plugin.lightcurve import Floats

Epochs = tuple[Floats, Floats32]  # days from the first visit, and `terms`

# The columns of `terms`, which hold the Kalman filter of noise.py with each epoch's weight folded in. An
# innovation is the weighted value, less KEEP times the last one, plus CARRY times the last innovation.
WEIGHT, KEEP, CARRY, DATA, MEAN = range(5)
_RADIANS_A_STRIDE = 0.8  # a coarse scan takes eight shifts in a cycle of the shape's typical frequency
_RIVAL_SHARE = 0.6  # of the coarse scan's best. Lower peaks overtake it only in templates that are far under the null
_F = np.float32


@kernel
def _place(days: Floats, period_days: float, steps: int, terms: Floats32, cells: np.ndarray, parts: Floats32) -> None:
    """Each epoch's cell on a grid of phases, and the weights of that cell's two ends."""
    per_day = 1 / period_days
    for i in range(len(days)):
        position = (days[i] * per_day - np.floor(days[i] * per_day)) * steps
        cells[i] = np.int32(position)
        parts[1, i] = _F(position - cells[i]) * terms[WEIGHT, i]
        parts[0, i] = terms[WEIGHT, i] - parts[1, i]


@kernel
def _block(shape: Floats32, first: int, cells: np.ndarray, parts: Floats32, terms: Floats32, snr: Floats32) -> None:
    """Fill `snr` for `BLOCK` shifts from `first`. Each innovation waits on the last for one multiply-add only."""
    white = last = cross = norm = level = row(shape, 0) * 0
    for i in range(np.uint64(terms.shape[1])):
        value = parts[0, i] * row(shape, first + cells[i]) + parts[1, i] * row(shape, first + cells[i] + 1)
        white, last = terms[CARRY, i] * white + (value - terms[KEEP, i] * last), value
        cross, norm, level = cross + terms[DATA, i] * white, norm + white * white, level + terms[MEAN, i] * white
    # The small remainder keeps rounding from making a flat template loud.
    set_row(snr, first, cross / root(norm * (1 + 1e-5) - level * level + 1e-20))


@kernel
def _highest(snr: Floats32, first: int, count: int) -> int:
    """As `argmax` of a slice, whose reference counts cost more than the search."""
    best, top = first, snr[first]
    for k in range(first, first + count):
        if snr[np.uint64(k)] > top:
            best, top = k, snr[np.uint64(k)]
    return best


@kernel
def _coarse_steps(shape: Floats32, steps: int) -> int:
    """Enough shifts to see every peak. The filter weighs a shape's slope, so its slope's frequency is what counts."""
    slope = bend = _F(1e-20)
    for k in range(steps):
        slope += (shape[k + 1] - shape[k]) ** 2
        bend += (shape[k + 2] - _F(2) * shape[k + 1] + shape[k]) ** 2
    return BLOCK * max(int(np.ceil(steps * np.sqrt(bend / slope) / _RADIANS_A_STRIDE / BLOCK)), 3)


@kernel
def _wrap(shape: Floats32, steps: int) -> None:
    """Repeat the first `steps` values far enough for any cell at any shift."""
    for start in range(steps, 2 * steps + 2 * BLOCK, steps):
        for k in range(np.uint64(min(steps, 2 * steps + 2 * BLOCK - start))):
            shape[np.uint64(start) + k] = shape[k]


@kernel
def _vertex(before: float, peak: float, after: float) -> float:
    return (after - before) / (2 * max(2 * peak - before - after, 1e-12))


@kernel
def _climb(
    shape: Floats32, steps: int, start: int, cells: Ints, parts: Floats32, terms: Floats32, snr: Floats32
) -> tuple:
    """The SNR of the peak nearest a shift, and its place, interpolated between the shifts."""
    for _ in range(steps):
        first = (start - BLOCK // 2) % steps
        _block(shape, first, cells, parts, terms, snr)
        start = _highest(snr, first, BLOCK)
        if first < start < first + BLOCK - 1:
            return snr[start], start + _vertex(snr[start - 1], snr[start], snr[start + 1])
    return snr[start], float(start)  # the shape is flat


@kernel
def best_shift(shape: Floats32, steps: int, period_days: float, visits: Epochs, nights: Epochs, work: tuple) -> tuple:
    """The highest SNR over `steps` shifts, and the phase that it gives the first epoch.

    `shape` starts with one orbit in `steps` values. A coarse scan of the nights finds the peaks, and the best few are
    climbed at every shift, on the visits.
    """
    cells, parts, coarse, scan, snr = work
    _wrap(shape, steps)
    count = min(_coarse_steps(shape, steps), steps)
    stride = steps / count
    for k in range(count):
        whole = int(k * stride)
        low, high = shape[np.uint64(whole)], shape[np.uint64(whole + 1)]
        coarse[np.uint64(k)] = low + _F(k * stride - whole) * (high - low)
    _wrap(coarse, count)
    _place(nights[0], period_days, count, nights[1], cells, parts)
    for first in range(0, count, BLOCK):
        _block(coarse, first, cells, parts, nights[1], scan)
    days, terms = visits
    _place(days, period_days, steps, terms, cells, parts)
    top, best, place = scan[_highest(scan, 0, count)], -np.inf, 0.0
    for k in range(count):
        if scan[k] >= top - (1 - _RIVAL_SHARE) * abs(top):
            before, after = scan[k - 1 if k else count - 1], scan[k + 1 if k + 1 < count else 0]
            if scan[k] == top > best or before < scan[k] >= after:
                start = round((k + _vertex(before, scan[k], after)) * steps / count)
                own, where = _climb(shape, steps, start, cells, parts, terms, snr)
                if own > best:
                    best, place = own, where
    return best, place / steps
