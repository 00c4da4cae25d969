"""The matched filter of periodic shapes at every shift, with the shifts across the vector lanes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, load, store
from broker_plugin.lightcurve import Floats

Cells = NDArray[np.uint64]

_F, _U = np.float32, np.uint64  # unsigned indices spare the check for negative ones
# Rows of the work array lie a fixed distance apart, which tells the compiler that they do not overlap.
_TILE = 256
_CROSS, _NORM, _STEP, _STATE, _ALONG = (_U(k * _TILE) for k in range(5))


@kernel
def _many_bands(
    shape: Singles, group: Ints, cell: Cells, fraction: Singles, terms: Singles, lanes: np.uint64, work: Singles
) -> None:
    size, length = shape.shape
    cross, norm, state, along = np.int64(_CROSS), np.int64(_NORM), np.int64(_STATE), np.int64(_ALONG)

    def surprise_at(i: int, k: int) -> Any:
        at = group[i] * length + np.int64(cell[i]) + k
        left = load(shape, at)
        return left + fraction[i] * (load(shape, at + 1) - left) - load(work, state + 2 * _TILE * group[i] + k)

    for i in range(len(group)):
        keep, to_cross, to_norm = terms[i, 0], terms[i, 1], terms[i, 2]
        for first in range(0, np.int64(lanes), 4 * LANES):
            k0, k1, k2, k3 = first, first + LANES, first + 2 * LANES, first + 3 * LANES
            surprises = surprise_at(i, k0), surprise_at(i, k1), surprise_at(i, k2), surprise_at(i, k3)
            for n in range(4):
                k, surprise = first + n * LANES, surprises[n]
                store(work, cross + k, load(work, cross + k) + to_cross * surprise)
                store(work, norm + k, load(work, norm + k) + to_norm * surprise * surprise)
            for a in range(size):
                push, to_offset = terms[i, 3 + 2 * a], terms[i, 4 + 2 * a]
                for n in range(4):
                    k, surprise = 2 * _TILE * a + first + n * LANES, surprises[n]
                    store(work, state + k, keep * load(work, state + k) + push * surprise)
                    store(work, along + k, load(work, along + k) + to_offset * surprise)


@kernel
def _one_band(shape: Singles, cell: Cells, fraction: Singles, terms: Singles, lanes: np.uint64, work: Singles) -> None:
    """The same, with the sums held in registers for four epochs."""

    def epoch(i: int) -> tuple:
        return cell[i], fraction[i], terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3], terms[i, 4]

    def advance(sums: tuple, k: Any, own: tuple) -> tuple:
        (state, cross, norm, along), (j, f, keep, to_cross, to_norm, push, to_offset) = sums, own
        surprise = shape[j + k] + f * (shape[j + k + _U(1)] - shape[j + k]) - state
        state, along = keep * state + push * surprise, along + to_offset * surprise
        return state, cross + to_cross * surprise, norm + to_norm * surprise * surprise, along

    for i in range(0, len(cell), 4):
        a, b, c, d = epoch(i), epoch(i + 1), epoch(i + 2), epoch(i + 3)
        for k in range(lanes):
            sums = work[_STATE + k], work[_CROSS + k], work[_NORM + k], work[_ALONG + k]
            after = advance(advance(advance(advance(sums, k, a), k, b), k, c), k, d)
            work[_STATE + k], work[_CROSS + k], work[_NORM + k], work[_ALONG + k] = after


@kernel
def snr_at_shifts(
    shapes: Singles,
    periods_days: Floats,
    mjd: Floats,
    group: Ints,
    factors: tuple[Floats, Floats, Floats, Floats],
    white: Floats,
) -> Singles:
    """`shapes[t, g, j]` is template t in group g at phase j / steps. Shift k puts the phase k / steps at mjd[0].

    `factors` are a Whitener's decay, gain, weight and offset basis, and `white` is the whitened data.
    """
    decay, gain, weight, basis = factors
    count, size, steps = shapes.shape
    snr = np.empty((count, steps), dtype=np.float32)
    wrapped = np.empty((size, steps + _TILE + 1), dtype=np.float32)
    work = np.empty((3 + 2 * size) * _TILE, dtype=np.float32)
    # Epochs past the last have no weight: they let one band's epochs go four at a time.
    padded = (len(mjd) + 3) // 4 * 4
    cell, fraction = np.zeros(padded, dtype=np.uint64), np.zeros(padded, dtype=np.float32)
    terms = np.zeros((padded, 3 + 2 * size), dtype=np.float32)
    for i in range(len(mjd)):
        terms[i, 0], terms[i, 1], terms[i, 2] = decay[i], weight[i] * white[i], weight[i] ** 2
        for a in range(size):
            terms[i, 3 + 2 * a], terms[i, 4 + 2 * a] = decay[i] * gain[i, a], weight[i] * basis[i, a]
    for t in range(count):
        for a in range(size):
            for start in range(0, wrapped.shape[1], steps):
                for at in range(_U(min(steps, wrapped.shape[1] - start))):
                    wrapped[a, _U(start) + at] = shapes[t, a, at]
        for first in range(0, steps, _TILE):
            lanes, per_day, zero = _U(min(_TILE, (steps - first + 63) // 64 * 64)), 1 / periods_days[t], mjd[0]
            for i in range(len(mjd)):
                orbits = (mjd[i] - zero) * per_day + first / steps
                position = (orbits - int(orbits)) * steps
                cell[i], fraction[i] = int(position), position - int(position)
            work[:] = 0
            if size == 1:
                _one_band(wrapped[0], cell, fraction, terms, lanes, work)
            else:
                _many_bands(wrapped, group, cell, fraction, terms, lanes, work)
            for k in range(lanes):
                work[_STEP + k] = work[_NORM + k]
            for a in range(size):
                for k in range(lanes):
                    work[_STEP + k] -= work[_ALONG + _U(2 * _TILE * a) + k] ** 2
            for k in range(_U(min(_TILE, steps - first))):
                # The floor keeps rounding from making a flat template loud.
                norm = max(work[_STEP + k], _F(1e-4) * work[_NORM + k], _F(1e-20))
                snr[t, _U(first) + k] = work[_CROSS + k] / np.sqrt(norm)
    return snr
