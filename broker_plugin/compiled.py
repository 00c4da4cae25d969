"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from broker_plugin.kernel_cache import KernelCache

Ints = NDArray[np.int64]
Singles = NDArray[np.float32]

# Reordering sums lets loops vectorise. The flags that assume no NaN or infinity stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache the result wherever that can be written."""
    # Unless inlined, a kernel that another calls exists twice, optimised and so rounded in two ways, and which of them
    # runs depends on whether the caller came from the cache.
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "forceinline": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function, options)
    return dispatcher


def also_in_kernels(function: Callable[..., Any]) -> Any:
    """Leave a NumPy formula as it is, and let kernels call it on plain numbers."""
    return register_jitable(error_model="numpy", forceinline=True)(function)
