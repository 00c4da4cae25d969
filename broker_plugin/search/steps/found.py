"""What Steps 1-3 have found so far. Modes that explain the same loud peaks, with the same feeding, are one solution."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from broker_plugin.inference.optimise import Modes
from broker_plugin.inference.orbits import BinaryModel, nearest_flares
from broker_plugin.inference.pulses import Pulses
from broker_plugin.inference.rivals import Wave
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.strays import LOUD_SNR
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.templates import Trials

# Measured: more work almost never lifts a log Bayes factor from under the first number to a candidate's, unless there
# are loud flares. Each of those may add the second before the noise is refitted, and the third after.
_LEAST_LOG_ODDS, _GAIN_A_FLARE, _LATER_GAIN_A_FLARE = -1.0, 2.5, 1.2
_CLEAR_LOG_ODDS = 4.0  # guessed: if the peaks keep time this well, a poor template is the search's fault
# Measured: the best steady binary, and the best pulsed one, are improved unless they are this far behind the other.
_STEADY_BEHIND, _PULSED_BEHIND = 6.0, 20.0
# Derived: a solution this far behind the best holds under 0.3% of the posterior. Measured: with three flares or more,
# a refit of the noise can move it twice as far.
RIVAL_LOG_ODDS = 6.0
_MOST_SOLUTIONS, _MOST_PEAKS = 3, 8  # guessed: that are refitted in one round; and the loud peaks that tell them apart
_SAME_FREQUENCY = 0.4  # derived: in cycles over the baseline, which is within one peak of a periodogram


@dataclass(eq=False)
class Steps:
    first: FirstPass
    model: BinaryModel
    effort: Effort
    step1: Trials | None = None
    step2: Trials | None = None
    rough_log_odds: float = np.inf  # the log Bayes factor under the first pass's noise; inf if no template was fitted
    period_days: float | None = None  # of the best template under that noise
    solutions: list[Solution] = field(default_factory=list)  # likeliest first
    waves: list[Wave] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)  # of the waves that binaries were searched for on
    faint_frequencies: list[float] = field(default_factory=list)  # and of those that were only added to a steady one

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce([each.log_evidence for each in self.solutions], initial=-np.inf))

    @property
    def wanted_log_odds(self) -> float:
        """The least rough odds that a refit of the noise could lift to a candidate's."""
        return -np.inf if self._is_owed_more else _LEAST_LOG_ODDS - _GAIN_A_FLARE * self.first.flare_count

    @property
    def _is_owed_more(self) -> bool:
        return self.effort.exhaustive or self.first.ephemerides.total_log_odds > _CLEAR_LOG_ODDS

    def leaders(self) -> list[Solution]:
        """The best steady solution and the best pulsed one, as far as more work could make either a candidate."""
        best = {each.pulses is not None: each for each in reversed(self.solutions)}
        least = self.first.single_log_evidence + _LEAST_LOG_ODDS - _LATER_GAIN_A_FLARE * self.first.flare_count
        return [
            each
            for is_pulsed, each in best.items()
            if (self._is_owed_more or each.log_evidence > least)
            and each.log_evidence > self.log_evidence - (_PULSED_BEHIND if is_pulsed else _STEADY_BEHIND)
        ]

    def is_same_frequency(self, one: float, other: float) -> bool:
        return abs(one - other) * self.first.nights.baseline_days < _SAME_FREQUENCY

    def grouped(self, modes: Modes, log_odds: Floats) -> Iterator[Floats]:
        """The points of modes that explain the same loud peaks, best first. Each group shares a fit of the noise."""
        explained = self._explained(modes.points)
        is_left = log_odds >= log_odds[0] - RIVAL_LOG_ODDS * (2 if self.first.flare_count > 2 else 1)
        for _ in range(_MOST_SOLUTIONS):
            if is_left.any():
                alike = is_left & (explained == explained[is_left.argmax()]).all(axis=1)
                yield modes.points[alike]
                is_left &= ~alike

    def is_same(self, old: Solution, pulses: Pulses | None, point: Floats) -> bool:
        """Whether a binary with these pulses has the same feeding as a solution, and explains the same loud peaks."""
        if old.pulses is None or pulses is None:
            if old.pulses is not pulses:
                return False
        elif not self.is_same_frequency(old.pulses.frequency, pulses.frequency):
            return False
        one, other = self._explained(np.array([old.train.point, point]))
        return bool((one == other).all())

    def add(self, new: Solution) -> None:
        """Of two solutions that are the same, the likelier is kept."""
        twins = [old for old in self.solutions if self.is_same(old, new.pulses, new.train.point)]
        kept = [max([new, *twins], key=lambda each: each.log_evidence)]
        kept += [old for old in self.solutions if old not in twins]
        self.solutions = sorted(kept, key=lambda each: -each.log_evidence)

    def _explained(self, points: Floats) -> np.ndarray:
        """Whether each binary has a flare on each of the first pass's loud peaks."""
        peaks, orbits = self.first.scan.peaks, self.model.orbits(points)
        peaks = peaks[peaks["snr"] > LOUD_SNR][:_MOST_PEAKS]
        reach_days = np.exp(peaks["log_width"]) / 2 + 3 * np.sqrt(peaks["day_var"])
        days = np.tile(peaks["day"], len(points))
        nearest = nearest_flares(points.repeat(len(peaks), axis=0), orbits.repeat(len(peaks)), days)[1]
        return np.abs(nearest - days).reshape(len(points), len(peaks)) < reach_days
