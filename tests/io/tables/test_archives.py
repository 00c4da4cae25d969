"""One light curve, written as each archive and broker writes it."""

import json

import numpy as np
import pandas as pd
import pytest
from catalog.samples import in_flux, photometry, read
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.bands import filter_name, wavelength_angstrom
from broker_plugin.errors import InputError
from broker_plugin.io.tables.read import BadObject
from broker_plugin.lightcurve import MAG_PER_EFOLD, MAX_BANDS

TABLE = photometry([7], 60)
MJD, BAND, MAG, MAG_ERR = (TABLE[name] for name in ("mjd", "band", "mag", "mag_err"))
FLUX, ERR = in_flux(TABLE)["flux"], in_flux(TABLE)["flux_err"]
REFERENCE_MAG = 19.0005
DIFFERENCE = FLUX - 10 ** (0.4 * (31.4 - REFERENCE_MAG))
DIFF_MAG, DIFF_MAG_ERR = 31.4 - 2.5 * np.log10(DIFFERENCE.abs()), MAG_PER_EFOLD * ERR / DIFFERENCE.abs()
SIGN, CODE = np.sign(DIFFERENCE).astype(int), BAND.map({"g": 1, "r": 2, "i": 3})
IS_BAD = TABLE.index % 10 == 3

ZTF = {"jd": MJD + 2_400_000.5, "fid": CODE, "magpsf": DIFF_MAG, "sigmapsf": DIFF_MAG_ERR}
ZTF_SIGNED = ZTF | {"isdiffpos": SIGN.map({1: "t", -1: "f"}), "magnr": REFERENCE_MAG, "distnr": 0.2}
ZTF_FORCED = {"jd": ZTF["jd"], "fid": CODE, "forcediffimflux": DIFFERENCE / 100, "forcediffimfluxunc": ERR / 100}
RUBIN = {"psfFlux": DIFFERENCE, "psfFluxErr": ERR, "scienceFlux": FLUX, "scienceFluxErr": ERR}
RUBIN_ROWS = {"diaObjectId": 7, "visit": TABLE.index + 1, "midpointMjdTai": MJD, "band": BAND, **RUBIN}
RELEASE = {"expMidptMJD": MJD, "band": BAND, "psfFlux": FLUX, "psfFluxErr": ERR}
RELEASE |= {"psfDiffFlux": DIFFERENCE, "psfDiffFluxErr": ERR}

# Each with the flux that it must give, and with the rows IS_BAD marked if its name says so.
LAYOUTS = {
    "Fink for Rubin, bad": ({f"r:{k}": v for k, v in RUBIN_ROWS.items()} | {"r:pixelFlags_bad": IS_BAD}, FLUX),
    "Rubin withdrawn, bad": (RUBIN_ROWS | {"timeWithdrawnMjdTai": np.where(IS_BAD, 61000, np.nan)}, FLUX),
    "Rubin's templateFlux": (
        {k: v for k, v in RUBIN_ROWS.items() if "science" not in k} | {"templateFlux": FLUX - DIFFERENCE},
        FLUX,
    ),
    "ALeRCE for Rubin": ({"oid": 7, "measurement_id": TABLE.index, "mjd": MJD, "band": CODE, **RUBIN}, FLUX),
    **{
        f"release's {flag}, bad": (RELEASE | {flag: IS_BAD, "psfMag": 25.0}, FLUX)
        for flag in ("pixelFlags_bad", "pixelFlags_edge", "diff_PixelFlags_nodataCenter", "psfDiffFlux_flag")
    },
    "Fink for ZTF, bad": (ZTF_SIGNED | {"d:tag": np.where(IS_BAD, "badquality", "valid")}, FLUX),
    "ZTF with a far reference": (ZTF_SIGNED | {"distnr": 3.0}, DIFFERENCE),
    "ZTF's forced history": (ZTF_FORCED | {"magzpsci": 26.4, "magnr": REFERENCE_MAG, "distnr": 0.1}, FLUX),
    "ALeRCE uncorrected": (
        ZTF | {"isdiffpos": SIGN, "magpsf_corr": np.nan, "sigmapsf_corr_ext": np.nan, "corrected": False},
        DIFFERENCE,
    ),
    "Lasair's table, bad": (
        {
            "MJD": MJD, "filter": BAND, "unforced_mag": DIFF_MAG, "unforced_mag_error": DIFF_MAG_ERR,
            "unforced_mag_status": np.where(IS_BAD, "limit", SIGN.map({1: "positive", -1: "negative"})),
            "forced_ujy": DIFFERENCE.where(TABLE.index % 2 == 0) / 1e3, "forced_ujy_error": ERR / 1e3,
        },
        DIFFERENCE,
    ),
    "ATLAS magnitudes, bad": (
        {"MJD": MJD, "m": SIGN * DIFF_MAG, "dm": DIFF_MAG_ERR, "F": BAND, "err": IS_BAD * 1, "mag5sig": 19.0},
        DIFFERENCE,
    ),
    "ASAS-SN's client, bad": (
        {
            "asas_sn_id": 7, "jd": ZTF["jd"], "flux": FLUX / 1e6, "flux_err": ERR / 1e6, "mag": 17.0, "mag_err": 99.999,
            "limit": 17.0, "fwhm": 1.5, "quality": np.where(IS_BAD, "B", "G"), "phot_filter": BAND,
        },
        FLUX,
    ),
    "Pan-STARRS forced, bad": (
        {
            "objID": 7, "obsTime": MJD, "filterID": CODE, "FpsfFlux": FLUX / 1e9, "FpsfFluxErr": ERR / 1e9, "zp": 24.5,
            "FpsfQfPerfect": np.where(IS_BAD, 0.5, 1),
        },
        FLUX,
    ),
    "unknown, with magnitudes of its own difference flux": (
        {"mjd": MJD, "band": BAND, "flux": DIFFERENCE, "flux_err": ERR, "mag": DIFF_MAG, "mag_err": DIFF_MAG_ERR},
        DIFFERENCE,
    ),
    "unknown, with no magnitude where the flux is negative": (
        {"mjd": MJD, "band": BAND, "flux_uJy": DIFFERENCE / 1e3, "flux_err": ERR / 1e3, "mag": DIFF_MAG.where(SIGN > 0)}
        | {"mag_err": DIFF_MAG_ERR},
        DIFFERENCE,
    ),
    "unknown, with total magnitudes beside a difference flux": (
        {"mjd": MJD, "band": BAND, "flux": DIFFERENCE, "flux_err": ERR, "mag": MAG, "mag_err": MAG_ERR},
        FLUX,
    ),
}  # fmt: skip


def only(data, said=None, **options):
    (curve,) = read(data, said, **options).values()
    return curve


def assert_gives(curve, flux=FLUX, rows=slice(None)):
    np.testing.assert_allclose(curve.mjd, MJD[rows], rtol=0, atol=1e-7)
    np.testing.assert_allclose(curve.flux, flux[rows], rtol=1e-6)
    np.testing.assert_allclose(curve.flux_err, ERR[rows], rtol=1e-6)
    assert list(map(filter_name, curve.band)) == list(BAND[rows])


def records(columns, rows=slice(None)):
    return pd.DataFrame(columns)[rows].to_dict("records")


@pytest.mark.parametrize("saved_as", ["csv", "json", "parquet"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_an_archives_table(tmp_path, name, saved_as):
    columns, flux = LAYOUTS[name]
    table, path = pd.DataFrame(columns), tmp_path / "table"
    save = {"csv": table.to_csv, "parquet": table.to_parquet}
    save.get(saved_as, lambda path: path.write_text(json.dumps(table.to_dict("records"))))(path)
    assert_gives(only(path), flux, ~IS_BAD if name.endswith("bad") else slice(None))


EARLY, LATE = TABLE.index < 40, TABLE.index >= 20
OBJECTS = {
    "Lasair for Rubin": {
        "diaObjectId": 7, "lasairData": {"ebv": 0.1}, "diaForcedSourcesList": records(RUBIN_ROWS),
        "diaSourcesList": records(RUBIN_ROWS | {"psfFlux": 0.0}, LATE & EARLY),
    },
    "Lasair for ZTF": {
        "objectId": 7, "candidates": [*records(ZTF_SIGNED, EARLY), {"jd": 2458000.5, "fid": 1, "diffmaglim": 20.0}],
        "forcedphot": records(ZTF_FORCED | {"magzpsci": 26.4, "magnr": REFERENCE_MAG}, LATE),
    },
    "ALeRCE": {
        "detections": records(ZTF | {"isdiffpos": SIGN, "magpsf_corr": MAG, "sigmapsf_corr_ext": MAG_ERR}, EARLY),
        "non_detections": [{"mjd": 58000.0, "fid": 1, "diffmaglim": 20.0}],
        "forced_photometry": records({"mjd": MJD, "fid": CODE, "mag_corr": MAG, "e_mag_corr_ext": MAG_ERR}, LATE),
    },
    "ALeRCE with no forced rows": {
        "detections": records(ZTF_SIGNED), "non_detections": [{"mjd": 58000.0, "fid": 1, "diffmaglim": 20.0}],
    },
    "a ZTF packet": {
        "objectId": 7, "candidate": records(ZTF_SIGNED)[0], "prv_candidates": records(ZTF_SIGNED)[1:], "fp_hists": None,
    },
}  # fmt: skip


@pytest.mark.parametrize("name", OBJECTS)
def test_a_brokers_object(tmp_path, name):
    (tmp_path / "7.json").write_text(json.dumps(OBJECTS[name]))
    assert_gives(read(tmp_path / "7.json")[7])


def test_flat_tables_of_detections_and_forced_rows_make_one_curve():
    detections = pd.DataFrame(RUBIN_ROWS | {"psfFlux": 0.0, "pixelFlags_edge": IS_BAD})[EARLY]
    forced = pd.DataFrame(RUBIN_ROWS | {"diaForcedSourceId": TABLE.index + 1, "timeProcessedMjdTai": 61001.0})
    stale = forced.assign(psfFlux=5.0, timeProcessedMjdTai=61000.0)
    for tables in ([detections, forced, stale], [stale, forced, detections], pd.concat([forced, detections, stale])):
        assert_gives(only(tables), rows=~(IS_BAD & EARLY))


@pytest.mark.parametrize("names", [("psfFlux", "scienceFlux"), ("psfDiffFlux", "psfFlux")])
def test_seeing_and_a_new_template_leave_no_mark(names):
    rng, mjd = np.random.default_rng(2), 61000 + 3.0 * np.arange(300)
    true = 1e5 * np.exp(np.cumsum(rng.normal(0, 0.003, 300)))
    columns = {"midpointMjdTai": mjd, "band": "r", f"{names[0]}Err": 300.0, f"{names[1]}Err": 300.0}
    columns[names[0]] = true - np.where(np.arange(300) < 150, 1e5, 7e4) + rng.normal(0, 300, 300)
    columns[names[1]] = true * rng.normal(1, 0.05, 300)
    curve = only(pd.DataFrame(columns))
    assert np.sqrt(np.mean((curve.flux / true - 1) ** 2)) < 0.015 and not curve.is_difference.any()


@pytest.mark.parametrize(
    ("columns", "zero_jd", "label"),
    [
        ({"sap_quality": IS_BAD * 8, "pdcsap_flux": FLUX, "pdcsap_flux_err": ERR}, 2_454_833, "kepler:Kp"),
        ({"quality": IS_BAD * 8, "cadenceno": TABLE.index, "flux": FLUX, "flux_err": ERR}, 2_457_000, "tess:T"),
        ({"band": "G", "rejected_by_variability": IS_BAD, "mag": MAG, "mag_err": MAG_ERR}, 2_455_197.5, "gaia:G"),
    ],
)
@pytest.mark.parametrize("is_short", [True, False])
def test_an_archives_time_zero_is_added_to_short_times_only(columns, zero_jd, label, is_short):
    curve = only(pd.DataFrame(columns | {"time": MJD + (2_400_000.5 - zero_jd) * is_short}))
    np.testing.assert_allclose(curve.mjd, MJD[~IS_BAD], rtol=0, atol=1e-7)
    assert curve.bands == (label,) and wavelength_angstrom(label) > wavelength_angstrom("g") + 1000


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        (ZTF, "difference"),
        ({"diaObjectId": 7, "mjd": MJD, "psfMag": DIFF_MAG, "psfMagErr": DIFF_MAG_ERR}, "difference"),
        ({"mjd": MJD, "diff_mag": DIFF_MAG, "diff_mag_err": DIFF_MAG_ERR}, "difference"),
        ({"mjd": MJD, "mag": MAG, "mag_err": MAG_ERR, "isdiffpos": SIGN}, "total"),
    ],
)
def test_a_magnitude_that_may_be_a_differences_is_refused_until_told(columns, kind):
    with pytest.raises(InputError, match=r"magnitude of a difference flux.*--flux-kind"):
        read(pd.DataFrame(columns))
    curve = only(pd.DataFrame(columns), flux_kind=kind)
    np.testing.assert_allclose(curve.flux, FLUX if kind == "total" else DIFFERENCE.abs())
    assert curve.is_difference.all() == (kind == "difference")


def test_signs_in_an_unknown_table():
    signed = pd.DataFrame({"mjd": MJD, "band": BAND, "mag": SIGN * DIFF_MAG, "mag_err": DIFF_MAG_ERR})
    assert "both signs" in only(signed).reason
    assert_gives(only(signed, flux_kind="difference"), DIFFERENCE)
    assert_gives(only(signed.assign(mag=DIFF_MAG, isNegative=SIGN < 0), columns="sign=isNegative"), DIFFERENCE)


@pytest.mark.parametrize(("group_rows", "first"), [(100, "phot-1"), (25, "phot")])
def test_markers_part_objects_across_batches(tmp_path, group_rows, first):
    rows = pd.DataFrame({"MJD": MJD, "BAND": BAND, "FLUXCAL": FLUX / 10**1.56, "FLUXCALERR": ERR / 10**1.56})
    marker = pd.DataFrame({"MJD": [-777.0], "BAND": "-", "FLUXCAL": -777.0, "FLUXCALERR": -777.0})
    pd.concat([rows, marker] * 4).to_parquet(tmp_path / "phot.parquet", row_group_size=group_rows)
    curves = read(tmp_path / "phot.parquet")
    assert list(curves) == [first, "phot-2", "phot-3", "phot-4"]
    for curve in curves.values():
        assert_gives(curve)
        assert curve.n_dropped == 0


def test_colours_are_left_out_and_filters_with_a_hyphen_are_not():
    colours = [TABLE.assign(band=name, mag=0.3) for name in ("B-V", "g - r", "(BP-RP)", "W1-W2")]
    assert_gives(only(pd.concat([TABLE.assign(band="PS1-" + BAND), *colours])))


def test_a_ztf_field_is_named_only_where_a_band_has_several():
    table = TABLE.drop(columns="object_id").assign(oid=CODE + 10 * ((BAND == "r") & LATE), catflags=0, limitmag=20.5)
    curve = only(table, one_object="quasar")
    assert curve.bands == ("ztf:g", "ztf:i", "ztf:r#12", "ztf:r#2")
    assert (curve.depth_mag == 20.5).all() and curve.seeing is None
    assert {name: curve.bands for name, curve in read(table).items()}[12] == ("ztf:r",)


def test_the_smallest_segments_are_pooled_to_stay_within_the_limit():
    table = in_flux(photometry([7], 400)).assign(
        ref_id=np.r_[np.arange(100), [500] * 300], fwhm=np.arange(1, 401) / 100
    )
    curve = only(table)
    assert (len(curve), len(curve.bands)) == (400, MAX_BANDS) and "share an offset" in curve.notes[0]
    assert all(label.endswith("#500") for label in curve.band[100:])
    np.testing.assert_array_equal(curve.seeing, table["fwhm"])


@given(st.sampled_from(sorted(LAYOUTS)), st.integers(0, 10**6), st.sampled_from([0.05, 0.5, 1]))
def test_spoilt_cells_never_stop_the_reading(name, seed, share):
    rng, table = np.random.default_rng(seed), pd.DataFrame(LAYOUTS[name][0])
    for column in rng.choice(table.select_dtypes(float).columns, 2):
        table[column] = table[column].mask(rng.random(60) < share, rng.choice([np.nan, np.inf, 0, -1, -99, 1e300], 60))
    with np.errstate(all="ignore"):
        curve = only(table)
    if not isinstance(curve, BadObject):
        assert np.isfinite([curve.mjd, curve.flux, curve.flux_err]).all() and (curve.flux_err > 0).all()
