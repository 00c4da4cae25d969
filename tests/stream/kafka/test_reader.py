"""Topics that come and go, silence, lost history and fences."""

import ctypes
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path

import confluent_kafka
import pytest
from confluent_kafka import KafkaError
from stream.server import wait_for

from broker_plugin.errors import InputError
from broker_plugin.stream.kafka.clients import Partition, publish
from broker_plugin.stream.kafka.gaps import Gaps
from broker_plugin.stream.kafka.reader import Reader
from broker_plugin.stream.ops import logs
from broker_plugin.stream.ops.config import Config

CONSUMER_GROUP_HEARTBEAT = 68  # its key in Kafka's protocol


class MockCluster:
    """librdkafka's own, through its C interface, since Python's cannot make it answer with an error."""

    def __init__(self, path):
        self._library = ctypes.CDLL(str(path))
        self._client = self._call("new", 0, None, None, 0)
        self._cluster = self._call("mock_cluster_new", self._client, 1)
        self.address = ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        self._call("mock_topic_create", self._cluster, b"alerts", 1, 1)

    def refuse_joining(self, code, times):
        errors = (ctypes.c_int * times)(*[code] * times)
        self._call("mock_push_request_errors_array", self._cluster, CONSUMER_GROUP_HEARTBEAT, times, errors)

    def close(self):
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._client)

    def _call(self, name, *arguments):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))


@pytest.fixture
def cluster(missing):
    paths = list(Path(confluent_kafka.__file__).parents[1].glob("confluent_kafka*/**/librdkafka*"))
    if not paths:
        missing("confluent-kafka's own copy of librdkafka")
    with closing(MockCluster(paths[0])) as started:
        yield started


@pytest.fixture
def events(monkeypatch):
    logged = {}
    monkeypatch.setattr(
        logs.logger, "log", lambda _, event, *rest, extra=None: logged.setdefault(event, []).append(extra)
    )
    return lambda name: [extra["fields"] for extra in logged.get(name, [])]


@contextmanager
def reading(address, kafka=(), topic="alerts", store=None, counts=None, **settings):
    kafka = {"group.protocol": "consumer"} if kafka == () else kafka
    config = Config(bootstrap_servers=address, topic=topic, group="g", kafka=kafka, **settings)
    with closing(Reader(config, Counter() if counts is None else counts, "one", store)) as reader:
        reader.subscribe()
        yield reader


def read_until(reader, last_value):
    values = []
    wait_for(lambda: values.extend(message.value() for message in reader.batch()) or last_value in values, 60)
    return values


def send(cluster, values):
    publish(((None, value) for value in values), "alerts", Config(bootstrap_servers=cluster.address))


def test_a_pattern_that_matches_nothing_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("broker_plugin.stream.kafka.clients.CONNECT_SECONDS", 0.5)
    with pytest.raises(InputError, match="no such topic"), reading(cluster.address, topic="^lsst"):
        pass


def test_silence_is_told_with_the_topics_likely_successor(cluster, events):
    publish([(None, b"new")], "alerts2", Config(bootstrap_servers=cluster.address))
    with reading(cluster.address, warn_when_silent=0.5) as reader:
        wait_for(lambda: reader.batch() or len(events("input_silent")) == 3)
        assert events("input_silent")[0]["similar_topics"] == ["alerts2"] and reader.gauges()["silent_seconds"] >= 1
        send(cluster, [b"old"])
        read_until(reader, b"old")
        assert reader.gauges()["silent_seconds"] == 0


@pytest.mark.parametrize("when", ["while running", "while stopped"])
def test_messages_that_expire_unread_are_counted(cluster, events, store, when):
    """The mock cluster keeps 5 MB of a partition."""
    sent, counts, values = [b"%d " % k * 50_000 for k in range(100)], Counter(), []
    slow = {"group.protocol": "consumer", "consumer.queued.min.messages": "1"}
    send(cluster, sent[:1] if when == "while running" else sent)
    store.save_offsets("g", "alerts", {0: 0})
    with reading(cluster.address, slow, store=store, counts=counts) as reader:
        if when == "while running":
            values = read_until(reader, sent[0])
            assert not events("history_missing")
            send(cluster, sent[1:])
        values += read_until(reader, sent[-1])
    assert sum(event["messages"] for event in events("history_missing")) == counts["lost_messages"]
    assert counts["lost_messages"] == len(sent) - len(values) > 0


@pytest.mark.parametrize(
    ("first", "held", "offset", "n_lost"),
    [(0, 0, 12, 0), (12, 0, 12, 2), (12, 11, 12, 1), (12, 12, 12, 0), (0, 10, 3, 0)],
    ids=["a transaction's marker", "deleted", "partly stored", "all stored", "made anew"],
)
def test_only_deletion_counts_as_loss(events, first, held, offset, n_lost):
    counts, partition = Counter(), Partition("alerts", 0)
    gaps = Gaps(lambda _: first, counts)
    gaps.start(partition, 10, held)
    gaps.reach(partition, offset, is_end=True)
    gaps.check()
    assert counts["lost_messages"] == n_lost and len(events("offsets_rewound")) == (offset < 10)


def test_a_fenced_restart_waits_and_rejoins(cluster, events, monkeypatch):
    monkeypatch.setattr("broker_plugin.stream.kafka.reader._REJOIN_SECONDS", 0.2)
    send(cluster, [b"waiting"])
    cluster.refuse_joining(KafkaError.UNRELEASED_INSTANCE_ID, 3)
    with reading(cluster.address) as reader:
        assert read_until(reader, b"waiting") == [b"waiting"]
    assert len(events("fenced")) == 1


def test_a_fence_that_stays_ends_the_run(cluster, monkeypatch):
    monkeypatch.setattr("broker_plugin.stream.kafka.reader._REJOIN_SECONDS", 0.2)
    monkeypatch.setattr("broker_plugin.stream.kafka.reader.PATIENCE_SECONDS", 1)
    cluster.refuse_joining(KafkaError.UNRELEASED_INSTANCE_ID, 100)
    with reading(cluster.address) as reader, pytest.raises(InputError, match="another live process"):
        read_until(reader, b"never")
