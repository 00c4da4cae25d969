"""Short rows of floats that a kernel treats as one number, for recursions that the compiler cannot vectorise.

A row is 64 bytes, which is 8 float64 or 16 float32, and LLVM maps it to the processor's own registers.
`row(array, i)` is `array[i, :]`, or `array[i : i + 16]` if the array has one axis, and `set_row(array, i, value)`
assigns to it. `block_row` and `set_block_row` do the same with 16 values of either type.
Rows take +, -, * and / with each other and with plain numbers, element by element.

Use rows only where they beat plain loops by a third. benchmarks/lanes.py measures that.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

BLOCK = 16


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"{count} lanes of {dtype}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def _shuffled(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    if given == wanted:
        return value
    number, empty = context.cast(builder, value, given, wanted.dtype), context.get_constant_undef(wanted)
    return _shuffled(builder, builder.insert_element(empty, number, cgutils.int32_t(0)), empty, [0] * wanted.count)


def _row_address(context: Any, builder: Any, signature: Any, args: Any, lanes: _Lanes) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    is_tuple = isinstance(index_kind, types.BaseTuple)
    given = (
        zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True) if is_tuple else [(args[1], index_kind)]
    )
    index = [context.cast(builder, value, own, types.intp) for value, own in given]
    start = index.pop() if len(index) == kind.ndim else context.get_constant(types.intp, 0)
    last, first = (
        cgutils.get_item_pointer(
            context, builder, kind, array, [*index, builder.add(start, context.get_constant(types.intp, k))],
            boundscheck=context.enable_boundscheck,
        )
        for k in (lanes.count - 1, 0)
    )  # fmt: skip
    del last  # it is found only for its check of the bounds
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _access(count: Callable[[Any], int]) -> tuple[Any, Any]:
    """The functions that read and write rows of `count(dtype)` values."""

    def read(_: Any, array: Any, index: Any) -> Any:
        """Along the last axis of a contiguous array, from an index or a tuple of them. A missing last index is 0."""
        lanes = _Lanes(array.dtype, count(array.dtype))

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_row_address(context, builder, signature, args, lanes), align=4)

        return (lanes(array, index), build) if array.layout == "C" else None

    def write(_: Any, array: Any, index: Any, value: Any) -> Any:
        """A plain number fills the whole row."""
        lanes = _Lanes(array.dtype, count(array.dtype))

        def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
            whole = _spread(context, builder, args[2], value, lanes)
            builder.store(whole, _row_address(context, builder, signature, args, lanes), align=4)

        return (types.none(array, index, value), build) if array.layout == "C" else None

    return intrinsic(read), intrinsic(write)


def _lane(_: Any, value: Any, k: Any) -> Any:
    """One element of a row."""
    return value.dtype(value, types.int32), lambda _, builder, __, args: builder.extract_element(*args)


def _total(_: Any, value: Any) -> Any:
    """The sum of a row."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        sums, apart = args[0], value.count
        while apart := apart // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, sums, [k ^ apart for k in range(value.count)]))
        return builder.extract_element(sums, cgutils.int32_t(0))

    return value.dtype(value), build


def _root(_: Any, value: Any) -> Any:
    """The square root of each one's size, so that rounding under zero makes no NaN."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        own, kind = args[0], ir.FunctionType(args[0].type, [args[0].type])
        for operation in ("fabs", "sqrt"):
            name = f"llvm.{operation}.v{value.count}f{value.dtype.bitwidth}"
            own = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [own])
        return own

    return value(value), build


def _teach(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        kind = left if isinstance(left, _Lanes) else right

        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            pair = (_spread(context, builder, *each, kind) for each in zip(args, (left, right), strict=True))
            return getattr(builder, instruction)(*pair, flags=("contract",))

        return kind(left, right), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the lambda's own signature
        return (lambda left, right: apply(left, right)) if _Lanes in (type(left), type(right)) else None

    overload(operation)(choose)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _teach(getattr(operator, _name), _instruction)
    _teach(getattr(operator, "i" + _name), _instruction)

row, set_row = _access(lambda dtype: 512 // dtype.bitwidth)
block_row, set_block_row = _access(lambda dtype: BLOCK)
lane: Any = intrinsic(_lane)
total: Any = intrinsic(_total)
root: Any = intrinsic(_root)
