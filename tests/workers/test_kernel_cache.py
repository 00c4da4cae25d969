import errno
import os
import runpy
from pathlib import Path

import numba
import pytest

from broker_plugin import kernel_cache

KERNEL = """
from broker_plugin.compiled import kernel
from broker_plugin.version import __version__

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and says what it gave and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kernels"))

    def run(factor=2, value=3):
        (tmp_path / "module.py").write_text(KERNEL.format(factor))
        kernel_cache._digest_of_sources.cache_clear()
        kernel_cache._read_source.cache_clear()
        # numba imports a cached kernel's module by name, so this one borrows a name that it can find.
        scaled = runpy.run_path(str(tmp_path / "module.py"), run_name="errno")["scaled"]
        return scaled(value), bool(scaled.stats.cache_hits)

    yield run
    kernel_cache._digest_of_sources.cache_clear()
    kernel_cache._read_source.cache_clear()


@pytest.fixture
def refuse_writes(monkeypatch):
    """Root may write anywhere, so the system's refusal is put in by hand. Gives the warnings."""

    def refuse(number):
        def write_bytes(path, data):
            path.touch()
            raise OSError(number, os.strerror(number))

        warnings = []
        monkeypatch.setattr(Path, "write_bytes", write_bytes)
        monkeypatch.setattr(kernel_cache, "warn", warnings.append)
        return warnings

    return refuse


def test_a_kernel_is_compiled_once_for_each_source_and_signature(load):
    assert [load(), load(), load(value=0.5), load(5), load()] == [(6, 0), (6, 1), (1.0, 0), (15, 0), (6, 1)]


def test_with_the_disk_full_it_runs_uncached_and_says_where(load, refuse_writes, tmp_path):
    warnings = refuse_writes(errno.ENOSPC)
    assert load() == load() == (6, False)
    assert warnings[0].startswith(f"{tmp_path / 'kernels'}: ") and "No space" in warnings[0]
    assert not list((tmp_path / "kernels").iterdir())


def test_a_filled_cache_serves_when_it_is_read_only(load, refuse_writes):
    load()
    warnings = refuse_writes(errno.EROFS)
    assert load() == (6, True) and not warnings


def test_a_damaged_file_is_replaced(load, tmp_path):
    load()
    (path,) = (tmp_path / "kernels").iterdir()
    path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert [load(), load()] == [(6, False), (6, True)]


def test_a_change_to_an_imported_file_or_to_bounds_checking_compiles_it_again(load, monkeypatch):
    load()
    read_bytes = Path.read_bytes
    # The kernel's file imports the first, reaches the second through the cache, and has nothing to do with the third.
    for name, is_kept in (("version.py", False), ("interrupts.py", False), ("api/searching.py", True)):
        monkeypatch.setattr(Path, "read_bytes", lambda path, name=name: read_bytes(path) + b"#" * (path.name == name))
        assert load() == (6, is_kept)
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert load() == (6, False)
