"""A catalogue's chunks, shared among worker processes. One that dies is replaced."""

import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from broker_plugin.catalog.chunks import failure, search_chunk
from broker_plugin.io.tables.epochs import Epochs
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.workers.worker import Died, Worker

CHUNKS_AHEAD = 16  # for each worker, so that one slow chunk leaves nobody idle


def in_order(submit: Callable[[Any], Any], tasks: Iterable[Any], ahead: int) -> Iterator[tuple[Any, Any]]:
    """Each task with its future, while no more than `ahead` later ones are under way."""
    waiting: deque[tuple[Any, Any]] = deque()
    for task in tasks:
        waiting.append((task, submit(task)))
        if len(waiting) > ahead:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


class Workers:
    """Use it in a `with` block. The processes start at once, and load while the parent reads its inputs."""

    def __init__(self, n_workers: int, settings: Settings) -> None:
        self.n_workers, self.settings = n_workers, settings
        self.workers = [Worker(_serve, settings) for _ in range(n_workers)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for slot in range(n_workers):
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(n_workers)
        self._closed = False

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for worker in self.workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self.workers:
            worker.stop()

    def search(self, chunks: Iterable[Epochs]) -> Iterator[list[Result]]:
        started = in_order(lambda chunk: self._threads.submit(self._run, chunk), chunks, CHUNKS_AHEAD * self.n_workers)
        return (future.result() for _, future in started)

    def _run(self, chunk: Epochs) -> list[Result]:
        slot = self._idle.get()
        try:
            results = self._ask(slot, chunk)
            if results is None:  # try each object alone, in case one of them was the cause
                results = [self._alone(slot, chunk.span(k, k + 1)) for k in range(len(chunk))]
            return results
        finally:
            self._idle.put(slot)

    def _alone(self, slot: int, chunk: Epochs) -> Result:
        if self._ask(slot, chunk.span(0, 0)) is None:
            raise OSError("worker processes die as they start; run with one worker to see why")
        results = self._ask(slot, chunk)
        return results[0] if results else failure(chunk.ids.tolist()[0], "its worker process died twice")

    def _ask(self, slot: int, chunk: Epochs) -> list[Result] | None:
        """None if the worker died; another then takes its place."""
        worker = self.workers[slot]
        worker.send(chunk)
        try:
            return worker.receive()
        except Died:
            if self._closed:
                raise
            worker.stop()
            self.workers[slot] = Worker(_serve, self.settings)
            return None


def _serve(chunks: Iterator[Epochs], settings: Settings) -> Iterator[list[Result]]:
    return (search_chunk(chunk, settings) for chunk in chunks)
