"""A store's light curves as one long table, which `selflens search` reads."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin.csv_files import CsvWriter
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import LightCurve
from broker_plugin.store import archives, history
from broker_plugin.store.entry import Entry
from broker_plugin.store.history import Snapshot
from broker_plugin.store.store import Store

_GROUP_ROWS = 250_000
_FACTS = ("ra", "dec", "redshift", "log_mass")


def export(store: Store, path: Path, warn: Callable[[str], None], as_csv: bool = False) -> Counter[str]:
    """As the store was at one moment. Archive curves that have joined no alert object come last."""
    counts = Counter[str]()
    with store.db.transaction(write=False):
        unjoined = _unjoined(store)
        has_text = store.db.value("SELECT typeof(max(object_id)) = 'text' FROM objects")
        has_text = has_text or any(isinstance(name, str) for name in unjoined)
        schema = pa.schema(
            [("object_id", pa.string() if has_text else pa.int64()), ("mjd", pa.float64()), ("band", pa.string())]
            + [("flux", pa.float64()), ("flux_err", pa.float64()), ("is_difference", pa.bool_())]
            + [(name, pa.float64()) for name in (*_FACTS, "depth_mag")]
        )
        writer = CsvWriter(path, schema.names) if as_csv else pq.ParquetWriter(path, schema, compression="zstd")
        with writer:
            group: list[LightCurve] = []
            n_rows = 0
            for snapshot in _snapshots(store, unjoined):
                try:
                    curve = snapshot.curve()
                except InputError as error:
                    warn(str(error))
                    counts["skipped"] += 1
                    continue
                counts.update(objects=int(len(curve) > 0), epochs=len(curve))
                group.append(curve)
                if (n_rows := n_rows + len(curve) + 10) >= _GROUP_ROWS:
                    writer.write_table(_table(group, schema))
                    group, n_rows = [], 0
            if group:
                writer.write_table(_table(group, schema))
    return counts


def _unjoined(store: Store) -> dict[int | str, list[int]]:
    """The keys of the archive curves that no alert object has taken, by the id to write."""
    if not store.db.value("SELECT 1 FROM archives LIMIT 1"):
        return {}
    taken = {link.key for e in store.entries() for link in archives.links(store.db, e.object_id, e.ra, e.dec)}
    unjoined: dict[int | str, list[int]] = {}
    for key, archive_id, survey in store.db.run("SELECT key, archive_id, survey FROM archives ORDER BY 2, 3"):
        if key not in taken:
            # The same number may be another object's: an alert object's, or another survey's at another place.
            is_free = store.entry(archive_id) is None and (
                archive_id not in unjoined or _are_together(store, unjoined[archive_id][0], key)
            )
            unjoined.setdefault(archive_id if is_free else f"{survey}:{archive_id}", []).append(key)
    return unjoined


def _are_together(store: Store, key: int, other_key: int) -> bool:
    first = archives.load(store.db, key)
    return any(link.key == other_key for link in archives.links(store.db, first.archive_id, first.ra, first.dec))


def _snapshots(store: Store, unjoined: dict[int | str, list[int]]) -> Iterator[Snapshot]:
    for entry in store.entries():
        yield history.snapshot(store.db, entry)
    for name, keys in unjoined.items():
        own = [archives.load(store.db, key) for key in keys]
        yield Snapshot(Entry(0, name, ra=own[0].ra, dec=own[0].dec), b"", own)


def _table(curves: list[LightCurve], schema: pa.Schema) -> pa.Table:
    owner = np.repeat(np.arange(len(curves)), [len(curve) for curve in curves])
    id_type = schema.field("object_id").type
    ids = [str(curve.object_id) if id_type == pa.string() else curve.object_id for curve in curves]
    columns = {"object_id": pa.array(ids, id_type).take(owner)}
    for name in ("mjd", "band", "flux", "flux_err", "is_difference"):
        columns[name] = pa.array(np.concatenate([getattr(curve, name) for curve in curves]), schema.field(name).type)
    for name in _FACTS:
        columns[name] = pa.array([getattr(curve, name) for curve in curves], pa.float64()).take(owner)
    depths = [np.full(len(curve), np.nan) if curve.depth_mag is None else curve.depth_mag for curve in curves]
    columns["depth_mag"] = pa.array(np.concatenate(depths), from_pandas=True)
    return pa.table(columns, schema)
