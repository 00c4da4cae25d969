"""The coming flares of many objects, each with the state of the sky on its night."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.io.marks import Mark, rejected
from broker_plugin.io.text import count, date_text, is_dated
from broker_plugin.plan.flares import Flare, coming
from broker_plugin.plan.options import PlanOptions
from broker_plugin.plan.sites import Site
from broker_plugin.search.merit import merit
from broker_plugin.search.result import Result

_NEAR_SUN_DEG = 48  # derived: with 18 of twilight and 30 of altitude, no site has a nearer object high in the dark
_NEAR_MOON_DEG = 30  # the distance that observatories' queues commonly keep
_BRIGHT_MOON = 0.5  # the share that is lit

MARKED_BAD = "it is marked as bad"
PHASE_LOST = "the forecast's error has grown to fill the orbit, so it needs a new search with newer data"


@dataclass(frozen=True)
class Entry:
    """What needs a position, or a site, is None without one."""

    flare: Flare
    rank: int  # of its object among those in the plan, from 1
    night_mjd: float  # the sky's time: the peak's, or the plan's first day if the peak has passed
    sun_deg: float | None = None
    moon_deg: float | None = None
    moon_lit: float | None = None
    hours: float | None = None
    ever_rises: bool = True  # high enough, at the site, in any season

    @property
    def warning(self) -> str:
        said = []
        if self.night_mjd > self.flare.mjd:
            days, night = count(max(round(self.night_mjd - self.flare.mjd), 1), "day"), date_text(self.night_mjd)
            said.append(f"its peak was due {days} before {night}, so the sky is given for that night")
        if self.sun_deg is None or self.moon_deg is None:
            said.append("no position")
        elif not self.ever_rises:
            said.append("never 30° high at this site")
        elif self.sun_deg < _NEAR_SUN_DEG:
            said.append("too near the Sun")
        elif self.hours == 0:
            said.append("out of season at this site")
        elif self.moon_deg < _NEAR_MOON_DEG and (self.moon_lit or 0) > _BRIGHT_MOON:
            said.append("near a bright Moon")
        return "; ".join(said)


@dataclass(frozen=True)
class Plan:
    options: PlanOptions
    entries: list[Entry]  # in time order
    left_out: list[tuple[Result, str]]  # candidates and watched objects with no entry, best first, and why


def make_plan(results: Iterable[Result], options: PlanOptions, marks: Iterable[Mark] = ()) -> Plan:
    entries: list[Entry] = []
    left_out, bad = [], rejected(marks)
    for result in sorted((one for one in results if one.is_candidate or one.is_watch), key=merit):
        flares = coming(result, options.from_mjd, options.from_mjd + options.days)
        if str(result.object_id) in bad:
            left_out.append((result, MARKED_BAD))
        elif all(flare.is_lost for flare in flares):
            left_out.append((result, PHASE_LOST if flares else _why_undated(result)))
        else:
            rank = entries[-1].rank + 1 if entries else 1
            entries += [Entry(flare, rank, max(flare.mjd, options.from_mjd)) for flare in flares if not flare.is_lost]
    entries.sort(key=lambda entry: (entry.flare.mjd, entry.rank))
    return Plan(options, _with_the_sky(entries, options.site), left_out)


def has_position(result: Result) -> bool:
    return result.ra is not None and result.dec is not None and abs(result.ra) <= 360 and abs(result.dec) <= 90


def _why_undated(result: Result) -> str:
    if result.last_mjd is not None and not is_dated(result.last_mjd):
        return "its times are not MJD"
    return "it has no period yet" if result.is_watch else "it has no forecast"


def _with_the_sky(entries: list[Entry], site: Site | None) -> list[Entry]:
    if not (placed := [k for k, entry in enumerate(entries) if has_position(entry.flare.result)]):
        return entries
    from broker_plugin.plan import sky  # astropy's coordinates are slow to import

    rows = [(entries[k].flare.result.ra, entries[k].flare.result.dec, entries[k].night_mjd) for k in placed]
    ra, dec, mjd = np.array(rows, dtype=float).T
    columns: dict[str, np.ndarray] = dict(
        zip(("sun_deg", "moon_deg", "moon_lit"), sky.sun_and_moon(ra, dec, mjd), strict=True)
    )
    if site:
        columns["hours"] = sky.hours_observable(ra, dec, mjd, site)
        columns["ever_rises"] = 90 - np.abs(dec - site.latitude_deg) >= sky.LOWEST_ALTITUDE_DEG
    entries = list(entries)
    for row, k in enumerate(placed):
        entries[k] = replace(entries[k], **{name: column[row].item() for name, column in columns.items()})
    return entries
