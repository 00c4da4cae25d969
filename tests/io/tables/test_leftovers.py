"""Every column is used or named, and the reading is checked against the data."""

import re

import numpy as np
import pandas as pd
import pytest
from catalog.observers import assert_is, quasar
from catalog.samples import in_flux, read

from broker_plugin.errors import InputError

TABLE = quasar()
ROW = np.arange(len(TABLE))
SOME = ROW % 9 == 4
WILD = TABLE["mag"] + SOME * np.random.default_rng(1).normal(0, 0.6, len(TABLE))


def only(data, said=None, **options):
    (curve,) = read(data, said, **options).values()
    return curve


@pytest.mark.parametrize(
    ("name", "limit", "detection"),
    [
        ("upper_limit", True, False), ("Non-detection", 1, 0), ("is_UL", "Y", "N"), ("l_mag", ">", ""),
        ("mag_sign", "<", "="), ("detected", False, True), ("type", "upper limit", "photometry"), ("lim", "x", None),
        ("Note", "UL", ""), ("censored", "yes", "no"), ("status", "non-detection", "detection"), ("limit", -1, 0),
        ("upperlimit", 15.5, None),
    ],
)  # fmt: skip
def test_a_limit_is_never_a_detection(name, limit, detection):
    table = TABLE.assign(mag=np.where(SOME, 15.5, TABLE["mag"]), **{name: [limit if k else detection for k in SOME]})
    assert_is(only(table), TABLE[~SOME])


def test_a_limit_counts_in_an_archives_table_too():
    assert_is(only(TABLE.assign(catflags=0, upper_limit=SOME)), TABLE[~SOME])


def test_a_forced_flux_is_kept_though_it_made_no_detection_and_a_depth_is_no_limit():
    assert_is(only(in_flux(TABLE).assign(detected=~SOME)), TABLE)
    assert_is(only(TABLE.assign(upper_limit=20 + ROW / 1000)), TABLE)


GROUPINGS = {
    "interleaved": np.random.default_rng(2).integers(0, 3, len(ROW)),
    "in turn": ROW // 80,
    "a visitor": (ROW % 37 < 4) * 1,
}


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize("name", ["observer", "Obs. Code", "magsys", "source", "Ref", "who", "setup"])
def test_groups_with_their_own_zero_points_get_offsets(name, grouping):
    group, said = GROUPINGS[grouping], []
    zero_points = np.array([0, 0.45, -0.4])[group]
    table = TABLE.assign(mag=TABLE["mag"] + zero_points, **{name: np.array(["north", "south", "east"])[group]})
    assert_is(only(table, said), TABLE, zero_points)
    assert f"each {name} has an offset" in said[-1]


@pytest.mark.parametrize("seed", range(8))
def test_groups_that_agree_and_columns_that_follow_the_quasar_get_none(seed):
    table = quasar(seed)
    is_bright = table["mag"] < table["mag"].rolling(21, center=True, min_periods=1).median() - 0.2
    extras = {"observer": np.array(list("abc"))[GROUPINGS["interleaved"]], "run": ROW // 30, "in_flare": is_bright}
    assert_is(only(table.assign(**extras, mark=np.where(is_bright, "high", "low"), airmass=1 + ROW % 7 / 10)), table)


def test_one_slip_in_an_observers_name_makes_no_group():
    assert_is(only(TABLE.assign(observer=np.where(ROW == 5, "Ann.", "Ann"))), TABLE)


def test_a_zero_point_is_added_to_instrumental_magnitudes_alone():
    zero_points = 25 + ROW % 5 / 10
    assert_is(only(TABLE.assign(mag=TABLE["mag"] - zero_points, zp=zero_points)), TABLE)
    assert_is(only(TABLE.assign(zp=zero_points)), TABLE)


@pytest.mark.parametrize("form", ["Johnson {}", "{}-Johnson", "{}_J", "Bessell-{}"])
def test_a_filter_with_its_systems_name(form):
    assert_is(only(TABLE.assign(band=TABLE["band"].map(form.format))), TABLE)


def test_a_running_number_is_not_taken_for_the_time():
    assert_is(only(TABLE.rename(columns={"mjd": "MJD_mid"}).assign(epoch=ROW)), TABLE)


def test_files_of_one_object_give_their_bands_and_get_offsets(tmp_path):
    zero_points = 0.2 * (ROW % 4 > 1)
    for (band, shift), rows in TABLE.assign(mag=TABLE["mag"] + zero_points).groupby(["band", zero_points]):
        rows.drop(columns="band").to_csv(tmp_path / f"Q1_{band}_dome{shift * 10:.0f}.csv", index=False)
    said = []
    assert len(read(tmp_path, said)) == 4 and "--one-object" in said[-1]
    assert_is(only(tmp_path, one_object="Q1"), TABLE, zero_points)


@pytest.mark.parametrize(("bad", "good"), [(0, 10), (1, 0), (False, True), ("C", "A"), (None, "fine")])
def test_bad_rows_are_told_by_the_photometry_and_not_by_zero(bad, good):
    table, said = TABLE.assign(mag=WILD, qual=[bad if k else good for k in SOME]), []
    assert_is(only(table, said), TABLE[~SOME])
    assert "qual marks wild rows" in said[1] and len(only(table, keep_flagged=True)) == len(TABLE)


@pytest.mark.parametrize(("bad", "good"), [(0, 10), (4, 0), (False, True)])
def test_advice_on_a_flag_drops_the_few_rows_and_not_the_many(bad, good):
    table, said = TABLE.assign(frame_quality=np.where(SOME, bad, good)), []
    assert_is(only(table, said), TABLE)
    assert_is(only(table, columns=re.search(r"--columns (\S+)", said[1])[1]), TABLE[~SOME])


def test_a_flag_that_drops_most_rows_is_questioned():
    said = []
    only(TABLE.assign(qual=np.where(SOME, 0, 10)), said, columns="flag=qual")
    assert "flag=NAME=0" in said[-1]


TWO = pd.concat([quasar(1).assign(which=1), quasar(2).assign(which=2)])


@pytest.mark.parametrize("name", ["star", "catalog_id", "QSO name"])
def test_objects_under_an_unknown_heading_are_not_read_as_one(name):
    with pytest.raises(InputError, match=f"--columns object_id='?{name}"):
        read(TWO.rename(columns={"which": name}))
    assert len(read(TWO.rename(columns={"which": name}), columns={"object_id": name})) == 2


def test_a_source_that_may_be_objects_or_telescopes_is_pointed_out():
    said = []
    assert len(read(TABLE.assign(source=np.where(ROW < 99, "1m004", "1m005")), said)) == 2
    assert "survey=source" in said[1]


def test_objects_under_any_heading_are_pointed_out_and_source_may_name_them():
    said = []
    read(TWO, said)
    assert "object_id=which" in said[1]
    assert list(read(TWO.rename(columns={"which": "source"}))) == [1, 2]


@pytest.mark.parametrize(
    "headings",
    [
        "hmjd_ztf filter_ztf mag_ztf magerr_ztf", "obs_MJD_mid Filter_1 MAG_APER MAGERR_APER",
        "t FLT cal_mag e_cal_mag",
        "MJD passband_used Magnitude Merr", "mjd colour_glass mag mag_std", "MJD F ABmag ABmag_err",
    ],
)  # fmt: skip
def test_longer_and_stranger_headings(headings):
    assert_is(only(TABLE.set_axis(headings.split(), axis=1)), TABLE)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"err_plus": TABLE["mag_err"], "mag_err": None}, "mag_err=err_plus"),
        ({"coords": "13:24:29.6 -00:12:15"}, "ra=coords"),
        ({"ra": "see notes", "dec": 3.0}, "cells of ra that could not be read, such as 'see notes'"),
        ({"ra": 10.0, "dec": 95.5}, "cells of dec that could not be read, such as '95.5'"),
        ({"ra": 10.0 + ROW % 2, "dec": 60.0}, "lie 1,800 arcsec apart"),
        ({"redshift": "1.2?"}, "cells of redshift"),
        ({"seeing": "poor"}, "cells of seeing"),
        ({"airmass": 1.2, "exptime": 60}, "left out: airmass, exptime"),
    ],
)
def test_what_is_not_used_is_named(columns, words):
    said = []
    only(TABLE.assign(**columns).dropna(axis=1, how="all"), said)
    assert words in said[-1]


@pytest.mark.parametrize(
    ("bands", "mag", "err"),
    [
        (("r", "R"), "{}", "{}_err"), (("r", "R"), "{}mag", "e_{}mag"), (("F606W", "F814W"), "{}", "d{}"),
        (("J0378", "N708"), "{}", "{} err"),
        (("NUV", "FUV"), "{}_mag", "{}_magerr"), (("Ks", "H", "J"), "{}", "sig{}"),
        (("Halpha", "ch1"), "mag_{}", "err_{}"), (("B", "V", "z"), "{} (mag)", "error"),
        (("W1", "W2"), "{}mpro", "{}sigmpro"),
        (("g", "y"), "{}MeanPSFMag", "{}MeanPSFMagErr"), (("U", "I"), "{} band", "{} band error"),
    ],
)  # fmt: skip
def test_a_wide_table_gives_every_band(bands, mag, err):
    long = pd.concat([quasar(bands=[band], mag=16 + 0.002 * k) for k, band in enumerate(bands)])
    pieces = [TABLE[["mjd"]].assign(sky=20.5, sky_err=0.1, **{"B-V": 0.3, "e_B-V": 0.03})]
    for band in bands:
        pieces.append(
            long[long["band"] == band][["mag", "mag_err"]].set_axis([mag.format(band), err.format(band)], axis=1)
        )
    curve = only(pd.concat(pieces, axis=1))
    assert sorted(curve.bands) == sorted(bands)
    for band, rows in in_flux(long).groupby("band"):
        np.testing.assert_allclose(curve.flux[curve.band == band], rows["flux"])
        np.testing.assert_allclose(curve.flux_err[curve.band == band], rows["flux_err"])


def test_a_wide_tables_limits_are_each_bands_own():
    wide = TABLE[["mjd"]].assign(l_Bmag=np.where(SOME, ">", ""), Bmag=TABLE["mag"], Vmag=TABLE["mag"], V_lim=ROW < 3)
    assert np.bincount(only(wide).band_index).tolist() == [(~SOME).sum(), len(ROW) - 3]


def test_a_bare_band_that_may_hold_fluxes_is_not_guessed():
    with pytest.raises(InputError, match="mag_B or flux_B"):
        read(TABLE[["mjd"]].assign(B=3.9, B_err=0.1))
    assert only(TABLE[["mjd"]].assign(B=3900.0 + ROW, B_err=1.0)).flux[0] == 3900


@pytest.mark.parametrize(
    "columns",
    [
        {"RAh": 13, "RAm": 24, "RAs": 29.628, "DE-": "-", "DEd": 0, "DEm": 12, "DEs": 14.98},
        {"ra_h": "13", "ra_m": "24", "ra_s": "29.628", "dec_d": "-00", "dec_m": "12", "dec_s": "14.98"},
        {"ra": "13\u02b024\u1d5029.628\u02e2", "dec": "\u201300\xba12\u201914.98\u201d"},
        {"R.A.": "201\xb007\u203224.42\u2033", "Decl.": "- 0 12 14,98"},
        {"ra_hour": 13, "ra_min": 24, "ra_sec": 29.628, "dec_deg": -0.0, "dec_min": 12, "dec_sec": 14.98},
        {"ra": "13h24m29s.628", "dec": "-00d12'14.98''"},
        {"ra": "201:07:24.42", "dec": "-0:12:14.98"},
        {"ra_gaia": 561.12345, "dec_gaia": -0.20416, "ra_err_gaia": 0.1},
        {"RA (J2000)": "201.12345\xb0", "Dec (J2000)": "\u22120.20416\xb0"},
    ],
)
def test_a_position_however_it_is_written(columns):
    said = []
    curve = only(TABLE.assign(**columns), said)
    assert (curve.ra, curve.dec) == pytest.approx((201.12345, -0.20416), abs=1e-5) and len(said) == 1


def test_a_date_in_pieces():
    moments = (pd.Timestamp("1858-11-17") + pd.to_timedelta(TABLE["mjd"], "D")).dt
    table = TABLE.drop(columns="mjd").assign(Year=moments.year, Month=moments.month)
    assert_is(only(table.assign(Day=moments.day + TABLE["mjd"] % 1)), TABLE)
    assert_is(only(table.assign(Day=moments.day, hour=moments.hour, min=moments.minute, sec=moments.second)), TABLE)
