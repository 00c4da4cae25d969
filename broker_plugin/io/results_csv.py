"""Results as CSV: written so that a spreadsheet runs nothing, and read however a spreadsheet has saved them again."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_plugin.csv_files import CsvWriter
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import Source

_TRUTHS = {
    **dict.fromkeys(("true", "t", "1", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True),
    **dict.fromkeys(("false", "f", "0", "no", "n", "falsch", "faux", "falso", "onwaar"), False),
}


def write(tables: Iterable[pa.Table], path: Path, names: list[str], format_version: int) -> None:
    with CsvWriter(path, [*names, "format_version"]) as writer:
        for table in tables:
            writer.write_rows([*row.values(), format_version] for row in table.to_pylist())


def headings(source: Source, names: Iterable[str]) -> dict[str, str]:
    """The file's heading for each of these names that it has, whatever its case and punctuation."""
    wanted, found = {_bare(name): name for name in names}, {}
    for heading in source.schema.names:
        if (name := wanted.get(_bare(heading))) in found:
            raise InputError(f"two columns are named {name}; delete one")
        if name:
            found[name] = heading
    return found


def version(source: Source) -> int:
    batches = read(source, pa.schema({"format_version": pa.int64()}))
    return max((pc.max(column).as_py() or 0 for batch in batches for column in batch.columns), default=0)


def has_text_ids(source: Source) -> bool:
    batches = read(source, pa.schema({"object_id": pa.string()}))
    return not all(ids.is_integer(text) for batch in batches for text in batch[0].to_pylist())


def read(source: Source, types: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Those columns of `types` that the file has."""
    found, needed = headings(source, types.names), headings(source, ("object_id", "status"))
    for batch in source.batches({(heading,) for heading in (found | needed).values()}):
        if any(not text for heading in needed.values() for text in _texts(batch[heading])):
            raise InputError("a row has no object_id or status, or the wrong number of cells; mend or delete it")
        columns = {name: _column(name, batch[found[name]], types.field(name).type, source.decimal) for name in found}
        yield pa.record_batch(list(columns.values()), list(columns))


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", cells.tidy(name).casefold())


def _texts(column: pa.Array) -> list[str]:
    texts, codes = cells.labels(column)
    return [texts[code] for code in codes]


def _column(name: str, column: pa.Array, kind: pa.DataType, decimal: str | None) -> pa.Array:
    texts = _texts(column)
    if name == "object_id":
        return pa.array(ids.untyped_texts(texts), pa.string()).cast(kind)
    known = [None if text.lower() in cells.MISSING else text for text in texts]
    if not pa.types.is_list(kind):
        return _typed(name, known, kind, decimal)
    # A spreadsheet takes a list for text, and so leaves its decimal points alone.
    lists = pa.array([text and [item.strip() for item in text.split("|")] for text in known], pa.list_(pa.string()))
    items = _typed(name, lists.values.to_pylist(), kind.value_type, ".")
    return pa.ListArray.from_arrays(lists.offsets, items)


def _typed(name: str, texts: list[str | None], kind: pa.DataType, decimal: str | None) -> pa.Array:
    if kind == pa.string():
        return pa.array([text.lower() if text and name == "status" else text for text in texts], kind)
    if kind == pa.bool_():
        if odd := next((text for text in texts if text and text.lower() not in _TRUTHS), None):
            raise InputError(f"{name} is {odd[:40]!r}; write true or false")
        return pa.array([text and _TRUTHS[text.lower()] for text in texts], kind)
    unread: list[str] = []
    values = cells.numbers(pa.array(texts, pa.string()), decimal, unread)
    if odd := next((text for text in unread if text.lower().lstrip("+-") != "inf"), None):
        raise InputError(f"{name} is {odd[:40]!r}; write a plain number")
    return pa.array(values, mask=~np.isfinite(values)).cast(kind)
