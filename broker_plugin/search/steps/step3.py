"""Step 3: climb from the best templates, refit the noise around the winner, and look for better peaks near it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from broker_plugin.inference import orbits
from broker_plugin.inference.climb import Peaks, climb
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, Orbits, Priors, eccentricity_vector
from broker_plugin.inference.solution import Solution, settle
from broker_plugin.inference.train import Train
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.singles import DAY, DAY_VAR, LOG_WIDTH, SNR, find_singles
from broker_plugin.search.steps.step2 import around_periapsis
from broker_plugin.search.steps.templates import best_of, pattern_near
from broker_plugin.search.steps.timing import on_peaks
from broker_plugin.search.tuning import TUNING


def explore(solution: Solution, shapes: Floats, spare: Iterator[Floats], rounds: int, exhaustive: bool) -> Solution:
    """The posterior has many peaks: in the period, in omega, and in the pattern of accretion. Stop when none is new.

    While a sure flare stays unexplained, the `spare` groups of templates, on other ephemerides, are tried too.
    """
    priors, idle, rng = solution.priors, 0, np.random.default_rng(0)
    for _ in range(rounds):
        # What the binary leaves unexplained must stand out, or no rival could gain by explaining it.
        likelihood = solution.likelihood(quiet=True)
        known = climb(likelihood, priors, solution.peaks.points[:2], 2)
        rest = solution.train.nights.value - solution.train.signal - solution.noise.mean
        strays = find_singles(likelihood.covariance, rest).peaks
        is_wanting = exhaustive or (strays[:, SNR] > TUNING.sure_snr).any()
        groups = list(islice(spare, TUNING.spare_ephemerides if is_wanting else 0))
        if idle < TUNING.idle_rounds or exhaustive:
            groups += _rivals(solution.train, shapes[rng.permutation(len(shapes))[: len(shapes) // 12 + 1]], rng)
            groups += _meeting(solution.train, shapes[rng.permutation(len(shapes))], strays)
        if not groups:
            break
        found = race(likelihood, priors, best_of(likelihood, priors, groups, 3).points)
        is_new = found.log_posterior.max() > known.log_posterior.max() + TUNING.new_peak_log_odds
        if is_new:
            solution = settle(solution.noise, priors, found + solution.peaks)
        else:
            peaks = climb(solution.likelihood(), priors, found.points, TUNING.climbing_steps[0]) + solution.peaks
            solution = replace(solution, peaks=peaks.distinct(TUNING.kept_peaks))
        idle = 0 if is_new else idle + 1
    return settle(solution.noise, priors, solution.peaks)


def race(likelihood: Likelihood, priors: Priors, starts: Floats) -> Peaks:
    """A few steps from every start, and more from the leaders."""
    few, more = TUNING.climbing_steps
    leaders = climb(likelihood, priors, starts, few).distinct(TUNING.kept_peaks // 2)
    return climb(likelihood, priors, leaders.points, more).distinct(TUNING.kept_peaks)


def _meeting(train: Train, shapes: Floats, strays: Floats) -> list[Floats]:
    """The same main flares, on their period or half of it, with the other hole's on what is still unexplained."""
    priors, groups, strays = train.orbit.priors, [], strays[strays[:, SNR] > TUNING.hinted_snr][:2]
    seen = np.flatnonzero(
        train.is_main & (train.norms > min(TUNING.seen_snr**2, np.sort(train.norms[train.is_main])[-2] - 1e-9))
    )
    own, period_days = np.zeros((len(seen), strays.shape[1])), train.orbit.flare_period_days[0]
    widths_days = Orbits(priors, train.pinned_point()[None]).rough_width_days(0.0)
    own[:, DAY], own[:, SNR], own[:, LOG_WIDTH] = train.days[seen], np.sqrt(train.norms[seen]), np.log(widths_days)
    own[:, DAY_VAR] = (widths_days / np.clip(own[:, SNR], 1, 10)) ** 2
    orbits_in = np.interp(
        strays[:, DAY], train.days[train.is_main], train.numbers[train.is_main] - train.numbers[seen[0]]
    )
    for share in (1, 2) if len(strays) else ():
        if period_days / share > priors.periods_days[0]:
            numbers = np.append(
                share * (train.numbers[seen] - train.numbers[seen[0]]), np.floor(share * orbits_in) + 0.5
            )
            groups.append(on_peaks(priors, shapes, np.vstack((own, strays)), numbers))
    return groups


def _rivals(train: Train, shapes: Floats, rng: np.random.Generator) -> list[Floats]:
    """Groups of points that keep one thing that the data may have fixed, and draw the rest afresh."""
    priors, point, own = train.orbit.priors, train.pinned_point(), train.orbit
    orbit_count, period_days = point[ORBITS], (point[LAST] - point[FIRST]) / point[ORBITS]
    timing = [FIRST, LAST, ORBITS]

    def pinned(first_day: float, last_day: float, count: float) -> Floats:
        points = shapes.copy()
        points[:, timing] = first_day, last_day, count
        return points

    # The same flares with another orbit: all new, or only e, omega and the accretion.
    turned = pinned(*point[timing])
    turned[:, orbits.MASS : ORBITS] = point[orbits.MASS : ORBITS] + 0.3 * shapes[:, orbits.MASS : ORBITS]
    # The same orbit, with other disks and accretion, and with the advance on either side of omega.
    refed = pinned(*point[timing])
    e = np.clip(own.eccentricity + 0.06 * rng.standard_normal(len(shapes)), 0, 0.8)
    anomaly = np.arctan2(point[orbits.E_SIN], point[orbits.E_COS]) + 0.2 * rng.standard_normal(len(shapes))
    anomaly = np.where(rng.random(len(shapes)) < 0.3, np.pi - anomaly, anomaly)  # the other flare keeps its phase
    refed[:, orbits.E_COS], refed[:, orbits.E_SIN] = eccentricity_vector(e, anomaly)
    refed[:, orbits.PATTERN] = pattern_near(e, rng) * (rng.random(len(shapes)) < 0.7)
    refed[:, orbits.MASS] = point[orbits.MASS] + 0.5 * shapes[:, orbits.MASS]
    refed[::8, orbits.PATTERN], refed[::8, orbits.ADVANCE], refed[::8, orbits.SIZE] = orbits.FLARES_ALONE, 0, 0
    groups = [pinned(*point[timing]), turned, refed]
    if own.points[0, orbits.PATTERN] > 0:  # the same accretion, with the flares elsewhere
        moved = shapes.copy()
        kept = [orbits.PATTERN, orbits.SOURCE_LIGHT, orbits.MASS_RATIO]
        moved[:, kept] = own.points[0, kept]
        vector = eccentricity_vector(own.eccentricity, np.arctan2(moved[:, orbits.E_SIN], moved[:, orbits.E_COS]))
        moved[:, orbits.E_COS], moved[:, orbits.E_SIN] = vector
        groups.append(
            around_periapsis(priors, moved, own.period_days[0], own.periapsis_day[0], train.nights.baseline_days)
        )
    if period_days / 2 > priors.periods_days[0]:
        groups.append(pinned(point[FIRST], point[LAST], 2 * orbit_count))
    if 2 * period_days < priors.periods_days[1]:
        start, count = rng.integers(2), max(orbit_count // 2, 1)
        days = Orbits(priors, point[None]).flare_day(np.array([[start], [start + 2 * count]]))[:, 0]
        groups.append(pinned(days[0], days[1], count))
    return groups
