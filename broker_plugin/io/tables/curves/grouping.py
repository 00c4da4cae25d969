"""Bring each object's rows together, in bounded memory, whatever order they came in."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pandas as pd

from broker_plugin.io.tables.columns.ids import Ids
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.curves.merging import end_to_end, merge, regrouped

MEMORY_ROWS = 1 << 20
_MAX_PILES = 128  # each is an open file
_MAX_DEPTH = 6


class Spool:
    """Batches put by for later: in memory up to a limit, and then in a file that has no name."""

    def __init__(self, folder: Path | None, memory_bytes: int = 1) -> None:
        self._file = tempfile.SpooledTemporaryFile(memory_bytes, dir=str(folder) if folder else None)  # noqa: SIM115
        self.n_rows = self.end = 0

    def add(self, epochs: Epochs) -> None:
        self._file.seek(self.end)
        pickle.dump(epochs, self._file, pickle.HIGHEST_PROTOCOL)
        self.n_rows, self.end = self.n_rows + epochs.n_rows, self._file.tell()

    def read(self, start: int = 0, stop: int | None = None) -> Iterator[Epochs]:
        while start < (self.end if stop is None else stop):
            self._file.seek(start)
            epochs, start = pickle.load(self._file), self._file.tell()
            yield epochs

    def close(self) -> None:
        self._file.close()


class Census:
    """Counts rows and objects, at eight bytes an object, and sees whether each object's rows come together."""

    def __init__(self) -> None:
        self.n_rows = self._n_runs = self._n_waiting = 0
        self._id_kinds: set[str] = set()
        self._keys = [np.empty(0, dtype=np.uint64)]
        self._last: object = None

    def add(self, epochs: Epochs) -> None:
        self.n_rows += epochs.n_rows
        self._n_runs += len(epochs) - bool(epochs.ids[0] == self._last)
        self._last = epochs.ids[-1]
        self._id_kinds.add(epochs.ids.dtype.kind)
        self._keys.append(_hashed(epochs.ids))
        self._n_waiting += len(epochs)
        if self._n_waiting > len(self._keys[0]) + 4096:
            self._settle()

    def _settle(self) -> None:
        keys = np.sort(np.concatenate(self._keys))  # quicker than a hash table that has outgrown the processor's cache
        self._keys, self._n_waiting = [np.append(keys[:1], keys[1:][keys[1:] != keys[:-1]])], 0

    @property
    def n_objects(self) -> int:
        """An object counts twice if its id is text in one batch and an integer in another."""
        self._settle()
        return len(self._keys[0])

    @property
    def text_ids(self) -> bool:
        return "O" in self._id_kinds

    @property
    def grouped(self) -> bool:
        return len(self._id_kinds) < 2 and self._n_runs == self.n_objects


def _hashed(ids: Ids) -> np.ndarray:
    return pd.util.hash_array(ids, categorize=False)


def join_neighbours(batches: Iterable[Epochs]) -> Iterator[Epochs]:
    """Whole objects, from batches in which only the last object may go on into the next."""
    held: list[Epochs] = []
    for epochs in batches:
        start = 0
        if held and held[0].ids[0] == epochs.ids[0]:
            held.append(epochs.span(0, 1))
            start = 1
        if start < len(epochs):
            if held:
                yield merge(held)
            if start < len(epochs) - 1:
                yield epochs.span(start, len(epochs) - 1)
            held = [epochs.span(len(epochs) - 1, len(epochs))]
    if held:
        yield merge(held)


def regroup(batches: Iterable[Epochs], n_rows: int, folder: Path | None, depth: int = 0) -> Iterator[Epochs]:
    """Whole objects, from batches in any order: deal them by id into piles on disk until a pile fits in memory."""
    if n_rows <= MEMORY_ROWS or depth == _MAX_DEPTH:
        yield from map(regrouped, _handfuls(batches, math.inf))
        return
    n_piles = min(_MAX_PILES, int(1.2 * n_rows / MEMORY_ROWS) + 1)
    with ExitStack() as stack:
        piles = [stack.enter_context(closing(Spool(folder))) for _ in range(n_piles)]
        _deal(batches, piles, depth)
        for pile in piles:
            yield from regroup(pile.read(), pile.n_rows, folder, depth + 1)
            pile.close()


def _deal(batches: Iterable[Epochs], piles: list[Spool], depth: int) -> None:
    # Each handful gives every pile a piece, and a small piece costs nearly as much to put by as a large one.
    for epochs in _handfuls(batches, MEMORY_ROWS):
        places = ((_hashed(epochs.ids) >> 10 * depth) % len(piles)).astype(np.uint8)
        by_pile, sizes = epochs.where(np.argsort(places, kind="stable")), np.bincount(places)
        for place in np.flatnonzero(sizes):
            start = sizes[:place].sum()
            piles[place].add(by_pile.span(start, start + sizes[place]))


def _handfuls(batches: Iterable[Epochs], n_rows: float) -> Iterator[Epochs]:
    """Batches laid end to end, until they have `n_rows`."""
    batches = iter(batches)

    def handful() -> Epochs | None:
        pieces, n_held = [], 0
        while n_held < n_rows and (epochs := next(batches, None)) is not None:
            pieces.append(epochs)
            n_held += epochs.n_rows
        return end_to_end(pieces) if pieces else None

    return iter(handful, None)
