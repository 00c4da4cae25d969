"""Archive light curves into a store, and the alert objects that they join marked for a search."""

from array import array
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np

from broker_plugin.lightcurve import LightCurve, canonical_id
from broker_plugin.store import archives
from broker_plugin.store.entry import AT_ONCE, Entry
from broker_plugin.store.sky import SkyIndex, check_radius
from broker_plugin.store.store import Store

_BATCH_CURVES = 200


def backfill(store: Store, curves: Iterable[tuple[str, LightCurve]], radius_arcsec: float = 1.0) -> Counter[str]:
    """Each curve comes with its survey's name. Short transactions let a live stream use the store meanwhile."""
    check_radius(radius_arcsec)
    counts, remaining = Counter[str](), iter(curves)
    ra, dec, joined = array("d"), array("d"), set()
    while batch := list(islice(remaining, _BATCH_CURVES)):
        with store.db.transaction():
            for survey, curve in batch:
                archives.save(store.db, curve, survey, radius_arcsec)
                counts.update(curves=1, epochs=len(curve))
                joined |= _join(store, [canonical_id(curve.object_id)])
                if curve.ra is not None and curve.dec is not None:
                    ra.append(curve.ra)
                    dec.append(curve.dec)
    if len(ra):  # one pass over the objects costs less than an index that every alert would have to keep up
        index = SkyIndex(ra, dec)
        for rows in store.db.pages("objects", "object_id, ra, dec", size=20_000):
            _, ids, *position = zip(*rows, strict=True)
            near = np.flatnonzero(index.nearest(position[0], position[1], radius_arcsec) >= 0)
            with store.db.transaction():
                joined |= _join(store, [ids[k] for k in near])
    counts["joined"] = len(joined)
    return counts


def _join(store: Store, object_ids: list[int | str]) -> set[int]:
    """The keys of those objects that now have archive curves."""
    keys = set()
    for entry in filter(None, map(store.entry, object_ids)):
        if relink(store, entry):
            store.save_entry(entry)
        if entry.n_archived:
            keys.add(entry.key)
    return keys


def relink(store: Store, entry: Entry) -> bool:
    """Note on the entry which archive curves are its own now. True if they have changed."""
    links = archives.links(store.db, entry.object_id, entry.ra, entry.dec)
    stamp, n_archived = sum(link.stamp for link in links), sum(link.n_epochs for link in links)
    if stamp == entry.archive_stamp:
        return False
    entry.revision += max(abs(n_archived - entry.n_archived), 1)
    entry.archive_stamp, entry.n_archived, entry.due_mjd = stamp, n_archived, AT_ONCE
    return True
