"""What a store holds. This reads it without loading the decoder or the search, and beside a running stream."""

import json
from pathlib import Path
from typing import Any

from broker_plugin.store.database import Database
from broker_plugin.store.entry import WATCHED


def status(folder: str | Path) -> dict[str, Any]:
    db = Database(Path(folder), read_only=True)
    try:
        with db.transaction(write=False):
            return _status(db)
    finally:
        db.close()


def _status(db: Database) -> dict[str, Any]:
    now_mjd = json.loads(db.value("SELECT value FROM properties WHERE name = 'now_mjd'") or "0")
    n_objects, n_visits, newest_mjd, n_joined, n_searched, n_looks, n_watched = db.run(
        "SELECT count(*), total(n_visits), max(alert_mjd), total(n_archived > 0), count(searched_mjd), total(n_looks), "
        f"total(interest = {WATCHED}) FROM objects"
    )[0]
    n_archives, n_archived = db.run("SELECT count(*), total(n_epochs) FROM archives")[0]
    level = json.loads(db.value("SELECT value FROM properties WHERE name = 'settings'") or "{}").get("fap_level", 0)
    return {
        "format_version": db.value("PRAGMA user_version"),
        "bytes": db.size_bytes(),
        "objects": n_objects,
        "epochs": int(n_visits),
        "newest_alert_mjd": newest_mjd,
        "archive_curves": n_archives,
        "archive_epochs": int(n_archived),
        "objects_with_archives": int(n_joined),
        "objects_searched": n_searched,
        "looks": int(n_looks),
        "searches_due": db.value("SELECT count(*) FROM objects WHERE due_mjd <= ?", (now_mjd,)),
        "searches_waiting": db.value("SELECT count(*) FROM objects WHERE due_mjd > ?", (now_mjd,)),
        "candidates": db.value("SELECT count(*) FROM verdicts WHERE is_candidate"),
        "watched": int(n_watched),
        "failing_searches": db.value("SELECT count(*) FROM failures"),
        "failing_by_reason": dict(db.run("SELECT reason, count(*) FROM failures GROUP BY 1 ORDER BY 2 DESC LIMIT 20")),
        "chance_candidates_now": float(f"{db.value('SELECT count(*) FROM objects WHERE n_looks') * level:.3g}"),
        "chance_candidates_ever": float(f"{n_looks * level:.3g}"),
        "messages": db.value("SELECT count(*) FROM messages"),
        "messages_unsent": db.value("SELECT count(*) FROM messages WHERE NOT is_sent"),
        "watch_messages": db.value("SELECT count(*) FROM watch_messages"),
        "watch_messages_unsent": db.value("SELECT count(*) FROM watch_messages WHERE NOT is_sent"),
        "set_aside": db.value("SELECT count(*) FROM set_aside"),
        "set_aside_by_reason": dict(
            db.run("SELECT reason, count(*) FROM set_aside GROUP BY 1 ORDER BY 2 DESC LIMIT 20")
        ),
        "next_offsets": {
            f"{group} {topic}/{partition}": offset
            for group, topic, partition, offset in db.run("SELECT * FROM offsets ORDER BY 1, 2, 3")
            if not topic.startswith("output:")
        },
    }
