"""The filter: alerts in, candidate alerts out. `replay`, `stream` and the brokers all feed this one."""

import json
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.alert import Alert
from broker_plugin.io.records import to_result
from broker_plugin.lightcurve import ObjectId
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store import history, marks
from broker_plugin.store.backfill import relink
from broker_plugin.store.entry import AT_ONCE, CANDIDATE, WATCHED, Entry
from broker_plugin.store.store import Store
from broker_plugin.stream import schedule
from broker_plugin.stream.flares import Brightening
from broker_plugin.stream.look import Job, Look, Search, default_search, flares_as_predicted, look
from broker_plugin.stream.messages import (
    Message,
    is_flare_news,
    kind_of_news,
    kind_of_watch_news,
    make_message,
    standing,
)
from broker_plugin.stream.quasars import Quasar, Quasars

_DEFAULTS = Settings()


class Filter:
    def __init__(
        self,
        store: Store,
        settings: Settings = _DEFAULTS,
        quasars: Quasars | None = None,
        search: Search = default_search,
        watch_alerts: bool = False,
    ) -> None:
        self.store, self.settings, self.quasars, self.search = store, settings, quasars, search
        self.counts: Counter[str] = Counter()  # of this run
        self.now_mjd = AT_ONCE  # the stream's clock
        self.watch_alerts = watch_alerts
        self._followed = (CANDIDATE, WATCHED) if watch_alerts else (CANDIDATE,)
        with store.db.transaction():
            self._take_up_store()

    def _take_up_store(self) -> None:
        """Make due whatever this run may answer otherwise than the last."""
        store, make_due = self.store, f"UPDATE objects SET due_mjd = {AT_ONCE} WHERE"
        settings = json.loads(json.dumps(asdict(self.settings), default=str))
        identity = schedule.search_identity(self.settings)
        if store.get("search_identity") != identity:
            store.db.run(f"{make_due} n_visits + n_archived >= ? OR searched_mjd IS NOT NULL", [settings["min_epochs"]])
        if self.watch_alerts and not store.get("watch_alerts"):
            store.db.run(f"{make_due} interest = {WATCHED} OR object_id IN (SELECT object_id FROM watch_messages)")
        store.db.run(f"{make_due} key IN (SELECT key FROM failures)")
        store.put("settings", settings)
        store.put("search_identity", identity)
        store.put("watch_alerts", self.watch_alerts)

    def process(self, alert: Alert | None, settle: bool = False) -> list[Message]:
        """Store one alert, and search its object if that is due; with `settle`, if it has any new data."""
        messages = self.add([alert])
        entry = None if alert is None else self.store.entry(alert.object_id)
        if entry is not None and entry.due_mjd is not None and (settle or entry.due_mjd <= entry.alert_mjd):
            messages += self.record([look(self.job(entry), self.settings, self.search)])
        return messages

    def add(self, alerts: Iterable[Alert | None], partition: int | None = None, live: bool = True) -> list[Message]:
        """Durable on return, with the searches that are now due. Returns any flare alerts.

        Unless `live`, flares are left to the object's next search, which falls due at once.
        """
        received = list(alerts)
        fixed = [alert for alert in received if alert is not None]
        matches = [Quasar()] * len(fixed) if self.quasars is None else self.quasars.match(fixed)
        by_object: dict[ObjectId, list[tuple[Alert, Quasar]]] = {}
        for alert, quasar in zip(fixed, matches, strict=True):
            if quasar is not None:
                by_object.setdefault(alert.object_id, []).append((alert, quasar))

        messages = []
        with self.store.db.transaction():
            has_archives = bool(self.store.db.value("SELECT 1 FROM archives LIMIT 1"))
            for own in by_object.values():
                entry, has_changed = self._add_to_object(own, partition, has_archives)
                if has_changed and entry.interest in self._followed and live:
                    messages += self._look_for_flares(entry)
                elif has_changed and entry.interest in self._followed:
                    entry.due_mjd = AT_ONCE
                    self.store.save_entry(entry)
        if fixed:  # the median, so that one wild time does not move the clock
            self.now_mjd = sorted(alert.mjd for alert in fixed)[len(fixed) // 2]
        self.counts.update(
            alerts=len(received),
            asteroids=len(received) - len(fixed),
            not_in_catalogue=sum(match is None for match in matches),
            bad_rows=sum(alert.n_bad_rows for alert in fixed),
        )
        return messages

    def search_due(self, settle: bool = False, progress: Callable[[int, int], None] | None = None) -> list[Message]:
        """Run the searches that are due; with `settle`, search every object that has new data."""
        now_mjd = math.inf if settle else self.now_mjd
        messages, done, total, began = [], 0, self.store.count_due(now_mjd), time.time()
        while done < total and (entries := self.store.due(now_mjd, min(total - done, 64), failed_before=began)):
            looks = []
            for entry in entries:
                looks.append(look(self.job(entry), self.settings, self.search))
                done += 1
                if progress is not None:
                    progress(done, total)
            messages += self.record(looks)
        return messages

    def job(self, entry: Entry) -> Job:
        with self.store.db.transaction(write=False):
            entry = self.store.entry(entry.object_id) or entry
            prediction = self.store.result(entry.object_id) if entry.interest in self._followed else None
            told = standing(self.store.messages(entry.object_id)) if entry.interest == CANDIDATE else None
            return Job(history.snapshot(self.store.db, entry), prediction, to_result(told) if told else None)

    def record(self, looks: Sequence[Look]) -> list[Message]:
        """Store verdicts together with the messages that they call for, which wait in the store until sent."""
        with self.store.db.transaction():
            return [message for done in looks for message in self._record(done)]

    def _add_to_object(
        self, own: list[tuple[Alert, Quasar]], partition: int | None, has_archives: bool
    ) -> tuple[Entry, bool]:
        newest, quasar = max(own, key=lambda pair: (pair[0].mjd, pair[0].alert_id))
        known = self.store.entry(newest.object_id)
        entry = known or self.store.new_entry(newest.object_id)
        change = history.add(self.store.db, entry.key, [alert.epochs for alert, _ in own], known is None)
        self.counts["epochs"] += change.n_added
        has_changed, is_revised = change.is_any, change.n_revised > 0
        if (newest.mjd, newest.alert_id) >= (entry.alert_mjd, entry.alert_id or 0):
            before = (entry.alert_id, entry.redshift, entry.log_mass)
            entry.alert_mjd, entry.alert_id = newest.mjd, newest.alert_id
            if newest.ra is not None:
                entry.ra, entry.dec = newest.ra, newest.dec
            if self.quasars is not None:
                entry.redshift, entry.log_mass = quasar
            has_changed |= before != (entry.alert_id, entry.redshift, entry.log_mass)
        if has_archives:
            has_changed |= relink(self.store, entry)
        if has_changed:
            entry.n_visits += change.n_added
            entry.revision += max(change.n_added + change.n_revised, 1)
            entry.due_mjd = schedule.due_mjd(entry, self.settings.min_epochs, is_revised)
        if has_changed or partition not in (None, entry.partition):
            entry.partition = entry.partition if partition is None else partition
            self.store.save_entry(entry, known is None)
        return entry, has_changed

    def _look_for_flares(self, entry: Entry) -> list[Message]:
        job = self.job(entry)
        try:
            flares = flares_as_predicted(job.prediction, job.snapshot.curve())
        except InputError:  # the curve is past a limit, which its next search will report
            return []
        return self._tell_flares(flares, job.prediction, entry)

    def _record(self, done: Look) -> list[Message]:
        searched, result = done.entry, done.result
        entry = self.store.entry(searched.object_id)
        if entry is None or searched.revision < entry.searched_revision:  # another process has seen newer data
            return []
        is_counted = searched.due_mjd is None or entry.n_looks > searched.n_looks
        if searched.revision == entry.searched_revision and is_counted:  # another process has made this same look
            return []
        self.counts.update(searches=1, looks=int(result.status == "ok"), failed_searches=int(result.status == "error"))
        messages = []
        if done.predicted:
            messages += self._tell_flares(done.predicted, self.store.result(entry.object_id), searched)
        entry.searched_revision, entry.searched_mjd, entry.due_mjd = searched.revision, searched.alert_mjd, None
        if result.status == "error":
            self._try_again(entry, result)
            return messages
        entry.n_looks = searched.n_looks = entry.n_looks + (result.status == "ok")
        entry.interest = schedule.interest(result)
        entry.due_mjd = schedule.due_mjd(entry, self.settings.min_epochs, searched.archive_stamp != entry.archive_stamp)
        self.store.save_entry(entry)
        self.store.save_result(entry, result)
        self.store.forget_failures(entry)

        for watch in (False, True) if self.watch_alerts else (False,):
            told = self.store.messages(entry.object_id, watch)
            if kind := (kind_of_watch_news if watch else kind_of_news)(result, told):
                notes = result.notes + done.why_retracted * (kind == "retraction")
                messages.append(self._tell(make_message(kind, replace(result, notes=notes), searched, told)))
        return messages + self._tell_flares([done.current] if done.current else [], result, searched)

    def _try_again(self, entry: Entry, failure: Result) -> None:
        """A failed search refutes nothing: the last good verdict stands."""
        n_failures = self.store.save_failure(entry, "; ".join(failure.notes))
        entry.due_mjd = schedule.retry_mjd(max(self.now_mjd, entry.alert_mjd), n_failures)
        self.store.save_entry(entry)
        if (last := self.store.result(entry.object_id)) is None or last.status == "error":
            self.store.save_result(entry, failure)

    def _tell_flares(self, flares: Sequence[Brightening], result: Result | None, entry: Entry) -> list[Message]:
        if result is None or not flares or marks.is_rejected(self.store.db, entry.object_id):
            return []
        messages, kind = [], "watch_flare" if result.is_watch else "flare"
        for flare in flares:
            told = self.store.messages(entry.object_id, result.is_watch)
            if is_flare_news(flare, told):
                messages.append(self._tell(make_message(kind, result, entry, told, flare)))
        return messages

    def _tell(self, message: Message) -> Message:
        self.store.save_message(message)
        self.counts[f"{message['kind']}_messages"] += 1
        return message
