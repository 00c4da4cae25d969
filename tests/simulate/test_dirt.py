"""Each kind of dirt shows in the light curve as it does on the sky, and the population is relativistic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis, skew, spearmanr

from broker_plugin.cli.main import main
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import brightening_mag
from broker_plugin.simulate.binaries import Lit
from broker_plugin.simulate.dirt import nights_of
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.injection import uneven_mag, with_binary
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.truth import lensing_mag
from broker_plugin.simulate.variability import Noise

STILL = Options(field="wfd090", magnitude=19, noise=Noise(sigma_mag=0), conditions=True)
FULL_MOON_MJD, MONTH_DAYS = 58504.22, 29.530589  # the eclipse of 21 January 2019


def pulls(curve):
    level = pd.Series(curve.flux).groupby(curve.band_index).transform("median").to_numpy()
    return (curve.flux - level) / curve.flux_err


def median_over_draws(kind, measure):
    return np.median([measure(draw(1, k, kind, STILL)) for k in range(15)])


def night_correlation(mock):
    """Between visits of one night in different bands."""
    pairs, z = (np.diff(nights_of(mock.cadence)) == 0) & (np.diff(mock.curve.band_index) != 0), pulls(mock.curve)
    return np.corrcoef(z[:-1][pairs], z[1:][pairs])[0, 1]


@pytest.mark.parametrize(
    ("kind", "measure", "least"),
    [
        ("heavy_tails", lambda mock: kurtosis(pulls(mock.curve)), 1),
        ("bad_nights", night_correlation, 0.2),
        ("host", lambda mock: spearmanr(mock.curve.seeing, pulls(mock.curve))[0], 0.6),
        ("step", lambda mock: abs(pulls(mock.curve)[:50].mean() - pulls(mock.curve)[-50:].mean()), 3),
        ("fields", lambda mock: pulls(mock.curve).std() - 1, 0.15),
        ("long_nights", lambda mock: np.bincount(nights_of(mock.cadence)).max(), 30),
        ("several_flares", lambda mock: pulls(mock.curve).max(), 20),
        ("blazar", lambda mock: skew(pulls(mock.curve)), 1),
    ],
)
def test_dirt_shows_where_it_is_drawn_and_not_otherwise(kind, measure, least):
    assert median_over_draws(kind, measure) > least > 2 * abs(median_over_draws("drw", measure))


def test_the_same_quasar_lies_under_the_dirt():
    pairs = [[draw(1, k, options=Options(dirt=dirt)).truth for dirt in (True, False)] for k in range(10)]
    assert all(set(clean.traits) <= set(dirty.traits) and dirty.noise == clean.noise for dirty, clean in pairs)
    assert any(dirty.traits != clean.traits for dirty, clean in pairs)


@pytest.mark.parametrize(("magnitude", "low", "high"), [(18, -0.01, 0.01), (20.5, 0.08, 0.4)])
def test_in_ztf_the_full_moon_lifts_faint_quasars_and_the_errors_do_not_know(magnitude, low, high):
    lifts = []
    for k in range(12):
        curve = draw(1, k, "drw", replace(STILL, survey="ztf", field=None, magnitude=magnitude, bands="r")).curve
        days = np.abs((curve.mjd - FULL_MOON_MJD + MONTH_DAYS / 2) % MONTH_DAYS - MONTH_DAYS / 2)
        mag = -2.5 * np.log10(curve.flux)
        lifts.append(mag[days > 10].mean() - mag[days < 2].mean())
        assert spearmanr(curve.flux, curve.flux_err)[0] == pytest.approx(1)
        assert curve.depth_mag[days < 2].mean() < curve.depth_mag[days > 10].mean() - 0.3
    assert low < np.mean(lifts) < high


def test_the_command_writes_ztf_with_its_fields_and_conditions(tmp_path):
    words = "--survey ztf --conditions --singles 5 --binaries 1 --fiducial 1 --format csv"
    assert main(["simulate", "--out", str(tmp_path), *words.split()]) == 0
    table = pd.read_csv(tmp_path / "curves.csv")
    assert {"ztf:r", "ztf:g#2"} <= set(table.band) and table.depth_mag.between(17, 22).all() and table.seeing.min() > 0


def test_a_quasar_too_faint_for_ztf_has_an_empty_curve():
    assert len(draw(1, 0, "binary", Options(survey="ztf", magnitude=28, years=0.1, look_alikes=False)).curve) == 0


def test_random_binaries_precess_last_and_have_finite_disks():
    binaries = [draw(1, k, "unlensed", Options(bands="r", years=3)).truth.binary for k in range(20)]
    assert all(b.years_to_merger >= 20 and 0.1 <= b.mass_ratio <= 1 and b.advance_deg_per_orbit for b in binaries)
    assert all(b.finite_source != (b.disk_radius is not None) for b in binaries)
    assert len({b.finite_source for b in binaries}) == len({b.secondary_share > 0.5 for b in binaries}) == 2


def test_the_truth_follows_the_drifting_flares():
    mock = fiducial(1, relativistic=True)
    truth, binary = mock.truth, mock.truth.binary
    first, last = mock.curve.mjd[[0, -1]]
    both = binary.conjunctions_between(first - 1500, last + 1500)
    both = [own[(own < first).sum() - 2 : (own < last).sum() + 2] for own in both]  # two more flares at each end
    assert truth.period_days in [pytest.approx(np.diff(own).mean()) for own in both] and truth.period_days < 360
    coming = np.sort(np.hstack(binary.conjunctions_between(mock.curve.mjd[-1], mock.curve.mjd[-1] + 1500)))
    assert truth.coming_flares_mjd == pytest.approx(coming[:6], abs=0.5)
    assert truth.next_flare_mjd in truth.coming_flares_mjd[:2]
    assert truth.row()["radial_period_days"] == 365.25 and 15 < truth.row()["advance_deg_per_orbit"] < 19


def test_flares_flicker_one_by_one():
    binary = replace(fiducial(1).truth.binary, accretion=False)
    peaks = binary.conjunctions_between(0, 200_000)[1]
    mjd = np.sort(np.r_[peaks, peaks + 3])
    flickering = uneven_mag(np.random.default_rng(0), Lit(binary, 0.15), mjd, np.array(6222.0))
    ratio = (10 ** (0.4 * flickering) - 1) / (10 ** (0.4 * lensing_mag(binary, mjd, 6222.0)) - 1)
    assert ratio[::2] == pytest.approx(ratio[1::2])
    assert (ratio.mean(), ratio.std()) == pytest.approx((1, 0.15), abs=0.02)


def test_a_binary_added_to_a_curve_magnifies_total_and_difference_flux_alike():
    binary, mjd, odd = fiducial(1).truth.binary, 60000 + np.arange(400.0), np.arange(400) % 2 == 1
    curve = LightCurve.from_columns(1, mjd, "g", flux=np.where(odd, -30, 1000), flux_err=10, is_difference=odd)
    added = with_binary(np.random.default_rng(0), curve, Lit(binary)).flux - curve.flux
    assert added == pytest.approx(1000 * (10 ** (0.4 * brightening_mag(binary, mjd, 4827.0)) - 1))
