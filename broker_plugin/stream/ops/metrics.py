"""How a run is going: a line in the log now and then, and Prometheus metrics if they are asked for."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from broker_plugin.errors import InputError, import_extra
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log

COUNTERS = {
    "alerts": "Alerts read.",
    "asteroids": "Alerts dropped because they belong to no fixed object.",
    "not_in_catalogue": "Alerts dropped because no catalogued quasar is at their position.",
    "bad_packets": "Messages that could not be read.",
    "epochs": "New epochs stored.",
    "searches": "Searches finished.",
    "failed_searches": "Searches that ended with the status error. They are tried again.",
    "lost_messages": "Messages that the server deleted before they were read.",
}
GAUGES = {
    "alerts_per_second": "Over the last second or so.",
    "lag_messages": "Messages on our partitions that are not yet stored.",
    "silent_seconds": "Since the last message, or the start.",
    "backlog_searches": "Searches that are due.",
    "candidates": "Objects that stand as candidates.",
    "unsent_messages": "Candidate and watch alerts that their topics do not yet have.",
    "store_bytes": "The store's size on disk.",
}
KINDS = ("candidate", "update", "retraction", "flare", "watch", "watch_flare", "watch_end")
_MEASURE_SECONDS = 1.0
_LOG_SECONDS = 30.0


class Monitor:
    def __init__(self, config: Config, counts: Counter[str], measure: Callable[[], dict[str, float]]) -> None:
        self._counts, self._measure = counts, measure
        self._gauges: dict[str, float] = {}
        self._measured_at = self._logged_at = time.monotonic()
        self._alerts_before = 0
        self._server = None
        if config.metrics_port is not None:
            prometheus = import_extra("prometheus_client", "metrics")
            registry = prometheus.CollectorRegistry()
            registry.register(self)
            prometheus.ProcessCollector(registry=registry)
            try:
                self._server = prometheus.start_http_server(config.metrics_port, config.metrics_host, registry)[0]
            except OSError as error:
                where = f"{config.metrics_host}:{config.metrics_port}"
                raise InputError(f"metrics cannot be served at {where} ({error.strerror}); give another port") from None

    def tick(self) -> None:
        now = time.monotonic()
        if now - self._measured_at < _MEASURE_SECONDS:
            return
        rate = (self._counts["alerts"] - self._alerts_before) / (now - self._measured_at)
        self._measured_at, self._alerts_before = now, self._counts["alerts"]
        is_time_to_log = now - self._logged_at >= _LOG_SECONDS
        if self._server is not None or is_time_to_log:
            self._gauges = {"alerts_per_second": round(rate, 1), **self._measure()}
        if is_time_to_log:
            self._logged_at = now
            log("progress", **self._counts, **self._gauges)

    def close(self) -> None:
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()

    def collect(self) -> Iterator[Any]:
        """Prometheus calls this, from its own thread."""
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"selflens_{name}", meaning, self._counts[name])
        messages = CounterMetricFamily("selflens_messages", "Candidate alerts made.", labels=["kind"])
        for kind in KINDS:
            messages.add_metric([kind], self._counts[f"{kind}_messages"])
        yield messages
        for name, value in self._gauges.items():
            yield GaugeMetricFamily(f"selflens_{name}", GAUGES[name], value)
