"""Keeping two processes from writing to one place at once."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from broker_plugin.errors import InputError


@contextmanager
def holding(folder: Path, refusal: str | None = None) -> Iterator[None]:
    """Lock a folder against other holders. If one has it, raise the `refusal`; or with none, wait for it.

    The system frees the lock when the process ends, however it ends. Windows and some cluster file systems have no
    such locks, and there the block runs unguarded.
    """
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (fcntl.LOCK_NB if refusal else 0))
        except BlockingIOError:
            raise InputError(refusal) from None
        except OSError:
            pass
        yield
    finally:
        os.close(descriptor)
