"""Results as astropy tables and as ECSV, which carry each column's unit and description."""

import io
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_plugin.io.descriptions import description, unit

if TYPE_CHECKING:
    from astropy.table import Table

_KEY = "selflens"  # of the table's meta
_OPENING = b"# %ECSV"


def to_astropy(table: pa.Table, about: dict[str, Any]) -> "Table":
    """What was not measured is masked, and a list is one cell."""
    from astropy.table import Column, MaskedColumn, Table

    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        said = {"name": name, "unit": unit(name), "description": description(name)}
        if pa.types.is_list(column.type):
            columns.append(Column(np.fromiter((items or [] for items in column.to_pylist()), object), **said))
            continue
        if column.type == pa.string():
            one_line = pc.replace_substring_regex(column.fill_null(""), r"[\r\n]", " ")
            values = np.array(one_line.to_pylist(), dtype=str)
        else:
            values = column.fill_null(pa.scalar(0).cast(column.type)).to_numpy()
        columns.append(MaskedColumn(values, mask=column.is_null().to_numpy(), **said))
    return Table(columns, meta={_KEY: about})


def write(tables: Iterable[pa.Table], path: Path, types: pa.Schema, about: dict[str, Any]) -> None:
    """A table at a time, so that memory does not grow with the run."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        n_header_lines = 0
        for table in chain([types.empty_table()], tables):
            text = io.StringIO()
            to_astropy(table, about).write(text, format="ascii.ecsv")
            lines = text.getvalue().replace("\r\n", "\n").split("\n")[n_header_lines:-1]
            if n_header_lines:  # astropy would read a row whose id starts with # as a comment
                lines = [re.sub(r"^(#\S*)", r'"\1"', line) for line in lines]
            file.writelines(f"{line}\n" for line in lines)
            n_header_lines = n_header_lines or len(lines)


def is_ours(path: Path) -> bool:
    """Whether it is ECSV that this module wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        opening = file.read(len(_OPENING))
        return opening == _OPENING and f"{_KEY}:".encode() in file.read(200_000)


def about(path: Path) -> dict[str, Any]:
    """From the header alone."""
    from astropy.table import Table

    header = []
    with path.open(encoding="utf-8") as file:
        for line in file:
            header.append(line)
            if not line.startswith("#"):
                break
    return dict(Table.read(header, format="ascii.ecsv").meta.get(_KEY, {}))


def read(path: Path, types: pa.Schema) -> pa.Table:
    """Those columns of `types` that the file has. Ids keep the file's type."""
    from astropy.table import Table

    table = Table.read(path.read_text(encoding="utf-8").split("\n"), format="ascii.ecsv")
    columns = {}
    for field in types:
        if field.name in table.colnames:
            is_text = table[field.name].dtype.kind == "U"
            kind = (pa.string() if is_text else pa.int64()) if field.name == "object_id" else field.type
            columns[field.name] = pa.array(table[field.name].tolist(), kind)
    return pa.table(columns)
