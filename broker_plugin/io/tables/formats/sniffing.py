"""Find the table in a text file: its separator, its header, and the line where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.names import count_known
from broker_plugin.io.tables.columns.times import is_date
from broker_plugin.io.tables.formats.typeset import tabbed

SEPARATORS = {"\t": "TSV", ";": "CSV with semicolons", "|": "text with bars", ",": "CSV", " ": "whitespace table"}
_NUMERIC = re.compile(r"[-+<>\N{MINUS SIGN}]?(\d{1,3}(\s\d{3})+|\d*)[\d.,']*\d\.?([eEdD][-+]?\d+)?")
# A spreadsheet's #N/A or #DIV/0! is a cell, not a comment.
COMMENT = re.compile(r" *(\"?#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_RULE = re.compile(r"[-=+|:_\s,;\"]*")
_MARKED_ROW = re.compile(r'"?[#%][^\s#%](.*?[,;|\s]"?-?\d){2}')  # perhaps a row with an id such as #12
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Shape:
    separator: str
    names: list[str]
    has_header: bool
    first_row: int  # the number of lines above the data
    units: dict[str, str]
    sample: list[list[str]]
    belief: tuple[bool, bool, bool, int, float]  # of the shapes that the separators give, the greatest is taken


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").replace("\xa0", " ").strip(" ")
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def find_shape(lines: list[str], wanted: set[str]) -> Shape:
    """`wanted` holds the names that the user has given, which mark a header as our own names do."""
    tail = list(islice(filter(_in_body, reversed(lines)), _SAMPLE_ROWS))  # surely past any titles
    tried = [_try(lines, tail, separator, wanted) for separator in SEPARATORS if _may_split(tail, separator)]
    if not any(tried):
        raise InputError("holds no table; give a row for each epoch, under a row of column names")
    return max(filter(None, tried), key=lambda shape: shape.belief)


def as_tabbed(lines: list[str]) -> Callable[[str], str]:
    """What puts tabs between columns of fixed width, if spaces do not part them: a cell may hold one, or be blank."""
    body = [line for line in lines if _in_body(line)]
    if not body or re.search(r"[\t;|]|\D,|,\D|,\d*[.,]", body[len(body) // 2]):
        return str
    header = max(lines[:100], key=lambda line: count_known(line.split()))
    below = lines[lines.index(header) + 1 :]
    rows = [line for line in below if _in_body(line) and re.search(r"\d[.,]\d", line)]
    if count_known(header.split()) and any(len(row.split()) != len(header.lstrip("# ").split()) for row in rows):
        ruler = next((line for line in below[:2] if re.fullmatch(r" *[-=]+( +[-=]+)+ *", line)), "")
        spans = _spans(re.sub(r"[#\xa0]", " ", header), [ruler, *rows])
        is_sound = ruler or all(_count_numeric(row[span].split()) < 2 for row in rows[:50] for span in spans)
        if is_sound and len(spans) >= max(2, len(ruler.split())):
            return lambda text: "\n".join(
                tabbed(line[span] for span in spans) if line == header or _in_body(line) else line
                for line in text.split("\n")
            )
    return lambda text: re.sub(r" *(\xb1|\+/-) *|(?<=\d) (?=\([\d.]+\))", lambda mark: "\xb1" * bool(mark[1]), text)


def _spans(header: str, rows: list[str]) -> list[slice]:
    """Columns part where every line is blank. A piece with no heading belongs to the column that it overflows."""
    ink = "".join(" " if set(own) == {" "} else "x" for own in zip_longest(header, *rows, fillvalue=" "))
    header = header.ljust(len(ink))
    runs = [run.span() for run in re.finditer("x+", ink) if header[run.start() : run.end()].strip()]
    is_left = sum((header[start] != " ") - (header[stop - 1] != " ") for start, stop in runs) > 0
    edges = [start for start, _ in runs[1:]] if is_left else [stop for _, stop in runs[:-1]]
    return [slice(*pair) for pair in pairwise([0, *edges, None])]


def is_comment(line: str, shape: Shape) -> bool:
    if not COMMENT.match(line):
        return bool(_RULE.fullmatch(line))
    return not _MARKED_ROW.match(line) or len(split(line, shape.separator)) != len(shape.names)


def _in_body(line: str) -> bool:
    return (not COMMENT.match(line) or bool(_MARKED_ROW.match(line))) and not _RULE.fullmatch(line)


def _may_split(tail: list[str], separator: str) -> bool:
    if separator == " " and not any(mark in line for line in tail for mark in (*SEPARATORS, "\xa0")):
        return True  # one column
    marks = " \t\xa0" if separator == " " else separator
    return not tail or any(mark in line for line in tail for mark in marks)


def _count_numeric(cells: list[str]) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell) or (cell[-1:].isalnum() and is_date(cell))) for cell in cells)


def _try(lines: list[str], tail: list[str], separator: str, wanted: set[str]) -> Shape | None:
    """The table as this separator would have it."""
    rows = [split(line, separator) for line in tail]
    shapes = Counter((len(row), n) for row in rows if (n := _count_numeric(row)))
    (width, n_numeric), _ = max(shapes.items(), key=lambda item: item[0][1] * item[1], default=((0, 0), 0))
    body = ((k, split(line, separator)) for k, line in enumerate(lines) if width and _in_body(line))
    first = next((k for k, row in body if len(row) == width and _count_numeric(row) >= n_numeric), min(len(lines), 100))
    header = _find_header(lines[:first], separator, width, wanted, _numbered(rows))
    if header is None and not width:
        return None
    known, position, names = header or (0, first - 1, [f"column {k + 1}" for k in range(width)])
    start, units = position + 1, {}
    for k in range(start, first):  # between the header and the first full row: units, rules, or rows with gaps
        cells = split(lines[k], separator)
        if _in_body(lines[k]) and (_count_numeric(cells) or lines[k].count('"') % 2):
            break
        start = k + 1
        if _in_body(lines[k]) and len(cells) == len(names):
            units = dict(zip(names, cells, strict=True))
    sample = [row for row in rows if len(row) == width]
    # Rows count before names: split at its spaces, a header such as "Object Id,Mag Error" has more names that we know.
    n_numbers = sum(n * count for (_, n), count in shapes.items())
    is_even = (
        separator != " " and sample == rows and all(_count_numeric(cell.split()) < 2 for row in rows for cell in row)
    )
    belief = (known > 1, width > 0, is_even, known, n_numbers + 0.5 * (header is not None))
    return Shape(separator, names, header is not None, start, units, sample, belief)


def _numbered(rows: list[list[str]]) -> bool:
    numbers = [int(row[0]) for row in rows if row and re.fullmatch(r"[0-9]{1,9}", row[0])]
    return len(numbers) > 1 and all(abs(one - other) == 1 for one, other in pairwise(numbers)) and min(numbers) < 15_000


def _find_header(
    above: list[str], separator: str, width: int, wanted: set[str], numbered: bool
) -> tuple[int, int, list[str]] | None:
    """Of the lines above the data, the last of those with the most names that we know."""
    found = []
    for position, line in enumerate(above):
        if _RULE.fullmatch(line):
            continue
        text = re.sub(r"^\s*[#%/]+ *", "", line)
        if separator == " ":  # some services put commas in the header alone; a unit may stand apart from its name
            text = re.sub(r"\s+(?=[(\[])", "", text.replace(",", " "))
        names = split(text, separator)
        known = count_known(names) + len(wanted.intersection(names))
        commented = bool(COMMENT.match(line))
        if _count_numeric(names) > known or (commented and not known):
            continue
        if len(names) == width - 1 and numbered and separator in " \t":
            names = ["row", *names]  # R and pandas leave the rows' numbers without a heading
        if len(names) == width or (known and not width) or (known > 1 and separator != " " and not commented):
            found.append((known, position, names + [""] * (width - len(names))))
    return max(found, key=lambda header: header[:2], default=None)
