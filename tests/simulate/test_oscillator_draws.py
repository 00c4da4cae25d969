"""Oscillator noise against closed forms."""

import numpy as np
import pytest

from broker_plugin.errors import InputError
from broker_plugin.simulate.oscillator import Oscillator

LAGS = np.linspace(0, 1500, 40)
ANGLES = 2 * np.pi * LAGS / 300


def test_a_ringing_oscillator_has_the_textbook_covariance():
    eta = np.sqrt(1 - 1 / 36)
    expected = 0.04 * np.exp(-ANGLES / 6) * (np.cos(eta * ANGLES) + np.sin(eta * ANGLES) / (6 * eta))
    np.testing.assert_allclose(Oscillator(0.2, 300, 3).covariance(LAGS), expected, atol=1e-12)


def test_critical_damping_is_a_matern_process():
    np.testing.assert_allclose(Oscillator(1, 300, 0.5).covariance(LAGS), (1 + ANGLES) * np.exp(-ANGLES), atol=1e-8)


@pytest.mark.parametrize("quality", [0.05, 0.5, 4])
def test_draws_have_the_covariance_across_any_gap(quality):
    oscillator, mjd = Oscillator(1, 300, quality, 0.1), np.array([400, 0, 0, 0.02, 30, 150, 5000])
    rng = np.random.default_rng(1)
    # Far enough apart to be independent, the repeats make one long draw.
    draws = oscillator.draw((mjd + 1e5 * np.arange(6000)[:, None]).ravel(), rng).reshape(6000, -1)
    np.testing.assert_allclose(draws.T @ draws / 6000, oscillator.covariance(mjd - mjd[:, None]), atol=0.07)


@pytest.mark.parametrize("bad", [(-1, 300, 1), (0.1, 0, 1), (0.1, 300, np.nan), (0.1, 300, 1, 2)])
def test_impossible_oscillators_are_refused(bad):
    with pytest.raises(InputError):
        Oscillator(*bad)
