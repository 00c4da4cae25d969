"""The kernels' rows against NumPy."""

import numba
import numpy as np
import pytest

from broker_plugin.lanes import lane, root, row, set_row, total

each_type = pytest.mark.parametrize(("dtype", "size"), [(np.float32, 16), (np.float64, 8)])


@numba.njit(boundscheck=True)
def formula(series, table, out, start):
    a, b = row(series, start), row(table, (1, 2))
    result = (2 - a) / (b + 0.5)
    result += a * root(b) - lane(b, 5) + total(a)
    set_row(out, 1, result)


@each_type
def test_arithmetic_from_any_place_writes_one_row_and_no_more(dtype, size):
    rng, out = np.random.default_rng(0), np.zeros(size + 2, dtype)
    series, table = rng.random(size + 3).astype(dtype), rng.random((2, 3, size)).astype(dtype)
    formula(series, table, out, 3)
    a, b = series[3:], table[1, 2]
    expected = (2 - a) / (b + 0.5) + a * np.sqrt(b) - b[5] + a.sum()
    assert out == pytest.approx([0, *expected, 0], rel=20 * float(np.finfo(dtype).eps))


@each_type
def test_a_row_past_the_end_is_caught_when_bounds_are_checked(dtype, size):
    with pytest.raises(IndexError):
        formula(np.ones(size + 3, dtype), np.ones((2, 3, size), dtype), np.zeros(size + 2, dtype), 4)


def test_a_strided_array_is_refused():
    with pytest.raises(numba.TypingError):
        formula(np.ones(24)[::2], np.ones((2, 3, 8)), np.zeros(10), 0)
