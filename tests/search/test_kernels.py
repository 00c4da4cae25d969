"""Each compiled step against its NumPy twin."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.timeseries import LombScargle
from dense import covariance, inverse, random_data, random_noise
from hypothesis import given, settings
from hypothesis import strategies as st

from broker_plugin.model import template_kernels as row
from broker_plugin.model.bank import load_bank
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.templates import templates_for
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.noise.drw import Noise, Whitener
from broker_plugin.search import flare_kernels, flares
from broker_plugin.search.climb import climb
from broker_plugin.search.coordinates import ORBIT, Coordinates
from broker_plugin.search.fold_kernels import fold_through, second_comb, train_evidence
from broker_plugin.search.matched_filter import best_shifts
from broker_plugin.search.problem import Problem
from broker_plugin.search.screen import lomb_scargle
from broker_plugin.search.step1 import at_every_shift, try_points, whole_bank
from broker_plugin.simulate.draw import fiducial

seeds = st.integers(0, 10**6)
BANK = load_bank("wide")
TEMPLATES = templates_for(BANK.priors.eccentricities)
ROWS = TEMPLATES.rows(**BANK.parameters)


@given(st.sampled_from(["wide", "paper"]), st.integers(0, 9999))
def test_templates_equal_the_model(name, k):
    data, own = random_data(np.random.default_rng(k), 6, 600, 3650), load_bank(name).parameters
    own = {key: column[k] for key, column in own.items()}
    expected = brightening_mag(Binary(periapsis_mjd=60100.0, **own), data.mjd, data.wavelength_angstrom[data.group])
    rows = TEMPLATES.rows(periapsis_mjd=60100.0, **own)
    got = TEMPLATES.render(rows, data.mjd, data.group, data.wavelength_angstrom)[:, 0]
    assert got == pytest.approx(expected, abs=0.02 * np.abs(expected).max() + 2e-4)


@given(seeds, st.integers(1, 40), st.integers(40, 60))
def test_a_template_does_not_depend_on_those_rendered_beside_it(seed, count, epochs):
    rng = np.random.default_rng(seed)
    data, rows = random_data(rng, 3, epochs), ROWS[rng.integers(len(ROWS), size=count)]
    for k in range(1, len(rows)):  # each shares all but a column or two with the last
        rows[k] = np.where(rng.random(rows.shape[1]) < 0.15, rows[k] + (np.arange(9) == row.PERIAPSIS), rows[k - 1])
    at = data.mjd, data.group, data.wavelength_angstrom
    assert np.array_equal(TEMPLATES.render(rows, *at), np.hstack([TEMPLATES.render(own[None], *at) for own in rows]))


@pytest.mark.parametrize("accretion", [0, 1])
def test_a_climb_returns_to_the_template_that_made_the_data(accretion):
    data = brightness_of(fiducial(1, bands="ugrizy").curve)
    problem = Problem(TEMPLATES, data.mjd.mean(), Whitener(data, Noise(0.02, 300)), data.value, (60, 1827))
    truth = np.array(
        [[300.0, problem.middle_mjd, np.log(7), np.log(0.4), 1.0, np.log(2.3), np.log(0.6), 2, 1, accretion]]
    )
    problem = replace(problem, value=problem.signal(truth[0]))
    starts = truth + np.random.default_rng(0).uniform(-1, 1, (30, 10)) * [0.1, 1, 0.2, 0.3, 0.05, 0.2, 0.3, 0, 0, 0]
    peaks = climb(problem, starts, 20, patient=True)
    errors = np.sqrt(np.diagonal(peaks.covariance, axis1=1, axis2=2))
    assert (np.abs(peaks.points - truth)[:, :7] < errors).all() and errors[:, 0].max() < 0.05


@given(st.floats(1e-3, 1e6))
def test_fast_log(x):
    assert row.fast_log(np.float32(x)) == pytest.approx(np.log(x), abs=2e-6)


@given(seeds, st.sampled_from([1, 4, 9]))
@settings(max_examples=10)
def test_every_shift_equals_the_dense_formula(seed, groups):
    rng = np.random.default_rng(seed)
    data, noise, rows = random_data(rng, groups), random_noise(rng), ROWS[[seed % 10_000]]
    period_days, dense = rows[0, row.PERIOD], inverse(data, noise)
    steps = round(period_days)
    grid = np.arange(steps) * period_days / steps
    shapes = [TEMPLATES.render(rows, grid, np.full(steps, g), data.wavelength_angstrom)[:, 0] for g in range(groups)]
    days = data.mjd - data.mjd[0]
    s = np.array([np.interp(days[i] + grid, grid, shapes[g], period=period_days) for i, g in enumerate(data.group)])
    expected = data.value @ dense @ s / np.sqrt(np.einsum("ik,ij,jk->k", s, dense, s))
    snr, periapsis_mjd = best_shifts(TEMPLATES, rows, Whitener(data, noise), data.value)
    assert snr[0] == pytest.approx(expected.max(), rel=2e-3)
    assert expected[round((data.mjd[0] - periapsis_mjd[0]) / period_days * steps) % steps] > 0.995 * expected.max()


def test_step_1_loses_nothing_by_shifting_smooth_templates_coarsely():
    data, bank = brightness_of(fiducial(1).curve), load_bank("paper")
    problem = Problem(TEMPLATES, data.mjd.mean(), Whitener(data, Noise(0.1, 300)), data.value, (60, 1827))
    daily, _ = best_shifts(TEMPLATES, TEMPLATES.rows(**bank.parameters)[:1000], problem.whitener, data.value)
    ratio = try_points(problem, at_every_shift(problem, whole_bank(problem, bank)[:1000])).snr / daily
    assert np.percentile(ratio, 1) > 0.97 and np.median(ratio) == pytest.approx(1, abs=0.002)


@given(seeds, st.integers(1, 6))
@settings(max_examples=8)
def test_the_flare_scan_equals_the_dense_formula(seed, groups):
    rng = np.random.default_rng(seed)
    data, noise = random_data(rng, groups), random_noise(rng)
    scan = flares.scan_flares(Whitener(data, noise), data.value)
    solved, plain = inverse(data, noise) @ data.value, np.linalg.inv(covariance(data, noise))
    for k, (width, slope) in enumerate(zip(flares.WIDTHS_DAYS, flares.COLOUR_SLOPES, strict=True)):
        own = slice(scan.starts[k], scan.starts[k + 1])
        peaks = data.mjd[0] + np.arange(own.stop - own.start) * width / 3
        colour = (data.wavelength_angstrom[data.group] / 6222) ** slope
        s = flare_kernels.profiles(data.mjd, colour, peaks, np.full(len(peaks), width), 0.0).astype(float)
        assert scan.cross[own] * scan.excess_variance[k] == pytest.approx(solved @ s, rel=1e-3, abs=1e-2)
        assert scan.norm[own] * scan.excess_variance[k] == pytest.approx(((plain @ s) * s).sum(0), rel=1e-3, abs=1e-2)
    nights = np.array([0, *np.cumsum(np.diff(data.mjd) > 0.45)])
    for i in (6, 20, 33):
        bump = (nights == nights[i]) * 1.0
        if np.ptp(data.mjd[bump > 0]) < 0.45:
            flat = bump @ solved / np.sqrt(bump @ plain @ bump * scan.excess_variance[0])
            assert scan.glitch_snr[1, i] >= flat - 1e-3


def test_a_flare_counts_no_more_than_a_stray_costs_and_a_miss_counts_against():
    norm = np.array([1e4, 1e6, 1e4, 0.0])
    cross, stray_snr = norm * [1, 1, 0, 0], np.array([100.0, 1000, 0, 0])
    loud, louder, missed, unobserved = train_evidence(cross, norm, stray_snr, 10 + np.log(stray_snr + 1e-9), 1.0)
    assert loud == pytest.approx(10 - np.log(0.3), abs=0.01) and louder == pytest.approx(loud, abs=0.1)
    assert missed == -7 and unobserved == pytest.approx(0, abs=1e-3)


@given(seeds)
@settings(max_examples=5)
def test_the_fold_equals_plain_sums(seed):
    evidence = np.random.default_rng(seed).normal(-0.5, 1, (400, 3)).astype(np.float32)
    evidence[10::70] += 4
    totals, best = np.full(1, -30.0), np.full((1, 4), -np.inf)
    fold_through(evidence, np.array([150]), 3.0, (40.0, 190.0), 0.0, (np.log(40), 9.0), totals, best)
    periods = 40 * (1 + 1.5 / 250) ** np.arange(261)
    teeth = (np.floor(150.5 + period * np.arange(-10, 11)).astype(int) for period in periods[periods < 190])
    sums = np.array([evidence[own[(own >= 0) & (own < 400)]].sum(axis=0) for own in teeth])
    odds = np.logaddexp.reduce(sums, axis=1) + np.log(1.5 / 250)
    assert best[0, :2] == pytest.approx([odds.max(), periods[odds.argmax()]], rel=1e-4)
    assert totals[0] == pytest.approx(np.logaddexp.reduce(odds), abs=0.1)  # combs far below the sum are skipped


def test_the_second_comb_finds_its_lag():
    evidence = np.full((1, 1000), -1, dtype=np.float32)
    evidence[0, 80::200] = 5
    odds, lag = second_comb(evidence, np.array([0, 1000]), np.array([3.0]), 200.0, 420.0, 3.0)
    assert lag == pytest.approx(0.3, abs=0.005) and odds == pytest.approx(25 - np.log(200))


@given(seeds)
@settings(max_examples=5)
def test_lomb_scargle_equals_astropy(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng, 1, 200, 3000)
    whitener = Whitener(data, Noise(0.1, 300))
    ours = lomb_scargle(whitener, data.value, (60, 1500))
    assert ours.powers == pytest.approx(
        LombScargle(data.mjd, data.value, data.err).power(1 / ours.periods_days, method="slow"), abs=1e-4
    )


@given(st.integers(0, 9999), st.floats(0.1, 0.9))
def test_coordinates_go_there_and_back(k, lag):
    orbits, rows = Coordinates(TEMPLATES, 62000.0), ROWS[[k]]
    point = orbits.points(rows, np.array([1.0]), np.log1p(BANK.parameters["redshift"][[k]]))
    for same in (point, orbits.other_flare(point)):
        back = orbits.rows(same)
        turns = (back - rows)[0, row.PERIAPSIS] / rows[0, row.PERIOD]
        assert turns == pytest.approx(round(turns), abs=1e-6)
        assert np.delete(back, row.PERIAPSIS) == pytest.approx(np.delete(rows, row.PERIAPSIS), abs=1e-5)
    point[:, ORBIT] = 7
    assert orbits.lag(orbits.with_lag(point, lag))[0] == pytest.approx(lag, abs=1e-3)
