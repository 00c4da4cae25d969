"""Step 3: narrow the prior around each rival period until the templates fit, then refit the noise with the winner."""

from dataclasses import replace

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.model import template_kernels as row
from broker_plugin.noise.drw import Whitener
from broker_plugin.noise.fit import WILD_SIGMA, fit_quiet
from broker_plugin.noise.kernels import loudest_nearby
from broker_plugin.search.climb import SAME_PERIOD, Peaks, climb
from broker_plugin.search.coordinates import (
    ACCRETION,
    FLARE,
    LOG_CROSSING,
    LOG_IMPACT,
    LOG_SHARE,
    LOG_STRETCH,
    OMEGA,
    ORBIT,
    PERIOD,
    SIDE,
    rough_width_days,
)
from broker_plugin.search.effort import Effort
from broker_plugin.search.flares import glitch_costs
from broker_plugin.search.problem import Problem
from broker_plugin.search.step1 import Trials, try_points

_OMEGAS = 24
_NOISE_FITS = 6
_DOUBLE_HANDICAP = 0.006  # of the evidence: 0.3% in signal-to-noise ratio


def step3(
    problem: Problem, first: list[Trials], second: list[Trials], effort: Effort, known: Peaks | None = None
) -> tuple[Problem, Peaks]:
    """The problem with its noise refitted, and the peaks of its posterior. `known` are peaks found before."""
    starts = [_varied(trials, effort.starts + len(trials.snr) // 1000) for trials in first]
    starts += [_varied(trials, 1 + len(trials.snr) // 500) for trials in second]
    starts += [] if known is None else [known.points[:8]]
    peaks = _forgiving(problem, climb(problem, np.vstack(starts), effort.steps, patient=effort.roam))
    for rivals in effort.rivals:
        peaks = _each_in_its_noise(problem, peaks)
        # The first noise was fitted with the binary still in it.
        problem = _with_noise(problem, fit_quiet_around(problem, peaks.points[0]))
        leaders = peaks.points[_each_period(peaks)]
        pairs = [*_relatives(problem, leaders[0]), *zip(leaders[:rivals], problem.lag(leaders), strict=False)]
        starts = [leaders[:6], peaks.points[1:4], *(_sweep(problem, point) for point in leaders[:rivals])]
        starts += [_paired(problem, point, lag) for point, lag in pairs]
        # Evenly spaced flares may be one flare at half the period, and that orbit's other flare could be anywhere.
        half = leaders[0].copy()
        half[PERIOD] /= 2
        if abs(problem.lag(leaders[:1])[0] - 0.5) < 0.03 and half[PERIOD] >= problem.periods_days[0]:
            starts.append(_sweep(problem, half))
        peaks = _forgiving(problem, climb(problem, np.vstack(starts), effort.steps))
    return problem, peaks


def flares_alone(problem: Problem, trials: Trials, leader: Floats) -> Peaks:
    """The peaks that these trials, and the leader's flares, lead to without an accretion signal."""
    points = trials.points.copy()
    points[:, ACCRETION] = 0
    own = np.vstack([leader, _sweep(problem, leader), _paired(problem, leader, float(problem.lag(leader[None])[0]))])
    own[:, ACCRETION] = 0
    return climb(problem, np.vstack([_varied(try_points(problem, points), 16), own]), 20)


def fit_quiet_around(problem: Problem, point: Floats) -> Whitener:
    return fit_quiet(problem.whitener.data, problem.value - problem.signal(point), problem.whitener.noise)


def _with_noise(problem: Problem, fitted: Whitener) -> Problem:
    """Keep the epochs that the leader finds wild: they may be a rival's flares."""
    return replace(problem, whitener=Whitener(fitted.data, fitted.noise, problem.whitener.ignored & fitted.ignored))


def _varied(trials: Trials, count: int) -> Floats:
    """The best template of each of the best few eccentricities and sides, not all with accretion or all without."""
    points = trials.points[np.argsort(-trials.merit, kind="stable")]
    _, first = np.unique(2 * points[:, ORBIT] + (points[:, SIDE] > 0), return_index=True)
    best = points[np.sort(first)[:count]]
    if count < 4:
        return best
    return np.vstack([best, points[~np.isin(points[:, ACCRETION], best[:, ACCRETION])][:1]])


def _each_in_its_noise(problem: Problem, peaks: Peaks) -> Peaks:
    """Rank the peaks again, each kind with the noise that it leaves. Noise fitted to a binary hides that binary."""
    log_evidence, left = peaks.log_evidence.copy(), np.ones(len(peaks.points), dtype=bool)
    for _ in range(_NOISE_FITS):
        if not left.any():
            break
        point = peaks.points[left.argmax()]
        alike = np.abs(peaks.points[:, PERIOD] / point[PERIOD] - 1) < SAME_PERIOD
        alike &= left & (peaks.points[:, ACCRETION] == point[ACCRETION])
        own, residual = fit_quiet_around(problem, point), problem.value - problem.signal(point)
        shared = Whitener(own.data, problem.whitener.noise, own.ignored)
        log_evidence[alike] += max(own.log_likelihood(residual) - shared.log_likelihood(residual), 0)
        left &= ~alike
    return replace(peaks, log_evidence=log_evidence)[np.argsort(-log_evidence, kind="stable")]


def _each_period(peaks: Peaks) -> list[int]:
    """The best peak of each distinct period."""
    chosen: list[int] = []
    for k, period in enumerate(peaks.points[:, PERIOD]):
        if all(abs(period / peaks.points[other, PERIOD] - 1) > SAME_PERIOD for other in chosen):
            chosen.append(k)
    return chosen


def _relatives(problem: Problem, point: Floats) -> list[tuple[Floats, float]]:
    """The same flare at a multiple or a fraction of the period, with the lag that keeps the other flare too."""
    lag = float(problem.lag(point[None])[0])
    relatives = []
    for ratio, shift, own_lag in ((1 / 2, 0, 2 * lag), (1 / 3, 0, 3 * lag), (2, 0, 0.5), (2, 1, 0.5)):
        relative = point.copy()
        relative[PERIOD], relative[FLARE] = ratio * point[PERIOD], point[FLARE] + shift * point[PERIOD]
        if problem.periods_days[0] <= relative[PERIOD] <= problem.periods_days[1]:
            relatives.append((relative, float(np.clip(own_lag % 1, 0.05, 0.95))))
    return relatives


def _paired(problem: Problem, point: Floats, lag: float) -> Floats:
    """The best orbits with both flares in place. Sparse epochs leave a flare's shape open, so try several."""
    orbits = _orbits(problem, point, np.array([-1.0, 1.0]), (0, 1))
    shapes = [orbits]
    for impact in (0.08, 0.3, 1.0):
        shape = orbits.copy()
        shape[:, LOG_IMPACT], shape[:, LOG_SHARE] = np.log(impact), np.log(0.6)
        shape[:, LOG_CROSSING] += np.log(rough_width_days(orbits) / rough_width_days(shape))
        shapes.append(shape)
    return _varied(try_points(problem, problem.with_lag(np.vstack(shapes), lag)), 4)


def _orbits(problem: Problem, point: Floats, omegas: Floats, accretion: tuple[int, ...]) -> Floats:
    """A point's flare on every kind of orbit."""
    grid = np.meshgrid(np.arange(len(problem.templates.eccentricities)), (1, -1), omegas, accretion, indexing="ij")
    points = np.tile(point, (grid[0].size, 1))
    points[:, [ORBIT, SIDE, OMEGA, ACCRETION]] = np.column_stack([axis.ravel() for axis in grid])
    return points


def _sweep(problem: Problem, point: Floats) -> Floats:
    """The best orbits that share a point's flare, with and without accretion; and that share its accretion."""
    omegas = 2 * np.pi * (np.arange(_OMEGAS) + 0.5) / _OMEGAS
    families = [_orbits(problem, point, omegas, (accretion,)) for accretion in (0, 1)]
    if point[ACCRETION]:
        rows = np.repeat(problem.rows(point[None]), 4 * _OMEGAS, axis=0)
        rows[:, row.OMEGA] = np.linspace(0, 2 * np.pi, len(rows), endpoint=False)
        turned = problem.points(rows, np.full(len(rows), point[SIDE]), np.full(len(rows), point[LOG_STRETCH]))
        turned[:, LOG_IMPACT] = np.minimum(turned[:, LOG_IMPACT], 0)
        families.append(turned)
    return np.vstack([_varied(try_points(problem, family), 3) for family in families])


def _forgiving(problem: Problem, peaks: Peaks) -> Peaks:
    """Rank the peaks again, letting each call the epochs that it cannot explain outliers, at a price."""
    whitener = problem.whitener
    price = glitch_costs(len(problem.value), int(whitener.ignored.sum()))[0]
    log_evidence, handicap = peaks.log_evidence.copy(), _DOUBLE_HANDICAP * max(peaks.log_evidence[0], 0)
    for k, signal in enumerate(problem.render(peaks.points).T):
        deviations = np.abs(whitener.deviations(problem.value - signal))
        wild = deviations[loudest_nearby(deviations, WILD_SIGMA, 4)]
        log_evidence[k] += np.maximum(wild**2 / 2 - price - np.log(wild), 0).sum()
    # Twice a period has two flares to bend to any flaw in the model, so a slight lead by flares alone does not count.
    periods = peaks.points[:, PERIOD]
    doubled = (np.abs(periods[:, None] / periods / 2 - 1) < SAME_PERIOD) & (
        log_evidence > log_evidence[:, None] - handicap
    )
    log_evidence -= handicap * (doubled.any(axis=1) & (peaks.points[:, ACCRETION] == 0))
    return replace(peaks, log_evidence=log_evidence)[np.argsort(-log_evidence, kind="stable")]
