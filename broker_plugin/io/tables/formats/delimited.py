"""CSV, TSV and whitespace tables, a block at a time, with every cell as text."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from broker_plugin.csv_files import unguarded
from broker_plugin.errors import InputError
from broker_plugin.io.tables.formats.cells import decimal_mark
from broker_plugin.io.tables.formats.sniffing import SEPARATORS, Shape, as_tabbed, find_shape, is_comment, split
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.io.tables.options import ReadOptions

_SUMS = re.compile(r"(grand )?(totals?|sum|average|mean|summe|gesamt):?", re.IGNORECASE)
_CARD = re.compile(r"(?m)^[#%\\ \t]*([A-Za-z][\w ()]*?) *[:=\t][ \t]*([^#;\n]*?)[,; \t]*(?:(?:#|deg).*)?$")
# 16.52 +- 0.03, 16.52 (0.03), 16.52(3), or 16.52^+0.03_-0.02
_WITH_ERROR = re.compile(
    r"\s*([-+\N{MINUS SIGN}]?\d+[.,]?(\d*)(?:[eE]\S+?)?) ?(\xb1|\+/?-|\(|[_^][-+]) ?([\d.,]+[-+eE\d]*)"
)


def open_text(text: str, format: str, options: ReadOptions) -> Source:
    return replace(open_delimited(text, lambda remarks: iter([text]), options), format=format)


def open_delimited(head: str, read: Callable[[list[str]], Iterator[str]], options: ReadOptions) -> Source:
    """`read` gives the whole text, of which `head` is the start, in blocks. It may add to the remarks."""
    if not head.strip():
        raise InputError("is empty; export it again")
    retyped = as_tabbed(head.split("\n"))
    lines = retyped(head).split("\n")
    shape = find_shape(lines, set(options.columns.values()))
    names = _distinct(_stripe82_names(shape) or shape.names)
    remarks: list[str] = []

    def batches(wanted: set[ColumnPath]) -> Iterator[pa.RecordBatch]:
        keep = [name for name in names if (name,) in wanted]
        for number, block in enumerate(_whole_rows(map(retyped, read(remarks)), shape.separator)):
            if number == 0:
                block = "".join(block.split("\n", shape.first_row)[shape.first_row :])
            yield _parse(_only_rows(block, shape, remarks), shape.separator, names, keep)

    source = Source(
        SEPARATORS[shape.separator] if retyped(head[-999:]).count("\t") == head[-999:].count("\t") else "fixed width",
        pa.schema([(name, pa.string()) for name in names]),
        batches,
        shape.units,
        untyped=True,
        has_header=shape.has_header or names != shape.names,
        decimal=options.decimal or decimal_mark(cell for row in shape.sample for cell in row),
        remarks=remarks,
        cards=dict(_CARD.findall("\n".join(lines[: shape.first_row]))),
    )
    rows = [split(line, shape.separator) for line in lines[shape.first_row :] if re.search(r"[\xb1(^]|\+/?-", line)]
    for k, name in enumerate(names):
        if sum(bool(_WITH_ERROR.match(row[k])) for row in rows if k < len(row)) > min(2, len(lines) // 20):
            source = source.with_column(f"{name}_err", [name], partial(_value_or_error, name, 1))
            source = source.with_column(name, [name], partial(_value_or_error, name, 0))
    return source


def _value_or_error(name: str, which: int, batch: pa.RecordBatch) -> pa.Array:
    def parts(cell: str | None) -> tuple[str | None, str]:
        if not (found := _WITH_ERROR.match(cell or "")):
            return cell, ""
        value, decimals, mark, error = found.groups()
        return value, f"{error}e-{len(decimals)}" if mark == "(" and error.isdecimal() else error

    return pa.array([parts(cell)[which] for cell in batch[name].to_pylist()], pa.string())


def _distinct(names: list[str]) -> list[str]:
    """A repeated name keeps its meaning, so that the repeat is noticed if the column matters."""
    return [name + " " * names[:k].count(name) if name else f"column {k + 1}" for k, name in enumerate(names)]


def _stripe82_names(shape: Shape) -> list[str] | None:
    """The Stripe 82 files of MacLeod et al. (2012) have no header, but no other table looks like them."""
    if shape.has_header or len(shape.names) != 17:
        return None
    times = [row[k] for row in shape.sample for k in range(0, 15, 3)]
    if sum(bool(re.match(r"5[1-4]\d{3}\.", time)) for time in times) < 0.8 * len(times):
        return None
    return [f"{role}_{band}" for band in "ugriz" for role in ("mjd", "mag", "mag_err")] + ["ra", "dec"]


def _whole_rows(blocks: Iterator[str], separator: str) -> Iterator[str]:
    """Move a block's last row on to the next block if it ends inside quotes."""
    unfinished = re.compile(rf'(^|{re.escape(separator)})"[^"]*\Z', re.MULTILINE)
    carried = ""
    for block in blocks:
        block, carried = carried + block, ""
        if block.count('"') % 2 and (found := unfinished.search(block, max(0, len(block) - 4096))):
            cut = block.rfind("\n", 0, found.start()) + 1
            block, carried = block[:cut], block[cut:]
        yield block
    if carried:
        yield carried


def _only_rows(block: str, shape: Shape, remarks: list[str]) -> str:
    """Without comments, the headers of files that were joined, and a row of sums at the end."""
    heading = max(shape.names, key=len) if shape.has_header else "\n\n\n"
    marks = ("#", "%", "//", "```", "===", "---", heading)
    if any(all(letter in block for letter in mark) and mark in block for mark in marks):  # letters are quicker to seek
        block = "\n".join(
            line
            for line in block.split("\n")
            if not is_comment(line, shape) and not (heading in line and split(line, shape.separator) == shape.names)
        )
    above, _, last = block.rstrip(f"\n \x1a\x00{shape.separator}").rpartition("\n")
    first_cell, *others = list(filter(None, split(last, shape.separator))) or [""]
    if _SUMS.fullmatch(first_cell) and first_cell not in above[-4096:] and not any(map(str.isalpha, others)):
        remarks.append(f"its last row, {first_cell!r}, was left out")
        return above
    return block


def _parse(block: str, separator: str, names: list[str], keep: list[str]) -> pa.RecordBatch:
    if separator == " ":
        lines = block.replace("\t", " ").replace("\xa0", " ").split("\n")
        block = "\n".join(line.strip(" ") if '"' in line else " ".join(filter(None, line.split(" "))) for line in lines)
    table = _parse_regular(block, separator, names, keep) or _parse_ragged(block, separator, names, keep)
    columns = [column.combine_chunks() for column in table.columns]
    if "'" in block:
        columns = list(map(unguarded, columns))
    is_filled = reduce(pc.or_, (pc.not_equal(column, "").fill_null(True) for column in columns))
    batch = pa.record_batch(columns, names=keep)
    return batch.filter(is_filled) if is_filled.false_count else batch  # rows of bare separators are not epochs


def _parse_regular(block: str, separator: str, names: list[str], keep: list[str]) -> pa.Table | None:
    if '"' in block and (f'{separator} "' in block or block.count('"') % 2):
        return None
    data = block.encode()
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1024),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keep, pa.string()), include_columns=keep),
        )
    except pa.ArrowInvalid:
        return None


def _parse_ragged(block: str, separator: str, names: list[str], keep: list[str]) -> pa.Table:
    """A row whose cells cannot be placed becomes a row of nulls, which is counted when it is dropped."""
    try:
        parsed = list(csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:  # a stray quote must not swallow the rows below it
        parsed = [split(line, separator) for line in block.split("\n")]
    width, places = len(names), [names.index(name) for name in keep]
    rows: list[list[Any]] = []
    for cells in parsed:
        if not "".join(cells).strip(" \t\x1a\x00"):
            continue
        if 1 < len(cells) < width and separator != " ":
            cells += [""] * (width - len(cells))
        fits = len(cells) >= width and not "".join(cells[width:]).strip()
        rows.append([cells[k] if fits else None for k in places])
    return pa.table({name: pa.array([row[k] for row in rows], pa.string()) for k, name in enumerate(keep)})
