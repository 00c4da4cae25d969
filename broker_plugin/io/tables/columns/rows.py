"""A batch of a table's rows, by role."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.names import key, unit_in
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.cells import Labels
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.lightcurve import Floats
from broker_plugin.units import Unit


def unit_of(source: Source, path: ColumnPath) -> Unit:
    """From the file's metadata or its row of units, or else from the heading."""
    declared = Unit(source.units.get(path[-1], ""), not source.untyped)
    return declared if declared.key else Unit(unit_in(path[-1]))


@dataclass
class Columns:
    """A batch's columns by role. One that the table lacks reads as empty."""

    roles: dict[str, ColumnPath]
    arrays: dict[ColumnPath, pa.Array]
    length: int
    source: Source
    unread: dict[str, list[str]] = field(default_factory=dict)  # of each column, the cells that could not be read

    def has(self, role: str) -> bool:
        return role in self.roles

    def key_of(self, role: str) -> str:
        return key(self.roles[role][-1]) if self.has(role) else ""

    def name(self, role: str) -> str:
        return self.roles[role][-1].strip() if self.has(role) else ""

    def unit(self, role: str) -> Unit:
        return unit_of(self.source, self.roles[role]) if self.has(role) else Unit()

    def array(self, role: str) -> pa.Array:
        return self.arrays[self.roles[role]] if self.has(role) else pa.nulls(self.length)

    def numbers(self, role: str) -> Floats:
        try:
            return cells.numbers(
                self.array(role), self.source.decimal, self.unread.setdefault(self.name(role), []), role
            )
        except pa.ArrowNotImplementedError:
            raise InputError(f"column {self.roles[role][-1]} holds no numbers; give --columns {role}=NAME") from None

    def labels(self, role: str) -> Labels:
        return cells.labels(self.array(role))

    def truths(self, role: str) -> NDArray[np.bool_]:
        return cells.truths(self.array(role))

    def among(self, role: str, words: tuple[str, ...]) -> NDArray[np.bool_]:
        (texts, codes), wanted = self.labels(role), set(words)
        return np.array([text.lower() in wanted for text in texts], dtype=bool)[codes]
