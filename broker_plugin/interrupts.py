"""Ctrl-C, raised where it is safe, and remembered.

A kernel calls back into Python to build what it returns, and does not expect an exception there. A `KeyboardInterrupt`
at that moment becomes a `SystemError`, or is lost and leaves a tuple with a hole, which crashes the interpreter.
Python also drops one that falls in a destructor, and a library that is being imported may make an `ImportError` of it.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# The modules that machine code calls back into. The constructor of each named tuple has one of its own.
_CALLED_BACK = ("numba.core.serialize", "namedtuple_", "llvmlite.")

_is_interrupted = False


def check() -> None:
    """Raise `KeyboardInterrupt` if there has been one. Call it before you keep work that it may have spoiled."""
    if _is_interrupted:
        raise KeyboardInterrupt


@contextmanager
def interrupted_by(number: signal.Signals = signal.SIGINT) -> Iterator[None]:
    """After this signal the block ends in `KeyboardInterrupt`, whatever becomes of the first one that is raised.

    It does nothing if the signal is ignored or already has a handler, or in a thread, which signals never reach.
    """
    global _is_interrupted
    handler, report = signal.getsignal(number), sys.unraisablehook
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or handler not in (signal.SIG_DFL, signal.default_int_handler):
        yield
        return

    def on_dropped(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            sys.setprofile(_raise_if_safe)
        elif not _is_interrupted:  # after one, objects that were left half made complain as they go
            report(dropped)

    try:
        sys.unraisablehook = on_dropped
        signal.signal(number, _on_signal)
        yield
    finally:
        signal.signal(number, handler)
        sys.unraisablehook = report
        if _is_interrupted:
            _is_interrupted = False
            _stop_waiting()
            raise KeyboardInterrupt


def _on_signal(_: int, frame: FrameType | None) -> None:
    global _is_interrupted
    _is_interrupted = True
    _raise_if_safe(frame)
    sys.setprofile(_raise_if_safe)  # Python now asks it again at every call and return


def _raise_if_safe(frame: FrameType | None, *_: object) -> None:
    while frame is not None:
        if frame.f_globals is globals() or str(frame.f_globals.get("__name__")).startswith(_CALLED_BACK):
            return
        frame = frame.f_back
    _stop_waiting()
    raise KeyboardInterrupt


def _stop_waiting() -> None:
    if sys.getprofile() is _raise_if_safe:
        sys.setprofile(None)
