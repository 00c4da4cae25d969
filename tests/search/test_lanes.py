"""The kernels' vector type against NumPy."""

import numba
import numpy as np
import pytest

from broker_plugin.lanes import LANES, lane, load, store, total, transposed


@numba.njit
def formula(x, y, out):
    a, b = load(x, 3), load(y, 1)
    result = (2 - a) / (b + 0.5)
    result += a * b - lane(b, 5)
    store(out, 1, result)


@numba.njit
def transpose(x):
    rows = load(x, 0), load(x, 8), load(x, 16), load(x, 24), load(x, 32), load(x, 40), load(x, 48), load(x, 56)
    for k, column in enumerate(transposed(rows)):
        store(x, LANES * k, column)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic_at_any_offset_writes_eight_and_no_more(dtype):
    (x, y), out = np.random.default_rng(0).random((2, 12)).astype(dtype), np.zeros(10, dtype)
    formula(x, y, out)
    a, b = x[3:11], y[1:9]
    assert out == pytest.approx([0, *((2 - a) / (b + 0.5) + a * b - b[5]), 0], rel=10 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_total_counts_each_lane_once(dtype):
    assert numba.njit(lambda x: total(load(x, 1)))(2 ** np.arange(10, dtype=dtype)) == 510


def test_transposed():
    x = np.arange(64, dtype=np.float32).reshape(8, 8)
    expected = x.T.copy()
    transpose(x)
    assert np.array_equal(x, expected)


def test_a_strided_array_is_refused():
    with pytest.raises(numba.TypingError):
        formula(np.ones(24)[::2], np.ones(12), np.zeros(10))
