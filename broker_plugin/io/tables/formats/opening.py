"""Tell a file's format from its content, and open it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin.errors import InputError
from broker_plugin.io.decoding import open_bytes, text_blocks
from broker_plugin.io.tables.formats import typeset
from broker_plugin.io.tables.formats.delimited import open_delimited, open_text
from broker_plugin.io.tables.formats.derived import stacked
from broker_plugin.io.tables.formats.in_memory import arrow_units, open_in_memory, to_arrow
from broker_plugin.io.tables.formats.json_tables import is_json, open_json
from broker_plugin.io.tables.formats.source import ColumnPath, Source, rows_per_batch
from broker_plugin.io.tables.inputs import is_url
from broker_plugin.io.tables.options import ReadOptions

_HEAD_CHARS = 1 << 17
_TIME_SCALES = ("utc", "tai", "tt", "tdb", "tcb", "tcg", "ut1", "local")
_OTHER_FORMATS = {
    b"Obj\x01": "holds Avro alerts; give it to selflens replay",
    b"PK\x03\x04": "is a zip archive, or a workbook that is not .xlsx; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "is an old workbook; save it as CSV or .xlsx",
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
    if start.startswith(b"PK") and zipfile.is_zipfile(path) and zipfile.Path(path, "xl/workbook.xml").exists():
        return _open_workbook(path, options)
    for magic, advice in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(advice)
    if is_json(start.decode("latin-1")):  # before its first line is read, which may be the whole of it
        return open_json(path, options)
    head = next(text_blocks(path, options.encoding, [], _HEAD_CHARS), "")
    opening = head.lstrip()[:2000]
    if opening.startswith("<") and "VOTABLE" in opening:
        return _open_votable(path)
    if opening.startswith("# %ECSV"):
        return _open_with_astropy(path, "ECSV", "ascii.ecsv", options)
    if "\\" in head and typeset.LATEX.search(head):
        return open_text(typeset.latex_text("".join(text_blocks(path, options.encoding, []))), "LaTeX", options)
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
    return open_delimited(head, lambda remarks: text_blocks(path, options.encoding, remarks), options)


def _open_workbook(path: Path, options: ReadOptions) -> Source:
    sheets = {}
    for name, text in typeset.sheet_texts(path).items():
        sheets[name] = Source("workbook", pa.schema([]), lambda wanted: iter(()))  # if it holds only notes
        with suppress(InputError):
            sheets[name] = open_text(text, "workbook", options)
    return stacked(sheets, "sheet")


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

    with warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        numbers = [k for k, unit in enumerate(file) if isinstance(unit, fits.BinTableHDU | fits.TableHDU)]
        if not numbers:
            raise InputError("is a FITS file with no table in it; give a table of photometry")
        titles = [file[k].name for k in numbers]
        titles = titles if all(titles) and len(set(titles)) == len(titles) else list(map(str, numbers))
        tables = {title: _fits_table(path, file, k) for title, k in zip(titles, numbers, strict=True)}
    return stacked(tables, "extension")


def _fits_table(path: Path, file: Any, number: int) -> Source:
    from astropy.io import fits

    columns, header = file[number].columns, {**file[0].header, **file[number].header}
    schema = pa.schema([(name, _fits_column(file[number].data[:1], name).type) for name in columns.names])
    column_units = {column.name: column.unit for column in columns if column.unit}

    def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
        names = sorted({path[0] for path in wanted})
        with fits.open(path) as file:
            data = file[number].data
            size = rows_per_batch(len(data), len(data) * max(np.size(data[:1][name][:1]) for name in names))
            for start in range(0, len(data), size):
                yield pa.record_batch([_fits_column(data[start : start + size], name) for name in names], names)

    return Source("FITS", schema, batches, column_units, cards=header)


def _fits_column(rows: Any, name: str) -> pa.Array:
    values, null = np.array(rows[name]), rows.columns[name].null
    if values.shape[1:] == (2,) and (rows.columns[name].coord_type or "").lower() in _TIME_SCALES:
        values = values.sum(axis=1)  # the standard's two-part time, as astropy writes a Time
    return to_arrow(np.ma.masked_equal(values, null) if isinstance(null, int) else values)


def _open_votable(path: Path) -> Source:
    from astropy.io.votable import parse

    with warnings.catch_warnings(action="ignore"), open_bytes(path) as file:
        document = parse(file)
        tables = [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]
    if not tables:
        raise InputError("is a VOTable with no table in it; the query may have failed")
    origins = [system.timeorigin for system in document.iter_timesys()]
    zero = origins[0] if len(set(origins)) == 1 and isinstance(origins[0], float) else 0.0
    source = stacked({str(k): open_in_memory(table, "VOTable") for k, table in enumerate(tables, 1)}, "table")
    return replace(source, quick=False, time_zero=zero)


def _open_with_astropy(path: Path, title: str, format: str, options: ReadOptions) -> Source:
    from astropy.table import Table

    remarks: list[str] = []
    lines = "".join(text_blocks(path, options.encoding, remarks)).rstrip("\n").split("\n")
    with warnings.catch_warnings(action="ignore"):
        return replace(open_in_memory(Table.read(lines, format=format), title), quick=False, remarks=remarks)
