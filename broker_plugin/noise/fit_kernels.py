"""Fisher scoring of the noise parameters. fit.py names them and gives their priors."""

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import Ints, kernel
from broker_plugin.lanes import LANES, lane, load, store
from broker_plugin.lightcurve import Floats

_NUDGE = 1e-4
_TAIL = 4.0  # innovations beyond this many standard deviations soon lose their say
_GAUSSIAN_GAIN = 1.037  # makes up for what that takes from a Gaussian's variance


@kernel
def score_and_information(
    parameters: Floats,
    gap_days: Floats,
    group: Ints,
    log_wavelength: Floats,
    value: Floats,
    err: Floats,
    ignored: NDArray[np.bool_],
) -> tuple[Floats, Floats]:
    """The gradient of a heavy-tailed log likelihood, and its Fisher matrix.

    One filter runs at the parameters, and one more beside it for each parameter nudged.
    """
    count, size = len(parameters), len(log_wavelength)
    coupling = np.zeros((size * (size + 1) // 2, LANES))
    rate, scale, jitter = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    for k in range(LANES):
        p = parameters.copy()
        if 0 < k <= count:
            p[k - 1] += _NUDGE
        rate[k], scale[k], jitter[k] = np.exp(-p[1]), np.exp(2 * p[4]), np.exp(2 * p[5])
        for a in range(size):
            for b in range(a + 1):
                shared = np.exp(2 * p[0] + p[1] + p[2] * (log_wavelength[a] + log_wavelength[b]))
                coupling[a * (a + 1) // 2 + b, k] = shared * (1 + np.exp(2 * p[3]) * (a == b))

    state, mean, column = coupling.copy(), np.zeros((size, LANES)), np.empty((size, LANES))
    rates, scales, jitters = load(rate, 0), load(scale, 0), load(jitter, 0)
    score, information = 0 * rates, np.zeros((LANES, LANES))
    for i in range(len(group)):
        g = group[i]
        for a in range(size):
            store(column, LANES * a, load(state, LANES * (max(a, g) * (max(a, g) + 1) // 2 + min(a, g))))
        decay = np.exp(-gap_days[i] * rate[0]) * (1 - gap_days[i] * (rates - rate[0]))
        spread = load(column, LANES * g) + scales * (err[i] * err[i]) + jitters
        inverse, surprise, keep = (0.0 if ignored[i] else 1.0) / spread, value[i] - load(mean, LANES * g), decay * decay
        at = 0
        for a in range(size):
            gain = load(column, LANES * a) * inverse
            store(mean, LANES * a, decay * (load(mean, LANES * a) + gain * surprise))
            for b in range(a + 1):
                rest = load(coupling, at)
                store(state, at, rest + keep * (load(state, at) - rest - gain * load(column, LANES * b)))
                at += LANES
        if not ignored[i]:
            weight = np.sqrt(lane(inverse, 0))
            z = lane(surprise, 0) * weight
            say = 1 / (1 + (z / _TAIL) ** 4)
            pull = _GAUSSIAN_GAIN * z * say
            slope = (surprise - lane(surprise, 0)) * (weight / _NUDGE)
            growth = (spread - lane(spread, 0)) * (lane(inverse, 0) / _NUDGE)
            score += 0.5 * (pull * z - 1) * growth - pull * slope
            for k in range(1, LANES - 1):
                more = say * lane(slope, k) * slope + 0.5 * lane(growth, k) * growth
                store(information, LANES * k, load(information, LANES * k) + more)
    store(information, 0, score)
    return information[0, 1 : count + 1].copy(), information[1 : count + 1, 1 : count + 1].copy()
