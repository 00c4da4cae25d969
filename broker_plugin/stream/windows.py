"""When a verdict says that an object flares: a candidate by the search's forecast, a watched one by its periods."""

import math
from itertools import islice, takewhile
from typing import NamedTuple

from broker_plugin.search.coming import Predicted, predicted_flares
from broker_plugin.search.result import Result

_TIMING_SIGMAS = 3.0


class Window(NamedTuple):
    centre_mjd: float
    half_width_days: float


def windows(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    """Those that reach into this span, in time order."""
    found = _of_watched(result, first_mjd, last_mjd) if result.is_watch else _of_candidate(result, first_mjd, last_mjd)
    return sorted(Window(mjd, reach) for mjd, reach in found if first_mjd - reach <= mjd <= last_mjd + reach)


def next_flare(result: Result, mjd: float) -> tuple[float, float] | None:
    """The first predicted flare from this time on, and its error in days."""
    return next((flare for flare in predicted_flares(result) if flare.mjd >= mjd), None)


def watched_flare(first: Predicted, period_days: float, orbits: int) -> Predicted:
    """Two flares give no orbit, so a period that they allow is carried on as it is.

    The first is an orbit or more past the flares that were seen, so each orbit adds at most its error again.
    """
    return Predicted(first.mjd + orbits * period_days, first.err_days * max(orbits + 1, 1))


def _of_candidate(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    period_days = result.period_days
    if not period_days:
        return []
    flares = list(takewhile(lambda flare: flare.mjd < last_mjd + period_days, predicted_flares(result)))
    if result.next_flare_rival_mjd is not None:
        flares.append(Predicted(result.next_flare_rival_mjd, result.next_flare_err_days or 0.0))
    # The forecast starts at the last epoch searched, when a flare may have been under way. Before that there is only
    # the mean period to go by.
    for flare in islice(predicted_flares(result), 2 if result.second_flare_phase and result.coming_flares_mjd else 1):
        for orbits in range(1, math.ceil((flare.mjd - first_mjd) / period_days) + 1):
            err_days = flare.err_days + orbits * (result.period_err_days or 0.0)
            flares.append(Predicted(flare.mjd - orbits * period_days, err_days))
    return [_window(flare, result.flare_width_days, period_days) for flare in flares]


def _of_watched(result: Result, first_mjd: float, last_mjd: float) -> list[Window]:
    found, searched_mjd = [], result.last_mjd or last_mjd
    listed = (result.watch_periods_days, result.watch_next_flares_mjd, result.watch_next_flares_err_days)
    for period_days, mjd, err_days in zip(*listed, strict=False):
        # Only the longest period's earlier flares were seen. Another's last one may yet come, late.
        since_mjd = first_mjd if period_days == max(result.watch_periods_days) else searched_mjd
        for orbits in range(math.floor((since_mjd - mjd) / period_days), math.ceil((last_mjd - mjd) / period_days) + 1):
            flare = watched_flare(Predicted(mjd, err_days), period_days, orbits)
            window = _window(flare, result.strongest_flare_width_days, period_days)
            if window.centre_mjd + window.half_width_days >= since_mjd:
                found.append(window)
    return found


def _window(flare: Predicted, width_days: float | None, period_days: float) -> Window:
    """At most half an orbit long, so that some epochs are left to measure the quiet level by."""
    return Window(flare.mjd, min((width_days or 0.0) + _TIMING_SIGMAS * flare.err_days, period_days / 4))
