"""JSON as a source: records, a record a line, columns, pandas' layouts, and the brokers' objects with lists inside."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.decoding import text_blocks
from broker_plugin.io.tables.columns.archives import ALERT_LISTS
from broker_plugin.io.tables.columns.names import count_known
from broker_plugin.io.tables.formats.in_memory import open_in_memory
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.options import ReadOptions

MAX_JSON_CHARS = 1 << 27  # it is read whole, and takes some ten times that in memory
_BETWEEN = re.compile(r"(\s+|(//|#|```).*)*")  # comments, and the fences of a pasted block
_START = re.compile(r'\{\s*["}]|\[\s*[{\[\]]')
_LISTS = {name for lists in ALERT_LISTS for name in lists}


def is_json(head: str) -> bool:
    return bool(_START.match(_BETWEEN.sub("", head, count=1)))


def open_json(path: Path, options: ReadOptions) -> Source:
    remarks: list[str] = []
    documents = _documents(path, options.encoding, remarks)
    records = [record for document in documents for record in _records(document)]
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError("is JSON, but holds no records of photometry; if a query gave it, check the query")
    source = open_in_memory(pa.table(_fields(records)), "JSON")
    source.quick, source.untyped, source.decimal, source.remarks = False, True, options.decimal, remarks
    source.is_one_record = len(records) == 1
    return source


def _documents(path: Path, encoding: str | None, remarks: list[str]) -> list[Any]:
    blocks, size = [], 0
    for block in text_blocks(path, encoding, remarks, whole_lines=False):
        blocks.append(block)
        if (size := size + len(block)) > MAX_JSON_CHARS:
            raise InputError(f"is JSON of over {MAX_JSON_CHARS >> 20} MB; split it, or save it as Parquet or CSV")
    text, documents = "".join(blocks), []
    decoder, position = json.JSONDecoder(strict=False), 0
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            document, position = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON ({error.msg} at line {error.lineno}); download it again") from None
    return documents


def _records(document: Any) -> list[Any]:
    if isinstance(document, list):
        if len(document) > 1 and all(isinstance(row, list) for row in document):  # a header, and rows
            return _records({"columns": document[0], "data": document[1:]})
        return document
    if not isinstance(document, dict):
        return [document]
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [dict(zip(map(str, document["columns"]), row, strict=True)) for row in document["data"]]
    if document and all(isinstance(value, dict) for value in document.values()):
        if all(map(str.isdecimal, document)):  # by the row's number
            return list(document.values())
        rows = dict.fromkeys(row for column in document.values() for row in column)
        if all(map(str.isdecimal, rows)):  # by column, and then by the row's number
            return [{name: column.get(row) for name, column in document.items()} for row in rows]
    tables = [name for name, value in document.items() if _holds_rows(value)]
    if len(tables) == 1 and not _LISTS & document.keys():  # an envelope, whose other values belong to every row
        outer = {name: value for name, value in document.items() if not isinstance(value, dict | list)}
        return [outer | row if isinstance(row, dict) else row for row in _records(document[tables[0]])]
    lists = {name: value for name, value in document.items() if _is_column(value)}
    if count_known(list(lists)) > 1 and len({len(value) for value in lists.values()}) == 1:
        outer = {name: value for name, value in document.items() if name not in lists}
        return [outer | dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return [document]


def _is_column(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and not isinstance(value[0], dict | list)


def _holds_rows(value: Any) -> bool:
    """Whether anything in it has two of the names that a table of photometry would have."""
    if isinstance(value, list):
        return any(isinstance(row, dict) and (count_known(list(row)) > 1 or _holds_rows(row)) for row in value[:20])
    return isinstance(value, dict) and (
        count_known([name for name in value if _is_column(value[name])]) > 1 or any(map(_holds_rows, value.values()))
    )


def _fields(records: list[Any]) -> dict[str, pa.Array]:
    names = dict.fromkeys(name for record in records if record for name in record)
    return {name: _array([record.get(name) if record else None for record in records]) for name in names}


def _array(values: list[Any]) -> pa.Array:
    """Cells of mixed types become text, which is then read as a CSV file's is. No integer passes through a float."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {dict} and (fields := _fields(values)):
        return pa.StructArray.from_arrays(list(fields.values()), list(fields))
    if kinds == {list}:
        offsets = np.cumsum([0, *(len(value or ()) for value in values)])
        return pa.LargeListArray.from_arrays(offsets, _array([item for value in values for item in value or ()]))
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([None if value is None else str(value) for value in values], pa.string())
