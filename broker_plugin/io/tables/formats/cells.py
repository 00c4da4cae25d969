"""Columns to numbers, labels and truth values, however their cells were typed."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats

Labels = tuple[list[str], NDArray[np.int32]]  # the distinct texts, and each row's index into them

MISSING = frozenset(
    (
        "",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "null",
        "none",
        "<na>",
        "-",
        "--",
        "---",
        "...",
        "\\n",
        "indef",
        "\N{EM DASH}",
        "\N{EN DASH}",
        "\N{HORIZONTAL ELLIPSIS}",
    )
)
FALSE = MISSING | {"f", "false", "n", "no", "good", "ok", "falsch", "faux"}
_SPACERS = r"[\s\x{a0}\x{202f}\x{2009}'\x{2019}]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 is a thousand and more to some, and just over one to others
_SHOWS = {  # numbers that leave no doubt about the decimal mark, once `_EITHER` is set aside
    ".": r"^[-+]?(\d*|\d{1,3}(,\d{3})+)\.\d+([eE][-+]?\d+)?$|^[-+]?\d{1,3}(,\d{3}){2,}$",
    ",": r"^[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?$|^[-+]?\d{1,3}(\.\d{3}){2,}$",
}
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b\u2060]")
_ODD_SPACES = re.compile(r"[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_IN_BRACKETS = r"^\( ?([\d.,]*\d[\d.,]*([eE][-+]?\d+)?) ?\)$"  # negative to an accountant, a limit to an observer


def is_text(column: pa.Array) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return "string" in str(kind) or "binary" in str(kind)


def tidy(text: str) -> str:
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _CONTROLS.sub("", text))).strip()


def labels(column: pa.Array) -> Labels:
    """An empty cell's text is ''."""
    if pa.types.is_null(column.type):
        return [""], np.zeros(len(column), dtype=np.int32)
    encoded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    if pa.types.is_integer(encoded.dictionary.type) and not encoded.dictionary.null_count:
        texts = list(map(str, encoded.dictionary.to_numpy().tolist()))
    else:
        texts = [_text(value) for value in encoded.dictionary.to_pylist()]
    codes = encoded.indices.cast(pa.int32())
    if codes.null_count:
        return [*texts, ""], codes.fill_null(len(texts)).to_numpy()
    return texts, codes.to_numpy()


def _text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    elif isinstance(value, float) and (value != value or value.is_integer()):
        value = int(value) if value == value else None
    return "" if value is None else tidy(str(value))


def numbers(column: pa.Array, decimal: str | None = ".", unread: list[str] | None = None, role: str = "") -> Floats:
    """NaN where a cell holds no number. Such cells, unless empty or limits, are added to `unread`.

    `decimal` is the file's mark, for a column that does not show its own; None if that is not known either.
    """
    if not is_text(column):
        return _floats(column)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary.cast(pa.string()).take(column.indices)
    column = column.cast(pa.string())
    if decimal == ".":
        try:
            return _floats(column)
        except pa.ArrowInvalid:
            pass
    bare = _bare(column)
    if role == "flux" and len(doubtful := bare.filter(pc.match_substring_regex(bare, _IN_BRACKETS))):
        raise InputError(f"the flux {doubtful[0]} may be negative or a limit; write it with - or with <")
    if role == "dec":
        bare = pc.replace_substring_regex(bare, _IN_BRACKETS, r"-\1")
    shown = _marks_shown(bare)
    mark = shown[0] if len(shown) == 1 else decimal
    is_either = pc.match_substring_regex(bare, _EITHER)
    if mark is None and len(doubtful := bare.filter(pc.and_(is_either, pc.match_substring(bare, ",")))):
        raise InputError(f"in {doubtful[0]} the comma may mark decimals or thousands; give --decimal , or .")
    uses_comma = pc.if_else(is_either, mark == ",", pc.match_substring_regex(bare, _SHOWS[","]))
    with_point = pc.replace_substring(pc.replace_substring(bare, ".", ""), ",", ".")
    grouped = pc.match_substring_regex(bare, r"^[-+]?\d{1,3}(,\d{3})+(\.\d*)?$")
    plain = pc.if_else(uses_comma, with_point, pc.if_else(grouped, pc.replace_substring(bare, ",", ""), bare))
    readable = pc.match_substring_regex(plain, _NUMBER)
    if unread is not None:
        others = column.filter(pc.invert(readable)).to_pylist()
        unread += [cell for cell in others if tidy(cell).lower() not in MISSING and cell.lstrip()[0] not in "<>"]
    return _floats(pc.if_else(readable, plain, None))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a sample of a file's cells shows, if they do not leave it in doubt."""
    sample = list(cells)
    if not any("," in cell for cell in sample):
        return "."
    shown = _marks_shown(_bare(pa.array(sample, pa.string())))
    return shown[0] if len(shown) == 1 else None


def _floats(column: pa.Array) -> Floats:
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _bare(column: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(column)).as_py():
        column = pc.replace_substring(pc.utf8_normalize(column, "NFKC"), "\N{MINUS SIGN}", "-")
    column = pc.utf8_trim_whitespace(column)
    column = pc.replace_substring_regex(column, r"^(\d[^-]*) ?-$", r"-\1")  # as ledgers write it
    spaced = pc.match_substring_regex(column, rf"^[-+]?\d{{1,3}}({_SPACERS}\d{{3}})+([.,]\d*)?$")
    if pc.any(spaced).as_py():
        column = pc.if_else(spaced, pc.replace_substring_regex(column, _SPACERS, ""), column)
    return pc.replace_substring_regex(column, r"(\d)[dD]([-+]\d)", r"\1e\2")  # Fortran's exponent


def _marks_shown(bare: pa.Array) -> list[str]:
    sure = bare.filter(pc.invert(pc.match_substring_regex(bare, _EITHER)))
    return [mark for mark, pattern in _SHOWS.items() if pc.any(pc.match_substring_regex(sure, pattern)).as_py()]
