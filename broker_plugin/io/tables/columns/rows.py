"""A batch of a table's rows, by role."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.names import unit_in
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.lightcurve import Floats
from broker_plugin.units import Unit

_ZERO = re.compile(r"[-+]?0+([.,]0*)?([eE][-+]?\d+)?")


def unit_of(source: Source, path: ColumnPath) -> Unit:
    """From the file's metadata or its row of units, or else from the heading."""
    declared = Unit(source.units.get(path[-1], ""), not source.untyped)
    return declared if declared.key else Unit(unit_in(path[-1]))


@dataclass
class Columns:
    """A batch's columns by role, and an account of what was left out of them. One that it lacks reads as empty."""

    source: Source
    roles: dict[str, ColumnPath]
    arrays: dict[ColumnPath, pa.Array]
    parents: NDArray[np.intp]  # the row of the batch that each epoch came from
    unread: dict[str, list[str]] = field(default_factory=dict)  # of each column, the cells that could not be read
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the reason

    def __len__(self) -> int:
        return len(self.parents)

    def has(self, role: str) -> bool:
        return role in self.roles

    def name(self, role: str) -> str:
        return self.roles[role][-1].strip() if self.has(role) else ""

    def unit(self, role: str) -> Unit:
        return unit_of(self.source, self.roles[role]) if self.has(role) else Unit()

    def array(self, role: str) -> pa.Array:
        return self.arrays[self.roles[role]] if self.has(role) else pa.nulls(len(self))

    def numbers(self, role: str) -> Floats:
        unread = self.unread.setdefault(self.name(role), [])
        try:
            return cells.numbers(self.array(role), self.source.decimal, unread, role)
        except pa.ArrowNotImplementedError:
            raise InputError(f"column {self.roles[role][-1]} holds no numbers; give --columns {role}=NAME") from None

    def labels(self, role: str) -> cells.Labels:
        return cells.labels(self.array(role))

    def truths(self, role: str) -> NDArray[np.bool_]:
        """Whatever is not zero, false or empty."""
        texts, codes = self.labels(role)
        return np.array([text.lower() not in cells.FALSE and not _ZERO.fullmatch(text) for text in texts], bool)[codes]

    def among(self, role: str, words: tuple[str, ...]) -> NDArray[np.bool_]:
        texts, codes = self.labels(role)
        return np.array([text.lower() in words for text in texts], dtype=bool)[codes]
