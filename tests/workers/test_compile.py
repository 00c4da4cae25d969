import os
import subprocess
import sys
from pathlib import Path

import pytest

from broker_plugin.workers.compiling import NOTICE

FIXTURES = Path(__file__).parents[2] / "fixtures"


def selflens(cache, *words):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(
        [sys.executable, "-m", "broker_plugin", *words], env=environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_after_it_neither_a_search_nor_a_stream_compiles(tmp_path):
    cache = tmp_path / "kernels"
    first = selflens(cache, "compile")
    assert NOTICE in first.stderr and str(cache) in first.stdout
    for words in (
        ["search", FIXTURES / "table/curves.csv", "--out", tmp_path / "r.csv"],
        ["replay", FIXTURES / "stream/alerts.avro", "--store", tmp_path / "s", "--out", tmp_path / "c.avro"],
    ):
        run = selflens(cache, *words)
        assert run.returncode == 0 and NOTICE not in run.stderr


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    run = selflens(tmp_path / "file" / "kernels", "compile")
    assert run.returncode == 1 and "NUMBA_CACHE_DIR" in run.stderr
