"""Worker processes, supervised: catalogues and streams both search through this.

In loky's and concurrent.futures' pools one death fails every task that waits, without naming the one at fault, and
the workers outlive a parent that is killed.
"""

import queue
import signal
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

from broker_plugin.errors import MachineError
from broker_plugin.workers.worker import Died, Worker

Task = TypeVar("Task")
Answer = TypeVar("Answer")

DEATH = "its worker process died twice"
_STARTS = 3  # guessed: a process can be killed by chance, but hardly so often in a row
_KILLED = -getattr(signal, "SIGKILL", 9)  # it comes from outside: usually from a system that is short of memory


def _nothing(*_: object) -> None:
    pass


class Pool(Generic[Task, Answer]):
    """A task holds several objects. A worker that dies is replaced, and its task's objects are then tried one by one,
    so that one which crashes its process costs only its own answer. A process that is killed from outside is never
    blamed on an object. An exception is no death: the task's future has it.
    """

    def __init__(
        self,
        n_workers: int,
        work: Callable[[Task], list[Answer]],  # in a worker: an answer for each object
        split: Callable[[Task], Iterable[Task]],  # into tasks of one object
        give_up: Callable[[Task], Answer],  # the answer for an object that has ended a process by itself
        prepare: Callable[[], object] = _nothing,  # in each worker, before its first task
        on_death: Callable[[int], object] = _nothing,  # told the exit code
    ) -> None:
        self._work, self._split, self._give_up, self._prepare, self._on_death = work, split, give_up, prepare, on_death
        self.workers = [Worker() for _ in range(n_workers)]  # they load while the parent reads its inputs
        self._is_prepared = [False] * n_workers
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(n_workers):
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(n_workers)
        self._replacing, self._is_closed = threading.Lock(), False

    def submit(self, task: Task) -> Future[list[Answer]]:
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        """At once: work in hand is dropped."""
        with self._replacing:
            self._is_closed = True
        for worker in self.workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self.workers:
            worker.stop()

    def _run(self, task: Task) -> list[Answer]:
        slot = self._idle.get()
        try:
            answers = self._attempt(slot, task)
            if answers is None:
                answers = [(self._attempt(slot, one) or [self._give_up(one)])[0] for one in self._split(task)]
            return answers
        finally:
            self._idle.put(slot)

    def _attempt(self, slot: int, task: Task) -> list[Answer] | None:
        """None if the worker crashed at this task."""
        for _ in range(_STARTS):
            try:
                if not self._is_prepared[slot]:
                    self.workers[slot].call(self._prepare)
                    self._is_prepared[slot] = True
                return self.workers[slot].call(self._work, task)
            except Died as death:
                was_at_work = self._is_prepared[slot]
                self._replace(slot, death)
                if was_at_work and death.args[0] != _KILLED:
                    return None
        what = "keep being killed" if was_at_work else "die as they start"
        raise MachineError(f"worker processes {what}; check the memory or give fewer --workers, and run this again")

    def _replace(self, slot: int, death: Died) -> None:
        with self._replacing:
            if self._is_closed:
                raise death
            self.workers[slot], self._is_prepared[slot] = Worker(), False
        self._on_death(death.args[0])
