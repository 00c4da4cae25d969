"""The implementation of selflens. The names here keep working, and `import selflens` has them and the rest."""

import importlib
from typing import TYPE_CHECKING, Any

from broker_plugin.version import __version__

if TYPE_CHECKING:
    from broker_plugin.api import Finding, fetch_photometry, read_curves, search_object, search_table
    from broker_plugin.errors import InputError
    from broker_plugin.lightcurve import LightCurve
    from broker_plugin.search.result import Result
    from broker_plugin.search.settings import Settings

__all__ = [
    "Finding", "InputError", "LightCurve", "Result", "Settings", "__version__", "fetch_photometry", "read_curves",
    "search_object", "search_table",
]  # fmt: skip
_HOMES = {"InputError": "errors", "LightCurve": "lightcurve", "Result": "search.result", "Settings": "search.settings"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
