"""Steps 1-3 in order: for a binary that is fed steadily, for one that is fed in pulses, and again around the best.

The result is a list of solutions, whose evidences add up to the binary's.
"""

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.scan import scan_flares
from broker_plugin.inference.solution import Solution, refit
from broker_plugin.inference.strays import LOUD_SNR
from broker_plugin.search.screen.ephemerides import find_ephemerides
from broker_plugin.search.screen.first_pass import WAVE_LOG_ODDS, FirstPass
from broker_plugin.search.steps import pulsed
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.found import Steps
from broker_plugin.search.steps.step1 import FIRST_EPHEMERIDES, LATER_EPHEMERIDES, step1
from broker_plugin.search.steps.step2 import step2
from broker_plugin.search.steps.step3 import Ranking, best_modes, halved, retimed
from broker_plugin.search.steps.templates import best_of
from broker_plugin.search.steps.timing import on_peaks

_NEW_LOG_ODDS, _ROUNDS = 3.0, 3  # guessed: a solution that gains less is nothing new; and the rounds of looking for one
_OLD_MODES = 4  # guessed: so many of a solution's modes are kept, when a better one makes its noise stale


def three_steps(first: FirstPass, model: BinaryModel, effort: Effort) -> Steps:
    steps, has_wave = Steps(first, model, effort), first.periodic_log_odds > WAVE_LOG_ODDS
    wave = pulsed.fit_wave(steps, 1 / first.wave_period_days) if has_wave else None
    if pulsed.is_a_star(steps):
        return steps
    _steady(steps, has_wave or effort.exhaustive)
    pulsed.on_wave(steps, wave, steps.solutions[0] if steps.solutions else None)
    explored = {False: -np.inf, True: -np.inf}  # for steady and for pulsed: the evidence that was last improved on
    for _ in range(effort.scaled(_ROUNDS)):
        for best in steps.leaders():
            if best.log_evidence > explored[best.pulses is not None] + _NEW_LOG_ODDS:
                explored[best.pulses is not None] = best.log_evidence
                around(steps, best)
                _change_feeding(steps, is_pulsed=best.pulses is not None)
    return steps


def _change_feeding(steps: Steps, is_pulsed: bool) -> None:
    """Try the best binary of one feeding with the other."""
    for best in steps.leaders():
        if (best.pulses is not None) == is_pulsed:
            (pulsed.without_its_wave if is_pulsed else pulsed.beside_steady)(steps, best)


def _steady(steps: Steps, on_the_wave: bool) -> None:
    """Under the first pass's noise. A wave may be the Doppler boost, between flares too wide for the scan to see."""
    first, model = steps.first, steps.model
    ranking = Ranking.beside(first.quiet_noise, first.strays, first.scan, None)
    steps.step1 = step1(model, ranking.likelihood, first.ephemerides, steps.effort, FIRST_EPHEMERIDES)
    starts = steps.step1.points
    if on_the_wave:
        period_days = model.ephemeris.period_days if model.ephemeris else first.wave_period_days
        steps.step2 = step2(model, ranking.likelihood, period_days, steps.effort)
        starts = np.vstack((starts, steps.step2.points))
    if not len(starts):
        return
    modes, log_odds = best_modes(model, ranking, starts, steps.wanted_log_odds)
    steps.rough_log_odds = float(np.logaddexp.reduce(log_odds))
    steps.period_days = float(model.orbits(modes.points[:1])["flare_period_days"][0])
    if steps.rough_log_odds > steps.wanted_log_odds:
        for points in steps.grouped(modes, log_odds):
            steps.add(refit(model, first.quiet_noise, points))


def around(steps: Steps, best: Solution) -> None:
    """Steps 1 and 3 again, under the noise around the best binary: other orbits through its flares and others."""
    model, noise, effort = best.model, best.noise, steps.effort
    likelihood = Likelihood(noise.search_covariance(), noise.nights.value - noise.bias, best.free)
    left = scan_flares(likelihood.covariance, noise.rest) if best.strays.count else best.strays.search_scan
    own, *others = retimed(best.train, left.peaks)
    associations = [own, own] if best.pulses else [own, own, *others]  # its own period is the likeliest, so it has more
    groups = [on_peaks(model, effort.next_shapes(), each) for each in associations]
    starts = [best.modes.points[:1], best_of(model, likelihood, groups, effort.starts).points]
    if best.pulses is None:
        starts.append(halved(best.train, likelihood))
    if effort.exhaustive or (left.peaks["snr"] > LOUD_SNR).any():  # another ephemeris may take what this one leaves
        priors = model.priors if best.pulses is None else pulsed.near_pulses(model.priors, best.pulses)
        scan = scan_flares(likelihood.covariance, noise.rest + best.train.lensing)
        found = find_ephemerides(scan, priors, priors.periods_days[1])
        starts.append(step1(model, likelihood, found, effort, LATER_EPHEMERIDES).points)
    modes, log_odds = best_modes(model, Ranking(likelihood, left, best.train.signal), np.vstack(starts))
    is_better = modes.log_posterior[0] > likelihood.match(model, best.modes.points[:1]).log_posterior[0] + _NEW_LOG_ODDS
    for rank, points in enumerate(steps.grouped(modes, log_odds)):
        if not steps.is_same(best, best.pulses, points[0]):
            steps.add(refit(model, noise, points, best.pulses))
        elif is_better and rank == 0:
            steps.add(refit(model, noise, np.vstack((points, best.modes.points[:_OLD_MODES])), best.pulses))
        else:
            steps.add(best.with_modes(points))
