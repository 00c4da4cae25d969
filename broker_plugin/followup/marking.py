"""Adding marks to saved results, and listing them. Each function returns what to tell the user."""

from collections.abc import Sequence
from pathlib import Path

from broker_plugin.catalog.saved import ResultsFile, SavedResults
from broker_plugin.errors import InputError
from broker_plugin.io.folders import existing
from broker_plugin.io.marks import Mark, standing
from broker_plugin.io.marks_csv import path_beside, read_marks
from broker_plugin.io.text import aligned, count, printable


def add_marks(saved: SavedResults, marks: Sequence[Mark]) -> str:
    if absent := saved.absent(mark.object_id for mark in marks):
        raise InputError(f"{saved.name}: no object {absent[0]} is there; check --object-id")
    before = set(saved.marks())
    new = [mark for mark in dict.fromkeys(marks) if mark not in before]
    saved.add_marks(new)
    where = path_beside(saved.path) if isinstance(saved, ResultsFile) else saved.name
    known = f" It already had the other {len(marks) - len(new):,}." * (len(new) < len(marks))
    return f"Added {count(len(new), 'mark')} to {where}.{known}"


def load_marks(saved: SavedResults, path: Path, only: Sequence[str] | None = None) -> str:
    """A report's file may also name objects of another run. Those are counted and left out."""
    marks = [mark for mark in read_marks(existing(path)) if not only or str(mark.object_id) in only]
    absent = saved.absent(mark.object_id for mark in marks)
    strangers = set(absent)
    known = [mark for mark in marks if str(mark.object_id) not in strangers]
    if absent and not known:
        raise InputError(f"{path}: none of its objects, such as {absent[0]}, is in {saved.name}; check both names")
    said = add_marks(saved, known)
    if absent:
        said += f" Left out {count(len(absent), 'object')} that {saved.name} lacks, such as {printable(absent[0])}."
    return said


def marks_text(marks: Sequence[Mark], only: Sequence[str] | None = None) -> str:
    """The standing marks; or for the objects that are named, their whole history."""
    shown = [mark for mark in marks if str(mark.object_id) in only] if only else list(standing(marks).values())
    rows = [(printable(str(m.object_id)), m.mark, m.when, printable(m.comment)) for m in shown]
    return aligned([("object", "mark", "date (UTC)", "comment"), *rows]) if rows else "There are no marks."
