"""One table, to batches of epochs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from broker_plugin.cleaning import usable_rows
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import ids, labels, measuring
from broker_plugin.io.tables.columns.description import Rule
from broker_plugin.io.tables.columns.layout import Part, find_parts
from broker_plugin.io.tables.columns.measuring import Mask, Measured
from broker_plugin.io.tables.columns.names import keys
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.columns.times import TimeReader
from broker_plugin.io.tables.columns.wording import describe
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.curves.leftovers import Examiner, unused_columns
from broker_plugin.io.tables.curves.levels import Points
from broker_plugin.io.tables.curves.merging import group, merge
from broker_plugin.io.tables.formats import nested
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.objects import read_fact
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES, ReadOptions
from broker_plugin.lightcurve import Floats, without_julian_offset

FLAGGED = "rows dropped for their quality flags (--keep-flagged keeps them)"
_TALLIES = {
    "no id": "rows dropped for having no id, or the wrong number of cells",
    "asteroids": "rows of solar-system objects left out",
    "colours": "rows of colours, such as B-V, left out",
}
_END_OF_OBJECT_MJD = -777  # SNANA's marker
_N_EXAMINED = 20  # objects
_VISIT_DECIMALS = 4  # a row that names no visit is known by its time, to nine seconds


class Reader:
    """`name` is the id of the table's one object, if it has no ids, and `band` its one band, if it names none."""

    def __init__(self, source: Source, name: str, options: ReadOptions, band: str = "") -> None:
        if options.one_object:  # then no column names the objects
            options = replace(options, columns=options.columns | {"object_id": ""})
        self.source, self.name, self.options = source, options.one_object or name, options
        self.file_name = name
        self._tally: Counter[str] = Counter()
        self._unread: dict[str, tuple[int, str]] = {}  # of each column, the count and the first
        self._n_ended, self._first_name = 0, ""  # of the objects that markers part
        self.flagged: Counter[str] = Counter()  # rows, by the reason
        self._examiner = Examiner(source, options, self._points)
        parts = find_parts(source, options)
        if band and not (parts[0].band or "band" in parts[0].roles or parts[0].archive.title):
            parts = [replace(part, band=band) for part in parts]
        self.parts = self._examiner.examined(parts)
        self.id_column = self.parts[0].roles.get("object_id")
        self._tally, self.flagged = Counter(), Counter()  # the first rows will be read again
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
        rows_before = n_objects = 0
        for batch in self.source.batches(set().union(*(part.paths for part in self.parts))):
            if len(batch):
                pieces = [self._read(batch, *pair, rows_before) for pair in zip(self.parts, self._clocks, strict=True)]
                if len(epochs := merge(pieces)):
                    n_objects += len(epochs)
                    yield epochs
            rows_before += len(batch)
        if self._tally["no id"] and not n_objects:
            raise InputError("no row has an id; if the table is one object, give --columns object_id=")
        if not rows_before and self.id_column is None and self.parts[0].nest is None:
            yield _without_epochs(ids.from_texts([self.name]), {})

    def remarks(self) -> list[str]:
        """What was left out or guessed. Complete once the table has been read."""
        said = [f"{FLAGGED}: {self.flagged.total():,}"] if self.flagged.total() else []
        said += [f"{words}: {self._tally[what]:,}" for what, words in _TALLIES.items() if self._tally[what]]
        said += [
            f"cells of {name} that could not be read, such as {first[:40]!r}: {n_cells:,}"
            for name, (n_cells, first) in self._unread.items()
        ]
        if 2 * self.flagged.total() > self._tally["rows"] and "flag" in self.options.columns:
            said.append("--columns flag= drops most rows; if its column is 0 in the bad ones, give flag=NAME=0")
        return self.source.remarks + self._clocks[0].remarks + list(self._examiner.remarks.values()) + said

    def left_out(self) -> Counter[str]:
        """Rows, by the reason."""
        return +self.flagged + Counter({"a colour": self._tally["colours"]})

    def _rows(self, batch: pa.RecordBatch, part: Part, clock: TimeReader) -> tuple[Columns, Any, list[str], Any]:
        """The batch's columns, those of `Epochs` that hold its photometry, its bands, and each epoch's row in it."""
        arrays, parents = nested.flatten(batch, part.paths)
        columns = Columns(part.roles, arrays, len(parents), self.source)
        mjd = clock.days(columns)
        bands = labels.bands_of(columns, part)
        made = self._photometry(columns, part, bands)
        bands = labels.with_segments(bands, columns, part, mjd, self.file_name)
        return columns, made | {"mjd": mjd, "band": bands[1]}, bands[0], parents

    def _points(self, batch: pa.RecordBatch, part: Part) -> Points:
        """For the examiner. With the rows of the first few objects, which are enough to judge a column by."""
        columns, made, bands, parents = self._rows(batch, part, TimeReader(self.source, part, self.options))
        owners = columns.labels("object_id")[1] if part.nest is None else parents
        value, err = (made[name] * made.get("scale", 1) for name in ("value", "err"))
        is_usable = usable_rows(made["mjd"], value, np.nan_to_num(err, nan=1e-9), part.measure.role == "mag")
        is_usable &= (made["kind"] & bits.LEFT_OUT == 0) & np.isin(owners, pd.unique(owners)[:_N_EXAMINED])
        return Points.of(owners.astype(np.int64) * len(bands) + made["band"], made["mjd"], value, err, is_usable)

    def _read(self, batch: pa.RecordBatch, part: Part, clock: TimeReader, rows_before: int) -> Epochs:
        columns, made, bands, parents = self._rows(batch, part, clock)
        mjd = made["mjd"]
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

        distinct, owners = self._owners(columns, part, parents + rows_before)
        self._tally["no id"] += int(np.count_nonzero(owners < 0))
        if columns.key_of("object_id") == "diaobjectid" and distinct.dtype != object:
            asteroids = np.isin(owners, np.flatnonzero(distinct == 0))
            self._tally["asteroids"] += int(asteroids.sum())
            owners = np.where(asteroids, -1, owners)
        distinct, owners = self._parted(mjd == _END_OF_OBJECT_MJD, distinct, owners, part)
        self._tally["rows"] += columns.length
        for name, cells in ((name, cells) for name, cells in columns.unread.items() if cells):
            n_before, first = self._unread.get(name, (0, cells[0]))
            self._unread[name] = n_before + len(cells), first
        epochs = group(distinct, owners, bands, made)
        if part.nest is None or part.in_alert:
            return epochs
        empty = np.flatnonzero(np.bincount(parents, minlength=len(batch)) == 0)
        return merge([epochs, self._empty_objects(batch, part, empty, rows_before)]) if len(empty) else epochs

    def _parted(self, is_marker: Mask, distinct: ids.Ids, owners: Any, part: Part) -> tuple[ids.Ids, Any]:
        """Without the rows that end an object. With no ids, the objects are numbered after the file."""
        if self.id_column or self.options.one_object or part.nest is not None or len(self.parts) > 1:
            return distinct, np.where(is_marker, -1, owners) if is_marker.any() else owners
        # The first object's name must stand once its first rows have gone, though no marker has come by then.
        self._first_name = self._first_name or (f"{self.name}-1" if is_marker.any() else self.name)
        owners = np.cumsum(is_marker)
        numbers = range(self._n_ended, self._n_ended + int(is_marker.sum()) + 1)
        self._n_ended = numbers[-1]
        distinct = ids.from_texts([f"{self.name}-{k + 1}" if k else self._first_name for k in numbers])
        return distinct, np.where(is_marker, -1, owners)

    def _empty_objects(self, batch: pa.RecordBatch, part: Part, empty: Any, rows_before: int) -> Epochs:
        """An object whose lists are empty still gets its row of results."""
        outer = nested.outer_columns(batch.schema).values()
        roles = {role: path for role, path in part.roles.items() if path in outer}
        arrays = {path: nested.values_of(batch, path).take(empty) for path in roles.values()}
        columns = Columns(roles, arrays, len(empty), self.source)
        distinct, owners = self._owners(columns, part, empty + rows_before)
        facts = {role: values[owners >= 0] for role, values in _facts(columns).items()}
        return _without_epochs(distinct[owners[owners >= 0]], facts)

    def _owners(self, columns: Columns, part: Part, row_numbers: Any) -> tuple[ids.Ids, Any]:
        if self.id_column:
            return ids.encode(columns.array("object_id"), self.source.untyped)
        if part.nest is None or self.options.one_object or self.source.is_one_record:
            return ids.from_texts([self.name]), np.zeros(columns.length, dtype=np.intp)
        used, owners = np.unique(row_numbers, return_inverse=True)
        return ids.from_texts([f"{self.name}:{number}" for number in used]), owners

    def _photometry(self, columns: Columns, part: Part, bands: labels.Labels) -> dict[str, Any]:
        """The columns of `Epochs` that hold it."""
        found, no_rows = measuring.measure(columns, part, bands), np.zeros(columns.length, dtype=bool)
        if part.otherwise:
            other = replace(columns, roles=part.otherwise.roles)
            lacking = found.is_missing() | self._marked(columns, part.measure.bad, Counter(), no_rows)
            found = found.unless(lacking, measuring.measure(other, part.otherwise, bands))
            flagged = self._marked(other, part.otherwise.measure.bad, self.flagged, ~lacking) & lacking
        else:
            flagged = self._marked(columns, part.measure.bad, self.flagged, no_rows)
        flagged = self._marked(columns, part.archive.bad, self.flagged, flagged)
        if (colours := labels.colour_rows(columns)) is not None:
            self._tally["colours"] += int(np.count_nonzero(colours & ~flagged))
            flagged = flagged | colours
        if columns.has("is_difference"):
            found.is_difference = columns.truths("is_difference")
        if self.options.flux_kind:
            found.is_difference = self.options.flux_kind == "difference"

        kind = flagged * bits.LEFT_OUT | np.bool_(found.is_difference) * bits.DIFFERENCE
        if not np.all(found.in_mag):
            kind |= np.bool_(found.is_njy) * bits.IN_NJY | np.bool_(found.has_other_unit) * bits.OTHER_UNIT
        kind |= np.bool_(found.in_mag) * bits.IN_MAG
        made: dict[str, Any] = {"value": found.value, "err": found.err, "kind": kind}
        if np.any(found.scale != 1):
            made["scale"] = np.full(columns.length, found.scale)
        if np.ndim(found.reference):
            made["reference"] = found.reference
        if part.spare:
            spare = measuring.measure(replace(columns, roles=part.spare.roles, unread={}), part.spare, bands)
            made["spare"], made["spare_err"] = spare.in_njy()
        return made | _beside_difference(columns, found)

    def _marked(self, columns: Columns, rules: tuple[Rule, ...], tally: Counter[str], flagged: Mask) -> Mask:
        """The rows that any rule marks, with those already `flagged`. Each new one is tallied under its first rule."""
        for rule in () if self.options.keep_flagged else rules:
            for role in filter(columns.has, (f"if {name}" for name in keys(rule.columns))):
                found = rule.marked(columns, role)
                tally[rule.words(columns.name(role))] += int(np.count_nonzero(found & ~flagged))
                flagged = flagged | found
        return flagged


def _beside_difference(columns: Columns, found: Measured) -> dict[str, Floats]:
    """The columns, in nJy, from which the template's flux is told."""
    made = {}
    for role in filter(columns.has, ("direct", "direct_err", "template")):
        values = columns.numbers(role)
        usual = measuring.in_njy_of(columns, "direct", found.scale) if role == "direct_err" else found.scale
        values = np.where(values == -1, np.nan, values)  # ELAsTiCC's mark for none
        made[role] = values * measuring.in_njy_of(columns, role, usual)
    return made


def _add_visits(made: dict[str, Any], columns: Columns, part: Part) -> None:
    is_forced = columns.truths("forced_id") | any(word in str(part.nest).lower() for word in ("forced", "fp_"))
    made["kind"] |= is_forced * bits.FORCED | (columns.numbers("withdrawn") > 0) * bits.WITHDRAWN
    visit = columns.numbers("visit")
    made["visit"] = np.where(visit > 0, visit, -without_julian_offset(made["mjd"]).round(_VISIT_DECIMALS))
    made["processed"] = columns.numbers("processed")


def _facts(columns: Columns) -> dict[str, Any]:
    return {role: read_fact(columns, role) for role in FACT_ROLES if columns.has(role)}


def _without_epochs(object_ids: ids.Ids, facts: dict[str, Any]) -> Epochs:
    n = len(object_ids)
    columns: dict[str, Any] = dict.fromkeys(("mjd", "value", "err"), np.full(n, np.nan))
    columns |= {"band": np.zeros(n, dtype=np.int32), "kind": np.full(n, bits.NO_EPOCH), **facts}
    return group(object_ids, np.arange(n), [""], columns)
