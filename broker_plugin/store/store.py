"""The durable store: photometry, verdicts, the messages sent about them, and the packets set aside."""

import hashlib
import json
import math
import time
from collections.abc import Iterator
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from broker_plugin.io.records import result_fields, to_result
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id
from broker_plugin.search.merit import merit
from broker_plugin.search.result import Result
from broker_plugin.store import history
from broker_plugin.store.database import Database
from broker_plugin.store.entry import WATCHED, Entry

Message = dict[str, Any]

# Watch alerts are kept and numbered apart, so that a reader of candidate alerts meets neither them nor gaps.
WATCH_KINDS = ("watch", "watch_flare", "watch_end")
_MESSAGES = {False: "messages", True: "watch_messages"}
_NAMES = [field.name for field in fields(Entry)]
_COLUMNS = ", ".join(_NAMES)
_INSERT = f"INSERT INTO objects ({_COLUMNS}) VALUES ({', '.join('?' * len(_NAMES))})"
_UPDATE = f"UPDATE objects SET {', '.join(f'{name} = ?' for name in _NAMES[2:])} WHERE key = ?"
_inserted, _updated = attrgetter(*_NAMES), attrgetter(*_NAMES[2:], "key")


class Store:
    """A folder, created if need be. Several threads and processes on one machine may use it at once."""

    def __init__(self, folder: str | Path, read_only: bool = False) -> None:
        self.folder = Path(folder)
        self.db = Database(self.folder, read_only)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    def object_ids(self) -> list[ObjectId]:
        return [row[0] for row in self.db.run("SELECT object_id FROM objects ORDER BY object_id")]

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        """An alert object's photometry, joined to its archive curves."""
        with self.db.transaction(write=False):
            entry = self.entry(object_id)
            snapshot = None if entry is None else history.snapshot(self.db, entry)
        return None if snapshot is None else snapshot.curve()

    def curves(self) -> Iterator[LightCurve]:
        for entry in self.entries():
            yield history.snapshot(self.db, entry).curve()

    def result(self, object_id: ObjectId) -> Result | None:
        """The latest verdict, if the object has been searched."""
        query = "SELECT result FROM verdicts JOIN objects USING (key) WHERE object_id = ?"
        text = self.db.value(query, (canonical_id(object_id),))
        return None if text is None else to_result(json.loads(text))

    def results(self) -> Iterator[Result]:
        for rows in self.db.pages("verdicts", "result"):
            yield from (to_result(json.loads(text)) for _, text in rows)

    def candidates(self) -> list[Result]:
        """The standing ones, least likely to be chance first."""
        found = [to_result(json.loads(row[0])) for row in self.db.run("SELECT result FROM verdicts WHERE is_candidate")]
        return sorted(found, key=merit)

    def watched(self) -> list[Result]:
        """The watch list, best first."""
        query = "SELECT result FROM verdicts JOIN objects USING (key) WHERE interest = ?"
        found = [to_result(json.loads(row[0])) for row in self.db.run(query, (WATCHED,))]
        return sorted(found, key=merit)

    def messages(self, object_id: ObjectId | None = None, watch: bool = False) -> list[Message]:
        """Every candidate alert or every watch alert, or one object's, by object and then in sequence."""
        where, values = ("", ()) if object_id is None else ("WHERE object_id = ?", (canonical_id(object_id),))
        rows = self.db.run(f"SELECT message FROM {_MESSAGES[watch]} {where} ORDER BY object_id, sequence, key", values)
        return [json.loads(row[0]) for row in rows]

    def set_aside(self, origin: str, reason: str, payload: bytes | None = None, key: bytes | None = None) -> None:
        """Keep a packet that could not be read. The same one from the same place counts once."""
        origin, reason = (text.encode(errors="replace").decode() for text in (origin, reason))
        digest = hashlib.sha256(origin.encode() + (reason.encode() if payload is None else payload)).digest()
        self.db.run(
            "INSERT OR IGNORE INTO set_aside VALUES (NULL, ?, ?, ?, ?, ?)", (digest, origin, reason, key, payload)
        )

    # The rest is for the filter and the commands.

    def entry(self, object_id: ObjectId) -> Entry | None:
        rows = self.db.run(f"SELECT {_COLUMNS} FROM objects WHERE object_id = ?", (canonical_id(object_id),))
        return Entry(*rows[0]) if rows else None

    def entries(self) -> Iterator[Entry]:
        """In order of id, so that the order of arrival leaves no trace."""
        query = f"SELECT {_COLUMNS} FROM objects WHERE object_id {{}} ? ORDER BY object_id LIMIT 1000"
        rows = self.db.run(query.format(">="), (-(2**63),))
        while rows:
            yield from (Entry(*row) for row in rows)
            rows = self.db.run(query.format(">"), (rows[-1][1],))

    def due(
        self, now_mjd: float, limit: int, partitions: frozenset[int] = frozenset(), failed_before: float = math.inf
    ) -> list[Entry]:
        """The longest overdue first, leaving out the objects of `partitions` and any that failed since that time."""
        query = f"""
            SELECT {_COLUMNS} FROM objects
            WHERE due_mjd <= ? AND (partition IS NULL OR partition NOT IN ({", ".join(map(str, partitions))}))
            AND NOT EXISTS (SELECT 1 FROM failures WHERE key = objects.key AND unix_time >= ?)
            ORDER BY due_mjd LIMIT ?"""
        rows = self.db.run(query, (now_mjd, failed_before, limit))
        return [Entry(*row) for row in rows]

    def count_due(self, now_mjd: float) -> int:
        return self.db.value("SELECT count(*) FROM objects WHERE due_mjd <= ?", (now_mjd,))

    def new_entry(self, object_id: ObjectId) -> Entry:
        return Entry(self.db.value("SELECT coalesce(max(key), 0) + 1 FROM objects"), object_id)

    def save_entry(self, entry: Entry, is_new: bool = False) -> None:
        self.db.run(*((_INSERT, _inserted(entry)) if is_new else (_UPDATE, _updated(entry))))

    def save_result(self, entry: Entry, result: Result) -> None:
        known = {name: value for name, value in result_fields(result).items() if value is not None}
        text = json.dumps(known, separators=(",", ":"))
        self.db.run("INSERT OR REPLACE INTO verdicts VALUES (?, ?, ?)", (entry.key, bool(result.is_candidate), text))

    def save_failure(self, entry: Entry, reason: str) -> int:
        """Returns how many of the object's searches have now failed in a row."""
        count = self.n_failures(entry) + 1
        self.db.run("INSERT OR REPLACE INTO failures VALUES (?, ?, ?, ?)", (entry.key, count, reason, time.time()))
        return count

    def n_failures(self, entry: Entry) -> int:
        return self.db.value("SELECT count FROM failures WHERE key = ?", (entry.key,)) or 0

    def forget_failures(self, entry: Entry) -> None:
        self.db.run("DELETE FROM failures WHERE key = ?", (entry.key,))

    def save_message(self, message: Message, is_sent: bool = False) -> None:
        values = (message["message_id"], message["object_id"], message["sequence"], is_sent, json.dumps(message))
        table = _MESSAGES[message["kind"] in WATCH_KINDS]
        self.db.run(f"INSERT OR IGNORE INTO {table} VALUES (NULL, ?, ?, ?, ?, ?)", values)

    def unsent(self, limit: int = 1000, watch: bool = False) -> list[Message]:
        rows = self.db.run(f"SELECT message FROM {_MESSAGES[watch]} WHERE NOT is_sent ORDER BY key LIMIT ?", (limit,))
        return [json.loads(row[0]) for row in rows]

    def mark_sent(self, message_id: str) -> bool:
        """False if the store has no such message."""
        for table in _MESSAGES.values():
            if self.db.value(f"SELECT 1 FROM {table} WHERE message_id = ?", (message_id,)):
                self.db.run(f"UPDATE {table} SET is_sent = 1 WHERE message_id = ?", (message_id,))
                return True
        return False

    def offsets(self, group: str, topic: str) -> dict[int, int]:
        """For each partition, the offset before which this store holds everything."""
        query = "SELECT partition, next_offset FROM offsets WHERE consumer_group = ? AND topic = ?"
        return dict(self.db.run(query, (group, topic)))

    def save_offsets(self, group: str, topic: str, offsets: dict[int, int]) -> None:
        for partition, offset in offsets.items():
            self.db.run("INSERT OR REPLACE INTO offsets VALUES (?, ?, ?, ?)", (group, topic, partition, offset))

    def forget_offsets(self, topic: str) -> None:
        self.db.run("DELETE FROM offsets WHERE topic = ?", (topic,))

    def get(self, name: str) -> Any:
        return json.loads(self.db.value("SELECT value FROM properties WHERE name = ?", (name,)) or "null")

    def put(self, name: str, value: Any) -> None:
        self.db.run("INSERT OR REPLACE INTO properties VALUES (?, ?)", (name, json.dumps(value)))
