"""The store's SQLite file: its tables, its version, and transactions that are durable when they end."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from broker_plugin.errors import InputError

FORMAT_VERSION = 3
FILE_NAME = "store.sqlite"
_APPLICATION_ID = int.from_bytes(b"SLns", "big")
_BUSY_SECONDS = 120

# A column with no type keeps integer ids and text ids apart, each as it came.
_TABLES = """
CREATE TABLE objects (
    key INTEGER PRIMARY KEY, object_id NOT NULL UNIQUE, alert_id INTEGER, alert_mjd REAL,
    ra REAL, dec REAL, redshift REAL, log_mass REAL, n_visits INTEGER, n_archived INTEGER, archive_stamp INTEGER,
    partition INTEGER, revision INTEGER, searched_revision INTEGER, searched_mjd REAL, interest INTEGER,
    n_looks INTEGER, due_mjd REAL);
CREATE INDEX due ON objects (due_mjd) WHERE due_mjd IS NOT NULL;
CREATE TABLE years (key INTEGER PRIMARY KEY, epochs BLOB NOT NULL);
CREATE TABLE verdicts (key INTEGER PRIMARY KEY, is_candidate INTEGER NOT NULL, result TEXT NOT NULL);
CREATE INDEX candidates ON verdicts (is_candidate) WHERE is_candidate;
CREATE TABLE messages (
    key INTEGER PRIMARY KEY, message_id TEXT NOT NULL UNIQUE, object_id NOT NULL, sequence INTEGER NOT NULL,
    is_sent INTEGER NOT NULL, message TEXT NOT NULL);
CREATE INDEX history ON messages (object_id, sequence);
CREATE INDEX outbox ON messages (key) WHERE NOT is_sent;
CREATE TABLE archives (
    key INTEGER PRIMARY KEY, archive_id NOT NULL, survey TEXT NOT NULL, zone INTEGER, ra REAL, dec REAL,
    radius_arcsec REAL, redshift REAL, log_mass REAL, n_epochs INTEGER, stamp INTEGER, bands TEXT, epochs BLOB,
    UNIQUE (archive_id, survey));
CREATE INDEX sky ON archives (zone, ra) WHERE zone IS NOT NULL;
CREATE TABLE set_aside (
    key INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, origin TEXT, reason TEXT, message_key BLOB, payload BLOB);
CREATE TABLE offsets (
    consumer_group TEXT, topic TEXT, partition INTEGER, next_offset INTEGER,
    PRIMARY KEY (consumer_group, topic, partition));
CREATE TABLE properties (name TEXT PRIMARY KEY, value TEXT)
"""
# What each later format adds to the one before it.
_ADDED = {
    2: (
        """TABLE failures (
        key INTEGER PRIMARY KEY, count INTEGER NOT NULL, reason TEXT NOT NULL, unix_time REAL NOT NULL)""",
        """TABLE watch_messages (
        key INTEGER PRIMARY KEY, message_id TEXT NOT NULL UNIQUE, object_id NOT NULL, sequence INTEGER NOT NULL,
        is_sent INTEGER NOT NULL, message TEXT NOT NULL)""",
        "INDEX watch_history ON watch_messages (object_id, sequence)",
        "INDEX watch_outbox ON watch_messages (key) WHERE NOT is_sent",
    ),
    3: (
        """TABLE marks (
        key INTEGER PRIMARY KEY, object_id NOT NULL, mark TEXT NOT NULL, comment TEXT NOT NULL,
        marked_utc TEXT NOT NULL, UNIQUE (object_id, marked_utc, mark, comment))""",
    ),
}


def _added_since(version: int) -> list[str]:
    return [statement for later, statements in _ADDED.items() if later > version for statement in statements]


class StoreError(InputError):
    """The store cannot be read or written. What it held before is safe."""


class Database:
    """Threads share one connection and take turns; processes take turns through SQLite's own lock."""

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.folder, self._lock = folder, threading.RLock()
        path = folder / FILE_NAME
        if read_only and not path.is_file():
            raise StoreError(f"{folder}: there is no store here; give the folder that replay or stream wrote")
        if folder.exists() and not folder.is_dir():
            raise StoreError(f"{folder}: it is a file, and a store is a folder; give another path")
        if not read_only:
            folder.mkdir(parents=True, exist_ok=True)
        try:
            self._connection = sqlite3.connect(
                path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
        except sqlite3.DatabaseError as error:
            raise self._error(error) from error
        try:
            self._prepare(read_only)
        except BaseException:
            self.close()
            raise

    def _prepare(self, read_only: bool) -> None:
        if not read_only and not self.value("SELECT count(*) FROM sqlite_master"):
            self._use_write_ahead_log()
            with self.transaction():
                if not self.value("SELECT count(*) FROM sqlite_master"):
                    for statement in _TABLES.split(";"):
                        self.run(statement)
                    self.run(f"PRAGMA application_id = {_APPLICATION_ID}")
                    self.run("PRAGMA user_version = 1")
        if self.value("PRAGMA application_id") != _APPLICATION_ID:
            raise StoreError(f"{self.folder}: its {FILE_NAME} is not a selflens store; give another folder")
        if (version := self.value("PRAGMA user_version")) > FORMAT_VERSION:
            raise StoreError(f"{self.folder}: a newer selflens wrote this store (format {version}); upgrade selflens")
        if not read_only and self.value("PRAGMA journal_mode") != "wal":  # a store restored from a copy
            self._use_write_ahead_log()
        if version < FORMAT_VERSION:
            self._upgrade(version, read_only)
        for pragma in ("synchronous = FULL", "cache_size = -32000", "wal_autocheckpoint = 16000"):
            self.run(f"PRAGMA {pragma}")
        self.run(f"PRAGMA journal_size_limit = {128 * 2**20}")
        self.run(f"PRAGMA query_only = {int(read_only)}")

    def _upgrade(self, version: int, read_only: bool) -> None:
        """A reader leaves the file as it is, and gets empty tables of its own."""
        if read_only:
            self.run("PRAGMA temp_store = MEMORY")
            for statement in _added_since(version):
                self.run(f"CREATE {statement.replace('TABLE', 'TEMP TABLE')}")
            return
        with self.transaction():
            version = self.value("PRAGMA user_version")  # another process may just have upgraded it
            for statement in _added_since(version):
                self.run(f"CREATE {statement}")
            if version == 1:  # which never tried a failed search again
                failed = """SELECT key FROM verdicts WHERE instr(result, '"status":"error"')"""
                self.run(f"UPDATE objects SET due_mjd = 0 WHERE key IN ({failed})")
            self.run(f"PRAGMA user_version = {max(version, FORMAT_VERSION)}")

    def _use_write_ahead_log(self) -> None:
        """SQLite does not wait for the lock here, and several processes may be creating the store at once."""
        for _ in range(100):
            try:
                self._connection.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    break
                time.sleep(0.05)
        self.run("PRAGMA journal_mode = WAL")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    def run(self, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(statement, values).fetchall()
            except sqlite3.DatabaseError as error:
                raise self._error(error) from error

    def value(self, statement: str, values: Sequence[Any] = ()) -> Any:
        rows = self.run(statement, values)
        return rows[0][0] if rows else None

    def size_bytes(self) -> int:
        return self.value("PRAGMA page_count") * self.value("PRAGMA page_size")

    def pages(self, table: str, columns: str, where: str = "1", size: int = 1000) -> Iterator[list[Any]]:
        """A whole table in bounded memory, with no cursor left open. Each row starts with its key."""
        last = -1
        statement = f"SELECT key, {columns} FROM {table} WHERE key > ? AND {where} ORDER BY key LIMIT {size}"
        while rows := self.run(statement, (last,)):
            yield rows
            last = rows[-1][0]

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[None]:
        """All or nothing. An inner transaction is part of the outer one."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self.run("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                yield
                self.run("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self.run("ROLLBACK")

    def _error(self, error: sqlite3.DatabaseError) -> StoreError:
        cure = {
            sqlite3.SQLITE_FULL: "free some space and start again: nothing is lost",
            sqlite3.SQLITE_IOERR: "check that the disk is not full, and start again: nothing is lost",
            sqlite3.SQLITE_BUSY: "another process has held it for two minutes; try again when it is done",
            sqlite3.SQLITE_NOTADB: "give another folder, or restore a copy",
            sqlite3.SQLITE_CORRUPT: "restore a copy",
        }.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, "check the folder's permissions")
        return StoreError(f"{self.folder}: the store cannot be used ({error}); {cure}")
