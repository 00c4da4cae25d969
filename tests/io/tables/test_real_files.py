"""The surveys' real files, with no flags, against counts made here with pandas alone."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from catalog.samples import read

from broker_plugin.io.alerts.alert import BAD_FLAGS


def only(path, **options):
    (curve,) = read(path, **options).values()
    return curve


def assert_epochs(curve, mjd, flux_njy):
    mjd, flux_njy = np.asarray(mjd), np.asarray(flux_njy)
    mine, theirs = np.lexsort((curve.flux, curve.mjd)), np.lexsort((flux_njy, mjd))
    np.testing.assert_allclose(curve.mjd[mine], mjd[theirs], rtol=0, atol=1e-7)
    np.testing.assert_allclose(curve.flux[mine], flux_njy[theirs], rtol=1e-6)


def njy(mag):
    return 1e9 * 10 ** (-0.4 * (mag - 8.9))


def test_ztf_light_curve_service(shared):
    path = shared / "formats/ztf_irsa_lightcurve.csv"
    rows = pd.read_csv(path)
    good, curve = rows[rows["catflags"] == 0], only(path)
    assert_epochs(curve, good["mjd"], njy(good["mag"]))
    assert (curve.object_id, curve.bands, len(curve) + curve.n_dropped) == (rows["oid"][0], ("ztf:r",), len(rows))
    assert len(only(path, keep_flagged=True)) == len(rows)


def test_ztf_forced_photometry_is_calibrated_and_gets_its_reference(shared):
    path = shared / "formats/ztf_forced_photometry.txt"
    rows = pd.read_csv(path, sep=r"\s+", comment="#").rename(columns=lambda name: name.strip(","))
    good = rows.query("infobitssci < 2**25 and scisigpix <= 25 and sciinpseeing <= 4").dropna(subset="forcediffimflux")
    curve = only(path)
    assert_epochs(
        curve, good["jd"] - 2_400_000.5, good["forcediffimflux"] * njy(good["zpdiff"]) + njy(good["nearestrefmag"])
    )
    assert len(curve.bands) == good["rfid"].nunique()
    assert not curve.is_difference.any()


def test_atlas_is_difference_flux(shared):
    path = shared / "formats/atlas_forced_photometry.txt"
    rows, curve = pd.read_csv(path, sep=r"\s+"), only(path)
    assert_epochs(curve, rows["###MJD"], rows["uJy"] * 1e3)
    assert curve.is_difference.all()
    assert not only(path, flux_kind="total").is_difference.any()


def test_asassn_keeps_the_fluxes_of_limits_and_drops_sentinels(shared):
    path = shared / "formats/asassn_skypatrol_v1.csv"
    good = pd.read_csv(path).query("flux_err < 99")
    assert good["mag"].str.startswith(">").any()
    assert_epochs(only(path), good["HJD"] - 2_400_000.5, good["flux(mJy)"] * 1e6)


def test_asassn_version_2_drops_bad_images(shared):
    path = shared / "formats/asassn_skypatrol_v2.csv"
    good = pd.read_csv(path, comment="#").query("Quality == 'G'")
    assert_epochs(only(path), good["JD"] - 2_400_000.5, good["Flux"] * 1e6)


def test_fink_merges_detections_and_forced_epochs(shared):
    path = shared / "formats/fink_lsst_data_transfer.parquet"
    (alert,) = pq.read_table(path, columns=["diaSource", "prvDiaSources", "prvDiaForcedSources"]).to_pylist()
    detections = [alert["diaSource"], *alert["prvDiaSources"]]
    flagged = {row["visit"] for row in detections if any(row.get(flag) for flag in BAD_FLAGS)}
    visits = {row["visit"]: row for row in [*detections, *alert["prvDiaForcedSources"]] if row["visit"] not in flagged}
    rows, curve = pd.DataFrame(visits.values()).sort_values("midpointMjdTai"), only(path)
    assert flagged and list(curve.mjd) == list(rows["midpointMjdTai"])
    added, level = ((flux - rows["psfFlux"])[curve.band == "g"] for flux in (curve.flux, rows["scienceFlux"]))
    assert np.ptp(np.percentile(added, [10, 90])) < 1 and level.min() < added.median() < level.max()
    assert curve.object_id == alert["diaSource"]["diaObjectId"]
    # The forced rows' level doubles in z and y when their position is put right. The detections' shows one template.
    assert all(np.ptp((curve.flux - rows["psfFlux"])[curve.band == band]) < 1 for band in "zy")


def test_a_rubin_data_release_gives_its_forced_rows(shared):
    path = shared / "formats/mock_dp1_thumbnail.parquet"
    rows = pd.DataFrame(pq.read_table(path)["diaObjectForcedSource"][0].as_py())
    direct = only(path, keep_flagged=True, columns="flux=psfFlux")
    assert_epochs(direct, rows["midpointMjdTai"], rows["psfFlux"])
    assert not direct.is_difference.any() and not only(path, keep_flagged=True).is_difference.any()
    assert only(path, keep_flagged=True, columns="flux=psfDiffFlux").is_difference.all()


def test_stripe82_has_no_header_and_a_set_of_columns_for_each_band(shared):
    path = shared / "formats/stripe82_70"
    mjd, mag, err = np.loadtxt(path)[:, :15].reshape(-1, 3).T
    good = (mjd > 0) & (mag > 0) & (mag < 50) & (err > 0) & (err < 9)
    assert_epochs(only(path), mjd[good], njy(mag[good]))


def test_a_hats_collection_leaves_out_its_margins(shared):
    path = shared / "formats/small_sky_order1_nested_sources"
    rows = [
        row for part in path.glob("catalog/dataset/*/*/*.parquet") for row in pq.ParquetFile(part).read().to_pylist()
    ]
    curves = read(path)
    assert {name: len(curve) for name, curve in curves.items()} == {
        row["id"]: len(row["sources"]["mjd"]) for row in rows
    }
    assert all("estimated" in curve.notes[0] for curve in curves.values())


@pytest.mark.parametrize("name", ["asassn14ko", "pg1302", "spikey_kepler", "rubin_2026_forced"])
def test_known_objects(shared, name):
    rows = pd.read_csv(shared / f"known/{name}.csv").drop_duplicates()
    curves = read(shared / f"known/{name}.csv")
    assert set(curves) == set(rows["object_id"])
    for object_id, own in rows.groupby("object_id"):
        flux = njy(own["mag"]) if "mag" in own else own.get("science_flux", own["flux"])
        assert_epochs(curves[object_id], own["mjd"], flux)


def test_ztf_alert_magnitudes_get_their_sign_and_reference():
    rows = {
        "i:jd": [2459000.5, 2459001.5],
        "i:magpsf": 21.4,
        "i:sigmapsf": 0.1,
        "i:fid": [1, 2],
        "i:isdiffpos": ["t", "f"],
    }
    curve = only(pd.DataFrame(rows | {"i:magnr": 18.9, "i:distnr": [0.1, 5.0]}))
    np.testing.assert_allclose(curve.flux, [1e5 + 1e4, -1e4])
    assert (curve.bands, list(curve.is_difference)) == (("ztf:g", "ztf:r"), [False, True])
