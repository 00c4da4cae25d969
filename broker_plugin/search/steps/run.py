"""Steps 1-3 in order.

They are run on the data as they are, and again around what has been found, until nothing is new.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from broker_plugin.inference import rivals
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import Modes, optimise
from broker_plugin.inference.orbits import BinaryModel, nearest_flares
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.pulses import Pulses, fit_pulses
from broker_plugin.inference.rivals import Wave
from broker_plugin.inference.scan import Scan, scan_flares
from broker_plugin.inference.solution import Solution, distinct, refit
from broker_plugin.inference.strays import LOUD_SNR, Strays, without_flares
from broker_plugin.inference.train import FLICKER
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import NoiseFit
from broker_plugin.search.screen.ephemerides import find_ephemerides
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.periodogram import wave_periodogram
from broker_plugin.search.steps.step1 import step1
from broker_plugin.search.steps.step2 import step2
from broker_plugin.search.steps.step3 import StrayCredit, halved, race, retimed
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.steps.timing import on_peaks
from broker_plugin.search.steps.work import Work

_EPHEMERIDES, _LATER_EPHEMERIDES = 7, 3  # measured: those tried at first, and in each later round
# Measured: more work almost never lifts a log Bayes factor from under the first number to a candidate's, unless there
# are loud flares. Each of those may add the second.
_LEAST_PROMISE, _GAIN_A_FLARE = -1.0, 2.5
_RIVAL_LOG_ODDS = 6.0  # derived: an explanation this far behind the best holds under 0.3% of the posterior
# Measured: the best steady binary, and the best pulsed one, are improved unless they are this far behind the other.
_BEHIND_LOG_ODDS = 6.0, 20.0
_MOST_EXPLANATIONS = 3  # that are refitted in one round
_NEW_LOG_ODDS, _ROUNDS = 3.0, 3  # guessed: a round that gains less has found nothing new
_WAVE_LOG_ODDS = 2.7  # guessed: a weaker wave is not worth a fit of its own
_HALF_WAVE_LOG_ODDS = 1.5  # guessed: less will do at half of a binary's period, where one frequency is tried
_FAINT_WAVE_LOG_ODDS = 0.5  # and on the binary's own period, any hint of a wave will
_HOPELESS_WAVE_LOG_ODDS = 10.0  # guessed: no flares will save a wave that is this far behind the single quasar
_FLARE_PERIODS = 0.75, 1.05  # derived: over the radial period, with room for the swing of a few eccentric orbits
_COPYING_SPEED_C = 0.13  # measured: steady binaries that stood for pulsed ones were all faster than this
_SAME_FREQUENCY = 0.4  # derived: in cycles over the baseline, which is within one peak of a periodogram


@dataclass(eq=False)
class Steps:
    """What has been found so far."""

    first: FirstPass
    model: BinaryModel
    work: Work
    step1: Trials | None = None
    step2: Trials | None = None
    promise: float = -np.inf  # the log Bayes factor under the first pass's noise
    period_days: float | None = None  # of the best template under that noise
    solutions: list[Solution] = field(default_factory=list)  # likeliest first, each of other flares or other feeding
    waves: list[Wave] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)  # of the waves that were searched on
    tried: list[Solution] = field(default_factory=list)  # the steady ones beside which waves were looked for
    hints: list[float] = field(default_factory=list)  # and of the faint ones that were only tried

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce([each.log_evidence for each in self.solutions], initial=-np.inf))

    def is_worth_more(self, log_odds: float) -> bool:
        """Whether more work could lift a binary of this log Bayes factor to a candidate's."""
        return self.work.exhaustive or log_odds + _GAIN_A_FLARE * self.first.flare_count > _LEAST_PROMISE


def three_steps(first: FirstPass, model: BinaryModel, work: Work) -> Steps:
    steps = Steps(first, model, work)
    _through_flares(steps)
    explored = {False: -np.inf, True: -np.inf}  # for each feeding, the evidence of the last solution explored around
    for _ in range(work.scaled(_ROUNDS)):
        _through_waves(steps)
        for best in _leaders(steps):
            if best.log_evidence > explored[best.pulses is not None] + _NEW_LOG_ODDS:
                explored[best.pulses is not None] = best.log_evidence
                around(steps, best)
    return steps


def _leaders(steps: Steps) -> list[Solution]:
    """The best steady solution and the best pulsed one, as far as more work could make either a candidate."""
    best = {each.pulses is not None: each for each in reversed(steps.solutions)}
    return [
        each
        for each in best.values()
        if steps.is_worth_more(each.log_evidence - steps.first.single_log_evidence)
        and each.log_evidence > steps.log_evidence - _BEHIND_LOG_ODDS[each.pulses is not None]
    ]


def _through_flares(steps: Steps) -> None:
    """Steps 1 and 3, for a binary that is fed steadily, under the first pass's noise."""
    first, model = steps.first, steps.model
    credit = _beside_strays(first.quiet_noise, first.strays, first.scan, None)
    steps.step1 = step1(model, credit.likelihood, first.ephemerides, steps.work, _EPHEMERIDES)
    starts = steps.step1.points
    if steps.work.exhaustive or first.periodic_log_odds > _WAVE_LOG_ODDS:
        # The wave may be the Doppler boost, between flares that are too wide for the scan to tell from the noise.
        steps.step2 = step2(
            model,
            credit.likelihood,
            model.ephemeris.period_days if model.ephemeris else first.wave_period_days,
            steps.work,
        )
        starts = np.vstack((starts, steps.step2.points))
    if not len(starts):
        return
    modes, log_odds = race(model, credit, starts)
    steps.promise = float(np.logaddexp.reduce(log_odds))
    steps.period_days = float(model.orbits(modes.points[:1])["flare_period_days"][0])
    if steps.is_worth_more(steps.promise):
        for points in _explanations(steps, modes, log_odds):
            _add(steps, refit(model, first.quiet_noise, points))


def _beside_strays(noise: NoiseFit, strays: Strays | None, scan: Scan, pulses: Pulses | None) -> StrayCredit:
    """Each fitted flare's height is left free, so a binary that misses one pays only about what a stray costs."""
    fitted = strays.light if strays else np.empty((0, len(noise.bias)))
    free = FLICKER * fitted.T if pulses is None else np.hstack((FLICKER * fitted.T, pulses.columns))
    likelihood = Likelihood(noise.search_covariance(), noise.nights.value - noise.bias, free)
    return StrayCredit(likelihood, replace(scan, peaks=scan.peaks[len(fitted) :]), fitted.sum(axis=0))


def _through_waves(steps: Steps) -> None:
    """Steps 2 and 3, for a binary that is fed in pulses, on each wave that shows in the data or beside the flares."""
    first = steps.first
    start = first.strays or without_flares(first.noise)
    steady = next((each for each in _leaders(steps) if each.pulses is None), None)
    is_unexplained = not steps.solutions or steps.solutions[0].strays.count or first.flare_count > 2
    if first.periodic_log_odds > _WAVE_LOG_ODDS - 1.2 * bool(is_unexplained and steps.solutions) and _is_new(steps, 1 / first.wave_period_days):
        _on_wave(steps, 1 / first.wave_period_days, start, steady)
    if steady is None or steady in steps.tried:
        return
    steps.tried.append(steady)
    covariance, (shortest, longest) = steady.noise.covariance(), steps.model.priors.periods_days
    waves = wave_periodogram(covariance, steady.noise.solved, (shortest, longest / _FLARE_PERIODS[0]))

    def strongest(flare_period_days: float, least_log_odds: float) -> float | None:
        """The frequency of the best wave that a binary with such flares could have, if it is this likely."""
        ratios = flare_period_days / waves.periods_days
        powers = np.where((ratios > _FLARE_PERIODS[0]) & (ratios < _FLARE_PERIODS[1]), waves.powers, -np.inf)
        return 1 / waves.periods_days[powers.argmax()] if powers.max() > least_log_odds else None

    frequency = strongest(steady.train.period_days, _FAINT_WAVE_LOG_ODDS)
    if frequency and _is_new(steps, frequency, steps.hints):
        # The noise hides a wave that it was fitted to, so a faint one is tried on the binary as it stands.
        pulses = fit_pulses(covariance, first.nights.value - steady.noise.bias - steady.train.signal, frequency)
        tried = refit(steady.model, steady.noise, _at_frequency(steady, pulses), pulses)
        _add(steps, tried)
        steps.hints.append(frequency)
        if tried.pulses and tried.log_evidence > steady.log_evidence - _RIVAL_LOG_ODDS / 2:
            _on_wave(steps, tried.pulses.frequency, start, steady)
    # A wave of half the period says that there are flares between these, which the gaps may hide.
    if (frequency := strongest(steady.train.period_days / 2, _HALF_WAVE_LOG_ODDS)) and _is_new(steps, frequency):
        _on_wave(steps, frequency, start, None)
    # A very heavy binary's boost and wide flares can copy a wave, so that none is left beside them.
    if steady.train.orbits["speed_c"][0] > _COPYING_SPEED_C and _is_new(steps, frequency := 1 / steady.train.period_days):
        _on_wave(steps, frequency, start, steady)


def _at_frequency(steady: Solution, pulses: Pulses) -> Floats:
    """The steady binary's best modes, moved until their radial period is that of these pulses."""
    model = replace(steady.model, pulses=pulses)
    likelihood = Likelihood(
        steady.noise.covariance(),
        steady.noise.nights.value - steady.noise.bias,
        np.hstack((steady.free, pulses.columns)),
    )
    return distinct(optimise(model, likelihood, steady.modes.points[:2], 5)).points


def _is_new(steps: Steps, frequency: float, hints: Sequence[float] = ()) -> bool:
    return all(
        abs(frequency - other) * steps.first.nights.baseline_days > _SAME_FREQUENCY
        for other in (*steps.frequencies, *hints)
    )


def _on_wave(steps: Steps, frequency: float, start: Strays, steady: Solution | None) -> None:
    """Fit the wave, and the flares that stand on it. Then try binaries through those flares, and at every phase."""
    work = steps.work
    steps.waves.append(wave := rivals.wave(start, steps.first.priors, frequency))
    pulses, strays, period_days = wave.pulses, wave.strays, 1 / wave.pulses.frequency
    steps.frequencies += [frequency, pulses.frequency]
    if wave.as_binary < steps.first.single_log_evidence - _HOPELESS_WAVE_LOG_ODDS:
        return
    model = replace(steps.model, pulses=pulses)
    scan = strays.search_scan
    credit, near = _beside_strays(strays.noise, strays, scan, pulses), _near(model.priors, pulses)
    found = find_ephemerides(scan, near, near.periods_days[1], strays.lens_gains(len(scan.peaks)))
    trials = step2(model, credit.likelihood, period_days, work)
    steps.step2 = max(trials, steps.step2 or trials, key=lambda each: each.snr or 0)
    starts = [trials.points, step1(model, credit.likelihood, found, work, _LATER_EPHEMERIDES).points]
    if steady is not None and near.periods_days[0] < steady.train.period_days < near.periods_days[1]:
        own = on_peaks(model, work.next_shapes(), retimed(steady.train, scan.peaks[:0])[0])
        starts.append(best_of(model, credit.likelihood, [own], work.starts).points)
    for points in _explanations(steps, *race(model, credit, np.vstack(starts))):
        _add(steps, refit(model, strays.noise, points, pulses))


def _near(priors: Priors, pulses: Pulses) -> Priors:
    """With the periods between flares that a binary of this radial period can have."""
    return replace(priors, periods_days=(_FLARE_PERIODS[0] / pulses.frequency, _FLARE_PERIODS[1] / pulses.frequency))


def around(steps: Steps, best: Solution) -> None:
    """Steps 1 and 3 again, under the noise around the best binary: other orbits through its flares and others."""
    model, noise, work = best.model, best.noise, steps.work
    likelihood = Likelihood(noise.search_covariance(), noise.nights.value - noise.bias, best.free)
    left = scan_flares(likelihood.covariance, noise.rest) if best.strays.count else best.strays.search_scan
    associations = retimed(best.train, left.peaks)[: 2 if best.pulses else None]
    groups = [on_peaks(model, work.next_shapes(), each) for each in associations]
    starts = [
        best.modes.points[:1],
        halved(best.train, likelihood),
        best_of(model, likelihood, groups, work.starts).points,
    ]
    if work.exhaustive or (left.peaks["snr"] > LOUD_SNR).any():  # another ephemeris may take what this one leaves
        priors = model.priors if best.pulses is None else _near(model.priors, best.pulses)
        found = find_ephemerides(
            scan_flares(likelihood.covariance, noise.rest + best.train.lensing), priors, priors.periods_days[1]
        )
        starts.append(step1(model, likelihood, found, work, _LATER_EPHEMERIDES).points)
    modes, log_odds = race(model, StrayCredit(likelihood, left, best.train.signal), np.vstack(starts))
    is_better = modes.log_posterior[0] > likelihood.match(model, best.modes.points[:1]).log_posterior[0] + _NEW_LOG_ODDS
    for rank, points in enumerate(_explanations(steps, modes, log_odds)):
        if not _is_same(steps, best, best.pulses, points[0]):
            _add(steps, refit(model, noise, points, best.pulses))
        elif is_better and rank == 0:
            _add(steps, refit(model, noise, np.vstack((points, best.modes.points[:4])), best.pulses))
        else:
            _add(steps, best.with_modes(points))


def _explanations(steps: Steps, modes: Modes, log_odds: Floats) -> Iterator[Floats]:
    """The points of modes that explain the same loud peaks, best first. Each such group shares a fit of the noise."""
    explained, is_left = _explained(steps, steps.model, modes.points), log_odds >= log_odds[0] - _RIVAL_LOG_ODDS * (1 + (steps.first.flare_count > 2))
    for _ in range(_MOST_EXPLANATIONS):
        if is_left.any():
            alike = is_left & (explained == explained[is_left.argmax()]).all(axis=1)
            yield modes.points[alike]
            is_left &= ~alike


def _explained(steps: Steps, model: BinaryModel, points: Floats) -> np.ndarray:
    """Whether each binary has a flare on each of the first pass's loud peaks."""
    peaks, orbits = steps.first.scan.peaks, model.orbits(points)
    peaks = peaks[peaks["snr"] > LOUD_SNR][:8]
    reach_days = np.exp(peaks["log_width"]) / 2 + 3 * np.sqrt(peaks["day_var"])
    misses = [np.abs(nearest_flares(points, orbits, day)[1] - day) for day in peaks["day"]]
    return reach_days > np.reshape(misses, (len(peaks), len(points))).T


def _is_same(steps: Steps, old: Solution, pulses: Pulses | None, point: Floats) -> bool:
    """Whether a binary with these pulses has the same feeding as a solution, and explains the same loud peaks."""
    if old.pulses is None or pulses is None:
        if old.pulses is not pulses:
            return False
    elif abs(old.pulses.frequency - pulses.frequency) * steps.first.nights.baseline_days > _SAME_FREQUENCY:
        return False
    one, other = _explained(steps, steps.model, np.array([old.train.point, point]))
    return bool((one == other).all())


def _add(steps: Steps, new: Solution) -> None:
    """Of two solutions that are the same, the likelier is kept."""
    twins = [old for old in steps.solutions if _is_same(steps, old, new.pulses, new.train.point)]
    others = [old for old in steps.solutions if old not in twins]
    steps.solutions = sorted([max([new, *twins], key=lambda each: each.log_evidence), *others], key=lambda each: each.log_evidence, reverse=True)
