"""Searches in other processes, so that a slow one never holds up the reading of Kafka."""

import os
from collections import Counter, deque
from collections.abc import Iterator

from broker_plugin.errors import InputError
from broker_plugin.search.settings import Settings
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.look import Job, Look, Search, default_search, failed, look
from broker_plugin.stream.ops.logs import warn
from broker_plugin.workers.worker import Died, Worker

_JOBS_EACH = 64
_MAX_EPOCHS_A_ROUND = 200_000  # so that fetching them does not hold up polling
_MAX_DEATHS = 3


class _Worker(Worker):
    def __init__(self, settings: Settings, search: Search) -> None:
        super().__init__(_serve, settings, search)
        self.is_ready = False
        self.jobs: deque[Job] = deque()


class Searchers:
    """Nothing here waits. A job that is lost stays due in the store, and so comes again."""

    def __init__(self, count: int, settings: Settings, search: Search = default_search) -> None:
        self._recipe = (settings, search)
        self._workers = [_Worker(*self._recipe) for _ in range(count)]
        self._deaths: Counter[int | None] = Counter()  # by the key of the object in hand; None while starting

    def busy_keys(self) -> set[int]:
        return {job.snapshot.entry.key for worker in self._workers for job in worker.jobs}

    def take_due(self, alert_filter: Filter, now_mjd: float, but_partitions: frozenset[int] = frozenset()) -> bool:
        """Hand due searches to the workers that are free. True if none is due or running."""
        busy, free = self.busy_keys(), [worker for worker in self._workers if worker.is_ready and not worker.jobs]
        if busy and not free:
            return False
        room = len(free) * _JOBS_EACH
        due = alert_filter.store.due(now_mjd, len(busy) + max(room, 1), but_partitions)
        jobs, n_epochs = [], 0
        for entry in [entry for entry in due if entry.key not in busy][:room]:
            jobs.append(alert_filter.job(entry))
            n_epochs += entry.n_visits + entry.n_archived
            if n_epochs > _MAX_EPOCHS_A_ROUND:
                break
        for k, worker in enumerate(free[: len(jobs)]):
            worker.jobs.extend(jobs[k :: len(free)])
            worker.send(list(worker.jobs))
        return not busy and not due

    def collect(self) -> list[Look]:
        looks = []
        for k, worker in enumerate(self._workers):
            try:
                while worker.has_reply():
                    answer = worker.receive()
                    if answer is not None:
                        worker.jobs.popleft()
                        looks.append(answer)
                    worker.is_ready = True
                    self._deaths.pop(answer and answer.entry.key, None)
            except InputError:
                raise
            except Exception as error:  # a search that runs out of memory must not stop the stream
                worker.stop()
                looks += self._blame(worker, error)
                self._workers[k] = _Worker(*self._recipe)
        return looks

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _blame(self, worker: _Worker, error: Exception) -> list[Look]:
        entry = worker.jobs[0].snapshot.entry if worker.jobs else None
        cause = {"exit_code": worker.process.returncode} if isinstance(error, Died) else {"error": repr(error)}
        warn("searcher_died", **cause, object_id=entry and str(entry.object_id))
        key = entry.key if entry else None
        self._deaths[key] += 1
        if self._deaths[key] < _MAX_DEATHS:
            return []
        if entry is None:
            raise InputError("the search's processes die as they start; check the memory, or give fewer --workers")
        del self._deaths[key]
        return [failed(worker.jobs[0], f"its search ended the process {_MAX_DEATHS} times")]


def _serve(rounds: Iterator[list[Job]], settings: Settings, search: Search) -> Iterator[Look | None]:
    """None says that it is ready."""
    if hasattr(os, "nice"):
        os.nice(2)
    if search is default_search:
        from broker_plugin.search.pipeline import warm_up

        warm_up(settings)
    yield None
    for jobs in rounds:
        yield from (look(job, settings, search) for job in jobs)
