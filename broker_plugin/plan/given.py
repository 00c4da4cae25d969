"""Forecasts that do not come from a search: a fit's, and the user's own period and epoch.

Each becomes a `Result`, so that one plan serves them all.
"""

import json
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.errors import InputError
from broker_plugin.io.folders import existing
from broker_plugin.io.text import is_dated
from broker_plugin.lightcurve import ObjectId
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.plan.options import PlanOptions
from broker_plugin.search.coming import MAIN
from broker_plugin.search.result import Result
from broker_plugin.search.settings import SHORTEST_PERIOD_DAYS

FIT, EPHEMERIS = "fit", "ephemeris"  # as a result's `method`
_NEWEST_FIT_FORMAT = 1
_MOST_FIT_BYTES = 1 << 20  # a fit.json has a few thousand


@dataclass(frozen=True)
class Ephemeris:
    """Flares at `epoch_mjd` and at whole periods before and after it. The two errors are taken as independent."""

    period_days: float
    epoch_mjd: float
    period_err_days: float = 0.0
    epoch_err_days: float = 0.0
    width_days: float | None = None

    def __post_init__(self) -> None:
        if not SHORTEST_PERIOD_DAYS <= self.period_days < 1e5:
            raise InputError(f"period_days is {self.period_days}: give {SHORTEST_PERIOD_DAYS:g} to 100,000 days")
        if not is_dated(self.epoch_mjd):
            raise InputError(f"the epoch is {self.epoch_mjd:g}: give a flare's date, or its full MJD or JD")
        for name in ("period_err_days", "epoch_err_days", "width_days"):
            if not 0 <= (getattr(self, name) or 0) < self.period_days:
                raise InputError(f"{name} is {getattr(self, name)}: give 0 or more, and less than the period")

    def result(self, object_id: ObjectId, options: PlanOptions) -> Result:
        """With every flare that the plan may need."""
        first = math.floor((options.from_mjd - self.epoch_mjd) / self.period_days)
        orbits = first + np.arange(math.ceil(options.days / self.period_days) + 3)
        flares_mjd = (self.epoch_mjd + orbits * self.period_days).tolist()
        errs_days = np.hypot(self.epoch_err_days, orbits * self.period_err_days).tolist()
        return Result(
            object_id=object_id, status="ok", method=EPHEMERIS, is_candidate=True, period_days=self.period_days,
            period_err_days=self.period_err_days, next_flare_mjd=flares_mjd[0], next_flare_err_days=errs_days[0],
            coming_flares_mjd=tuple(flares_mjd), coming_flares_err_days=tuple(errs_days),
            coming_flares_hole=(MAIN,) * len(orbits), flare_width_days=self.width_days,
        )  # fmt: skip


def read_fit(path: Path) -> Result:
    """From the fit.json that `selflens fit` wrote."""
    with existing(path).open("rb") as file:
        text = file.read(_MOST_FIT_BYTES)
    try:
        return fit_result(json.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: is not a whole fit.json; give the one that `selflens fit` wrote") from None


def fit_result(summary: dict[str, Any]) -> Result:
    """A fit's summary gives the next flare and the mean period. Its best binary gives that flare's size."""
    if summary["format_version"] > _NEWEST_FIT_FORMAT:
        raise InputError("a newer selflens wrote this fit; upgrade this one")
    if not summary.get("has_orbit", True):
        raise InputError("this fit measured no orbit, so it forecasts no flare; plan from the search's results instead")
    if not summary.get("has_orbit", True):
        raise InputError("the fit found no orbit, so it forecasts nothing; give a period and an epoch of your own")
    period, flare = (summary["parameters"][name] for name in ("period_days", "next_flare_mjd"))
    period_err_days, err_days = ((ends["high68"] - ends["low68"]) / 2 for ends in (period, flare))
    best = Binary(
        **{field.name: summary["best"][field.name] for field in fields(Binary) if field.name in summary["best"]}
    )
    width_days, height_mag = flare_size(best, flare["median"])
    return Result(
        object_id=summary["object_id"], status="ok", method=FIT, is_candidate=True, ra=summary.get("ra"),
        dec=summary.get("dec"), period_days=period["median"], period_err_days=period_err_days,
        next_flare_mjd=flare["median"], next_flare_err_days=err_days, flare_width_days=width_days,
        flare_height_mag=height_mag,
    )  # fmt: skip


def placed(result: Result, ra: float | None, dec: float | None) -> Result:
    """With the position that the user gave, if any."""
    if ra is None and dec is None:
        return result
    if ra is None or dec is None or not (abs(ra) <= 360 and abs(dec) <= 90):
        raise InputError(f"ra and dec are {ra} and {dec}: give both, in degrees")
    return replace(result, ra=float(ra), dec=float(dec))


def flare_size(binary: Binary, mjd: float) -> tuple[float, float]:
    """The full width at half height, and the height, of the lensing at the conjunction nearest this time."""
    period_days = binary.period_days
    conjunctions = np.concatenate(binary.conjunctions_between(mjd - period_days, mjd + period_days))
    # Closest together at the peak, to resolve the narrowest flare.
    days = period_days / 8 * np.sinh(np.linspace(-6, 6, 1201)) / np.sinh(6)
    times = conjunctions[np.abs(conjunctions - mjd).argmin()] + days
    lensing = brightening_mag(binary, times, R_ANGSTROM) - brightening_mag(binary, times, R_ANGSTROM, lensing=False)
    return float(np.ptp(days[lensing >= lensing.max() / 2])), float(lensing.max())
