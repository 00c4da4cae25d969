"""The whole search, as its callers see it."""

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import brightening_mag
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.noise.fit import fit_quiet
from broker_plugin.search.pipeline import analyse, search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.cadence import bundled_fields
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options


def test_the_papers_binary_comes_back_from_20_noise_draws():
    right = 0
    for seed in range(20):
        mock = fiducial(seed)
        analysis, data = analyse(mock.curve), brightness_of(mock.curve)
        signal = brightening_mag(mock.truth.binary, data.mjd, 6222.0)
        # Both templates are measured under the noise fitted around ours.
        result, ours = analysis.result, analysis.evidence.signal(data.mjd, "r")
        whitener = fit_quiet(data, data.value - ours)
        close = whitener.snr(ours, data.value) >= 0.95 * whitener.snr(signal, data.value)
        right += close and abs(result.period_days / 365.25 - 1) < 0.01 and result.is_candidate
    assert right >= 18


def test_a_found_binary_tells_an_observer_what_to_expect():
    mock = fiducial(2, bands="ugrizy")
    result, truth = search(mock.curve), mock.truth
    assert result.is_candidate and result.fap < 1e-7 and result.fap_extrapolated and result.has_accretion_signal
    assert abs(result.period_days - 365.25) < 3 * result.period_err_days < 1
    assert result.last_mjd < result.next_flare_mjd == result.coming_flares_mjd[0]
    assert min(abs(mjd - truth.next_flare_mjd) for mjd in result.coming_flares_mjd) < 0.5
    assert result.flare_width_days == pytest.approx(truth.flare_width_days, rel=0.25)
    assert result.flare_height_mag == pytest.approx(truth.flare_height_mag, rel=0.25)
    assert result.inclination_deg == pytest.approx(88, abs=1)
    assert result.eccentricity_low <= 0.3 + 1e-9 and result.eccentricity_high >= 0.5 - 1e-9
    assert max(result.half_period_odds, result.double_period_odds) < 1e-3
    assert any("years" in note for note in result.notes)
    json.dumps(asdict(result), allow_nan=False)


@pytest.mark.parametrize("index", [259, 788, 839])
def test_a_binary_that_the_noise_fit_swallows_is_not_taken_for_its_seasonal_alias(index):
    fields = [name for name in bundled_fields() if name.startswith("wfd")]
    mock = draw(32, index, "binary", Options(field=fields[index % len(fields)]))
    result = search(mock.curve)
    assert result.first_pass_score < -1
    assert result.fap < 0.002 and result.period_days == pytest.approx(mock.truth.period_days, rel=0.01)


def test_a_known_redshift_and_mass_are_used():
    curve = fiducial(2).curve
    assert np.median(analyse(replace(curve, redshift=0.5)).evidence.samples["redshift"]) == pytest.approx(0.5, abs=0.01)
    assert search(replace(curve, log_mass=6.0)).log_mass < search(replace(curve, log_mass=11.0)).log_mass - 0.2


def test_the_exhaustive_search_fits_every_object():
    quiet, binary = draw(1, 0, "drw").curve, fiducial(1, years=5).curve
    short = LightCurve.from_columns(1, quiet.mjd[:150], flux=quiet.flux[:150], flux_err=quiet.flux[:150] / 2)
    assert not search(short).promoted
    result = search(short, Settings(exhaustive=True))
    assert result.promoted and result.step1_snr < 6 and result.step2_snr < 6 and not result.is_candidate
    assert search(binary, Settings(exhaustive=True)).period_days == pytest.approx(365.25, rel=0.01)


def test_the_periods_searched_can_be_changed():
    curve = fiducial(1).curve
    assert search(curve, Settings(min_period_days=600, max_period_days=900)).period_days == pytest.approx(
        730.5, rel=0.01
    )
    assert search(curve, Settings(min_period_days=10, max_period_days=400)).period_days == pytest.approx(
        365.25, rel=0.01
    )


def test_the_result_does_not_depend_on_units_or_on_the_zero_of_time():
    curve = fiducial(3).curve
    plain = search(curve)
    assert search(curve) == plain
    moved = search(replace(curve, mjd=curve.mjd - 70000, flux=curve.flux * 1e-9, flux_err=curve.flux_err * 1e-9))
    assert abs(moved.period_days - plain.period_days) < plain.period_err_days
    assert moved.next_flare_mjd + 70000 == pytest.approx(plain.next_flare_mjd, abs=2 * plain.next_flare_err_days)


def test_difference_flux_gives_the_period_but_no_heights():
    curve = fiducial(3).curve
    result = search(replace(curve, flux=curve.flux - np.median(curve.flux), is_difference=np.ones(len(curve), bool)))
    assert result.is_candidate and result.period_days == pytest.approx(365.25, rel=0.01)
    assert result.flare_height_mag is None and any("unknown" in note for note in result.notes)


def test_fap_is_a_probability_for_single_quasars():
    results = [search(draw(7, index).curve) for index in range(500)]
    fap = np.array([result.fap for result in results])
    assert 0.4 < (fap < 0.5).mean() < 0.6 and 0.06 < (fap < 0.1).mean() < 0.15 and (fap < 0.01).mean() < 0.025
    assert not any(result.is_candidate for result in results)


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


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_no_awkward_curve_breaks_the_search(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(45, 200)
    mjd = np.r_[0, 130, rng.uniform(0, rng.choice([1, 130, 4000, 40000]), size - 2).round(rng.choice([-1, 0, 5]))]
    flux = rng.choice([0, 1, 1e6]) + rng.standard_t(rng.choice([1, 30]), size) * 10.0 ** rng.integers(-3, 4)
    band = rng.choice(list("ugrizyXYZ")[: rng.integers(1, 10)], size)
    err = 10 ** rng.uniform(-3, 2) * rng.lognormal(0, rng.choice([0, 2]), size)
    result = search(LightCurve.from_columns(1, mjd, band, flux=flux, flux_err=err))
    assert result.status == "ok", result.notes
    assert 0 < result.fap <= 1 and not result.is_candidate
    json.dumps(asdict(result), allow_nan=False)


@pytest.mark.parametrize(
    "changes", [{"min_period_days": 1}, {"max_period_days": 50}, {"fap_level": 0}, {"drw_tau_days": 3}]
)
def test_bad_settings_are_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        Settings(**changes)


def test_real_quasars_are_not_taken_for_binaries(shared):
    for name, most in (("macho", 3), ("stripe82", 8)):
        table = pd.read_parquet(shared / "quasars" / f"{name}.parquet")
        groups = list(table.groupby("object_id"))[:400]
        results = [search(LightCurve.from_columns(k, g.mjd, g.band, mag=g.mag, mag_err=g.mag_err)) for k, g in groups]
        searched = [result for result in results if result.status == "ok"]
        assert len(searched) >= 0.9 * len(results)
        assert sum(result.fap < 0.01 for result in searched) <= most and not any(r.is_candidate for r in searched)
