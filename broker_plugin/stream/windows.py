"""When a verdict says that an object flares: a candidate by the search's forecast, a watched one by its periods."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

from broker_plugin.search.coming import (
    Predicted,
    has_several_periods,
    predicted_flares,
    rival_flare,
    watched_flare,
    watched_forecasts,
)
from broker_plugin.search.result import Result

_TIMING_SIGMAS = 3.0


class Window(NamedTuple):
    centre_mjd: float
    half_width_days: float


def window_of(flare: Predicted) -> Window:
    """At most half an orbit long, so that it holds only one flare."""
    return Window(flare.mjd, min((flare.width_days or 0.0) + _TIMING_SIGMAS * flare.err_days, flare.period_days / 4))


def due_flares(result: Result, first_mjd: float, last_mjd: float) -> list[Predicted]:
    """Those whose windows reach into this span, in time order."""
    flares = (_of_watched if has_several_periods(result) else _of_candidate)(result, first_mjd, last_mjd)
    due = (flare for flare in flares if max(first_mjd - flare.mjd, flare.mjd - last_mjd) <= window_of(flare)[1])
    return sorted(due, key=lambda flare: flare.mjd)


def _of_candidate(result: Result, first_mjd: float, last_mjd: float) -> Iterator[Predicted]:
    yield from takewhile(lambda flare: flare.mjd < last_mjd + flare.period_days, predicted_flares(result))
    if rival := rival_flare(result):
        yield rival
    # The forecast starts at the last epoch searched, when a flare may have been under way. Before that there is only
    # the mean period to go by.
    for flare in islice(predicted_flares(result), 2 if result.second_flare_phase and result.coming_flares_mjd else 1):
        for orbits in range(1, math.ceil((flare.mjd - first_mjd) / flare.period_days) + 1):
            err_days = flare.err_days + orbits * (result.period_err_days or 0.0)
            yield replace(flare, mjd=flare.mjd - orbits * flare.period_days, err_days=err_days)


def _of_watched(result: Result, first_mjd: float, last_mjd: float) -> Iterator[Predicted]:
    for first in watched_forecasts(result):
        earliest, latest = ((mjd - first.mjd) / first.period_days for mjd in (first_mjd, last_mjd))
        yield from (watched_flare(first, orbits) for orbits in range(math.floor(earliest), math.ceil(latest) + 1))
