"""The posterior that intervals and forecasts are drawn from. It is more careful than the one that gives the score:

    posterior = prior * likelihood^(1 / TEMPERATURE)

The score only asks whether some binary fits, so it takes the disks to be round, and is generous to binaries that nobody
expects. Either would make a light binary's mass come out several times too high. Here each disk may be thin, and the
prior is nearly the population's own. No model of a disk is exact, so the likelihood is also tempered.
That acts within each solution. The odds between solutions, which have their own noise, are left as they are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from broker_plugin.inference import orbits
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.solution import Solution, distinct
from broker_plugin.inference.train import Train
from broker_plugin.lightcurve import Floats

# Both measured by benchmarks/coverage.py, on other seeds than its own. The second scales `unexpected_share`.
TEMPERATURE, UNEXPECTED_WEIGHT = 2.0, 0.2
_NEGLIGIBLE_LOG_ODDS = 8.0  # derived: a solution this far behind the best would not have one sample in a thousand
_OWN_MODES, _LIGHTER_MODES, _STEPS = 6, 3, 12  # measured: the modes that are kept, and moved; the optimiser's steps
DIRECTIONS = 8  # measured: of periapsis, that are tried. A few flares leave several modes round that circle


def for_intervals(solutions: Sequence[Solution], directions: int = DIRECTIONS) -> list[Solution]:
    """The solutions that matter, with their modes found again under that posterior. The noise stays as it is."""
    best = max(each.log_evidence for each in solutions)
    return [_found_again(each, directions) for each in solutions if each.log_evidence > best - _NEGLIGIBLE_LOG_ODDS]


def _found_again(solution: Solution, directions: int) -> Solution:
    model = replace(solution.model, thin_disks=True, unexpected_weight=UNEXPECTED_WEIGHT)
    likelihood = solution.likelihood(TEMPERATURE)
    before = optimise(solution.model, likelihood, solution.modes.points, 0)
    found = optimise(model, likelihood, _starts(solution.modes.points, directions), _STEPS)
    modes = distinct(solution.train.matching(found, likelihood.places, model))
    return replace(
        solution,
        model=model,
        modes=modes,
        train=Train(model, modes.points[0], solution.likelihood()),
        log_occam=solution.log_occam + modes.total_log_evidence - before.total_log_evidence,
    )


def _starts(points: Floats, directions: int) -> Floats:
    """The modes as they are; lighter and thinner; and the best one turned every way, each hole the heavier by turns."""
    lighter, turned = points[:_LIGHTER_MODES].copy(), points[:1].repeat(directions, axis=0)
    lighter[:, [orbits.MASS, orbits.THIN]] += -1, 1
    angles = 2 * np.pi * np.arange(directions) / directions
    turned[:, orbits.E_COS], turned[:, orbits.E_SIN] = np.cos(angles), np.sin(angles)
    turned[:, orbits.MASS_RATIO], turned[:, orbits.KIND] = (-1) ** np.arange(directions), orbits.ECCENTRIC
    return np.vstack((points[:_OWN_MODES], lighter, turned))
