"""The ephemerides' filter against a dense Gaussian, and their odds against sums by brute force."""

import numpy as np
import pytest
from numba import njit
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import norm

from broker_plugin.inference import priors as p
from broker_plugin.inference import scan as s
from broker_plugin.inference.strays import StrayPrior
from broker_plugin.model.orbit import phase_at
from broker_plugin.model.population import ROUND_ECCENTRICITY, Population, eccentricity_at
from broker_plugin.search.screen import ephemerides as eph

PRIORS = p.Priors(Population(), (60.0, 1000.0), mag=20.0)
WIDTH_DAYS, HEIGHT_MAG, DAY_ERR, SHAPE_ERR = 10.0, 0.2, 1.5, 0.2
REFERENCE = 1 / (s.LOG_WIDTH_RANGE * s.LOG_HEIGHT_RANGE)  # the density of the scan's prior on ln width and ln height


def scan_of(days, log_ratio, baseline_days, snr):
    """Peaks that are all alike, in data where one would have the signal-to-noise ratio `snr(day)`."""
    cells = [np.arange(0, baseline_days, width / s.CELLS_A_WIDTH) for width in s.WIDTHS_DAYS]
    peaks = np.zeros(len(days), s.PEAK)
    peaks["day"], peaks["day_var"], peaks["log_ratio"] = days, DAY_ERR**2, log_ratio
    peaks["log_width"], peaks["log_height"] = np.log(WIDTH_DAYS), np.log(HEIGHT_MAG)
    peaks["log_width_var"] = peaks["log_height_var"] = SHAPE_ERR**2
    norms = ((snr(np.concatenate(cells)) / HEIGHT_MAG) ** 2).astype(np.float32)
    return s.Scan(np.cumsum([0, *map(len, cells)]), norms, peaks, baseline_days)


def seasons(day):
    return 12.0 * (day % 365 < 220)


def unseen(snr):
    """The chance that a flare falls short of a peak, given its height's scatter and the noise."""
    short = norm.cdf((s.LEAST_SNR - snr) / np.sqrt(1 + eph._SHAPE_VAR * snr**2))
    return eph._LEAST_UNSEEN + (1 - eph._LEAST_UNSEEN) * short


def rate_of(period_days, log_width, log_height):
    """The density of lensing binaries in ln P, ln width and ln height, and their speed."""
    table = RegularGridInterpolator((p.LOG_PERIODS, p.LOG_WIDTHS), np.moveaxis(PRIORS.flare_table, 0, -1))
    rate, speed = np.exp(np.moveaxis(table((np.log(period_days), log_width)), -1, 0))
    return rate * norm.pdf(log_height, np.log(p.TYPICAL_HEIGHT_MAG), p.HEIGHT_SCATTER), speed


def worth_of(scan, taken):
    """The product of these peaks' B, times Z(strays among the rest) / Z(strays)."""
    prior, log_ratios = StrayPrior.of(scan), scan.peaks["log_ratio"]
    rest = np.where(taken, -np.inf, log_ratios)
    return np.exp(log_ratios[taken].sum() + prior.log_evidence(rest) - prior.log_evidence(log_ratios))


def test_the_filter_is_gaussian_regression_on_the_docstrings_series():
    period_days, e, kappa = 1390 / 7, 0.4, 0.03
    numbers, days = np.array([0, 7, 3, -2, 4.5, 1.5, 10]), np.array([500, 1890, 1120, 80, 1370, 760, 2470.0])
    peaks = scan_of(days, 0, 2500, seasons).peaks
    peaks["day_var"] = np.linspace(1, 9, len(days))
    turned = 2 * np.pi * (1 - kappa) * (numbers[:, None] - numbers)
    swings = (2 * e) ** 2 * np.cos(turned) + (3 / 4 * e**2) ** 2 * np.cos(2 * turned)  # twice their covariance
    covariance = period_days**2 * (1 + np.outer(numbers, numbers) + swings / 2 / (2 * np.pi) ** 2)
    line, state = days[0] + period_days * numbers, np.empty((8, 8))
    predicted = compiled_filter(state, peaks, numbers, 7, e, kappa)
    for j in range(2, len(days)):
        gain = np.linalg.solve(covariance[:j, :j] + np.diag(peaks["day_var"][:j]), covariance[:j, j])
        assert predicted[j, 0] == pytest.approx(line[j] + gain @ (days - line)[:j], abs=0.01)
        assert predicted[j, 1] == pytest.approx(covariance[j, j] - gain @ covariance[:j, j], rel=1e-3)


@njit
def compiled_filter(state, peaks, numbers, orbits, e, kappa):
    predicted = np.empty((len(peaks), 2))
    eph._start(state, np.empty(len(peaks)), peaks, 0, 1, orbits, e, kappa)
    for j in range(2, len(peaks)):
        predicted[j, 0], predicted[j, 1] = eph._predict(state, numbers[j], kappa)
        eph._take(state, peaks[j], numbers[j], kappa)
    return predicted


@pytest.mark.parametrize("snr", [0.0, 1.5, 3.0, 6.0, 30.0])
def test_the_chance_that_a_flare_left_no_peak(snr):
    scan = scan_of([], 0, 1000, lambda day: snr + 0 * day)
    found = eph.chance_unseen(scan.first_cell, scan.norm, 500.0, 3.0, np.log(WIDTH_DAYS), HEIGHT_MAG)
    assert found == pytest.approx(unseen(snr), abs=0.012)  # a logistic curve is the normal's integral to 0.01


def test_the_odds_of_a_lone_flare_are_the_sum_over_every_period():
    scan, reach_days = scan_of([830.0], 12.0, 1400, seasons), 3000.0
    periods_days = np.geomspace(60, reach_days, 3000)
    others = np.delete(np.arange(-25, 26), 25)
    scatter = norm.ppf((np.arange(15) + 0.5) / 15)[:, None, None] * eph.DRIFT_WIDTHS * WIDTH_DAYS * np.abs(others)
    days = 830 + periods_days[:, None] * others + scatter
    seen = (days > 0) & (days < 1400) & (seasons(days) > 0)
    missed = np.where(seen, unseen(12.0), unseen(0.0) ** ((days > 0) & (days < 1400))).mean(axis=0).prod(axis=1)
    rate = rate_of(periods_days, np.log(WIDTH_DAYS), np.log(HEIGHT_MAG))[0] / REFERENCE
    expected = worth_of(scan, [True]) * np.trapezoid(rate / periods_days * missed, np.log(periods_days))
    assert eph.find_ephemerides(scan, PRIORS, reach_days).lone_odds() == pytest.approx(expected, rel=0.2)


def shapes_density(period_days, count):
    """Of the widths and heights of so many peaks of one train, over their reference priors; and the train's speed."""
    steps = np.linspace(-1.5, 1.5, 31)
    each = norm.pdf(steps, 0, np.sqrt(eph._SHAPE_VAR + SHAPE_ERR**2)) ** count * (steps[1] - steps[0])
    rate = rate_of(period_days, np.log(WIDTH_DAYS) + steps[:, None], np.log(HEIGHT_MAG) + steps)[0]
    return each @ rate @ each / REFERENCE**count, rate_of(period_days, np.log(WIDTH_DAYS), 0)[1]


def days_density(days, numbers, period_days, speed):
    """Of these flares' days, for a flat prior on T and P. The orbits are drawn, and timed by Kepler's equation."""
    rng, count, population = np.random.default_rng(0), 20_000, PRIORS.population
    median = np.where(rng.random(count) < population.round_share, ROUND_ECCENTRICITY, population.median_eccentricity)
    e = eccentricity_at(np.hypot(*rng.standard_normal((2, count))), median)
    kappa = 3 * speed**2 / (1 - e**2) * np.exp(eph._LOG_ADVANCE_ERR * rng.standard_normal(count))
    turns = rng.random(count) + numbers[:, None] * (1 - kappa)
    left = days[:, None] - period_days * ((phase_at(2 * np.pi * turns, e) - turns + 0.5) % 1 - 0.5)
    line = np.column_stack((np.ones(len(days)), numbers))
    misses = left - line @ np.linalg.lstsq(line, left, rcond=None)[0]
    volume = 2 * np.pi * DAY_ERR**2 / np.sqrt(np.linalg.det(line.T @ line))  # of the T and P that fit
    return volume * norm.pdf(misses, 0, DAY_ERR).prod(axis=0).mean()


@pytest.mark.parametrize(
    "days",
    [[150, 550], [150, 550, 950], [100, 400, 700, 1000], [100, 403, 704, 1003], [950, 150, 350, 750, 550]],
    ids=str,
)
def test_the_odds_of_a_train_are_those_of_drawn_orbits(days):
    """The data would show any flare, so nearly all of the odds are in the one period that leaves none out."""
    days = np.array(days, dtype=float)
    baseline_days = days.max() + 90
    scan = scan_of(days, 12.0, baseline_days, lambda day: 30 + 0 * day)
    numbers, period_days = days.argsort().argsort(), np.ptp(days) / (len(days) - 1)
    shapes, speed = shapes_density(period_days, len(days))
    expected = worth_of(scan, np.ones(len(days), bool)) * shapes * days_density(days, numbers, period_days, speed)
    expected *= (1 - eph._BOTH_SHARE) / period_days**2
    found = eph.find_ephemerides(scan, PRIORS, 3000.0)
    is_whole_train = (found.numbers % 1 == 0).all(axis=1) & np.isclose(found.periods_days, period_days, rtol=0.05)
    assert np.logaddexp.reduce(found.log_odds[is_whole_train]) == pytest.approx(np.log(expected), abs=0.7)
    assert found.total_log_odds == pytest.approx(np.logaddexp.reduce(found.log_odds), abs=0.01)


def test_two_flares_have_the_odds_of_every_number_of_orbits_between_them():
    days, baseline_days = np.array([100.0, 1200.0]), 1400
    scan = scan_of(days, 12.0, baseline_days, lambda day: 12.0 * (np.abs(day[:, None] - days).min(axis=1) < 25))
    expected = {}
    for orbits in range(1, 1 + int(1100 / 60)):
        period_days = 1100 / orbits
        others = int(100 / period_days) + int(200 / period_days) + orbits - 1
        odds = shapes_density(period_days, 2)[0] / (orbits * period_days**2) * unseen(0.0) ** others
        expected[orbits] = odds * worth_of(scan, [True, True]) * (1 - eph._BOTH_SHARE)
    found = eph.find_ephemerides(scan, PRIORS, 3000.0)
    assert np.log(found.beyond_odds) == pytest.approx(np.log(expected.pop(1)), abs=0.3)
    assert found.total_log_odds == pytest.approx(np.log(sum(expected.values())), abs=0.3)


@pytest.mark.parametrize("other_days", [[260], [260, 660], [300, 700]], ids=str)
def test_the_other_holes_flares_have_the_odds_of_drawn_orbits(other_days):
    """The other hole's flares that are not listed fall in gaps."""
    days = np.array([100, 500, 900, *other_days], dtype=float)
    numbers = np.array([0, 1, 2, 0.5, 1.5])[: len(days)]
    scan = scan_of(days, 12.0, 930, lambda day: 30.0 * ((day > 70) & ((len(days) > 4) | (np.abs(day - 700) > 170))))
    shapes, speed = shapes_density(400.0, 3)
    for var in (eph._OTHER_WIDTH_VAR, eph._OTHER_HEIGHT_VAR):
        own = np.eye(len(other_days)) * (eph._SHAPE_VAR + SHAPE_ERR**2) + var - eph._SHAPE_VAR
        shapes /= np.sqrt(np.linalg.det(2 * np.pi * own))
    expected = worth_of(scan, np.ones(len(days), bool)) * shapes / REFERENCE ** len(other_days)
    expected *= eph._BOTH_SHARE * days_density(days, numbers, 400.0, speed) / 400**2
    found = eph.find_ephemerides(scan, PRIORS, 3000.0)
    is_this_one = (found.numbers == numbers).all(axis=1)
    assert np.logaddexp.reduce(found.log_odds[is_this_one]) == pytest.approx(np.log(expected), abs=1)
