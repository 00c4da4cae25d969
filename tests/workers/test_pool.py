import os
import subprocess
import sys
from contextlib import closing
from functools import partial

import pytest
from stream.server import wait_for
from workers.tasks import answer_each, has_ended

from broker_plugin.errors import MachineError
from broker_plugin.workers.pool import Pool
from broker_plugin.workers.worker import Worker


def pool(**options):
    return closing(Pool(1, answer_each, lambda task: ([each] for each in task), lambda task: "lost", **options))


def test_an_object_that_ends_its_process_costs_only_its_own_answer():
    deaths = []
    with pool(on_death=deaths.append) as workers:
        futures = [workers.submit(task) for task in ([1, "exit", 2], ["raise"], [3])]
        assert (futures[0].result(), futures[2].result()) == ([1, "lost", 2], [3])
        assert isinstance(futures[1].exception(), MemoryError) and deaths == [7, 7]
    assert all(worker.process.poll() is not None for worker in workers.workers)


def test_workers_that_cannot_start_are_not_blamed_on_an_object():
    with pool(prepare=partial(os._exit, 1)) as workers, pytest.raises(OSError, match="die as they start"):
        workers.submit([1]).result()


def test_a_busy_worker_ends_with_a_parent_that_is_killed():
    script = (
        "import os, time; from broker_plugin.workers.worker import Worker\n"
        "worker = Worker(); print(worker.call(os.getpid), flush=True); worker.call(time.sleep, 100)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        pid = int(parent.stdout.readline())
        assert not has_ended(pid)
        parent.kill()
    wait_for(lambda: has_ended(pid), 20)


def test_a_worker_that_is_killed_from_outside_is_not_blamed_on_an_object(tmp_path):
    with pool() as workers:
        twice = [f"kill {tmp_path / name}" for name in "ab"]
        assert workers.submit(twice).result() == twice
        with pytest.raises(MachineError, match="keep being killed; check the memory"):
            workers.submit([f"kill {tmp_path / name}" for name in "cde"]).result()


def test_a_worker_waits_for_requests_elsewhere_than_on_standard_input():
    """On Windows, NumPy's import hangs while a thread reads standard input."""
    worker = Worker()
    try:
        assert worker.call(os.read, 0, 1) == b""
    finally:
        worker.stop()
