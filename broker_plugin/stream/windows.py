"""When a verdict says that an object flares: a candidate by the search's forecast, a watched one by its periods."""

import math
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

from broker_plugin.search.coming import Predicted, predicted_flares, rival_flare, watched_flare, watched_forecasts
from broker_plugin.search.result import Result

_TIMING_SIGMAS = 3.0


class Window(NamedTuple):
    centre_mjd: float
    half_width_days: float


def windows(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    """Those that reach into this span, in time order."""
    found = _of_watched(result, first_mjd, last_mjd) if result.is_watch else _of_candidate(result, first_mjd, last_mjd)
    return sorted(Window(mjd, reach) for mjd, reach in found if first_mjd - reach <= mjd <= last_mjd + reach)


def _of_candidate(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    flares = list(takewhile(lambda flare: flare.mjd < last_mjd + flare.period_days, predicted_flares(result)))
    if rival := rival_flare(result):
        flares.append(rival)
    # The forecast starts at the last epoch searched, when a flare may have been under way. Before that there is only
    # the mean period to go by.
    for flare in islice(predicted_flares(result), 2 if result.second_flare_phase and result.coming_flares_mjd else 1):
        for orbits in range(1, math.ceil((flare.mjd - first_mjd) / flare.period_days) + 1):
            err_days = flare.err_days + orbits * (result.period_err_days or 0.0)
            flares.append(replace(flare, mjd=flare.mjd - orbits * flare.period_days, err_days=err_days))
    return [_window(flare) for flare in flares]


def _of_watched(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    found, searched_mjd = [], result.last_mjd or last_mjd
    for first in watched_forecasts(result):
        mjd, period_days = first.mjd, first.period_days
        # Only the longest period's earlier flares were seen. Another's last one may yet come, late.
        since_mjd = first_mjd if period_days == max(result.watch_periods_days) else searched_mjd
        for orbits in range(math.floor((since_mjd - mjd) / period_days), math.ceil((last_mjd - mjd) / period_days) + 1):
            window = _window(watched_flare(first, orbits))
            if window.centre_mjd + window.half_width_days >= since_mjd:
                found.append(window)
    return found


def _window(flare: Predicted) -> Window:
    """At most half an orbit long, so that some epochs are left to measure the quiet level by."""
    return Window(flare.mjd, min((flare.width_days or 0.0) + _TIMING_SIGMAS * flare.err_days, flare.period_days / 4))
