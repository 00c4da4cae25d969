"""The products of blocks of columns, against NumPy's."""

import numpy as np
import pytest

from broker_plugin.noise import blocks


@pytest.mark.parametrize("count", [1, 5, 16, 17, 43])
def test_the_products_are_numpys(count):
    rng = np.random.default_rng(count)
    columns, absorbed, data = rng.normal(size=(37, 48)), 0.1 * rng.normal(size=(37, count)), rng.normal(size=37)
    own, other = blocks.to_blocks(columns), blocks.to_blocks(absorbed)
    assert np.array_equal(blocks.from_blocks(other, count), absorbed)
    assert blocks.gram(other, count) == pytest.approx(absorbed.T @ absorbed)

    expected = columns.T @ (np.eye(37) - absorbed @ absorbed.T) @ columns
    for k, products in enumerate(blocks.own_products(own, other, count)):
        assert products == pytest.approx(expected[16 * k : 16 * k + 16, 16 * k : 16 * k + 16])
    cross, norm = blocks.matched(own, data, other, count)
    assert cross.ravel() == pytest.approx(data @ columns) and norm.ravel() == pytest.approx(expected.diagonal())
