"""The flares that a candidate, or an object on the watch list, predicts from some day on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from broker_plugin.io.text import is_dated
from broker_plugin.search.coming import (
    Predicted,
    has_several_periods,
    predicted_flares,
    rival_flare,
    watched_flares,
    watched_forecasts,
)
from broker_plugin.search.result import Result

_WINDOW_SIGMAS = 2  # derived: the peak falls inside 95 times in 100
_VISITS_PER_WIDTH = 4  # two on the rise and two on the fall above half height: the fewest that can show symmetry
_LEAST_PROBABILITY = 0.05  # guessed: a watched object's other dates would crowd the plan
_FAINTEST_MAG = 27  # no visit of any survey goes so deep, so such a flux was not in nJy


def apparent_mag(result: Result) -> float | None:
    return result.median_mag if result.median_mag is not None and result.median_mag < _FAINTEST_MAG else None


@dataclass(frozen=True, kw_only=True)
class Flare(Predicted):
    """A predicted flare, with the result that predicts it."""

    result: Result

    @property
    def reach_days(self) -> float:
        """Half the window. A width beyond the peak the flare has all but faded; half a period on, the next begins."""
        return min(_WINDOW_SIGMAS * self.err_days + (self.width_days or 0), self.period_days / 2)

    @property
    def is_lost(self) -> bool:
        """Whether the error has grown to fill the orbit, so that the date means nothing."""
        return _WINDOW_SIGMAS * self.err_days >= self.period_days / 2

    @property
    def cadence_days(self) -> float | None:
        return self.width_days / _VISITS_PER_WIDTH if self.width_days else None

    @property
    def peak_mag(self) -> float | None:
        base_mag = apparent_mag(self.result)
        return None if base_mag is None or self.height_mag is None else base_mag - self.height_mag


def coming(result: Result, from_mjd: float, to_mjd: float) -> list[Flare]:
    """Those whose windows are open between these days, in time order. If none of them has yet to peak, the next too."""
    if has_several_periods(result):
        return _of_a_watched_object(result, from_mjd, to_mjd)
    return sorted(_of_an_orbit(result, from_mjd, to_mjd), key=lambda flare: flare.mjd)


def _of(result: Result, predicted: Iterable[Predicted]) -> Iterator[Flare]:
    return (Flare(**vars(flare), result=result) for flare in predicted)


def _between(flares: Iterable[Flare], from_mjd: float, to_mjd: float) -> Iterator[Flare]:
    has_one_ahead = False
    for flare in flares:
        if not is_dated(flare.mjd) or (flare.mjd - flare.reach_days > to_mjd and has_one_ahead):
            return
        if flare.mjd + flare.reach_days >= from_mjd:
            has_one_ahead = flare.mjd >= from_mjd
            yield flare


def _of_an_orbit(result: Result, from_mjd: float, to_mjd: float) -> Iterator[Flare]:
    rival = rival_flare(result)
    share = rival.probability if rival else None
    flares = (
        replace(flare, probability=1 - share) if share and k == 0 else flare
        for k, flare in enumerate(predicted_flares(result))
    )
    yield from _between(_of(result, flares), from_mjd, to_mjd)
    if rival and share:
        yield from _between(_of(result, [rival]), from_mjd, to_mjd)


def _of_a_watched_object(result: Result, from_mjd: float, to_mjd: float) -> list[Flare]:
    """The periods are fractions of one gap, so they share dates: a date's probability is the sum of theirs."""
    forecasts = watched_forecasts(result)
    dates: list[Flare] = []
    reach_mjd = max((max(to_mjd, first.mjd) + first.period_days for first in forecasts), default=to_mjd)
    each = (flare for first in forecasts for flare in _between(_of(result, watched_flares(first)), from_mjd, reach_mjd))
    for flare in sorted(each, key=lambda flare: flare.mjd):
        if dates and flare.mjd - dates[-1].mjd <= max(min(flare.err_days, flare.period_days / 4), 0.5):
            likelier = max(dates[-1], flare, key=lambda flare: flare.probability or 0)
            dates[-1] = replace(likelier, probability=min((dates[-1].probability or 0) + (flare.probability or 0), 1))
        else:
            dates.append(flare)
    return list(_between((f for f in dates if (f.probability or 0) >= _LEAST_PROBABILITY), from_mjd, to_mjd))
