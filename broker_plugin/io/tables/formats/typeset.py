"""Tables that were laid out for the eye, as tab-separated text: workbooks, LaTeX, and columns of fixed width."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from broker_plugin.errors import InputError, import_extra
from broker_plugin.io.decoding import open_bytes

LATEX = re.compile(r"\\begin\{(?:tabular|longtable|deluxetable)|\\tablehead|&.*\\\\\s*$", re.MULTILINE)
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_LATEX_TO_TEXT = (
    (r"(?<!\\)%.*", ""),
    (r"\s+", " "),
    (r"^.*?(?=\\tablehead|\\begin\{(tabular|longtable))", ""),
    (r"\\enddata.*?(\\startdata|$)|\\startdata|\\\\(\[[^\]]*\])?|\\tabularnewline", "\n"),
    (rf"\\(begin|end|label|\w*caption|table(?!head)\w+|c\w*(line|rule))(\(\w*\))?( ?(\[[^\]]*\]|{_BRACES}))*", ""),
    (r"\\multicolumn\{\w+\}\{[^{}]*\}|\^\{?(\\dagger|\\?\w*[a-z*])\}?", ""),  # and a footnote's mark
    (r"\\pm", "\N{PLUS-MINUS SIGN}"),
    (r"\\mu ?", "u"),
    (r"\\(sigma|[Dd]elta) ?", "err"),
    (r"\\(g(eq?|t|trsim)|l(eq?|t|esssim))\b", "<"),
    (r"\\[A-Za-z]+|\\[,;! ]|[${}~\\]", ""),
    (r" *& *", "\t"),
)


def latex_text(text: str) -> str:
    """astropy's reader wants each row on one line, and leaves the markup in its cells."""
    for pattern, plain in _LATEX_TO_TEXT:
        text = re.sub(pattern, plain, text)
    return "".join(f"{line.strip(' ')}\n" for line in text.split("\n"))


def sheet_texts(path: Path) -> dict[str, str]:
    openpyxl = import_extra("openpyxl", "xlsx")
    with open_bytes(path) as file, warnings.catch_warnings(action="ignore"):
        texts = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs save a wrong size
            rows = list(sheet.values)
            width = max(map(len, rows), default=0)
            texts[sheet.title] = "".join(tabbed([*row, *[None] * (width - len(row))]) + "\n" for row in rows)
    if not (filled := {name: text for name, text in texts.items() if text.strip()}):
        raise InputError("is an empty workbook; export it again")
    return filled


def tabbed(cells: Iterable[object]) -> str:
    texts = ("" if cell is None else " ".join(str(cell).split()) for cell in cells)
    return "\t".join('"' + text.replace('"', '""') + '"' if '"' in text else text for text in texts)
