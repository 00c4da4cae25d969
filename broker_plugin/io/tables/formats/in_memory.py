"""DataFrames, astropy and Arrow tables, record arrays and dicts of arrays, as sources."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.tables.formats.source import ColumnPath, Source, is_list, rows_per_batch, size_bytes
from broker_plugin.units import Unit


def open_in_memory(data: Any, format: str = "table") -> Source:
    cards = dict(getattr(data, "meta", {})) if hasattr(data, "colnames") else {}
    if not isinstance(data, pa.Table):
        columns = _columns(data)
        units = {name: unit for name, column in columns.items() if (unit := Unit.of(column).text)}
        arrays = {name: to_arrow(column) for name, column in columns.items() if not _is_scalar(column)}
        lengths = {len(array) for array in arrays.values()}
        if len(lengths) > 1:
            sizes = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
            raise InputError(f"the columns differ in length ({sizes}); give one value for each time")
        length = max(lengths, default=1)
        data = pa.table({name: arrays[name] if name in arrays else _repeat(columns[name], length) for name in columns})
    else:
        units = arrow_units(data.schema)

    def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
        table = data.select(sorted({path[0] for path in wanted}))
        yield from table.to_batches(rows_per_batch(table.num_rows, size_bytes(table) // 32))

    return Source(format, data.schema, batches, units, quick=True, cards=cards)


def arrow_units(schema: pa.Schema) -> dict[str, str]:
    """From the fields' own metadata, or from the header that astropy writes."""
    units = {}
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        from astropy.table.meta import get_header_from_yaml

        columns = get_header_from_yaml(header.decode().split("\n"))["datatype"]
        units = {column["name"]: str(column["unit"]) for column in columns if "unit" in column}
    for field in schema:
        inner = field.type.value_type if is_list(field.type) else field.type
        for own in inner if pa.types.is_struct(inner) else [field]:
            about = own.metadata or {}
            if unit := about.get(b"unit") or about.get(b"units"):
                units[own.name] = unit.decode(errors="replace")
    return units


def _columns(data: Any) -> dict[str, Any]:
    if isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if name is not None and name not in data.columns]
        columns = {str(name): data.index.get_level_values(name).to_series() for name in levels}
        if isinstance(data.index, pd.DatetimeIndex) and not levels:
            columns["datetime"] = data.index.to_series()
        for k, name in enumerate(data.columns):
            columns[str(name) + " " * list(data.columns[:k]).count(name)] = pd.Series(data.iloc[:, k].array)
        return columns
    if isinstance(data, Mapping):
        return {str(name): column for name, column in data.items() if column is not None}
    names = getattr(data, "colnames", None) or getattr(getattr(data, "dtype", None), "names", None)
    if names:
        return {name: data[name] for name in names}
    if hasattr(data, "__arrow_c_stream__"):
        table = pa.table(data)
        return dict(zip(table.column_names, table.columns, strict=True))
    raise InputError(f"a {type(data).__name__} has no named columns; give a path, a table or a dict of arrays")


def _is_scalar(column: Any) -> bool:
    return np.isscalar(column) or getattr(column, "shape", None) == ()


def _repeat(value: Any, length: int) -> pa.Array:
    plain = value.item() if isinstance(value, np.generic) else getattr(value, "value", value)
    return pa.repeat(to_arrow([plain])[0], length)


def to_arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    """Native byte order, with nulls for whatever was masked."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if hasattr(column, "jd1"):  # an astropy Time or TimeDelta
        column = column.mjd if hasattr(column, "mjd") else column.jd
    if isinstance(column, pd.Series) and isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        column = column.to_numpy()
    if isinstance(column, np.ndarray) and column.dtype != object:
        return _from_numpy(column)
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        if len(column) and all(isinstance(cell, np.ndarray) and cell.ndim == 1 for cell in column):
            offsets = np.cumsum([0, *map(len, column)])
            return pa.LargeListArray.from_arrays(offsets, _from_numpy(np.ma.concatenate(list(column))))
        return pa.array([None if cell is None or cell is np.ma.masked else str(cell) for cell in column], pa.string())


def _from_numpy(column: Any) -> pa.Array:
    values = np.asarray(getattr(column, "unmasked", column))
    if values.dtype.kind in "Vc":
        return pa.nulls(len(values))
    mask = np.broadcast_to(getattr(column, "mask", False), values.shape).ravel()
    too_wide = values.dtype.kind == "f" and values.dtype.itemsize > 8
    flat = values.astype(np.float64 if too_wide else values.dtype.newbyteorder("="), copy=False).ravel()
    array = pa.array(flat, mask=np.ascontiguousarray(mask) if mask.any() else None)
    if values.ndim == 1:
        return array
    return pa.LargeListArray.from_arrays(np.arange(len(values) + 1) * int(np.prod(values.shape[1:])), array)
