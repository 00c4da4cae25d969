"""Object ids: 64-bit integers if every one is, and otherwise text. They never pass through a float."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.io.tables.formats import cells
from broker_plugin.lightcurve import canonical_id

Ids = NDArray[Any]  # int64, or Python strings

_WHOLE = re.compile(r"[1-9][0-9]*\.0")
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+[12]\d")
_NO_ID = ("", "nan", "NaN", "null", "NULL", "None", "<NA>", "#N/A", "--")


def is_integer(text: str) -> bool:
    """Whether the text would come back from a 64-bit integer just as it is."""
    return isinstance(canonical_id(text), int)


def from_texts(texts: Sequence[str], may_be_integers: bool = True) -> Ids:
    if may_be_integers and all(map(is_integer, texts)):
        return np.array([int(text) for text in texts], dtype=np.int64)
    return np.array(texts, dtype=object)


def as_text(ids: Ids) -> Ids:
    return ids if ids.dtype == object else ids.astype(str).astype(object)


def untyped_texts(texts: list[str]) -> list[str]:
    """The ids in a file that cannot tell numbers from text, after what other programs do to numbers."""
    if rounded := next(filter(_ROUNDED.fullmatch, texts), None):
        raise InputError(f"the id {rounded} has been rounded, as spreadsheets do; save the ids as text")
    if all(_WHOLE.fullmatch(text) for text in texts if text):  # as pandas writes integers beside a gap
        return [text[:-2] for text in texts]
    return texts


def encode(column: pa.Array, untyped: bool) -> tuple[Ids, NDArray[np.intp]]:
    """The distinct ids, and each row's index into them: -1 where a row has none.

    `untyped` says that the file cannot tell numbers from text, as a CSV file cannot.
    """
    if pa.types.is_dictionary(column.type) and not cells.is_text(column):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type) and column.type != pa.uint64():
        encoded = column.cast(pa.int64()).dictionary_encode()
        return encoded.dictionary.to_numpy(), encoded.indices.fill_null(-1).to_numpy().astype(np.intp)
    if pa.types.is_floating(column.type):
        values = np.abs(column.to_numpy(zero_copy_only=False))
        if (values > 2.0 ** (np.finfo(values.dtype).nmant + 1)).any():
            raise InputError(
                f"ids such as {np.nanmax(values):.17g} are stored as floats, which has rounded them; "
                "load and save them as integers or text"
            )
    texts, places = cells.labels(column)
    if untyped:
        texts = untyped_texts(texts)
    # Tidying may have made two texts one.
    merged, distinct = pd.factorize(np.array([None if text in _NO_ID else text for text in texts], dtype=object))
    return from_texts(list(distinct), untyped or not cells.is_text(column)), merged[places]
