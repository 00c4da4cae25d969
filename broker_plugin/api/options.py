"""Sorting a Python call's keywords into the search's settings and the reading options."""

import warnings
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

from broker_plugin.errors import InputError
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.search.chance import calibration_warnings
from broker_plugin.search.settings import Settings


def split(
    settings: Settings | None, options: dict[str, Any], others: Iterable[str] = ()
) -> tuple[Settings, ReadOptions]:
    """`others` are the call's own keywords, for the message about one that is unknown."""
    if not isinstance(settings, Settings | None):
        raise InputError(
            "the second argument takes a Settings; give arrays and options by name, as in mjd=, fap_level="
        )
    searching, reading = ({field.name for field in fields(kind)} for kind in (Settings, ReadOptions))
    if unknown := sorted(options.keys() - searching - reading):
        names = ", ".join([*others, *sorted(searching | reading)])
        raise InputError(f"there is no option {unknown[0]!r}; choose from {names}")
    chosen = replace(settings or Settings(), **{name: options[name] for name in options.keys() & searching})
    return chosen, ReadOptions(**{name: options[name] for name in options.keys() & reading})


def warn_of_calibration(settings: Settings) -> None:
    for line in calibration_warnings(settings):
        warnings.warn(line, stacklevel=3)
