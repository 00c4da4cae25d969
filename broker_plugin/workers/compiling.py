"""The one line that says why a first run is slow."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from tqdm import tqdm

NOTICE = "selflens: compiling kernels, which takes about 20 seconds; later runs start at once"

_say: Callable[[str], object] | None = None
_is_said = False


def say_with(say: Callable[[str], object]) -> None:
    """Instead of on standard error."""
    global _say
    _say = say


def announce() -> None:
    global _is_said
    was_said, _is_said = _is_said, True
    if was_said:
        return
    if _say:
        _say(NOTICE)
    else:
        tqdm.write(NOTICE, sys.stderr)


@cache
def watch() -> None:
    """From now on, announce it if one of our kernels is not in the cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if str(started.data["dispatcher"].py_func.__module__).startswith("broker_plugin."):
                announce()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())
