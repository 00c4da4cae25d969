"""What every format is reduced to: named columns, a batch of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import pyarrow as pa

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
