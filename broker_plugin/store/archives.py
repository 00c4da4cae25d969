"""Archive light curves in a store. They join alert objects when read, so it does not matter which came first."""

import json
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from broker_plugin.bands import filter_name
from broker_plugin.io.alerts.alert import position
from broker_plugin.io.alerts.photometry import Photometry
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id
from broker_plugin.store.database import Database
from broker_plugin.store.sky import MAX_RADIUS_ARCSEC, separation_arcsec

_ROW = np.dtype([("mjd", "<f8"), ("flux", "<f8"), ("flux_err", "<f8"), ("band", "<u2"), ("is_difference", "?")])
_ZONE_DEG = MAX_RADIUS_ARCSEC / 3600
SAME_VISIT_DAYS = 60 / 86_400  # allows for TAI against UTC, and an exposure's start against its middle


class Link(NamedTuple):
    key: int
    n_epochs: int
    stamp: int


class Archive(NamedTuple):
    survey: str
    archive_id: ObjectId
    ra: float | None
    dec: float | None
    redshift: float | None
    log_mass: float | None
    bands: str  # a JSON list, which the rows index
    epochs: bytes


def save(db: Database, curve: LightCurve, survey: str, radius_arcsec: float) -> None:
    """Adds to what this survey gave for this id before. A row at the same time, in the same band, replaces the old."""
    archive_id = canonical_id(curve.object_id)
    key = db.value("SELECT key FROM archives WHERE archive_id = ? AND survey = ?", (archive_id, survey))
    old = Archive(survey, archive_id, None, None, None, None, "[]", b"") if key is None else load(db, key)
    bands = list(dict.fromkeys([*json.loads(old.bands), *curve.bands]))
    rows = np.empty(len(curve), _ROW)
    for name in ("mjd", "flux", "flux_err", "is_difference"):
        rows[name] = getattr(curve, name)
    rows["band"] = np.array([bands.index(band) for band in curve.bands], dtype=int)[curve.band_index]
    kept = np.frombuffer(old.epochs, _ROW)
    kept = kept[~np.isin(kept["mjd"] + 1j * kept["band"], rows["mjd"] + 1j * rows["band"])]
    epochs = np.sort(np.concatenate([kept, rows]), order=["mjd", "band"]).tobytes()

    ra, dec = position(curve.ra, curve.dec)
    ra, dec = (old.ra, old.dec) if ra is None else (ra, dec)
    redshift = old.redshift if curve.redshift is None else curve.redshift
    log_mass = old.log_mass if curve.log_mass is None else curve.log_mass
    stamp = zlib.crc32(epochs + repr((redshift, log_mass)).encode()) + 1
    db.run(
        "INSERT OR REPLACE INTO archives VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (key, archive_id, survey, None if dec is None else _zone(dec), ra, dec, radius_arcsec, redshift, log_mass,
         len(kept) + len(rows), stamp, json.dumps(bands), epochs),
    )  # fmt: skip


def load(db: Database, key: int) -> Archive:
    return Archive(*db.run(f"SELECT {', '.join(Archive._fields)} FROM archives WHERE key = ?", (key,))[0])


def links(db: Database, object_id: ObjectId, ra: float | None, dec: float | None) -> list[Link]:
    """The curves with this id, unless they lie elsewhere (surveys reuse small numbers), and those at this place."""
    query = "SELECT key, n_epochs, stamp, ra, dec, radius_arcsec FROM archives WHERE "
    same_id = db.run(query + "archive_id = ?", (object_id,))
    if ra is None or dec is None:
        return [Link(*row[:3]) for row in same_id]
    found = [row for row in same_id if row[3] is None or separation_arcsec(ra, dec, *row[3:5]) <= MAX_RADIUS_ARCSEC]
    zone, reach = _zone(dec), _ZONE_DEG / max(math.cos(math.radians(abs(dec) + _ZONE_DEG)), 1e-9)
    for centre in (ra - 360, ra, ra + 360):
        if centre + reach >= 0 and centre - reach < 360:
            box = (zone - 1, zone, zone + 1, centre - reach, centre + reach)
            near = db.run(query + "zone IS NOT NULL AND zone IN (?, ?, ?) AND ra BETWEEN ? AND ?", box)
            found += [row for row in near if separation_arcsec(ra, dec, *row[3:5]) <= row[5]]
    return sorted({Link(*row[:3]) for row in found})


def joined(own: Photometry, archives: Sequence[Archive]) -> Photometry:
    """Each archive's bands get labels, and so offsets, of their own. A visit that we already hold is left out."""
    for archive in sorted(archives, key=lambda archive: (archive.survey, str(archive.archive_id))):
        rows, bands = np.frombuffer(archive.epochs, _ROW), json.loads(archive.bands)
        taken = set(own.band.tolist())
        is_new = np.ones(len(rows), dtype=bool)
        for k, band in enumerate(bands):
            held = own.mjd[np.isin(own.band, [label for label in taken if filter_name(label) == filter_name(band)])]
            held, mjd = np.sort(held), rows["mjd"][rows["band"] == k]
            first, last = np.searchsorted(held, [mjd - SAME_VISIT_DAYS, mjd + SAME_VISIT_DAYS])
            is_new[rows["band"] == k] = first == last
        rows = rows[is_new]
        labels = np.array([_label(archive.survey, band, taken) for band in bands], dtype=object)
        own = Photometry(
            np.r_[own.mjd, rows["mjd"]], np.r_[own.band, labels[rows["band"]]], np.r_[own.flux, rows["flux"]],
            np.r_[own.flux_err, rows["flux_err"]], np.r_[own.is_difference, rows["is_difference"]],
            np.r_[own.depth_mag, np.full(len(rows), np.nan)], own.n_dropped,
        )  # fmt: skip
    return own


def _label(survey: str, band: str, taken: set[str]) -> str:
    label = first = band if band.startswith(f"{survey}:") else f"{survey}:{band}"
    copy = 1
    while label in taken:
        copy += 1
        label = f"{first}{'-' if '#' in first else '#'}{copy}"
    taken.add(label)
    return label


def _zone(dec: float) -> int:
    return math.floor(dec / _ZONE_DEG)
