"""Apache Kafka or a stand-in on loopback, and `selflens` processes to run against it."""

import importlib.util
import io
import json
import shutil
import socket
import subprocess
import sys
import time
import uuid
from functools import cache
from pathlib import Path

import fastavro
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from local_kafka import LocalKafka, free_port

from broker_plugin.stream.kafka.clients import publish
from broker_plugin.stream.ops.config import Config

UNTIL_IDLE = ("--stop-when-idle", 0.5)
GROUP_PROTOCOLS = {
    "classic": ("-X", "consumer.session.timeout.ms=6000"),
    "cooperative": ("-X", "consumer.partition.assignment.strategy=cooperative-sticky"),
    "consumer": ("-X", "consumer.group.protocol=consumer"),
}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return found


def answer(ask, seconds=120):
    """A server that has just started, or just made a topic, refuses questions for a moment."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return ask()
        except KafkaException:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


@cache
def noida_path():
    """The server itself: the command of that name is a wrapper, which passes no signal on."""
    spec = importlib.util.find_spec("noida_db")
    if spec is not None:  # its first run makes the server executable
        subprocess.run([sys.executable, "-m", "noida_db.cli", "version"], capture_output=True)
    return spec and shutil.which("noida-db", path=Path(spec.origin).parent)


class StandIn:
    """noida-db speaks Kafka's protocol, and needs only pip."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.address = f"127.0.0.1:{self.port}"

    def start(self):
        options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", str(self.port), "--data-dir", "kafka"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([noida_path(), "start", *options], cwd=self.folder, **quiet)
        wait_for(self._is_listening)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def apache_kafka(folder):
    """With passwords and permissions on two more ports. A client on the plain port may do anything."""
    keys = ["-keystore", folder / "keys.p12", "-storepass", "rehearsal", "-alias", "kafka"]
    name = ["-dname", "CN=127.0.0.1", "-ext", "san=ip:127.0.0.1"]
    for words in (["-genkeypair", "-keyalg", "EC", *name], ["-exportcert", "-rfc", "-file", folder / "ca.pem"]):
        subprocess.run(["keytool", *words, *keys], check=True, capture_output=True)
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    ports = {"SASL_PLAINTEXT": free_port(), "SASL_SSL": free_port()}
    settings = {
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        **{f"listener.name.{protocol.lower()}.scram-sha-512.sasl.jaas.config": scram for protocol in ports},
        "ssl.keystore.location": folder / "keys.p12",
        "ssl.keystore.password": "rehearsal",
        "ssl.keystore.type": "PKCS12",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        # The rest shortens waits of 5 s to 5 minutes.
        "group.consumer.heartbeat.interval.ms": 500,
        "group.consumer.min.heartbeat.interval.ms": 500,
        "group.consumer.session.timeout.ms": 6000,
        "group.consumer.min.session.timeout.ms": 6000,
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 4000,
        "log.initial.task.delay.ms": 0,
        "log.retention.check.interval.ms": 500,
    }
    kafka = LocalKafka(folder, free_port(), settings, ports)
    kafka.secure_ports = ports
    return kafka


class Server:
    """One test's use of a server. Its groups get names of their own, since a killed member stays in its group."""

    def __init__(self, kafka, folder):
        self.kafka, self.folder, self.address = kafka, folder, kafka.address
        self.children, self._watchers, self._suffix = [], {}, uuid.uuid4().hex[:6]

    def start(self):
        self.kafka.start()

    def stop(self, kill=False):
        self._close_watchers()
        self.kafka.kill() if kill else self.kafka.stop()

    def close(self):
        self._close_watchers()
        for process in (child.process for child in self.children):
            process.kill()
            process.wait()

    def group(self, name):
        return f"{name}-{self._suffix}"

    def admin(self):
        return AdminClient({"bootstrap.servers": self.address, "log_level": 0})

    def is_deserted(self, group="g"):
        admin = self.admin()
        (described,) = admin.describe_consumer_groups([self.group(group)]).values()
        return not described.result().members

    def delete(self, *topics):
        admin = self.admin()
        for deleted in admin.delete_topics(list(topics)).values():
            deleted.result()
        wait_for(lambda: not set(topics) & admin.list_topics(timeout=10).topics.keys())

    def create(self, **partitions_by_topic):
        admin = self.admin()
        for created in admin.create_topics([NewTopic(name, n, 1) for name, n in partitions_by_topic.items()]).values():
            created.result()
        wait_for(lambda: partitions_by_topic.keys() <= admin.list_topics(timeout=10).topics.keys())

    def publish(self, messages, topic="alerts"):
        return publish(messages, topic, Config(bootstrap_servers=self.address))

    def lag(self, group="g", topic="alerts"):
        if (group, topic) not in self._watchers:
            self._watchers[group, topic] = self._consumer(group, topic)
        consumer, partitions = self._watchers[group, topic]
        ends = answer(lambda: [consumer.get_watermark_offsets(at, 30)[1] for at in partitions])
        committed = [max(at.offset, 0) for at in answer(lambda: consumer.committed(partitions, 30))]
        return sum(ends) - sum(committed)

    def told(self, topic="out"):
        """The alerts on an output topic, repeats and all."""
        consumer, partitions = self._consumer("reader", topic)
        consumer.assign(partitions)
        messages, unread = [], {at.partition for at in partitions}
        while unread:
            message = consumer.poll(120)
            assert message is not None, "the output topic does not answer"
            if error := message.error():
                if error.code() == KafkaError._PARTITION_EOF:  # it comes again if a partition grows meanwhile
                    unread.discard(message.partition())
                continue
            (record,) = fastavro.reader(io.BytesIO(message.value()))
            assert message.key() == str(record["object_id"]).encode()
            messages.append(record)
        consumer.close()
        return messages

    def stream(self, store, *flags, topic="alerts", group="g", **options):
        return self.run("stream", "--store", store, "--workers", 1, *flags, topic=topic, group=group, **options)

    def run(self, command, *flags, topic="alerts", out="out", group="g", program=("-m", "broker_plugin"), **options):
        words = [command, "--bootstrap-servers", self.address, "--topic", topic, "--out-topic", out]
        words += ["--group", self.group(group), *flags]
        if "consumer.group.protocol=consumer" not in flags:  # under that one, the server sets it
            words += ["-X", "consumer.heartbeat.interval.ms=300"]
        self.children.append(
            Child([sys.executable, *program, *words], self.folder / f"{len(self.children)}.log", options)
        )
        return self.children[-1]

    def _consumer(self, group, topic):
        options = {
            "group.id": self.group(group),
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 10,
        }
        consumer = Consumer({"bootstrap.servers": self.address, **options})
        numbers = answer(lambda: consumer.list_topics(topic, 30)).topics[topic].partitions
        return consumer, [TopicPartition(topic, number, OFFSET_BEGINNING) for number in numbers]

    def _close_watchers(self):
        while self._watchers:
            self._watchers.popitem()[1][0].close()


class Child:
    def __init__(self, words, log_path, options):
        self.log_path = log_path
        with log_path.open("wb") as log:
            self.process = subprocess.Popen([str(word) for word in words], stderr=log, **options)

    def lines(self):
        return self.log_path.read_text().split("\n")[:-1]

    def events(self, name):
        return [event for line in self.lines() if line[0] == "{" and (event := json.loads(line))["event"] == name]

    def wait_for(self, name, count=1):
        wait_for(lambda: len(self.events(name)) >= count or self.process.poll() is not None)
        assert len(self.events(name)) >= count, self.lines()[-20:]

    def finish(self, status=0):
        assert self.process.wait(240) == status, self.lines()[-20:]
        return self

    def stop(self):
        self.process.terminate()
        return self.finish()
