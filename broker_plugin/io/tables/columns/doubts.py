"""Whether the reading of a table makes sense: what was passed over, and what its first light curve looks like."""

import re

import numpy as np
import pyarrow as pa

from broker_plugin.bands import filter_name
from broker_plugin.cleaning import IMPLAUSIBLE
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.names import key
from broker_plugin.io.tables.curves.assembly import curves_of
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.formats import cells, nested
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import SHORT_TIME_DAYS, LightCurve

OWN_ZERO = "its times are not MJDs, so dates in the results count from its own zero; --time-zero gives that zero"
_LOOKS_LIKE = {  # the cure -> the names that call for it, as `names.key` writes them
    "if it gives the sign of a difference, give --columns sign={}": r"^(is)?(diff|flux)?(sign|neg|pos)(ative|itive)?$",
    "if it marks bad rows, give --columns flag={}": (
        r"flag|flg|qual|bad|good|reject|mask|dubious|status|valid|outlier|blend|saturat|warn|discard|exclude|"
        r"upperl|ulim|^(is)?(lim|limit|ul|ok|use|used|keep|detected|detection|clean|q|qf|qc|dq|grade)$"
    ),
    "if it gives each row's unit, convert the rows to one": r"units?$|^(mag|zp|time)sys(tem)?$",
}
_MAX_SUSPECTS = 12  # each is read
_MIN_RUN = 10  # epochs of a band in time order, for a table to count as sorted


class Suspects:
    """Unused columns that look as if they matter. One that never changes cannot."""

    def __init__(self, source: Source, parts: list[Part], options: ReadOptions) -> None:
        first, used = parts[0], set().union(*(part.paths for part in parts))
        columns = (
            nested.nests(source.schema)[first.nest] if first.nest is not None else nested.outer_columns(source.schema)
        )
        looks = {
            path: cure.format(name.strip())
            for name, path in columns.items()
            for cure, pattern in _LOOKS_LIKE.items()
            if path not in used and re.search(pattern, key(name))
        }
        is_settled = first.archive.knows_its_flags or options.keep_flagged or "flag" in options.columns
        self._cures = {} if is_settled else dict(list(looks.items())[:_MAX_SUSPECTS])
        self._seen: dict[ColumnPath, set[str]] = {path: set() for path in self._cures}

    @property
    def paths(self) -> set[ColumnPath]:
        return set(self._cures)

    def see(self, batch: pa.RecordBatch) -> None:
        for path, seen in self._seen.items():
            if len(seen) < 2 and not pa.types.is_nested((values := nested.values_of(batch, path)).type):
                texts, codes = cells.labels(values)
                seen.update(texts[code] for code in np.unique(codes)[:3])

    def remarks(self) -> list[str]:
        varied = [path for path, seen in self._seen.items() if len(seen) > 1]
        if not varied:
            return []
        return [f"not used: {', '.join(path[-1].strip() for path in varied)}; {self._cures[varied[0]]}"]


def about_first_object(epochs: Epochs, has_ids: bool) -> list[str]:
    """What is wrong with one object of a table is mostly wrong with all."""
    first = epochs.span(0, 1)
    curve = next(curves_of(first))
    if not isinstance(curve, LightCurve):
        return []
    said = [note for note in curve.notes if note.startswith(IMPLAUSIBLE)]
    if numbered := [label for label in curve.bands if filter_name(label).isdecimal()]:
        said.append(
            f"bands such as {numbered[0]} are codes that are not known, so each counts as r; give their letters"
        )
    if not has_ids and (n_restarts := _count_restarts(first)):
        said.append(
            f"its times start again {n_restarts:,} time{'s' * (n_restarts > 1)} within a band; "
            "if it holds several objects, give them a column of ids"
        )
    if len(curve) and curve.mjd[-1] < SHORT_TIME_DAYS:
        said.append(OWN_ZERO)
    return said


def _count_restarts(epochs: Epochs) -> int:
    """In the band with most rows, if they come as a few long runs in time order, each over much of the same time."""
    mjd, band = epochs.columns["mjd"], epochs.columns["band"]
    mjd = mjd[(band == np.bincount(band).argmax()) & (mjd > 0)]
    steps = np.diff(mjd)
    if len(steps) < _MIN_RUN or np.count_nonzero(steps < 0) > len(steps) / _MIN_RUN:
        return 0
    return int(np.count_nonzero(steps < -np.ptp(mjd) / 2))
