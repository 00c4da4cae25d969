"""The live filter: read, store, commit; and beside that, search and send."""

import math
import os
import sqlite3
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.alert import Alert, BadPacket
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.search.chance import calibration_warnings
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.kafka.clients import Partition
from broker_plugin.stream.kafka.outbox import Announcements, Outbox
from broker_plugin.stream.kafka.reader import Reader
from broker_plugin.stream.look import Search, default_search
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log, start_logging, warn
from broker_plugin.stream.ops.metrics import Monitor
from broker_plugin.stream.quasars import Quasars
from broker_plugin.stream.schedule import PROMISING_WAIT_DAYS
from broker_plugin.stream.searchers import Searchers
from broker_plugin.version import __version__

_DRAIN_SECONDS = 7.0  # containers are given ten
_LULL_SECONDS = 60.0  # after this long with no alerts, promising objects do not wait for more
_LOGGED_BAD_PACKETS = 10  # in one batch; the store has them all


def run(config: Config, stop: threading.Event, search: Search = default_search) -> Counter[str]:
    """Until `stop` is set, or the topic is idle if the configuration says to stop then. Returns this run's counts."""
    decoder = Decoder(config.schema_registry)
    if decoder.registry is not None:
        decoder.registry.check()
    quasars = Quasars(config.quasars, config.match_radius_arcsec) if config.quasars else None
    with ExitStack() as stack:
        store = stack.enter_context(Store(config.store))
        stack.enter_context(_only_stream(store.folder))
        counts = Counter[str]()
        reader = stack.enter_context(closing(Reader(config, counts, _instance_id(store), store)))
        outbox = stack.enter_context(closing(Outbox(config, store)))
        count = config.workers or _cores()  # reading needs a small part of one, and the searchers give way to it
        searchers = stack.enter_context(closing(Searchers(count, config.search, search)))
        alert_filter = Filter(store, config.search, quasars, watch_alerts=bool(config.watch_topic))
        alert_filter.counts = counts
        service = _Service(config, alert_filter, decoder, reader, outbox, searchers)
        stack.callback(service.forget_announcements)
        monitor = stack.enter_context(closing(Monitor(config, counts, service.measure)))

        start_logging(config)
        for line in quasars.remarks if quasars else ():
            warn("quasars_unread", text=line)
        for line in calibration_warnings(config.search):
            warn("calibration_doubted", text=line)
        log("started", version=__version__, topic=config.topic, group=config.group, store=config.store, workers=count)
        reader.subscribe()
        while not stop.is_set() and not service.step():
            monitor.tick()
        service.drain()
        log("stopped", **counts, **service.measure())
    return counts


class _Service:
    def __init__(
        self,
        config: Config,
        alert_filter: Filter,
        decoder: Decoder,
        reader: Reader,
        outbox: Outbox,
        searchers: Searchers,
    ) -> None:
        self.config, self.filter, self.store = config, alert_filter, alert_filter.store
        self._decoder, self._reader, self._outbox, self._searchers = decoder, reader, outbox, searchers
        self._announcements: Announcements | None = None
        self._n_takeovers = 0
        self._moved_at = time.time()  # a search that has failed since then waits for the stream to move on
        self._is_settling = self._has_warned_of_keys = False
        self.filter.now_mjd = self.store.get("now_mjd") or self.filter.now_mjd

    def step(self) -> bool:
        """True when the run is over."""
        messages = self._reader.batch()
        if offsets := self._reader.reached():
            self._store_batch(messages, offsets)
        if messages:
            self._moved_at = time.time()
        self._reader.done()
        self._record_looks()
        may_search = self._follow_takeovers()
        if self._reader.quiet_seconds() < (self.config.stop_when_idle or 0):
            self._is_settling = False
        is_searched = may_search and self._take_due()
        is_sent = self._outbox.pump()
        if self._is_settling and not (is_searched and is_sent):
            return False
        if not self._reader.is_idle():
            return False
        was_settling, self._is_settling = self._is_settling, True
        return was_settling

    def drain(self) -> None:
        """Whatever is not finished in time is still due, or still waiting to be sent, at the next start."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while time.monotonic() < deadline:
            self._record_looks()
            is_searched = not self._searchers.busy_keys()
            if self._follow_takeovers():
                is_searched = self._take_due()
            if self._outbox.pump(0.02) and is_searched:
                break

    def measure(self) -> dict[str, float]:
        db = self.store.db
        return {
            **self._reader.gauges(),
            "backlog_searches": self.store.count_due(self._now_mjd()),
            "candidates": db.value("SELECT count(*) FROM verdicts WHERE is_candidate"),
            "unsent_messages": sum(
                db.value(f"SELECT count(*) FROM {table} WHERE NOT is_sent") for table in ("messages", "watch_messages")
            ),
            "store_bytes": db.size_bytes(),
        }

    def forget_announcements(self) -> None:
        if self._announcements is not None:
            self._announcements.close()
        self._announcements = None

    def _store_batch(self, messages: list[Any], offsets: dict[Partition, int]) -> None:
        """One transaction holds the photometry, the searches now due, the bad packets and the offsets."""
        alerts: dict[int, list[Alert | None]] = {}
        bad = []
        for message in messages:
            try:
                decoded = self._decoder.decode(message.value(), message.key())
            except BadPacket as error:
                bad.append((message, str(error)))
                continue
            alerts.setdefault(message.partition(), []).extend(decoded)
            self._check_key(message, decoded)
        with self.store.db.transaction():
            for partition, own in alerts.items():
                self.filter.add(own, partition, live=not self._reader.behind and self._is_told())
            for count, (message, cause) in enumerate(bad):
                origin = f"{message.topic()}/{message.partition()}@{message.offset()}"
                self.store.set_aside(origin, cause, message.value() or b"", message.key())
                if count < _LOGGED_BAD_PACKETS:
                    warn("set_aside", origin=origin, reason=cause)
            for (topic, partition), offset in offsets.items():
                self.store.save_offsets(self.config.group, topic, {partition: offset})
            self.store.put("now_mjd", self.filter.now_mjd)
        self.filter.counts["bad_packets"] += len(bad)

    def _check_key(self, message: Any, decoded: list[Alert | None]) -> None:
        is_shared = len(self._reader.safe) < len(self._reader.all_partitions) and self._reader.is_assigned
        if is_shared and not self._has_warned_of_keys and decoded and decoded[0] is not None:
            self._has_warned_of_keys = message.key() != str(decoded[0].object_id).encode()
            if self._has_warned_of_keys:
                warn("not_keyed_by_object", text="each worker may see part of an object's alerts: use selflens rekey")

    def _is_told(self) -> bool:
        return self._announcements is None and self._n_takeovers == self._reader.n_takeovers

    def _follow_takeovers(self) -> bool:
        """True once we have caught up with our partitions, and know what has been said about their objects."""
        if self._n_takeovers != self._reader.n_takeovers:
            self.forget_announcements()
            self._n_takeovers = self._reader.n_takeovers
            self._announcements = Announcements(self.config, self.store, self._outbox.partitions)
        if self._announcements is not None and self._announcements.pump():
            self.forget_announcements()
        return self._reader.is_assigned and not self._reader.behind and self._is_told()

    def _now_mjd(self) -> float:
        if self._is_settling:
            return math.inf
        return self.filter.now_mjd + PROMISING_WAIT_DAYS * (self._reader.quiet_seconds() > _LULL_SECONDS)

    def _take_due(self) -> bool:
        return self._searchers.take_due(self.filter, self._now_mjd(), self._moved_at, self._others())

    def _others(self) -> frozenset[int]:
        """By number alone: an object keeps its key, and so its partition, in a renamed topic."""
        ours = {each.partition for each in self._reader.safe}
        return frozenset(each.partition for each in self._reader.all_partitions) - ours

    def _record_looks(self) -> None:
        # An object whose partition has moved is now another worker's to speak for. It stays due here.
        others = self._others()
        if looks := [look for look in self._searchers.collect() if look.entry.partition not in others]:
            self.filter.record(looks)
            for look in looks:
                if look.result.status == "error":
                    warn("search_failed", object_id=str(look.entry.object_id), text="; ".join(look.result.notes))


def _instance_id(store: Store) -> str:
    with store.db.transaction():
        if store.get("instance_id") is None:
            store.put("instance_id", f"selflens-{uuid.uuid4()}")
        return store.get("instance_id")


@contextmanager
def _only_stream(folder: Path) -> Iterator[None]:
    """Two streams on one store would share an instance id. SQLite's lock works everywhere, and dies with us."""
    with closing(sqlite3.connect(folder / "stream.lock", timeout=2, isolation_level=None)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"{folder}: the store cannot be locked ({error}); check the disk") from None
            raise InputError(f"{folder}: another selflens stream is using this store; give each its own") from None
        yield


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
