"""The errors that users are meant to see, and whose fault an error is.

A fault of one object, packet or file is counted, and the run goes on. Trouble of the machine (a full disk, too little
memory, a broken install, Ctrl-C) says nothing about the object in hand. It stops the run, which can then be resumed.
So every handler that catches `Exception` calls `raise_if_machine_trouble` or `failure_reason` first.
"""

import errno
import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from broker_plugin import interrupts

_FREE_SPACE = "free some space there, and run the command again"
_CHECK_DISK = "check the disk, and run the command again"
_FREE_MEMORY = "free some or give fewer --workers, and run the command again"
_MORE_FILES = "raise the limit on open files (ulimit -n) or give fewer --workers, and run the command again"
# The system's errors that no input can cause. Libraries also raise OSError for a damaged file, but with no such number.
_CURES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EFBIG: "raise the limit on a file's size (ulimit -f) or use another disk, and run the command again",
    errno.EROFS: "write somewhere else",
    errno.EIO: _CHECK_DISK,
    errno.ESTALE: _CHECK_DISK,
    errno.ENOMEM: _FREE_MEMORY,
    errno.EMFILE: _MORE_FILES,
    errno.ENFILE: _MORE_FILES,
}


class InputError(ValueError):
    """Bad input or settings. The message is one line: the file or object, the cause, and the cure.

    >>> selflens.Settings(fap_level=2)
    Traceback (most recent call last):
    broker_plugin.errors.InputError: fap_level is 2: give a probability above 0 and up to 1
    """


class MachineError(OSError):
    """Trouble of the machine that we have found ourselves. The message is one line, with the cause and the cure."""


def is_machine_trouble(error: BaseException) -> bool:
    # SystemError is the interpreter's own failure, and what Numba makes of an exception inside a kernel's call.
    if isinstance(error, MachineError | MemoryError | ImportError | SystemError):
        return True
    return isinstance(error, OSError) and error.errno in _CURES


def raise_if_machine_trouble(error: BaseException) -> None:
    """Return only if the input in hand can be blamed. A library may have wrapped the true cause in its own error."""
    interrupts.check()
    causes: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in causes:
        causes.append(cause)
        cause = cause.__cause__ or cause.__context__
    if any(isinstance(cause, KeyboardInterrupt) for cause in causes):
        raise KeyboardInterrupt from None
    # Libraries try imports and go on without them, so an ImportError counts only if it was left unhandled.
    for cause in causes:
        if is_machine_trouble(cause) and (cause is error or not isinstance(cause, ImportError)):
            raise cause


def failure_reason(error: Exception) -> str:
    """The note for an object whose search raised this error. If the object is not at fault, the error is raised."""
    raise_if_machine_trouble(error)
    # A search reads no file of the object's, and bad settings are bad for every object alike.
    if isinstance(error, InputError | OSError):
        raise error
    return f"the search failed: {type(error).__name__}: {error}"


@contextmanager
def writing_to(path: str | os.PathLike[str]) -> Iterator[None]:
    """Name this path if the disk fails in the block. The system names no file when a write to an open one fails."""
    try:
        yield
    except OSError as error:
        if error.errno in _CURES and error.filename is None:
            error.filename = os.fspath(path)
        raise


def one_line(error: BaseException) -> str:
    """What to tell the user: the path, the cause and the cure."""
    text = str(error)
    if isinstance(error, MemoryError):
        text = f"the machine is out of memory; {_FREE_MEMORY}"
    elif isinstance(error, OSError) and error.errno in _CURES:
        where = "" if error.filename is None else f"{error.filename}: "
        text = f"{where}{os.strerror(error.errno)}; {_CURES[error.errno]}"
    elif isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    return " ".join(text.splitlines())


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}: install the '{extra}' extra (pip install '.[{extra}]' in the selflens checkout)"
        ) from error
