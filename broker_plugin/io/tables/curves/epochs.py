"""The epochs of many objects, in columns, before they are cleaned. Workers import this, so it needs no pandas."""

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

    def where(self, objects: NDArray[Any]) -> "Epochs":
        """Some of the objects, by a mask, or by their places in the order that is wanted."""
        counts = self.counts[objects]
        rows = np.arange(counts.sum()) + np.repeat(self.counts.cumsum()[objects] - counts.cumsum(), counts)
        return Epochs(self.ids[objects], counts, self.bands, {name: own[rows] for name, own in self.columns.items()})
