"""The unit of work: a few objects' epochs in, their results out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from broker_plugin import interrupts
from broker_plugin.errors import failure_reason, raise_if_machine_trouble
from broker_plugin.io.tables.curves.assembly import BadObject, curves_of
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.workers import compiling

_CHUNK_OBJECTS = 32
_CHUNK_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Experiment(Settings, ABC):
    """Settings under which each object is altered and searched several times. Its outcome stands for its result."""

    trials: int
    seed: int
    code: str  # a digest of the source, so that a run resumes only on the code that began it

    @abstractmethod
    def outcome(self, curve: LightCurve) -> dict[str, Any] | Result:
        """A `Result` says that the object could not be searched."""


class Searcher(Protocol):
    """Somewhere to search: this process, worker processes, or a cluster. Results come back in the chunks' order."""

    n_workers: int

    def search(self, chunks: Iterable[Epochs]) -> Iterator[list[Result]]: ...


def chunks_of(batches: Iterable[Epochs], size: Callable[[int], int], skip: int = 0) -> Iterator[Epochs]:
    """`size` gives the most objects for a chunk, from the number that came before it."""
    n_before = 0
    for epochs in batches:
        start = max(0, skip - n_before)
        while start < len(epochs):
            counts = epochs.counts[start : start + size(n_before + start)]
            stop = start + max(1, int(np.searchsorted(np.cumsum(counts), _CHUNK_ROWS, side="right")))
            yield epochs.span(start, stop)
            start = stop
        n_before += len(epochs)


def chunk_size(n_left: int, n_workers: int, settings: Settings) -> int:
    """Chunks shrink towards the end, so that the workers finish together."""
    is_slow = settings.exhaustive or isinstance(settings, Experiment)
    return 1 if is_slow else max(1, min(_CHUNK_OBJECTS, n_left // (8 * n_workers)))


@interrupts.interrupted_by()  # a notebook has no command around it to do this
def search_chunk(epochs: Epochs, settings: Settings) -> list[Any]:
    if isinstance(settings, Experiment):
        return [_outcome(curve, settings) for curve in curves_of(epochs)]
    return [search_one(curve, settings) for curve in curves_of(epochs)]


def _outcome(curve: LightCurve | BadObject, experiment: Experiment) -> dict[str, Any] | Result:
    try:
        return failure(curve.object_id, curve.reason) if isinstance(curve, BadObject) else experiment.outcome(curve)
    except (ArithmeticError, LookupError, ValueError) as error:
        raise_if_machine_trouble(error)
        return failure(curve.object_id, str(error))


def search_one(curve: LightCurve | BadObject, settings: Settings) -> Result:
    from broker_plugin.methods import search

    interrupts.check()
    if isinstance(curve, BadObject):
        return failure(curve.object_id, curve.reason)
    try:
        return search(curve, settings)
    except Exception as error:
        return failure(curve.object_id, failure_reason(error))


def failure(object_id: ObjectId, reason: str) -> Result:
    return Result(object_id=object_id, status="error", notes=(reason,))


class Here:
    """Searches in this process."""

    n_workers = 1

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        compiling.watch()

    def search(self, chunks: Iterable[Epochs]) -> Iterator[list[Result]]:
        return (search_chunk(chunk, self.settings) for chunk in chunks)
