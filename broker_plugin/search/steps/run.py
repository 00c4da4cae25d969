"""Steps 1-3 in order, within a budget of work."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.climb import climb
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import Priors
from broker_plugin.inference.solution import Solution, settle
from broker_plugin.model.bank import Bank
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.hosts import slack, unlike_quasar
from broker_plugin.search.steps.step1 import step1
from broker_plugin.search.steps.step2 import step2
from broker_plugin.search.steps.step3 import explore, race
from broker_plugin.search.steps.templates import Trials, bank_points
from broker_plugin.search.tuning import TUNING


@dataclass(frozen=True, eq=False)
class Steps:
    step1: Trials
    step2: Trials
    promise: float  # the log odds after a short climb, under the first pass's noise
    solution: Solution | None  # None if that left no hope


def affordable(first: FirstPass) -> float:
    """The share of the usual work that the budget allows. Work is templates times points."""
    return min(TUNING.budget_points / len(first.nights.value), 1.0)


def three_steps(first: FirstPass, priors: Priors, bank: Bank, exhaustive: bool) -> Steps:
    """An `exhaustive` search tries the whole bank, and never gives up."""
    nights, share = first.nights, affordable(first)
    count = max(len(bank), TUNING.shapes) if exhaustive else TUNING.shapes
    shapes = np.resize(bank_points(bank), (max(int(share * count), 64), bank_points(bank).shape[1]))
    likelihood = Likelihood(first.noise.covariance(quiet=True), nights.value - first.noise.bias)
    (one, spare), two = step1(first, likelihood, priors, shapes), step2(first, likelihood, priors, shapes)
    starts = np.vstack((one.points, two.points))
    best = np.argsort(-likelihood.log_posterior(priors, starts))[: TUNING.kept_peaks // 2]
    peaks = climb(likelihood, priors, starts[best], TUNING.climbing_steps[0])
    promise = float(np.logaddexp.reduce(peaks.distinct(len(best)).log_evidence)) - first.ephemerides.strays_log_odds
    if not exhaustive and promise < TUNING.least_promise:
        return Steps(one, two, promise, None)
    starts[best] = peaks.points
    solution = settle(first.noise, priors, race(likelihood, priors, starts))
    if not exhaustive and unlike_quasar(solution.noise, slack(first)):
        return Steps(one, two, promise, solution)
    return Steps(one, two, promise, explore(solution, shapes, spare, int(share * TUNING.rounds), exhaustive))
