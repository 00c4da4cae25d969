"""`fetch`, through the real pyvo, against a stand-in service."""

import json
from contextlib import ExitStack
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import yaml
from catalog.samples import assert_holds, in_flux, photometry, read
from catalog.tap_server import TABLES, TapServer

from broker_plugin import InputError, fetch_photometry
from broker_plugin.cli.main import main
from broker_plugin.io.tables.columns.archives import RELEASE_DIFFERENCE_FLAGS, RELEASE_FLAGS
from broker_plugin.io.tap import photometry as queries
from broker_plugin.io.tap import service

IDS = [2**60 + k for k in range(1, 6)]
TABLE = photometry(IDS, 12)


@cache
def published_columns(release):
    text = resources.files("lsst.sdm.schemas").joinpath(f"{release}.yaml").read_text()
    tables = {
        table["name"]: table for table in yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["tables"]
    }
    return {
        name: [column["name"] for column in tables[name].get("columns", [])]
        + [column for base in tables[name].get("columnRefs", {}).values() for own in base.values() for column in own]
        for name in TABLES
    }


def rows():
    """The first epoch is flagged, and the second has no flux."""
    flux = in_flux(TABLE)
    forced = pd.DataFrame({"visit": flux.index + 2025_000_000_000, "band": flux["band"]})
    forced = forced.assign(psfFlux=flux["flux"].where(flux.index != 1), psfFluxErr=flux["flux_err"])
    forced = forced.assign(
        psfDiffFlux=forced["psfFlux"] - 9e4, psfDiffFluxErr=flux["flux_err"], psfFlux_flag=flux.index == 0
    )
    forced = forced.assign(**dict.fromkeys((*RELEASE_DIFFERENCE_FLAGS, *RELEASE_FLAGS), False))
    ra = 53 + np.arange(5) / 3600
    return {
        "Visit": pd.DataFrame({"visit": forced["visit"], "expMidptMJD": flux["mjd"]}),
        "DiaObject": pd.DataFrame({"diaObjectId": IDS, "ra": ra, "dec": 0.0}),
        "Object": pd.DataFrame({"objectId": IDS, "coord_ra": ra, "coord_dec": 0.0}),
        "ForcedSourceOnDiaObject": forced.assign(diaObjectId=flux["object_id"]),
        "ForcedSource": forced.assign(objectId=flux["object_id"]),
    }


@pytest.fixture
def serve(need, monkeypatch):
    need("pyvo"), need("lsst.sdm.schemas")
    monkeypatch.setattr(service, "RETRY_WAITS_SECONDS", (0, 0, 0))
    monkeypatch.delenv(service.TOKEN_VARIABLE, raising=False)
    with ExitStack() as stack:

        def start(release="dp1"):
            server = stack.enter_context(TapServer(release, published_columns(release), rows()))
            stack.callback(server.shutdown)
            return server

        yield start


def assert_all_came(fetched):
    assert_holds(read(fetched), TABLE[2:], n_dropped=2)


@pytest.mark.parametrize(
    ("release", "table", "name"),
    [("dp1", "dia", "a.parquet"), ("dp1", "object", "a.csv"), ("dp2", "dia", "a.csv"), ("dp2", "object", "a.parquet")],
)
def test_ids_are_fetched_in_batches_into_a_table_that_search_reads(
    tmp_path, monkeypatch, capsys, serve, release, table, name
):
    server = serve(release)
    monkeypatch.setattr(queries, "BATCH_IDS", 2)
    (tmp_path / "ids.txt").write_text("\n".join(map(str, [*IDS, IDS[0], 77])))
    flags = ["--url", server.url, "--release", release, "--table", table, "--out", str(tmp_path / name)]
    assert main(["fetch", "--ids-from", str(tmp_path / "ids.txt"), *flags]) == 0
    assert_all_came(tmp_path / name)
    assert read(tmp_path / name)[IDS[3]].ra == pytest.approx(53 + 3 / 3600, abs=1e-9)
    assert (len(server.queries), server.jobs) == (6, {})
    assert "1 of the ids, such as 77, have no rows" in capsys.readouterr().err


def test_a_cone(serve):
    server = serve()
    assert list(fetch_photometry(cone=(53, 0, 2.5), url=server.url)["object_id"].unique()) == IDS[:3]
    with pytest.warns(match="no object in the cone"):
        assert fetch_photometry(cone=(200, 0, 2.5), url=server.url).empty


@pytest.mark.parametrize(("row_limit", "which"), [(25, {"ids": IDS}), (4, {"cone": (53, 0, 60)})])
def test_replies_cut_short_by_a_row_limit_are_completed(serve, row_limit, which):
    server = serve()
    server.row_limit = row_limit
    assert_all_came(fetch_photometry(**which, url=server.url))


def test_a_service_that_the_user_made(serve, need):
    assert_all_came(fetch_photometry(np.array(IDS), service=need("pyvo").dal.TAPService(serve().url)))


def test_passing_faults_are_retried(serve):
    server = serve()
    server.faults = [503, 429, None, "cut", 500]
    assert_all_came(fetch_photometry(IDS, url=server.url))
    assert not server.faults


def test_a_full_quota_of_queries_is_waited_out(serve):
    server = serve()
    server.job_errors = ["Maximum running queries reached (12 running, maximum 12); wait for a query to finish"]
    assert_all_came(fetch_photometry(IDS, url=server.url))
    assert not server.job_errors


@pytest.fixture
def platform(need, monkeypatch, tmp_path):
    """Call with a TAP address, to give the real lsst.rsp what a notebook on the platform has."""
    rsp = need("lsst.rsp")
    (tmp_path / "secrets").mkdir()
    (tmp_path / "secrets/token").write_text("s3cret\n")
    monkeypatch.setenv("NUBLADO_RUNTIME_MOUNTS_DIR", str(tmp_path))
    for name in ("EXTERNAL_TAP_URL", "EXTERNAL_INSTANCE_URL"):
        monkeypatch.delenv(name, raising=False)
    if hasattr(rsp, "RSPDiscovery"):
        monkeypatch.setattr(rsp.RSPDiscovery, "_DISCOVERY_PATH", tmp_path / "discovery.json")
        monkeypatch.setattr(rsp.RSPDiscovery, "_TOKEN_PATH", tmp_path / "secrets/token")

    def announce(url):
        monkeypatch.setenv("EXTERNAL_TAP_URL", url)
        (tmp_path / "discovery.json").write_text(json.dumps({"datasets": {"dp1": {"services": {"tap": {"url": url}}}}}))

    return announce


def test_on_the_platform_no_address_or_token_is_needed(serve, platform):
    with pytest.raises(InputError, match="Science Platform was not found"):
        fetch_photometry(IDS)
    server = serve()
    server.token, server.faults = "s3cret", [503]
    platform(server.url)
    assert_all_came(fetch_photometry(IDS))
    with pytest.raises(InputError, match="check --release"):
        fetch_photometry(IDS, release="dp9")


def test_lasting_faults_are_one_line_and_leave_no_file(tmp_path, capsys, serve):
    server = serve()
    server.faults = [None] + [503] * 4
    command = ["fetch", "--ids", str(IDS[0]), "--url", server.url, "--out", str(tmp_path / "a.parquet")]
    assert main(command) == main([*command, "--release", "dp9"]) == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "no whole answer in 4 tries (HTTP 503)" in first and "no such table" in second
    assert not list(tmp_path.iterdir())


def test_the_token_goes_to_the_service_alone_and_into_no_message(monkeypatch, serve):
    server, storage = serve(), serve()
    server.token, server.results_url, storage.jobs = "s3cret", storage.url, server.jobs
    with pytest.raises(InputError, match="access was refused") as refusal:
        fetch_photometry(IDS, url=server.url, token="wr0ng")
    assert "wr0ng" not in str(refusal.value)
    monkeypatch.setenv(service.TOKEN_VARIABLE, "s3cret\n")
    assert_all_came(fetch_photometry(IDS, url=server.url))
    assert set(storage.authorizations) == {None}


@pytest.mark.parametrize(
    "asked",
    [
        {"ids": ["1') OR ('1'='1"]},
        {"ids": [1.7e17]},
        {"ids": [1], "release": "dp1.Visit --"},
        {"ids": [1], "table": "Visit"},
        {"cone": (53, 0, float("nan"))},
        {"cone": (53, 0, 1e5)},
        {},
    ],
)
def test_only_numbers_and_plain_names_reach_a_query(serve, asked):
    server = serve()
    with pytest.raises(InputError):
        fetch_photometry(**asked, url=server.url)
    assert server.queries == []
