"""Step 1: the bank's shapes, stretched to each rival ephemeris, with their flares on its flares."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.strays import LOUD_SNR
from broker_plugin.search.screen.ephemerides import Ephemerides
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.steps.timing import Association, on_peaks

FIRST_EPHEMERIDES, LATER_EPHEMERIDES = 7, 3  # measured: those tried at first, and in each later round
_RIVAL_LOG_ODDS = 7.0  # measured: the light seldom favours an ephemeris that the peaks put further behind the best
_LEAST_WEAK_LOG_ODDS = -3.0  # measured: without two loud peaks, an ephemeris under these odds never makes a candidate
_MOST_EXTRA_GROUPS = 4  # guessed: each two loud flares narrow the fit and earn more shapes, up to this many groups
_SAME_PERIOD = 0.015  # derived: in ln P. Aliases lie further apart, up to 60 orbits


def step1(model: BinaryModel, likelihood: Likelihood, ephemerides: Ephemerides, effort: Effort, most: int) -> Trials:
    # Many loud flares fix the drift tightly, so that few shapes lie near the right one. The best ephemerides get more.
    extra = min(int((ephemerides.peaks["snr"] > LOUD_SNR).sum()) // 2, _MOST_EXTRA_GROUPS)
    groups = [
        on_peaks(model, effort.next_shapes(max(extra - rank, 1)), association)
        for rank, association in enumerate(
            islice(rival_associations(ephemerides, effort.exhaustive), effort.scaled(most))
        )
    ]
    return best_of(model, likelihood, groups, effort.starts)


def rival_associations(found: Ephemerides, exhaustive: bool = False) -> Iterator[Association]:
    """The peaks of each distinct ephemeris, likeliest first.

    Another must differ in period, or take a loud peak anew.
    """
    is_taken, is_loud = ~np.isnan(found.numbers), found.peaks["snr"] > LOUD_SNR
    is_left = found.log_odds > found.log_odds.max(initial=-np.inf) - _RIVAL_LOG_ODDS * (1 + (is_loud.sum() > 3))
    if is_loud.sum() < 2 and not exhaustive:
        is_left &= found.log_odds >= min(found.log_odds.max(initial=-np.inf), _LEAST_WEAK_LOG_ODDS)
    holes = np.where(is_taken, found.numbers % 1, -1)[:, is_loud]
    while is_left.any():
        best = int(is_left.argmax())
        yield Association(found.peaks[is_taken[best] | is_loud], found.numbers[best, is_taken[best] | is_loud])
        is_same = np.abs(np.log(found.periods_days / found.periods_days[best])) < _SAME_PERIOD
        is_left &= ~(is_same & ((holes == holes[best]) | (holes < 0)).all(axis=1))
