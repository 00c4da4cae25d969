from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import MAG_PER_EFOLD, LightCurve
from broker_plugin.model.binary import brightening_mag
from broker_plugin.simulate import truth as truths
from broker_plugin.simulate.cadence import Cadence, bundled_fields
from broker_plugin.simulate.dirt import DIRT_RATES
from broker_plugin.simulate.draw import KINDS, draw, fiducial
from broker_plugin.simulate.look_alikes import TRAIT_RATES
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.sample import Census, sample
from broker_plugin.simulate.variability import Noise

STILL = Noise(sigma_mag=0)


def magnitudes(curve):
    return 31.4 - 2.5 * np.log10(curve.flux)


@given(st.integers(0, 2**32 - 1), st.integers(0, 10**9 - 1), st.sampled_from(KINDS), st.sampled_from(["r", "ugrizy"]))
def test_any_draw_is_clean_and_repeatable(seed, index, kind, bands):
    options = Options(bands=bands, years=4)
    mock, again = draw(seed, index, kind, options), draw(seed, index, kind, options)
    curve = mock.curve
    cleaned = LightCurve.from_columns(1, curve.mjd, mock.cadence.band, flux=curve.flux, flux_err=curve.flux_err)
    assert (cleaned.n_dropped, cleaned.bands) == (0, curve.bands)
    assert np.array_equal(cleaned.band_index, curve.band_index)
    assert np.array_equal(curve.flux, again.curve.flux)
    assert mock.truth == again.truth
    assert 0 < curve.object_id < 2**63
    assert all(np.isfinite(value) for value in mock.truth.row().values() if isinstance(value, float))


def test_the_bundled_fields_span_ten_years():
    fields = bundled_fields()
    assert Counter(name.rstrip("0123456789") for name in fields) == {"wfd": 12, "sparse": 2}
    assert all(9 < np.ptp(field.mjd) / 365.25 < 10.01 for field in fields.values())


def test_a_field_that_lacks_the_band_is_passed_over():
    options = Options(field=["sparse05", "wfd090"], bands="u")
    assert {draw(1, k, options=options).truth.field for k in range(10)} == {"wfd090"}


def test_the_default_mix_has_each_trait_at_its_rate():
    count = 1500
    seen = Counter(trait for k in range(count) for trait in draw(3, k, options=Options(bands="r")).truth.traits)
    for trait, rate in (TRAIT_RATES | {name: rates["rubin"] for name, rates in DIRT_RATES.items()}).items():
        assert seen[trait] == pytest.approx(count * rate, abs=4 * np.sqrt(count * rate))
    assert all(draw(3, k, "drw").truth.traits == () for k in range(20))


@pytest.mark.parametrize("scale", [1, 2])
def test_the_scatter_is_the_quoted_error_times_the_scale(scale):
    options = Options(field="wfd090", bands="r", magnitude=22, noise=replace(STILL, error_scale=scale))
    curves = [draw(1, k, "drw", options).curve for k in range(10)]
    pulls = np.concatenate([(curve.flux - 10 ** (0.4 * (31.4 - 22))) / curve.flux_err for curve in curves])
    assert pulls.std() == pytest.approx(scale, rel=0.06)
    assert abs(pulls.mean()) < 0.1 * scale


def test_look_alikes_show_in_the_light_curve():
    options = Options(field="wfd090", bands="g", magnitude=19, noise=STILL)

    def extremes(kind):
        curves = [draw(1, k, kind, options).curve for k in range(30)]
        pulls = [(curve.flux - np.median(curve.flux)) / np.median(curve.flux_err) for curve in curves]
        return np.array([(pull.min(), pull.max()) for pull in pulls]).T

    assert np.abs(extremes("drw")).max() < 8
    faintest, brightest = extremes("outliers")
    assert min((faintest < -8).sum(), (brightest > 8).sum()) >= 4
    assert (extremes("flare")[1] > 8).sum() >= 25
    assert np.median(np.ptp(extremes("seasonal"), axis=0)) > np.median(np.ptp(extremes("drw"), axis=0))


def test_the_fiducial_binary_is_the_papers_and_flares_in_season():
    mock = fiducial(1, noise=STILL)
    truth, curve = mock.truth, mock.curve
    assert curve.bands == ("r",)
    assert (truth.binary.eccentricity, truth.binary.inclination_deg, truth.period_days) == (0.4, 88, 365.25)
    assert 0 < truth.next_flare_mjd - curve.mjd[-1] <= 365.25
    days_from_flare = (curve.mjd - truth.next_flare_mjd + 365.25 / 2) % 365.25 - 365.25 / 2
    assert abs(np.median(days_from_flare)) < 20
    residual = 20 - magnitudes(curve) - brightening_mag(truth.binary, curve.mjd, 6222.0)
    assert np.std(residual * curve.flux / curve.flux_err / MAG_PER_EFOLD) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("index", range(4))
def test_the_true_flare_matches_a_fine_grid(index):
    truth = draw(5, index, "binary", Options(bands="r")).truth
    days = np.linspace(-2, 2, 2001) * truth.flare_width_days
    shape = truths.lensing_mag(truth.binary, truth.next_flare_mjd + days, 6222.0)
    assert truth.flare_height_mag == pytest.approx(shape.max(), rel=0.01)
    assert abs(days[shape.argmax()]) < 0.05 * truth.flare_width_days
    faint = days[shape < shape.max() / 2]
    assert truth.flare_width_days == pytest.approx(faint[faint > 0][0] - faint[faint < 0][-1], rel=0.03)


def test_the_ideal_snr_is_the_papers_formula_with_the_mean_unknown():
    mock = fiducial(1)
    mjd, error = mock.curve.mjd, MAG_PER_EFOLD * mock.curve.flux_err / mock.curve.flux
    signal = truths.lensing_mag(mock.truth.binary, mjd, 6222.0)
    covariance = 0.01 * np.exp(-np.abs(np.subtract.outer(mjd, mjd)) / 300) + np.diag(error**2) + 1e3
    assert mock.truth.lensing_snr == pytest.approx(np.sqrt(signal @ np.linalg.solve(covariance, signal)), rel=0.01)
    assert 3 <= mock.truth.flares_seen <= 10


def test_a_deep_field_is_coadded_without_changing_the_snr(monkeypatch):
    mjd = (60000.1 + 4.0 * np.arange(100)[:, None] + np.arange(8) / 2000).ravel()
    cadence = Cadence("deep", 0, 0, mjd, np.tile(list("ggggrrrr"), 100), np.full(800, 24.0))
    signal, error = np.exp(-(((mjd - 60200) / 10) ** 2))[:, None], np.full(800, 0.05)
    whole = truths.ideal_snr(signal, cadence, Noise(), error)
    monkeypatch.setattr(truths, "_MOST_ROWS", 300)
    assert truths.ideal_snr(signal, cadence, Noise(), error) == pytest.approx(whole, rel=1e-3)


def test_binary_options_leave_the_rest_of_the_draw_alone():
    plain = draw(2, 0, "binary", Options(bands="r")).truth
    changes = {
        "finite_source": True,
        "swap_accretion": True,
        "accretion": not plain.binary.accretion,
    }
    changed = draw(2, 0, "binary", Options(bands="r", **changes)).truth
    dropped = {"disk_radius": None} | ({} if changes["accretion"] else {"doppler_index": None})
    assert changed.binary == replace(plain.binary, **changes, **dropped)
    assert changed.noise == plain.noise
    assert draw(2, 0, "unlensed", Options(bands="r", mass_ratio=0.03)).truth.binary.mass_ratio == 0.03


@pytest.mark.parametrize(("kind", "swing_mag"), [("rr_lyrae", 0.2), ("eclipsing", 0.1), ("mira", 2)])
def test_periodic_stars_fold_on_their_period(kind, swing_mag):
    mock = draw(4, 1, kind, Options(field="wfd090", bands="r", magnitude=17))
    folded = magnitudes(mock.curve)[np.argsort(mock.curve.mjd / mock.truth.period_days % 1)]
    assert np.ptp(folded) > swing_mag
    assert np.std(np.diff(folded)) < np.std(folded)  # 1.4 on a wrong period


def test_a_dwarf_nova_is_mostly_quiet():
    mag = magnitudes(draw(4, 1, "dwarf_nova", Options(field="wfd090", bands="r", magnitude=20)).curve)
    assert np.median(mag) == pytest.approx(20, abs=0.3)
    assert mag.min() < 18.3


def test_a_sample_has_what_was_asked_for():
    census = Census(fiducial=1, singles=2, stars=4, binaries=2, min_lensing_snr=15, min_flares_seen=3)
    found = [mock.truth for mock in sample(1, census, Options(bands="r"))]
    assert len({truth.object_id for truth in found}) == census.total == 9
    assert len({truth.kind for truth in found}) == 6
    assert all(truth.lensing_snr >= 15 and truth.flares_seen >= 3 for truth in found if truth.binary)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: draw(1, kind="pulsar"), "choose from"),
        (lambda: draw(-1), "seed"),
        (lambda: draw(1, options=Options(field="nowhere")), "wfd090"),
        (lambda: fiducial(-1), "seed"),
        (lambda: draw(1, options=Options(field="sparse05", bands="u")), "allow more"),
        (lambda: Options(bands="V"), "ugrizy"),
        (lambda: Options(magnitude=float("nan")), "10 to 28"),
        (lambda: Census(singles=-1), "0 or more"),
        (lambda: list(sample(1, Census(binaries=1, min_flares_seen=99), Options(bands="r", years=1))), "ask for less"),
    ],
)
def test_bad_requests_say_what_to_give(call, words, monkeypatch):
    monkeypatch.setattr("broker_plugin.simulate.sample._MOST_TRIES", 3)
    with pytest.raises(InputError, match=words):
        call()
