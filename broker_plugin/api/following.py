"""The calls that follow up what a search found."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from broker_plugin.api.finding import Finding
from broker_plugin.catalog.saved import open_results
from broker_plugin.errors import InputError
from broker_plugin.followup import fit
from broker_plugin.followup.marking import add_marks
from broker_plugin.followup.options import FitOptions
from broker_plugin.followup.planning import ephemeris_of, plan_for
from broker_plugin.followup.record import Fit
from broker_plugin.interrupts import interrupted_by
from broker_plugin.io.marks import Mark
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.plan.options import PlanOptions, start_mjd
from broker_plugin.plan.output import plan_table, plan_text, write_plan
from broker_plugin.plan.sites import find_site
from broker_plugin.search.settings import Settings


@interrupted_by()
def fit_curve(
    curve: LightCurve | Finding,
    options: FitOptions | None = None,
    settings: Settings | None = None,
    advance: Callable[[int], object] = lambda steps: None,
) -> Fit:
    """Fit the best binary in a light curve, or in a `Finding`, whose settings it then keeps. `advance` hears progress.

    The fit has `samples`, `interval(name)`, `best` (a `Binary`), `summary()` and `plot()`, in days, degrees and log10
    of solar masses. Print it for a table.

    >>> fit = selflens.fit_curve(selflens.fiducial(1).curve, selflens.FitOptions(redshift=0.5, steps=100))
    >>> round(fit.interval("period_days")["median"])
    365
    """
    if isinstance(curve, Finding):
        return fit_curve(curve.curve, options, settings or curve.settings, advance)
    if not isinstance(curve, LightCurve):
        raise InputError("fit_curve takes a LightCurve or a Finding; make one with read_curves or search_object")
    return fit.fit_curve(curve.until(settings.until_mjd if settings else None), options, settings, advance)


def plan(
    source: Any = None,
    *,
    site: str | None = "rubin",
    start: Any = None,
    days: float = PlanOptions.days,
    object_id: ObjectId | Iterable[ObjectId] | None = None,
    out: str | os.PathLike[str] | None = None,
    period_days: float | None = None,
    epoch: Any = None,
    period_err_days: float | None = None,
    epoch_err_days: float | None = None,
    width_days: float | None = None,
    ra: float | None = None,
    dec: float | None = None,
) -> pd.DataFrame:
    """The coming flares, and whether they can be observed, with the columns of plan.csv.

    `source` is a `Finding`, a fit, a table of results, or the path of a results file, a store or a fit.json. Or give
    `period_days` and an `epoch`, which is the time of any one flare. That and `start` (today by default) are dates or
    MJDs. With `site=None` the hours are left out, and the `plan` extra is not needed. `out` is a folder for plan.csv
    and plan.ics. `attrs` has a `summary` to print, and `left_out`, which says why each other object has no row.

    >>> table = selflens.plan(period_days=200, epoch="2026-03-01", start="2027-01-01", site=None)
    >>> table["peak_utc"].tolist()
    ['2027-04-05 00:00', '2027-10-22 00:00']
    """
    options = PlanOptions(start_mjd(start), days, None if site is None else find_site(site))
    details = {"period_err_days": period_err_days, "epoch_err_days": epoch_err_days, "width_days": width_days}
    made = plan_for(source, options, listed_ids(object_id), ephemeris_of(period_days, epoch, **details), (ra, dec))
    if out is not None:
        write_plan(Path(out), made)
    table = plan_table(made)
    table.attrs = {"summary": plan_text(made), "left_out": {result.object_id: why for result, why in made.left_out}}
    return table


def mark(results: str | os.PathLike[str], object_id: ObjectId, mark: str, comment: str = "") -> None:
    """Keep your verdict, "good" or "bad", with a results file or in a store. "none" takes an earlier one back.

    An object that is marked bad leaves the plan, and sends no more flare alerts.

    >>> selflens.mark("results.parquet", 1001, "bad", "a supernova in the host")  # doctest: +SKIP
    """
    with open_results(results) as saved:
        add_marks(saved, [Mark(object_id, mark, comment)])


def read_marks(results: str | os.PathLike[str]) -> pd.DataFrame:
    """Every mark of a results file or a store, oldest first. An object's last row stands.

    >>> standing = selflens.read_marks("results.parquet").groupby("object_id").last()  # doctest: +SKIP
    """
    with open_results(results) as saved:
        return pd.DataFrame(map(vars, saved.marks()), columns=["object_id", "mark", "comment", "marked_utc"])


def listed_ids(object_id: ObjectId | Iterable[ObjectId] | None) -> list[ObjectId]:
    if object_id is None:
        return []
    return list(object_id) if isinstance(object_id, Iterable) and not isinstance(object_id, str) else [object_id]
