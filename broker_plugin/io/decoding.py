"""Bytes to text, however the file was compressed and saved."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from broker_plugin.errors import InputError

# What a damaged compressed file raises.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)
NOT_UTF8 = "is not UTF-8, so it was read as Windows cp1252; if names look wrong, give its encoding"
MAX_LINE_CHARS = 1 << 24

_OPENERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1A": bz2.open, rb"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
# Python hands over a byte that is not UTF-8 as a lone surrogate. This is what it stands for in cp1252.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def open_bytes(path: str | Path) -> Any:
    """The file's content, decompressed."""
    with open(path, "rb") as file:
        start = file.read(6)
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), open)(path, "rb")


def read_text(path: str | Path, encoding: str | None = None) -> str:
    remarks: list[str] = []
    text = "".join(text_blocks(path, encoding, remarks))
    for remark in remarks:
        logging.getLogger(__name__).warning("%s: %s", path, remark)
    return text


def text_blocks(
    path: str | Path, encoding: str | None, remarks: list[str], size: int = 1 << 22, whole_lines: bool = True
) -> Iterator[str]:
    """Whole lines, about `size` characters at a time, ending in plain newlines. A guess is noted in `remarks`."""
    try:
        with open_bytes(path) as raw:
            name = _encoding(raw.read(4096), encoding)
            raw.seek(0)
            errors = "surrogateescape" if name == "utf-8" and encoding is None else "strict"
            with io.TextIOWrapper(raw, name, errors) as file:
                while block := file.read(size):
                    rest = file.readline(MAX_LINE_CHARS) if whole_lines else ""
                    if len(rest) == MAX_LINE_CHARS:
                        raise InputError(f"{path}: has a line of over {MAX_LINE_CHARS} characters; give one row a line")
                    yield _mended(block + rest, remarks)
    except UnicodeError:
        raise InputError(f"{path}: is not valid {name} text; give its encoding, or save it as UTF-8") from None
    except DAMAGE as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', None) or error}); check it") from None


def _encoding(start: bytes, given: str | None) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if given:
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _mended(text: str, remarks: list[str]) -> str:
    text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text  # the colours of a terminal
    if text.isascii():
        return text
    try:
        text.encode()
    except UnicodeEncodeError:
        text = text.translate(_LEGACY)
        if NOT_UTF8 not in remarks:
            remarks.append(NOT_UTF8)
    return text.replace("\ufeff", "")  # also the marks of files that were joined end to end
