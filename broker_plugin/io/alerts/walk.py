"""The compiled Avro reader: it steps over a record and keeps only the fields that a plan asks for.

A plan (see plan.py) has one instruction a row: (operation, argument, null branch). Nothing is allocated here and
every length is checked against the buffer, so a packet's claims cost neither time nor memory.
"""

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import kernel
from broker_plugin.lightcurve import Floats

# A value's argument is the column that keeps it, or -1. Its null branch is -1 unless it is in a union with null.
FLOAT, BOOLEAN, LONG, DOUBLE, BYTES = range(5)
FIXED, UNION, JUMP, OPEN, NEXT, ROW = range(5, 11)
CUT_OFF, MALFORMED, TOO_MANY_ITEMS, TOO_MANY_ROWS = -1, -2, -3, -4
MAX_DEPTH = 32
ABSENT = -(2**63)
_U = np.uint64  # numba tests every signed index for a count from the end


@kernel
def read_long(data: NDArray[np.uint8], at: int) -> tuple[int, int]:
    """A zigzag integer, and the position after it or an error."""
    bits, shift = np.uint64(0), 0
    while shift < 70:
        if at >= len(data):
            return 0, CUT_OFF
        byte = data[_U(at)]
        at += 1
        bits |= np.uint64(byte & 0x7F) << np.uint64(shift)
        if byte < 0x80:
            return np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1)), at  # type: ignore[return-value]
        shift += 7
    return 0, MALFORMED


@kernel
def walk(
    plan: NDArray[np.int64],
    data: NDArray[np.uint8],
    at: int,
    integers: NDArray[np.int64],
    floats: Floats,
    items_left: NDArray[np.int64],
) -> tuple[int, int]:
    """Read one record from `at`. Returns the position after it or an error, and the number of rows filled."""
    end, step, row, depth = len(data), 0, -1, -1
    item_budget = end - at  # a real item takes at least a byte
    while step < len(plan):
        operation, argument, null_branch = plan[_U(step), 0], plan[_U(step), 1], plan[_U(step), 2]
        step += 1
        if null_branch >= 0:
            if at >= end:
                return CUT_OFF, 0
            branch = data[_U(at)]
            at += 1
            if branch == 2 * null_branch:
                continue
            if branch != 2 - 2 * null_branch:
                return MALFORMED, 0

        if operation in (FLOAT, DOUBLE):
            size = 4 if operation == FLOAT else 8
            if at + size > end:
                return CUT_OFF, 0
            if argument >= 0:
                bits = 0
                for k in range(size):
                    bits |= np.int64(data[_U(at + k)]) << (8 * k)  # type: ignore[assignment]
                if operation == FLOAT:
                    floats[row, argument] = np.uint32(bits).view(np.float32)
                else:
                    floats[row, argument] = np.int64(bits).view(np.float64)
            at += size
        elif operation == BOOLEAN:
            if at >= end:
                return CUT_OFF, 0
            if argument >= 0 and data[_U(at)]:  # several flags share a column
                integers[row, argument] = 1
            at += 1
        elif operation == JUMP:
            step = argument
        elif operation == ROW:
            row += 1
            if row == len(integers):
                return TOO_MANY_ROWS, 0
            for k in range(integers.shape[1]):
                integers[row, k] = ABSENT
            for k in range(floats.shape[1]):
                floats[row, k] = np.nan
            integers[row, 0] = argument
        elif operation == OPEN:
            depth += 1
            items_left[depth] = 0
        elif operation == NEXT and items_left[depth] > 0:
            items_left[depth] -= 1
        elif operation == FIXED:
            if argument > end - at:
                return CUT_OFF, 0
            at += argument
        else:  # the rest begin with an integer
            value, at = read_long(data, at)
            if at < 0:
                return at, 0
            if operation == LONG:
                if argument >= 0:
                    integers[row, argument] = value
            elif operation == BYTES:
                if value < 0 or value > end - at:
                    return (MALFORMED if value < 0 else CUT_OFF), 0
                if argument >= 0 and value == 1:  # only one-letter text is kept
                    integers[row, argument] = data[_U(at)]
                at += value
            elif operation == UNION:  # a jump for each branch follows
                if value < 0 or value >= argument:
                    return MALFORMED, 0
                step += value
            elif value == 0:  # the end of an array or map
                depth -= 1
                step = argument
            else:
                if value < -item_budget or value > item_budget:
                    return TOO_MANY_ITEMS, 0
                if value < 0:  # the block's size in bytes follows
                    at = read_long(data, at)[1]
                    if at < 0:
                        return at, 0
                item_budget -= abs(value)
                items_left[depth] = abs(value) - 1
    return at, row + 1
