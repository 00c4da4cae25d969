"""A result's forecast, carried to any date. The observing plan, `check` and the stream all read it here."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, dropwhile

from broker_plugin.search.result import Result
from broker_plugin.search.settings import SHORTEST_PERIOD_DAYS

MAIN, SECOND = "main", "second"
# Guessed. Precession can shift a flare by this share of an orbit, so gaps that differ by less cannot be told apart.
_SAME_GAP = 0.05


@dataclass(frozen=True)
class Predicted:
    """One flare of a forecast. The width is the full width at half height, and the height is in r."""

    mjd: float
    err_days: float
    period_days: float
    width_days: float | None = None
    height_mag: float | None = None
    hole: str | None = MAIN  # None if the result does not say whose flare it is
    probability: float | None = None  # if the object is a binary; None where no other date competes with this one

    @property
    def has_rivals(self) -> bool:
        """Whether other dates take enough of the probability to show in a percentage."""
        return self.probability is not None and self.probability < 0.995


def predicted_flares(result: Result) -> Iterator[Predicted]:
    """Every flare after the last epoch, in time order and without end: first those listed, then their sequel."""
    listed = _listed(result)
    if listed and all(flare.hole for flare in listed):
        trains = [[flare for flare in listed if flare.hole == hole] for hole in {flare.hole: 0 for flare in listed}]
    else:  # the two holes take turns
        trains = [train for train in (listed[::2], listed[1::2]) if train]
    yield from listed
    sequels = (_carried_on(train, result.period_err_days or 0.0) for train in trains)
    yield from dropwhile(lambda flare: flare.mjd <= listed[-1].mjd, heapq.merge(*sequels, key=lambda flare: flare.mjd))


def rival_flare(result: Result) -> Predicted | None:
    """The other date for a candidate's next flare, if its forecast has two peaks."""
    first = next(predicted_flares(result), None)
    if first is None or result.next_flare_rival_mjd is None:
        return None
    return replace(first, mjd=result.next_flare_rival_mjd, probability=result.next_flare_rival_probability)


def has_several_periods(result: Result) -> bool:
    """Whether its forecast is that of `watched_forecasts`. A watched object with more flares has a candidate's."""
    return result.is_watch and bool(result.watch_periods_days)


def watched_forecasts(result: Result) -> list[Predicted]:
    """For each period that a watched object's two flares allow, likeliest first: the first flare after the data."""
    columns = result.watch_next_flares_mjd, result.watch_next_flares_err_days, result.watch_periods_days
    shares = result.watch_period_probabilities or (None,) * len(result.watch_periods_days)
    width_days = result.flare_width_days or result.strongest_flare_width_days
    return [
        Predicted(mjd, err_days, period_days, width_days, result.flare_height_mag, MAIN, share)
        for mjd, err_days, period_days, share in zip(*columns, shares, strict=False)
        if _is_countable(period_days)
    ]


def watched_flare(first: Predicted, orbits: int) -> Predicted:
    """Two flares give no orbit, so a period that they allow is carried on as it is.

    The first is an orbit or more past the flares that were seen, so each orbit adds at most its error again.
    """
    return replace(first, mjd=first.mjd + orbits * first.period_days, err_days=first.err_days * max(orbits + 1, 1))


def watched_flares(first: Predicted) -> Iterator[Predicted]:
    return (watched_flare(first, orbits) for orbits in count())


def next_flare(result: Result, mjd: float) -> Predicted | None:
    """The first flare that peaks from this time on. For a watched object, that is at its likeliest period."""
    if has_several_periods(result):
        flares = (flare for first in watched_forecasts(result)[:1] for flare in watched_flares(first))
        return next((flare for flare in flares if not flare.mjd < mjd), None)
    return next((flare for flare in predicted_flares(result) if not flare.mjd < mjd), None)


def _is_countable(period_days: float | None) -> bool:
    """A table that was edited by hand may hold anything, and the orbits of a tiny period would be counted for ever."""
    return period_days is not None and period_days >= SHORTEST_PERIOD_DAYS / 2


def _listed(result: Result) -> list[Predicted]:
    period_days = result.period_days
    if period_days is None or not _is_countable(period_days) or result.next_flare_mjd is None:
        return []
    times = list(zip(result.coming_flares_mjd, result.coming_flares_err_days, strict=False))
    times = times or [(result.next_flare_mjd, result.next_flare_err_days or 0.0)]
    holes = result.coming_flares_hole or _holes_by_their_gaps(result, [mjd for mjd, _ in times])
    flares = []
    for k, ((mjd, err_days), hole) in enumerate(zip(times, holes, strict=False)):
        own_width_days, own_height_mag = result.coming_flares_width_days[k:], result.coming_flares_height_mag[k:]
        width_days = own_width_days[0] if own_width_days else result.flare_width_days
        height_mag = own_height_mag[0] if own_height_mag else _usual_height_mag(result, hole)
        flares.append(Predicted(mjd, err_days, period_days, width_days, height_mag, hole))
    return flares


def _holes_by_their_gaps(result: Result, flares_mjd: list[float]) -> list[str | None]:
    """Results from before 0.3 name no holes. The gap from the first flare to the second then tells which is which."""
    phase = result.second_flare_phase
    if phase is None or len(flares_mjd) < 2:
        return [MAIN] * len(flares_mjd)
    if abs(phase - 0.5) < _SAME_GAP:
        return [None] * len(flares_mjd)
    is_gap_short = flares_mjd[1] - flares_mjd[0] < (result.period_days or 0) / 2
    turns = (MAIN, SECOND) if is_gap_short == (phase < 0.5) else (SECOND, MAIN)
    return [turns[k % 2] for k in range(len(flares_mjd))]


def _usual_height_mag(result: Result, hole: str | None) -> float | None:
    """If the hole is not known, expect the lower of the two."""
    main_mag, second_mag = result.flare_height_mag, result.second_flare_height_mag
    if hole == MAIN or main_mag is None or second_mag is None:
        return main_mag
    return second_mag if hole == SECOND else min(main_mag, second_mag)


def _carried_on(train: list[Predicted], period_err_days: float) -> Iterator[Predicted]:
    """Copies of one hole's last listed flare, at the mean period and with a growing error."""
    last, growth_days = train[-1], period_err_days
    if len(train) > 1:
        before = train[-2]
        orbits = max(round((last.mjd - before.mjd) / last.period_days), 1)
        # Precession makes each interval stray from the mean one, and the strays add up until the periapsis has turned.
        stray_days = abs((last.mjd - before.mjd) / orbits - last.period_days)
        growth_days = max((last.err_days - before.err_days) / orbits, period_err_days) + stray_days
    for orbits in count(1):
        yield replace(last, mjd=last.mjd + orbits * last.period_days, err_days=last.err_days + orbits * growth_days)
