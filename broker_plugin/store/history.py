"""Each object's epochs, stored a year to a row, so that an alert rewrites no more than the year it changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from broker_plugin.io.alerts.alert import EPOCH, FIRST_MJD, Epochs
from broker_plugin.io.alerts.merge import merge, select
from broker_plugin.io.alerts.photometry import photometry
from broker_plugin.lightcurve import LightCurve
from broker_plugin.store import archives
from broker_plugin.store.database import Database
from broker_plugin.store.entry import Entry

_YEAR_DAYS = 365
_YEARS = 256  # a row's key is the object's key * 256 + the year


class Change(NamedTuple):
    n_added: int
    n_revised: int
    is_any: bool


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that is stored of one object at one moment. It is cheap to take, and to send to another process."""

    entry: Entry
    epochs: bytes
    archives: list[archives.Archive]

    def curve(self) -> LightCurve:
        entry = self.entry
        rows = archives.joined(photometry(merge(self.epochs).epochs), self.archives)
        sources = [entry, *sorted(self.archives, key=lambda archive: (archive.survey, str(archive.archive_id)))]
        redshift, log_mass = (
            next((value for source in sources if (value := getattr(source, name)) is not None), None)
            for name in ("redshift", "log_mass")
        )
        return LightCurve.from_columns(
            entry.object_id, rows.mjd, rows.band, flux=rows.flux, flux_err=rows.flux_err,
            is_difference=rows.is_difference, ra=entry.ra, dec=entry.dec, redshift=redshift, log_mass=log_mass,
            n_dropped=rows.n_dropped, depth_mag=rows.depth_mag, in_njy=True if self.epochs else None,
        )  # fmt: skip


def add(db: Database, key: int, arriving: Sequence[Epochs], is_new: bool) -> Change:
    mjd = arriving[0]["mjd"] if len(arriving) == 1 else np.concatenate([epochs["mjd"] for epochs in arriving])
    if not len(mjd):
        return Change(0, 0, False)
    # A day's margin, since processing an epoch again can move its time a little.
    first, last = max(_year(mjd.min() - 1), 0), _year(mjd.max() + 1)
    stored = {} if is_new else _read(db, key, first, last)
    before = b"".join(stored.values())
    merged = merge(before, arriving)
    years = (merged.epochs["mjd"] - FIRST_MJD).astype(np.int64) // _YEAR_DAYS if first != last else None
    for year in range(first, last + 1):
        data = merged.epochs.tobytes() if years is None else select(merged.epochs, years == year)
        if data != stored.get(key * _YEARS + year, b""):
            db.run("INSERT OR REPLACE INTO years VALUES (?, ?)", (key * _YEARS + year, data))
    has_grown = len(merged.epochs) * EPOCH.itemsize != len(before)
    return Change(merged.n_added, merged.n_revised, has_grown or merged.n_revised > 0)


def snapshot(db: Database, entry: Entry) -> Snapshot:
    linked = archives.links(db, entry.object_id, entry.ra, entry.dec)
    epochs = b"".join(_read(db, entry.key, 0, _YEARS - 1).values())
    return Snapshot(entry, epochs, [archives.load(db, link.key) for link in linked])


def _read(db: Database, key: int, first: int, last: int) -> dict[int, bytes]:
    bounds = (key * _YEARS + first, key * _YEARS + last)
    return dict(db.run("SELECT key, epochs FROM years WHERE key BETWEEN ? AND ?", bounds))


def _year(mjd: float) -> int:
    return int((mjd - FIRST_MJD) // _YEAR_DAYS)
