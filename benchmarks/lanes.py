"""Each kernel that uses lanes.py, against the same recursion in plain compiled loops. Rows must win by a third."""

import timeit

import numpy as np
from numba import njit

from broker_plugin.compiled import also_in_kernels, kernel
from broker_plugin.inference import scan
from broker_plugin.lanes import BLOCK
from broker_plugin.noise import kalman
from broker_plugin.noise.blocks import own_products
from broker_plugin.noise.fit import first_guess
from broker_plugin.noise.kalman import FIRST_BAND, LEVEL, NIGHT, STATES, TREND
from broker_plugin.noise.nights import nights_of
from broker_plugin.paper.procedure import shift_kernels
from broker_plugin.paper.procedure.shift_kernels import CARRY, DATA, KEEP, MEAN
from broker_plugin.search.screen import ephemerides
from broker_plugin.simulate.draw import fiducial

F = np.float32


@kernel
def factor(steps, points, variance, smooth_rate):
    visits, bands, nights, jumps = kalman.kinds(len(points), len(steps))
    visit_var, band_var, night_var, jump_var = variance[visits], variance[bands], variance[nights], variance[jumps]
    gain, updates = np.empty((len(points), STATES)), np.empty(len(points), kalman.UPDATE)
    p, with_night, with_point = np.zeros((STATES, STATES)), np.empty(STATES), np.empty(STATES)
    for n in range(len(steps)):
        step, night_left = steps[n], night_var[n]
        for r in range(STATES):
            p[r, LEVEL], p[r, TREND] = step.decay * p[r, LEVEL] + step.lag * p[r, TREND], step.trend_decay * p[r, TREND]
        for c in range(STATES):
            p[LEVEL, c], p[TREND, c] = step.decay * p[LEVEL, c] + step.lag * p[TREND, c], step.trend_decay * p[TREND, c]
            with_night[c] = 0
        p[LEVEL, LEVEL] += jump_var[n]
        p[LEVEL, TREND] += smooth_rate * step.cross_var
        p[TREND, LEVEL] += smooth_rate * step.cross_var
        p[TREND, TREND] += smooth_rate * step.trend_var
        for i in range(step.first_point, step.end_point):
            band, coupling = FIRST_BAND + points[i].band_state, points[i].coupling
            p[band, band] += band_var[i]
            for c in range(STATES):
                with_point[c] = coupling * p[LEVEL, c] + with_night[c] + p[band, c]
            night = coupling * with_night[LEVEL] + with_night[band] + night_left
            inverse = 1 / (coupling * with_point[LEVEL] + with_point[band] + night + visit_var[i])
            for r in range(STATES):
                gain[i, r] = own = with_point[r] * inverse
                with_night[r] -= own * night
                for c in range(STATES):
                    p[r, c] -= own * with_point[c]
            updates[i].night_gain, updates[i].weight = night * inverse, np.sqrt(inverse)
            night_left -= night * night * inverse
    return gain, updates


@kernel
def products(blocks):
    found = np.zeros((len(blocks), BLOCK, BLOCK))
    for b in range(len(blocks)):
        for i in range(blocks.shape[1]):
            for j in range(BLOCK):
                for k in range(blocks.shape[2]):
                    found[b, j, k] += blocks[b, i, j] * blocks[b, i, k]
    return found


@kernel
def whiten_blocks(steps, points, gain, updates, blocks):
    """The scan's `filter_cells` runs this same recursion."""
    for b in range(len(blocks)):
        state, miss = np.zeros((STATES + 1, BLOCK)), np.empty(BLOCK)
        for step in steps:
            for k in range(BLOCK):
                state[LEVEL, k] = step.decay * state[LEVEL, k] + step.lag * state[TREND, k]
                state[TREND, k], state[NIGHT, k] = step.trend_decay * state[TREND, k], 0
            for i in range(step.first_point, step.end_point):
                band, coupling = np.uint64(FIRST_BAND + points[i].band_state), points[i].coupling
                night_gain, weight = updates[i].night_gain, updates[i].weight
                for k in range(len(miss)):
                    miss[k] = blocks[b, i, k] - coupling * state[LEVEL, k] - state[NIGHT, k] - state[band, k]
                    blocks[b, i, k], state[NIGHT, k] = miss[k] * weight, state[NIGHT, k] + miss[k] * night_gain
                for r in range(STATES):
                    own = gain[i, r]
                    for k in range(len(miss)):
                        state[r, k] += own * miss[k]


@kernel
def smooth(steps, points, gain, updates, white):
    """Only the visits' slopes and curvatures, which flatters it. The night's term is a ninth state."""
    out, slope, curvature = np.empty((2, len(points))), np.zeros(STATES + 1), np.zeros((STATES + 1, STATES + 1))
    own_gain, pulled = np.empty(STATES + 1), np.empty(STATES + 1)
    for n in range(len(steps) - 1, -1, -1):
        step = steps[n]
        for i in range(step.end_point - 1, step.first_point - 1, -1):
            for r in range(STATES):
                own_gain[r] = gain[i, r]
            own_gain[NIGHT], u, d = updates[i].night_gain, white[i] * updates[i].weight, updates[i].weight ** 2
            for r in range(STATES + 1):
                own = 0.0
                for c in range(STATES + 1):
                    own += curvature[r, c] * own_gain[c]
                pulled[r], u, d = own, u - own_gain[r] * slope[r], d + own_gain[r] * own
            seen = (LEVEL, points[i].coupling), (FIRST_BAND + points[i].band_state, 1.0), (NIGHT, 1.0)
            for r, sees in seen:
                slope[r] += sees * u
                for c in range(STATES + 1):
                    curvature[r, c] -= sees * pulled[c]
                    curvature[c, r] -= sees * pulled[c]
                for c, also in seen:
                    curvature[r, c] += sees * also * d
            out[0, i], out[1, i] = u, d
        slope[TREND] = step.trend_decay * slope[TREND] + step.lag * slope[LEVEL]
        slope[LEVEL], slope[NIGHT] = step.decay * slope[LEVEL], 0
        for r in range(STATES + 1):
            curvature[r, TREND] = step.trend_decay * curvature[r, TREND] + step.lag * curvature[r, LEVEL]
            curvature[r, LEVEL], curvature[r, NIGHT] = step.decay * curvature[r, LEVEL], 0
        for c in range(STATES + 1):
            curvature[TREND, c] = step.trend_decay * curvature[TREND, c] + step.lag * curvature[LEVEL, c]
            curvature[LEVEL, c], curvature[NIGHT, c] = step.decay * curvature[LEVEL, c], 0
    return out


@also_in_kernels
def predict(state, k, slip):
    turned = ephemerides.sin_cos(F(k - np.floor(k) - k * slip))
    sin, cos, day, variance = np.float64(turned[0]), np.float64(turned[1]), 0.0, 0.0
    features = (1.0, k, cos, sin, cos * cos - sin * sin, 2 * sin * cos)
    for r in range(6):
        own = 0.0
        for c in range(6):
            own += state[r, c] * features[c]
        state[7, r], day, variance = own, day + state[6, r] * features[r], variance + own * features[r]
    return day, variance


@also_in_kernels
def take(state, peak, k, slip):
    day, variance = predict(state, k, slip)
    for r in range(6):
        gain = state[7, r] / (variance + peak.day_var)
        state[6, r] += gain * (peak.day - day)
        for c in range(6):
            state[r, c] -= gain * state[7, c]


def following(predict, take):
    """A thousand ephemerides, each of which takes three peaks and predicts thirty flares."""

    def follow(peaks):
        state, days, numbers = np.empty((8, 8)), np.empty((1000, 30)), np.empty(len(peaks))
        for m in range(1000):
            ephemerides._start(state, numbers, peaks, 0, 1, 3, 0.4, m * 1e-4)
            take(state, peaks[2], 6.0, m * 1e-4)
            for k in range(30):
                day, variance = predict(state, float(k), m * 1e-4)
                days[m, k] = day + variance
        return days

    return njit(fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")(follow)


@kernel
def shifts(shape, first, cells, parts, terms, snr):
    white, last, cross, norm, level = np.zeros((5, BLOCK), F)
    for i in range(terms.shape[1]):
        at, left, right = np.uint64(first + cells[i]), parts[0, i], parts[1, i]
        keep, carry, data, mean = terms[KEEP, i], terms[CARRY, i], terms[DATA, i], terms[MEAN, i]
        for k in range(np.uint64(len(white))):
            value = left * shape[at + k] + right * shape[at + k + np.uint64(1)]
            white[k], last[k] = carry * white[k] + (value - keep * last[k]), value
            cross[k], norm[k], level[k] = (
                cross[k] + data * white[k],
                norm[k] + white[k] ** 2,
                level[k] + mean * white[k],
            )
    snr[first : first + BLOCK] = cross / np.sqrt(np.abs(norm * F(1 + 1e-5) - level * level))


def filled(function, array, *before):
    """For a kernel that works in place on its last argument."""
    function(*before, own := array.copy())
    return own


def pairs():
    """For each kernel: a call with rows, and a call with plain loops, which give the same array."""
    noise, rng = first_guess(nights_of(fiducial(1, bands="ugrizy").curve)), np.random.default_rng(0)
    value, gains = noise.nights.value, noise.covariance().filter
    variances = *gains[:2], noise.variances @ noise.design.loadings + noise.allowance, noise.variances[-1]
    white, blocks = kalman.whiten_one(*gains, value), rng.random((8, len(value), BLOCK))
    none = np.empty((0, STATES, STATES))
    peaks = np.zeros(3, scan.PEAK)
    peaks["day"], peaks["day_var"] = (0, 305, 598), 4
    by_rows, by_loops = following(ephemerides._predict, ephemerides._take), following(predict, take)
    terms = rng.random((5, 5000), F) * np.array([[1], [1], [0.5], [1], [0.001]], F)
    shifted = rng.random(800, F), 0, rng.integers(0, 700, 5000, np.int32), rng.random((2, 5000), F), terms
    return {
        "kalman.factor": (lambda: kalman.factor(*variances)[0], lambda: factor(*variances)[0]),
        "blocks.multiply": (lambda: own_products(blocks, blocks[:0], 0), lambda: products(blocks)),
        "kalman.whiten_blocks": [lambda f=f: filled(f, blocks, *gains) for f in (kalman.whiten_blocks, whiten_blocks)],
        "kalman.smooth": (
            lambda: kalman.smooth(*gains, white, none)[1][: len(value)],
            lambda: smooth(*gains, white)[1],
        ),
        "the ephemerides' filter": (lambda: by_rows(peaks), lambda: by_loops(peaks)),
        "the paper's shifts": [
            lambda f=f: filled(f, np.empty(BLOCK, F), *shifted) for f in (shift_kernels._block, shifts)
        ],
    }


def main():
    print("| kernel | with rows, microseconds | plain loops | times as fast |\n|---|---|---|---|")
    for name, (by_rows, by_loops) in pairs().items():
        np.testing.assert_allclose(by_rows(), by_loops(), rtol=1e-3, atol=1e-3, err_msg=name)
        rows_us, loops_us = (1e6 * min(timeit.repeat(own, number=1, repeat=300)) for own in (by_rows, by_loops))
        print(f"| {name} | {rows_us:.0f} | {loops_us:.0f} | {loops_us / rows_us:.1f} |")


if __name__ == "__main__":
    main()
