"""Steps 2 and 3 for a binary that is fed in pulses: on each wave that shows in the data, or beside a steady binary.

A wave repeats with the radial period. The flares come a little sooner, by the advance of periapsis.
"""

from dataclasses import replace

import numpy as np

from broker_plugin.inference import rivals
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.pulses import Pulses, fit_pulses
from broker_plugin.inference.rivals import Wave
from broker_plugin.inference.solution import Solution, distinct, refit
from broker_plugin.inference.strays import LOUD_SNR, without_flares
from broker_plugin.search.screen.ephemerides import find_ephemerides
from broker_plugin.search.screen.periodogram import Periodogram, wave_periodogram
from broker_plugin.search.steps.found import RIVAL_LOG_ODDS, Steps
from broker_plugin.search.steps.step1 import LATER_EPHEMERIDES, step1
from broker_plugin.search.steps.step2 import step2
from broker_plugin.search.steps.step3 import Ranking, best_modes, retimed
from broker_plugin.search.steps.templates import best_of
from broker_plugin.search.steps.timing import on_peaks

# Guessed: a wave with the first log odds is fitted if there are three flares or more, or if it has half of a binary's
# period. The second will do on a binary's own period.
_WEAK_WAVE_LOG_ODDS, _FAINT_WAVE_LOG_ODDS = 1.5, 0.5
_HOPELESS_LOG_ODDS = 10.0  # guessed: no flares will save a wave that is this far behind the single quasar
_STAR_LOG_ODDS = 5.0  # measured: nor will flares too weak to show, if a pulsating star is this far ahead
_FLARE_PERIODS = 0.75, 1.05  # derived: over the radial period, with room for the swing of a few eccentric orbits
_COPYING_SPEED_C = 0.13  # measured: steady binaries that stood for pulsed ones were all faster than this
_STEPS = 5  # measured: of the optimiser, when a wave is added to a binary or taken away


def fit_wave(steps: Steps, frequency: float) -> Wave | None:
    """The wave and the flares that stand on it. None if it has been fitted already, or if no binary could have it."""
    if any(steps.is_same_frequency(frequency, other) for other in steps.frequencies):
        return None
    first = steps.first
    steps.waves.append(wave := rivals.wave(first.strays or without_flares(first.noise), first.priors, frequency))
    steps.frequencies += [frequency, wave.pulses.frequency]
    return None if wave.as_binary < first.single_log_evidence - _HOPELESS_LOG_ODDS else wave


def is_a_star(steps: Steps) -> bool:
    """Whether a wave with no flare on it is a pulsating star's by so far that no binary need be tried."""
    first = steps.first  # a wave with many harmonics can copy flares that keep time, so their odds count against it
    by_flares = first.single_log_evidence + max(first.ephemerides.total_log_odds, 0)
    return not steps.effort.exhaustive and any(
        wave.as_pulsation > max(wave.as_binary, by_flares) + _STAR_LOG_ODDS
        and not (wave.strays.search_scan.peaks["snr"] > LOUD_SNR).any()
        for wave in steps.waves
    )


def on_wave(steps: Steps, wave: Wave | None, steady: Solution | None) -> None:
    """Try binaries through the flares that stand on the wave, through a steady binary's flares, and at every phase."""
    if wave is None:
        return
    effort, pulses, strays, scan = steps.effort, wave.pulses, wave.strays, wave.strays.search_scan
    model, near = replace(steps.model, pulses=pulses), near_pulses(steps.model.priors, pulses)
    ranking = Ranking.beside(strays.noise, strays, scan, pulses)
    found = find_ephemerides(scan, near, near.periods_days[1], strays.lens_gains(len(scan.peaks)))
    trials = step2(model, ranking.likelihood, wave.period_days, effort)
    steps.step2 = max(trials, steps.step2 or trials, key=lambda each: each.snr or 0)
    starts = [trials.points, step1(model, ranking.likelihood, found, effort, LATER_EPHEMERIDES).points]
    if steady is not None and near.periods_days[0] < steady.train.period_days < near.periods_days[1]:
        own = on_peaks(model, effort.next_shapes(), retimed(steady.train, scan.peaks[:0])[0])
        starts.append(best_of(model, ranking.likelihood, [own], effort.starts).points)
    for points in steps.grouped(*best_modes(model, ranking, np.vstack(starts))):
        steps.add(refit(model, strays.noise, points, pulses))


def near_pulses(priors: Priors, pulses: Pulses) -> Priors:
    """With the periods between flares that a binary of this radial period can have."""
    return replace(priors, periods_days=(_FLARE_PERIODS[0] / pulses.frequency, _FLARE_PERIODS[1] / pulses.frequency))


def beside_steady(steps: Steps, steady: Solution) -> None:
    """Look for the waves that a steady binary suggests."""
    first, period_days, (shortest, longest) = steps.first, steady.train.period_days, steps.model.priors.periods_days
    if first.periodic_log_odds > _WEAK_WAVE_LOG_ODDS and (steady.strays.count or first.flare_count > 2):
        on_wave(steps, fit_wave(steps, 1 / first.wave_period_days), steady)
    left = wave_periodogram(steady.noise.covariance(), steady.noise.solved, (shortest, longest / _FLARE_PERIODS[0]))
    if frequency := _strongest(left, period_days, _FAINT_WAVE_LOG_ODDS):
        _add_faint_wave(steps, steady, frequency)
    # A wave of half the period says that there are flares between these, which the gaps may hide.
    if frequency := _strongest(left, period_days / 2, _WEAK_WAVE_LOG_ODDS):
        on_wave(steps, fit_wave(steps, frequency), None)
    # A very heavy binary's boost and wide flares can copy a wave, so that none is left beside them.
    if steady.train.orbits["speed_c"][0] > _COPYING_SPEED_C:
        on_wave(steps, fit_wave(steps, 1 / period_days), steady)


def without_its_wave(steps: Steps, best: Solution) -> None:
    """A pulsed binary may have found the right orbit with a wave that it does not need.

    The two are compared under its own noise, and before the prior of either feeding, only to decide on a refit.
    """
    noise, model, fed = best.noise, replace(best.model, pulses=None), best.likelihood()
    plain = Likelihood(fed.covariance, noise.nights.value - noise.bias, best.train.flicker)
    modes = distinct(optimise(model, plain, best.modes.points[:2], _STEPS))
    gain = modes.total_log_evidence + plain.log_evidence_of_nothing
    if gain > best.modes.total_log_evidence + fed.log_evidence_of_nothing - RIVAL_LOG_ODDS:
        steps.add(refit(model, noise, modes.points))


def _strongest(waves: Periodogram, flare_period_days: float, least_log_odds: float) -> float | None:
    """The frequency of the best wave that a binary with such flares could have, if it is this likely."""
    ratios = flare_period_days / waves.periods_days
    powers = np.where((ratios > _FLARE_PERIODS[0]) & (ratios < _FLARE_PERIODS[1]), waves.powers, -np.inf)
    return float(1 / waves.periods_days[powers.argmax()]) if powers.max() > least_log_odds else None


def _add_faint_wave(steps: Steps, steady: Solution, frequency: float) -> None:
    """The noise hides a wave that it was fitted to, so a faint one is tried on the binary as it stands."""
    if any(steps.is_same_frequency(frequency, other) for other in (*steps.frequencies, *steps.faint_frequencies)):
        return
    steps.faint_frequencies.append(frequency)
    covariance, value = steady.noise.covariance(), steady.noise.nights.value - steady.noise.bias
    pulses = fit_pulses(covariance, value - steady.train.signal, frequency)
    likelihood = Likelihood(covariance, value, np.hstack((steady.free, pulses.columns)))
    moved = distinct(optimise(replace(steady.model, pulses=pulses), likelihood, steady.modes.points[:2], _STEPS))
    steps.add(tried := refit(steady.model, steady.noise, moved.points, pulses))
    if tried.pulses and tried.log_evidence > steady.log_evidence - RIVAL_LOG_ODDS / 2:
        on_wave(steps, fit_wave(steps, tried.pulses.frequency), steady)
