"""Step 1: the bank's shapes, stretched to each rival ephemeris with their flares on its flares."""

from collections.abc import Iterator

import numpy as np

from broker_plugin.inference.forecast import nearest_flare
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, Orbits, Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.singles import DAY, DAY_VAR, LOG_WIDTH, SNR
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.tuning import TUNING


def step1(first: FirstPass, likelihood: Likelihood, priors: Priors, shapes: Floats) -> Trials:
    groups = [_placed(priors, shapes, *train) for train in rival_trains(first)]
    groups += _through_strays(first, priors, shapes)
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


def _through_strays(first: FirstPass, priors: Priors, shapes: Floats) -> list[Floats]:
    """In an eccentric orbit that precesses fast, the loudest flares may be either hole's, and keep no one ephemeris.

    So pin two of them any number of half orbits apart, and keep the shapes whose conjunctions meet the others.
    """
    found, peaks = first.ephemerides, first.singles.peaks[: TUNING.anchors - 2]
    peaks = peaks[peaks[:, SNR] > TUNING.loud_snr]
    if len(peaks) < 3 or (len(found.members) and ~found.members[found.log_odds.argmax()] & (2 ** len(peaks) - 1) == 0):
        return []
    rng, ends = np.random.default_rng(0), np.argsort(peaks[:3, DAY])[[0, -1]]
    points = np.resize(
        shapes, (TUNING.tries_through_strays * min(len(shapes), TUNING.shapes) // TUNING.shapes, shapes.shape[1])
    )
    points[:, FIRST], points[:, LAST] = peaks[ends, DAY]
    apart_days, (shortest, longest) = np.ptp(peaks[ends, DAY]), first.periods_days
    periods_days = np.exp(rng.uniform(np.log(min(2 * shortest, longest)), np.log(longest), len(points)))
    points[:, ORBITS] = np.maximum(np.rint(2 * apart_days / periods_days), 1) / 2
    cost = (np.log(Orbits(priors, points).rough_width_days(0.0)) - peaks[ends[0], LOG_WIDTH]) ** 2 / (
        4 * TUNING.width_scatter**2
    )
    for peak in (peaks[ends[1]], *np.delete(peaks, ends, axis=0)):
        rows = np.argsort(cost)[: max(len(points) // 2, len(shapes) // 4)]
        points, orbits = points[rows], Orbits(priors, points[rows])
        numbers, days = nearest_flare(orbits, peak[DAY])
        wider = np.log(orbits.rough_width_days(numbers)) - peak[LOG_WIDTH]
        cost = (
            cost[rows]
            + 2 * np.log1p((days - peak[DAY]) ** 2 / (9 * peak[DAY_VAR]))
            + wider**2 / (8 * TUNING.width_scatter**2)
        )
    best = points[np.argsort(cost)[: len(shapes) // 6]]
    return [best[::2], best[1::2]]
