"""The procedure's compiled parts against the plain model and dense algebra."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.bank import load_bank
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.paper.procedure.band import Band, band_of, rows_in_filter
from broker_plugin.paper.procedure.matched_filter import best_shifts
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener, fit_quiet
from broker_plugin.paper.procedure.steps import exact_walks
from broker_plugin.paper.procedure.template_kernels import PERIOD
from broker_plugin.paper.procedure.templates import templates_for

TEMPLATES = templates_for(load_bank("wide").priors.eccentricities)
NOISE = WalkNoise(0.1, 200, 1.2, 0.01)


def random_band(seed, groups=1):
    rng = np.random.default_rng(seed)
    mjd = np.sort(60000 + rng.uniform(0, 700, 61))
    mjd[7] = mjd[6]
    return Band(mjd, rng.normal(0, 0.05, 61), rng.uniform(0.01, 0.1, 61), 5000.0, np.arange(61) % groups)


def dense(data):
    """C^-1, and the same with the offsets projected out."""
    walk = 0.1**2 * np.exp(-np.abs(data.mjd[:, None] - data.mjd) / 200)
    plain, groups = (
        np.linalg.inv(walk + np.diag((1.2 * data.err) ** 2 + 0.01**2)),
        np.eye(max(data.group) + 1)[data.group],
    )
    return plain, plain - plain @ groups @ np.linalg.solve(groups.T @ plain @ groups, groups.T @ plain)


@given(st.sampled_from(["wide", "paper"]), st.integers(0, 9999))
def test_templates_equal_the_model(name, k):
    own = {key: column[k] for key, column in load_bank(name).parameters.items()}
    expected = brightening_mag(Binary(periapsis_mjd=0, **own), own["period_days"] * np.arange(500) / 500, 5000.0)
    (got,) = TEMPLATES.shapes(TEMPLATES.rows(**own), 500, 5000.0)
    assert got == pytest.approx(expected, abs=0.02 * np.abs(expected).max() + 2e-4)


@given(st.integers(0, 9999), st.integers(1, 3))
def test_the_filter_equals_the_dense_formulas(seed, groups):
    data = random_band(seed, groups)
    whitener, (plain, inverse) = Whitener(data, NOISE), dense(data)
    likelihood = (np.linalg.slogdet(plain)[1] - data.value @ inverse @ data.value) / 2
    assert whitener.log_likelihood() == pytest.approx(likelihood)
    assert whitener.deviations() == pytest.approx(inverse @ data.value / np.sqrt(np.diag(plain)))
    s = np.sin(data.mjd / 9)
    expected = s @ inverse @ data.value / np.sqrt(s @ inverse @ s)
    assert whitener.snr(s.astype(np.float32)[:, None]) == pytest.approx(expected, abs=1e-4)


def shift_snrs(name, k, visits_a_night):
    """The kernel's best SNR; and the dense formula's, at the kernel's shift and at the best of all."""
    data, rows = random_band(k), TEMPLATES.rows(**load_bank(name).parameters)[[k]]
    later = np.arange(61) % visits_a_night
    data.mjd[:] = np.sort(data.mjd[np.arange(61) - later] + 0.02 * later)
    period_days, inverse = rows[0, PERIOD], dense(data)[1]
    steps = round(period_days)
    grid, (shape,) = np.arange(steps) * period_days / steps, TEMPLATES.shapes(rows, steps, 5000.0)
    s = np.interp((data.mjd - data.mjd[0])[:, None] + grid, grid, shape, period=period_days)
    expected = data.value @ inverse @ s / np.sqrt(np.einsum("ik,ij,jk->k", s, inverse, s) + 1e-300)
    snr, periapsis_mjd = best_shifts(TEMPLATES, rows, Whitener(data, NOISE))
    return snr[0], expected[round((data.mjd[0] - periapsis_mjd[0]) / period_days * steps) % steps], expected.max()


@given(st.sampled_from(["wide", "paper"]), st.integers(0, 9999), st.sampled_from([1, 3]))
@example("wide", 300, 3)  # the coarse scan misses its best shift
@settings(max_examples=40)
def test_a_shifts_snr_equals_the_dense_formula(name, k, visits_a_night):
    snr, at_its_shift, best = shift_snrs(name, k, visits_a_night)
    assert snr == pytest.approx(at_its_shift, abs=1e-3) and snr < best + 1e-3


def test_nearly_every_template_finds_its_best_shift():
    """In pure noise, about one in a hundred does not, because the shifts are first scanned coarsely."""
    snr, _, best = np.array([shift_snrs(("wide", "paper")[k % 2], k, 1 + k % 3) for k in range(200)]).T
    assert np.isclose(snr, best, rtol=2e-3).mean() > 0.97


def test_templates_that_share_an_orbit_and_a_period_score_as_they_do_alone():
    rows, whitener = TEMPLATES.rows(**load_bank("wide").parameters)[:60], Whitener(random_band(1), NOISE)
    rows[:, PERIOD] = 300 + np.arange(60) % 4 * 0.4
    alone = np.hstack([best_shifts(TEMPLATES, row[None], whitener) for row in rows])
    np.testing.assert_array_equal(best_shifts(TEMPLATES, rows, whitener), alone)


def test_the_noise_fit_is_not_led_by_outliers():
    rng = np.random.default_rng(0)
    mjd = np.sort(rng.uniform(0, 3650, 600))
    value = 0.2 * exact_walks(mjd, 150, rng)(1)[:, 0] + rng.normal(0, 0.03, 600) + (np.arange(600) % 40 == 0)
    noise = fit_quiet(Band(mjd, value, np.full(600, 0.02), 6222.0))
    assert noise.sigma_mag / np.sqrt(noise.tau_days) == pytest.approx(0.2 / np.sqrt(150), rel=0.15)
    assert np.hypot(0.02 * noise.error_scale, noise.jitter_mag) == pytest.approx(0.03, rel=0.15)


def test_each_label_of_the_filter_keeps_its_own_level():
    band, mag = ["r", "ztf:r", "g"] * 3, [20, 19, 5, 20.1, 19.2, 5, 19.9, 18.8, 5]
    curve = LightCurve.from_columns(1, np.arange(9), band, mag=mag, mag_err=0.01)
    assert band_of(curve, rows_in_filter(curve, "r")).value == pytest.approx([0, 0, -0.1, -0.2, 0.1, 0.2], abs=1e-9)
