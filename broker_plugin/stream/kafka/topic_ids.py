"""Topics that were deleted and made anew under the same name.

If the new topic has grown past where the old one ended, the old offsets look good, and reading on from them would skip
its first messages without a sign. Only the id that Kafka gives each topic tells the two apart.
"""

import math
import time
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient

from broker_plugin.stream.kafka.clients import CONNECT_SECONDS, Connection


class TopicIds:
    """`known` has each topic's id as it was last seen. A server that gives no ids shows no change."""

    def __init__(self, consumer: Connection, known: dict[str, str]) -> None:
        self.known = dict(known)
        options: dict[str, Any] = {name: value for name, value in consumer.options.items() if not callable(value)}
        self._admin = AdminClient(options | {"log_level": 0})  # the consumer reports all trouble
        self._ask_seconds = max(int(options["topic.metadata.refresh.interval.ms"]) / 1000, 0.1)
        self._asked_at = -math.inf
        self._answers: dict[str, Future[Any]] = {}

    def ask_soon(self) -> None:
        self._asked_at = -math.inf

    def changed(self, topics: Iterable[str]) -> set[str]:
        """Those whose id has changed since the last call. It never waits for the server."""
        if not self._answers and time.monotonic() - self._asked_at >= self._ask_seconds:
            self._asked_at, names = time.monotonic(), sorted(set(topics))
            if names:
                self._answers = self._admin.describe_topics(TopicCollection(names), request_timeout=CONNECT_SECONDS)
        if not all(answer.done() for answer in self._answers.values()):
            return set()
        described = {name: answer.result() for name, answer in self._answers.items() if not answer.exception()}
        ids = {name: str(each.topic_id) for name, each in described.items() if _is_given(each.topic_id)}
        changed = {name for name, new in ids.items() if self.known.get(name, new) != new}
        self.known, self._answers = self.known | ids, {}
        return changed


def _is_given(topic_id: Any) -> bool:
    return topic_id is not None and bool(topic_id.get_most_significant_bits() or topic_id.get_least_significant_bits())
