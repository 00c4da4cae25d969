"""The first pass: periodograms, and the ephemerides that seed Step 1."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.timeseries import LombScargle
from search.made_up import DRIFTING, START, lenses, main_flares_mjd, observed, quasar, visits

from broker_plugin.bands import wavelength_angstrom
from broker_plugin.lightcurve import LightCurve
from broker_plugin.noise.fit import first_guess
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.pipeline import screen
from broker_plugin.search.screen.periodogram import fourier_sums, lomb_scargle
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.step1 import rival_associations


def screened(curve):
    return screen(curve, Settings(max_period_days=750))


def test_lomb_scargle_is_astropys():
    curve = quasar(0, lambda mjd: 0.1 * np.sin(2 * np.pi * mjd / 83), count=200)
    nights = nights_of(replace(curve, flux_err=curve.flux_err * np.random.default_rng(0).uniform(1, 5, 200)))
    noise = first_guess(nights)
    ours = lomb_scargle(noise, (20.0, 750.0))
    theirs = LombScargle(nights.days[nights.night], nights.value, np.sqrt(nights.err**2 + noise.floor_variance))
    assert ours.powers == pytest.approx(theirs.power(1 / ours.periods_days, method="slow"), abs=1e-4)
    assert 20 <= ours.periods_days.min() < 20.1 and 650 < ours.periods_days.max() <= 750
    assert ours.periods_days[ours.powers.argmax()] == pytest.approx(83, rel=0.01)


def test_fourier_sums_stay_true_to_the_last_frequency():
    days, weights = np.random.default_rng(0).uniform(-1, 1, (2, 100)) * [[2000], [1]]
    expected = np.exp(2j * np.pi * np.outer(np.arange(6000) * 5e-5, days)) @ weights
    assert fourier_sums(days, weights, 5e-5, 6000) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("width_days", [7.0, 14.0, 40.0])
def test_a_flares_day_width_and_height_are_measured(width_days):
    first = screened(quasar(0, lambda mjd: lenses(mjd, [START + 700], width_days, 0.7), count=1200))
    peak = first.scan.peaks[0]
    assert first.nights.start_mjd + peak["day"] == pytest.approx(START + 700, abs=width_days / 5)
    assert np.exp([peak["log_width"], peak["log_height"]]) == pytest.approx([width_days, 0.7], rel=0.5)


def test_a_drifting_train_is_followed():
    flares_mjd = main_flares_mjd(replace(DRIFTING, omega_deg=-40))
    line = np.polynomial.Polynomial.fit(np.arange(len(flares_mjd)), flares_mjd, 1)
    assert np.ptp(flares_mjd - line(np.arange(len(flares_mjd)))) > 8
    first = screened(quasar(0, lambda mjd: lenses(mjd, flares_mjd, 8.0), count=700))
    found, peaks = first.ephemerides, first.scan.peaks
    taken = first.nights.start_mjd + peaks["day"][found.numbers[0] % 1 == 0]
    assert sorted(taken) == pytest.approx(flares_mjd, abs=3)
    assert found.total_log_odds > 5 and first.period_days == pytest.approx(np.diff(flares_mjd).mean(), rel=0.03)


def test_two_flares_of_each_hole_make_one_ephemeris():
    wide, narrow = START + np.array([150.0, 1270.0]), START + np.array([365.0, 925.0])
    curve = quasar(0, lambda mjd: lenses(mjd, wide, 14.0) + lenses(mjd, narrow, 9.0, 0.5), count=900)
    unseen = np.abs(curve.mjd[:, None] - START - [710, 1485]).min(axis=1) < 40
    first = screened(
        LightCurve.from_columns(1, curve.mjd[~unseen], "r", flux=curve.flux[~unseen], flux_err=curve.flux_err[~unseen])
    )
    best = next(rival_associations(first.ephemerides))
    peaks, numbers, order = best.peaks, best.numbers, np.argsort(best.peaks["day"])
    assert first.nights.start_mjd + peaks["day"][order] == pytest.approx(np.sort([*wide, *narrow]), abs=3)
    assert np.diff(numbers[order]).tolist() == [0.5, 1, 0.5]
    assert first.is_promising and first.period_days == pytest.approx(560, rel=0.02)


def test_a_flare_at_a_seasons_edge_is_one_peak():
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, count=900)
    seen = (mjd < START + 700) | (mjd > START + 880)
    curve = observed(rng, mjd[seen], band[seen], lenses(mjd[seen], [START + 702], 6.0, 2.0))
    peaks = screened(curve).scan.peaks
    assert peaks[0]["snr"] > 5 and (np.abs(peaks["day"] - 740) < 50).sum() == 1


def test_flares_of_the_bluest_bands_are_scanned_in_their_own_colour():
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, count=900, bands="ugrizy")
    tint = (np.array([wavelength_angstrom(label) for label in band]) / 6222) ** -2.5
    first = screened(observed(rng, mjd, band, tint * lenses(mjd, START + np.arange(100, 1500, 190), 12.0, 0.05)))
    assert np.median(first.scan.peaks["colour_slope"][:6]) < -1.2 and first.is_promising
    assert first.period_days == pytest.approx(190, rel=0.02)


def test_as_many_flares_at_random_times_are_no_train():
    times = START + np.random.default_rng(0).uniform(0, 1500, (10, 7))
    scores = [screened(quasar(0, lambda mjd, own=own: lenses(mjd, own, 8.0), count=700)).score for own in times]
    assert np.median(scores) < 0 and max(scores) < 5


def test_accretion_pulses_give_the_radial_period_with_no_flares():
    first = screened(quasar(0, replace(DRIFTING, accretion=True, inclination_deg=30, light_share=0.2)))
    assert first.periodic_log_odds > 5
    assert first.wave_period_days == pytest.approx(DRIFTING.period_days, rel=0.01)


def test_three_orbits_of_strong_pulses_do_not_hide_in_their_own_power():
    binary = replace(DRIFTING, period_days=480.0, accretion=True, inclination_deg=30, light_share=0.8)
    first = screened(quasar(0, binary))
    assert first.is_promising
    assert first.wave_period_days == pytest.approx(480, rel=0.02)
