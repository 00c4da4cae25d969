"""Searches in other processes, so that a slow one never holds up the reading of Kafka."""

import os
from concurrent.futures import Future
from functools import partial

from broker_plugin.search.settings import Settings
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.look import Job, Look, Search, default_search, failed, look
from broker_plugin.stream.ops.logs import warn
from broker_plugin.workers.pool import DEATH, Pool

_JOBS_A_TASK = 8  # enough to hide the pipe's delay; few enough that a slow search holds up few answers
_JOBS_EACH = 128  # a worker must not run dry while the reader stores a batch
_MAX_EPOCHS_A_ROUND = 200_000  # so that fetching them does not hold up polling


class Searchers:
    """Nothing here waits. A job that is lost stays due in the store, and so comes again."""

    def __init__(self, count: int, settings: Settings, search: Search = default_search) -> None:
        self._count = count
        self._tasks: dict[Future[list[Look]], list[int]] = {}  # with their objects' keys
        self._pool: Pool[list[Job], Look] = Pool(
            count,
            work=partial(_look_at_each, settings, search),
            split=lambda jobs: ([job] for job in jobs),
            give_up=lambda jobs: failed(jobs[0], DEATH),
            prepare=partial(_prepare, settings, search),
            on_death=lambda exit_code: warn("searcher_died", exit_code=exit_code),
        )
        self._tasks.update({self._pool.submit([]): [] for _ in range(count)})  # each loads its kernels now

    def busy_keys(self) -> set[int]:
        return {key for keys in self._tasks.values() for key in keys}

    def take_due(
        self, alert_filter: Filter, now_mjd: float, failed_before: float, but_partitions: frozenset[int] = frozenset()
    ) -> bool:
        """Queue due searches, as `Store.due` chooses them. True if none is due or running."""
        busy, limit = self.busy_keys(), self._count * _JOBS_EACH
        if len(busy) > limit / 2:
            return False
        due = alert_filter.store.due(now_mjd, limit, but_partitions, failed_before)
        jobs, n_epochs = [], 0
        for entry in [entry for entry in due if entry.key not in busy][: limit - len(busy)]:
            jobs.append(alert_filter.job(entry))
            n_epochs += entry.n_visits + entry.n_archived
            if n_epochs > _MAX_EPOCHS_A_ROUND:
                break
        size = min(max(len(jobs) // self._count, 1), _JOBS_A_TASK)
        for task in (jobs[start : start + size] for start in range(0, len(jobs), size)):
            self._tasks[self._pool.submit(task)] = [job.snapshot.entry.key for job in task]
        return not busy and not due

    def collect(self) -> list[Look]:
        finished = [future for future in self._tasks if future.done()]
        for future in finished:
            del self._tasks[future]
        return [done for future in finished for done in future.result()]

    def close(self) -> None:
        self._pool.close()


def _prepare(settings: Settings, search: Search) -> None:
    if hasattr(os, "nice"):
        os.nice(2)  # reading comes first
    if search is default_search:
        from broker_plugin.search.pipeline import warm_up

        warm_up(settings)


def _look_at_each(settings: Settings, search: Search, jobs: list[Job]) -> list[Look]:
    return [look(job, settings, search) for job in jobs]
