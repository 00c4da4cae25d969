"""The fit's treatment of faint and of wild epochs."""

import numpy as np
import pytest
from scipy import stats

from broker_plugin.followup.photometry import linearised
from broker_plugin.followup.suspects import OUTLIER_RATE, OUTLIER_SIGMA, Suspects
from broker_plugin.lightcurve import MAG_PER_EFOLD, LightCurve
from broker_plugin.noise.brightness import Brightness, brightness_of
from broker_plugin.noise.drw import Noise


def test_a_faint_objects_flare_keeps_its_height():
    rng, size = np.random.default_rng(0), 20_000
    flaring = np.arange(size) % 4 == 0
    flux = np.where(flaring, 300.0, 100.0)
    curve = LightCurve.from_columns(1, np.arange(size) + 6e4, "r", flux=rng.normal(flux, 20), flux_err=20.0)
    measured = brightness_of(curve)

    def height(data):
        high, low = (np.average(data.value[rows], weights=data.err[rows] ** -2) for rows in (flaring, ~flaring))
        return high - low

    truth, rough = MAG_PER_EFOLD * np.log(3), MAG_PER_EFOLD * np.log(flux / np.median(curve.flux)) + 0.05 * flaring
    assert height(measured) < truth - 0.04
    assert height(linearised(curve, measured, rough, np.ones(size, dtype=bool))) == pytest.approx(truth, abs=0.007)


def test_a_suspect_epoch_is_judged_against_the_dense_prediction():
    rng, size, noise = np.random.default_rng(0), 60, Noise(0.1, 200)
    mjd, err = np.sort(rng.uniform(0, 1000, size)), np.full(size, 0.02)
    data = Brightness(mjd, np.zeros(size, dtype=np.int64), np.array([6222.0]), np.zeros(size), err)
    suspect = np.arange(size) == 30
    residuals = 5 + rng.normal(0, 0.02, (size, 1)) + np.outer(suspect, [0, 0.05, 0.3, 3])

    inverse = np.linalg.inv(0.01 * np.exp(-np.abs(mjd - mjd[:, None]) / 200) + np.diag(err**2) + 1e4)  # any offset
    deviations = inverse[30] @ residuals / np.sqrt(inverse[30, 30])
    outlier = stats.cauchy.pdf(deviations, scale=OUTLIER_SIGMA)
    expected = np.log((1 - OUTLIER_RATE) * stats.norm.pdf(deviations) + OUTLIER_RATE * outlier)
    np.testing.assert_allclose(Suspects(data, noise, suspect, suspect).log_likelihood(residuals), expected, atol=1e-2)
