"""The one way that we write CSV, so that a spreadsheet runs nothing in it, and how reading undoes that.

A spreadsheet takes text that starts with =, +, - or @ for a formula, unless an apostrophe comes first. So such text
gets an apostrophe, and `io/tables/formats/delimited.py`, which reads every CSV file, takes it off. Numbers get none.
"""

import numbers
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# Text that already has apostrophes before the sign gets one more, so that reading gives back exactly what was written.
_FORMULA = r"'*[ \n\f]*[-=+@\t\r]"
_NEEDS_QUOTES = r'[,;"\t\r\n]'  # also what a spreadsheet in another language would split a cell at
_is_formula, _needs_quotes = re.compile(_FORMULA).match, re.compile(_NEEDS_QUOTES).search

Where = str | os.PathLike[str]


def guarded(text: str) -> str:
    return f"'{text}" if _is_formula(text) else text


def unguarded(column: "pa.Array") -> "pa.Array":
    import pyarrow.compute as pc

    return pc.replace_substring_regex(column, f"^'({_FORMULA})", r"\1")


class CsvWriter:
    """UTF-8, with an empty cell for None and NaN. Use it in a `with` block. `digits` rounds the floats of rows."""

    def __init__(self, path: Where, names: Iterable[str] | None = None, digits: int | None = None) -> None:
        self._file, self._digits = open(path, "wb"), digits  # noqa: SIM115
        if names is not None:
            self.write_rows([names])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write_rows(self, rows: Iterable[Iterable[Any]]) -> None:
        """A list or a tuple in a cell is written with " | " between its items."""
        for row in rows:
            self._file.write(f"{','.join(map(self._cell, row))}\n".encode(errors="backslashreplace"))

    def write_table(self, table: "pa.Table") -> None:
        """For long tables of plain columns, which Arrow writes many times faster than Python."""
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.csv

        columns, quoting = table.columns, "none"
        for k, column in enumerate(columns):
            if "string" in str(column.type):
                columns[k] = pc.replace_substring_regex(column.cast(pa.string()), f"^({_FORMULA})", r"'\1")
                if pc.any(pc.match_substring_regex(columns[k], _NEEDS_QUOTES)).as_py():
                    quoting = "needed"
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
        pyarrow.csv.write_csv(pa.table(columns, table.column_names), self._file, options)

    def _cell(self, value: Any) -> str:
        if isinstance(value, list | tuple):
            value = " | ".join(str(item).replace("|", "/") for item in value)
        if isinstance(value, str):
            return '"' + guarded(value).replace('"', '""') + '"' if _needs_quotes(value) else guarded(value)
        if value is None or value != value:
            return ""
        if self._digits and isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
            return f"{value:.{self._digits}g}"
        return str(value)


def write_csv(path: Where, names: Iterable[str], rows: Iterable[Iterable[Any]], digits: int | None = None) -> None:
    with CsvWriter(path, names, digits) as writer:
        writer.write_rows(rows)


def write_frame(path: Where, frame: "pd.DataFrame", digits: int | None = None) -> None:
    cells = frame.astype(object).where(frame.notna(), None)
    write_csv(path, frame.columns, cells.itertuples(index=False, name=None), digits)
