"""Steps 1-3 one at a time, and their budget."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from search.made_up import DRIFTING, START, light, main_flares_mjd, quasar

from broker_plugin.inference.climb import climb
from broker_plugin.inference.forecast import nearest_flare
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, PATTERN, Orbits, Priors
from broker_plugin.inference.solution import settle
from broker_plugin.model.bank import load_bank
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.pipeline import search
from broker_plugin.search.screen import singles
from broker_plugin.search.screen.first_pass import first_pass
from broker_plugin.search.steps import run
from broker_plugin.search.steps.step1 import step1
from broker_plugin.search.steps.step2 import around_periapsis, step2
from broker_plugin.search.steps.step3 import explore, race
from broker_plugin.search.steps.templates import bank_points
from broker_plugin.search.steps.timing import on_peaks
from broker_plugin.search.tuning import TUNING

PRIORS = Priors((60.0, 750.0))
FED = replace(DRIFTING, accretion=True, light_share=0.25)
PERIOD_DAYS = np.diff(main_flares_mjd()).mean()


@cache
def prepared(binary):
    """What Steps 1 and 2 are given."""
    first = first_pass(nights_of(quasar(0, binary)), PRIORS.periods_days)
    likelihood = Likelihood(first.noise.covariance(quiet=True), first.nights.value - first.noise.bias)
    return first, likelihood, PRIORS, bank_points(load_bank("wide"))[: TUNING.shapes]


def overlap(binary, point):
    """The cosine between a template and the true light, under the noise."""
    first, likelihood, *_ = prepared(binary)
    nights = first.nights
    true = light(binary, nights.start_mjd + nights.days[nights.night], np.array(["g", "r"])[nights.colour])
    one, other = likelihood.whiten(np.column_stack((true, Orbits(PRIORS, point[None]).light(nights)[:, 0]))).T
    return one @ other / np.linalg.norm(one) / np.linalg.norm(other)


def test_step_1_puts_a_template_on_the_flares():
    trials, _ = step1(*prepared(DRIFTING))
    assert trials.snr > 10 and max(overlap(DRIFTING, point) for point in trials.points) > 0.6
    assert trials.period_days == pytest.approx(PERIOD_DAYS, rel=0.05)


def test_shapes_are_bent_onto_both_holes_drifting_flares():
    other, main = (mjd - START for mjd in DRIFTING.conjunctions_between(START, START + 1500))
    days = np.sort(np.append(main, other))
    peaks = np.zeros((len(days), singles.LOG_ODDS + 1))
    peaks[:, singles.DAY], peaks[:, [singles.DAY_VAR, singles.LOG_WIDTH, singles.SNR]] = days, (0.25, np.log(6), 8)
    bent = Orbits(PRIORS, on_peaks(PRIORS, prepared(DRIFTING)[3], peaks, np.arange(len(days)) / 2))
    worst_days = np.max([np.abs(nearest_flare(bent, day)[1] - day) for day in days[:10]], axis=0)
    assert np.median(worst_days) < 1
    assert np.median(bent.eccentricity) == pytest.approx(DRIFTING.eccentricity, abs=0.05)


def test_a_solutions_peaks_have_their_heights_under_its_own_likelihood():
    first, likelihood, *_ = given = prepared(FED)
    starts = step2(*given).points
    solution = settle(first.noise, PRIORS, climb(likelihood, PRIORS, starts, 1))  # so that the best still moves
    heights = solution.likelihood().log_posterior(PRIORS, solution.peaks.points)
    assert solution.peaks.log_posterior == pytest.approx(heights, abs=0.05)


def test_step_2_finds_the_orbit_from_the_accretion():
    trials = step2(*prepared(FED))
    orbits = Orbits(PRIORS, trials.points)
    assert trials.snr > 6 and trials.points[:, PATTERN].all()
    assert orbits.period_days[0] == pytest.approx(FED.period_days, rel=0.01)


def test_any_shape_can_be_given_a_radial_period_and_a_periapsis():
    orbits = Orbits(PRIORS, around_periapsis(PRIORS, prepared(FED)[3][:200].copy(), 300.0, 20.0, 1500.0))
    assert np.quantile(np.abs(orbits.period_days - 300), 0.5) < 0.1
    assert np.quantile(np.abs(orbits.periapsis_day - 620), 0.5) < 0.3


@pytest.mark.parametrize("binary", [DRIFTING, FED], ids=["flares alone", "fed"])
def test_step_3_ends_on_the_true_light(binary):
    solution = run.three_steps(prepared(binary)[0], PRIORS, load_bank("wide"), exhaustive=False).solution
    assert overlap(binary, solution.peaks.points[0]) > 0.97
    assert (solution.peaks.points[0, PATTERN] > 0) == binary.accretion
    assert solution.train.orbit.period_days[0] == pytest.approx(binary.period_days, rel=0.03)


def test_step_3_leaves_twice_the_period_for_the_period():
    first, likelihood, _, shapes = prepared(DRIFTING)
    starts, days = shapes[:40].copy(), main_flares_mjd() - first.nights.start_mjd
    starts[:, [FIRST, LAST, ORBITS, PATTERN]] = days[1], days[5], 2, 0
    wrong = settle(first.noise, PRIORS, race(likelihood, PRIORS, starts))
    assert wrong.train.orbit.flare_period_days[0] == pytest.approx(2 * PERIOD_DAYS, rel=0.05)
    right = explore(wrong, shapes, iter(()), TUNING.rounds, exhaustive=False)
    assert right.train.orbit.flare_period_days[0] == pytest.approx(PERIOD_DAYS, rel=0.05)


def test_past_the_budget_fewer_templates_are_tried_and_the_result_says_so(monkeypatch):
    curve, tried, evaluate = quasar(0, DRIFTING), [], Priors.evaluate
    monkeypatch.setattr(Priors, "evaluate", lambda *given: tried.append(len(given[1])) or evaluate(*given))
    whole, usual = search(curve), sum(tried)
    monkeypatch.setattr(run, "TUNING", replace(TUNING, budget_points=40))
    short = search(curve)
    assert sum(tried) - usual < 0.8 * usual
    assert short.cut_short and not whole.cut_short and any("cut short" in note for note in short.notes)
    assert short.period_days == pytest.approx(PERIOD_DAYS, rel=0.03) and short.next_flare_mjd > START + 1490
