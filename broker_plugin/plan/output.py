"""A plan as words, as a CSV table, and as a calendar."""

import math
import uuid
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from broker_plugin.csv_files import write_csv
from broker_plugin.errors import import_extra
from broker_plugin.io.atomic import replacing
from broker_plugin.io.text import aligned, count, date_text, printable, probability_text
from broker_plugin.lightcurve import MJD_ZERO
from broker_plugin.plan.flares import apparent_mag
from broker_plugin.plan.given import EPHEMERIS, FIT
from broker_plugin.plan.plan import Entry, Plan
from broker_plugin.search.coming import SECOND, has_several_periods
from broker_plugin.version import __version__

FILES = ("plan.csv", "plan.ics")
FORMAT_VERSION = 1
_MOST_PRINTED, _MOST_NAMED = 50, 5
_UTC_ZONE = """BEGIN:VTIMEZONE
TZID:UTC
BEGIN:STANDARD
DTSTART:19700101T000000
TZOFFSETFROM:+0000
TZOFFSETTO:+0000
END:STANDARD
END:VTIMEZONE
"""


def _rounded(value: float | None, places: int) -> float | None:
    return None if value is None else round(float(value), places)


def _text(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _kind(entry: Entry) -> str:
    result = entry.flare.result
    return result.method if result.method in (FIT, EPHEMERIS) else "candidate" if result.is_candidate else "watch"


_COLUMNS: dict[str, Callable[[Entry], Any]] = {
    "object_id": lambda e: e.flare.result.object_id,
    "ra": lambda e: e.flare.result.ra,
    "dec": lambda e: e.flare.result.dec,
    "kind": _kind,
    "peak_utc": lambda e: date_text(e.flare.mjd, hours=True),
    "peak_mjd": lambda e: _rounded(e.flare.mjd, 3),
    "peak_err_days": lambda e: _rounded(e.flare.err_days, 3),
    "window_start_utc": lambda e: date_text(e.flare.mjd - e.flare.reach_days),
    "window_end_utc": lambda e: date_text(e.flare.mjd + e.flare.reach_days),
    "probability": lambda e: _rounded(e.flare.probability, 3),
    "base_mag": lambda e: _rounded(apparent_mag(e.flare.result), 2),
    "peak_mag": lambda e: _rounded(e.flare.peak_mag, 2),
    "cadence_days": lambda e: _rounded(e.flare.cadence_days, 2),
    "sun_deg": lambda e: _rounded(e.sun_deg, 1),
    "moon_deg": lambda e: _rounded(e.moon_deg, 1),
    "moon_lit": lambda e: _rounded(e.moon_lit, 2),
    "hours_observable": lambda e: _rounded(e.hours, 1),
    "warning": lambda e: e.warning,
    "format_version": lambda e: FORMAT_VERSION,
    # Released columns keep their places, so newer ones follow them.
    "rank": lambda e: e.rank,
    "p_binary": lambda e: e.flare.result.p_binary,
    "hole": lambda e: None if has_several_periods(e.flare.result) else e.flare.hole,
    "width_days": lambda e: _rounded(e.flare.width_days, 2),
    "height_mag": lambda e: _rounded(e.flare.height_mag, 3),
    "night_utc": lambda e: date_text(e.night_mjd),
}


def plan_table(plan: Plan) -> pd.DataFrame:
    """The rows of plan.csv."""
    return pd.DataFrame({name: list(map(value, plan.entries)) for name, value in _COLUMNS.items()})


def cells(entry: Entry) -> dict[str, str]:
    """For a reader: a heading and a text, which is empty where nothing is known."""
    flare, result, base_mag = entry.flare, entry.flare.result, apparent_mag(entry.flare.result)
    odds = f", {flare.probability:.0%}" + " if binary" * result.is_watch if flare.has_rivals else ""
    return {
        "Kind": _kind(entry) + ", second flare" * (flare.hole == SECOND) + odds,
        "P(binary)": "" if result.p_binary is None else probability_text(result.p_binary),
        "Peak (UTC)": date_text(flare.mjd) + f" ± {max(flare.err_days, 0.1):.1f} d" * (flare.err_days > 0),
        "Window": f"{date_text(flare.mjd - flare.reach_days)} to {date_text(flare.mjd + flare.reach_days)}",
        "Width (d)": _text(flare.width_days, ".1f"),
        "Height (mag)": _text(flare.height_mag, ".2f"),
        "Magnitude": _text(base_mag, ".1f") + ("" if flare.peak_mag is None else f" to {flare.peak_mag:.1f}"),
        "Cadence": "" if flare.cadence_days is None else f"{flare.cadence_days:.1f} d",
        "Sun": "" if entry.sun_deg is None else f"{entry.sun_deg:.0f}°",
        "Moon": "" if entry.moon_deg is None else f"{entry.moon_deg:.0f}°, {entry.moon_lit:.0%} lit",
        "Hours": _text(entry.hours, ".1f"),
        "Warning": entry.warning,
    }


def heading(plan: Plan) -> str:
    objects = count(len({entry.rank for entry in plan.entries}), "object")
    said = f"The plan has {count(len(plan.entries), 'flare')} of {objects} from {date_text(plan.options.from_mjd)} on."
    if plan.options.site and any(entry.hours is not None for entry in plan.entries):
        said += f" Its hours are those of darkness at {plan.options.site.name} with the object at least 30° high."
    return said


def left_out(plan: Plan) -> list[str]:
    """A sentence for each reason why a candidate or a watched object is not in the plan."""
    names: dict[str, list[str]] = {}
    for result, reason in plan.left_out:
        names.setdefault(reason, []).append(printable(str(result.object_id)))
    return [
        f"Left out, because {reason}: {', '.join(own[:_MOST_NAMED])}"
        + (f" and {len(own) - _MOST_NAMED:,} more." if len(own) > _MOST_NAMED else ".")
        for reason, own in names.items()
    ]


def plan_text(plan: Plan) -> str:
    if not plan.entries and not plan.left_out:
        return "There is nothing to observe: no object is a candidate or on the watch list."
    best = sorted(range(len(plan.entries)), key=lambda k: plan.entries[k].rank)[:_MOST_PRINTED]
    shown = [plan.entries[k] for k in sorted(best)]
    rows = [{"Object": printable(str(entry.flare.result.object_id))} | cells(entry) for entry in shown]
    titles = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
    lines = ["No flare can be planned."]
    if rows:
        lines = [heading(plan), aligned([titles, *([row[title] for title in titles] for row in rows)])]
    if n_more := len(plan.entries) - len(rows):
        lines.append(f"These are the flares of the best objects. There are {n_more:,} more, which --out DIR saves.")
    return "\n".join(lines + left_out(plan))


def write_plan(folder: Path, plan: Plan) -> None:
    calendar = _calendar(plan)
    with replacing(folder / FILES[0]) as temporary:
        write_csv(temporary, _COLUMNS, ([value(entry) for value in _COLUMNS.values()] for entry in plan.entries))
    with replacing(folder / FILES[1]) as temporary:
        temporary.write_bytes(calendar)


def _calendar(plan: Plan) -> bytes:
    """Each window is an event of whole days."""
    icalendar = import_extra("icalendar", "plan")
    calendar = icalendar.Calendar(prodid=f"-//selflens//{__version__}//EN", version="2.0")
    for entry in plan.entries:
        flare, result = entry.flare, entry.flare.result
        name = printable(str(result.object_id))
        details = [f"{title}: {text}" for title, text in cells(entry).items() if text]
        if entry.sun_deg is not None:
            details.append(f"RA, Dec: {result.ra:.5f}, {result.dec:+.5f}")
        event = icalendar.Event()
        # The same flare keeps its id, so that importing a plan twice adds nothing.
        event.add("uid", str(uuid.uuid5(uuid.NAMESPACE_OID, f"selflens {name} {flare.mjd:.1f}")))
        event.add("dtstamp", datetime.now(UTC))
        event.add("dtstart", MJD_ZERO.date() + timedelta(math.floor(flare.mjd - flare.reach_days)))
        event.add("dtend", MJD_ZERO.date() + timedelta(math.floor(flare.mjd + flare.reach_days) + 1))
        event.add("summary", f"Flare of {name}" + f" ({entry.warning})" * bool(entry.warning))
        event.add("description", "\n".join(details))
        event.add("transp", "TRANSPARENT")  # weeks of window should not show the observer as busy
        calendar.add_component(event)
    if not plan.entries:  # RFC 5545 wants at least one component, and a time zone shows nothing in a diary
        calendar.add_component(icalendar.Timezone.from_ical(_UTC_ZONE))
    return calendar.to_ical()
