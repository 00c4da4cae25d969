"""Test the forecasts of many objects on their later data. `search/check.py` has the statistics."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin import interrupts
from broker_plugin.errors import InputError, failure_reason
from broker_plugin.io.tables.curves.assembly import BadObject
from broker_plugin.io.text import count, date_and_mjd, printable
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.plan.plan import has_position
from broker_plugin.search.check import ABSENT, NOT_OBSERVED, SEEN, JudgedFlare, Judgement, judge
from broker_plugin.search.coming import next_flare
from broker_plugin.search.result import Result
from broker_plugin.store.sky import SkyIndex, check_radius

NO_FORECAST = "it has no forecast to test"
NO_CURVE = "its light curve is not in the input"
NO_LATER_DATA = "it has no epochs later than those that were searched"
STATUS_WORDS = {SEEN: "seen", ABSENT: "absent", NOT_OBSERVED: "not observed"}
_NOTHING = Judgement()


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One object's forecast, held against its later data. Print it for the outcome in words."""

    result: Result
    curve: LightCurve | None = None
    judgement: Judgement = _NOTHING
    note: str = ""  # why nothing could be tested

    @property
    def object_id(self) -> ObjectId:
        return self.result.object_id

    @property
    def outcome(self) -> str:
        return self.judgement.outcome

    @property
    def log_odds(self) -> float:
        return self.judgement.log_odds

    @property
    def chance(self) -> float:
        return self.judgement.chance

    @property
    def flares(self) -> tuple[JudgedFlare, ...]:
        return self.judgement.flares

    @property
    def n_later_epochs(self) -> int:
        return _n_later(self.result, self.curve)

    def plot(self, ax: Any = None) -> Any:
        """The forecast over the later data: a new matplotlib Figure, or drawn on `ax`, which is returned."""
        from broker_plugin.report.forecast import plot_forecast

        if self.curve is None or not len(self.curve):
            raise InputError(f"object {self.object_id}: there is nothing to plot, because {self.note}")
        return plot_forecast(self.result, self.curve, self.judgement, ax)

    def __repr__(self) -> str:
        return f"<Check {printable(str(self.object_id))}: {self.outcome}, ln odds {self.log_odds:z.1f}>"

    def __str__(self) -> str:
        heading = f"{printable(str(self.object_id))}: {self.outcome}"
        if self.note:
            return f"{heading}, because {self.note}"
        lines = [heading, f"{count(self.n_later_epochs, 'later epoch')} give ln odds of {self.log_odds:z.1f} for it."]
        if self.log_odds > 0:
            lines.append(f"The chance that a quasar with no binary does as well is at most {self.chance:.2g}.")
        for judged in self.flares:
            flare = judged.flare
            said = f"The flare forecast for {date_and_mjd(flare.mjd)} ± {flare.err_days:.1f} days"
            lines.append(f"{said} is {STATUS_WORDS[judged.status]}" + _how_seen(judged) + ".")
        return "\n  ".join(lines + ["No flare was due in that time."] * (not self.flares))


def _how_seen(judged: JudgedFlare) -> str:
    return "" if judged.peak_mjd is None else f", near MJD {judged.peak_mjd:.1f} and with an SNR of {judged.snr:.0f}"


def check_one(result: Result, curve: LightCurve | None) -> Check:
    if not has_forecast(result):
        return Check(result, curve, note=NO_FORECAST)
    if curve is None or not _n_later(result, curve):
        return Check(result, curve, note=NO_CURVE if curve is None else NO_LATER_DATA)
    try:
        checked = Check(result, curve, judge(result, curve))
    except Exception as error:  # one bad object never stops a run
        checked = Check(result, curve, note=failure_reason(error).replace("the search", "the test"))
    interrupts.check()
    return checked


def has_forecast(result: Result) -> bool:
    return result.last_mjd is not None and next_flare(result, -np.inf) is not None


def check_all(
    results: Sequence[Result], curves: Iterable[LightCurve | BadObject], match_radius_arcsec: float | None = None
) -> Iterator[Check]:
    """One check for each result, as its light curve arrives; and then those of the results that got none.

    A light curve is an object's if it has its id; or, given the radius, its position. The first with later data counts.
    """
    if match_radius_arcsec is not None:
        check_radius(match_radius_arcsec)
    waiting = {str(result.object_id): result for result in results if has_forecast(result)}
    placed = [result for result in waiting.values() if match_radius_arcsec and has_position(result)]
    sky = SkyIndex(*np.array([(result.ra, result.dec) for result in placed]).reshape(-1, 2).T)
    notes: dict[str, str] = {}
    yield from (Check(result, note=NO_FORECAST) for result in results if not has_forecast(result))
    for curve in curves:
        name = str(curve.object_id)
        if isinstance(curve, BadObject):
            notes[name] = f"its light curve cannot be used ({curve.reason})"
            continue
        if placed and match_radius_arcsec and curve.ra is not None and curve.dec is not None:
            index = sky.nearest([curve.ra], [curve.dec], match_radius_arcsec)[0]
            if index >= 0:
                name = str(placed[index].object_id)
            elif name in waiting and has_position(waiting[name]):  # another survey's object of the same number
                continue
        if name in waiting and _n_later(waiting[name], curve):
            yield check_one(waiting.pop(name), curve)
        else:
            notes[name] = NO_LATER_DATA
    yield from (Check(result, note=notes.get(name, NO_CURVE)) for name, result in waiting.items())


def _n_later(result: Result, curve: LightCurve | None) -> int:
    return 0 if curve is None or result.last_mjd is None else int((curve.mjd > result.last_mjd).sum())
