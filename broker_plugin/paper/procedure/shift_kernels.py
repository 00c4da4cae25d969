"""The matched filter of periodic shapes at every shift, with the shifts across the vector lanes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import Singles, kernel
from broker_plugin.lightcurve import Floats

Cells = NDArray[np.uint64]

_F, _U = np.float32, np.uint64  # unsigned indices spare the check for negative ones
# Rows of the work array lie a fixed distance apart, which tells the compiler that they do not overlap.
_TILE = 256
_CROSS, _NORM, _STATE, _ALONG = (_U(k * _TILE) for k in range(4))


@kernel
def _filter(shape: Singles, cell: Cells, fraction: Singles, terms: Singles, lanes: np.uint64, work: Singles) -> None:
    """Run the filter over every epoch, with the sums held in registers for four at a time."""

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
def snr_at_shifts(shapes: Singles, periods_days: Floats, mjd: Floats, factors: tuple[Floats, ...]) -> Singles:
    """`shapes[t, j]` is template t at phase j / steps. Shift k puts the phase k / steps at mjd[0].

    `factors` are a Whitener's decay, gain, weight and mean basis, and the whitened data.
    """
    decay, gain, weight, basis, white = factors
    count, steps = shapes.shape
    snr = np.empty((count, steps), dtype=np.float32)
    wrapped, work = np.empty(steps + _TILE + 1, dtype=np.float32), np.empty(4 * _TILE, dtype=np.float32)
    # Epochs past the last have no weight: they let the epochs go four at a time.
    padded = (len(mjd) + 3) // 4 * 4
    cell, fraction = np.zeros(padded, dtype=np.uint64), np.zeros(padded, dtype=np.float32)
    terms = np.zeros((padded, 5), dtype=np.float32)
    for i in range(len(mjd)):
        terms[i, 0], terms[i, 1], terms[i, 2] = decay[i], weight[i] * white[i], weight[i] ** 2
        terms[i, 3], terms[i, 4] = decay[i] * gain[i], weight[i] * basis[i]
    for t in range(count):
        for start in range(0, len(wrapped), steps):
            for at in range(_U(min(steps, len(wrapped) - start))):
                wrapped[_U(start) + at] = shapes[t, at]
        for first in range(0, steps, _TILE):
            lanes, per_day, zero = _U(min(_TILE, (steps - first + 63) // 64 * 64)), 1 / periods_days[t], mjd[0]
            for i in range(len(mjd)):
                orbits = (mjd[i] - zero) * per_day + first / steps
                position = (orbits - int(orbits)) * steps
                cell[i], fraction[i] = int(position), position - int(position)
            work[:] = 0
            _filter(wrapped, cell, fraction, terms, lanes, work)
            for k in range(_U(min(_TILE, steps - first))):
                # The floor keeps rounding from making a flat template loud.
                norm = max(work[_NORM + k] - work[_ALONG + k] ** 2, _F(1e-4) * work[_NORM + k], _F(1e-20))
                snr[t, _U(first) + k] = work[_CROSS + k] / np.sqrt(norm)
    return snr
