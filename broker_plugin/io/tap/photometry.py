"""The queries for a data release's forced photometry. Only numbers and checked names ever enter one."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.archives import RELEASE_DIFFERENCE_FLAGS, RELEASE_FLAGS
from broker_plugin.io.tables.columns.ids import is_integer
from broker_plugin.io.tables.formats.in_memory import to_arrow
from broker_plugin.io.tap.service import ask, connect

BATCH_IDS = 200
MAX_ROWS = 500_000
MAX_RADIUS_ARCSEC = 3600.0

_FORCED = {
    "visit": pa.int64(),
    "band": pa.string(),
    **dict.fromkeys(("psfFlux", "psfFluxErr", "psfDiffFlux", "psfDiffFluxErr"), pa.float64()),
    **dict.fromkeys(("psfFlux_flag", *RELEASE_DIFFERENCE_FLAGS, *RELEASE_FLAGS), pa.bool_()),
}
# Rubin's own names, so that the table is read as any other export of a data release.
SCHEMA = pa.schema(
    {"object_id": pa.int64(), "ra": pa.float64(), "dec": pa.float64(), "expMidptMJD": pa.float64(), **_FORCED}
)


@dataclass(frozen=True)
class _Tables:
    objects: str
    forced: str
    id: str
    ra: str
    dec: str


TABLES = {
    "dia": _Tables("DiaObject", "ForcedSourceOnDiaObject", "diaObjectId", "ra", "dec"),
    "object": _Tables("Object", "ForcedSource", "objectId", "coord_ra", "coord_dec"),
}


def fetch(
    ids: Iterable[int | str] | None = None,
    *,
    cone: tuple[float, float, float] | None = None,
    release: str = "dp1",
    table: str = "dia",
    service: Any = None,
    url: str | None = None,
    token: str | None = None,
    say: Callable[[str], object] = lambda line: None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Iterator[pa.Table]:
    """Tables under `SCHEMA`, each of whole objects, in order of id and time."""
    if (ids is None) == (cone is None):
        raise InputError("give either ids or a cone")
    if table not in TABLES:
        raise InputError(f"table is {table!r}: give {' or '.join(TABLES)}")
    if not re.fullmatch(r"[A-Za-z]\w*", release, re.ASCII):
        raise InputError(f"release is {release!r}: give a schema's name, such as dp1")
    names, wanted = TABLES[table], None if ids is None else _checked_ids(ids)
    circle = None if cone is None else _circle(*cone)
    service = service or connect(release, url, token)
    positions = f"SELECT o.{names.id}, o.{names.ra}, o.{names.dec} FROM {release}.{names.objects} AS o WHERE "
    photometry = (
        f"SELECT f.{names.id}, v.expMidptMJD, {', '.join(f'f.{name}' for name in _FORCED)} "
        f"FROM {release}.{names.forced} AS f JOIN {release}.Visit AS v ON v.visit = f.visit WHERE "
    )
    if wanted is None:
        inside = f"CONTAINS(POINT('ICRS', o.{names.ra}, o.{names.dec}), {circle}) = 1"
        in_cone = _whole(service, positions + inside, f"o.{names.id}")
        wanted = sorted(set(in_cone[names.id.lower()].to_pylist()))
    empty = []
    for start in range(0, len(wanted), BATCH_IDS):
        batch = wanted[start : start + BATCH_IDS]
        places = in_cone if circle else _for_ids(service, positions, f"o.{names.id}", batch, f"o.{names.id}")
        epochs = _joined(_for_ids(service, photometry, f"f.{names.id}", batch, "f.visit"), places, names)
        empty += sorted(set(batch) - set(epochs["object_id"].unique().to_pylist()))
        yield epochs
        progress(start + len(batch), len(wanted))
    if empty:
        say(f"{len(empty):,} of the ids, such as {empty[0]}, have no rows in {release}.{names.forced}")
    if not wanted:
        say("no objects were asked for" if cone is None else f"{release}.{names.objects} has no object in the cone")


def _checked_ids(ids: Iterable[int | str]) -> list[int]:
    texts = [str(object_id).strip() for object_id in ([ids] if isinstance(ids, str | int | np.integer) else ids)]
    for text in texts:
        if not is_integer(text):
            raise InputError(f"object {text[:60]!r}: Rubin's ids are 64-bit integers; give it whole, never as a float")
    return sorted({int(text) for text in texts})


def _circle(ra: float, dec: float, radius_arcsec: float) -> str:
    ra, dec, radius_arcsec = float(ra), float(dec), float(radius_arcsec)
    if not (-360 <= ra <= 360 and -90 <= dec <= 90 and 0 < radius_arcsec <= MAX_RADIUS_ARCSEC):
        raise InputError(f"the cone needs ra and dec in degrees, and a radius of up to {MAX_RADIUS_ARCSEC:g} arcsec")
    return f"CIRCLE('ICRS', {ra % 360:.9f}, {dec:.9f}, {radius_arcsec / 3600:.9f})"


def _for_ids(service: Any, select: str, column: str, ids: list[int], key: str) -> pa.Table:
    """A reply that is cut short is asked for again in halves."""
    query = f"{select}{column} IN ({', '.join(map(str, ids))})"
    if len(ids) == 1:
        return _whole(service, query, key)
    reply, cut = ask(service, query, MAX_ROWS)
    if not cut:
        return _arrow(reply)
    halves = ids[: len(ids) // 2], ids[len(ids) // 2 :]
    return pa.concat_tables([_for_ids(service, select, column, half, key) for half in halves])


def _whole(service: Any, query: str, key: str, above: int | None = None, up_to: int | None = None) -> pa.Table:
    """The same for a query that has no list to halve: it is split at a value of the integer column `key`."""
    bounds = [f" AND {key} {sign} {bound}" for sign, bound in ((">", above), ("<=", up_to)) if bound is not None]
    reply, cut = ask(service, query + "".join(bounds), MAX_ROWS)
    rows = _arrow(reply)
    if not cut:
        return rows
    seen = sorted(set(rows[key.partition(".")[2].lower()].to_pylist()))
    if len(seen) < 2:
        raise InputError(f"the service cuts its replies at {len(rows)} rows, too few to go on; ask its operators")
    middle = seen[(len(seen) - 1) // 2]
    return pa.concat_tables([_whole(service, query, key, above, middle), _whole(service, query, key, middle, up_to)])


def _arrow(reply: Any) -> pa.Table:
    """Services differ in the case of the names, and in the width of the types."""
    types = {field.name.lower(): field.type for field in SCHEMA}
    columns = {name.lower(): to_arrow(reply[name]) for name in reply.colnames}
    kinds = {name: types.get(name, pa.int64() if name.endswith("id") else pa.float64()) for name in columns}
    return pa.table({name: column.cast(kinds[name]) for name, column in columns.items()})


def _joined(epochs: pa.Table, places: pa.Table, names: _Tables) -> pa.Table:
    ids = epochs[names.id.lower()]
    places = places.take(pc.index_in(ids, places[names.id.lower()].combine_chunks()))
    columns = [ids, places[names.ra], places[names.dec], *(epochs[name.lower()] for name in SCHEMA.names[3:])]
    return pa.table(columns, schema=SCHEMA).sort_by([("object_id", "ascending"), ("expMidptMJD", "ascending")])
