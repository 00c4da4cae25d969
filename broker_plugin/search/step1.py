"""Step 1: the bank against the light curve.

The bank is far too sparse in period for narrow flares, so its shapes are also stretched to each period that
the first pass offers, with a flare placed where that pass saw one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.model import template_kernels as row
from broker_plugin.model.bank import Bank
from broker_plugin.model.templates import templates_for
from broker_plugin.search.coordinates import (
    FLARE,
    LOG_CROSSING,
    LOG_IMPACT,
    LOG_SHARE,
    LOG_STRETCH,
    PERIOD,
    Coordinates,
    rough_width_days,
)
from broker_plugin.search.effort import Effort
from broker_plugin.search.matched_filter import best_shifts
from broker_plugin.search.problem import Problem
from broker_plugin.search.seeds import Seed


@dataclass(frozen=True, eq=False)
class Trials:
    points: Floats
    snr: Floats
    merit: Floats  # roughly the log posterior: it knows the priors, and that a binary has only so much light

    @property
    def best(self) -> tuple[float, float]:
        """The highest signal-to-noise ratio, and its period."""
        k = self.snr.argmax()
        return float(self.snr[k]), float(self.points[k, PERIOD])


def step1(problem: Problem, bank: Bank, seeds: list[Seed], effort: Effort, every_shift: bool) -> list[Trials]:
    """One set of trials for each seed and, if asked, one of the whole bank at every shift."""
    shapes, widths = _shapes(bank)
    points = [_at_seed(problem, shapes, widths, seed, effort) for seed in seeds]
    if every_shift:
        points.append(at_every_shift(problem, whole_bank(problem, bank)))
    return [try_points(problem, own) for own in points]


def try_points(problem: Problem, points: Floats) -> Trials:
    """Each template's signal-to-noise ratio. Its share of the light moves towards the best amplitude."""
    cross, norm = problem.match(points)
    points = points.copy()
    amplitude = np.clip(cross / norm, 0.05, np.minimum(1.5 * np.exp(-points[:, LOG_SHARE]), 20))
    points[:, LOG_SHARE] += np.log(amplitude)
    strain = (problem.strains(points, problem.rows(points)) ** 2).sum(axis=0)
    return Trials(points, cross / np.sqrt(norm), amplitude * (cross - amplitude * norm / 2) - strain / 4)


def at_every_shift(problem: Problem, points: Floats, finest_days: float = 1.0) -> Floats:
    """The points, each moved to its best shift. Only narrow flares need shifts as fine as the paper's one day."""
    rows, period_days = problem.rows(points), points[:, PERIOD]
    narrowest = np.minimum(rough_width_days(points), rough_width_days(problem.other_flare(points)))
    steps = 64 * np.maximum(np.ceil(period_days / np.maximum(narrowest / 5, finest_days) / 64), 2)
    _, periapsis_mjd = best_shifts(problem.templates, rows, problem.whitener, problem.value, period_days / steps)
    points = points.copy()
    points[:, FLARE] = problem.central(points[:, FLARE] + periapsis_mjd - rows[:, row.PERIAPSIS], points[:, PERIOD])
    return points


def whole_bank(problem: Problem, bank: Bank) -> Floats:
    """Every template. Those outside the periods searched are stretched into them."""
    shapes = _shapes(bank)[0][: len(bank)]
    low, high = problem.periods_days
    period = shapes[:, PERIOD]
    spread = low + (high - low) * (np.arange(len(shapes)) * 0.6180339887 % 1)
    return _stretched(problem, shapes, np.where((low <= period) & (period <= high), period, spread))


def _at_seed(problem: Problem, shapes: Floats, log_widths: Floats, seed: Seed, effort: Effort) -> Floats:
    if seed.flare_mjd is None:
        points = _stretched(problem, shapes[: min(effort.shapes // 2, 300)], seed.period_days)
        return at_every_shift(problem, points, seed.period_days / 128)  # harmonics show only broad features
    misfit = np.abs(log_widths - np.log(seed.width_days / seed.period_days))
    # The first in Sobol order that are near enough in width; failing that, the nearest.
    near = np.flatnonzero(misfit <= max(misfit.min() + 0.3, 1.8 if effort.roam else 0.9))
    points = _stretched(problem, shapes[near[: effort.shapes]], seed.period_days)
    jitter = np.arange(len(points))[:, None] * np.array([0.7548776662, 0.5698402910]) % 1 - 0.5
    if effort.roam:  # the first pass may have seen only the flares' feet
        jitter *= np.resize([1, 2, 3, 5, 8], len(points))[:, None]
    points[:, PERIOD] *= 1 + 0.6 * seed.blur_days / problem.whitener.data.baseline_days * jitter[:, 1]
    points[:, FLARE] = problem.central(seed.flare_mjd + 0.4 * seed.width_days * jitter[:, 0], points[:, PERIOD])
    if seed.lag is not None:
        paired = np.arange(len(points)) % 4 > 0
        points[paired] = problem.with_lag(points[paired], seed.lag)
    return points


def _stretched(problem: Problem, shapes: Floats, period_days: Floats | float) -> Floats:
    points = shapes.copy()
    points[:, LOG_CROSSING] += np.log(period_days / shapes[:, PERIOD])
    points[:, PERIOD] = period_days
    if problem.redshift is not None:
        points[:, LOG_STRETCH] = problem.log_stretch_prior[0]
    return points


@cache
def _shapes(bank: Bank) -> tuple[Floats, Floats]:
    """Each template by its closer flare, then again by its other one if that shows; and their log widths in orbits."""
    orbits = Coordinates(templates_for(bank.priors.eccentricities), 0.0)
    rows, log_stretch = orbits.templates.rows(**bank.parameters), np.log1p(bank.parameters["redshift"])
    one, other = (orbits.points(rows, np.full(len(rows), side), log_stretch) for side in (1.0, -1.0))
    closer = (one[:, LOG_IMPACT] < other[:, LOG_IMPACT])[:, None]
    first, second = np.where(closer, one, other), np.where(closer, other, one)
    shapes = np.vstack([first, second[second[:, LOG_IMPACT] < 0.5]])
    return shapes, np.log(rough_width_days(shapes) / shapes[:, PERIOD])
