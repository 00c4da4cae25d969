"""All of a run's inputs. One pass checks and counts them; a second hands out whole objects."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.columns.names import is_filter, words
from broker_plugin.io.tables.columns.wording import listed
from broker_plugin.io.tables.curves import grouping
from broker_plugin.io.tables.curves.doubts import about_first_object, unknown_bands
from broker_plugin.io.tables.curves.epochs import BY_FILE, Epochs
from broker_plugin.io.tables.curves.reader import Reader
from broker_plugin.io.tables.formats.derived import with_cards, with_pieces_joined
from broker_plugin.io.tables.formats.in_memory import open_in_memory
from broker_plugin.io.tables.formats.opening import open_file
from broker_plugin.io.tables.inputs import File, blaming, list_files
from broker_plugin.io.tables.objects import ObjectFacts
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import MAX_BANDS

Say = Callable[[str], None]
_SPOOL_BYTES = 32 << 20
_MAX_LINES = 10  # of each kind, for a folder of thousands of files


class Dataset:
    """Use it in a `with` block. `scratch` is the folder for what does not fit in memory."""

    def __init__(
        self, inputs: Any, options: ReadOptions, scratch: Path | None = None, only: Iterable[object] | None = None
    ) -> None:
        self.options, self.scratch = options, scratch
        self.bad_files: list[tuple[File, str]] = []
        self.descriptions: Counter[str] = Counter()
        self.remarks: list[str] = []
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        self.named_by_file = False
        self.id_column: str | None = None
        self.position_columns: list[str] = []
        self.unused: dict[str, None] = {}  # the names of the columns that were left out
        self._tables = _tables(inputs)
        # Files may be the bands of an object if their names differ in one.
        self._has_band_files = len({_band_in(file) for file, _ in self._tables} - {""}) > 1
        self._only = None if only is None else {str(object_id) for object_id in only}
        self._facts = ObjectFacts(options.objects, options, self.remarks.append) if options.objects else None
        self._spool = grouping.Spool(scratch, _SPOOL_BYTES)
        self._replays: list[Callable[[], Iterator[Epochs]]] = []
        self._census = grouping.Census()
        self._n_kept = self._n_matched = 0
        self._text_column = False
        self._unknown_bands: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    @property
    def n_objects(self) -> int:
        return self._census.n_objects

    @property
    def text_ids(self) -> bool:
        return self._census.text_ids or (self._text_column and not self._census.n_rows)

    def scan(self, say: Say | None = None, progress: Callable[[int], object] | None = None) -> None:
        """Read everything once. A bad file among good ones is set aside. `progress` gets counts of rows."""
        say = say or (lambda line: None)
        for number, (file, _) in enumerate(self._tables):
            try:
                with blaming(file.title):
                    self._scan_one(number, say, progress)
            except InputError as error:
                self.bad_files.append((file, str(error)))
        if self.bad_files and not self._replays:
            raise InputError(self.bad_files[0][1])
        if self._unknown_bands:  # it comes first, so that the remarks on many files cannot crowd it out
            words = "bands with names or codes that are not known, which the search treats as r"
            self.remarks.insert(0, f"{words}: {listed(sorted(self._unknown_bands))}; rename any that is ugrizy, B or V")
        if self._has_band_files and self.named_by_file and not self.options.one_object:
            self.remarks.append("each file is an object, but their names differ by band; --one-object NAME joins them")
        if self._facts and not self._n_matched and self.n_objects:
            self.remarks.append(f"{self.options.objects}: none of its ids is among the light curves")
        for line in self.remarks[:_MAX_LINES]:
            say(line)
        if len(self.remarks) > _MAX_LINES:
            say(f"... and {len(self.remarks) - _MAX_LINES:,} more remarks like these")
        for _, reason in self.bad_files:
            say(f"skipped {reason}")

    def _scan_one(self, number: int, say: Say, progress: Callable[[int], object] | None) -> None:
        file, reader = self._tables[number][0], self._open(number)
        self.unused |= dict.fromkeys(reader.unused)
        if reader.description not in self.descriptions and len(self.descriptions) < _MAX_LINES:
            say(f"{file.title}: {reader.description}")
        self.descriptions[reader.description] += 1
        start, spooled = self._spool.end, True
        doubts: list[str] = []
        for k, epochs in enumerate(reader.epochs()):
            if k == 0:
                doubts = about_first_object(epochs, reader.id_column is not None)
            if progress:
                progress(epochs.n_rows)
            if self._facts:
                self._n_matched += int((self._facts.rows_of(epochs) >= 0).sum())
            self._census.add(epochs)
            epochs = self._wanted(number, epochs)
            self._n_kept += epochs.n_rows
            self._unknown_bands |= unknown_bands(epochs)
            spooled &= not reader.source.quick or self._n_kept <= grouping.MEMORY_ROWS // 2
            if spooled and len(epochs):
                self._spool.add(epochs)
        self.named_by_file |= reader.id_column is None
        self.id_column = reader.id_column[-1] if reader.id_column else None
        roles = reader.parts[0].roles
        self.position_columns = [roles[role][0] for role in ("ra", "dec") if len(roles.get(role, ())) == 1]
        self._text_column |= reader.has_text_ids
        self.remarks += [f"{file.title}: {remark}" for remark in reader.remarks() + doubts]
        self.left_out += reader.left_out
        again = partial(self._spool.read, start, self._spool.end) if spooled else partial(self._reread, number)
        self._replays.append(again)

    def _open(self, number: int) -> Reader:
        file, data = self._tables[number]
        return open_reader(file, data, self.options, _band_in(file) if self._has_band_files else "")

    def _wanted(self, number: int, epochs: Epochs) -> Epochs:
        if 1 < len(self._tables) <= MAX_BANDS and not self._tables[number][0].in_hats:
            epochs = replace(epochs, columns=epochs.columns | {BY_FILE: np.full(epochs.n_rows, number + 1, np.uint8)})
        if self._only is None:
            return epochs
        return epochs.where(np.array([name in self._only for name in ids.as_text(epochs.ids)], dtype=bool))

    def _reread(self, number: int) -> Iterator[Epochs]:
        with blaming(self._tables[number][0].title):
            yield from filter(len, map(partial(self._wanted, number), self._open(number).epochs()))

    def objects(self, as_text: bool = False) -> Iterator[Epochs]:
        """Batches of whole objects, in an order that depends on the inputs alone."""
        batches = (epochs for replay in self._replays for epochs in replay())
        if as_text or self.text_ids:
            batches = (replace(epochs, ids=ids.as_text(epochs.ids)) for epochs in batches)
        if self._census.grouped:
            whole = grouping.join_neighbours(batches)
        else:
            whole = grouping.regroup(batches, self._n_kept, self.scratch)
        return map(self._facts.added_to, whole) if self._facts else whole


def open_reader(file: File, data: Any, options: ReadOptions, band: str = "") -> Reader:
    """Of the file, or of `data`, a table in memory, if that is given."""
    source = open_file(file.path, options) if data is None else open_in_memory(data)
    for name, text in file.constants.items():  # a partitioned table keeps these in the names of its folders
        if name not in source.schema.names:
            source = source.with_constant(name, int(text) if ids.is_integer(text) else text)
    return Reader(with_cards(with_pieces_joined(source)), file.name, options, band)


def _tables(inputs: Any) -> list[tuple[File, Any]]:
    items = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    if not items or any(item is None for item in items):
        raise InputError("there is nothing to read; give a path or a table")
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    files = list_files(paths) + [item for item in items if isinstance(item, File)]
    others = [item for item in items if not isinstance(item, str | os.PathLike | File)]
    names = ["object"] if len(items) == 1 else [str(k) for k in range(len(others))]
    titles = ["the table"] if len(items) == 1 else [f"table {name}" for name in names]
    return [(file, None) for file in files] + [(File(titles[k], names[k]), data) for k, data in enumerate(others)]


def _band_in(file: File) -> str:
    """The one word of a file's name that is a filter's, as in Q1_B_1m004.dat."""
    found = set(filter(is_filter, words(file.name)))
    return found.pop() if len(found) == 1 else ""
