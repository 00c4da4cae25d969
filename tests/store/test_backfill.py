import numpy as np
import pandas as pd
import pytest
from stream.kit import OBJECT, container, mock_stream, mocks, packet, photometry_in, row, selflens, verdicts_in

from broker_plugin.io.results import read_results
from broker_plugin.store.store import Store
from broker_plugin.stream.ops.status import status

ARCSEC = 1 / 3600


def archive(path, object_id, days=range(-50, 0), band="r", flux=500.0, **more):
    mjd = 61_000.0 + np.array(days)
    table = {"object_id": object_id, "mjd": mjd, "band": band, "flux": flux + mjd % 7, "flux_err": 5.0, **more}
    pd.DataFrame(table).to_parquet(path)
    return path


def replay(store, *records):
    (store.parent / "in.avro").write_bytes(container(records))
    assert selflens("replay", store.parent / "in.avro", "--store", store, "--out", store.parent / "c.avro") == 0


def bands_of(folder, object_id=OBJECT):
    with Store(folder) as store:
        return pd.Series(store.curve(object_id).band).value_counts().to_dict()


def test_curves_join_by_id_or_position_whichever_comes_first(tmp_path):
    files = [
        archive(tmp_path / "dr1.parquet", str(OBJECT), redshift=2.0),
        archive(tmp_path / "near.parquet", 7, range(-90, -60), "zg", ra=359.99999, dec=-20.0 + 0.5 * ARCSEC),
        archive(tmp_path / "far.parquet", 8, ra=0.0, dec=-20.0 + 1.5 * ARCSEC),
        archive(tmp_path / "namesake.parquet", OBJECT, range(-300, -290), ra=200.0, dec=5.0),
    ]
    alert = packet(row(0, ra=0.00001))
    replay(tmp_path / "a", alert)
    for store in "aab":  # loading twice changes nothing
        assert selflens("backfill", *files, "--store", tmp_path / store) == 0
    assert status(tmp_path / "a")["searches_due"] == 1
    for store in "ab":
        replay(tmp_path / store, alert)

    assert bands_of(tmp_path / "a") == {"dr1:r": 50, "ztf:g": 30, "r": 1}
    assert photometry_in(tmp_path / "a") == photometry_in(tmp_path / "b")
    assert (
        verdicts_in(tmp_path / "a") == verdicts_in(tmp_path / "b")
        and verdicts_in(tmp_path / "a")[OBJECT].n_epochs == 81
    )
    assert selflens("export", "--store", tmp_path / "a", "--out", tmp_path / "out.parquet") == 0
    table = pd.read_parquet(tmp_path / "out.parquet")
    assert table.object_id.value_counts().to_dict() == {str(OBJECT): 81, "8": 50, f"namesake:{OBJECT}": 10}
    assert set(table.redshift[table.object_id == str(OBJECT)]) == {2.0}


def test_a_visit_that_an_alert_also_holds_counts_once_and_a_new_file_revises(tmp_path):
    replay(tmp_path / "s", packet(row(2), forced=[row(0), row(1)]))
    utc = [day - 37 / 86_400 for day in range(-3, 2)]
    for name, days, flux in (("old", utc, 500), ("new", [-9, *utc[:1]], 900)):
        path = archive(tmp_path / f"{name}.parquet", OBJECT, days, flux=flux)
        assert selflens("backfill", path, "--survey", "DR1", "--store", tmp_path / "s") == 0
    assert bands_of(tmp_path / "s") == {"dr1:r": 4, "r": 3}
    assert [flux // 100 for flux in photometry_in(tmp_path / "s")[OBJECT][2][:4]] == [9, 9, 5, 5]


def test_two_objects_of_one_survey_at_one_place_keep_their_own_offsets(tmp_path):
    replay(tmp_path / "s", packet(row(0)))
    path = archive(tmp_path / "a.parquet", [1, 2] * 25, band="zr", ra=10.0, dec=-20.0)
    assert selflens("backfill", path, "--store", tmp_path / "s") == 0
    assert bands_of(tmp_path / "s") == {"ztf:r": 25, "ztf:r#2": 25, "r": 1}


def test_times_from_another_zero_are_skipped_and_named(tmp_path, capsys):
    assert selflens("backfill", archive(tmp_path / "a.parquet", 3, range(-60_990, -60_950)), "--store", tmp_path) == 0
    assert "not MJDs" in capsys.readouterr().err and status(tmp_path)["archive_curves"] == 0


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_an_archive_finds_a_binary_that_its_first_year_of_alerts_cannot(tmp_path, suffix):
    curve, truth = mocks()[0].curve, mocks()[0].truth
    last_alert = [value for key, value in mock_stream() if int(key) == truth.object_id][-1]
    (tmp_path / "in").write_bytes(last_alert)
    words = ("replay", tmp_path / "in", "--store", tmp_path / "s", "--out", tmp_path / "c.avro")
    assert selflens(*words) == 0 and status(tmp_path / "s")["candidates"] == 0

    old = curve.mjd < curve.mjd[-1] - 400
    mag = 31.4 - 2.5 * np.log10(curve.flux) + 0.3 + 0.2 * curve.band_index  # another survey's zero points
    table = {"mjd": curve.mjd, "band": curve.band, "mag": mag, "mag_err": 1.086 * curve.flux_err / curve.flux}
    pd.DataFrame(table)[old].assign(object_id="J1234", ra=truth.ra, dec=truth.dec).to_csv(
        tmp_path / "old.csv", index=False
    )
    assert selflens("backfill", tmp_path / "old.csv", "--store", tmp_path / "s") == selflens(*words) == 0
    result = verdicts_in(tmp_path / "s")[truth.object_id]
    assert result.is_candidate and result.period_days == pytest.approx(truth.period_days, rel=0.01)

    assert selflens("export", "--store", tmp_path / "s", "--out", tmp_path / f"curves.{suffix}") == 0
    assert selflens("search", tmp_path / f"curves.{suffix}", "--out", tmp_path / "r.parquet", "--workers", 1) == 0
    assert list(read_results(tmp_path / "r.parquet")) == [result]
