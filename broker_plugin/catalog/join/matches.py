"""Which curves of the later inputs belong to which object of the first.

Positions and matches are kept in a temporary SQLite database, which spills to disk, so memory does not grow with them.
"""

import math
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from broker_plugin.bands import filter_name
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.ids import as_text
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.lightcurve import Floats

MOST_NEIGHBOURS = 100  # within the radius. ZTF, with an id for each band and field, has a dozen for one source
MOST_NAMED = 5  # in a line or a note
_ARCSEC = math.radians(1 / 3600)
# A position is a unit vector, so RA 0 and the poles need no care. A `zone` is a slab of z as thick as the radius.
_TABLES = """
    CREATE TABLE targets (target INTEGER PRIMARY KEY, id TEXT, zone INTEGER, x REAL, y REAL, z REAL);
    CREATE TABLE pairs (target, source, arcsec, curve, curve_id, x, y, z, filters, is_nearest, is_shared);
    CREATE TABLE joined (curve INTEGER PRIMARY KEY, id TEXT, source INTEGER, copy INTEGER, arcsec REAL);
    CREATE TABLE notes (id TEXT, note TEXT);
"""
_NEAR = """
    SELECT target, (x - :x) * (x - :x) + (y - :y) * (y - :y) + (z - :z) * (z - :z) AS squared FROM targets
    WHERE zone IN (:zone - 1, :zone, :zone + 1) AND x BETWEEN :x - :chord AND :x + :chord AND squared <= :chord * :chord
    ORDER BY squared, target LIMIT :most
"""


class Pair(NamedTuple):
    """A curve within the radius of a target, which is an object of the first input."""

    target: int
    source: int  # the curve's input, by its place in the command
    arcsec: float
    curve: int  # counts the curves that are near any target
    curve_id: str
    x: float
    y: float
    z: float
    filters: int  # a bit for each first letter
    is_nearest: bool  # no other target is nearer to the curve
    is_shared: bool  # the curve is near several targets


def directions(epochs: Epochs) -> Floats:
    """A row for each object: the unit vector of its mean position, or NaN."""
    unknown = np.full(epochs.n_rows, np.nan)
    ra, dec = (np.radians(epochs.columns.get(name, unknown)) for name in ("ra", "dec"))
    known = ~np.isnan(ra + dec)
    owner, ra, dec = np.repeat(np.arange(len(epochs)), epochs.counts)[known], ra[known], dec[known]
    parts = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
    sums = np.column_stack([np.bincount(owner, part, len(epochs)) for part in parts])
    with np.errstate(invalid="ignore"):
        return sums / np.linalg.norm(sums, axis=1, keepdims=True)


def ra_dec_deg(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.transpose(vectors)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def some(names: Sequence[str], total: int | None = None) -> str:
    more = (len(names) if total is None else total) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more:,} more" * (more > 0)


class Matches:
    """Add the targets, then the later inputs' curves, and then `settle`. `titles` name the inputs."""

    def __init__(self, titles: Sequence[str], radius_arcsec: float) -> None:
        self.titles, self.radius_arcsec = titles, radius_arcsec
        self.n_targets = self.n_curves = self.n_ambiguous = 0
        self.first_ambiguous: list[str] = []
        self._chord = 2 * math.sin(radius_arcsec * _ARCSEC / 2)
        self._db = sqlite3.connect("")  # SQLite deletes it, even after a crash
        self._db.executescript(f"PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; {_TABLES}")

    def close(self) -> None:
        self._db.close()

    def add_targets(self, epochs: Epochs, vectors: Floats) -> None:
        placed = ~np.isnan(vectors[:, 0])
        own = zip(as_text(epochs.ids[placed]), vectors[placed].tolist(), strict=True)
        rows = ((name, self._zone(z), x, y, z) for name, (x, y, z) in own)
        self._db.executemany("INSERT INTO targets VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        self.n_targets += int(placed.sum())

    def target_positions(self) -> tuple[Floats, Floats]:
        return ra_dec_deg(np.fromiter(self._db.execute("SELECT x, y, z FROM targets"), np.dtype((float, 3))))

    def add_curves(self, epochs: Epochs, vectors: Floats, source: int) -> np.ndarray:
        """Which of these curves are near any target. Those are numbered, in the order in which they come."""
        self._db.execute("CREATE INDEX IF NOT EXISTS places ON targets (zone, x, y, z)")
        is_near, names, filters = np.zeros(len(epochs), dtype=bool), as_text(epochs.ids), _filters(epochs).tolist()
        for k in np.flatnonzero(~np.isnan(vectors[:, 0])):
            x, y, z = vectors[k].tolist()
            place = {"x": x, "y": y, "z": z, "zone": self._zone(z), "chord": self._chord, "most": MOST_NEIGHBOURS + 1}
            near = self._db.execute(_NEAR, place).fetchall()
            if len(near) > MOST_NEIGHBOURS:
                raise self._crowded(0, x, y, z)
            curve = self.n_curves, names[k], x, y, z, filters[k]
            pairs = [
                (target, source, _arcsec(squared**0.5), *curve, rank == 0, len(near) > 1)
                for rank, (target, squared) in enumerate(near)
            ]
            self._db.executemany(f"INSERT INTO pairs VALUES ({', '.join('?' * len(Pair._fields))})", pairs)
            is_near[k] = bool(near)
            self.n_curves += bool(near)
        return is_near

    def settle(self) -> None:
        """Decide which curves are joined, and write each target's note."""
        ordered = "SELECT id, pairs.* FROM pairs JOIN targets USING (target) ORDER BY target, source, arcsec, curve"
        for name, rows in groupby(self._db.execute(ordered), lambda row: row[0]):
            joined, left, is_ambiguous = self._chosen(Pair(*row[1:]) for row in rows)
            taken = [(pair.curve, name, pair.source, copy, pair.arcsec) for copy, pair in enumerate(joined, start=1)]
            self._db.executemany("INSERT INTO joined VALUES (?, ?, ?, ?, ?)", taken)
            groups = (("joined", joined), ("left out", left))
            said = "; ".join(f"{what} {some(list(map(self._told, own)))}" for what, own in groups if own)
            self._db.execute("INSERT INTO notes VALUES (?, ?)", (name, "ambiguous match: " * is_ambiguous + said))
            self.n_ambiguous += is_ambiguous
            if is_ambiguous and self.n_ambiguous <= MOST_NAMED:
                self.first_ambiguous.append(name)
        self._db.execute("CREATE INDEX named ON notes (id)")

    def _chosen(self, pairs: Iterator[Pair]) -> tuple[list[Pair], list[Pair], bool]:
        """One target's pairs, by input and distance: those joined, those left out, and whether that is in doubt.

        A curve goes to its nearest target. An input may hold a source under several ids, as ZTF does for each band and
        field, so a target takes the nearest curve and those within half the radius of that. Any other is a neighbour's.
        """
        joined: list[Pair] = []
        left: list[Pair] = []
        closest: dict[int, Pair] = {}
        counts: Counter[int] = Counter()
        for pair in pairs:
            counts[pair.source] += 1
            if counts[pair.source] > MOST_NEIGHBOURS:
                raise self._crowded(pair.source, pair.x, pair.y, pair.z)
            first = closest.setdefault(pair.source, pair) if pair.is_nearest else pair
            apart = _arcsec(math.dist((pair.x, pair.y, pair.z), (first.x, first.y, first.z)))
            (joined if pair.is_nearest and apart <= self.radius_arcsec / 2 else left).append(pair)
        repeats_bands = len({(pair.source, pair.filters) for pair in joined}) < len(joined)
        return joined, left, bool(left) or repeats_bands or any(pair.is_shared for pair in joined)

    def joined(self, first_curve: int, n_curves: int) -> list[tuple[int, str, int, int]]:
        """Of these curves, each one that is joined: its number, its target's id, its input, and a count from 1."""
        query = "SELECT curve, id, source, copy FROM joined WHERE curve >= ? AND curve < ? ORDER BY curve"
        return self._db.execute(query, (first_curve, first_curve + n_curves)).fetchall()

    def note(self, object_id: str) -> str | None:
        return next((note for (note,) in self._db.execute("SELECT note FROM notes WHERE id = ?", (object_id,))), None)

    def tally(self, source: int) -> tuple[int, int, float | None]:
        """An input's joined curves, the objects that they joined, and their median distance in arcseconds."""
        own = "FROM joined WHERE source = ?"
        n, n_objects = self._db.execute(f"SELECT COUNT(*), COUNT(DISTINCT id) {own}", (source,)).fetchone()
        query = f"SELECT arcsec FROM (SELECT arcsec, ROW_NUMBER() OVER (ORDER BY arcsec) AS k {own}) WHERE k IN (?, ?)"
        middle = self._db.execute(query, (source, (n + 1) // 2, n // 2 + 1)).fetchall()
        return n, n_objects, float(np.mean(middle)) if n else None

    def _zone(self, z: float) -> int:
        return math.floor(z / max(self._chord, 1e-12))

    def _told(self, pair: Pair) -> str:
        return f"{pair.curve_id} of {Path(self.titles[pair.source]).name} at {pair.arcsec:.2f} arcsec"

    def _crowded(self, source: int, *vector: float) -> InputError:
        ra, dec = ra_dec_deg(np.array(vector))
        return InputError(
            f"{self.titles[source]}: over {MOST_NEIGHBOURS} objects lie within {self.radius_arcsec:g} arcsec of "
            f"RA {ra:.6g}, Dec {dec:.6g}; if that position is a placeholder leave it empty, or else lower the radius"
        )


def _arcsec(chord: float) -> float:
    return 2 * math.asin(chord / 2) / _ARCSEC


def _filters(epochs: Epochs) -> np.ndarray:
    bits = np.array([1 << ord((filter_name(label) or " ")[0]) % 32 for label in epochs.bands])
    return np.bitwise_or.reduceat(bits[epochs.columns["band"]], np.cumsum(epochs.counts) - epochs.counts)
