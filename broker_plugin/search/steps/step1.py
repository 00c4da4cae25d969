"""Step 1: the bank's shapes, stretched to each rival ephemeris with their flares on its flares."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, Orbits, Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.first_pass import FirstPass, rival_trains
from broker_plugin.search.screen.singles import DAY, DAY_VAR, LOG_WIDTH, SNR
from broker_plugin.search.steps.templates import Trials, best_of, lateness
from broker_plugin.search.tuning import TUNING


def step1(first: FirstPass, likelihood: Likelihood, priors: Priors, shapes: Floats) -> tuple[Trials, Iterator[Floats]]:
    """The best templates on the best few ephemerides, and more groups of templates for Step 3 to ask for."""
    groups = (_placed(priors, shapes, first.singles.peaks, *train) for train in rival_trains(first))
    tried = [*islice(groups, TUNING.rival_ephemerides + 2), *_through_strays(first, priors, shapes)]
    return best_of(likelihood, priors, tried, TUNING.starts_each), groups


def _placed(
    priors: Priors, shapes: Floats, all_peaks: Floats, peaks: Floats, numbers: Floats, period_days: float
) -> Floats:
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
    strays = all_peaks[~np.isin(all_peaks[:, DAY], peaks[:, DAY]) & (all_peaks[:, SNR] > TUNING.hinted_snr)][:2]
    best = rows[np.argsort(chi2[rows])[: len(points) // 8]]
    if len(strays):  # they may be the other hole's flares, which few shapes would meet by chance
        met = rows[np.argsort(chi2[rows] / 2 + lateness(Orbits(priors, points[rows]), strays))[: len(points) // 24]]
        best = np.union1d(best[: len(points) // 12], met)
    return points[best]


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
    cost = np.zeros(len(points))
    for some in (peaks[ends], *np.delete(peaks, ends, axis=0)[:, None]):
        cost += lateness(Orbits(priors, points), some)
        rows = np.argsort(cost)[: max(len(points) // 2, len(shapes) // 4)]
        points, cost = points[rows], cost[rows]
    best = points[: len(shapes) // 6]
    return [best[::2], best[1::2]]
