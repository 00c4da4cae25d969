"""A member of a consumer group, which commits only what its owner says is safe."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from broker_plugin.errors import InputError
from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.clients import (
    CONNECT_SECONDS,
    PATIENCE_SECONDS,
    REFUSALS,
    Connection,
    Partition,
    partitions_among,
    reason,
)
from broker_plugin.stream.kafka.fences import REJOIN_SECONDS, Fences
from broker_plugin.stream.kafka.gaps import Gaps
from broker_plugin.stream.kafka.topic_ids import TopicIds
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log, warn
from broker_plugin.stream.ops.topics import successors

_BATCH_SECONDS = 0.1
_BATCH_MESSAGES = 1000
_BATCH_BYTES = 32 * 2**20
_COMMIT_SECONDS = 1.0
_SESSION_SECONDS = 45  # Kafka's default


class Reader:
    """A `store` knows how far it has read: a partition that has been elsewhere is read again from there."""

    def __init__(
        self,
        config: Config,
        counts: Counter[str],
        instance_id: str | None = None,
        store: Store | None = None,
    ) -> None:
        self.config, self._store = config, store
        self._options: dict[str, Any] = {"group.id": config.group, "on_commit": self._on_commit}
        self._options |= {"group.instance.id": instance_id} if instance_id else {}
        self._connect()
        strategy = str(self.connection.options.get("partition.assignment.strategy"))
        is_new_protocol = self.connection.options.get("group.protocol") == "consumer"
        self._is_incremental = "cooperative" in strategy or is_new_protocol
        try:
            self.all_partitions = {each for topic in config.topics for each in self.connection.partitions(topic)}
        except InputError:
            self._consumer.close()
            raise

        self.is_assigned = False
        self.n_takeovers = 0  # assignments in which another process may have come before us
        self.safe: dict[Partition, int] = {}  # for each partition of ours, the next offset that needs work
        self.behind: dict[Partition, float] = {}  # those not yet read up to where they ended when we got them
        self._reached: dict[Partition, int] = {}  # by the last batch
        self._committed: dict[Partition, int] = {}
        self._at_end: dict[Partition, int] = {}  # those with nothing more to read, and where they end
        self._gaps = Gaps(lambda partition: (self._span(partition) or (None,))[0], counts)
        self._fault: InputError | None = None
        self._others_waiting: dict[Partition, int] = {}
        self._stuck_at: float | None = None
        self._fences = Fences(is_new_protocol)
        self._rejoin_at = math.inf
        self._active_at = self._others_moved_at = self._heard_at = self._warned_at = time.monotonic()
        self._committed_at = self._asked_at = 0.0
        self._must_list_topics = False
        self._topic_ids = TopicIds(self.connection, (store and store.get("topic_ids")) or {})
        self._made_anew: set[Partition] = set()  # to be read from their start, whatever the group has committed

    def subscribe(self) -> None:
        self._consumer.subscribe(
            self.config.topics, on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost
        )

    def batch(self) -> list[Any]:
        """What arrives within a tenth of a second."""
        messages: list[Any] = []
        self._reached = {}
        if self._forget_replaced_topics():
            self._rejoin(0)
        if self._waits_to_rejoin():
            return messages
        size, deadline = 0, time.monotonic() + _BATCH_SECONDS
        while len(messages) < _BATCH_MESSAGES and size < _BATCH_BYTES and (left := deadline - time.monotonic()) > 0:
            message = self.connection.ask(self._consumer.poll, left)
            if message is None:
                break
            if (error := message.error()) is None:
                messages.append(message)
                size += len(message)
                partition, offset = partition_of(message), message.offset()
                self._at_end.pop(partition, None)
                self._gaps.reach(partition, offset)
                self._reached[partition] = offset + 1
            else:
                self._on_event(message, error)
        if messages:
            self._active_at = self._heard_at = self._warned_at = time.monotonic()
            self._stuck_at = None
        if self._must_list_topics:  # a pattern's topics come and go
            listed = partitions_among(self._listed(), self.config.topics)
            self.all_partitions, self._must_list_topics = {*(listed or self.all_partitions), *self.safe}, False
            self._topic_ids.ask_soon()
        if self.connection.fatal_error and self._fences.calls_for_new_client(self.connection.fatal_error):
            self._rejoin(REJOIN_SECONDS)
        else:
            self.connection.check()
            self._gaps.check()
            self._check_silence()
        if self._fault:
            raise self._fault
        return messages

    def reached(self) -> dict[Partition, int]:
        """The offsets that move on with the last batch. A partition may have skipped some to get to its end."""
        return self._reached | {p: end for p, end in self._at_end.items() if end > max(self.safe.get(p, end), 0)}

    def done(self) -> None:
        """The last batch, and all before it, are durable."""
        self.safe.update({p: offset for p, offset in self.reached().items() if p in self.safe})
        self.behind = {p: mark for p, mark in self.behind.items() if self.safe[p] < mark and p not in self._at_end}
        if time.monotonic() - self._committed_at >= _COMMIT_SECONDS:
            self._commit()

    def gauges(self) -> dict[str, float]:
        ends = {p: self._consumer.get_watermark_offsets(self._at(p), cached=True)[1] for p in self.safe}
        lag = sum(max(end - max(self.safe[p], 0), 0) for p, end in ends.items() if p not in self._at_end)
        return {"lag_messages": lag, "silent_seconds": round(time.monotonic() - self._heard_at)}

    def quiet_seconds(self) -> float:
        is_at_end = self.is_assigned and self._at_end.keys() >= self.safe.keys()
        return time.monotonic() - self._active_at if is_at_end else -1.0

    def is_idle(self) -> bool:
        """For --stop-when-idle: has nothing come for that long, by the server's account and not for want of one?"""
        now, limit = time.monotonic(), self.config.stop_when_idle
        if limit is None or now - self._active_at < limit or now - self._asked_at < 0.5:
            return False
        self._asked_at = now
        waiting = self._waiting_for_others() if self.quiet_seconds() >= limit else None
        if waiting is None:
            self._stuck_at = self._stuck_at or now
            if now - self._stuck_at > PATIENCE_SECONDS:
                cause = self.connection.last_error or "it gives this group member no partitions or messages"
                raise InputError(self.config.without_secrets(f"Kafka at {self.connection.servers} is stuck: {cause}"))
            return False
        self._stuck_at = None
        if waiting != self._others_waiting:
            self._others_waiting, self._others_moved_at = waiting, now
        # The partitions of a member that has died come to us when its session ends.
        if waiting and now - self._others_moved_at < _SESSION_SECONDS + 15:
            return False
        if waiting:
            warn("partitions_unread", **_named(waiting), text="another member holds them and is not reading")
        return True

    def close(self) -> None:
        """Commit, and hand the partitions back, unless asked to hold them through a restart."""
        deadline = time.monotonic() + 5
        try:
            self._gaps.check(now=True)
            while not self.connection.fatal_error and self._commit() and time.monotonic() < deadline:
                self._consumer.poll(0.1)  # a message that comes now is read again at the next start
            if not self.config.hold_partitions and not self.connection.fatal_error:
                self._consumer.unsubscribe()  # a static member that only closes keeps its partitions
                while self.safe and time.monotonic() < deadline:
                    self._consumer.poll(0.05)
                self._consumer.poll(0.1)
        except KafkaException as error:  # the last commit can be fenced too; the next start reads a little again
            if error.args[0].code() != KafkaError._FATAL and not error.args[0].fatal():
                raise
        finally:
            self._consumer.close()

    def _connect(self) -> None:
        self.connection = Connection(self.config, "consumer", self._options)
        self._consumer = self.connection.client

    def _forget_replaced_topics(self) -> bool:
        """True if a topic has been made anew. Reading it from its start may repeat messages, which does no harm."""
        before = self._topic_ids.known
        replaced = self._topic_ids.changed(each.topic for each in self.all_partitions)
        if self._store is not None and self._topic_ids.known != before:
            with self._store.db.transaction():
                self._store.put("topic_ids", self._topic_ids.known)
                for topic in replaced:
                    self._store.forget_offsets(topic)
        for topic in replaced:
            warn("offsets_rewound", topic=topic, text="the topic has been made anew, and is read from its start")
        self._made_anew |= {each for each in self.all_partitions if each.topic in replaced}
        return bool(replaced)

    def _rejoin(self, after_seconds: float) -> None:
        self.safe, self.behind, self.is_assigned = {}, {}, False
        self._rejoin_at = time.monotonic() + after_seconds

    def _waits_to_rejoin(self) -> bool:
        if time.monotonic() >= self._rejoin_at:
            self._consumer.close()  # a fatal error is for good
            self._connect()
            self.subscribe()
            self._rejoin_at = math.inf
        elif self._rejoin_at < math.inf:
            time.sleep(_BATCH_SECONDS)
        return self._rejoin_at < math.inf

    def _check_silence(self) -> None:
        if time.monotonic() - self._warned_at >= self.config.warn_when_silent:
            self._warned_at = time.monotonic()
            similar = successors(list(self._listed()), self.config.topics)
            text = "if the topic has been renamed, add the new name to topic, or give a pattern"
            warn("input_silent", seconds=self.gauges()["silent_seconds"], similar_topics=similar, text=text)

    def _listed(self) -> dict[str, Any]:
        try:
            return self._consumer.list_topics(timeout=2).topics
        except KafkaException:
            return {}

    def _span(self, partition: Partition) -> tuple[int, int] | None:
        try:
            return self._consumer.get_watermark_offsets(self._at(partition), timeout=2)  # None if the time runs out
        except KafkaException:
            return None

    def _at(self, partition: Partition, offset: int = OFFSET_BEGINNING) -> TopicPartition:
        return TopicPartition(*partition, offset)

    def _waiting_for_others(self) -> dict[Partition, int] | None:
        """Other members' unfinished partitions and offsets. None unless the server confirms that ours are done."""
        try:
            spans = {p: self._consumer.get_watermark_offsets(self._at(p), timeout=2) for p in self.all_partitions}
            others = [self._at(p) for p in self.all_partitions - self.safe.keys()]
            committed = _offsets(self._consumer.committed(others, 2)) if others else {}
        except KafkaException:
            return None
        if None in spans.values() or any(spans[p][1] > self._at_end[p] for p in self.safe):
            return None
        return {p: offset for p, offset in committed.items() if max(offset, spans[p][0]) < spans[p][1]}

    def _commit(self) -> bool:
        """False if there was nothing to commit. One that fails is made again by the next call."""
        self._committed_at = time.monotonic()
        ahead = [self._at(p, offset) for p, offset in self.safe.items() if offset > self._committed.get(p, -1)]
        if ahead:
            try:
                self._consumer.commit(offsets=ahead, asynchronous=True)
            except KafkaException as error:
                log("commit_failed", logging.DEBUG, text=reason(error))
        return bool(ahead)

    def _on_commit(self, error: KafkaError | None, offsets: list[TopicPartition]) -> None:
        if error is None:
            self._committed.update(_offsets(at for at in offsets if at.error is None))
        else:
            log("commit_failed", logging.DEBUG, text=error.str())

    def _on_event(self, message: Any, error: KafkaError) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            partition = partition_of(message)
            self._at_end[partition] = message.offset()
            self._gaps.reach(partition, message.offset(), is_end=True)
            if self._committed.get(partition, -1) > message.offset():  # the topic has been made anew
                self._committed[partition] = -1
        elif error.fatal() or error.code() in (*REFUSALS, KafkaError._FATAL):
            self.connection.give_up(error)
        else:
            self.connection.last_error = error.str()
            warn("kafka_error", code=error.name(), text=error.str())

    def _on_assign(self, consumer: Any, given: list[TopicPartition]) -> None:
        try:
            committed = _offsets(consumer.committed(given, CONNECT_SECONDS)) if given else {}
        except KafkaException:
            committed = {}
        for at, partition in zip(given, _offsets(given), strict=True):
            reached = committed.get(partition)
            if partition in self._made_anew:
                self._made_anew.remove(partition)
                reached, at.offset = None, OFFSET_BEGINNING
            self._committed[partition] = self.safe[partition] = -1 if reached is None else max(reached, -1)
            self._gaps.start(partition, reached if self.safe[partition] >= 0 else None)
            if self._store is not None:
                try:
                    held = self._store.offsets(self.config.group, at.topic).get(at.partition)
                    at.offset = self._start(partition, held, reached)
                except InputError as error:  # raised here, it would leave the client in mid-rebalance
                    self._fault = error
                self.safe[partition] = max(at.offset, -1)
            self._at_end.pop(partition, None)
        (consumer.incremental_assign if self._is_incremental else consumer.assign)(given)
        self.n_takeovers += any(committed.get(partition, 0) >= 0 for partition in _offsets(given))
        self._must_list_topics = True  # not here: listing them inside a callback makes confluent-kafka abort later
        self._fences.on_joined()
        self.is_assigned, self._active_at = True, time.monotonic()
        self._stuck_at, self._others_moved_at = None, self._active_at
        log("assigned", **_named(self.safe), catching_up=_named(self.behind)["partitions"])

    def _start(self, partition: Partition, held: int | None, reached: int | None) -> int:
        """The earlier of where the store and the group have got to. `reached` is None if the server did not say."""
        start = 0 if held is None else held if reached is None else max(min(held, reached), 0)
        first, end = self._span(partition) or (0, math.inf)
        if end > max(start, first):
            self.behind[partition] = end
        if held is not None or self._committed[partition] >= 0:
            self._gaps.start(partition, start, held or 0)
        return start or OFFSET_BEGINNING

    def _on_revoke(self, _: Any, taken: list[TopicPartition]) -> None:
        self._commit()
        self._give_back(taken)

    def _on_lost(self, _: Any, taken: list[TopicPartition]) -> None:
        """The session has ended. A commit would be refused, and could get this client fenced."""
        self._fences.on_session_lost()
        self._give_back(taken)

    def _give_back(self, taken: list[TopicPartition]) -> None:
        for partition in _offsets(taken):
            self.safe.pop(partition, None)
            self.behind.pop(partition, None)
        self.is_assigned = self._is_incremental
        log("revoked", **_named(_offsets(taken)))


def partition_of(message: Any) -> Partition:
    return Partition(message.topic(), message.partition())


def _offsets(places: Iterable[TopicPartition]) -> dict[Partition, int]:
    return {Partition(at.topic, at.partition): at.offset for at in places}


def _named(partitions: Iterable[Partition]) -> dict[str, list[Any]]:
    """For the log: the partitions' numbers, and beside them each one's topic."""
    ordered = sorted(partitions)
    return {"partitions": [each.partition for each in ordered], "topics": [each.topic for each in ordered]}
