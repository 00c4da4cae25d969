"""One table, to batches of epochs."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.alert import BAD_FLAGS
from broker_plugin.io.tables import cells, ids, names, nested
from broker_plugin.io.tables import epochs as bits
from broker_plugin.io.tables.epochs import Epochs
from broker_plugin.io.tables.layout import Part, describe, find_parts
from broker_plugin.io.tables.merging import group, merge
from broker_plugin.io.tables.objects import read_fact
from broker_plugin.io.tables.options import FACT_ROLES, ReadOptions
from broker_plugin.io.tables.rows import Columns, Rows
from broker_plugin.io.tables.source import Source
from broker_plugin.io.tables.surveys import known_njy
from broker_plugin.io.tables.times import TimeReader

_TALLIES = {
    "flagged": "rows dropped for their quality flags (--keep-flagged keeps them)",
    "no id": "rows dropped for having no id, or the wrong number of cells",
    "asteroids": "rows of solar-system objects left out",
}


class Reader:
    """`name` is the id of the table's one object, if it has no ids."""

    def __init__(self, source: Source, name: str, options: ReadOptions) -> None:
        self.source, self.name, self.options = source, options.one_object or name, options
        self.parts = find_parts(source, options)
        if options.one_object:
            for part in self.parts:
                part.roles.pop("object_id", None)
        self.description = describe(source, self.parts, options)
        self.id_column = self.parts[0].roles.get("object_id")
        self._tally: Counter[str] = Counter()
        self._first_unread = ""
        self._clocks = [self._time_reader(part) for part in self.parts]

    @property
    def has_text_ids(self) -> bool:
        """What the ids would be, were there any rows."""
        if self.id_column is None:
            return True
        return "string" in str(self.source.schema.field(self.id_column[0]).type) and len(self.id_column) == 1

    def epochs(self) -> Iterator[Epochs]:
        rows_before = n_objects = 0
        for batch in self.source.batches({path for part in self.parts for path in part.roles.values()}):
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
        said = [f"{words}: {self._tally[what]:,}" for what, words in _TALLIES.items() if self._tally[what]]
        if self._tally["unread"]:
            said.append(f"cells that are not numbers, such as {self._first_unread[:40]!r}: {self._tally['unread']:,}")
        return self.source.remarks + self._clocks[0].remarks + said

    def _unit(self, part: Part, role: str) -> str:
        name = part.roles[role][-1]
        return names.unit_key(self.source.units.get(name, "")) or names.unit_in(name)

    def _time_reader(self, part: Part) -> TimeReader:
        clock = TimeReader(part.roles["mjd"][-1], self._unit(part, "mjd"), self.options.time_format)
        if names.key(part.roles["mjd"][-1]) == "time":
            clock.zero = self.source.time_zero or clock.zero
        return clock

    def _read(self, batch: pa.RecordBatch, part: Part, clock: TimeReader, rows_before: int) -> Epochs:
        arrays, parents = nested.flatten(batch, set(part.roles.values()))
        columns = Columns(part.roles, arrays, len(parents), self.source.decimal)
        rows = self._rows(columns, part, clock)
        distinct, owners = self._owners(columns, part, parents + rows_before)
        self._tally["no id"] += int(np.count_nonzero(owners < 0))
        if columns.key_of("object_id") == "diaobjectid" and distinct.dtype != object:
            asteroids = np.isin(owners, np.flatnonzero(distinct == 0))
            self._tally["asteroids"] += int(asteroids.sum())
            owners = np.where(asteroids, -1, owners)
        self._tally["unread"] += len(columns.unread)
        self._first_unread = self._first_unread or next(iter(columns.unread), "")

        kind = rows.is_difference * bits.DIFFERENCE | rows.in_mag * bits.IN_MAG
        if columns.array("mjd").type == pa.float32() and (clock.zero, clock.per_day, clock.format) == (0, 1, None):
            kind |= bits.FLOAT32_TIME
        if part.in_alert:
            kind |= ("forced" in str(part.nest).lower()) * bits.FORCED
            kind |= (columns.numbers("withdrawn") > 0) * bits.WITHDRAWN
            visit = columns.numbers("visit")
            rows.more["visit"] = np.where(visit > 0, visit, -rows.mjd)
            rows.more["processed"] = columns.numbers("processed")
        made: dict[str, Any] = {"mjd": rows.mjd, "value": rows.value, "err": rows.err, "band": rows.bands[1]}
        made |= {"kind": kind, **rows.more, **_facts(columns)}
        epochs = group(distinct, owners, rows.bands[0], made)
        if part.nest is None or part.in_alert:
            return epochs
        empty = np.flatnonzero(np.bincount(parents, minlength=len(batch)) == 0)
        return merge([epochs, self._empty_objects(batch, part, empty, rows_before)]) if len(empty) else epochs

    def _empty_objects(self, batch: pa.RecordBatch, part: Part, empty: Any, rows_before: int) -> Epochs:
        """An object whose lists are empty still gets its row of results."""
        outer = nested.outer_columns(batch.schema).values()
        roles = {role: path for role, path in part.roles.items() if path in outer}
        arrays = {path: batch.column(path[0]).take(empty) for path in roles.values()}
        columns = Columns(roles, arrays, len(empty), self.source.decimal)
        distinct, owners = self._owners(columns, part, empty + rows_before)
        facts = {role: values[owners >= 0] for role, values in _facts(columns).items()}
        return _without_epochs(distinct[owners[owners >= 0]], facts)

    def _owners(self, columns: Columns, part: Part, row_numbers: Any) -> tuple[ids.Ids, Any]:
        if self.id_column:
            return ids.encode(columns.array("object_id"), self.source.untyped)
        if part.nest is None or self.options.one_object:
            return ids.from_texts([self.name]), np.zeros(columns.length, dtype=np.intp)
        used, owners = np.unique(row_numbers, return_inverse=True)
        return ids.from_texts([f"{self.name}:{number}" for number in used]), owners

    def _rows(self, columns: Columns, part: Part, clock: TimeReader) -> Rows:
        what = "mag" if columns.has("mag") else "flux"
        rows = Rows(
            self._days(columns, clock),
            columns.numbers(what, needed=True),
            columns.numbers(f"{what}_err", needed=True),
            what == "mag",
            _bands(columns, part),
            np.full(columns.length, columns.key_of("flux") in names.DIFFERENCE_FLUXES),
            columns.truths("flag"),
        )
        if columns.has("survey"):
            texts, codes = columns.labels("survey")
            rows.split_bands(([text.lower() for text in texts], codes), "{segment}:{band}")
        if columns.has("ref_id"):
            rows.split_bands(columns.labels("ref_id"))
        if columns.has("spare"):
            rows.more |= {"spare": columns.numbers("spare"), "spare_err": columns.numbers("spare_err")}
        if what == "flux":
            self._calibrate(columns, part, rows)
        if part.survey:
            part.survey.adjust(columns, rows)
        for flag in filter(columns.has, BAD_FLAGS):
            rows.flagged |= columns.truths(flag)
        if columns.has("is_difference"):
            rows.is_difference = columns.truths("is_difference")
        if self.options.flux_kind:
            rows.is_difference = np.full(columns.length, self.options.flux_kind == "difference")
        if not self.options.keep_flagged and rows.flagged.any():
            rows.mjd = np.where(rows.flagged, np.nan, rows.mjd)
            self._tally["flagged"] += int(rows.flagged.sum())
        return rows

    def _days(self, columns: Columns, clock: TimeReader) -> Any:
        time, of_day = columns.array("mjd"), None
        if columns.has("clock"):
            if any(text.count(":") and len(text.split(":")[0]) < 3 for text in columns.labels("clock")[0][:100]):
                of_day = columns.array("clock")
            else:  # the column named "time" holds whole times, and the dates only repeat them
                time = columns.array("clock")
        return clock.days(time, columns.decimal, columns.unread, of_day)

    def _calibrate(self, columns: Columns, part: Part, rows: Rows) -> None:
        unit = self._unit(part, "flux") or (part.survey.unit if part.survey else "")
        scale: Any = names.NJY_PER_UNIT.get(unit, 1.0)
        if columns.has("flux_err") and unit in names.NJY_PER_UNIT:
            err_scale = names.NJY_PER_UNIT.get(self._unit(part, "flux_err"), scale)
            rows.err = rows.err if err_scale == scale else rows.err * (err_scale / scale)
        if columns.has("zero_point") and unit not in names.NJY_PER_UNIT:
            scale = known_njy(columns.numbers("zero_point", needed=True))
            rows.mjd = np.where(np.isnan(scale), np.nan, rows.mjd)
        if np.any(scale != 1):
            rows.more["scale"] = np.full(columns.length, scale)
        if columns.has("ref_flux"):
            rows.add_reference(columns.numbers("ref_flux") * scale)
        if columns.has("difference"):  # old schemas leave the total out, or write -1
            rows.is_difference = ~(np.isfinite(rows.value) & (rows.err > 0) & (rows.value != -1))
            rows.value = np.where(rows.is_difference, columns.numbers("difference"), rows.value)
            rows.err = np.where(rows.is_difference, columns.numbers("difference_err"), rows.err)


def _bands(columns: Columns, part: Part) -> cells.Labels:
    texts, codes = columns.labels("band")
    numbered = {"fid": names.ZTF_BANDS, "filterid": names.ZTF_BANDS, "passband": names.NUMBERED_LSST_BANDS}
    known = numbered.get(columns.key_of("band"), {})
    bands = [part.band or known.get(text) or names.band_label(text) for text in texts]
    if part.survey and part.survey.prefix:
        bands = [band if ":" in band else f"{part.survey.prefix}:{band}" for band in bands]
    return bands, codes


def _facts(columns: Columns) -> dict[str, Any]:
    return {role: read_fact(columns, role) for role in FACT_ROLES if columns.has(role)}


def _without_epochs(object_ids: ids.Ids, facts: dict[str, Any]) -> Epochs:
    n = len(object_ids)
    columns: dict[str, Any] = dict.fromkeys(("mjd", "value", "err"), np.full(n, np.nan))
    columns |= {"band": np.zeros(n, dtype=np.int32), "kind": np.full(n, bits.NO_EPOCH), **facts}
    return group(object_ids, np.arange(n), [""], columns)
