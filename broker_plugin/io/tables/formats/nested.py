"""Tables that keep each object's epochs in lists: structs of lists, lists of structs, or plain list columns."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.io.tables.formats.source import BATCH_ROWS, ColumnPath


def rows_per_batch(n_rows: int, n_epochs: int) -> int:
    return max(1, BATCH_ROWS * n_rows // max(n_epochs, n_rows, 1))


def is_list(kind: pa.DataType) -> bool:
    return str(kind).startswith(("list", "large_list", "fixed_size_list"))


def is_record(schema: pa.Schema, name: str) -> bool:
    """Whether the column is a struct of single values, as an alert's `diaObject` is."""
    kind = schema.field(name).type if name in schema.names else pa.null()
    return pa.types.is_struct(kind) and not all(is_list(child.type) for child in kind)


def outer_columns(schema: pa.Schema) -> dict[str, ColumnPath]:
    """The columns that have one value in each row."""
    return {field.name: (field.name,) for field in schema if not pa.types.is_nested(field.type)}


def nests(schema: pa.Schema) -> dict[str, dict[str, ColumnPath]]:
    """The fields of each nested column. Plain list columns together make the nest named ''."""
    found: dict[str, dict[str, ColumnPath]] = {}
    for field in schema:
        inner = field.type.value_type if is_list(field.type) else field.type
        if pa.types.is_struct(inner):
            found[field.name] = {child.name: (field.name, child.name) for child in inner}
        elif is_list(field.type):
            found.setdefault("", {})[field.name] = (field.name,)
    return found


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
