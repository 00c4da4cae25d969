"""`selflens fetch --broker`, through the brokers' own clients where we use them, against a stand-in on loopback."""

import numpy as np
import pandas as pd
import pytest
from brokers.archive_server import TOKEN, ArchiveServer, held
from brokers.mocks import FAST, mock
from stream.kit import selflens

from broker_plugin import InputError, fetch_photometry, read_curves
from broker_plugin.io.histories import alerce, fetch, fink, web

BROKERS = ["fink", "alerce", "lasair", "antares"]
ID, NAME = 2**58 + 1, "ZTF18abcdefg"
# Across RA 0. The last lies outside the cone.
CONE, NEIGHBOURS = (
    (-0.001, -30.0, 20),
    [(ID + k, f"ZTF19aaaaaa{'abcdefg'[k]}", (k - 3) / 1000 % 360) for k in range(1, 6)],
)
each_broker = pytest.mark.parametrize("broker", BROKERS)
each_survey = pytest.mark.parametrize("survey", ["rubin", "ztf"])


@pytest.fixture
def waits(monkeypatch):
    monkeypatch.setattr(web.time, "sleep", (asked := []).append)
    return asked


@pytest.fixture
def server(need, monkeypatch, waits):
    need("alerce"), need("lasair")
    monkeypatch.setenv("LASAIR_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    objects = [held(FAST, ID, NAME, 30.0, -30.0), *(held(FAST, *one, -30.0, n_rows=5) for one in NEIGHBOURS)]
    with ArchiveServer([*objects, held(FAST, 7, "ZTF20aaaaaaa", 0.01, -30.0, n_rows=5)]) as running:
        yield running


def ask(server, broker, ids=None, survey="rubin", **options):
    return fetch_photometry(ids, broker=broker, survey=survey, url=f"{server.url}/{broker}/{survey}", **options)


def command(server, broker, out, *words, survey="rubin"):
    return selflens("fetch", "--broker", broker, "--url", f"{server.url}/{broker}/{survey}", "--out", out, *words)


def true_flux(mjd):
    curve = mock(FAST).curve
    rows = np.abs(curve.mjd - np.asarray(mjd)[:, None]).argmin(axis=1)
    assert np.abs(curve.mjd[rows] - mjd).max() < 1e-6
    return curve.flux[rows], curve.flux_err[rows], curve.band[rows]


@each_broker
def test_rubins_history_is_total_flux_without_the_seeing_or_flagged_visits(server, broker):
    one = server.objects[0]
    one.detections[20]["pixelFlags_crCenter"] = True
    table = ask(server, broker, [ID])
    table = table[~table["band"].str.startswith("ztf")]
    sent = one.detections + ([] if broker == "antares" else one.forced)
    expected = {row["midpointMjdTai"] for row in sent} - {one.detections[20]["midpointMjdTai"]}
    assert table["mjd"].tolist() == sorted(expected) and set(table["object_id"]) == {ID}
    flux, err, band = true_flux(table["mjd"].to_numpy())
    assert table["flux"].to_numpy() == pytest.approx(flux, rel=0.005) and not table["is_difference"].any()
    assert (table["flux_err"].tolist(), table["band"].tolist()) == (pytest.approx(err, rel=1e-5), band.tolist())
    assert table[["ra", "dec"]].iloc[0].tolist() == pytest.approx([30, -30])


@each_broker
def test_ztfs_history_follows_the_flux_with_each_visit_once(server, broker):
    one, table = server.objects[0], ask(server, broker, NAME, "ztf")
    table = table[table["band"].str.startswith("ztf")]
    sent = one.ztf_detections + (one.ztf_forced if broker in ("alerce", "lasair") else [])
    assert len(table) == len({row["jd"] for row in sent})
    flux, err, band = true_flux(table["mjd"].to_numpy() + 3000 * (broker == "antares"))
    assert table["flux_err"].to_numpy() == pytest.approx(err, rel=1e-3) and set(table["object_id"]) == {NAME}
    assert table["band"].str[4].tolist() == band.tolist()
    total = table["flux"] + table["is_difference"] * 0.67 * np.median(mock(FAST).curve.flux)
    assert total.to_numpy() == pytest.approx(flux, rel=1e-4)
    assert (table["is_difference"] == table["band"].str.contains("diff")).all() and table["is_difference"].mean() < 0.05
    assert table["band"][~table["is_difference"]].nunique() == len(set(band))  # one field is one label


@each_broker
@each_survey
def test_a_cone_is_read_to_its_last_page(server, monkeypatch, broker, survey):
    monkeypatch.setattr(alerce, "PAGE_ROWS", 4)
    found = ask(server, broker, survey=survey, cone=CONE)["object_id"].astype(str).unique()
    assert list(found) == [str(one[survey == "ztf" and broker != "antares"]) for one in NEIGHBOURS]


@each_broker
@each_survey
def test_empty_replies_are_said(server, broker, survey):
    with pytest.warns(UserWarning, match="no object in the cone"):
        assert ask(server, broker, survey=survey, cone=(100, 10, 5)).empty
    with pytest.warns(UserWarning, match="no usable photometry for 1 object"):
        assert ask(server, broker, ["ZTF25zzzzzzz" if survey == "ztf" else 12_345], survey).empty


@each_broker
@pytest.mark.parametrize("fault", [500, 503, "cut"])
def test_a_passing_fault_is_tried_again(server, waits, broker, fault):
    expected = ask(server, broker, [ID + 1])
    server.faults = dict.fromkeys(range(len(server.calls), len(server.calls) + 2), fault)
    pd.testing.assert_frame_equal(ask(server, broker, [ID + 1]), expected)
    assert waits == [1, 3]


def test_a_busy_service_is_given_the_time_that_it_asks_for(server, waits):
    server.faults = {0: 429}
    assert len(ask(server, "fink", [ID + 1])) and waits == [7]


@each_broker
def test_one_bad_object_is_named_and_can_be_asked_for_again(server, tmp_path, capsys, broker):
    server.broken_ids, out = {ID + 2}, tmp_path / "out.csv"
    assert command(server, broker, out, "--ids", ID + 1, ID + 2, ID + 3) == 1
    assert [curve.object_id for curve in read_curves(out)] == [ID + 1, ID + 3]
    assert f"object {ID + 2}: no whole answer in 4 tries (HTTP 500)" in capsys.readouterr().err
    server.broken_ids = set()
    assert command(server, broker, tmp_path / "rest.csv", "--ids-from", f"{out}.missed.txt") == 0
    assert [curve.object_id for curve in read_curves(tmp_path / "rest.csv")] == [ID + 2]


def test_lasairs_quota_ends_the_run_and_keeps_what_came(server, waits):
    server.faults = dict.fromkeys(range(2, 99), 429)
    with pytest.warns(UserWarning, match="limit of calls"):
        table = ask(server, "lasair", [one[0] for one in NEIGHBOURS])
    assert (table["object_id"].nunique(), table.attrs["missed"]) == (2, [ID + 3, ID + 4, ID + 5])
    assert (len(server.calls), waits) == (3, [])


def test_a_service_that_is_down_is_soon_given_up_and_leaves_no_file(server, tmp_path):
    server.faults = dict.fromkeys(range(999), 502)
    assert command(server, "fink", tmp_path / "out.csv", "--ids", *range(1, 100)) == 1
    assert (len(server.calls), list(tmp_path.iterdir())) == (12, [])


def test_a_wrong_token_is_named_but_not_shown(server, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("LASAIR_TOKEN", "another-secret")
    assert command(server, "lasair", tmp_path / "out.csv", "--ids", ID, ID + 1) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "check the token" in line and "secret" not in line and len(server.calls) == 1


def test_fink_gives_only_the_id_asked_for_and_its_row_limit_is_said(server, monkeypatch):
    server.objects += [held(FAST, one, "", 50.0, 0.0, n_rows=n) for one, n in ((123_123, 3), (123_123_123, 9))]
    monkeypatch.setattr(fink, "ROW_LIMIT", 9)
    assert len(ask(server, "fink", [123_123])) <= 6
    with pytest.warns(UserWarning, match="only its first 9 rows"):
        ask(server, "fink", [123_123_123])


def test_a_crowded_cone_is_refused_before_any_history(server, monkeypatch):
    monkeypatch.setattr(fetch, "MAX_CONE_OBJECTS", 4)
    with pytest.raises(InputError, match="over 4 objects"):
        ask(server, "fink", cone=CONE)
    assert server.calls == ["api/v1/conesearch"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ids": [float(ID)]}, "whole diaObjectId"),
        ({"ids": ["ZTF18abcdefg' OR 1"]}, "name like"),
        ({"ids": [ID, NAME]}, "each survey by itself"),
        ({"cone": (0, 0, 1001)}, "1000 arcsec"),
        ({"cone": (0, 91, 1)}, "in degrees"),
        ({"ids": [ID], "release": "dp1"}, "Science Platform"),
        ({"ids": [ID], "token": "\n"}, "LASAIR_TOKEN"),
    ],
)
def test_a_bad_question_is_never_sent(server, options, words):
    with pytest.raises(InputError, match=words):
        ask(server, "lasair", **options)
    assert not server.calls


def test_a_token_travels_only_encrypted_or_on_loopback():
    with pytest.raises(InputError, match="unencrypted"):
        web.checked_url("http://lasair.invalid/api", has_token=True)


@pytest.mark.parametrize(("broker", "survey", "name"), [("alerce", "ztf", NAME), ("fink", "rubin", ID)])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_search_reads_what_fetch_writes(server, tmp_path, broker, survey, name, suffix):
    assert command(server, broker, tmp_path / f"out.{suffix}", "--ids", name, survey=survey) == 0
    (curve,), table = read_curves(tmp_path / f"out.{suffix}"), ask(server, broker, [name], survey)
    assert (curve.object_id, curve.band.tolist()) == (name, table["band"].tolist())
    assert curve.flux == pytest.approx(table["flux"].to_numpy()) and (curve.depth_mag is None) == (survey == "rubin")
