"""A member of a consumer group, which commits only what its owner says is safe."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from broker_plugin.errors import InputError
from broker_plugin.stream.kafka.clients import CONNECT_SECONDS, PATIENCE_SECONDS, Connection, reason
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import log, warn

_BATCH_SECONDS = 0.1
_BATCH_MESSAGES = 1000
_BATCH_BYTES = 32 * 2**20
_COMMIT_SECONDS = 1.0
_SESSION_SECONDS = 45
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError._FATAL)


class Reader:
    """`held_offsets` says how far a store has read: a partition that has been elsewhere is read again from there."""

    def __init__(
        self, config: Config, instance_id: str | None = None, held_offsets: Callable[[], dict[int, int]] | None = None
    ) -> None:
        self.config, self._held_offsets = config, held_offsets
        more: dict[str, Any] = {"group.id": config.group, "on_commit": self._on_commit}
        self.connection = Connection(
            config, "consumer", more | ({"group.instance.id": instance_id} if instance_id else {})
        )
        self._consumer = self.connection.client
        options = self.connection.options
        strategy = str(options.get("partition.assignment.strategy"))
        self._is_incremental = "cooperative" in strategy or options.get("group.protocol") == "consumer"
        try:
            self.all_partitions = frozenset(self.connection.partitions(config.topic))
        except InputError:
            self._consumer.close()
            raise

        self.is_assigned = False
        self.n_takeovers = 0  # assignments in which another process may have come before us
        self.safe: dict[int, int] = {}  # for each partition of ours, the next offset that needs work
        self.behind: dict[int, float] = {}  # partitions not yet read up to where they ended when we got them
        self._committed: dict[int, int] = {}
        self._at_end: dict[int, int] = {}  # partitions with nothing more to read, and where they end
        self._fault: InputError | None = None
        self._others_waiting: dict[int, int] = {}
        self._stuck_at: float | None = None
        self._active_at = self._others_moved_at = time.monotonic()
        self._committed_at = self._asked_at = 0.0

    def subscribe(self) -> None:
        self._consumer.subscribe([self.config.topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def batch(self) -> list[Any]:
        """What arrives within a tenth of a second."""
        messages: list[Any] = []
        size, deadline = 0, time.monotonic() + _BATCH_SECONDS
        while len(messages) < _BATCH_MESSAGES and size < _BATCH_BYTES and (left := deadline - time.monotonic()) > 0:
            message = self.connection.ask(self._consumer.poll, left)
            if message is None:
                break
            if (error := message.error()) is None:
                messages.append(message)
                size += len(message)
                self._at_end.pop(message.partition(), None)
            else:
                self._on_event(message, error)
        if messages:
            self._active_at, self._stuck_at = time.monotonic(), None
        self.connection.check()
        if self._fault:
            raise self._fault
        return messages

    def done(self, offsets: dict[int, int]) -> None:
        """Everything before these offsets is durable."""
        self.safe.update({partition: offset for partition, offset in offsets.items() if partition in self.safe})
        self.behind = {p: mark for p, mark in self.behind.items() if self.safe[p] < mark and p not in self._at_end}
        if time.monotonic() - self._committed_at >= _COMMIT_SECONDS:
            self._commit()

    def lag(self) -> int:
        ends = {p: self._consumer.get_watermark_offsets(self._at(p), cached=True)[1] for p in self.safe}
        return sum(max(end - max(self.safe[p], 0), 0) for p, end in ends.items() if p not in self._at_end)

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
            warn("partitions_unread", partitions=sorted(waiting), text="another member holds them and is not reading")
        return True

    def close(self) -> None:
        """Commit, and hand the partitions back, unless asked to hold them through a restart."""
        deadline = time.monotonic() + 5
        try:
            while not self.connection.fatal_error and self._commit() and time.monotonic() < deadline:
                self._consumer.poll(0.1)  # a message that comes now is read again at the next start
            if not self.config.hold_partitions and not self.connection.fatal_error:
                self._consumer.unsubscribe()  # a static member that only closes keeps its partitions
                while self.safe and time.monotonic() < deadline:
                    self._consumer.poll(0.05)
                self._consumer.poll(0.1)
        finally:
            self._consumer.close()

    def _at(self, partition: int, offset: int = OFFSET_BEGINNING) -> TopicPartition:
        return TopicPartition(self.config.topic, partition, offset)

    def _waiting_for_others(self) -> dict[int, int] | None:
        """Other members' unfinished partitions and offsets. None unless the server confirms that ours are done."""
        try:
            spans = {p: self._consumer.get_watermark_offsets(self._at(p), timeout=2) for p in self.all_partitions}
            others = [self._at(p) for p in self.all_partitions - self.safe.keys()]
            committed = {at.partition: at.offset for at in self._consumer.committed(others, 2)} if others else {}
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
            self._committed.update({at.partition: at.offset for at in offsets if at.error is None})
        else:
            log("commit_failed", logging.DEBUG, text=error.str())

    def _on_event(self, message: Any, error: KafkaError) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            self._at_end[message.partition()] = message.offset()
            if self._committed.get(message.partition(), -1) > message.offset():  # the topic has been made anew
                self._committed[message.partition()] = -1
        elif error.fatal() or error.code() in _REFUSALS:
            self.connection.fatal_error = error.str()
        else:
            self.connection.last_error = error.str()
            warn("kafka_error", code=error.name(), text=error.str())

    def _on_assign(self, consumer: Any, given: list[TopicPartition]) -> None:
        try:
            committed = {at.partition: at.offset for at in consumer.committed(given, CONNECT_SECONDS)} if given else {}
        except KafkaException:
            committed = {}
        try:
            held = None if self._held_offsets is None else self._held_offsets()
        except InputError as error:
            self._fault, held = error, {}
        for at in given:
            reached = committed.get(at.partition)
            if held is not None:
                at.offset = self._start(at.partition, held.get(at.partition), reached)
            self.safe[at.partition] = max(at.offset if held is not None else reached or -1, -1)
            self._committed[at.partition] = -1 if reached is None or reached < 0 else reached
            self._at_end.pop(at.partition, None)
        (consumer.incremental_assign if self._is_incremental else consumer.assign)(given)
        self.n_takeovers += any(committed.get(at.partition, 0) >= 0 for at in given)
        self.all_partitions |= self.safe.keys()
        self.is_assigned, self._active_at = True, time.monotonic()
        self._stuck_at, self._others_moved_at = None, self._active_at
        log("assigned", partitions=sorted(self.safe), catching_up=sorted(self.behind))

    def _start(self, partition: int, held: int | None, reached: int | None) -> int:
        """The earlier of where the store and the group have got to. `reached` is None if the server did not say."""
        start = 0 if held is None else held if reached is None else max(min(held, reached), 0)
        try:
            first, end = self._consumer.get_watermark_offsets(self._at(partition), timeout=2)
        except (KafkaException, TypeError):  # it answers None when the time runs out
            first, end = 0, math.inf
        if end > max(start, first):
            self.behind[partition] = end
        if first > (held or 0) and (held is not None or (reached or -1) >= 0):
            warn("history_missing", partition=partition, messages=first - (held or 0))
        return start or OFFSET_BEGINNING

    def _on_revoke(self, _: Any, taken: list[TopicPartition]) -> None:
        self._commit()
        for at in taken:
            self.safe.pop(at.partition, None)
            self.behind.pop(at.partition, None)
        self.is_assigned = self._is_incremental
        log("revoked", partitions=sorted(at.partition for at in taken))
