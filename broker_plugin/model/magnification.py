"""Tables of the magnification A of a round disk and of a thin one, for compiled_light.py to read.

The lens is x along the line of nodes and y off it, from a disk of the width sigma. In Einstein radii, let

    reach^2 = x^2 + y^2 + sigma^2             farness = reach / (1 + reach)

The tables hold (A - 1) reach, which is smooth against farness and against these, which also run from 0 to 1:

    a round disk:   size = sigma / reach
    a thin disk:    length = l / sqrt(x^2 + l^2)    and    offset = ((y^2 + h^2) / reach^2)^(1/4)

where h = THICKNESS sigma and l^2 = sigma^2 - h^2. Each table's first plane is the value. The rest are its slopes with
ln reach and with the other axes. A slope that is read from its own plane has no steps, which would make the optimiser's
path depend on rounding.
"""

from functools import cache
from typing import Any

import numpy as np

from broker_plugin.compiled import also_in_kernels
from broker_plugin.lightcurve import Floats
from broker_plugin.model.lensing import THICKNESS, gaussian_magnification, line_magnification

VALUE, WITH_LOG_REACH, WITH_SIZE = range(3)
WITH_LENGTH, WITH_OFFSET = WITH_SIZE, WITH_SIZE + 1
_STEPS = 96  # measured: on each axis of the round disk's table, which is then good to 0.1% of a flare's height
_THIN_STEPS = 28  # measured: and of the thin disk's, which is good to 1%
# Derived: a point source's table ends at the first farness, a reach of 15, where A - 1 is 4e-5. That of a disk as large
# as its reach ends at the second. Both fade to 0 over the third.
_FARTHEST, _FARTHEST_IF_LARGE, _FADE = 15 / 16, 0.995, 0.025
# Guessed: a thin disk's wings are lensed further out, so its table's farness is of a reach this much less.
_THIN_REACH = 4.0
NO_TABLE = np.empty((0, 0, 0, 0))


def _axis(steps: int) -> Floats:
    """It has one node past 1, so that a cell can be read at 1 itself."""
    return np.clip(np.arange(steps + 2) / steps, 1e-4, 1 - 1e-6)


@also_in_kernels
def farthest(size: Any) -> Any:
    """The round disk's table is 0 beyond this farness."""
    return _FARTHEST + (_FARTHEST_IF_LARGE - _FARTHEST) * size


def _with_slopes(values: Floats, steps: int, margin: Floats) -> Floats:
    """The first axis is farness, and `margin` is how far each node lies inside the table's end."""
    inside = (values * np.sin(np.pi / 2 * np.clip(margin / _FADE, 0, 1)) ** 2)[(slice(-1),) * values.ndim]
    (by_farness, *others), farness = np.gradient(inside, 1 / steps, edge_order=2), _axis(steps)[:-1]
    return np.pad(
        [inside, (by_farness.T * farness * (1 - farness)).T, *others], [(0, 0)] + [(0, 1)] * values.ndim, "edge"
    )


@cache
def round_table() -> Floats:
    """(planes, farness, size)."""
    farness, size = np.meshgrid(_axis(_STEPS), _axis(_STEPS), indexing="ij")
    reach = farness / (1 - farness)
    excess = gaussian_magnification(reach * np.sqrt(1 - size**2), reach * size) - 1
    return _with_slopes(excess * reach, _STEPS, farthest(size) - farness)


@cache
def thin_table() -> Floats:
    """(planes, farness, length, offset)."""
    farness, length, offset = np.meshgrid(*[_axis(_THIN_STEPS)] * 3, indexing="ij")
    reach = _THIN_REACH * farness / (1 - farness)
    in_plane = reach * np.sqrt(1 - offset**4)
    # No disk is thinner than THICKNESS, so the nodes that would be are read only beside others.
    impact = np.maximum(reach * offset**2, THICKNESS / 2 * in_plane * length)
    excess = line_magnification(in_plane * np.sqrt(1 - length**2), impact, in_plane * length) - 1
    return _with_slopes(excess * reach, _THIN_STEPS, _FARTHEST - farness)


@also_in_kernels
def _cell(place: float, steps: int) -> tuple[np.uint64, float]:
    """The node under a place from 0 to 1, and the share of the way to the next. A NaN is put at 0."""
    scaled = steps * (place if place > 0 else 0.0)
    node = np.uint32(scaled)
    return np.uint64(node), scaled - float(node)


@also_in_kernels
def read_round(table: Floats, plane: int, size: float, farness: float) -> float:
    (a, down), (b, right), one = _cell(farness, _STEPS), _cell(size, _STEPS), np.uint64(1)
    low = table[plane, a, b] + right * (table[plane, a, b + one] - table[plane, a, b])
    high = table[plane, a + one, b] + right * (table[plane, a + one, b + one] - table[plane, a + one, b])
    return low + down * (high - low)


@also_in_kernels
def read_thin(table: Floats, plane: int, length: float, offset: float, farness: float) -> float:
    farness = farness / (farness + _THIN_REACH * (1 - farness))
    (a, down), (b, right), (c, deep) = (
        _cell(farness, _THIN_STEPS),
        _cell(length, _THIN_STEPS),
        _cell(offset, _THIN_STEPS),
    )
    total, one = 0.0, np.uint64(1)
    for j, k, weight in (
        (a, b, (1 - down) * (1 - right)), (a, b + one, (1 - down) * right),
        (a + one, b, down * (1 - right)), (a + one, b + one, down * right),
    ):  # fmt: skip
        total += weight * (table[plane, j, k, c] + deep * (table[plane, j, k, c + one] - table[plane, j, k, c]))
    return total
