"""The O(epochs) filter against the dense formulas, and the noise fit against known noise."""

import numpy as np
import pytest
from dense import covariance, inverse, random_data, random_noise
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.lightcurve import MAG_PER_EFOLD, LightCurve
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.noise.drw import Noise, Whitener
from broker_plugin.noise.fit import fit_quiet
from broker_plugin.noise.fit_kernels import score_and_information
from broker_plugin.noise.outliers import sure_outliers
from broker_plugin.search.first_pass import find_flares
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.variability import Noise as TrueNoise

seeds = st.integers(0, 10**6)
TRUTH = TrueNoise(sigma_mag=0.15, tau_days=200, colour_slope=-0.7, own_share=0.03, error_scale=1.6)


def quasar(index):
    return brightness_of(draw(3, index, "drw", Options(noise=TRUTH, magnitude=20.5, field="wfd090")).curve)


@given(seeds, st.integers(1, 12))
def test_products_equal_the_dense_formula(seed, groups):
    rng = np.random.default_rng(seed)
    data, noise = random_data(rng, groups), random_noise(rng)
    whitener, dense, other = Whitener(data, noise), inverse(data, noise), rng.normal(size=len(data.mjd))
    scale = np.abs(dense @ data.value).max()
    assert whitener.solve(data.value) == pytest.approx(dense @ data.value, abs=1e-5 * scale)
    cross, norm = whitener.match(other[:, None].astype(np.float32), whitener.whiten(data.value))
    assert norm[0] == pytest.approx(other @ dense @ other, rel=1e-4)
    assert cross[0] / norm[0] ** 0.5 == pytest.approx(other @ dense @ data.value / norm[0] ** 0.5, abs=2e-3)
    full = covariance(data, noise)
    assert whitener.precision[0] == pytest.approx(np.diag(np.linalg.inv(full)), rel=1e-6)
    expected = -(data.value @ dense @ data.value + np.linalg.slogdet(2 * np.pi * full)[1]) / 2
    assert whitener.log_likelihood(data.value) == pytest.approx(expected, rel=1e-5, abs=1e-3)


@given(seeds, st.integers(1, 12), st.integers(1, 26))
def test_columns_are_whitened_as_each_would_be_alone(seed, groups, count):
    rng = np.random.default_rng(seed)
    whitener, columns = Whitener(random_data(rng, groups), random_noise(rng)), rng.normal(size=(60, count))
    expected = np.column_stack([whitener.whiten(column.copy()) for column in columns.T])
    assert whitener.whiten_columns(columns.astype(np.float32)) == pytest.approx(expected, abs=1e-4 * expected.max())


@given(seeds, st.integers(1, 9))
def test_the_score_and_information_equal_the_dense_formula(seed, groups):
    rng = np.random.default_rng(seed)
    data, ignored = random_data(rng, groups), np.arange(60) % 11 == 5
    parameters = rng.normal([-5, 5, -0.5, -2, 0, -5], 0.5)

    def innovations(p):
        noise = Noise(np.exp(p[0] + p[1] / 2), np.exp(p[1]), p[2], *np.exp(p[3:]))
        root = np.linalg.cholesky(covariance(data, noise)[~ignored][:, ~ignored])
        return np.array([np.linalg.solve(root, data.value[~ignored]) * np.diag(root), np.diag(root) ** 2])

    surprise, spread = innovations(parameters)
    changes = np.array([innovations(parameters + 1e-6 * own) - [surprise, spread] for own in np.eye(6)]) / 1e-6
    slope, growth, z = changes[:, 0] / spread**0.5, changes[:, 1] / spread, surprise / spread**0.5
    say = 1 / (1 + (z / 4) ** 4)
    pull, log_wavelength = 1.037 * z * say, np.log(data.wavelength_angstrom / 6222)
    got = score_and_information(parameters, data.gap_days, data.group, log_wavelength, data.value, data.err, ignored)
    assert got[0] == pytest.approx(growth @ (pull * z - 1) / 2 - slope @ pull, rel=0.01, abs=0.01)
    assert got[1] == pytest.approx((slope * say) @ slope.T + growth @ growth.T / 2, rel=0.01, abs=0.01)


@given(seeds)
def test_offsets_and_ignored_epochs_change_nothing(seed):
    rng = np.random.default_rng(seed)
    data, ignored = random_data(rng, 3), np.arange(60) % 11 == 5
    whitener = Whitener(data, random_noise(rng), ignored)
    moved = data.value + rng.normal(size=3)[data.group] + 5 * ignored
    assert whitener.whiten(moved) == pytest.approx(whitener.whiten(data.value), abs=1e-3)


def test_the_fit_recovers_the_noise():
    fits = [fit_quiet(data, data.value).noise for data in map(quasar, range(12))]
    assert np.median([n.sigma_mag / n.tau_days**0.5 for n in fits]) == pytest.approx(0.15 / 200**0.5, rel=0.08)
    assert np.median([n.colour_slope for n in fits]) == pytest.approx(-0.7, abs=0.1)
    assert np.median([n.error_scale for n in fits]) == pytest.approx(1.6, rel=0.07)
    assert np.median([n.own_fraction for n in fits]) == pytest.approx(0.03**0.5, rel=0.25)


@pytest.mark.parametrize("index", range(3))
def test_flares_and_outliers_do_not_bias_the_fit(index):
    data = quasar(index)
    spoilt = data.value + 0.8 / (1 + (((data.mjd - data.mjd[40] + 200) % 400 - 200) / 3) ** 2) ** 2
    spoilt[5::90] += np.resize([1.0, -1.0], len(spoilt[5::90]))
    clean, fitted = fit_quiet(data, data.value).noise, find_flares(data, spoilt).whitener.noise
    assert fitted.sigma_mag / fitted.tau_days**0.5 == pytest.approx(clean.sigma_mag / clean.tau_days**0.5, rel=0.2)
    assert fitted.error_scale == pytest.approx(clean.error_scale, rel=0.1)


def test_a_bright_point_is_an_outlier_only_if_its_night_contradicts_it():
    data = quasar(0)
    gaps = np.diff(data.mjd)
    pairs = [
        i for i in range(5, 700) if gaps[i] < 0.1 and min(gaps[i - 1], gaps[i + 1]) > 0.5 and data.err[i + 1] < 0.05
    ]
    alone, together, faint = pairs[5], pairs[40], pairs[70]
    value = data.value.copy()
    value[[alone, together, together + 1]] += 0.9
    value[faint] -= 0.9
    outlier = sure_outliers(fit_quiet(data, value), value)
    assert outlier[[alone, faint]].all() and not outlier[[alone + 1, faint + 1, together, together + 1]].any()


def test_magnitudes_come_back_and_faint_or_difference_flux_stays_usable():
    mjd, mag = np.arange(41.0), 20 + np.linspace(-0.4, 0.4, 41)
    data = brightness_of(LightCurve.from_columns(1, mjd, "r", mag=mag, mag_err=0.02))
    assert data.value == pytest.approx(20 - mag) and data.err == pytest.approx(0.02) and data.in_magnitudes

    assert not brightness_of(LightCurve.from_columns(1, mjd, "r", flux=mag - 20, flux_err=0.02)).in_magnitudes

    flux = np.where(mjd % 2, 1000.0 + mjd, np.sin(mjd))  # u holds almost no light, so it can say little of a flare
    dropout = brightness_of(LightCurve.from_columns(1, mjd, np.where(mjd % 2, "r", "u"), flux=flux, flux_err=10.0))
    assert dropout.err[1::2].max() < 0.011 and dropout.err[::2].min() > MAG_PER_EFOLD
