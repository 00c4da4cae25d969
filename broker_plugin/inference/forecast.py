"""When the next flares come, from posterior samples that may disagree about the period and the drift."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.orbits import flare_days, nearest_flares
from broker_plugin.inference.posterior import Posterior
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import MEAN_PERIOD_MARGIN_ORBITS

# Guessed: no profile is exact, so no flare's peak is known to better than this share of its width.
_MISFIT_WIDTHS = 0.04
_RIVAL_SHARE = 0.1  # a second peak with less of the posterior is left to the error bar


@dataclass(frozen=True)
class Forecast:
    day: float
    err_days: float
    chance: float  # that a flare peaks within half of its width of that day, or within a day
    rival_day: float | None = None  # the posterior's second peak, if it has one
    rival_share: float | None = None


def misfit_days(width_days: float, count: int, seed: int) -> Floats:
    """Draws of how far a real flare's peak lies from the model's."""
    return _MISFIT_WIDTHS * width_days * np.random.default_rng(seed).standard_normal(count)


def flares_near(posterior: Posterior, day: float, width_days: float) -> Floats:
    """For each sample, the peak of the flare that is nearest to this day."""
    days = nearest_flares(posterior.points, posterior.orbits, day)[1]
    return days + misfit_days(width_days, len(days), 0)


def mean_periods_days(posterior: Posterior, main_day: float, baseline_days: float, width_days: float) -> Floats:
    """For each sample, the mean time between the flares of the hole that flares near `main_day`."""
    number, period_days = (
        nearest_flares(posterior.points, posterior.orbits, main_day)[0],
        posterior.orbits["flare_period_days"],
    )
    ends = np.column_stack((np.ceil(-main_day / period_days), np.floor((baseline_days - main_day) / period_days)))
    numbers = number[:, None] + ends + [-MEAN_PERIOD_MARGIN_ORBITS, MEAN_PERIOD_MARGIN_ORBITS]
    periods_days = (np.diff(flare_days(posterior.orbits, numbers)) / np.diff(numbers))[:, 0]
    # A misfit at each end of the data tilts the whole ephemeris.
    return periods_days + np.sqrt(2) * misfit_days(width_days, len(number), 1) * period_days / baseline_days


def forecast(days: Floats, width_days: float) -> Forecast:
    """The night that is likeliest to catch the flare, and an error that holds 68% and, times 2.5, 95%."""
    days, reach = np.sort(days), max(width_days / 2, 1.0)
    centre = _densest(days, reach)
    misses = np.sort(np.abs(days - centre))
    err_days = float(max(misses[int(0.68 * len(days))], misses[int(0.95 * len(days))] / 2.5))
    chance, others = float(np.mean(misses <= reach)), days[np.abs(days - centre) > 3 * reach]
    if len(others) >= _RIVAL_SHARE * len(days):
        rival = _densest(others, reach)
        near_rival, between = (np.mean(np.abs(days - day) <= reach) for day in (rival, (rival + centre) / 2))
        if near_rival >= _RIVAL_SHARE and between < near_rival / 2:
            return Forecast(
                centre, err_days, chance, rival, float(np.mean(np.abs(days - rival) < np.abs(days - centre)))
            )
    return Forecast(centre, err_days, chance)


def _densest(days: Floats, reach: float) -> float:
    """The middle of the window, twice `reach` long, that holds the most of these sorted days."""
    ends = np.searchsorted(days, days + 2 * reach, "right")
    start = int((ends - np.arange(len(days))).argmax())
    return float(days[(start + ends[start] - 1) // 2])
