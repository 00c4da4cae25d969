"""How kernels are compiled, and where the machine code is kept."""

import getpass
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Singles = NDArray[np.float32]

# Reordering sums lets loops vectorise. The flags that assume no NaN or infinity stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache the result wherever that can be written."""
    # Unless inlined, a kernel that another calls exists twice, optimised and so rounded in two ways, and which of them
    # runs depends on whether the caller came from the cache.
    options: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True, "forceinline": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home directory is writable
        folder = _private_temporary_folder()
        if folder is None or str(folder) == numba.config.CACHE_DIR:  # type: ignore[attr-defined]
            return numba.njit(**options)(function)
        numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        return kernel(function)


def also_in_kernels(function: Callable[..., Any]) -> Any:
    """Leave a NumPy formula as it is, and let kernels call it on plain numbers."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def _private_temporary_folder() -> Path | None:
    """A cache holds code that we run, so nobody else may be able to write to it."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"selflens-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    shared = isinstance(user, int) and (status.st_uid != user or status.st_mode & 0o077)
    return None if shared else folder
