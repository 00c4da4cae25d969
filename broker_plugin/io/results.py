"""Results as rows: in Parquet, CSV or ECSV, and in a DataFrame."""

import json
import logging
import typing
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.io import results_csv, results_ecsv
from broker_plugin.io.atomic import replacing
from broker_plugin.io.records import to_result
from broker_plugin.io.tables.formats.opening import open_file
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.inputs import blaming
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

FORMAT_VERSION = 1
_KEY = b"selflens"
_GROUP_ROWS, _ECSV_ROWS = 8192, 1024
_FDR = pa.field("fdr", pa.float64())
Rates = dict[float | None, float]  # a candidate's fap -> its false-discovery rate
_SCALARS = {int: pa.int64(), float: pa.float64(), bool: pa.bool_(), str: pa.string()}
_HINTS = typing.get_type_hints(Result)


@dataclass(frozen=True)
class Provenance:
    """What a Parquet or ECSV file of results remembers of its run."""

    inputs: tuple[str, ...]
    options: ReadOptions
    settings: Settings
    match_radius_arcsec: float | None = None
    record: dict[str, Any] | None = None  # the command, the date, the versions and the inputs' digest; not in 0.2


def schema(text_ids: bool) -> pa.Schema:
    types = {name: _arrow_type(hint) for name, hint in _HINTS.items()}
    return pa.schema((types | {"object_id": pa.string() if text_ids else pa.int64()}).items())


def _arrow_type(hint: Any) -> pa.DataType:
    scalar = _SCALARS[(typing.get_args(hint) or (hint,))[0]]
    return pa.list_(scalar) if typing.get_origin(hint) is tuple else scalar


def to_table(results: Sequence[Result], text_ids: bool = False) -> pa.Table:
    text_ids = text_ids or any(isinstance(r.object_id, str) or not -(2**63) <= r.object_id < 2**63 for r in results)
    columns = {name: [getattr(result, name) for result in results] for name in _HINTS}
    if text_ids:
        columns["object_id"] = [str(object_id) for object_id in columns["object_id"]]
    return pa.table(columns, schema(text_ids))


def from_table(table: pa.Table | pa.RecordBatch) -> list[Result]:
    """A column that an older release did not write takes its default."""
    return [to_result(row) for row in table.to_pylist()]


def to_frame(results: Iterable[Result] | pa.Table) -> pd.DataFrame:
    """The columns' types never depend on the values, but for the ids'."""
    table = results if isinstance(results, pa.Table) else to_table(list(results))
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        optional = type(None) in typing.get_args(_HINTS[name])
        columns[name] = column.to_pandas(types_mapper=nullable.get if optional and column.type in nullable else None)
    return pd.DataFrame(columns)


def from_frame(frame: pd.DataFrame) -> list[Result]:
    types = schema(not pd.api.types.is_integer_dtype(frame["object_id"]))
    known = [field for field in types if field.name in frame]
    return from_table(
        pa.table({field.name: pa.array(frame[field.name], field.type, from_pandas=True) for field in known})
    )


def check_name(path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".parquet", ".csv", ".ecsv"):
        raise InputError(f"{path}: results are written as .parquet, .csv or .ecsv; end the name with one of those")


def write_results(results: Iterable[Result], path: str | Path, provenance: Provenance | None = None) -> None:
    rest = iter(results)
    tables = [to_table(group) for group in iter(lambda: list(islice(rest, _GROUP_ROWS)), [])]
    write_tables(tables, path, any(table.schema.field(0).type == pa.string() for table in tables), provenance)


def write_tables(
    tables: Iterable[pa.Table],
    path: str | Path,
    text_ids: bool,
    provenance: Provenance | None = None,
    fdr: Rates | None = None,
) -> None:
    """ECSV also gets a column of the false-discovery rates, `fdr`."""
    check_name(path)
    about = {"format_version": FORMAT_VERSION, "provenance": asdict(provenance) if provenance else None}
    types = schema(text_ids).with_metadata({_KEY: json.dumps(about)})
    with replacing(path) as temporary:
        if Path(path).suffix.lower() == ".csv":
            results_csv.write(tables, temporary, types.names, FORMAT_VERSION)
            return
        if Path(path).suffix.lower() == ".ecsv":
            groups = (with_fdr(table, fdr or {}) for table in in_groups(tables, types, _ECSV_ROWS))
            results_ecsv.write(groups, temporary, types.append(_FDR), json.loads(json.dumps(about)))
            return
        with pq.ParquetWriter(temporary, types, compression="zstd") as writer:
            for group in in_groups(tables, types, _GROUP_ROWS):
                writer.write_table(group)


def in_groups(tables: Iterable[pa.Table], types: pa.Schema, fewest_rows: int) -> Iterator[pa.Table]:
    """Small tables, end to end. A Parquet writer keeps a record of each group in memory, so groups must be large."""
    waiting = types.empty_table()
    for table in tables:
        waiting = pa.concat_tables([waiting, table.cast(types)])
        if len(waiting) >= fewest_rows:
            yield waiting
            waiting = types.empty_table()
    if len(waiting):
        yield waiting


def with_fdr(table: pa.Table, rates: Rates) -> pa.Table:
    """It is null but for candidates."""
    rows = zip(table["fap"].to_pylist(), table["is_candidate"].to_pylist(), strict=True)
    return table.append_column(_FDR, pa.array([rates.get(fap) if found else None for fap, found in rows], _FDR.type))


def read_results(path: str | Path) -> Iterator[Result]:
    for batch in result_batches(path):
        with blaming(str(path)):
            for start in range(0, len(batch), _GROUP_ROWS):
                yield from from_table(batch.slice(start, _GROUP_ROWS))


def result_batches(
    path: str | Path, columns: Sequence[str] | None = None, rows: NDArray[np.int64] | None = None
) -> Iterator[pa.RecordBatch]:
    """A file of results in Arrow: whichever of these `columns` it has, and only these `rows`, counted from 0."""
    with blaming(str(path)):
        if results_ecsv.is_ours(Path(path)):
            _check_version(results_ecsv.about(Path(path)).get("format_version", 0))
            table = results_ecsv.read(Path(path), pa.schema(map(schema(False).field, columns or _HINTS)))
            yield from (table if rows is None else table.take(np.sort(rows))).to_batches()
            return
        source = open_file(Path(path), ReadOptions())
        if not {"object_id", "status"} <= _fields_in(source):
            raise InputError("is not a table of results; give the file that selflens search wrote")
        _about(source.schema)
        chosen = source if rows is None else replace(source, batches=lambda names: _rows(source.batches(names), rows))
        if source.untyped:
            _check_version(results_csv.version(source))
            types = schema(results_csv.has_text_ids(source))
            yield from results_csv.read(chosen, pa.schema(map(types.field, columns or types.names)))
        else:
            yield from chosen.batches({(name,) for name in source.schema.names if name in (columns or _HINTS)})
    for remark in dict.fromkeys(source.remarks) if rows is None else ():  # whoever chose rows has read it before
        logging.getLogger(__name__).warning("%s: %s", path, remark)


def _rows(batches: Iterable[pa.RecordBatch], rows: NDArray[np.int64]) -> Iterator[pa.RecordBatch]:
    rows, start = np.sort(rows), 0
    for batch in batches:
        first, last = np.searchsorted(rows, (start, start + len(batch)))
        if last > first:
            yield batch.take(rows[first:last] - start)
        start += len(batch)


def _fields_in(source: Source) -> set[str]:
    return set(results_csv.headings(source, _HINTS) if source.untyped else source.schema.names)


def read_provenance(path: str | Path) -> Provenance | None:
    with blaming(str(path)):
        is_ecsv = results_ecsv.is_ours(Path(path))
        about = results_ecsv.about(Path(path)) if is_ecsv else _about(open_file(Path(path), ReadOptions()).schema)
    if not (stored := about.get("provenance")):
        return None
    options, settings = _made(ReadOptions, stored["options"]), _made(Settings, stored["settings"])
    return Provenance(
        tuple(stored["inputs"]), options, settings, stored.get("match_radius_arcsec"), stored.get("record")
    )


def holds_results(path: str | Path) -> bool:
    try:
        with blaming(str(path)):
            if results_ecsv.is_ours(Path(path)):
                return True
            return {"object_id", "status", "is_candidate"} <= _fields_in(open_file(Path(path), ReadOptions()))
    except InputError:
        return False


def _made(kind: Any, stored: dict[str, Any]) -> Any:
    return kind(**{field.name: stored[field.name] for field in fields(kind) if field.name in stored})


def _about(types: pa.Schema) -> dict[str, Any]:
    about = json.loads((types.metadata or {}).get(_KEY, "{}"))
    _check_version(about.get("format_version", 0))
    return about


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, and this release reads up to {FORMAT_VERSION}; upgrade selflens"
        )
