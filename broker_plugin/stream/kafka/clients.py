"""Kafka clients made from a Config, and checked before any work starts."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.decoder import MAX_PACKET_BYTES
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.logs import logger, warn
from broker_plugin.stream.ops.topics import NAME, is_among, is_pattern

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 120.0  # how long a run that is meant to end waits for a server that has gone

# Nothing may be committed or dropped behind our back, so these are not the user's to change.
_FIXED = {
    "consumer": {"enable.auto.commit": False, "enable.partition.eof": True},
    "producer": {"delivery.report.only.error": False},
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "consumer": {
        "auto.offset.reset": "earliest",
        "fetch.queue.backoff.ms": 10,  # the default second would starve us: a few hundred packets fill the queue
        "fetch.wait.max.ms": 100,
        "topic.metadata.refresh.interval.ms": 30_000,  # how soon a pattern finds a new topic
        "group.protocol": "classic",  # librdkafka's default is to change, and the reader must know which it has
        "receive.message.max.bytes": 2**31 - 1,  # Kafka keeps to the size that we ask for, but not every server does
    },
    "producer": {
        "allow.auto.create.topics": False,  # a mistyped name would make a topic that nobody reads, and that expires
        "enable.idempotence": True,
        "partitioner": "murmur2_random",  # as Java clients partition
        "message.max.bytes": MAX_PACKET_BYTES + 2**16,
        "batch.size": 500_000,
        "queue.buffering.max.kbytes": 2**16,
    },
}
_SHARED = {"client.id": "selflens", "socket.keepalive.enable": True, "reconnect.backoff.max.ms": 2000}

REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
)
ASK_FOR_RIGHTS = "allow this user to read the input, to join the group, and to write and read the output"


class Partition(NamedTuple):
    topic: str
    partition: int


class Connection:
    """One client, with the last error that it reported."""

    def __init__(self, config: Config, role: str, more: Mapping[str, Any] | None = None, output: bool = False) -> None:
        """`more` are further defaults. `output` sends a consumer to the output's cluster, as the producer goes."""
        self.config, self.last_error = config, ""
        self.fatal_error: str | None = None
        self._cure = "start again"
        self._login_error: str | None = None
        side = "producer" if output else role
        self.servers = (side == "producer" and config.out_bootstrap_servers) or config.bootstrap_servers
        if not self.servers:
            raise InputError("bootstrap_servers is not set: give HOST:PORT")
        given = _given_options(config, side)
        if role != side:
            given.pop("group.instance.id", None)
        for name, value in _FIXED[role].items():
            if str(given.get(name, value)).lower() != str(value).lower():
                raise InputError(
                    f"Kafka option {name} must stay {str(value).lower()}, or data could be lost; leave it out"
                )
        if role == "producer" and "0" in (given.get("acks"), given.get("request.required.acks")):
            raise InputError("Kafka option acks must not be 0, or data could be lost; leave it out")
        self.options = _SHARED | _DEFAULTS[role] | dict(more or {}) | {"bootstrap.servers": self.servers} | given
        self.options |= _FIXED[role]
        self.servers = str(self.options["bootstrap.servers"])
        try:
            make = Consumer if role == "consumer" else Producer
            self.client: Any = make(self.options | {"logger": logger, "error_cb": self._on_error})
        except (KafkaException, ValueError, TypeError) as error:
            raise InputError(config.without_secrets(f"Kafka settings: {reason(error)}; correct that option")) from None

    def partitions(self, topic: str) -> list[Partition]:
        """Of a topic or a pattern. Also the check at start that the server answers, lets us in and has the topic."""
        deadline, trouble = time.monotonic() + CONNECT_SECONDS, ""
        while (left := deadline - time.monotonic()) > 0:
            try:
                listed = self.client.list_topics(None if is_pattern(topic) else topic, timeout=max(left, 1)).topics
            except KafkaException as error:
                self.ask(self.client.poll, 0)  # the cause comes only to the callback
                if self._login_error:
                    trouble = f"Kafka at {self.servers} refuses the login ({self._login_error}); "
                    trouble += "check the user name and password, and sasl.mechanism"
                    break
                trouble = f"Kafka at {self.servers} cannot be reached ({self.last_error or reason(error)}); "
                trouble += "check the address and the security settings"
            else:
                if found := partitions_among(listed, [topic]):
                    return found
                refusal = listed[topic].error if topic in listed else None
                trouble = f"topic {topic} at {self.servers}: {refusal.str() if refusal else 'there is no such topic'}; "
                if refusal and refusal.code() in REFUSALS:
                    trouble += f"check its name, and {ASK_FOR_RIGHTS}"
                    break
                trouble += "check its name, or create it"
            time.sleep(0.2)
        raise InputError(self.config.without_secrets(trouble))

    def give_up(self, error: KafkaError) -> None:
        self.fatal_error = error.str().rstrip(".")
        self._cure = ASK_FOR_RIGHTS if error.code() in REFUSALS else "start again"

    def ask(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Poll, flush or consume. These raise a fatal error, where every other goes to the callback."""
        try:
            return method(*arguments)
        except KafkaException as error:
            if not error.args[0].fatal():
                raise
            self._on_error(error.args[0])
            return None

    def check(self) -> None:
        if self.fatal_error:
            raise InputError(self.config.without_secrets(f"Kafka at {self.servers}: {self.fatal_error}; {self._cure}"))

    def _on_error(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN or not self.last_error:  # that one never says why
            self.last_error = error.str()
        if error.code() == KafkaError._AUTHENTICATION:
            self._login_error = error.str()
        if error.fatal():
            self.give_up(error)
        warn("kafka_error", code=error.name(), text=error.str())


class Sender:
    """Produces to one topic, and knows whether all of it has arrived."""

    def __init__(self, config: Config, topic: str, more: Mapping[str, Any] | None = None) -> None:
        options = {"message.timeout.ms": int(PATIENCE_SECONDS * 1000), **(more or {})}
        self.connection, self.topic = Connection(config, "producer", options), topic
        self.connection.partitions(topic)
        self._failure: str | None = None

    def send(self, key: str | bytes | None, value: bytes | None, headers: Any = None) -> None:
        while True:
            try:
                self.connection.client.produce(self.topic, value, key, headers=headers, on_delivery=self._on_delivery)
                break
            except BufferError:
                self.wait(0.05)
            except KafkaException as error:
                self._failure = reason(error)
                break
        self.wait(0)

    def wait(self, seconds: float) -> bool:
        """True once everything has been acknowledged. Raises if anything has failed."""
        client = self.connection.client
        self.connection.ask(client.flush if seconds else client.poll, seconds)
        if failure := self._failure or self.connection.fatal_error:
            where = f"topic {self.topic} at {self.connection.servers}"
            raise InputError(self.connection.config.without_secrets(f"{where} did not take a message: {failure}"))
        return len(client) == 0

    def close(self) -> None:
        """Left to the garbage collector, the producer would stay connected, and could make a deleted topic again."""
        del self.connection.client  # confluent-kafka 2.12 has no other way to close one

    def _on_delivery(self, error: KafkaError | None, _: Any) -> None:
        if error is not None:
            self._failure = self._failure or error.str()


def publish(messages: Iterable[tuple[str | None, bytes]], topic: str, config: Config) -> int:
    """Send (key, value) pairs, wait until the server has them all, and return their number. It may make the topic."""
    if not re.fullmatch(NAME, topic):
        raise InputError(f"topic is {topic!r}: give one name to write to, of letters, digits and . _ -")
    count = 0
    with closing(Sender(config, topic, {"allow.auto.create.topics": True})) as sender:
        for key, value in messages:
            sender.send(key, value)
            count += 1
        while not sender.wait(0.5):
            pass
    return count


def partitions_among(listed: Mapping[str, Any], topics: list[str]) -> list[Partition]:
    """`listed` is the server's metadata, by topic."""
    names = [name for name, metadata in listed.items() if metadata.error is None and is_among(name, topics)]
    return sorted(Partition(name, number) for name in names for number in listed[name].partitions)


def reason(error: Exception) -> str:
    return error.args[0].str() if error.args and isinstance(error.args[0], KafkaError) else str(error)


def _given_options(config: Config, side: str) -> dict[str, str]:
    options = {name: value for name, value in config.kafka.items() if not name.startswith(("consumer.", "producer."))}
    options |= {name.partition(".")[2]: value for name, value in config.kafka.items() if name.startswith(f"{side}.")}
    return {name: value.upper() if name.startswith("sasl.mechanism") else value for name, value in options.items()}
