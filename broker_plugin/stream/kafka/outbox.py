"""The output topics: sending what waits in the store, and learning what other workers have sent."""

import io
import time
from functools import partial
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from broker_plugin.errors import InputError
from broker_plugin.store.entry import AT_ONCE
from broker_plugin.store.store import Message, Store
from broker_plugin.stream.candidate_schema import encode, read_messages
from broker_plugin.stream.kafka.clients import PATIENCE_SECONDS, REFUSALS, Connection, Partition, reason
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log, warn

_RETRY_SECONDS = 3.0
_MAX_IN_FLIGHT = 500
_LOGGED = ("kind", "candidate_id", "message_id", "period_days", "next_flare_mjd", "fap")


class Outbox:
    """A message is marked as sent only when the server has it, so a crash can repeat one but not lose it."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self._connection = Connection(config, "producer")
        self._topics = {False: config.out_topic} | ({True: config.watch_topic} if config.watch_topic else {})
        self.partitions = [each for topic in set(self._topics.values()) for each in self._connection.partitions(topic)]
        self._in_flight: set[str] = set()
        self._delivered: list[str] = []
        self._retry_at: float | None = None
        self._moved_at = time.monotonic()

    def pump(self, seconds: float = 0) -> bool:
        """True when nothing waits to be sent."""
        self._connection.ask(self._connection.client.poll, seconds)
        if self._connection.fatal_error and self._retry_at is None:
            self._failed(self._connection.fatal_error)
        if self._delivered:
            with self._store.db.transaction():
                for message_id in self._delivered:
                    self._store.mark_sent(message_id)
            self._in_flight.difference_update(self._delivered)
            self._delivered, self._moved_at = [], time.monotonic()
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._start_again()
        if not self._in_flight and self._retry_at is None and not self._send_waiting():
            self._moved_at = time.monotonic()
            return True
        if self._config.stop_when_idle is not None and time.monotonic() - self._moved_at > PATIENCE_SECONDS:
            topics = " or ".join(self._topics.values())
            raise InputError(f"topic {topics} takes no messages; they wait in the store for the next run")
        return False

    def close(self) -> None:
        self._connection.client.purge()
        self._connection.ask(self._connection.client.flush, 0)

    def _send_waiting(self) -> bool:
        return sum(self._send(self._store.unsent(_MAX_IN_FLIGHT, watch), to) for watch, to in self._topics.items()) > 0

    def _send(self, waiting: list[Message], topic: str) -> bool:
        # One at a time for each object, so that a failure cannot put its messages out of order.
        first = {message["object_id"]: message for message in reversed(waiting)}
        for object_id, message in reversed(first.items()):
            headers = {name: message[name] for name in ("message_id", "kind")}
            try:
                self._connection.client.produce(
                    topic, encode(message), str(object_id), headers=headers,
                    on_delivery=partial(self._on_delivery, message, topic),
                )  # fmt: skip
            except (KafkaException, BufferError) as error:
                self._failed(reason(error))
                break
            self._in_flight.add(message["message_id"])
        return bool(first)

    def _on_delivery(self, message: Message, topic: str, error: KafkaError | None, _: Any) -> None:
        if error is None:
            self._delivered.append(message["message_id"])
            log("sent", **{name: message[name] for name in _LOGGED})
        elif error.code() in REFUSALS:
            raise InputError(f"topic {topic}: {error.str()}; allow this user to write to it")
        elif error.code() not in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
            self._failed(error.str())

    def _failed(self, text: str) -> None:
        warn("send_failed", text=text)
        self._retry_at = self._retry_at or time.monotonic() + _RETRY_SECONDS

    def _start_again(self) -> None:
        """With a new producer: after some errors, an idempotent one never works again."""
        self.close()
        self._connection = Connection(self._config, "producer")
        self._in_flight, self._retry_at = set(), None


class Announcements:
    """Reads the output topic after a takeover, so that we neither repeat another worker nor fail to retract for it."""

    def __init__(self, config: Config, store: Store, partitions: list[Partition]) -> None:
        self._store, self._group = store, config.group
        self._connection = Connection(config, "consumer", {"group.id": config.group}, output=True)
        self._consumer = self._connection.client
        held = {topic: store.offsets(config.group, f"output:{topic}") for topic, _ in partitions}
        self._consumer.assign([TopicPartition(t, p, held[t].get(p, OFFSET_BEGINNING)) for t, p in partitions])
        self._unread, self._moved_at = set(partitions), time.monotonic()

    def pump(self) -> bool:
        """True when the end has been reached, or cannot be."""
        if messages := self._connection.ask(self._consumer.consume, 100, 0):
            with self._store.db.transaction():
                for message in messages:
                    self._take(message)
        if self._unread and time.monotonic() - self._moved_at > PATIENCE_SECONDS / 2:
            self._give_up("it does not answer")
        return not self._unread

    def close(self) -> None:
        self._consumer.close()

    def _take(self, message: Any) -> None:
        if (error := message.error()) is not None:
            if error.code() == KafkaError._PARTITION_EOF:
                self._unread.discard(Partition(message.topic(), message.partition()))
            elif error.code() in REFUSALS:
                self._give_up(error.str())
            return
        self._moved_at = time.monotonic()
        self._store.save_offsets(self._group, f"output:{message.topic()}", {message.partition(): message.offset() + 1})
        message_id = (dict(message.headers() or ()).get("message_id") or b"").decode(errors="replace")
        if self._store.mark_sent(message_id):
            return
        try:
            told = read_messages(io.BytesIO(message.value())) if message_id else []
        except InputError:
            return
        for each in told:
            self._store.save_message(each, is_sent=True)
            query = "UPDATE objects SET due_mjd = ? WHERE object_id = ? AND searched_mjd IS NOT NULL"
            self._store.db.run(query, (AT_ONCE, each["object_id"]))

    def _give_up(self, text: str) -> None:
        warn("output_unread", text=f"{text}; candidates that another worker sent may be repeated, or not retracted")
        self._unread.clear()
