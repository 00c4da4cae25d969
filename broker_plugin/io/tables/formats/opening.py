"""Tell a file's format from its content, and open it."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.names import count_known
from broker_plugin.io.tables.formats.decoding import open_bytes, text_blocks
from broker_plugin.io.tables.formats.delimited import open_delimited, read_head
from broker_plugin.io.tables.formats.in_memory import arrow_units, open_in_memory, to_arrow
from broker_plugin.io.tables.formats.json_tables import is_json, open_json
from broker_plugin.io.tables.formats.nested import rows_per_batch
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.io.tables.inputs import is_url
from broker_plugin.io.tables.options import ReadOptions

_TIME_SCALES = ("utc", "tai", "tt", "tdb", "tcb", "tcg", "ut1", "local")
_OTHER_FORMATS = {
    b"Obj\x01": "holds Avro alerts; give it to selflens replay",
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook; save it as CSV",
    b"\x89HDF": "is HDF5; save the table as Parquet or FITS",
    b"SQLite format": "is a database; export the table as CSV or Parquet",
}


def open_file(path: Any, options: ReadOptions) -> Source:
    if is_url(path):  # a partition of a remote catalogue
        return _open_parquet(lambda: path.open("rb"))
    with open_bytes(path) as file:
        start, compressed = file.read(16), not isinstance(file, io.BufferedReader)
    if start.startswith(b"PAR1"):
        return _open_parquet(lambda: open_bytes(path) if compressed else pa.OSFile(str(path)))
    if start.startswith(b"SIMPLE  ="):
        return _open_fits(path)
    for magic, advice in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(advice)
    if is_json(start.decode("latin-1")):  # before its first line is read, which may be the whole of it
        return open_json(path, options)
    head = read_head(path, options.encoding)
    opening = head.lstrip()[:2000]
    if opening.startswith("<") and "VOTABLE" in opening:
        return _open_with_astropy(path, "VOTable", "votable", options)
    if opening.startswith("# %ECSV"):
        return _open_with_astropy(path, "ECSV", "ascii.ecsv", options)
    if opening.startswith("\\") or (opening.startswith("|") and "|" not in head.rstrip().rpartition("\n")[2]):
        return _open_with_astropy(path, "IPAC table", "ascii.ipac", options)
    if "Byte-by-byte Description" in head:
        return _open_with_astropy(path, "CDS table", "ascii.cds", options)
    if is_json(opening):
        return open_json(path, options)
    if opening.lower().startswith(("<!doctype", "<html", "<?xml", "{")):
        raise InputError("is a web page or XML, not a table; download it again as CSV, FITS or VOTable")
    if len(re.findall(r"[\x00-\x08]", opening)) > len(opening) / 50 + 10:
        raise InputError("is not a table in a format that selflens knows; save it as CSV, FITS or Parquet")
    return open_delimited(path, head, options)


def _open_parquet(open_raw: Any) -> Source:
    with open_raw() as raw:
        schema = pq.ParquetFile(raw).schema_arrow

    def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
        with open_raw() as raw:
            file = pq.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False)
            leaves = {k: file.schema.column(k).path for k in range(len(file.schema))}
            leaves = {k: leaf for k, leaf in leaves.items() if any(_leads_to(path, leaf) for path in wanted)}
            # One reader over many row groups holds on to memory.
            for number in range(file.num_row_groups):
                group = file.metadata.row_group(number)
                size = rows_per_batch(group.num_rows, max(group.column(k).num_values for k in leaves))
                yield from file.iter_batches(size, [number], list(leaves.values()), use_threads=False)

    return Source("Parquet", schema, batches, arrow_units(schema), quick=True)


def _leads_to(path: ColumnPath, leaf: str) -> bool:
    return f"{leaf}.".startswith(f"{path[0]}.") and (len(path) == 1 or f".{path[1]}." in f"{leaf}.")


def _open_fits(path: Path) -> Source:
    from astropy.io import fits

    with warnings.catch_warnings(action="ignore"), fits.open(path) as units:
        tables = [k for k, unit in enumerate(units) if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
        if not tables:
            raise InputError("is a FITS file with no table in it; give a table of photometry")
        best = max(tables, key=lambda k: count_known(units[k].columns.names))
        columns = units[best].columns
        alike = [k for k in tables if units[k].columns.names == columns.names]
        schema = pa.schema([(name, _fits_column(units[best].data[:1], name).type) for name in columns.names])
        column_units = {column.name: column.unit for column in columns if column.unit}
        header = {**units[0].header, **units[best].header}
        zero = _fits_time_zero(header)
        for name in columns.names:
            if name.upper() == "TIME" and "TIMEUNIT" in header:
                column_units.setdefault(name, header["TIMEUNIT"])

    def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
        names = sorted({path[0] for path in wanted})
        with fits.open(path) as units:
            for data in (units[k].data for k in alike):
                size = rows_per_batch(len(data), len(data) * max(np.size(data[:1][name][:1]) for name in names))
                for start in range(0, len(data), size):
                    yield pa.record_batch([_fits_column(data[start : start + size], name) for name in names], names)

    remarks = [f"its {len(alike)} tables were read as one"] if len(alike) > 1 else []
    return Source("FITS", schema, batches, column_units, remarks=remarks, time_zero=zero)


def _fits_time_zero(header: dict[str, Any]) -> float:
    """The standard puts a zero in two parts before the same in one."""
    for cards in ("BJDREFI BJDREFF", "MJDREFI MJDREFF", "JDREFI JDREFF", "BJDREF", "MJDREF", "JDREF"):
        if zero := sum(header[card] for card in cards.split() if isinstance(header.get(card), int | float)):
            return zero
    return 0.0


def _fits_column(rows: Any, name: str) -> pa.Array:
    values, null = np.array(rows[name]), rows.columns[name].null
    if values.shape[1:] == (2,) and (rows.columns[name].coord_type or "").lower() in _TIME_SCALES:
        values = values.sum(axis=1)  # the standard's two-part time, as astropy writes a Time
    return to_arrow(np.ma.masked_equal(values, null) if isinstance(null, int) else values)


def _open_with_astropy(path: Path, title: str, format: str, options: ReadOptions) -> Source:
    from astropy.table import Table

    remarks: list[str] = []
    zero = 0.0
    with warnings.catch_warnings(action="ignore"):
        if format == "votable":
            from astropy.io.votable import parse

            with open_bytes(path) as file:
                document = parse(file)
            tables = [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]
            origins = {system.timeorigin for system in document.iter_timesys()}
            zero = next(iter(origins)) if len(origins) == 1 and isinstance(next(iter(origins)), float) else 0.0
            if not tables:
                raise InputError("is a VOTable with no table in it; the query may have failed")
            table = max(tables, key=lambda table: count_known(table.colnames))
            if len(tables) > 1:
                remarks.append(f"only one of its {len(tables)} tables was read")
        else:
            table = Table.read(
                "".join(text_blocks(path, options.encoding, remarks)).rstrip("\n").split("\n"), format=format
            )
    source = open_in_memory(table, title)
    source.quick, source.remarks, source.time_zero = False, remarks, zero
    return source
