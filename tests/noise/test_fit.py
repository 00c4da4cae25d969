"""What real photometry does to a quasar is absorbed by the noise, and makes no flare."""

from dataclasses import replace

import numpy as np
import pytest
from search.made_up import START, lenses, observed, quasar, visits, wander

from broker_plugin.bands import wavelength_angstrom
from broker_plugin.lightcurve import LightCurve
from broker_plugin.noise import sky
from broker_plugin.noise.covariance import ERRORS, SMOOTH
from broker_plugin.noise.fit import drawn, first_guess, fit_noise
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.pipeline import screen, search
from broker_plugin.search.settings import Settings


def fitted(curve):
    nights = nights_of(curve)
    return fit_noise(first_guess(nights), nights.value, colour=False)


def bad_visits(rng, mjd, band, flare):
    return observed(rng, mjd, band, flare + (rng.random(len(mjd)) < 0.03) * rng.choice([-0.6, 0.6], len(mjd)))


def bad_nights(rng, mjd, band, flare):
    night = (mjd - START).astype(int)
    return observed(rng, mjd, band, flare + ((rng.random(1500) < 0.03) * rng.choice([-0.4, 0.4], 1500))[night])


def step(rng, mjd, band, flare):
    return observed(rng, mjd, band, flare + 0.3 * ((mjd > START + 400) & (band == "g")))


def fields(rng, mjd, band, flare):
    """The second is visited for a few weeks at a time."""
    second = (mjd % 200 < 20) & (rng.random(len(mjd)) < 0.8)
    return observed(rng, mjd, np.char.add(band, np.where(second, "#2", "#1")), flare + 0.25 * second)


def long_night(rng, mjd, band, flare):
    more = START + 400.1 + np.arange(200) / 1000
    mjd, band, flare = np.r_[mjd, more], np.r_[band, ["r"] * 200], np.r_[flare, np.full(200, 0.15)]
    order = np.argsort(mjd)
    return observed(rng, mjd[order], band[order], flare[order])


def moon(rng, mjd, band, flare):
    """Only detections are listed, with errors read off their magnitudes."""
    sky_err = 0.06 * np.sqrt(1 + 20 * sky.sky_light(mjd, None, None))
    flux = 10 ** (0.4 * (wander(rng, mjd) + flare)) + sky_err * rng.standard_normal(len(mjd))
    seen = flux > 4 * sky_err
    return LightCurve.from_columns(
        1, mjd[seen], band[seen], mag=20 - 2.5 * np.log10(flux[seen]), mag_err=0.07 / flux[seen]
    )


def seeing(rng, mjd, band, flare):
    """Spells of bad seeing let in the host's light."""
    size = np.exp(0.1 * rng.standard_normal(len(mjd)) + lenses(mjd, START + np.arange(100, 1500, 170), height_mag=0.5))
    return observed(rng, mjd, band, flare + 0.1 * size**2, seeing=size)


DIRT = [bad_visits, bad_nights, step, fields, long_night, moon, seeing]


def dirty(dirt, seed, height_mag=0.0):
    rng = np.random.default_rng(seed)
    mjd, band = visits(rng, count=900)
    return dirt(rng, mjd, band, lenses(mjd, [START + 1000], 20.0, height_mag))


@pytest.mark.parametrize("dirt", DIRT)
def test_dirt_makes_no_flare_and_no_red_noise(dirt):
    for seed in range(4):
        result = search(dirty(dirt, seed))
        assert not result.flares_seen and result.score < 3 and not result.is_watch, seed
        assert result.drw_sigma_mag < 0.16, seed  # twice the truth


@pytest.mark.parametrize("dirt", DIRT)
def test_a_flare_stands_out_of_the_dirt(dirt):
    first = screen(dirty(dirt, 0, 0.7), Settings())
    loudest = first.scan.peaks[0]
    assert first.nights.start_mjd + loudest["day"] == pytest.approx(START + 1000, abs=4) and loudest["snr"] > 7


def test_it_is_the_seeing_column_that_explains_the_hosts_light():
    assert search(replace(dirty(seeing, 0), seeing=None)).score > 3


def test_it_is_the_position_that_explains_bright_nights_at_each_seasons_edge():
    rng = np.random.default_rng(2)
    mjd, band = visits(rng, days=2200, count=900)
    from_sun_days = np.abs((mjd - 60_024 + 182.625) % 365.25 - 182.625)  # the Sun is at RA 0 on MJD 60024
    mjd, band, from_sun_days = (each[from_sun_days > 38] for each in (mjd, band, from_sun_days))
    lift = 0.25 * np.exp(-(from_sun_days - 38) / 10) * rng.exponential(size=len(mjd))
    curve, settings = observed(rng, mjd, band, lift, 0.05, ra=0.0, dec=0.0), Settings(exhaustive=True)
    assert search(curve, settings).score < 0 < search(replace(curve, ra=None, dec=None), settings).score


def test_the_bad_visits_are_the_outliers():
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, count=900)
    bad = np.arange(900) % 60 == 30
    noise = fitted(observed(rng, mjd, band, 0.6 * bad))
    flagged = noise.is_outlier[noise.design.nights.point_of_epoch]
    alone = np.bincount(points := noise.design.nights.point_of_epoch)[points] == 1  # the others were merged
    assert flagged[bad & alone].all() and flagged[~bad].mean() < 0.02


def test_a_nights_exposures_become_one_point_that_a_wild_one_cannot_move():
    mjd = np.r_[START + np.arange(200) / 1000, START + np.arange(1, 40)]
    mag = 20 + np.r_[-3, np.random.default_rng(0).normal(0, 0.02, 238)]
    nights = nights_of(LightCurve.from_columns(1, mjd, mag=mag, mag_err=0.02))
    assert len(nights.value) == 40 and not nights.point_of_epoch[:200].any()
    assert nights.value[0] == pytest.approx(0, abs=0.004)
    assert nights.err[0] == pytest.approx(0.02 / np.sqrt(200), rel=0.15)


@pytest.mark.parametrize("zero_days", [0.0, 0.25, 0.5, 0.75])
def test_a_night_is_never_cut_in_two(zero_days):
    curve = quasar(0, count=900)
    night = (nights := nights_of(replace(curve, mjd=curve.mjd + zero_days))).night[nights.point_of_epoch]
    assert np.array_equal(night, np.unique(curve.mjd.astype(int), return_inverse=True)[1])


def test_understated_errors_and_the_wandering_are_measured():
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, days=3000, count=1500, bands="r")
    err, walk = rng.uniform(0.01, 0.06, 1500), wander(rng, mjd, 0.15, 150.0)
    noise = fitted(LightCurve.from_columns(1, mjd, band, mag=20 - walk + rng.normal(0, 1.5 * err), mag_err=err))
    assert np.sqrt(noise.variances[ERRORS]) == pytest.approx(1.5, rel=0.12)
    assert noise.sigma_mag == pytest.approx(0.15, rel=0.3) and 70 < noise.design.tau_days < 300
    nights = noise.design.nights
    assert np.std(noise.red_noise()[nights.point_of_epoch] - walk) < 0.03


def test_drawn_variances_scatter_about_the_fit_and_a_zero_stays_zero():
    noise, rng = fitted(quasar(0)), np.random.default_rng(0)
    ratios = [drawn(noise, rng).variances[ERRORS] / noise.variances[ERRORS] for _ in range(100)]
    assert np.median(ratios) == pytest.approx(1, abs=0.05) and 0.03 < np.std(ratios) < 0.3
    walk = replace(noise, variances=noise.variances * (np.arange(len(noise.variances)) != SMOOTH))
    assert fit_noise(walk, noise.design.nights.value).variances[SMOOTH] == drawn(walk, rng).variances[SMOOTH] == 0


def test_the_moon_is_where_astropy_has_it():
    from astropy.coordinates import get_body
    from astropy.time import Time

    mjd = np.arange(58_000.0, 58_030.0, 0.5)
    moon, sun = (get_body(name, Time(mjd, format="mjd", scale="tt")) for name in ("moon", "sun"))
    assert mjd[sky.sky_light(mjd, None, None).argmax()] == pytest.approx(mjd[moon.separation(sun).argmax()], abs=0.5)
    bright = mjd[:14]  # while the Moon is nearly full, twilight hardly counts
    nearness = sky.sky_light(bright, moon.ra.deg[8], moon.dec.deg[8]) / sky.sky_light(bright, None, None)
    assert nearness.argmax() == 8


def test_the_sky_is_bright_near_the_sun():
    from astropy.coordinates import get_body
    from astropy.time import Time

    new_moons = 57_987.27 + sky.SYNODIC_MONTH_DAYS * np.arange(12)
    sun = get_body("sun", Time(new_moons[4], format="mjd", scale="tt"))
    light = sky.sky_light(new_moons, sun.ra.deg, sun.dec.deg)
    assert light[[2, 6]] == pytest.approx(0.8, abs=0.25)  # two months on either side, 58 degrees away
    assert light[10] < 0.01


@pytest.mark.parametrize("slope", [-1.0, -0.1])
def test_the_red_noises_colour_is_fitted_once_it_is_freed(slope):
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, count=900, bands="ugrizy")
    tint = (np.array([wavelength_angstrom(label) for label in band]) / 6222) ** slope
    mag = 20 - tint * wander(rng, mjd, 0.2) + 0.01 * rng.standard_normal(len(mjd))
    held = fitted(LightCurve.from_columns(1, mjd, band, mag=mag, mag_err=0.01))
    value = held.design.nights.value
    freed = fit_noise(fit_noise(held, value), value)  # each fit takes one step
    assert held.design.colour_slope == -0.48 and freed.design.colour_slope == pytest.approx(slope, abs=0.08)
    assert freed.log_evidence > held.log_evidence + 20
