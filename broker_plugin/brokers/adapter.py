"""The one adapter under every broker's filter: a packet in, a verdict out, and never an exception."""

import json
import logging
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.brokers.verdict import Verdict
from broker_plugin.brokers.watch_list import WatchList
from broker_plugin.errors import InputError, is_machine_trouble, one_line, raise_if_machine_trouble
from broker_plugin.io.alerts.alert import EPOCH, Alert, BadPacket
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store import marks
from broker_plugin.store.database import StoreError
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.flares import brightening
from broker_plugin.stream.look import look

_DEFAULTS = Settings()
_log = logging.getLogger(__name__)


class Adapter:
    """Without a store, it searches the history that each packet holds. Threads may share one.

    With `watch_alerts`, a store also keeps messages about objects that are no candidates yet.
    A bad store, watch list or bank raises InputError here, when the broker loads the filter.

    >>> adapter = selflens.Adapter()
    >>> verdict = adapter.judge(selflens.fiducial(1).curve)
    >>> verdict.is_flagged, round(verdict.fields()["period_days"])
    (True, 365)
    """

    def __init__(
        self,
        *,
        store: str | Path | None = None,
        watch_list: str | Path | None = None,
        settings: Settings = _DEFAULTS,
        watch_alerts: bool = False,
    ) -> None:
        from broker_plugin.methods import search
        from broker_plugin.search.pipeline import warm_up

        self.settings = settings
        self.counts: Counter[str] = Counter()  # by label
        self._search, self._decoder, self._counting = search, Decoder(), threading.Lock()
        self._watch_list = None if watch_list is None else WatchList(watch_list)
        warm_up(settings)
        self.store = None if store is None else Store(store)
        self._filter = None if self.store is None else Filter(self.store, settings, watch_alerts=watch_alerts)

    def judge(self, packet: Any, convert: Callable[[Any], Any] | None = None) -> Verdict:
        """`packet` is bytes, a dictionary or a whole LightCurve; or a broker's own, which `convert` makes one."""
        alert = None
        try:
            if convert is not None:
                packet = convert(packet)
            if isinstance(packet, LightCurve):  # a whole history, which the store is not needed for
                last_mjd = float(packet.mjd.max(initial=0))
                heading = Alert(packet.object_id, 0, last_mjd, packet.ra, packet.dec, np.empty(0, EPOCH))
                verdict = self._verdict(heading, self._search(packet, self.settings), packet)
            else:
                alert = self._read(packet)
                verdict = Verdict("asteroid") if alert is None else self._judge(alert)
        except Exception as error:  # whatever it is, it must not reach the broker
            verdict = self._blame(packet, alert, error)
        self._count(verdict)
        return verdict

    def catch_up(self, limit: int) -> int:
        """Search up to `limit` stored objects that have fallen due since their last alert. Returns how many."""
        if self._filter is None:
            return 0
        entries = self._filter.store.due(self._filter.now_mjd, limit)
        for entry in entries:
            self._filter.record([look(self._filter.job(entry), self.settings, self._search)])
        return len(entries)

    def _read(self, packet: Any) -> Alert | None:
        if not isinstance(packet, bytes):
            return read_packet(packet)
        alerts = self._decoder.decode(packet)
        if len(alerts) != 1:
            raise BadPacket(f"it holds {len(alerts)} alerts; send one in each message")
        return alerts[0]

    def _judge(self, alert: Alert) -> Verdict:
        if self._filter is None:
            curve = curve_from_alerts([alert])
            return self._verdict(alert, self._search(curve, self.settings), curve)
        self._filter.process(alert)
        return self._verdict(alert, self._filter.store.result(alert.object_id), None)

    def _verdict(self, alert: Alert, own: Result | None, curve: LightCurve | None) -> Verdict:
        listed = self._watch_list.match(alert) if self._watch_list else None
        result, origin = _better(own, listed)
        if result is None or not (result.is_candidate or result.is_watch):
            return Verdict("none", alert.object_id, alert.mjd, result, origin)
        if curve is None and self.store is not None:
            curve = self.store.curve(alert.object_id)
        flare = None if curve is None or self._is_rejected(alert, listed) else brightening(result, curve)
        label = "none" if not result.is_candidate else "flare" if flare else "candidate"
        return Verdict(label, alert.object_id, alert.mjd, result, origin, flare)

    def _blame(self, packet: Any, alert: Alert | None, error: Exception) -> Verdict:
        """Trouble of the machine is labelled as the store's is, so that a broker which can do so sends it again."""
        try:
            raise_if_machine_trouble(error)
        except Exception as trouble:
            error = trouble
        if isinstance(error, StoreError) or is_machine_trouble(error):
            return Verdict("store_error", alert.object_id if alert else None, problem=one_line(error))
        return self._set_aside(packet, alert, error)

    def _is_rejected(self, alert: Alert, listed: Result | None) -> bool:
        """Whether a person has marked the object as bad, in the watch list or in the store."""
        if listed and self._watch_list and str(listed.object_id) in self._watch_list.rejected:
            return True
        return self.store is not None and marks.is_rejected(self.store.db, alert.object_id)

    def _set_aside(self, packet: Any, alert: Alert | None, error: Exception) -> Verdict:
        problem = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        problem = " ".join(problem.encode(errors="replace").decode().split())[:500]
        object_id = None if alert is None else alert.object_id
        if self.store is not None:
            try:
                self.store.set_aside("broker", problem, _as_bytes(packet))
            except StoreError as store_error:
                return Verdict("store_error", object_id, problem=str(store_error))
        return Verdict("bad_packet", object_id, problem=problem)

    def _count(self, verdict: Verdict) -> None:
        with self._counting:
            self.counts[verdict.label] += 1
            count = self.counts[verdict.label]
        if verdict.problem and (count <= 10 or count % 1000 == 0):  # a broken stream must not flood the broker's log
            _log.warning("%s number %d: %s", verdict.label, count, verdict.problem)


def _better(own: Result | None, watched: Result | None) -> tuple[Result | None, str | None]:
    """A listed object keeps its rank at least; of two verdicts of one rank, the longer light curve's stands."""
    if watched is None or (own is not None and _standing(own) >= _standing(watched)):
        return own, None if own is None else "search"
    return watched, "watch_list"


def _standing(result: Result) -> tuple[bool, bool, float]:
    return result.is_candidate, result.is_watch, (result.last_mjd or 0.0) - (result.first_mjd or 0.0)


def _as_bytes(packet: Any) -> bytes | None:
    try:
        return packet if isinstance(packet, bytes) else json.dumps(packet, default=str).encode()
    except (TypeError, ValueError, RecursionError):
        return None
