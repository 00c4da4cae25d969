"""Bring each object's rows together, in bounded memory, whatever order they came in."""

import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from broker_plugin.io.tables.columns.ids import Ids, as_text
from broker_plugin.io.tables.curves.epochs import Epochs

MEMORY_ROWS = 1 << 20
_MAX_PILES = 128  # each is an open file
_MAX_DEPTH = 6


def group(ids: Ids, owners: NDArray[np.intp], bands: list[str], columns: dict[str, NDArray[Any]]) -> Epochs:
    """`owners` indexes `ids` for each row; rows with -1 are left out. Objects keep the order of their first rows."""
    rows: Any = np.flatnonzero(owners >= 0) if len(owners) and owners.min() < 0 else slice(None)
    rank, used = pd.factorize(owners[rows])
    return _sorted(ids[used], rank, bands, {name: column[rows] for name, column in columns.items()})


def _sorted(ids: Ids, rank: NDArray[np.intp], bands: list[str], columns: dict[str, NDArray[Any]]) -> Epochs:
    if (rank[1:] < rank[:-1]).any():  # NumPy sorts keys of up to 16 bits in linear time
        order = np.argsort(rank.astype(np.min_scalar_type(len(ids))), kind="stable")
        columns = {name: column[order] for name, column in columns.items()}
    return Epochs(ids, np.bincount(rank), bands, columns)


def merge(pieces: Sequence[Epochs]) -> Epochs:
    return pieces[0] if len(pieces) == 1 else _regrouped(_end_to_end(pieces))


def _regrouped(runs: Epochs) -> Epochs:
    """Each id once, where it came several times."""
    codes, ids = pd.factorize(runs.ids)
    return _sorted(ids, np.repeat(codes, runs.counts), runs.bands, runs.columns)


def _end_to_end(pieces: Sequence[Epochs]) -> Epochs:
    """An object that is in several pieces stays in several runs."""
    any_text = any(piece.ids.dtype == object for piece in pieces)
    ids = np.concatenate([as_text(piece.ids) if any_text else piece.ids for piece in pieces])
    bands = {band: k for k, band in enumerate(dict.fromkeys(band for piece in pieces for band in piece.bands))}

    def column(piece: Epochs, name: str) -> NDArray[Any]:
        if name == "band":
            return np.array([bands[band] for band in piece.bands], dtype=np.int32)[piece.columns[name]]
        return piece.columns[name] if name in piece.columns else np.full(piece.n_rows, np.nan)

    names = dict.fromkeys(name for piece in pieces for name in piece.columns)
    columns = {name: np.concatenate([column(piece, name) for piece in pieces]) for name in names}
    return Epochs(ids, np.concatenate([piece.counts for piece in pieces]), list(bands), columns)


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
        yield from map(_regrouped, _handfuls(batches, math.inf))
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
        return _end_to_end(pieces) if pieces else None

    return iter(handful, None)
