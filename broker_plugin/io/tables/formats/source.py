"""What every format is reduced to: named columns, a batch of rows at a time.

A table may keep each object's epochs in lists: structs of lists, lists of structs, or plain list columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from broker_plugin.errors import InputError

BATCH_ROWS = 1 << 17
_HEAD_BYTES = 1 << 21  # tens of thousands of rows
ColumnPath = tuple[str, ...]  # a column, or a nested column and one of its fields


@dataclass
class Source:
    format: str
    schema: pa.Schema
    batches: Callable[[set[ColumnPath]], Iterator[pa.RecordBatch]]  # at least the columns asked for
    units: dict[str, str] = field(default_factory=dict)
    untyped: bool = False  # every cell is text
    has_header: bool = True
    decimal: str | None = "."
    is_one_record: bool = False  # so with no ids it is one object, named after the file
    time_zero: float = 0.0  # the MJD or JD from which its times count, unless they are Julian dates
    quick: bool = False  # reading it again costs less than keeping a copy
    remarks: list[str] = field(default_factory=list)  # reading may add to them
    cards: dict[str, object] = field(default_factory=dict)  # what a FITS header, or lines above the table, say of it

    @property
    def outer(self) -> dict[str, ColumnPath]:
        """The columns that have one value in each row."""
        return {column.name: (column.name,) for column in self.schema if not pa.types.is_nested(column.type)}

    @property
    def nests(self) -> dict[str, dict[str, ColumnPath]]:
        """The fields of each nested column. Plain list columns together make the nest named ''."""
        found: dict[str, dict[str, ColumnPath]] = {}
        for column in self.schema:
            inner = column.type.value_type if is_list(column.type) else column.type
            if pa.types.is_struct(inner):
                found[column.name] = {child.name: (column.name, child.name) for child in inner}
            elif is_list(column.type):
                found.setdefault("", {})[column.name] = (column.name,)
        return found

    def is_record(self, name: str) -> bool:
        """Whether the column is a struct of single values, as an alert's `diaObject` is."""
        kind = self.schema.field(name).type if name in self.schema.names else pa.null()
        return pa.types.is_struct(kind) and not all(is_list(child.type) for child in kind)

    def head(self, wanted: set[ColumnPath]) -> pa.RecordBatch | None:
        """The first rows, however small the batches are."""
        first, n_bytes = [], 0
        for batch in filter(len, self.batches(wanted)):
            first.append(batch)
            if (n_bytes := n_bytes + size_bytes(batch)) > _HEAD_BYTES:
                break
        return pa.Table.from_batches(first).combine_chunks().to_batches()[0] if first else None

    def with_column(self, name: str, needs: list[str], make: Callable[[pa.RecordBatch], pa.Array]) -> "Source":
        """With a column that is made from the text columns `needs`."""

        def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
            if (name,) not in wanted:
                yield from self.batches(wanted)
                return
            for batch in self.batches(wanted - {(name,)} | {(one,) for one in needs or self.schema.names[:1]}):
                yield batch.select([one for one in batch.schema.names if one != name]).append_column(name, make(batch))

        kind = make(pa.record_batch({one: pa.array([], pa.string()) for one in needs})).type
        kept = [column for column in self.schema if column.name != name]
        return replace(self, schema=pa.schema([*kept, (name, kind)], self.schema.metadata), batches=batches)

    def with_constant(self, name: str, value: object) -> "Source":
        return self.with_column(name, [], lambda batch: pa.repeat(value, len(batch)))


def size_bytes(data: pa.Table | pa.RecordBatch) -> int:
    try:
        return data.nbytes
    except pa.ArrowTypeError:  # older versions of Arrow cannot measure a slice of string views
        return data.get_total_buffer_size()


def rows_per_batch(n_rows: int, n_epochs: int) -> int:
    return max(1, BATCH_ROWS * n_rows // max(n_epochs, n_rows, 1))


def is_list(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def flatten(batch: pa.RecordBatch, paths: set[ColumnPath]) -> tuple[dict[ColumnPath, pa.Array], NDArray[np.intp]]:
    """The columns with one value for each epoch, and the row of the batch that each epoch came from."""
    columns = {path: _column(batch, path) for path in paths}
    lengths = [lengths for _, lengths in columns.values() if lengths is not None]
    if not lengths:
        return {path: values for path, (values, _) in columns.items()}, np.arange(len(batch))
    counts = np.max(lengths, axis=0)
    parents = np.repeat(np.arange(len(batch)), counts)
    flat = {}
    for path, (values, own) in columns.items():
        if own is None:
            values = values.take(parents)
        elif (own != counts).any():  # a row whose lists differ in length cannot be paired up: its epochs are dropped
            place = np.arange(len(parents)) - (np.cumsum(counts) - counts - np.cumsum(own) + own)[parents]
            values = values.take(pa.array(place, mask=(own != counts)[parents]))
        if pa.types.is_nested(values.type):
            raise InputError(f"column {'.'.join(path)} is nested too deeply; give one value for each epoch")
        flat[path] = values
    return flat, parents


def values_of(batch: pa.RecordBatch, path: ColumnPath) -> pa.Array:
    return _column(batch, path)[0]


def _column(batch: pa.RecordBatch, path: ColumnPath) -> tuple[pa.Array, NDArray[np.int64] | None]:
    values, lengths, fields = batch.column(path[0]), None, list(path[1:])
    while True:
        if is_list(values.type) and lengths is None:
            lengths = pc.list_value_length(values).fill_null(0).to_numpy().astype(np.int64)
            values = values.flatten()
        elif fields:
            values = pc.struct_field(values, [values.type.get_field_index(fields.pop())])
        else:  # Arrow can do little with its views of text, which polars hands over
            return values.cast(pa.large_string()) if str(values.type).endswith("_view") else values, lengths
