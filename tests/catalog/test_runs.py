"""Workers, interruptions and read-only installs."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catalog.mocks import saved, search, singles

import broker_plugin
from broker_plugin import InputError, Settings, search_table
from broker_plugin.catalog import chunks, journal, workers
from broker_plugin.catalog.run import search_dataset
from broker_plugin.cli.main import main
from broker_plugin.io.results import from_frame
from broker_plugin.io.tables.dataset import Dataset
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.workers import compiling


@pytest.fixture(scope="module")
def alone():
    return from_frame(search_table(singles()))


def test_workers_started_after_threads_from_a_script_with_no_main_guard(tmp_path, alone):
    saved(tmp_path, singles())
    (tmp_path / "script.py").write_text(
        "import logging, threading, time\n"
        "import pandas as pd\n"
        "from broker_plugin import search_table\n"
        "def hold_locks():\n"
        "    with logging.lastResort.lock:\n"
        "        time.sleep(600)\n"
        "threading.Thread(target=hold_locks, daemon=True).start()\n"
        "search_table(pd.read_parquet('curves.parquet'), workers=2).to_parquet('results.parquet')\n"
        "import os; os._exit(0)\n"
    )
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=300)
    assert from_frame(pd.read_parquet(tmp_path / "results.parquet")) == alone


def test_a_killed_worker_is_replaced(monkeypatch, alone):
    monkeypatch.setattr(workers, "CHUNKS_AHEAD", 1)
    with Dataset(singles(), ReadOptions()) as dataset, workers.Workers(2, Settings()) as pool:
        dataset.scan()
        found = search_dataset(dataset, pool, Settings())
        first, victim = next(found), pool.pool.workers[0]
        victim.process.kill()
        assert first + [result for chunk in found for result in chunk] == alone
        assert victim not in pool.pool.workers
    assert all(worker.process.poll() is not None for worker in pool.pool.workers)


def test_a_workers_own_error_stops_the_run_with_its_message():
    settings = Settings(bank="no-such-bank")
    with Dataset(singles(), ReadOptions()) as dataset, workers.Workers(1, settings) as pool:
        dataset.scan()
        with pytest.raises(InputError, match="no-such-bank"):
            list(search_dataset(dataset, pool, settings))


@pytest.fixture
def searched(monkeypatch):
    """The ids that are searched. Ctrl-C comes as the fifth begins."""
    real, ids = chunks.search_one, []

    def search_one(curve, settings):
        ids.append(curve.object_id)
        if len(ids) == 5:
            raise KeyboardInterrupt
        return real(curve, settings)

    monkeypatch.setattr(chunks, "search_one", search_one)
    return ids


def interrupted(tmp_path, table):
    path, out = saved(tmp_path, table), tmp_path / "results.parquet"
    assert main(["search", str(path), "--out", str(out)]) == 130
    assert not out.exists()
    return path, out


@pytest.mark.parametrize("order", ["object_id", "mjd"])
def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path, capsys, alone, searched, order):
    path, out = interrupted(tmp_path, singles().sort_values(order))
    assert sorted(search(path, out), key=lambda result: result.object_id) == alone
    assert len(searched) == len(alone) + 1
    said = capsys.readouterr()
    assert "resuming after 4 objects" in said.err and f"{len(alone)} objects" in said.out
    assert sorted(os.listdir(tmp_path)) == ["curves.parquet", "results.parquet"]


@pytest.mark.parametrize("change", ["settings", "input", "damage"])
def test_results_that_no_longer_apply_are_not_resumed(tmp_path, alone, searched, change):
    path, out = interrupted(tmp_path, singles())
    if change == "input":
        saved(tmp_path, singles()[1:])
    if change == "damage":
        next(tmp_path.glob("*.partial/*.parquet")).write_bytes(b"PAR1")
    assert len(search(path, out, *["--min-period-days", 90] * (change == "settings"))) == len(alone)
    assert len(searched) == 5 + len(alone)


@pytest.mark.slow
def test_a_run_that_is_killed_outright_resumes_and_meanwhile_locks_its_output(tmp_path, capsys, alone):
    path, out = saved(tmp_path, singles()), tmp_path / "results.csv"
    script = (
        "import sys, time; from broker_plugin.catalog import chunks, journal; from broker_plugin.cli.main import main\n"
        "journal.SAVE_EVERY_SECONDS, real = 0, chunks.search_one\n"
        "chunks.search_one = lambda curve, rest: time.sleep(600) if curve.object_id == 5 else real(curve, rest)\n"
        "main(sys.argv[1:])"
    )
    with subprocess.Popen([sys.executable, "-c", script, "search", path, "--out", out]) as process:
        try:
            while len(list(tmp_path.glob("*.partial/[0-9]*.parquet"))) < 3 and process.poll() is None:
                time.sleep(0.05)
            assert main(["search", str(path), "--out", str(out)]) == 1
        finally:
            process.send_signal(signal.SIGKILL)
    assert not out.exists()
    assert search(path, out) == alone
    said = capsys.readouterr().err
    assert "another search is writing it" in said and "resuming after 3 objects" in said


def test_a_newer_journal_is_refused_and_kept(tmp_path):
    (tmp_path / "r.csv.partial").mkdir()
    (tmp_path / "r.csv.partial/run.json").write_text(f'{{"format_version": {journal.FORMAT_VERSION + 1}}}')
    with pytest.raises(InputError, match="newer selflens"):
        journal.Journal(tmp_path / "r.csv", "")
    assert (tmp_path / "r.csv.partial/run.json").exists()


def test_kernels_run_when_neither_the_install_nor_home_can_be_written(tmp_path):
    # Root may write anywhere, so files stand where the cache folders would go.
    install = tmp_path / "install/broker_plugin"
    shutil.copytree(Path(broker_plugin.__file__).parent, install, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [install, *(path for path in install.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    script = (
        "import numpy as np; from broker_plugin import LightCurve, noise\n"
        "from broker_plugin.noise.nights import nights_of\n"
        "curve = LightCurve.from_columns(1, np.arange(50) / 2, mag=20 + np.sin(range(50)), mag_err=0.1)\n"
        "print(noise.__file__, nights_of(curve).err.sum())"
    )
    environment = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp"), "PYTHONPATH": str(install.parent)}
    run = {"capture_output": True, "text": True, "check": True}
    locked = subprocess.run([sys.executable, "-P", "-c", script], env=environment, **run).stdout.split()
    usual = subprocess.run([sys.executable, "-c", script], **run).stdout.split()
    assert locked[0].startswith(str(install))
    assert float(locked[1]) == pytest.approx(float(usual[1]))
    assert list((tmp_path / "tmp").rglob("broker_plugin.*"))


def test_fresh_kernels_give_the_same_bits_as_cached_ones(tmp_path):
    script = (
        "import sys, numpy as np\n"
        "from broker_plugin.model.bank import load_bank\n"
        "from broker_plugin.paper.procedure.templates import templates_for\n"
        "bank = load_bank('wide')\n"
        "templates = templates_for(bank.priors.eccentricities)\n"
        "rows = templates.rows(**bank.parameters)[:50]\n"
        "sys.stdout.buffer.write(templates.shapes(rows, 900, 4800.0).tobytes())"
    )
    run = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "check": True}
    fresh, cached = (
        np.frombuffer(subprocess.run([sys.executable, "-c", script], **run).stdout, "f4") for _ in range(2)
    )
    assert len(fresh) == 50 * 900 and list(tmp_path.rglob("broker_plugin.*"))
    np.testing.assert_array_equal(fresh, cached)


def test_a_worker_loads_no_table_library():
    script = "import sys, broker_plugin.catalog.workers, broker_plugin.search.pipeline; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in loaded and not {"pandas", "pyarrow", "astropy"}.intersection(loaded)


@pytest.mark.parametrize("n_workers", ["1", "2"])
@pytest.mark.slow
def test_the_first_run_says_once_that_it_is_compiling(tmp_path, n_workers):
    path = saved(tmp_path, singles())
    words = [sys.executable, "-m", "broker_plugin", "search", path, "--out", tmp_path / "r.csv", "--workers", n_workers]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with subprocess.Popen(words, env=cold, stderr=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.rglob("broker_plugin.*"))) < 3 and process.poll() is None:
            time.sleep(0.05)
        process.terminate()  # the rest would take half a minute
        assert process.stderr.read().count(compiling.NOTICE) == 1
    subprocess.run(words, check=True, capture_output=True)
    assert compiling.NOTICE not in subprocess.run(words, check=True, capture_output=True, text=True).stderr
