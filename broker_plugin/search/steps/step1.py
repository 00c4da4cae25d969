"""Step 1: the bank's shapes, stretched to each rival ephemeris with their flares on its flares."""

from collections.abc import Iterator

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, Orbits, Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.singles import DAY, DAY_VAR, LOG_WIDTH
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.tuning import TUNING


def step1(first: FirstPass, likelihood: Likelihood, priors: Priors, shapes: Floats) -> Trials:
    groups = [_placed(priors, shapes, *train) for train in rival_trains(first)]
    return best_of(likelihood, priors, groups, TUNING.starts_each)


def rival_trains(first: FirstPass) -> Iterator[tuple[Floats, Floats, float]]:
    """The peaks of each of the best distinct ephemerides, their orbits' numbers, and the period.

    A round orbit's two flares are half a period apart, so every other flare of the best makes a train too.
    """
    found, peaks, chosen = first.ephemerides, first.singles.peaks, []
    for k in np.argsort(-found.log_odds):
        members, period_days = int(found.members[k]), found.periods_days[k]
        if len(chosen) == TUNING.rival_ephemerides or found.log_odds[k] < found.score - TUNING.rival_log_odds:
            break
        if any(abs(period_days / other - 1) < 0.03 and (members & same).bit_count() > 1 for other, same in chosen):
            continue
        chosen.append((period_days, members))
        own = peaks[members >> np.arange(len(peaks)) & 1 == 1]
        own = own[np.argsort(own[:, DAY])]
        numbers = np.append(0, np.cumsum(np.maximum(np.rint(np.diff(own[:, DAY]) / period_days), 1)))
        yield own, numbers, period_days
        for parity in (0, 1) if len(chosen) == 1 and 2 * period_days < first.periods_days[1] else ():
            if (rows := numbers % 2 == parity).any():
                yield own[rows], (numbers[rows] - numbers[rows][0]) / 2, 2 * period_days


def _placed(priors: Priors, shapes: Floats, peaks: Floats, numbers: Floats, period_days: float) -> Floats:
    """Those shapes whose flares have the peaks' widths and, as they drift, the peaks' times."""
    points = shapes.copy()
    points[:, FIRST], points[:, ORBITS] = peaks[0, DAY], max(numbers[-1], 1)
    points[:, LAST] = peaks[-1, DAY] if len(peaks) > 1 else peaks[0, DAY] + period_days
    misses = np.log(Orbits(priors, points).rough_width_days(numbers[-1] / 2)) - peaks[:, LOG_WIDTH].mean()
    chi2 = (misses / TUNING.width_scatter) ** 2
    rows = np.argsort(chi2)[: len(points) // 3]
    if len(peaks) > 2:
        some = np.unique(np.linspace(1, len(peaks) - 2, 6).astype(int))
        late_days = Orbits(priors, points[rows]).flare_day(numbers[some, None]) - peaks[some, DAY, None]
        chi2[rows] += 3 * np.log1p(late_days**2 / (4 * peaks[some, DAY_VAR, None])).sum(axis=0)  # one may be a stray
    return points[rows[np.argsort(chi2[rows])[: len(points) // 8]]]
