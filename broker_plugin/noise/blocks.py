"""Columns in blocks of 16, which the Kalman filter whitens together, and their inner products.

An array of blocks has the shape (blocks, points, 16). Columns that a last block lacks are zero.
"""

from typing import Any

import numpy as np

from broker_plugin.compiled import also_in_kernels, kernel
from broker_plugin.lanes import BLOCK, block_row, set_block_row
from broker_plugin.lightcurve import Floats


def to_blocks(columns: Floats) -> Floats:
    """From an array of the shape (points, columns)."""
    return _to_blocks(np.ascontiguousarray(columns.T, np.float64))


@kernel
def _to_blocks(rows: Floats) -> Floats:
    blocks = np.zeros((-(-len(rows) // BLOCK), rows.shape[1], BLOCK))
    for m in range(len(rows)):
        block, place = blocks[m // BLOCK], m % BLOCK
        for i in range(rows.shape[1]):
            block[i, place] = rows[m, i]
    return blocks


def from_blocks(blocks: Floats, count: int) -> Floats:
    """The reverse of `to_blocks`."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], BLOCK * len(blocks))[:, :count]


@also_in_kernels
def multiply(left: Any, right: Any, count: int, products: Any) -> None:
    """Add the first `count` rows of left' right, for two blocks, to `products`.

    Four rows are summed at a time, so up to three more are added.
    """
    for k in range(0, count, 4):
        first, second = block_row(products, k), block_row(products, k + 1)
        third, fourth = block_row(products, k + 2), block_row(products, k + 3)
        for i in range(len(right)):
            own = block_row(right, i)
            first, second = first + own * left[i, k], second + own * left[i, k + 1]
            third, fourth = third + own * left[i, k + 2], fourth + own * left[i, k + 3]
        set_block_row(products, k, first)
        set_block_row(products, k + 1, second)
        set_block_row(products, k + 2, third)
        set_block_row(products, k + 3, fourth)


@kernel
def gram(blocks: Floats, count: int) -> Floats:
    """X'X, for the first `count` columns X."""
    whole = np.empty((count, count))
    for a in range(len(blocks)):
        for b in range(a + 1):
            rows, products = min(count - a * BLOCK, BLOCK), np.zeros((BLOCK, BLOCK))
            multiply(blocks[a], blocks[b], rows, products)
            for j in range(rows):
                for k in range(min(count - b * BLOCK, BLOCK)):
                    whole[a * BLOCK + j, b * BLOCK + k] = whole[b * BLOCK + k, a * BLOCK + j] = products[j, k]
    return whole


@kernel
def own_products(blocks: Floats, absorbed: Floats, count: int) -> Floats:
    """X'X - (Q'X)'(Q'X) within each block X, as (blocks, 16, 16). Q is the first `count` columns of `absorbed`."""
    products = np.zeros((len(blocks), BLOCK, BLOCK))
    for b in range(len(blocks)):
        own = products[b]
        multiply(blocks[b], blocks[b], BLOCK, own)
        for a in range(len(absorbed)):
            taken = np.zeros((BLOCK, BLOCK))
            multiply(absorbed[a], blocks[b], min(count - a * BLOCK, BLOCK), taken)
            for i in range(BLOCK):
                for j in range(BLOCK):
                    set_block_row(own, j, block_row(own, j) - block_row(taken, i) * taken[i, j])
    return products


@kernel
def matched(blocks: Floats, data: Floats, absorbed: Floats, count: int) -> tuple[Floats, Floats]:
    """For each column x:  x' data,  and  x'x - (Q'x)'(Q'x)  with Q as above."""
    cross, norm = np.zeros((len(blocks), BLOCK)), np.zeros((len(blocks), BLOCK))
    for b in range(len(blocks)):
        block, own_cross, own_norm = blocks[b], block_row(cross, b), block_row(norm, b)
        for i in range(len(data)):
            own = block_row(block, i)
            own_cross, own_norm = own_cross + own * data[i], own_norm + own * own
        for a in range(len(absorbed)):
            taken = np.zeros((BLOCK, BLOCK))
            multiply(absorbed[a], block, min(count - a * BLOCK, BLOCK), taken)
            for i in range(BLOCK):
                own_norm = own_norm - block_row(taken, i) * block_row(taken, i)
        set_block_row(cross, b, own_cross)
        set_block_row(norm, b, own_norm)
    return cross, norm
