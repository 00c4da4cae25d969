"""The flares that a candidate, or an object on the watch list, predicts from some day on."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise

from broker_plugin.io.text import is_dated
from broker_plugin.search.coming import Predicted, predicted_flares
from broker_plugin.search.result import Result
from broker_plugin.search.settings import SHORTEST_PERIOD_DAYS
from broker_plugin.stream.windows import watched_flare

_WINDOW_SIGMAS = 2  # the peak falls inside 95 times in 100
_VISITS_PER_WIDTH = 4  # two on the rise and two on the fall above half height: the fewest that can show symmetry
_LEAST_PROBABILITY = 0.05  # a watched object's other dates would crowd the plan
_SAME_GAP = 0.05  # of an orbit: precession can shift a flare so far, and then the gaps cannot tell the two apart
_FAINTEST_MAG = 27  # no visit of any survey goes so deep, so such a flux was not in nJy


def apparent_mag(result: Result) -> float | None:
    return result.median_mag if result.median_mag is not None and result.median_mag < _FAINTEST_MAG else None


@dataclass(frozen=True)
class Flare:
    result: Result
    mjd: float
    err_days: float
    period_days: float
    probability: float | None = None  # given that it is a binary; None where no other date competes
    height_mag: float | None = None

    @property
    def width_days(self) -> float | None:
        own = None if self.result.is_watch else self.result.flare_width_days
        return own or self.result.strongest_flare_width_days or self.result.flare_width_days

    @property
    def reach_days(self) -> float:
        """Half the window. A width beyond the peak the flare has all but faded; half a period on, the next begins."""
        return min(_WINDOW_SIGMAS * self.err_days + (self.width_days or 0), self.period_days / 2)

    @property
    def is_lost(self) -> bool:
        """Whether the error has grown to fill the orbit."""
        return _WINDOW_SIGMAS * self.err_days >= self.period_days / 2

    @property
    def cadence_days(self) -> float | None:
        return self.width_days / _VISITS_PER_WIDTH if self.width_days else None

    @property
    def peak_mag(self) -> float | None:
        base_mag = apparent_mag(self.result)
        return None if base_mag is None or self.height_mag is None else base_mag - self.height_mag


def coming(result: Result, from_mjd: float, to_mjd: float) -> list[Flare]:
    """Those whose windows are open between these days, in time order; failing any, the next one."""
    if result.is_candidate:
        return sorted(_of_a_candidate(result, from_mjd, to_mjd), key=lambda flare: flare.mjd)
    return _of_a_watched_object(result, from_mjd, to_mjd) if result.is_watch else []


def _can_count(mjd: float | None, period_days: float | None) -> bool:
    """A table that was edited by hand may hold anything, and a tiny period would be counted for ever."""
    return mjd is not None and is_dated(mjd) and (period_days or 0) >= SHORTEST_PERIOD_DAYS / 2


def _between(flares: Iterable[Flare], from_mjd: float, to_mjd: float) -> Iterator[Flare]:
    is_first = True
    for flare in flares:
        if not is_dated(flare.mjd) or (flare.mjd - flare.reach_days > to_mjd and not is_first):
            return
        if flare.mjd + flare.reach_days >= from_mjd:
            is_first = False
            yield flare


def _of_a_candidate(result: Result, from_mjd: float, to_mjd: float) -> Iterator[Flare]:
    if not _can_count(result.next_flare_mjd, result.period_days):
        return
    period_days, rival_share = result.period_days or 0, result.next_flare_rival_probability

    def flares() -> Iterator[Flare]:
        for k, (this, following) in enumerate(pairwise(predicted_flares(result))):
            share = 1 - rival_share if rival_share and k == 0 else None
            yield Flare(result, *this, period_days, share, _height_mag(result, this, following))

    yield from _between(flares(), from_mjd, to_mjd)
    if rival_share and result.next_flare_rival_mjd is not None:
        rival = replace(next(flares()), mjd=result.next_flare_rival_mjd, probability=rival_share)
        yield from _between([rival], from_mjd, to_mjd)


def _height_mag(result: Result, this: Predicted, following: Predicted) -> float | None:
    """With two flares an orbit, the gap to the next tells which this is. Where it cannot, expect the lower."""
    phase, main_mag, second_mag = result.second_flare_phase, result.flare_height_mag, result.second_flare_height_mag
    if phase is None or main_mag is None or second_mag is None:
        return main_mag
    if abs(phase - 0.5) < _SAME_GAP:
        return min(main_mag, second_mag)
    gap = (following.mjd - this.mjd) / (result.period_days or math.inf)
    return main_mag if (gap < 0.5) == (phase < 0.5) else second_mag


def _of_a_watched_object(result: Result, from_mjd: float, to_mjd: float) -> list[Flare]:
    """The periods are fractions of one gap, so they share dates: a date's probability is the sum of theirs."""
    columns = result.watch_next_flares_mjd, result.watch_next_flares_err_days, result.watch_periods_days
    forecasts = [
        Flare(result, mjd, err_days, period_days, share, result.flare_height_mag)
        for mjd, err_days, period_days, share in zip(*columns, result.watch_period_probabilities, strict=False)
        if _can_count(mjd, period_days)
    ]
    dates: list[Flare] = []
    reach_mjd = max((max(to_mjd, first.mjd) + first.period_days for first in forecasts), default=to_mjd)
    each = (flare for first in forecasts for flare in _between(_repeated(first), from_mjd, reach_mjd))
    for flare in sorted(each, key=lambda flare: flare.mjd):
        if dates and flare.mjd - dates[-1].mjd <= max(min(flare.err_days, flare.period_days / 4), 0.5):
            likelier = max(dates[-1], flare, key=lambda flare: flare.probability or 0)
            dates[-1] = replace(likelier, probability=min((dates[-1].probability or 0) + (flare.probability or 0), 1))
        else:
            dates.append(flare)
    return list(_between((f for f in dates if (f.probability or 0) >= _LEAST_PROBABILITY), from_mjd, to_mjd))


def _repeated(first: Flare) -> Iterator[Flare]:
    for orbits in count():
        mjd, err_days = watched_flare(Predicted(first.mjd, first.err_days), first.period_days, orbits)
        yield replace(first, mjd=mjd, err_days=err_days)
