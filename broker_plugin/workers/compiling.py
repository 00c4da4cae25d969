"""The lines that say why a run is slow to start."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from tqdm import tqdm

NOTICE = "selflens: compiling kernels, which takes up to a minute; later runs start at once"

_say: Callable[[str], object] | None = None
_said: set[str] = set()


def say_with(say: Callable[[str], object]) -> None:
    """Instead of on standard error."""
    global _say
    _say = say


def announce(line: str = NOTICE) -> None:
    """Each line is said only once."""
    if line in _said:
        return
    _said.add(line)
    if _say:
        _say(line)
    else:
        tqdm.write(line, sys.stderr)


@cache
def watch() -> None:
    """From now on, announce it if one of our kernels is not in the cache, or cannot be put there."""
    from numba.core import event

    from broker_plugin import kernel_cache

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if str(started.data["dispatcher"].py_func.__module__).startswith("broker_plugin."):
                announce()

        def on_end(self, ended: Any) -> None:
            pass

    kernel_cache.warn = lambda line: announce(f"selflens: {line}")
    event.register("numba:compile", Listener())
