"""The marks that people have given to a store's objects."""

from collections.abc import Iterable

from broker_plugin.io.marks import BAD, Mark
from broker_plugin.lightcurve import ObjectId, canonical_id
from broker_plugin.store.database import Database


def add(db: Database, marks: Iterable[Mark]) -> None:
    """All or none. A mark that the store already has is not added again."""
    with db.transaction():
        for mark in marks:
            values = (mark.object_id, mark.mark, mark.comment, mark.marked_utc)
            db.run("INSERT OR IGNORE INTO marks VALUES (NULL, ?, ?, ?, ?)", values)


def every(db: Database) -> list[Mark]:
    """Oldest first."""
    rows = db.run("SELECT object_id, mark, comment, marked_utc FROM marks ORDER BY marked_utc, key")
    return [Mark(*row) for row in rows]


def is_rejected(db: Database, object_id: ObjectId) -> bool:
    latest = "SELECT mark FROM marks WHERE object_id = ? ORDER BY marked_utc DESC, key DESC LIMIT 1"
    return db.value(latest, (canonical_id(object_id),)) == BAD
