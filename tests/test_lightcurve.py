import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import Angle
from astropy.table import MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked
from catalog.samples import in_flux, photometry
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import MAX_BANDS, MAX_EPOCHS, LightCurve

TABLES = {"mag": photometry([1]), "flux": in_flux(photometry([1]))}


def columns(what):
    return {name: TABLES[what][name].to_numpy(copy=True) for name in ("mjd", "band", what, f"{what}_err")}


def make(columns):
    return LightCurve.from_columns(1, **columns)


def without(columns, row):
    return make({name: np.delete(column, row) for name, column in columns.items()})


def assert_same(curve, other):
    assert curve.bands == other.bands
    for name in ("mjd", "band_index", "flux", "flux_err", "is_difference"):
        np.testing.assert_array_equal(getattr(curve, name), getattr(other, name), strict=True)


def test_magnitudes_become_nanojanskys():
    curve = LightCurve.from_columns(1, [1.0, 2.0], mag=[23.9, 21.4], mag_err=0.01)
    np.testing.assert_allclose(curve.flux, [1e3, 1e4])
    np.testing.assert_allclose(curve.flux_err, [9.2103, 92.103], rtol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 99.999, 99.99, 99, -99, -999, -9999, 1e30])
@pytest.mark.parametrize("column", ["mjd", "{}", "{}_err"])
@pytest.mark.parametrize("what", TABLES)
def test_a_row_with_no_number_or_a_sentinel_is_dropped_and_counted(what, column, bad):
    spoilt = columns(what)
    spoilt[column.format(what)][7] = bad
    assert_same(make(spoilt), without(columns(what), 7))
    assert make(spoilt).n_dropped == 1


@pytest.mark.parametrize("bad", [0, -0.1])
@pytest.mark.parametrize("what", TABLES)
def test_a_row_with_an_error_of_zero_or_less_is_dropped(what, bad):
    spoilt = columns(what)
    spoilt[f"{what}_err"][7] = bad
    assert_same(make(spoilt), without(columns(what), 7))


def test_a_real_flux_or_time_of_99_is_kept():
    counts = np.arange(-120.0, 121)
    assert len(LightCurve.from_columns(1, counts, flux=counts, flux_err=99.0)) == len(counts)


@pytest.mark.parametrize(
    "masked",
    [
        np.ma.array,
        lambda values, mask: MaskedColumn(values, mask=mask),
        lambda values, mask: Masked(values * units.nJy, mask),
        lambda values, mask: pd.Series(pd.arrays.FloatingArray(values, mask)),
    ],
)
@pytest.mark.parametrize("hidden", [99.0, 90_000.0])
def test_what_lies_under_a_mask_is_not_used(masked, hidden):
    spoilt = columns("flux")
    spoilt["flux"][7] = hidden
    spoilt["flux"] = masked(spoilt["flux"], mask=np.arange(40) == 7)
    assert_same(make(spoilt), without(columns("flux"), 7))
    assert make(spoilt).n_dropped == 1


@given(st.permutations(range(40)), st.lists(st.integers(0, 39), max_size=10))
def test_order_and_identical_rows_change_nothing(order, repeats):
    clean = columns("flux") | {"is_difference": np.arange(40) % 3 == 0}
    clean["mjd"][5:8] = clean["mjd"][5]
    curve = make({name: column[[*order, *repeats]] for name, column in clean.items()})
    assert_same(curve, make(clean))
    assert (len(curve), curve.n_dropped) == (40, len(repeats))
    assert (np.diff(curve.mjd) >= 0).all()


@pytest.mark.parametrize("types", [(">f8", ">f8"), (">f8", ">f4"), ("f8", "f4"), ("i8", "f8"), (">i4", "f4")])
def test_byte_order_and_width_do_not_matter(types):
    mjd, flux = np.arange(58000.0, 58040), np.arange(40) * 0.25 + 2000
    native = make({"mjd": mjd, "flux": flux, "flux_err": 1.0})
    assert_same(make({"mjd": mjd.astype(types[0]), "flux": flux.astype(types[1]), "flux_err": 1.0}), native)


def test_float32_times_are_widened_first_and_a_note_says_when_they_are_too_coarse():
    mjd = np.arange(58000.0, 58040)
    coarse = make(columns("mag") | {"mjd": (mjd + 2_400_000.5).astype(np.float32)})
    np.testing.assert_array_equal(coarse.mjd, mjd, strict=True)
    assert "too coarse" in coarse.notes[0]
    assert make(columns("mag") | {"mjd": mjd.astype(np.float32)}).notes == ()


def test_julian_dates_and_astropy_times_become_mjd():
    mjd = columns("mag")["mjd"]
    for times in (mjd + 2_400_000.5, mjd + 2_400_000.5 * (np.arange(40) % 2), Time(mjd, format="mjd")):
        np.testing.assert_allclose(make(columns("mag") | {"mjd": times}).mjd, mjd, rtol=0, atol=1e-8)


def test_every_way_to_give_bands_agrees():
    band = columns("mag")["band"]
    for given_as in (list(band), band.astype("S2"), pd.Categorical(band, list("zirg")), [f" {b} " for b in band]):
        assert_same(make(columns("mag") | {"band": given_as}), make(columns("mag")))


def test_missing_errors_are_estimated_from_the_scatter():
    mag = np.random.default_rng(1).normal(20, 0.05, 2000)
    curve = LightCurve.from_columns(1, np.arange(2000) + 58000.0, mag=mag)
    assert np.median(curve.flux_err / curve.flux) * 1.0857 == pytest.approx(0.05, rel=0.1)
    assert "estimated" in curve.notes[0]


def test_unknown_facts_are_none():
    with pytest.warns(UserWarning, match="redshift is -99"):
        curve = LightCurve.from_columns(1, [], flux=[], ra=np.float32(10), dec=pd.NA, redshift=-99, log_mass=np.nan)
    assert (len(curve), curve.ra, curve.dec, curve.redshift, curve.log_mass) == (0, 10.0, None, None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"flux": np.ones(40)}, "either flux or mag"),
        ({"mag": np.ones(39)}, "one value for each time"),
        ({"mag": ["bright"] * 40}, "not a number"),
        ({"band": ["r"] * 3}, "3 bands for 40 times"),
        ({"is_difference": [True, False]}, "one for each time"),
        ({"mjd": np.arange(40).astype("datetime64[D]")}, "not a number"),
        ({"mjd": np.arange(1, 41) * 86400.0}, "150 years"),
        ({"mjd": np.zeros(MAX_EPOCHS + 1)}, "over the limit"),
        ({"mjd": np.arange(50), "band": range(50), "mag": np.ones(50), "mag_err": 1}, f"limit of {MAX_BANDS}"),
    ],
)
def test_what_cannot_be_a_curve_is_refused_by_name(change, words):
    with pytest.raises(InputError, match=f"^object 1: .*{words}"):
        make(columns("mag") | change)


def test_conditions_follow_their_epochs():
    curve = LightCurve.from_columns(
        1, [3.0, 1.0, 2.0, 4.0], mag=[20, 20, np.nan, 20], mag_err=0.1, depth_mag=[23, 21, 22, -99], seeing=[np.nan] * 4
    )
    np.testing.assert_array_equal(curve.depth_mag, [21, 23, np.nan])
    assert curve.seeing is None


def test_astropy_units_are_converted():
    mag, flux = columns("mag"), columns("flux")
    years = (2000 + (mag["mjd"] - 51544.5) / 365.25) * units.yr
    for given_as in (
        mag | {"mjd": years, "mag": mag["mag"] * units.ABmag, "mag_err": mag["mag_err"] * 1e3 * units.mmag},
        flux | {"mjd": TimeDelta(mag["mjd"] * units.day), "flux_err": flux["flux_err"] * units.nJy},
        flux | {"flux": flux["flux"] / 1e6 * units.mJy, "flux_err": flux["flux_err"] / 1e9 * units.Jy},
    ):
        curve = make(given_as | {"ra": np.pi * units.rad, "dec": Angle("-0d30m"), "log_mass": 1e8 * units.Msun})
        for name in ("mjd", "flux", "flux_err"):
            np.testing.assert_allclose(getattr(curve, name), flux[name])
        assert (curve.ra, curve.dec, curve.log_mass) == pytest.approx((180, -0.5, 8))


@pytest.mark.parametrize(("name", "unit"), [("mjd", "m"), ("mag", "Jy"), ("mag_err", "s")])
def test_a_unit_of_another_kind_is_refused_by_name(name, unit):
    with pytest.raises(InputError, match=f"^object 1: .*'{unit}'"):
        make(columns("mag") | {name: columns("mag")[name] * units.Unit(unit)})


@pytest.mark.parametrize("decimals", [3, 4, 5])
def test_an_exposure_rounded_in_two_ways_counts_once(decimals):
    exact = columns("mag") | {"mjd": columns("mag")["mjd"] + 1.3e-6, "mag": columns("mag")["mag"] + 3e-4}
    rounded = exact | {"mjd": exact["mjd"].round(decimals), "mag": exact["mag"].round(3)}
    assert len(make({name: np.r_[exact[name], rounded[name]] for name in exact})) == 40


@pytest.mark.parametrize("decimals", [2, 4, 7])
def test_exposures_in_quick_succession_all_count(decimals):
    mjd = (60000.1 + np.arange(500) * 37 / 86400).round(decimals)
    assert len(make({"mjd": mjd, "mag": np.random.default_rng(0).normal(20, 0.02, 500), "mag_err": 0.02})) == 500


@pytest.mark.parametrize("none", [0, -1, -9.99])
def test_a_magnitude_of_zero_or_less_among_faint_ones_is_a_sentinel(none):
    spoilt = columns("mag")
    spoilt["mag"][7] = none
    assert_same(make(spoilt), without(columns("mag"), 7))
    assert len(make(spoilt | {"mag": columns("mag")["mag"] - 19})) == 40
