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
            for train in (solution.train, *_other_period(solution, likelihood)):
                groups += _rivals(train, shapes[rng.permutation(len(shapes))[: len(shapes) // 12 + 1]], rng)
            groups += _retimed(solution.train, shapes[rng.permutation(len(shapes))], strays)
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


def _other_period(solution: Solution, likelihood: Likelihood) -> list[Train]:
    """The best peak on another period, if it is close. Gaps can let flares fit several, and accretion then decides."""
    peaks = solution.peaks
    periods_days, evidence = Orbits(solution.priors, peaks.points).flare_period_days, peaks.log_evidence
    is_rival = (np.abs(periods_days / periods_days[0] - 1) > 0.1) & (
        evidence > evidence.max() - TUNING.decisive_log_odds
    )
    best = np.where(is_rival, evidence, -np.inf).argmax()
    return [Train(solution.priors, peaks.points[best], likelihood.covariance)] if is_rival.any() else []


def _retimed(train: Train, shapes: Floats, strays: Floats) -> list[Floats]:
    """Other orbits through the same main flares: on their period, on twice it, and on half of it.

    The other hole's flares are put on what is still unexplained, or else left where the data show them.
    """
    priors, period_days = train.orbit.priors, train.orbit.flare_period_days[0]
    main = train.loudest(train.is_main)
    numbers, is_seen = train.numbers - train.numbers[main], train.norms > TUNING.loud_snr**2
    is_seen[np.argsort(np.where(train.is_main, -train.norms, 0))[:2]] = True
    flares = np.zeros((len(numbers), strays.shape[1]))
    widths_days = train.orbit.rough_width_days(train.numbers)
    flares[:, DAY], flares[:, SNR], flares[:, LOG_WIDTH] = train.days, np.sqrt(train.norms), np.log(widths_days)
    flares[:, DAY_VAR] = (widths_days / np.clip(flares[:, SNR], 1, 10)) ** 2
    own, strays = is_seen & train.is_main, strays[strays[:, SNR] > TUNING.hinted_snr][:2]
    orbits_in = np.interp(strays[:, DAY], train.days[train.is_main], numbers[train.is_main])
    trains = [(flares[is_seen], numbers[is_seen])]
    if len(strays):
        trains.append((np.vstack((flares[own], strays)), np.append(numbers[own], np.floor(orbits_in) + 0.5)))
    if period_days / 2 > priors.periods_days[0]:
        both = np.vstack((flares[is_seen], strays))
        trains.append((both, np.append(2 * numbers[is_seen], np.floor(2 * orbits_in) + 0.5)))
    if 2 * period_days < priors.periods_days[1]:
        trains.append((flares[own], numbers[own] / 2))
    return [on_peaks(priors, shapes, *each) for each in trains]


def _rivals(train: Train, shapes: Floats, rng: np.random.Generator) -> list[Floats]:
    """Groups of points that keep one thing that the data may have fixed, and draw the rest afresh."""
    priors, point, own = train.orbit.priors, train.pinned_point(), train.orbit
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
    groups = [turned, refed]
    if own.points[0, orbits.PATTERN] > 0:  # the same accretion, with the flares elsewhere
        moved = shapes.copy()
        kept = [orbits.PATTERN, orbits.SOURCE_LIGHT, orbits.MASS_RATIO]
        moved[:, kept] = own.points[0, kept]
        vector = eccentricity_vector(own.eccentricity, np.arctan2(moved[:, orbits.E_SIN], moved[:, orbits.E_COS]))
        moved[:, orbits.E_COS], moved[:, orbits.E_SIN] = vector
        groups.append(
            around_periapsis(priors, moved, own.period_days[0], own.periapsis_day[0], train.nights.baseline_days)
        )
    return groups
