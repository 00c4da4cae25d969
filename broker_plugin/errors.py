"""The one error that users are meant to see."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input or settings. The message is one line: the file or object, the cause, and the cure.

    >>> selflens.Settings(fap_level=2)
    Traceback (most recent call last):
    broker_plugin.errors.InputError: fap_level is 2: give a probability above 0 and up to 1
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}: install the '{extra}' extra (pip install '.[{extra}]' in the selflens checkout)"
        ) from error
