"""HATS catalogues, on LSDB and on a real two-worker Dask cluster on loopback."""

import functools
import http.server
import os
import signal
import socket
import threading
from concurrent.futures import Future

import pandas as pd
import pyarrow.parquet as pq
import pytest
from catalog.mocks import N_OBJECTS, saved, search, singles
from catalog.samples import nest

from broker_plugin import search_table
from broker_plugin.catalog import cluster as our_cluster
from broker_plugin.catalog.journal import Journal
from broker_plugin.cli.main import main
from broker_plugin.io.results import from_frame


@pytest.fixture(scope="module")
def catalogue(need, tmp_path_factory):
    """Written by LSDB itself, an object a partition, with the first partition then emptied."""
    lsdb, nested_pandas = need("lsdb"), need("nested_pandas")
    rows = nest(singles())
    rows = rows.assign(ra=30.0 * rows["object_id"] - 15, dec=40.0 * (-1) ** rows["object_id"])
    frame = nested_pandas.NestedFrame.from_lists(rows, ["object_id", "ra", "dec"], name="lightcurve")
    path = tmp_path_factory.mktemp("hats") / "quasars"
    lsdb.from_dataframe(frame, lowest_order=1, highest_order=2, margin_threshold=None).write_catalog(path)
    first = sorted(path.rglob("Npix=*.parquet"))[0]
    pq.write_table(pq.ParquetFile(first).read()[:0], first)
    return path


@pytest.fixture(scope="module")
def local(catalogue, tmp_path_factory):
    results = search(catalogue, tmp_path_factory.mktemp("local") / "results.parquet")
    assert [result.status for result in results] == ["ok"] * (N_OBJECTS - 2)
    return results


@pytest.fixture(scope="module")
def cluster(need):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with need("distributed").LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


def test_a_cluster_gives_the_local_results(tmp_path, capsys, catalogue, local, cluster):
    assert search(catalogue, tmp_path / "results.parquet", "--scheduler", cluster.scheduler_address) == local
    assert "epochs in lightcurve" in capsys.readouterr().err


def test_also_when_a_worker_is_killed(tmp_path, monkeypatch, need, catalogue, local, cluster):
    real, killed = our_cluster.in_order, []

    def kill_a_worker_that_has_tasks(submit, tasks, ahead):
        started = list(real(submit, tasks, ahead))
        with need("distributed").Client(cluster, set_as_default=False) as client:
            started[0][1].result()
            holder = next(iter(started[0][1].client.who_has([started[0][1]]).values()))[0]
            killed.append(client.run(os.getpid)[holder])
        os.kill(killed[0], signal.SIGKILL)
        return started

    monkeypatch.setattr(our_cluster, "in_order", kill_a_worker_that_has_tasks)
    assert search(catalogue, tmp_path / "results.parquet", "--scheduler", cluster.scheduler_address) == local
    assert killed


def test_workers_that_keep_dying_stop_the_run_and_no_object_is_blamed(tmp_path, monkeypatch, capsys, need, cluster):
    lost = Future()
    lost.set_exception(need("distributed").KilledWorker("a task", None, 3))
    monkeypatch.setattr(our_cluster, "in_order", lambda submit, tasks, ahead: ((task, lost) for task in tasks))
    words = ["search", str(saved(tmp_path, singles())), "--out", str(tmp_path / "results.csv")]
    assert main([*words, "--scheduler", cluster.scheduler_address]) == 1
    assert "give them more memory" in capsys.readouterr().err and not (tmp_path / "results.csv").exists()


def test_a_run_on_a_cluster_resumes(tmp_path, monkeypatch, capsys, catalogue, local, cluster):
    real, flags = Journal.add, ["--scheduler", cluster.scheduler_address]

    def interrupt(self, results, steps):
        real(self, results, steps)
        if self.position == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "add", interrupt)
    assert main(["search", str(catalogue), "--out", str(tmp_path / "results.csv"), *flags]) == 130
    assert search(catalogue, tmp_path / "results.csv", *flags) == local
    assert "resuming after 3 partitions" in capsys.readouterr().err


def test_a_plain_table_is_sent_to_the_cluster(tmp_path, cluster):
    results = search(saved(tmp_path, singles()), tmp_path / "results.csv", "--scheduler", cluster.scheduler_address)
    assert results == from_frame(search_table(singles()))


def test_no_scheduler_is_one_line(tmp_path, monkeypatch, capsys, need):
    need("distributed")
    monkeypatch.setattr(our_cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        flags = ["--out", str(tmp_path / "r.csv"), "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]
        assert main(["search", str(saved(tmp_path, singles())), *flags]) == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_map_partitions(need, catalogue, local):
    searched = need("lsdb").open_catalog(catalogue).map_partitions(search_table)
    frame = searched.compute()
    assert frame.index.name == "_healpix_29"
    assert from_frame(pd.DataFrame(frame)) == local


def test_map_partitions_keeps_the_catalogues_own_position_columns(need, catalogue, local):
    lsdb = need("lsdb")
    frame = lsdb.open_catalog(catalogue).compute().reset_index(drop=True)
    frame = frame.rename(columns={"ra": "coord_ra", "dec": "coord_dec"})
    renamed = lsdb.from_dataframe(frame, ra_column="coord_ra", dec_column="coord_dec", margin_threshold=None)
    near = renamed.map_partitions(search_table).cone_search(local[0].ra, local[0].dec, radius_arcsec=60)
    assert near.compute()["object_id"].tolist() == [local[0].object_id]


@pytest.mark.parametrize("suffix", [".parquet", "/"])
def test_a_catalogue_at_a_web_address(tmp_path, need, catalogue, local, suffix):
    need("aiohttp")
    need("lsdb").open_catalog(catalogue).write_catalog(tmp_path / "quasars", npix_suffix=suffix)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            assert search(f"http://127.0.0.1:{server.server_port}/quasars", tmp_path / "results.csv") == local
        finally:
            server.shutdown()


@pytest.mark.slow
def test_injections_are_the_same_on_a_cluster_as_here(catalogue, cluster, tmp_path):
    for name, flags in {"here": [], "there": ["--scheduler", cluster.scheduler_address]}.items():
        assert main(["inject", str(catalogue), "--out", str(tmp_path / name), *flags]) == 0
    here, there = (pd.read_parquet(tmp_path / name / "injections.parquet") for name in ("here", "there"))
    assert here.object_id.nunique() == here.lenses.sum() == N_OBJECTS - 2
    pd.testing.assert_frame_equal(here, there)
