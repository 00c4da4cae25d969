"""The binary's mass, twice over: from the drift of its flares, and from their shapes.

The orbital speed beta sets both the flares' shapes and the advance of periapsis, 3 beta^2 / (1 - e^2) of a turn each
orbit. With the two untied, each gives a mass, M (1 + z) = beta^3 c^3 P / (2 pi G). An impostor has no reason to make
them agree. The advance counts as measured only if the data also reject an orbit that does not turn at all.
"""

from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.inference.intervals import TEMPERATURE
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.orbits import ADVANCE, UNTIED_SPREAD
from broker_plugin.inference.posterior import Posterior
from broker_plugin.inference.sample import sample
from broker_plugin.inference.solution import Solution, distinct
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import log_mass_at
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.step3 import retimed
from broker_plugin.search.steps.templates import best_of
from broker_plugin.search.steps.timing import on_peaks

# Measured: at 3 to 1, before the likelihood is tempered, 3% of the orbits that do not turn pass. 10 to 1 stops no more.
_MEASURED_LOG_ODDS = 1.1
_MEASURED_SPREAD = UNTIED_SPREAD / 2  # and ln of the advance is known twice as well as its untied prior has it
_WIDTH_MISFIT_DEX = 0.15  # guessed: the mass from the flares' shapes depends this much on the disks' profile
# Measured: enough for the ends of an interval to about a third of its width.
_STARTS, _WALKERS, _STEPS, _OPTIMISER_STEPS = 4, 16, 12, 8


@dataclass(frozen=True, eq=False)
class TwoMasses:
    by_advance: Floats  # samples of log10 of solar masses
    by_width: Floats
    advance_is_measured: bool

    @property
    def agree(self) -> bool | None:
        apart = self.by_advance - self.by_width
        return (
            bool(abs(apart.mean()) < 2.5 * np.hypot(apart.std(), _WIDTH_MISFIT_DEX))
            if self.advance_is_measured
            else None
        )


def two_masses(solution: Solution, effort: Effort, rng: np.random.Generator) -> TwoMasses:
    untied = replace(solution.model, advance="untied")
    likelihood, starts = solution.likelihood(TEMPERATURE), solution.modes.points[:_STARTS].copy()
    starts[:, ADVANCE] = np.maximum(np.log(solution.model.orbits(starts)["advance_factor"] + 1e-9) / UNTIED_SPREAD, -3)
    modes = distinct(optimise(untied, likelihood, starts, _OPTIMISER_STEPS))
    points = sample(untied, likelihood, modes, _WALKERS, _STEPS, rng)[::4].reshape(-1, starts.shape[1])
    posterior = Posterior.at(untied, points, np.zeros(len(points), dtype=bool), rng)
    orbits = posterior.orbits
    by_advance = log_mass_at(
        orbits["speed_c"] * np.sqrt(orbits["advance_factor"]), orbits["period_days"], posterior.redshift
    )

    is_measured = bool(np.log(orbits["advance"] + 1e-12).std() < _MEASURED_SPREAD) and _needs_advance(
        solution, likelihood, effort
    )
    return TwoMasses(by_advance, posterior.log_mass, is_measured)


def _needs_advance(solution: Solution, likelihood: Likelihood, effort: Effort) -> bool:
    """Whether general relativity's advance fits better than none at all."""
    fixed, modes = replace(solution.model, advance="none"), solution.modes
    others = on_peaks(fixed, effort.next_shapes(), retimed(solution.train, solution.strays.scan.peaks[:0])[0])
    starts = np.vstack((modes.points[:_STARTS], best_of(fixed, likelihood, [others], effort.starts).points))
    without = distinct(optimise(fixed, likelihood, starts, _OPTIMISER_STEPS))
    return modes.total_log_evidence > without.total_log_evidence + _MEASURED_LOG_ODDS / TEMPERATURE
