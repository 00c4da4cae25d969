"""Marks as CSV: the file that the report saves, and the one that is kept beside a results file."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from broker_plugin.csv_files import write_csv
from broker_plugin.errors import InputError
from broker_plugin.io.atomic import replacing
from broker_plugin.io.marks import NONE, Mark, in_time_order, utc_text
from broker_plugin.io.results_csv import headings
from broker_plugin.io.tables.columns.ids import untyped_texts
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.opening import open_file
from broker_plugin.io.tables.inputs import blaming
from broker_plugin.io.tables.options import ReadOptions

FORMAT_VERSION = 1  # 0.2's report saved only object_id, ra, dec and mark, with no version
COLUMNS = ("object_id", "mark", "comment", "marked_utc", "format_version")


def path_beside(results: str | Path) -> Path:
    """Where a results file's marks are kept. They are apart from it, so that they outlast a new search."""
    return Path(f"{results}.marks.csv")


def marks_beside(results: str | Path) -> list[Mark]:
    path = path_beside(results)
    return read_marks(path) if path.exists() else []


def read_marks(path: Path) -> list[Mark]:
    """However a spreadsheet has saved the file. A row with no date gets the time at which the file was last changed."""
    with blaming(str(path)):
        source = open_file(path, ReadOptions())
        found = headings(source, COLUMNS)
        if not {"object_id", "mark"} <= found.keys():
            raise InputError("has no columns object_id and mark; give the marks.csv that a report saved")
        columns: dict[str, list[str]] = {name: [] for name in COLUMNS}
        for batch in source.batches({(heading,) for heading in found.values()}):
            for name, texts in columns.items():
                labels, codes = cells.labels(batch[found[name]]) if name in found else ([""], [0] * len(batch))
                texts += [labels[code] for code in codes]
        if any(text.isdecimal() and int(text) > FORMAT_VERSION for text in columns["format_version"]):
            raise InputError("a newer selflens wrote these marks; upgrade this one")
        if not all(columns["object_id"]):
            raise InputError("a row has no object_id; mend or delete it")
        saved_utc = utc_text(datetime.fromtimestamp(path.stat().st_mtime, UTC))
        rows = zip(untyped_texts(columns["object_id"]), *(columns[name] for name in COLUMNS[1:4]), strict=True)
        return [Mark(name, mark.lower() or NONE, comment, when or saved_utc) for name, mark, comment, when in rows]


def write_marks(path: Path, marks: Iterable[Mark]) -> None:
    rows = ((m.object_id, m.mark, m.comment, m.marked_utc, FORMAT_VERSION) for m in in_time_order(marks))
    with replacing(path) as temporary:
        write_csv(temporary, COLUMNS, rows)
