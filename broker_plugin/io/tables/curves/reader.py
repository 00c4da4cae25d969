"""One table, to batches of epochs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.columns.layout import Part, find_parts
from broker_plugin.io.tables.columns.measuring import COLOURS, measured
from broker_plugin.io.tables.columns.names import SPELLINGS, key
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.columns.times import TimeReader
from broker_plugin.io.tables.columns.wording import describe
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.curves.grouping import group, merge
from broker_plugin.io.tables.curves.leftovers import Examiner, unused_columns
from broker_plugin.io.tables.formats.source import Source, flatten, values_of
from broker_plugin.io.tables.objects import read_fact
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES, ReadOptions
from broker_plugin.lightcurve import without_julian_offset

FLAGGED = "rows dropped for their quality flags (--keep-flagged keeps them)"
_NO_ID, _ASTEROIDS = "no id, or the wrong number of cells", "solar-system objects"
# Any other reason for which a row is left out is a quality flag.
_WORDS = {_NO_ID: "rows dropped for having {}", _ASTEROIDS: "rows of {} left out", COLOURS: "rows of {}, left out"}
_VAGUE_IDS = SPELLINGS["object_id"][SPELLINGS["object_id"].index("id") :]  # these may just number the rows
_END_OF_OBJECT_MJD = -777  # SNANA's marker
_VISIT_DECIMALS = 4  # a row that names no visit is known by its time, to nine seconds


class Reader:
    """`name` is the id of the table's one object, if it has no ids, and `band` its one band, if it names none."""

    def __init__(self, source: Source, name: str, options: ReadOptions, band: str = "") -> None:
        if options.one_object:  # then no column names the objects
            options = replace(options, columns=options.columns | {"object_id": ""})
        self.source, self.name, self.options = source, options.one_object or name, options
        self.file_name = name
        self.left_out: Counter[str] = Counter()  # rows, by the reason
        self._unread: dict[str, tuple[int, str]] = {}  # of each column, the count and the first
        self._n_ended, self._first_name = 0, ""  # of the objects that markers part
        self._n_rows = 0
        parts = find_parts(source, options)
        if band and not (parts[0].band or "band" in parts[0].roles or parts[0].archive.title):
            parts = [replace(part, band=band) for part in parts]
        self.parts = Examiner(source, options).examined(parts)
        self.id_column = self.parts[0].roles.get("object_id")
        self._clocks = [TimeReader(source, part, options) for part in self.parts]
        self.unused = [path[-1].strip() for path in unused_columns(source, self.parts)]
        self.description = describe(source, self.parts, options, self._clocks[0], self.unused)

    @property
    def has_text_ids(self) -> bool:
        """What the ids would be, were there any rows."""
        if self.id_column is None:
            return True
        return "string" in str(self.source.schema.field(self.id_column[0]).type) and len(self.id_column) == 1

    def epochs(self) -> Iterator[Epochs]:
        rows_before = n_rows = n_runs = 0
        for batch in filter(len, self.source.batches(set().union(*(part.paths for part in self.parts)))):
            pieces = [self._read(batch, *pair, rows_before) for pair in zip(self.parts, self._clocks, strict=True)]
            if len(epochs := merge(pieces)):
                n_rows, n_runs = n_rows + epochs.n_rows, n_runs + len(epochs)
                yield epochs
            rows_before += len(batch)
        if self.left_out[_NO_ID] and not n_rows:
            raise InputError("no row has an id; if the table is one object, give --columns object_id=")
        name = self.id_column[-1] if self.id_column and self.parts[0].nest is None else ""
        if n_runs == n_rows > 10 and key(name) in _VAGUE_IDS and "object_id" not in self.options.columns:
            raise InputError(
                f"every row has its own {name!r}; if the table is one object, "
                "give --columns object_id= and otherwise --columns object_id=NAME"
            )
        if not rows_before and self.id_column is None and self.parts[0].nest is None:
            yield _without_epochs(ids.from_texts([self.name]), np.zeros(1, dtype=np.intp), {})

    def remarks(self) -> list[str]:
        """What was left out or guessed. Complete once the table has been read."""
        n_flagged = sum(n_rows for reason, n_rows in self.left_out.items() if reason not in _WORDS)
        counts = {FLAGGED: n_flagged} | {words.format(why): self.left_out[why] for why, words in _WORDS.items()}
        said = [f"{words}: {n_rows:,}" for words, n_rows in counts.items() if n_rows]
        said += [
            f"cells of {name} that could not be read, such as {first[:40]!r}: {n_cells:,}"
            for name, (n_cells, first) in self._unread.items()
        ]
        if 2 * n_flagged > self._n_rows and "flag" in self.options.columns:
            said.append("--columns flag= drops most rows; if its column is 0 in the bad ones, give flag=NAME=0")
        return [*dict.fromkeys(self.source.remarks), *said]

    def _read(self, batch: pa.RecordBatch, part: Part, clock: TimeReader, rows_before: int) -> Epochs:
        columns = Columns(self.source, part.roles, *flatten(batch, part.paths))
        mjd = clock.days(columns)
        made, bands = measured(columns, part, mjd, self.options)
        if part.archive.is_file_a_field and not columns.has("field"):
            bands = [f"{band}{bits.FIELD_MARK}{self.file_name}" for band in bands]
        made |= _facts(columns) | {role: columns.numbers(role) for role in CONDITION_ROLES if columns.has(role)}
        for role in (role for role in part.roles if role.startswith("by ")):
            texts, codes = columns.labels(role)
            made[role] = np.array(texts, dtype=object)[codes]
        if columns.array("mjd").type == pa.float32() and clock.is_plain:
            made["kind"] |= bits.FLOAT32_TIME
        if part.archive.has_visits or part.in_alert:
            _add_visits(made, columns, part)
        if (left_out := made["kind"] & bits.LEFT_OUT > 0).any():
            made["mjd"] = np.where(left_out, np.nan, mjd)

        distinct, owners = self._owners(columns, part, rows_before, mjd == _END_OF_OBJECT_MJD)
        self._n_rows += len(columns)
        self.left_out += columns.left_out
        for name, cells in ((name, cells) for name, cells in columns.unread.items() if cells):
            n_before, first = self._unread.get(name, (0, cells[0]))
            self._unread[name] = n_before + len(cells), first
        epochs = group(distinct, owners, bands, made)
        if part.nest is None or part.in_alert:
            return epochs
        empty = np.flatnonzero(np.bincount(columns.parents, minlength=len(batch)) == 0)
        return merge([epochs, self._empty_objects(batch, part, empty, rows_before)]) if len(empty) else epochs

    def _empty_objects(self, batch: pa.RecordBatch, part: Part, empty: Any, rows_before: int) -> Epochs:
        """An object whose lists are empty still gets its row of results."""
        roles = {role: path for role, path in part.roles.items() if path in self.source.outer.values()}
        arrays = {path: values_of(batch, path).take(empty) for path in roles.values()}
        columns = Columns(self.source, roles, arrays, empty)
        distinct, owners = self._owners(columns, part, rows_before, np.zeros(len(empty), dtype=bool))
        return _without_epochs(distinct, owners, _facts(columns))

    def _owners(self, columns: Columns, part: Part, rows_before: int, is_marker: Any) -> tuple[ids.Ids, Any]:
        """The objects' ids, and each row's index into them: -1 if it has no object, or only marks the end of one."""
        if self.id_column:
            distinct, owners = ids.encode(columns.array("object_id"), self.source.untyped)
            columns.left_out[_NO_ID] += int(np.count_nonzero(owners < 0))
            if key(columns.name("object_id")) == "diaobjectid" and distinct.dtype != object:
                is_asteroid = np.isin(owners, np.flatnonzero(distinct == 0))
                columns.left_out[_ASTEROIDS] += int(is_asteroid.sum())
                owners = np.where(is_asteroid, -1, owners)
        elif part.nest is not None and not (self.options.one_object or self.source.is_one_record):
            rows, owners = np.unique(columns.parents + rows_before, return_inverse=True)
            distinct = ids.from_texts([f"{self.name}:{row}" for row in rows])
        elif part.nest is not None or self.options.one_object or len(self.parts) > 1:
            distinct, owners = ids.from_texts([self.name]), np.zeros(len(columns), dtype=np.intp)
        else:  # the objects that markers part are numbered after the file
            # The first object's name must stand once its first rows have gone, though no marker has come by then.
            self._first_name = self._first_name or (f"{self.name}-1" if is_marker.any() else self.name)
            owners, numbers = np.cumsum(is_marker), range(self._n_ended, self._n_ended + int(is_marker.sum()) + 1)
            self._n_ended = numbers[-1]
            distinct = ids.from_texts([f"{self.name}-{k + 1}" if k else self._first_name for k in numbers])
        return distinct, np.where(is_marker, -1, owners) if is_marker.any() else owners


def _add_visits(made: dict[str, Any], columns: Columns, part: Part) -> None:
    is_forced = columns.truths("forced_id") | any(word in str(part.nest).lower() for word in ("forced", "fp_"))
    made["kind"] |= is_forced * bits.FORCED | (columns.numbers("withdrawn") > 0) * bits.WITHDRAWN
    visit = columns.numbers("visit")
    made["visit"] = np.where(visit > 0, visit, -without_julian_offset(made["mjd"]).round(_VISIT_DECIMALS))
    made["processed"] = columns.numbers("processed")


def _facts(columns: Columns) -> dict[str, Any]:
    return {role: read_fact(columns, role) for role in FACT_ROLES if columns.has(role)}


def _without_epochs(distinct: ids.Ids, owners: Any, facts: dict[str, Any]) -> Epochs:
    n = len(owners)
    columns: dict[str, Any] = dict.fromkeys(("mjd", "value", "err"), np.full(n, np.nan))
    columns |= {"band": np.zeros(n, dtype=np.int32), "kind": np.full(n, bits.NO_EPOCH), **facts}
    return group(distinct, owners, [""], columns)
