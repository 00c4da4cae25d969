"""What every format is reduced to: named columns, a batch of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa

BATCH_ROWS = 1 << 17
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
    time_zero: float = 0.0  # the MJD or JD from which a column named "time" counts
    quick: bool = False  # reading it again costs less than keeping a copy
    remarks: list[str] = field(default_factory=list)  # reading may add to them
