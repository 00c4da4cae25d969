"""The Kalman filter and smoother of a many-band damped random walk.

The covariance is `coupling[group_i, group_j] * exp(-|t_i - t_j| / tau) + variance_i * delta_ij`.
The state has one number for each group, and every pass is O(epochs).
"""

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, load, store
from broker_plugin.lightcurve import Floats


@kernel
def factor(decay: Floats, group: Ints, coupling: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Each epoch's gain, and the variance of its innovation. `decay[i]` carries the state from epoch i to the next."""
    n, size = len(group), len(coupling)
    gain, spread = np.empty((n, size)), np.empty(n)
    state, column = coupling.copy(), np.empty(size)
    for i in range(n):
        g = group[i]
        spread[i] = state[g, g] + variance[i]
        inverse, keep = 1 / spread[i], decay[i] * decay[i]
        for a in range(size):
            column[a] = state[max(a, g), min(a, g)]
            gain[i, a] = column[a] * inverse
        for a in range(size):
            own = gain[i, a]
            for b in range(a + 1):
                state[a, b] = coupling[a, b] + keep * (state[a, b] - own * column[b] - coupling[a, b])
    return gain, spread


@kernel
def innovations(decay: Floats, group: Ints, gain: Floats, value: Floats) -> Floats:
    """What each epoch adds to the prediction from those before it."""
    surprise, state = np.empty(len(group)), np.zeros(gain.shape[1])
    for i in range(len(group)):
        step, keep = value[i] - state[group[i]], decay[i]
        surprise[i] = step
        for a in range(len(state)):
            state[a] = keep * (state[a] + gain[i, a] * step)
    return surprise


@kernel
def unwind(decay: Floats, group: Ints, gain: Floats, weighted: Floats) -> Floats:
    """The transpose of `innovations`: given innovations over their variances, C^-1 times the values."""
    solved, state = np.empty(len(group)), np.zeros(gain.shape[1])
    for i in range(len(group) - 1, -1, -1):
        total, keep = weighted[i], decay[i]
        for a in range(len(state)):
            state[a] *= keep
            total -= gain[i, a] * state[a]
        solved[i] = total
        state[group[i]] += total
    return solved


@kernel
def precision(decay: Floats, group: Ints, gain: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The diagonal of C^-1, and the rows that give the rest of it.

    For j < i, C^-1[i, j] is minus `reach[i]` dotted with the state that a unit value at epoch j leaves at epoch i.
    """
    n, size = gain.shape
    diagonal, reach = np.empty(n), np.empty((n, size))
    later = np.zeros((size, size))
    for i in range(n - 1, -1, -1):
        g, keep, total = group[i], decay[i] * decay[i], 1 / spread[i]
        for a in range(size):
            pull = 0.0
            for b in range(size):
                later[a, b] *= keep
                pull += later[a, b] * gain[i, b]
            reach[i, a] = -pull
            total += pull * gain[i, a]
        for a in range(size):
            later[a, g] += reach[i, a]
            later[g, a] += reach[i, a]
        later[g, g] += total
        reach[i, g] += total
        diagonal[i] = total
    return diagonal, reach


@kernel
def _whiten_whole_lanes(decay: Floats, group: Ints, gain: Floats, weight: Floats, columns: Singles) -> None:
    count, size = columns.shape[1], gain.shape[1]
    state, pushes = np.zeros(count * size, dtype=np.float32), np.empty(size, dtype=np.float32)
    for i in range(len(group)):
        keep, scale, own = np.float32(decay[i]), np.float32(weight[i]), group[i] * LANES
        for a in range(size):
            pushes[a] = decay[i] * gain[i, a]
        for k in range(0, count - LANES + 1, LANES):
            step = load(columns, i * count + k) - load(state, k * size + own)
            store(columns, i * count + k, scale * step)
            for a in range(size):
                at = k * size + a * LANES
                store(state, at, keep * load(state, at) + pushes[a] * step)


@kernel
def whiten_columns(decay: Floats, group: Ints, gain: Floats, weight: Floats, columns: Singles) -> None:
    """Whiten in place many series, one a column, side by side in the vector lanes."""
    left = columns.shape[1] % LANES
    whole = columns.shape[1] - left
    if whole:
        _whiten_whole_lanes(decay, group, gain, weight, columns)
    if left:
        rest = np.zeros((len(group), LANES), dtype=np.float32)
        for i in range(len(group)):
            for k in range(left):
                rest[i, k] = columns[i, whole + k]
        _whiten_whole_lanes(decay, group, gain, weight, rest)
        for i in range(len(group)):
            for k in range(left):
                columns[i, whole + k] = rest[i, k]


@kernel
def offset_basis(decay: Floats, group: Ints, gain: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows that span the groups' whitened offsets, and how much of each offset makes each row."""
    n, size = gain.shape
    white = np.zeros((n, (size + LANES - 1) // LANES * LANES), dtype=np.float32)
    for i in range(n):
        white[i, group[i]] = 1
    _whiten_whole_lanes(decay, group, gain, weight, white)
    both = np.zeros((size, n + size))  # Gram-Schmidt, with the identity carried along
    for a in range(size):
        own = both[a]
        for i in range(n):
            own[i] = white[i, a]
        own[n + a] = 1
        for b in range(a + 1):
            other, overlap = both[b], 0.0
            for i in range(n):
                overlap += own[i] * other[i]
            if b < a:
                for i in range(n + size):
                    own[i] -= overlap * other[i]
            else:  # the small ridge keeps a group whose epochs are all ignored from making this singular
                own *= 1 / np.sqrt(overlap + 1e-8)
    return both[:, :n].copy(), both[:, n:].copy()


@kernel
def loudest_nearby(loudness: Floats, threshold: float, reach: int) -> Ints:
    """The epochs above a threshold that no epoch within `reach` rows outdoes."""
    found, count = np.empty(len(loudness), dtype=np.int64), 0
    for i in range(len(loudness)):
        if loudness[i] > threshold:
            loudest = True
            for j in range(max(i - reach, 0), min(i + reach + 1, len(loudness))):
                loudest &= loudness[j] < loudness[i] or (loudness[j] == loudness[i] and j >= i)
            if loudest:
                found[count] = i
                count += 1
    return found[:count]
