"""When the next flares come, from posterior samples that may disagree about the period and the drift."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.orbits import FIRST, Orbits
from broker_plugin.lightcurve import Floats

COMING = 4
_MISFIT_WIDTHS = 0.05  # no profile is exact, so no flare's peak is known to better than this share of its width
_RIVAL_SHARE = 0.1  # a second peak with less of the posterior is left to the error bar
_MARGIN_ORBITS = 2  # the mean period runs this far past each end of the data, so that three flares can have one


@dataclass(frozen=True)
class Forecast:
    day: float
    err_days: float
    rival_day: float | None = None  # the posterior's second peak, if it has one
    rival_share: float | None = None


def nearest_flare(orbits: Orbits, day: float) -> tuple[Floats, Floats]:
    """For each binary, the number and the day of the conjunction nearest to this day."""
    numbers = (
        np.rint(2 * (day - orbits.points[:, FIRST]) / orbits.flare_period_days) / 2 + np.arange(-2, 3)[:, None] / 2
    )
    days = orbits.flare_day(numbers)
    rows, columns = np.abs(days - day).argmin(axis=0), np.arange(days.shape[1])
    return numbers[rows, columns], days[rows, columns]


def misfit_days(width_days: float, count: int) -> Floats:
    """Normal draws, in a fixed order, of how far a real flare's peak lies from the model's."""
    return _MISFIT_WIDTHS * width_days * np.random.default_rng(0).standard_normal(count)


def mean_periods_days(orbits: Orbits, main_day: float, baseline_days: float, width_days: float) -> Floats:
    """For each binary, the mean time between the flares of the hole that flares near `main_day`."""
    number, period_days = nearest_flare(orbits, main_day)[0], orbits.flare_period_days
    ends = np.array([np.ceil(-main_day / period_days), np.floor((baseline_days - main_day) / period_days)])
    first, last = number + ends + np.array([[-_MARGIN_ORBITS], [_MARGIN_ORBITS]])
    periods_days = (orbits.flare_day(last) - orbits.flare_day(first)) / (last - first)
    # A misfit at each end of the data tilts the whole ephemeris.
    return periods_days + np.sqrt(2) * misfit_days(width_days, len(first)) * period_days / baseline_days


def coming_flares(orbits: Orbits, guesses_day: Floats, after_day: float, width_days: float) -> list[Forecast]:
    """The first few after a day. `guesses_day` are the best binary's own, and say which flares can be seen."""
    found: list[Forecast] = []
    for guess in guesses_day:
        flare = forecast(nearest_flare(orbits, guess)[1], width_days)
        if len(found) < COMING and flare.day > (found[-1].day + width_days if found else after_day):
            found.append(flare)
    return found


def forecast(days: Floats, width_days: float) -> Forecast:
    """The night that is likeliest to catch the flare, and an error that holds 68% and, times 2.5, 95%."""
    days, reach = np.sort(days), max(width_days / 2, 1.0)
    centre = _densest(days, reach)
    narrow, wide = np.quantile(np.abs(days - centre), [0.68, 0.95])
    err_days = float(np.hypot(max(narrow, wide / 2.5), _MISFIT_WIDTHS * width_days))
    others = days[np.abs(days - centre) > 3 * reach]
    if len(others):
        rival = _densest(others, reach)
        near_rival, between = (np.mean(np.abs(days - day) <= reach) for day in (rival, (rival + centre) / 2))
        if near_rival >= _RIVAL_SHARE and between < near_rival / 2:
            return Forecast(centre, err_days, rival, float(np.mean(np.abs(days - rival) < np.abs(days - centre))))
    return Forecast(centre, err_days)


def _densest(days: Floats, reach: float) -> float:
    ends = np.searchsorted(days, days + 2 * reach, "right")
    start = int((ends - np.arange(len(days))).argmax())
    return float(np.median(days[start : ends[start]]))
