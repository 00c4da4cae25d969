"""Steps 1-3 one at a time, and their budget."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from search.made_up import DRIFTING, START, light, main_flares_mjd, quasar

from broker_plugin.inference import orbits as o
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.pulses import fit_pulses
from broker_plugin.inference.scan import PEAK
from broker_plugin.inference.solution import refit
from broker_plugin.model.bank import load_bank
from broker_plugin.search.pipeline import screen, search
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps import effort, run
from broker_plugin.search.steps.step1 import step1
from broker_plugin.search.steps.step2 import step2
from broker_plugin.search.steps.templates import bank_shapes
from broker_plugin.search.steps.timing import Association, on_peaks

FED = replace(DRIFTING, accretion=True, light_share=0.25)
PERIOD_DAYS = np.diff(main_flares_mjd()).mean()


@cache
def screened(binary):
    return screen(quasar(0, binary), Settings())


def prepared(binary):
    """The first pass, and what Steps 1 and 2 are given."""
    first = screened(binary)
    noise, shapes = first.quiet_noise, bank_shapes(load_bank("wide"), first.priors)
    likelihood = Likelihood(noise.search_covariance(), first.nights.value - noise.bias)
    return first, o.BinaryModel(first.priors), likelihood, effort.Effort(shapes, len(noise.bias))


def overlap(binary, template):
    """The cosine between a template's light and the true light, under the noise."""
    first, _, likelihood, _ = prepared(binary)
    true = light(binary, first.nights.start_mjd + likelihood.places.days, np.array(["g", "r"])[first.nights.colour])
    one, other = likelihood.covariance.whiten(np.column_stack((true, template))).T
    return one @ other / np.linalg.norm(one) / np.linalg.norm(other)


def test_step_1_puts_a_template_on_the_flares():
    first, model, likelihood, budget = prepared(DRIFTING)
    trials = step1(model, likelihood, first.ephemerides, budget, 4)
    assert (
        trials.snr > 10 and max(overlap(DRIFTING, model.light(each, likelihood.places)) for each in trials.points) > 0.6
    )
    assert trials.period_days == pytest.approx(PERIOD_DAYS, rel=0.05)


@pytest.mark.parametrize("other_hole", [0.5, np.nan], ids=["numbered", "left to each orbit"])
def test_shapes_are_fitted_to_both_holes_drifting_flares(other_hole):
    _, model, _, budget = prepared(DRIFTING)
    days = np.sort(np.concatenate(DRIFTING.conjunctions_between(START, START + 1500)))[:10] - START
    peaks = np.zeros(len(days), PEAK)
    peaks["day"], peaks["day_var"], peaks["snr"], peaks["log_width"], peaks["log_height"] = days, 0.25, 8, np.log(6), -2
    peaks["log_width_var"] = peaks["log_height_var"] = 1
    numbers = np.arange(10) // 2 + np.tile([0, other_hole], 5)
    points = on_peaks(model, budget.next_shapes(4), Association(peaks, numbers))
    orbits = model.orbits(points)
    worst_days = np.max([np.abs(o.nearest_flares(points, orbits, day)[1] - day) for day in days], axis=0)
    assert worst_days.min() < 1
    assert orbits["eccentricity"][worst_days.argmin()] == pytest.approx(DRIFTING.eccentricity, abs=0.05)


def test_a_solutions_modes_have_their_heights_under_its_own_likelihood():
    first, model, likelihood, budget = prepared(DRIFTING)
    solution = refit(model, first.noise, step1(model, likelihood, first.ephemerides, budget, 1).points)
    heights = solution.likelihood().match(model, solution.modes.points).log_posterior
    assert solution.modes.log_posterior == pytest.approx(heights, abs=0.05)


def test_step_2_tries_the_radial_period_of_the_accretion():
    first, model, likelihood, budget = prepared(FED)
    pulses = fit_pulses(likelihood.covariance, first.nights.value - first.noise.bias, 1 / first.wave_period_days)
    model = replace(model, pulses=pulses)
    trials = step2(model, likelihood, 1 / pulses.frequency, budget)
    assert 1 / pulses.frequency == pytest.approx(FED.period_days, rel=0.02) and trials.snr > 4
    assert model.orbits(trials.points)["period_days"] == pytest.approx(1 / pulses.frequency, rel=0.005)


@pytest.mark.parametrize("binary", [DRIFTING, FED], ids=["steady", "fed in pulses"])
def test_step_3_ends_on_the_true_light(binary):
    first, model, likelihood, budget = prepared(binary)
    best, places = run.three_steps(first, model, budget).solutions[0], likelihood.places
    pulses = best.pulses.light(places) if best.pulses else 0
    assert overlap(binary, best.train.signal + pulses) > 0.9 and (best.pulses is not None) == binary.accretion
    assert best.train.orbits["period_days"][0] == pytest.approx(binary.period_days, rel=0.03)


def test_step_3_leaves_twice_the_period_for_the_period():
    first, model, likelihood, budget = prepared(DRIFTING)
    starts, days = budget.next_shapes()[:40].copy(), main_flares_mjd() - first.nights.start_mjd
    starts[:, [o.FIRST_DAY, o.LAST_DAY, o.ORBITS]] = days[1], days[5], 2
    modes = optimise(model, likelihood, starts, 10)
    wrong = refit(model, first.quiet_noise, modes.points[modes.log_evidence.argmax(), None])
    assert wrong.train.period_days == pytest.approx(2 * PERIOD_DAYS, rel=0.05)
    steps = run.Steps(first, model, budget, solutions=[wrong])
    run.around(steps, wrong)
    assert steps.solutions[0].train.period_days == pytest.approx(PERIOD_DAYS, rel=0.05)


def test_past_the_budget_fewer_templates_are_tried_and_the_result_says_so(monkeypatch):
    curve, tried, evaluate = quasar(0, DRIFTING), [], o.BinaryModel.evaluate
    monkeypatch.setattr(o.BinaryModel, "evaluate", lambda *given: tried.append(len(given[1])) or evaluate(*given))
    whole, usual = search(curve), sum(tried)
    monkeypatch.setattr(effort, "BUDGET_POINTS", 100)
    short = search(curve)
    assert sum(tried) - usual < 0.9 * usual
    assert short.cut_short and not whole.cut_short and any("cut short" in note for note in short.notes)
    assert short.period_days == pytest.approx(PERIOD_DAYS, rel=0.03) and short.next_flare_mjd > START + 1490
