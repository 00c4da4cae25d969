"""The epochs of many objects, in columns, before they are cleaned. Workers import this, so it needs no pandas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The bits of the column "kind".
IN_MAG, DIFFERENCE, FLOAT32_TIME, FORCED, WITHDRAWN, NO_EPOCH, LEFT_OUT = (np.uint16(1 << bit) for bit in range(7))
IN_NJY, OTHER_UNIT = np.uint16(1 << 7), np.uint16(1 << 8)  # a flux with no unit has neither
# In a band's label, it comes before a field that is named only if the object has several in that band.
FIELD_MARK = "#="
BY_FILE = "by file"


@dataclass(frozen=True, eq=False)
class Epochs:
    """Each object's rows lie together. An object with no epochs has one row, of kind NO_EPOCH.

    `columns` always has mjd, value, err, band (an index into `bands`) and kind. Any other is NaN where unknown:
    flux in nJy is `value * scale + reference`; `spare` and `spare_err` are a flux for want of magnitudes; `direct`,
    `direct_err` and `template` go with Rubin's difference flux; `visit` and `processed` tell the copies of an epoch
    apart; and there may be depth_mag, seeing, ra, dec, redshift and log_mass. A row LEFT_OUT has no time.
    A column such as `by observer` parts the rows into groups that may need offsets.
    """

    ids: NDArray[Any]
    counts: NDArray[np.intp]
    bands: list[str]
    columns: dict[str, NDArray[Any]]

    @property
    def n_rows(self) -> int:
        return len(self.columns["mjd"])

    def __len__(self) -> int:
        return len(self.ids)

    def span(self, start: int, stop: int) -> "Epochs":
        first = int(self.counts[:start].sum())
        rows = slice(first, first + int(self.counts[start:stop].sum()))
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Epochs(self.ids[start:stop], self.counts[start:stop], self.bands, columns)

    def where(self, keep: NDArray[np.bool_]) -> "Epochs":
        rows = np.flatnonzero(np.repeat(keep, self.counts))
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Epochs(self.ids[keep], self.counts[keep], self.bands, columns)

    def dealt(self, places: NDArray[np.uint8]) -> Iterator[tuple[int, "Epochs"]]:
        """The objects of each place."""
        row_places = np.repeat(places, self.counts)
        objects, rows = (np.argsort(keys, kind="stable") for keys in (places, row_places))
        object_edges, row_edges = (np.append(0, np.bincount(keys).cumsum()) for keys in (places, row_places))
        ids, counts = self.ids[objects], self.counts[objects]
        columns = {name: column[rows] for name, column in self.columns.items()}
        for place in np.flatnonzero(np.diff(object_edges)).tolist():
            own, own_rows = slice(*object_edges[place : place + 2]), slice(*row_edges[place : place + 2])
            own_columns = {name: column[own_rows] for name, column in columns.items()}
            yield place, Epochs(ids[own], counts[own], self.bands, own_columns)
