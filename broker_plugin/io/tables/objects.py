"""Tables with one row for each object: positions, redshifts and masses."""

import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from broker_plugin.errors import InputError
from broker_plugin.io.decoding import read_text
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.columns.roles import Headings, add_loose_roles, find_roles
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.derived import with_pieces_joined
from broker_plugin.io.tables.formats.opening import open_file
from broker_plugin.io.tables.formats.source import flatten
from broker_plugin.io.tables.inputs import blaming
from broker_plugin.io.tables.options import FACT_ROLES, ReadOptions
from broker_plugin.lightcurve import FACT_RANGES, Floats, fact_in_our_units

_TYPESET_ANGLE = (  # to the signs that astropy knows
    (r"^[\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}]", "-"),
    (r"^([-+]) +", r"\1"),
    (r"[\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}']{2}|[\N{RIGHT DOUBLE QUOTATION MARK}\"]", "s"),
    (r"[\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}']", "m"),
    (r"s\.(\d+)$|\.s(\d+)$", r".\1\2s"),  # the unit set over the decimal point
)


def read_objects(
    path: str | Path, options: ReadOptions | None = None, say: Callable[[str], object] = lambda line: None
) -> pd.DataFrame:
    """Whichever of object_id, ra, dec, redshift and log_mass the table has. A bad value is NaN, and `say` is told."""
    options = options or ReadOptions()
    with blaming(str(path)):
        source = with_pieces_joined(open_file(Path(path), options))
        headings = Headings(source.outer)
        roles = find_roles(headings, options.columns, {})
        add_loose_roles(headings, roles, {*options.columns, "object_id"})
        roles = {role: roles[role] for role in ("object_id", *FACT_ROLES) if role in roles}
        if not roles:
            raise InputError(f"no column of ids or positions among {headings}; name them object_id, ra and dec")
        pieces, unread = [], []
        for batch in source.batches(set(roles.values())):
            columns = Columns(source, roles, *flatten(batch, set(roles.values())))
            piece = pd.DataFrame({role: read_fact(columns, role) for role in roles if role != "object_id"})
            unread += [f"{name} {cell[:40]!r}" for name, own in columns.unread.items() for cell in own]
            if "object_id" in roles:
                distinct, owners = ids.encode(columns.array("object_id"), source.untyped)
                if (owners < 0).any():
                    distinct = np.append(ids.as_text(distinct), "")
                piece.insert(0, "object_id", distinct[owners])
            pieces.append(piece)
    if unread:
        say(f"{path}: values left out as unreadable or out of range, such as {unread[0]}: {len(unread):,}")
    table = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame(columns=list(roles))
    if "object_id" in roles and table["object_id"].dtype != np.int64:
        table["object_id"] = table["object_id"].map(str)
    return table


def read_ids(path: str | Path) -> list[int | str]:
    """From a table's column of ids, or from a bare list."""
    with blaming(str(path)):
        source = open_file(Path(path), ReadOptions())
    if not source.has_header:
        return [
            word for line in read_text(path).split("\n") for word in re.findall(r"[^\s,;]+", line.partition("#")[0])
        ]
    table = read_objects(path)
    if "object_id" not in table:
        raise InputError(f"{path}: has no column of ids; name it object_id")
    return [object_id for object_id in table["object_id"].tolist() if object_id != ""]


def read_fact(columns: Columns, role: str) -> Floats:
    """NaN where a cell is empty. Any other that gives no value is added to `columns.unread`."""
    values = fact_in_our_units(role, columns.numbers(role), columns.unit(role), f"column {columns.name(role)}")
    unread = columns.unread[columns.name(role)]
    if role in ("ra", "dec") and unread:
        angles = {text: _angle_deg(text, role) for text in set(map(cells.tidy, unread))}
        texts, codes = columns.labels(role)
        values = np.where(np.isnan(values), np.array([angles.get(text, np.nan) for text in texts])[codes], values)
        unread[:] = [text for text in unread if np.isnan(angles[cells.tidy(text)])]
    if role == "ra":  # catalogues that straddle zero may count on past 360
        values = np.where((values > 360) & (values < 720), values - 360, values)
    low, high = FACT_RANGES[role]
    if (is_outside := (values < low) | (values > high)).any():
        unread += [f"{value:g}" for value in values[is_outside]]
    return np.where(is_outside, np.nan, values)


def _angle_deg(text: str, role: str) -> float:
    from astropy.coordinates import Angle

    text = unicodedata.normalize("NFKC", text.replace("\xba", "\xb0")).replace(",", ".")
    for pattern, plain in _TYPESET_ANGLE:
        text = re.sub(pattern, plain, text)
    for unit in ("hourangle", "deg") if role == "ra" and not re.search(r"[d\xb0]", text) else ("deg",):
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            return float(Angle(text, unit).deg)
    return np.nan


class ObjectFacts:
    """A table of objects, to lay over the light curves."""

    def __init__(self, path: str, options: ReadOptions, say: Callable[[str], object]) -> None:
        table = read_objects(path, ReadOptions(encoding=options.encoding, decimal=options.decimal), say)
        if "object_id" not in table or table.shape[1] < 2:
            raise InputError(f"{path}: needs object_id, and one or more of {', '.join(FACT_ROLES)}; add them")
        table = table.drop_duplicates("object_id")
        self.index = pd.Index(ids.as_text(table["object_id"].to_numpy()), dtype=object)
        self.facts = {role: np.append(table[role].to_numpy(float), np.nan) for role in FACT_ROLES if role in table}

    def rows_of(self, epochs: Epochs) -> np.ndarray:
        """-1 for an object that is not in the table."""
        return self.index.get_indexer(pd.Index(ids.as_text(epochs.ids), dtype=object))

    def added_to(self, epochs: Epochs) -> Epochs:
        rows, columns = np.repeat(self.rows_of(epochs), epochs.counts), dict(epochs.columns)
        for role, values in self.facts.items():
            columns[role] = np.where(np.isnan(values[rows]), columns.get(role, np.nan), values[rows])
        return replace(epochs, columns=columns)
