"""Recorded alerts through the filter."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from broker_plugin.io.alerts.alert import Alert, BadPacket
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.files import alert_files, read_file
from broker_plugin.search.chance import calibration_warnings
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.messages import Message
from broker_plugin.stream.quasars import Quasars
from broker_plugin.stream.searchers import Searchers

Progress = Callable[[str, int, int], None]  # the stage ("reading" bytes, "searching" objects), done, total
Warn = Callable[[str], None]

_BATCH_ALERTS = 2000
_BATCH_EPOCHS = 500_000
_DEFAULTS = Settings()


@dataclass(frozen=True)
class Replayed:
    candidates: list[Result]  # those that stand, best first
    messages: list[Message]  # all that the store has ever said
    counts: Counter[str]  # of this run
    watched: list[Result]  # the watch list, best first
    watch_messages: list[Message]


def replay(
    paths: str | Path | Iterable[str | Path],
    store_folder: str | Path,
    settings: Settings = _DEFAULTS,
    progress: Progress | None = None,
    warn: Warn | None = None,
    *,
    quasars: Quasars | None = None,
    registry_url: str | None = None,
    as_live: bool = False,
    retry_set_aside: bool = False,
    workers: int = 1,
    watch_alerts: bool = False,
) -> Replayed:
    """Store every alert, then search each changed object once. `as_live` also searches whenever `stream` would."""
    files = alert_files([paths] if isinstance(paths, str | Path) else paths, skip=[Path(store_folder)])
    report, warn = progress or (lambda *_: None), warn or (lambda _: None)
    for line in calibration_warnings(settings):
        warn(line)
    decoder = Decoder(registry_url)
    with Store(store_folder) as store:
        feed = _Feed(Filter(store, settings, quasars, watch_alerts=watch_alerts), as_live)
        if retry_set_aside:
            retry(feed.filter, decoder)
        sizes = [path.stat().st_size if path.is_file() else 0 for path in files]
        done, total = 0, sum(sizes)
        for path, size in zip(files, sizes, strict=True):
            for share_read in _read(path, decoder, feed, warn):
                report("reading", done + int(share_read * size), total)
            done += size
        feed.flush()
        report("reading", total, total)
        if workers > 1:
            _search_in_parallel(feed.filter, workers, partial(report, "searching"))
        else:
            feed.filter.search_due(settle=True, progress=partial(report, "searching"))
        told, watch_told = store.messages(), store.messages(watch=True)
        return Replayed(store.candidates(), told, feed.filter.counts, store.watched(), watch_told)


def retry(alert_filter: Filter, decoder: Decoder) -> None:
    """Read the packets that were set aside again. Those that can now be read are stored, and leave the list."""
    db = alert_filter.store.db
    for rows in db.pages("set_aside", "payload, message_key", "payload IS NOT NULL", size=20):
        decoded = {}
        for key, payload, message_key in rows:
            try:
                decoded[key] = decoder.decode(payload, message_key)
            except BadPacket:
                alert_filter.counts["still_set_aside"] += 1
        with db.transaction():
            for key, alerts in decoded.items():
                alert_filter.add(alerts, live=False)
                db.run("DELETE FROM set_aside WHERE key = ?", (key,))
        alert_filter.counts["recovered"] += len(decoded)


def _search_in_parallel(alert_filter: Filter, workers: int, progress: Callable[[int, int], None]) -> None:
    done, total, began = 0, alert_filter.store.count_due(math.inf), time.time()
    if not total:
        return
    with closing(Searchers(min(workers, total), alert_filter.settings)) as searchers:
        while not searchers.take_due(alert_filter, math.inf, began):
            time.sleep(0.02)
            if looks := searchers.collect():
                alert_filter.record(looks)
                done += len(looks)
                progress(min(done, total), total)


class _Feed:
    """Hands alerts to the filter: in batches, or one at a time as if they were live."""

    def __init__(self, alert_filter: Filter, as_live: bool) -> None:
        self.filter, self._as_live = alert_filter, as_live
        self._batch: list[Alert | None] = []
        self._n_epochs = 0

    def put(self, alert: Alert | None) -> None:
        self._batch.append(alert)
        self._n_epochs += 0 if alert is None else len(alert.epochs)
        if len(self._batch) >= _BATCH_ALERTS or self._n_epochs >= _BATCH_EPOCHS:
            self.flush()

    def flush(self) -> None:
        batch, self._batch, self._n_epochs = self._batch, [], 0
        if not self._as_live:
            self.filter.add(batch, live=False)
            return
        with self.filter.store.db.transaction():
            for alert in batch:
                self.filter.add([alert])
                self.filter.search_due()


def _read(path: Path, decoder: Decoder, feed: _Feed, warn: Warn) -> Iterator[float]:
    """Feeds one file to the filter, yielding now and then the share of it that has been read."""
    n_good, n_bad, first_fault = 0, 0, ""
    for item, origin, share_read in read_file(path, decoder):
        if isinstance(item, BadPacket):
            feed.filter.store.set_aside(origin, str(item), item.payload)
            first_fault = first_fault or f"{origin}: {item}"
            n_bad += 1
        else:
            feed.put(item)
            n_good += 1
        if (n_good + n_bad) % 64 == 1:
            yield share_read
    if n_bad:
        feed.filter.counts.update(bad_packets=n_bad, bad_files=1)
        more = f"{n_bad - 1} more faults; " if n_bad > 1 else ""
        warn(f"{first_fault} ({more}{n_good} good packets kept)")
