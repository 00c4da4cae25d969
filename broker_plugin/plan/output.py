"""A plan as words, as a CSV table, and as a calendar."""

import math
import uuid
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from broker_plugin.csv_files import write_csv
from broker_plugin.errors import import_extra
from broker_plugin.io.atomic import replacing
from broker_plugin.io.text import aligned, count, date_text, printable
from broker_plugin.lightcurve import MJD_ZERO
from broker_plugin.plan.flares import apparent_mag
from broker_plugin.plan.plan import Entry, Plan, why_undated
from broker_plugin.version import __version__

FILES = ("plan.csv", "plan.ics")
FORMAT_VERSION = 1
_MOST_PRINTED = 50


def _rounded(value: float | None, places: int) -> float | None:
    return None if value is None else round(float(value), places)


def _text(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _kind(entry: Entry) -> str:
    return "candidate" if entry.flare.result.is_candidate else "watch"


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
}


def cells(entry: Entry) -> dict[str, str]:
    """For a reader: a heading and a text, which is empty where nothing is known."""
    flare, base_mag = entry.flare, apparent_mag(entry.flare.result)
    odds = "" if flare.probability is None else f", {flare.probability:.0%}" + " if binary" * flare.result.is_watch
    return {
        "Kind": _kind(entry) + odds,
        "Peak (UTC)": f"{date_text(flare.mjd)} ± {flare.err_days:.1f} d",
        "Window": f"{date_text(flare.mjd - flare.reach_days)} to {date_text(flare.mjd + flare.reach_days)}",
        "Magnitude": _text(base_mag, ".1f") + ("" if flare.peak_mag is None else f" to {flare.peak_mag:.1f}"),
        "Cadence": "" if flare.cadence_days is None else f"{flare.cadence_days:.1f} d",
        "Sun": "" if entry.sun_deg is None else f"{entry.sun_deg:.0f}°",
        "Moon": "" if entry.moon_deg is None else f"{entry.moon_deg:.0f}°, {entry.moon_lit:.0%} lit",
        "Hours": _text(entry.hours, ".1f"),
        "Warning": entry.warning,
    }


def heading(plan: Plan) -> str:
    objects = count(len({entry.flare.result.object_id for entry in plan.entries}), "object")
    site = f"; hours in the dark above airmass 2 at {plan.options.site.name}" if plan.options.site else ""
    return f"{count(len(plan.entries), 'flare')} of {objects} from {date_text(plan.options.from_mjd)}{site}"


def plan_text(plan: Plan) -> str:
    if not plan.entries and not plan.undated:
        return "nothing to observe: there is no candidate, and nothing on the watch list"
    rows = [{"Object": printable(str(e.flare.result.object_id))} | cells(e) for e in plan.entries[:_MOST_PRINTED]]
    titles = [title for title in (rows[0] if rows else ()) if any(row[title] for row in rows)]
    lines = [heading(plan)] + [aligned([titles, *([row[title] for title in titles] for row in rows)])] * bool(rows)
    if n_more := len(plan.entries) - len(rows):
        lines.append(f"... and {n_more:,} more, which --out DIR saves")
    if plan.undated:
        named = [f"{printable(str(result.object_id))} ({why_undated(result)})" for result in plan.undated[:5]]
        lines.append(f"{count(len(plan.undated), 'object')} with no date: {', '.join(named)}")
        lines[-1] += ", ..." * (len(plan.undated) > len(named))
    return "\n".join(lines)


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
    return calendar.to_ical()
