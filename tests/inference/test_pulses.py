"""The evidence of a wave, against a dense Gaussian that is summed over frequency, chirp and spectrum."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm
from search.made_up import quasar

from broker_plugin.inference import pulses as p
from broker_plugin.inference.likelihood import Likelihood, Places
from broker_plugin.noise.fit import first_guess, fit_noise
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.screen import periodogram

FREQUENCY = 1 / 47


@pytest.fixture(scope="module")
def noise():
    nights = nights_of(quasar(0, days=400, count=150))
    return fit_noise(first_guess(nights), nights.value)


def waves(noise, frequency, chirp, colour_slope=None):
    """(points, cosines and then sines)."""
    nights = noise.nights
    since = nights.days[nights.night] - nights.baseline_days / 2
    angles = 2 * np.pi * np.outer(frequency * since + chirp * (2 * since / nights.baseline_days) ** 2, p.HARMONICS)
    tint = np.exp((noise.design.colour_slope if colour_slope is None else colour_slope) * nights.log_wavelength)
    return np.hstack((np.cos(angles), np.sin(angles))) * tint[:, None]


def sigmas_of(spectra):
    return np.tile(spectra[:, :1] * p.HARMONICS ** -spectra[:, 1:], 2)


def log_ratios(whitening, value, columns, spectra):
    """ln N(value; C + X X') - ln N(value; C) for each spectrum."""
    white = (whitening @ columns) * sigmas_of(spectra)[:, None]
    inner, cross = np.eye(columns.shape[1]) + white.mT @ white, (whitening @ value) @ white
    return ((cross * np.linalg.solve(inner, cross[..., None])[..., 0]).sum(axis=1) - np.linalg.slogdet(inner)[1]) / 2


@pytest.mark.parametrize(("depth_mag", "chirp"), [(0.05, 0.0), (0.1, 0.04), (0.3, -0.08)])
def test_the_evidence_is_the_integral_over_frequency_and_chirp(noise, depth_mag, chirp):
    covariance, count = noise.covariance(), 2 * len(p.HARMONICS)
    sizes = sigmas_of(np.array([[depth_mag, p.STEEPNESS]]))[0] * np.random.default_rng(1).standard_normal(count)
    value = noise.rest + waves(noise, FREQUENCY, chirp) @ sizes
    found = p.fit_pulses(covariance, value, FREQUENCY * 1.002)
    found = p.fit_pulses(covariance, value, p.fit_pulses(covariance, value, found))  # as refits do
    # The columns after the chirp's are those of the colour and of each pulse's height, which the grid does not have.
    colour_cost = ((found.colour_slope - p._COLOUR_CENTRE) / p._COLOUR_ERR) ** 2 / 2
    with_wave, without = (Likelihood(covariance, value, own) for own in (found.columns[:, : count + 1], None))
    log_ratio = (
        with_wave.log_evidence_of_nothing - without.log_evidence_of_nothing + found.log_frequency_share + colour_cost
    )

    steps, whitening = np.linspace(-3.5, 3.5, 11), covariance.whiten(np.eye(len(value)))
    frequencies = found.frequency + steps * found.frequency_err
    chirps = found.chirp + steps * min(1.5 * found.frequency_err * noise.nights.baseline_days, p._CHIRP_ERR)
    grid = np.array(
        [
            [log_ratios(whitening, value, waves(noise, f, c, found.colour_slope), p.SPECTRA) for c in chirps]
            for f in frequencies
        ]
    )
    grid += norm.logpdf(chirps, 0, p._CHIRP_ERR)[:, None] + np.log(np.diff(chirps)[0] * np.diff(np.log(frequencies))[5])
    for own, log_weight in ((p.IS_ACCRETION, found.log_weight), (~p.IS_ACCRETION, found.star_log_weight)):
        assert log_ratio + log_weight == pytest.approx(logsumexp(grid[..., own]) - np.log(own.sum()), abs=1)
    posterior = np.exp(logsumexp(grid, axis=(1, 2)) - logsumexp(grid))
    assert posterior @ steps == pytest.approx(0, abs=0.5) and np.sqrt(posterior @ steps**2) == pytest.approx(1, abs=0.3)
    light = waves(noise, found.frequency, found.chirp, found.colour_slope) @ found.sizes
    assert found.light(Places.of(noise.nights)) == pytest.approx(light, abs=1e-5)


@pytest.mark.parametrize("colour_slope", [0.0, -1.8])
def test_a_wave_is_found_in_its_own_colour_and_phase(noise, colour_slope):
    value = noise.rest + 0.2 * waves(noise, FREQUENCY, 0, colour_slope)[:, len(p.HARMONICS)]  # a sine
    found = p.fit_pulses(noise.covariance(), value, FREQUENCY)
    assert found.colour_slope == pytest.approx(colour_slope, abs=0.25)
    assert (found.peak_day - found.middle_day) * FREQUENCY == pytest.approx(0.25, abs=0.02)


def test_the_periodogram_sums_the_harmonics_as_its_docstring_says():
    rng, cells = np.random.default_rng(0), 700
    expected = np.geomspace(1e2, 1e5, cells)
    seen = expected * rng.exponential(size=cells) * np.where(np.arange(cells) % 41 == 0, 30, 1)
    trials, found = periodogram._sum_harmonics(seen, expected, 10.0, 160.0)
    assert trials[0] == 10 and 159 < trials[-1] <= 160
    held = np.outer(trials, p.HARMONICS) + 0.5 < cells
    assert (np.diff(trials) * held.sum(axis=1)[:-1]).max() <= 2.001  # steps of the highest harmonic
    at = np.rint(np.outer(trials, p.HARMONICS) + 1e-9).astype(int) * held
    variances = sigmas_of(p.SPECTRA[p.SPECTRA[:, 1] == p.STEEPNESS])[:, None, : len(p.HARMONICS)] ** 2
    each = variances * seen[at] / (2 + variances * expected[at]) - np.log1p(variances * expected[at] / 2)
    assert found == pytest.approx(logsumexp((each * held).sum(axis=2), axis=0) - np.log(len(variances)), abs=2e-3)


def test_with_no_gaps_the_periodogram_is_nearly_the_exact_evidence(noise):
    covariance, spectra = noise.covariance(), p.SPECTRA[p.SPECTRA[:, 1] == p.STEEPNESS]
    value = noise.rest + waves(noise, 1 / 110, 0)[:, [0, 1, 18]] @ [0.1, 0.05, 0.03]
    solved = covariance.smooth(covariance.white(value)).slope[: len(value)]
    found, whitening = (
        periodogram.wave_periodogram(covariance, solved, (60, 200)),
        covariance.whiten(np.eye(len(value))),
    )
    best = found.powers.argmax()
    exact = log_ratios(whitening, value, waves(noise, 1 / found.periods_days[best], 0), spectra)
    assert found.periods_days[best] == pytest.approx(110, rel=0.03)
    assert found.powers[best] == pytest.approx(logsumexp(exact) - np.log(len(spectra)), rel=0.3)
