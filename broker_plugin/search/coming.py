"""A result's forecast, carried to any date. The stream and the observing plan both read it here."""

from collections.abc import Iterator
from typing import NamedTuple

from broker_plugin.search.result import Result


class Predicted(NamedTuple):
    mjd: float
    err_days: float


def predicted_flares(result: Result) -> Iterator[Predicted]:
    """Every flare after the last epoch, in time order and without end: first the posterior's, then their sequel."""
    period_days = result.period_days
    if not period_days or result.next_flare_mjd is None:
        return
    listed = [Predicted(*pair) for pair in zip(result.coming_flares_mjd, result.coming_flares_err_days, strict=False)]
    listed = listed or [Predicted(result.next_flare_mjd, result.next_flare_err_days or 0.0)]
    yield from listed
    each_orbit = min(1 if result.second_flare_phase is None else 2, len(listed))
    last = listed[-each_orbit:]
    before = listed[-2 * each_orbit : -each_orbit] if len(listed) >= 2 * each_orbit else None
    orbits = 0
    while True:
        orbits += 1
        for k, flare in enumerate(last):
            # Precession makes each interval stray from the mean one, and the strays add up until omega has turned.
            stray_days = abs(flare.mjd - before[k].mjd - period_days) if before else 0.0
            growth_days = max(flare.err_days - before[k].err_days if before else 0.0, result.period_err_days or 0.0)
            yield Predicted(flare.mjd + orbits * period_days, flare.err_days + orbits * (growth_days + stray_days))
