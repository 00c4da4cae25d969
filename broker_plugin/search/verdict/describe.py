"""Describe a fitted binary: sample its posterior, measure its flares, and forecast the coming ones."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from broker_plugin.inference import orbits
from broker_plugin.inference.forecast import Forecast, flares_near, forecast, mean_periods_days
from broker_plugin.inference.intervals import for_intervals
from broker_plugin.inference.orbits import flare_days
from broker_plugin.inference.posterior import Posterior, draw_posterior
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.train import Train
from broker_plugin.lightcurve import Floats
from broker_plugin.search.steps.found import Steps
from broker_plugin.search.verdict.hypotheses import score_without
from broker_plugin.search.verdict.masses import TwoMasses, two_masses
from broker_plugin.search.verdict.vetting import Measured, measure

COMING = 4  # flares that are forecast
_WALKERS, _STEPS = 32, 140  # measured: with 40 steps, the mass's 95% interval holds the truth for only 83%
# Guessed: of all orbits together. Its phase is searched for, so it needs more than one flare does.
_SECOND_FLARE_SNR = 6.0
_SAME_PERIOD = 0.02  # derived, in ln P: aliases lie further apart, up to 50 orbits
# Derived: a second hole's flare is forecast if its error is under this many main widths. Half a width is three errors.
_WELL_TIMED_WIDTHS = 0.15
_FLARE_FOOT = 0.05  # a flare is left out down to this share of its highest point
_MOSTLY_PRIOR = 0.6  # guessed: a coordinate whose posterior keeps this share of the prior's width is hardly measured
_MOVED_SIGMAS = 2.5  # guessed: unless the data have moved it this far from the prior's centre
_BY_ADVANCE = "advance_deg_per_orbit", "log_mass_from_advance"
_PRIOR_COLUMNS = {"mass_ratio": orbits.MASS_RATIO, "log_mass": orbits.MASS}


class ComingFlare(NamedTuple):
    when: Forecast
    width_days: float
    height_mag: float
    is_main: bool


@dataclass(frozen=True, eq=False)
class Timing:
    width_days: float  # of the loudest main flare
    height_mag: float
    periods_days: Floats  # for each sample: the mean time between main flares
    second_phase: float | None  # None unless the other hole's flares were seen
    second_height_mag: float | None
    coming: list[ComingFlare]


@dataclass(frozen=True, eq=False)
class Description:
    solution: Solution
    posterior: Posterior
    measured: Measured
    timing: Timing
    masses: TwoMasses
    period_chances: tuple[float, float, float]  # the posterior's shares at the best period, at half and at twice it
    from_prior: tuple[str, ...]
    score_without_strongest: float


def describe(steps: Steps) -> Description:
    rng, solutions = np.random.default_rng(0), for_intervals(steps.solutions)
    likeliest, chances = likeliest_period(solutions)
    solution = closest_fit(steps, likeliest)
    posterior = draw_posterior(solutions, _WALKERS, steps.effort.scaled(_STEPS), rng)
    measured, timing = time_flares(solution, posterior)
    masses = two_masses(likeliest, steps.effort, rng)
    loose = from_prior(posterior) + _BY_ADVANCE * (not masses.advance_is_measured)
    strongest = solution.train.columns[:, measured.snr.argmax()]
    without = score_without(steps.first, steps.solutions[0], strongest > _FLARE_FOOT * strongest.max())
    return Description(solution, posterior, measured, timing, masses, chances, loose, without)


def closest_fit(steps: Steps, tempered: Solution) -> Solution:
    """Flares are drawn and measured by the untempered fit, which follows them better, if it has the same period."""
    closest = likeliest_period(steps.solutions)[0]
    return closest if abs(np.log(closest.train.period_days / tempered.train.period_days)) < _SAME_PERIOD else tempered


def likeliest_period(solutions: list[Solution]) -> tuple[Solution, tuple[float, float, float]]:
    """The best mode of the period that holds most of the posterior, as a solution; and `period_chances`."""
    log_weights = np.array([each.log_evidence for each in solutions])
    owner = np.concatenate([np.full(len(each.modes), k) for k, each in enumerate(solutions)])
    log_periods = np.log(
        np.concatenate([each.model.orbits(each.modes.points)["flare_period_days"] for each in solutions])
    )
    shares = np.concatenate([each.modes.log_evidence - each.modes.total_log_evidence for each in solutions])
    shares = np.exp(shares + (log_weights - np.logaddexp.reduce(log_weights))[owner])
    is_near = np.abs(log_periods - log_periods[:, None]) < _SAME_PERIOD
    best = int(np.where(is_near[(is_near @ shares).argmax()], shares, -1).argmax())
    own, half, twice = (
        float(shares @ (np.abs(log_periods - log_periods[best] - np.log(k)) < _SAME_PERIOD)) for k in (1, 0.5, 2)
    )
    return solutions[owner[best]].led_by(best - int(np.searchsorted(owner, owner[best]))), (own, half, twice)


def time_flares(solution: Solution, posterior: Posterior) -> tuple[Measured, Timing]:
    train, nights = solution.train, solution.noise.nights
    main, second, others = train.loudest(train.is_main), train.loudest(~train.is_main), ~train.is_main
    width_days, height_mag = train.profile(train.numbers[main])
    measured = measure(solution, width_days)
    periods_days = mean_periods_days(posterior, train.days[main], nights.baseline_days, width_days)
    timing = Timing(width_days, height_mag, periods_days, None, None, [])
    expected = measured.expected_snr[others]
    if shows_both := measured.snr[others] @ expected > _SECOND_FLARE_SNR * np.linalg.norm(expected):
        phase = (train.days[second] - train.days[main]) / train.period_days % 1
        timing = replace(timing, second_phase=phase, second_height_mag=train.profile(train.numbers[second])[1])

    # A few flares of the second hole fix their own drift poorly. They are forecast only if they could be caught.
    coming = _coming_flares(train, posterior, 0.5 if shows_both else 1.0)
    errs_days = [next((each.when.err_days for each in coming if each.is_main == own), 0.0) for own in (True, False)]
    if errs_days[1] > max(errs_days[0], _WELL_TIMED_WIDTHS * width_days):
        coming = _coming_flares(train, posterior, 1.0)
    return measured, replace(timing, coming=coming)


def _coming_flares(train: Train, posterior: Posterior, step: float) -> list[ComingFlare]:
    nights, coming = train.nights, list[ComingFlare]()
    latest, last_day = (
        train.numbers[train.is_main & (train.days < nights.baseline_days)][-1],
        nights.epochs.mjd[-1] - nights.start_mjd,
    )
    numbers = latest + np.arange(0, COMING + 3, step)
    for number, guess in zip(numbers, flare_days(train.orbits, numbers)[0], strict=True):
        if len(coming) < COMING and guess > last_day - train.period_days / 10:
            width_days, height_mag = train.profile(number)
            when = forecast(flares_near(posterior, guess, width_days), width_days)
            if when.day > (coming[-1].when.day if coming else last_day):
                coming.append(ComingFlare(when, width_days, height_mag, (number - latest) % 1 == 0))
    return coming


def from_prior(posterior: Posterior) -> tuple[str, ...]:
    """The result's columns that the data hardly measure."""
    eccentricity, omega = posterior.orbits["eccentricity"], posterior.orbits["omega"]
    is_loose = {
        name: posterior.points[:, k].std() > _MOSTLY_PRIOR and abs(posterior.points[:, k].mean()) < _MOVED_SIGMAS
        for name, k in _PRIOR_COLUMNS.items()
    }
    is_loose |= {
        "eccentricity": eccentricity.std() > _MOSTLY_PRIOR * 0.25,  # the prior's spread, round orbits included
        "omega_deg": abs(np.exp(2j * omega).mean()) < 1 - _MOSTLY_PRIOR,  # the holes' order is left aside
        "years_to_merger": is_loose["log_mass"],
    }
    return tuple(name for name, holds in is_loose.items() if holds)
