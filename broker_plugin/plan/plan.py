"""The coming flares of many objects, each with the state of the sky at its peak."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.io.text import is_dated
from broker_plugin.plan.flares import Flare, coming
from broker_plugin.plan.options import PlanOptions
from broker_plugin.search.result import Result

_NEAR_SUN_DEG = 48  # 18 of twilight and 30 of altitude: nearer than this, no site on Earth has it high in the dark
_NEAR_MOON_DEG = 30  # the distance that queues commonly keep
_BRIGHT_MOON = 0.5


@dataclass(frozen=True)
class Entry:
    """What needs a position, or a site, is None without one."""

    flare: Flare
    sun_deg: float | None = None
    moon_deg: float | None = None
    moon_lit: float | None = None
    hours: float | None = None

    @property
    def warning(self) -> str:
        said = ["the phase is lost: monitor it"] * self.flare.is_lost
        if self.sun_deg is None or self.moon_deg is None:
            said.append("no position")
        elif self.sun_deg < _NEAR_SUN_DEG:
            said.append("too near the Sun")
        elif self.hours == 0:
            said.append("not observable from this site")
        elif self.moon_deg < _NEAR_MOON_DEG and (self.moon_lit or 0) > _BRIGHT_MOON:
            said.append("near a bright Moon")
        return "; ".join(said)


@dataclass(frozen=True)
class Plan:
    options: PlanOptions
    entries: list[Entry]  # in time order
    undated: list[Result]  # candidates and watched objects that predict no date


def make_plan(results: Iterable[Result], options: PlanOptions) -> Plan:
    flares, undated = [], []
    for result in results:
        if result.is_candidate or result.is_watch:
            flares += (own := coming(result, options.from_mjd, options.from_mjd + options.days))
            undated += [result] * (not own)
    flares.sort(key=lambda flare: (flare.mjd, str(flare.result.object_id)))
    entries = [Entry(flare) for flare in flares]
    if placed := [k for k, flare in enumerate(flares) if has_position(flare.result)]:
        from broker_plugin.plan import sky  # astropy's coordinates are slow to import

        # Of a flare that is already fading, tonight matters.
        rows = [(flares[k].result.ra, flares[k].result.dec, max(flares[k].mjd, options.from_mjd)) for k in placed]
        ra, dec, mjd = np.array(rows, dtype=float).T
        hours = sky.hours_observable(ra, dec, mjd, options.site).tolist() if options.site else [None] * len(placed)
        for k, sun_deg, moon_deg, lit, own_hours in zip(placed, *sky.sun_and_moon(ra, dec, mjd), hours, strict=True):
            entries[k] = replace(entries[k], sun_deg=sun_deg, moon_deg=moon_deg, moon_lit=lit, hours=own_hours)
    return Plan(options, entries, undated)


def has_position(result: Result) -> bool:
    return result.ra is not None and result.dec is not None and abs(result.ra) <= 360 and abs(result.dec) <= 90


def why_undated(result: Result) -> str:
    if result.last_mjd is not None and not is_dated(result.last_mjd):
        return "its times are not MJD"
    return "no period yet" if result.is_watch else "no forecast"
