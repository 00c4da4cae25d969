"""A peak's likelihood ratio against direct integration, and the strays' sum against every choice of flares."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm
from search.made_up import quasar

from broker_plugin.inference import scan as s
from broker_plugin.inference import strays
from broker_plugin.noise.fit import first_guess, fit_noise
from broker_plugin.noise.nights import nights_of

DAY = 200.0


@pytest.fixture(scope="module")
def noise():
    nights = nights_of(quasar(0, days=400, count=300))
    return fit_noise(first_guess(nights), nights.value)


def profiles(nights, days, width_days, colour_slope):
    """(points, days), for flares of one magnitude."""
    since = nights.days[nights.night, None] - days
    return np.exp(colour_slope * nights.log_wavelength[:, None]) / (1 + 1.657 * (since / width_days) ** 2) ** 2


def integrated(covariance, value, reach_days):
    """ln B, on a grid that is finer than the scan's, and the posterior means of the day, ln width and ln height."""
    days = DAY + np.linspace(-1, 1, 41) * reach_days
    log_widths = np.log(s.WIDTHS_DAYS[0] / 2**0.5) + (np.arange(28) + 0.5) / 28 * s.LOG_WIDTH_RANGE
    heights = s.LOWEST_MAG * np.exp((np.arange(120) + 0.5) / 120 * s.LOG_HEIGHT_RANGE)
    log_ratios, data = (
        np.empty((len(s.COLOUR_SLOPES), len(log_widths), len(days), len(heights))),
        covariance.white(value),
    )
    for (c, slope), (w, log_width) in product(enumerate(s.COLOUR_SLOPES), enumerate(log_widths)):
        white = covariance.whiten(profiles(covariance.nights, days, np.exp(log_width), slope))
        log_ratios[c, w] = np.outer(data @ white, heights) - np.outer((white**2).sum(axis=0), heights**2) / 2
    weights = np.exp(log_ratios - logsumexp(log_ratios)).sum(axis=0)
    means = [(weights * own).sum() for own in (days[:, None], log_widths[:, None, None], np.log(heights))]
    return logsumexp(log_ratios) + np.log((days[1] - days[0]) * len(days) / log_ratios.size), means


@pytest.mark.parametrize(("width_days", "snr"), [(4.0, 5.0), (10.0, 4.0), (14.0, 5.5), (20.0, 6.0), (40.0, 4.5)])
def test_a_peaks_ratio_is_the_integral_over_its_day_width_height_and_colour(noise, width_days, snr):
    covariance = noise.covariance()
    flare = profiles(noise.nights, np.array([DAY]), width_days, s.COLOUR_SLOPES[0])[:, 0]
    value = flare * snr / np.linalg.norm(covariance.white(flare))
    peak, (log_ratio, means) = s.scan_flares(covariance, value).peaks[0], integrated(covariance, value, width_days)
    assert peak["log_ratio"] == pytest.approx(
        log_ratio, abs=0.35 if snr < 6 else 0.9
    )  # a loud one is finer than the cells
    assert peak["day"] == pytest.approx(means[0], abs=width_days / 10)
    assert [peak["log_width"], peak["log_height"]] == pytest.approx(means[1:], abs=0.2)


def made_up_scan(snr_a_mag=40.0, baseline_days=2000.0):
    cells = [int(baseline_days / width * s.CELLS_A_WIDTH) for width in s.WIDTHS_DAYS]
    peaks, rng = np.zeros(6, s.PEAK), np.random.default_rng(0)
    peaks["log_width"], peaks["log_height"] = np.log([3, 4, 3, 30, 60, 10]), np.log([0.2, 0.3, 0.2, 0.5, 0.05, 1])
    peaks["log_width_var"], peaks["log_height_var"] = rng.uniform(0.01, 0.3, (2, 6))
    peaks["log_ratio"] = 14, 11, 9, 7, 3, -1
    return s.Scan(np.cumsum([0, *cells]), np.full(sum(cells), snr_a_mag**2, np.float32), peaks, baseline_days)


def test_a_classs_rate_is_its_density_averaged_over_the_peaks_errors():
    scan, kinds = made_up_scan(), strays.CLASSES
    sigmas, density = norm.ppf((np.arange(400) + 0.5) / 400)[:, None, None], s.LOG_WIDTH_RANGE * s.LOG_HEIGHT_RANGE
    for own, centre, err in (("log_width", "width_days", "width_err"), ("log_height", "height_mag", "height_err")):
        values = scan.peaks[own] + sigmas * np.sqrt(scan.peaks[f"{own}_var"])
        density = density * norm.pdf(values, np.log(kinds[centre][:, None]), kinds[err][:, None]).mean(axis=0)
    expected = kinds["a_decade"][:, None] / 3652.5 * (strays._ODD_SHARE + (1 - strays._ODD_SHARE) * density)
    assert strays.StrayPrior.of(scan).log_rates == pytest.approx(np.log(expected), abs=0.05)


@pytest.mark.parametrize(("snr_a_mag", "shown"), [(0.0, 0), (1e4, 1)])
def test_a_class_pays_for_the_flares_that_the_data_would_have_shown(snr_a_mag, shown):
    kinds, prior = strays.CLASSES, strays.StrayPrior.of(made_up_scan(snr_a_mag))
    assert kinds["share"].sum() == pytest.approx(1)
    assert np.log(kinds["share"]) - prior.log_weights == pytest.approx(
        shown * kinds["a_decade"] * 2000 / 3652.5, abs=0.01
    )


def test_the_evidence_and_the_chances_are_sums_over_every_choice_of_flares():
    scan = made_up_scan()
    prior, log_ratios = strays.StrayPrior.of(scan), scan.peaks["log_ratio"]
    choices = np.array(list(product((0, 1), repeat=len(log_ratios))))
    each = np.exp(prior.log_weights + choices @ (prior.log_rates + log_ratios).T).sum(axis=1)
    assert prior.log_evidence(log_ratios) == pytest.approx(np.log(each.sum()))
    assert prior.chances(log_ratios) == pytest.approx(each @ choices / each.sum())


@pytest.mark.parametrize("snr", [5.0, 7.0])
def test_fitting_a_flare_leaves_the_evidence_on_the_scans_scale(noise, snr):
    """The scan and the fit integrate over different profiles, so they agree only roughly."""
    flare = profiles(noise.nights, np.array([DAY]), 12.0, s.COLOUR_SLOPES[0])[:, 0]
    value = noise.nights.value + flare * snr / np.linalg.norm(noise.covariance().white(flare))
    scanned = s.scan_flares(noise.covariance(), value - noise.bias)
    known = strays.without_flares(noise)
    fitted = strays.fit_flares(known, strays._fitted_alone(fit_noise(noise, value), scanned.peaks[:1]), value)
    expected = noise.log_evidence + noise.covariance().log_likelihood(value - noise.bias)
    expected += strays.StrayPrior.of(scanned).log_evidence(scanned.peaks["log_ratio"])
    assert fitted.log_evidence == pytest.approx(expected - noise.covariance().log_likelihood(noise.rest), abs=2.5)
