"""Which objects go on to Steps 1-3, and with which periods and phases."""

from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.search.first_pass import HEIGHT_STEP, LOG_PERIOD_STEP, N_HEIGHTS, FirstPass
from broker_plugin.search.flares import WIDTHS_DAYS, Flares
from broker_plugin.search.fold_kernels import second_comb, train_evidence
from broker_plugin.search.screen import harmonic_sum
from broker_plugin.search.vetoes import flickers

PROMOTION_SCORE = -1.0
_CONSIDERED = 24
_SECOND_FLARE_PRIOR = 0.5


@dataclass(frozen=True)
class Seed:
    period_days: float
    flare_mjd: float | None = None  # None: at every shift
    width_days: float = 0.0
    blur_days: float = 0.0  # how far the period may carry the flares astray over the baseline
    lag: float | None = None  # in orbits, from that flare to the other, if another shows
    score: float = -np.inf


def promote(first: FirstPass, periods_days: tuple[float, float], always: bool = False) -> list[Seed]:
    """The seeds, best first; or none, if the object shows no promise."""
    whitener = first.flares.whitener
    if not always and first.score < 5 and flickers(whitener):  # a star, which vetting would refuse anyway
        return []
    harmonic_odds, harmonic_days, line_days = harmonic_sum(whitener, whitener.data.value, periods_days)
    harmonic_score = harmonic_odds - 4  # those odds are rough, and too hopeful
    has_flare = any(stray.epoch < 0 and stray.snr > 6 for stray in first.flares.strays)
    # One sure flare makes a train of fainter ones far more likely than their own evidence says.
    # So does power at a period's harmonics, beyond a single quasar's usual odds.
    promise = max(first.score + 0.8 * has_flare + max(harmonic_odds + 2, 0), harmonic_score)
    if not (always or has_flare or promise > PROMOTION_SCORE):
        return []
    seeds = _with_second_flares(first)
    if not (always or max(promise, seeds[0].score + 1) > PROMOTION_SCORE):
        return []
    periods = [harmonic_days] if harmonic_odds > 0 else []
    if harmonic_score > PROMOTION_SCORE:  # the seasons' aliases can pass for the harmonics of a much longer period
        rivals = (line_days, 2 * line_days, 3 * line_days)
        periods += [days for days in rivals if periods_days[0] <= days < 0.9 * harmonic_days]
    return seeds + [Seed(days, score=harmonic_score) for days in periods]


def mirrored(seed: Seed, flares: Flares) -> list[Seed]:
    """The same period through the loudest flares that the seed leaves out, as the orbit's other flare.

    A narrow flare is caught in few orbits, so its own comb is weak; and no climb from the wide one would hit it.
    """
    if seed.flare_mjd is None:
        return []
    seeds = []
    for stray in flares.strays:
        lag = (seed.flare_mjd - stray.mjd) / seed.period_days % 1
        if stray.snr > 5 and min(lag, 1 - lag) * seed.period_days > seed.width_days + stray.width_days:
            seeds.append(replace(seed, flare_mjd=stray.mjd, width_days=stray.width_days, lag=lag))
    return seeds[:2]


def _with_second_flares(first: FirstPass) -> list[Seed]:
    """The best combs, ranked again with each orbit's other flare."""
    flares, data = first.flares, first.flares.whitener.data
    lowest = max(0.03, 0.8 * float(np.median(data.err)))
    cells = flares.cross, flares.norm, flares.stray_snr, flares.stray_cost
    evidence = np.array([train_evidence(*cells, lowest * HEIGHT_STEP**level) for level in range(N_HEIGHTS)])
    seeds = []
    for k in _distinct(first):
        _, period_days, days, width_days = first.combs[k].tolist()
        odds, lag = second_comb(evidence, flares.starts, WIDTHS_DAYS, period_days, days, width_days)
        score = first.scores[k] + np.logaddexp(0, odds + np.log(_SECOND_FLARE_PRIOR))
        seen_lag = lag if odds > -1 else None
        seeds.append(Seed(period_days, data.mjd[0] + days, width_days, width_days, seen_lag, float(score)))
    return sorted(seeds, key=lambda seed: -seed.score)


def _distinct(first: FirstPass) -> list[int]:
    """The best bins, with periods at least 1% apart."""
    chosen: list[int] = []
    free, reach = np.ones(len(first.scores), dtype=bool), round(0.01 / LOG_PERIOD_STEP)
    for k in np.argsort(-first.scores, kind="stable").tolist():
        if len(chosen) == _CONSIDERED or (chosen and first.combs[k, 0] == -np.inf):
            break
        if free[k]:
            chosen.append(k)
            free[max(k - reach, 0) : k + reach + 1] = False
    return chosen
