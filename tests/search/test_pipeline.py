"""The whole search, as its callers see it."""

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from search.made_up import DRIFTING, START, lenses, main_flares_mjd, quasar

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import brightening_mag
from broker_plugin.search.pipeline import analyse, search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw, fiducial


@pytest.mark.slow
def test_the_papers_binary_comes_back_from_20_noise_draws():
    right = 0
    for seed in range(20):
        mock = fiducial(seed)
        analysis, mjd = analyse(mock.curve), mock.curve.mjd
        if analysis.result.is_candidate and abs(analysis.result.period_days / mock.truth.period_days - 1) < 0.01:
            signals = analysis.evidence.signal(mjd, "r"), brightening_mag(mock.truth.binary, mjd, 6222.0)
            right += np.corrcoef(signals)[0, 1] > 0.95
    assert right >= 18


@pytest.fixture(scope="module")
def found():
    return analyse(quasar(0, DRIFTING))


def test_a_found_binary_tells_an_observer_what_to_expect(found):
    result, flares_mjd = found.result, main_flares_mjd()
    assert result.is_candidate and not result.has_accretion_signal
    assert result.period_days == pytest.approx(np.diff(flares_mjd).mean(), rel=0.01)
    assert result.last_mjd < result.next_flare_mjd == result.coming_flares_mjd[0]
    coming = DRIFTING.conjunctions_between(result.last_mjd, result.last_mjd + 1000)
    coming = np.sort(np.concatenate(coming)) if "second" in result.coming_flares_hole else coming[1]
    for true, mjd, err_days in zip(coming, result.coming_flares_mjd, result.coming_flares_err_days, strict=False):
        assert abs(mjd - true) < 3 * err_days < 15
    days = np.arange(-30, 30, 0.05)
    flare = np.subtract(*(brightening_mag(DRIFTING, flares_mjd[3] + days, 6222.0, lensed) for lensed in (True, False)))
    assert result.flare_width_days == pytest.approx(np.ptp(days[flare > flare.max() / 2]), rel=0.4)
    assert result.flare_height_mag == pytest.approx(flare.max(), rel=0.4)
    assert max(result.half_period_odds, result.double_period_odds) < 1e-3
    json.dumps(asdict(result), allow_nan=False)


def test_a_found_binary_is_weighed(found):
    result = found.result
    assert result.inclination_deg == pytest.approx(DRIFTING.inclination_deg, abs=1.5)
    assert result.eccentricity == pytest.approx(DRIFTING.eccentricity, abs=0.1)
    assert result.radial_period_days == pytest.approx(DRIFTING.period_days, rel=0.02)
    assert result.advance_deg_per_orbit == pytest.approx(DRIFTING.advance_deg_per_orbit, rel=0.3)
    assert result.advance_is_measured and result.masses_agree
    assert [result.log_mass_from_advance, result.log_mass_from_width] == pytest.approx([DRIFTING.log_mass] * 2, abs=0.5)


def test_the_evidence_adds_up_to_the_data(found):
    evidence, curve = found.evidence, found.curve
    signal = np.where(curve.band == "g", *(evidence.signal(curve.mjd, band) for band in "gr"))
    rest = (evidence.brightness - evidence.red_noise - signal) / evidence.brightness_err
    assert 0.4 < np.median(np.abs(rest)) < 0.9
    assert evidence.flares_mjd == pytest.approx(main_flares_mjd(), abs=1.5)


def test_a_known_redshift_and_mass_are_used(found):
    light = analyse(replace(found.curve, redshift=4.0, log_mass=7.5))
    assert (light.evidence.samples["redshift"] == 4).all() and light.result.log_mass < found.result.log_mass - 0.2


def test_the_exhaustive_search_fits_every_object():
    curve = quasar(0, count=150)
    assert not search(curve).promoted
    result = search(curve, Settings(exhaustive=True))
    assert result.promoted and result.step2_snr < 6 and not result.is_candidate


def test_the_periods_searched_can_be_changed(found):
    result = search(found.curve, Settings(min_period_days=300, max_period_days=500))
    assert result.period_days == pytest.approx(2 * found.result.period_days, rel=0.02)


def test_difference_flux_gives_the_period_but_no_heights(found):
    curve = found.curve
    result = search(replace(curve, flux=curve.flux - np.median(curve.flux), is_difference=np.ones(len(curve), bool)))
    assert result.is_candidate and result.period_days == pytest.approx(found.result.period_days, rel=0.01)
    assert result.flare_height_mag is None and any("unknown" in note for note in result.notes)


def test_flares_in_time_with_the_moon_get_a_note():
    result = search(quasar(0, lambda mjd: lenses(mjd, START + 50 + 5 * 29.5306 * np.arange(10), 6.0, 0.7), count=700))
    assert any(" lunar months" in note for note in result.notes)


def test_few_single_quasars_are_promoted_and_none_scores_like_a_binary():
    results = [search(draw(7, index).curve) for index in range(100)]
    assert {result.status for result in results} == {"ok"} and sum(result.promoted for result in results) < 15
    assert max(result.score for result in results) < 15


@pytest.mark.parametrize(
    ("mjd", "flux", "status"),
    [
        ([], [], "too_few_epochs"),
        ([1.0], [5.0], "too_few_epochs"),
        (np.arange(50.0), np.sin(np.arange(50)), "short_baseline"),
        (np.arange(50.0) * 20, np.full(50, 5.0), "constant"),
    ],
)
def test_a_curve_that_cannot_be_searched_says_why(mjd, flux, status):
    result = search(LightCurve.from_columns("007", mjd, flux=flux, flux_err=np.ones(len(mjd))))
    assert (result.object_id, result.status, result.is_candidate, result.score) == ("007", status, False, None)


@pytest.mark.parametrize(
    "changes", [{"min_period_days": 1}, {"max_period_days": 50}, {"fap_level": 0}, {"drw_tau_days": 3}]
)
def test_bad_settings_are_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        Settings(**changes)


@pytest.mark.slow
def test_real_quasars_are_not_taken_for_binaries(shared):
    for name in ("macho", "stripe82"):
        table = pd.read_parquet(shared / "quasars" / f"{name}.parquet")
        groups = list(table.groupby("object_id"))[:400]
        results = [search(LightCurve.from_columns(k, g.mjd, g.band, mag=g.mag, mag_err=g.mag_err)) for k, g in groups]
        searched = [result for result in results if result.status == "ok"]
        assert len(searched) >= 0.9 * len(results)
        assert np.mean([result.score > 3 for result in searched]) < 0.03 and max(r.score for r in searched) < 20


def test_a_light_binary_with_thin_disks_is_not_taken_for_a_heavy_one():
    thin = replace(
        DRIFTING, log_mass=7.0, redshift=0.7, inclination_deg=89.7, eddington_ratio=0.8, light_share=0.9,
        disk_radius=None, colour_slope=None, finite_source=True,
    )  # fmt: skip
    result = search(replace(quasar(0, thin, count=700, bands="griz"), redshift=0.7))
    assert result.is_candidate and result.log_mass == pytest.approx(7.0, abs=0.5)


def test_the_papers_binary_has_its_mass_when_it_is_seen_in_three_bands():
    result = search(replace(fiducial(1, bands="gri").curve, redshift=0.5))
    assert result.log_mass == pytest.approx(9.0, abs=0.4) and "log_mass" not in result.from_prior
