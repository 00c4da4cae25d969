"""The calls that test a forecast on later data."""

import logging
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from broker_plugin.api.finding import Finding
from broker_plugin.api.searching import only_curve
from broker_plugin.catalog.saved import open_results
from broker_plugin.errors import InputError
from broker_plugin.followup.check import Check, check_one
from broker_plugin.followup.check_run import check_table, checks_text, later_curves
from broker_plugin.interrupts import interrupted_by
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.search.result import Result

_log = logging.getLogger("broker_plugin")


@interrupted_by()
def check(
    results: Any,
    data: Any,
    *,
    match_radius_arcsec: float | None = None,
    plots: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Test the forecast of each candidate and watched object on its later epochs. docs/check.md explains the columns.

    `results` is a table from `search_table`, `Finding`s, or the path of a results file or a store. `data` holds the
    later epochs, best with the earlier: `LightCurve`s, or whatever `search_table` takes, with its reading `options`.
    `plots` is a folder to draw in. `attrs` has a `summary` to print.

    >>> curves = selflens.curves_table([selflens.fiducial(1)])
    >>> selflens.check(selflens.search_table(curves, until_mjd=63000), curves)["outcome"].tolist()
    ['confirmed']
    """
    with open_results(results) as saved:
        followed = saved.followed()
    given, reading = list(data) if isinstance(data, list | tuple) else [data], _reading(options)
    is_clean = all(isinstance(item, LightCurve) for item in given)
    curves = given if is_clean else later_curves(followed, given, reading, match_radius_arcsec, _log.info)
    table = check_table(followed, curves, match_radius_arcsec, None if plots is None else Path(plots))
    frame = table.to_pandas()
    frame.attrs = {"summary": checks_text(table)}
    return frame


@interrupted_by()
def check_object(found: Finding | Result, data: Any, *, object_id: ObjectId | None = None, **options: Any) -> Check:
    """Test one object's forecast. The answer has `outcome`, `log_odds`, `chance` and `plot(ax=)`; print it for more.

    `data` is a `LightCurve`, or whatever `search_object` takes, with `object_id` to choose among several.

    >>> curve = selflens.fiducial(1).curve
    >>> selflens.check_object(selflens.search_object(curve, until_mjd=63000), curve).outcome
    'confirmed'
    """
    if not isinstance(found, Finding | Result):
        raise InputError("check_object takes a Finding or a Result first; for a table of results, call check")
    curve = data if isinstance(data, LightCurve) else only_curve(data, _reading(options), object_id)
    return check_one(found.result if isinstance(found, Finding) else found, curve)


def _reading(options: dict[str, Any]) -> ReadOptions:
    names = [field.name for field in fields(ReadOptions)]
    if unknown := sorted(options.keys() - set(names)):
        raise InputError(f"there is no option {unknown[0]!r}; choose from {', '.join(names)}")
    return ReadOptions(**options)
