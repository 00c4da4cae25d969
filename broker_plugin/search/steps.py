"""Steps 1, 2 and 3 in order, for an object that the first pass has promoted."""

import math
from dataclasses import dataclass, replace

from broker_plugin.lightcurve import Floats
from broker_plugin.model.bank import Bank
from broker_plugin.search.climb import SAME_PERIOD, Peaks
from broker_plugin.search.coordinates import PERIOD
from broker_plugin.search.effort import FULL, MODERATE, QUICK, STUBBORN, Effort
from broker_plugin.search.first_pass import FirstPass
from broker_plugin.search.posterior import sample
from broker_plugin.search.problem import Problem
from broker_plugin.search.seeds import Seed, mirrored
from broker_plugin.search.significance import Odds, weigh
from broker_plugin.search.step1 import Trials, step1
from broker_plugin.search.step2 import step2
from broker_plugin.search.step3 import fit_quiet_around, flares_alone, step3
from broker_plugin.search.train import Train, take_apart

LOUD_SCORE = 2.0  # above this, no effort is spared
PROMISING_SCORE = -0.5  # above this in the first pass, a quick look will not do
INTERESTING_SCORE = -1.0  # below this, Step 3 stops before its full effort and the intervals
HOPELESS_SCORE = -3.0  # below this, a quick look is the last
SHORTFALL = 5.0  # how far the template may score below the first pass before plain flares are tried


@dataclass(frozen=True, eq=False)
class Fitted:
    problem: Problem  # with the noise fitted around the best template
    step1: list[Trials]
    step2: list[Trials]
    peaks: Peaks
    train: Train
    odds: Odds
    samples: Floats | None = None


def three_steps(problem: Problem, bank: Bank, first: FirstPass, seeds: list[Seed], exhaustive: bool) -> Fitted:
    """Try harder while the object looks interesting and the template leaves something unexplained."""

    def attempt(effort: Effort, before: Fitted | None = None) -> Fitted:
        every_shift = exhaustive and before is None
        chosen = [seed for k, seed in enumerate(seeds) if k < effort.seeds or seed.flare_mjd is None]
        chosen += [other for seed in seeds[: effort.mirrored] for other in mirrored(seed, first.flares)]
        whole = step1(problem, bank, chosen, effort, every_shift)
        between_flares = step2(problem, first.flares, whole, every_shift)
        refitted, peaks = step3(problem, whole, between_flares, effort, None if before is None else before.peaks)
        if before is not None:
            whole, between_flares = whole + before.step1, between_flares + before.step2
        return Fitted(**_judged(refitted, peaks), step1=whole, step2=between_flares)

    harmonic_score = max((seed.score for seed in seeds if seed.flare_mjd is None), default=-math.inf)
    loud = exhaustive or max(seeds[0].score, harmonic_score - 1) > LOUD_SCORE
    promising = max(first.score, harmonic_score) > PROMISING_SCORE
    fitted = attempt(FULL if loud else MODERATE if promising else QUICK)
    if not (loud or promising) and fitted.odds.score > HOPELESS_SCORE:
        fitted = attempt(MODERATE, fitted)
    if not loud and max(fitted.odds.score, harmonic_score) > INTERESTING_SCORE:
        fitted = attempt(FULL, fitted)
    worth_more = loud or fitted.odds.score > (INTERESTING_SCORE if first.score > 1 else LOUD_SCORE)
    if worth_more and _in_doubt(fitted, seeds[0]):
        fitted = attempt(STUBBORN, fitted)
    if worth_more and seeds[0].score > fitted.odds.score + SHORTFALL:
        # The accretion signal can mimic flares of the wrong shape, which vetting should see as flares.
        plain = replace(fitted, **_judged(problem, flares_alone(problem, fitted.step1[0], fitted.peaks.points[0])))
        fitted = max(fitted, plain, key=lambda each: each.odds.score)
    if exhaustive or fitted.odds.score > INTERESTING_SCORE:
        fitted = replace(fitted, samples=sample(fitted.problem, fitted.peaks, fitted.train.snr))
    return fitted


def _judged(problem: Problem, peaks: Peaks) -> dict:
    problem = replace(problem, whitener=fit_quiet_around(problem, peaks.points[0]))
    train = take_apart(problem, peaks.points[0])
    return {"problem": problem, "peaks": peaks, "train": train, "odds": weigh(train, problem.periods_days)}


def _in_doubt(fitted: Fitted, seed: Seed) -> bool:
    unexplained = any(stray.snr > 5 for stray in fitted.train.leftover.strays)
    other_period = abs(fitted.peaks.points[0, PERIOD] / seed.period_days - 1) > SAME_PERIOD
    return unexplained or other_period or fitted.odds.score < seed.score
