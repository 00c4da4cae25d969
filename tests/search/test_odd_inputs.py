"""Whatever is within the stated limits gets a whole result, and what should not matter does not."""

import json
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search.made_up import DRIFTING, START, lenses, observed, quasar, visits

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import MAX_BANDS, MAX_BASELINE_DAYS, MAX_EPOCHS, LightCurve
from broker_plugin.model.bank import PRIORS, build_bank
from broker_plugin.model.binary import brightening_mag
from broker_plugin.search.pipeline import analyse, search
from broker_plugin.search.settings import Settings


def whole(curve, **changes):
    analysis = analyse(curve, Settings(**changes))
    result, evidence = analysis.result, analysis.evidence
    assert result.status == "ok", result.notes
    assert 0 < result.fap <= 1
    json.dumps(asdict(result), allow_nan=False)
    for column in (evidence.brightness, evidence.brightness_err, evidence.red_noise):
        assert np.isfinite(column).all() and len(column) == len(curve)
    assert all(np.isfinite(column).all() for column in (evidence.period_scores, *evidence.samples.values()))
    assert result.next_flare_mjd is None or result.next_flare_mjd > result.last_mjd
    return result


def flaring(mjd, band="r", period_days=170.0, width_days=14.0):
    turns = (mjd - START) % period_days
    return observed(np.random.default_rng(0), mjd, band, lenses(turns, [period_days / 2], width_days, 0.6))


def with_flux(change, **more):
    curve = quasar(0, DRIFTING, count=200)
    return replace(curve, **({"flux": change(curve.flux)} | more))


def times(**cadence):
    return visits(np.random.default_rng(1), **cadence)[0]


ODD = {
    "30 epochs": lambda: flaring(times(count=30)),
    "one night a season": lambda: flaring(START + np.add.outer(365 * np.arange(8), np.arange(10) / 100).ravel()),
    "two nights": lambda: flaring(START + np.add.outer([0, 400], np.arange(20) / 100).ravel()),
    "one late night": lambda: flaring(np.append(times(days=100, count=60), START + 3000)),
    "constant errors": lambda: with_flux(np.copy, flux_err=np.full(200, 700.0)),
    "tiny errors": lambda: with_flux(np.copy, flux_err=np.full(200, 1e-6)),
    "huge errors": lambda: with_flux(np.copy, flux_err=np.full(200, 1e12)),
    "difference flux": lambda: with_flux(lambda flux: flux - flux.mean(), is_difference=np.ones(200, dtype=bool)),
    "half difference flux": lambda: with_flux(np.copy, is_difference=np.arange(200) > 100),
    "negative fluxes": lambda: with_flux(np.negative),
    "constant but for one": lambda: with_flux(lambda flux: 1e4 + 1e4 * (np.arange(200) == 90)),
    "48 bands": lambda: flaring(times(count=300), (np.arange(300) % MAX_BANDS).astype(str)),
    "150 years": lambda: flaring(
        times(days=MAX_BASELINE_DAYS - 1, count=300) - 40_000, period_days=1700, width_days=100
    ),
    "an extreme catalogue mass": lambda: with_flux(np.copy, log_mass=12.0, redshift=12.0),
    "the least catalogue mass": lambda: with_flux(np.copy, log_mass=4.0, redshift=0.0),
}


@pytest.mark.parametrize("name", ODD)
def test_an_odd_curve_gets_a_whole_result(name):
    whole(ODD[name]())


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_an_odd_curve_can_be_searched_exhaustively(name):
    assert whole(ODD[name](), exhaustive=True).promoted


@pytest.mark.parametrize(("shortest", "longest"), [(10, 10.01), (200, 200.001), (749, None), (1400, 1e6)])
def test_any_range_of_periods_can_be_searched(shortest, longest):
    curve = quasar(0, DRIFTING, count=200, days=1520)
    result = whole(curve, min_period_days=shortest, max_period_days=longest, exhaustive=True)
    # The range holds between the flares that pin the orbit. With two orbits, drift takes the mean well away.
    assert 0.8 * shortest < result.period_days < 1.2 * (longest or 760)


def test_a_period_of_days_is_found():
    result = whole(flaring(times(days=200, count=500), period_days=17.0, width_days=0.8), min_period_days=10)
    # Equal flares may be both holes', so the orbit may be twice as long.
    assert min(abs(result.period_days / days - 1) for days in (17, 34)) < 0.01
    assert min(abs(mjd - START - 212.5) for mjd in result.coming_flares_mjd) < 1


def test_a_bank_of_one_template_and_a_released_bank_can_be_searched_with(tmp_path, request):
    build_bank("one", PRIORS["wide"], 1).save(tmp_path / "one.npz")
    assert whole(quasar(0, DRIFTING), bank=str(tmp_path / "one.npz")).promoted
    result = whole(quasar(0, DRIFTING), bank=str(request.config.rootpath / "fixtures" / "released" / "bank-1.npz"))
    assert result.period_days == pytest.approx(usual().period_days, rel=0.03)


@pytest.mark.slow
def test_the_most_epochs_can_be_searched():
    rng = np.random.default_rng(0)
    mjd, band = visits(rng, 1500, MAX_EPOCHS, "ugrizy")
    result = whole(observed(rng, mjd, band, brightening_mag(DRIFTING, mjd, R_ANGSTROM), 0.1))
    assert result.cut_short and result.period_days == pytest.approx(usual().period_days, rel=0.01)


@given(st.integers(0, 10**6))
@settings(max_examples=40)
def test_no_awkward_curve_breaks_the_search(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(45, 200)
    mjd = np.r_[0, 130, rng.uniform(0, rng.choice([1, 130, 4000, 40000]), size - 2).round(rng.choice([-1, 0, 5]))]
    flux = rng.choice([0, 1, 1e6]) + rng.standard_t(rng.choice([1, 30]), size) * 10.0 ** rng.integers(-3, 4)
    band = rng.choice(list("ugrizyXYZ")[: rng.integers(1, 10)], size)
    err = 10 ** rng.uniform(-3, 2) * rng.lognormal(0, rng.choice([0, 2]), size)
    curve = LightCurve.from_columns(1, mjd + 20_000, band, flux=flux, flux_err=err)
    assert not whole(curve, min_epochs=10).is_candidate


@cache
def usual():
    return search(quasar(0, DRIFTING))


@given(st.integers(0, 999), st.sampled_from([-59_000.0, 0.0, 0.37, 12_345.6]), st.sampled_from([1e-9, 1.0, 1e9]))
@settings(max_examples=4)
def test_float32_the_zero_of_time_the_unit_and_the_order_of_rows_do_not_matter(seed, zero_days, unit):
    curve, rows, plain = quasar(0, DRIFTING), np.random.default_rng(seed).permutation(400), usual()
    flux, err = ((unit * column[rows]).astype(np.float32) for column in (curve.flux, curve.flux_err))
    moved = search(LightCurve.from_columns(1, curve.mjd[rows] + zero_days, curve.band[rows], flux=flux, flux_err=err))
    assert (moved.is_candidate, moved.vetoes) == (plain.is_candidate, plain.vetoes)
    assert moved.score == pytest.approx(plain.score, rel=0.1)
    assert moved.period_days == pytest.approx(plain.period_days, abs=plain.period_err_days)
    assert moved.next_flare_mjd - zero_days == pytest.approx(plain.next_flare_mjd, abs=plain.next_flare_err_days)


def test_the_same_curve_gives_the_same_result_whatever_came_between():
    plain, curve = usual(), quasar(0, DRIFTING)
    search(quasar(1, DRIFTING, count=100))
    assert analyse(curve).result == plain
