"""A catalogue's chunks, shared among worker processes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from broker_plugin.catalog.chunks import failure, search_chunk
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.workers.pool import DEATH, Pool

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
    """Use it in a `with` block."""

    def __init__(self, n_workers: int, settings: Settings) -> None:
        self.n_workers = n_workers
        self.pool: Pool[Epochs, Result] = Pool(
            n_workers,
            work=partial(search_chunk, settings=settings),
            split=lambda chunk: (chunk.span(k, k + 1) for k in range(len(chunk))),
            give_up=lambda chunk: failure(chunk.ids.tolist()[0], DEATH),
        )

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.close()

    def search(self, chunks: Iterable[Epochs]) -> Iterator[list[Result]]:
        return (future.result() for _, future in in_order(self.pool.submit, chunks, CHUNKS_AHEAD * self.n_workers))
