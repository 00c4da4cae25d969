"""Trouble of the machine stops a run in one line, and is never an object's result. A resumed run has every object."""

import _thread
import errno
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest
from stream.kit import OBJECT, packet, row, selflens, verdicts_in, wire

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.compiled import kernel
from broker_plugin.errors import InputError, failure_reason
from broker_plugin.interrupts import interrupted_by
from broker_plugin.io.results import read_results
from broker_plugin.io.tables.inputs import blaming
from broker_plugin.search import pipeline
from broker_plugin.search.result import Result


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device", "/scratch")


def no_memory():
    raise MemoryError


def wrapped_by_a_library():
    try:
        full_disk()
    except OSError as error:
        raise RuntimeError("it went wrong") from error


def interrupt_in_a_kernel():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as error:
        raise SystemError("CPUDispatcher returned a result with an exception set") from error


def interrupt_that_is_swallowed():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


each_trouble = pytest.mark.parametrize(
    ("trouble", "status", "line"),
    [
        (full_disk, 1, "/scratch: No space left on device; free some space"),
        (wrapped_by_a_library, 1, "/scratch: No space left on device; free some space"),
        (no_memory, 1, "the machine is out of memory; free some"),
        (interrupt_in_a_kernel, 130, "interrupted"),
        (interrupt_that_is_swallowed, 130, "interrupted"),
    ],
)


@pytest.fixture
def strike(monkeypatch):
    """Puts in a search that finds nothing, and that meets this trouble once: at the second object."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it

    def install(trouble):
        searched = []

        def search(curve, settings):
            searched.append(curve.object_id)
            if len(searched) == 2:
                trouble()
                return Result(object_id=curve.object_id, status="error")
            return Result(object_id=curve.object_id, status="ok")

        monkeypatch.setattr(pipeline, "search", search)

    yield install
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def table(tmp_path):
    rows = (f"{name},{61_000 + day},r,{1000 + day},10" for name in (1, 2, 3) for day in range(40))
    (tmp_path / "curves.csv").write_text("\n".join(["object_id,mjd,band,flux,flux_err", *rows]))
    return tmp_path / "curves.csv"


def alert_of(object_id):
    return wire(packet(row(40, diaObjectId=object_id), forced=map(row, range(40))))


@each_trouble
def test_search_stops_and_resumes(tmp_path, table, strike, capsys, trouble, status, line):
    strike(trouble)
    words = "search", table, "--out", tmp_path / "r.parquet"
    assert selflens(*words) == status and not (tmp_path / "r.parquet").exists()
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"selflens: {line}")
    assert selflens(*words) == 0 and "resuming after 1 objects" in capsys.readouterr().err
    assert [result.status for result in read_results(tmp_path / "r.parquet")] == ["ok"] * 3


@each_trouble
def test_replay_stops_and_resumes(tmp_path, strike, capsys, trouble, status, line):
    strike(trouble)
    (tmp_path / "alerts").write_bytes(b"".join(map(alert_of, (1, 2, 3))))
    words = "replay", tmp_path / "alerts", "--store", tmp_path / "s", "--out", tmp_path / "c.avro"
    assert selflens(*words) == status
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"selflens: {line}")
    assert all(result.status == "ok" for result in verdicts_in(tmp_path / "s").values())
    assert selflens(*words) == 0
    assert [result.status for result in verdicts_in(tmp_path / "s").values()] == ["ok"] * 3


@pytest.mark.parametrize("trouble", [full_disk, wrapped_by_a_library, no_memory])
def test_neither_a_file_nor_a_brokers_packet_is_blamed(trouble):
    with pytest.raises((OSError, MemoryError)), blaming("curves.csv"):
        trouble()
    assert Adapter().judge(alert_of(OBJECT), convert=lambda packet: trouble()).label == "store_error"


def test_what_an_input_can_cause_is_still_blamed_on_it():
    assert failure_reason(ZeroDivisionError("by zero")) == "the search failed: ZeroDivisionError: by zero"
    with pytest.raises(InputError, match=r"curves\.csv: cannot be read"), blaming("curves.csv"):
        raise OSError("the footer is damaged")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's device that is always full")
def test_a_full_disk_is_named_by_the_output(tmp_path, table, strike, monkeypatch, capsys):
    strike(lambda: None)
    monkeypatch.setattr("broker_plugin.csv_files.open", lambda path, mode: open("/dev/full", mode), raising=False)  # noqa: SIM115
    assert selflens("search", table, "--out", tmp_path / "r.csv") == 1
    assert f"{tmp_path / 'r.csv'}: No space left on device; free some" in capsys.readouterr().err.splitlines()[-1]


class Pair(NamedTuple):
    first: float
    second: float


@kernel
def wait_for_the_signal(flags, result):
    flags[0] = 1
    while flags[1] == 0:
        np.random.random()  # or the compiler would read the flag only once
    return result, np.zeros(1), np.zeros(1)


@pytest.mark.parametrize("result", [np.zeros(1), Pair(1.0, 2.0)], ids=["arrays", "named tuples"])
def test_an_interrupt_inside_a_real_kernel_arrives_whole_and_at_once(strike, result):
    flags, reached = np.zeros(2), []

    def interrupt():
        while not flags[0]:
            time.sleep(0.01)
        _thread.interrupt_main()
        flags[1] = 1

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt), interrupted_by():
        try:
            reached.append(wait_for_the_signal(flags, result))
        except Exception as error:
            reached.append(error)
    assert not reached and sys.getprofile() is None


def test_an_interrupt_in_a_destructor_is_not_dropped(strike):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    reached = []
    with pytest.raises(KeyboardInterrupt), interrupted_by():
        Doomed()
        reached.append("the next line")
    assert not reached
