"""How kernels are compiled. numba takes a second to import, so it is left until a kernel is defined."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats32 = NDArray[np.float32]
Records = Any  # a structured array, whose fields a kernel reads as attributes

# Reordering sums lets loops vectorise. The flags that assume no NaN or infinity stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_waiting_for_numba: list[Callable[..., Any]] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache the result wherever that can be written."""
    import numba

    from broker_plugin.kernel_cache import KernelCache

    while _waiting_for_numba:
        also_in_kernels(_waiting_for_numba.pop())
    # Unless inlined, a kernel that another calls exists twice, optimised and so rounded in two ways, and which of them
    # runs depends on whether the caller came from the cache.
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "forceinline": True}
    options["no_cfunc_wrapper"] = True  # no C code calls a kernel, and that wrapper is one more copy to optimise
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function, options)
    return dispatcher


def also_in_kernels(function: Callable[..., Any]) -> Any:
    """Leave a function as it is, and let kernels call it. It may not make or return an array.

    That spares it the counting of references to its arguments, which would cost more than most of these functions do.
    """
    if "numba" not in sys.modules:
        _waiting_for_numba.append(function)
        return function
    from numba.extending import register_jitable

    return register_jitable(_nrt=False, fastmath=_FAST_MATH, error_model="numpy", forceinline=True)(function)
