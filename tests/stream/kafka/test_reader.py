"""Topics that come and go, silence, lost history and fences."""

import ctypes
import time
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import confluent_kafka
import pytest
from confluent_kafka import KafkaError
from stream.server import wait_for

from broker_plugin.errors import InputError
from broker_plugin.stream.kafka import fences
from broker_plugin.stream.kafka.clients import Partition, publish
from broker_plugin.stream.kafka.gaps import Gaps
from broker_plugin.stream.kafka.reader import Reader
from broker_plugin.stream.ops import logs
from broker_plugin.stream.ops.config import Config

OFFSET_COMMIT, JOIN_GROUP, HEARTBEAT, CONSUMER_GROUP_HEARTBEAT = 8, 11, 12, 68  # their keys in Kafka's protocol
FENCED = f"Fatal error: {KafkaError(KafkaError.FENCED_INSTANCE_ID).str()}"
SESSION_SECONDS = 15  # also the time that a restarted server gives a test to show it a stale member
PROTOCOLS = {
    "classic": {"session.timeout.ms": str(SESSION_SECONDS * 1000), "heartbeat.interval.ms": "300"},
    "consumer": {"group.protocol": "consumer"},
}


class MockCluster:
    """librdkafka's own, through its C interface, since Python's cannot make it answer with an error."""

    def __init__(self, path):
        self._library = ctypes.CDLL(str(path))
        self._client = self._call("new", 0, None, None, 0)
        self._cluster = self._call("mock_cluster_new", self._client, 1)
        self.address = ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        self._call("mock_topic_create", self._cluster, b"alerts", 1, 1)

    def refuse(self, request, code, times=1):
        errors = (ctypes.c_int * times)(*[code] * times)
        self._call("mock_push_request_errors_array", self._cluster, request, times, errors)

    def end_sessions_after(self, seconds):
        """Under the newer protocol, where the server decides."""
        self._call("mock_set_group_consumer_session_timeout_ms", self._cluster, seconds * 1000)
        self._call("mock_set_group_consumer_heartbeat_interval_ms", self._cluster, 300)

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


@pytest.fixture
def quick_rejoins(monkeypatch):
    monkeypatch.setattr("broker_plugin.stream.kafka.reader.REJOIN_SECONDS", 0.2)


@contextmanager
def reading(address, kafka=(), topic="alerts", store=None, counts=None, group="g", **settings):
    kafka = {"group.protocol": "consumer"} if kafka == () else kafka
    config = Config(bootstrap_servers=address, topic=topic, group=group, kafka=kafka, **settings)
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
        sent_at = time.monotonic()
        send(cluster, [b"old"])
        read_until(reader, b"old")
        assert reader.gauges()["silent_seconds"] <= round(time.monotonic() - sent_at)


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


def test_a_fenced_restart_waits_and_rejoins(cluster, events, quick_rejoins):
    send(cluster, [b"waiting"])
    cluster.refuse(CONSUMER_GROUP_HEARTBEAT, KafkaError.UNRELEASED_INSTANCE_ID, 3)
    with reading(cluster.address) as reader:
        assert read_until(reader, b"waiting") == [b"waiting"]
    assert len(events("fenced")) == 1


@pytest.mark.parametrize(
    ("protocol", "request_key", "code"),
    [
        ("classic", JOIN_GROUP, KafkaError.FENCED_INSTANCE_ID),
        ("consumer", CONSUMER_GROUP_HEARTBEAT, KafkaError.UNRELEASED_INSTANCE_ID),
    ],
)
def test_a_fence_that_stays_ends_the_run(cluster, monkeypatch, quick_rejoins, protocol, request_key, code):
    monkeypatch.setattr(fences, "_MOST_FENCES_NEW", 3)
    cluster.refuse(request_key, code, 100)
    with (
        reading(cluster.address, PROTOCOLS[protocol]) as reader,
        pytest.raises(InputError, match="another live process"),
    ):
        read_until(reader, b"never")


@pytest.mark.parametrize(
    ("protocol", "request_key", "code"),
    [
        ("classic", OFFSET_COMMIT, KafkaError.FENCED_INSTANCE_ID),
        ("classic", HEARTBEAT, KafkaError.FENCED_INSTANCE_ID),
        ("consumer", OFFSET_COMMIT, KafkaError.FENCED_INSTANCE_ID),
        ("consumer", CONSUMER_GROUP_HEARTBEAT, KafkaError.GROUP_ID_NOT_FOUND),
    ],
)
@pytest.mark.slow
def test_a_member_that_is_shut_out_once_joins_again(cluster, quick_rejoins, protocol, request_key, code):
    # The mock cluster does not know the newcomer for the same worker, so it waits for the first one's session to end.
    cluster.end_sessions_after(seconds=4)
    options = PROTOCOLS[protocol] | ({"session.timeout.ms": "4000"} if protocol == "classic" else {})
    send(cluster, [b"before"])
    with reading(cluster.address, options) as reader:
        read_until(reader, b"before")
        first = reader.connection
        cluster.refuse(request_key, code)
        reader.done()
        wait_for(lambda: (reader.batch(), reader.done()) and first.fatal_error)
        send(cluster, [b"after"])
        read_until(reader, b"after")


@pytest.mark.slow
def test_a_fence_while_stopping_is_no_error(cluster):
    cluster.end_sessions_after(seconds=4)
    send(cluster, [b"read"])
    with reading(cluster.address) as reader:
        read_until(reader, b"read")
        cluster.refuse(OFFSET_COMMIT, KafkaError.FENCED_INSTANCE_ID, 100)
        reader.done()
    with reading(cluster.address) as again:
        assert read_until(again, b"read") == [b"read"]  # every commit was refused


def test_only_fences_that_follow_closely_and_have_no_other_cause_add_up(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(fences, "time", clock)
    classic = fences.Fences(is_new_protocol=False)
    for now in range(0, 10_000, 1000):  # noqa: B007
        classic.on_joined()
        assert classic.calls_for_new_client(FENCED)
    for _ in range(10):  # a server that keeps crashing
        classic.on_joined()
        classic.on_session_lost()
        assert classic.calls_for_new_client(FENCED)

    classic.on_session_lost()
    classic.on_joined()  # so that loss explains nothing
    assert classic.calls_for_new_client(FENCED)
    with pytest.raises(InputError, match="another live process"):
        classic.calls_for_new_client(FENCED)


@pytest.mark.parametrize("code", [KafkaError.GROUP_ID_NOT_FOUND, KafkaError.GROUP_MAX_SIZE_REACHED])
def test_a_group_that_cannot_be_joined_ends_the_run_with_its_own_cause(code):
    assert not fences.Fences(is_new_protocol=True).calls_for_new_client(KafkaError(code).str())


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.slow
def test_a_session_that_ends_while_the_server_is_away_is_not_taken_for_a_second_worker(
    server, events, monkeypatch, quick_rejoins, protocol
):
    """The reader is not polled meanwhile, so it is sure to speak to the restarted server before it has rejoined."""
    monkeypatch.setattr(fences, "_MOST_FENCES_CLASSIC", 0)
    server.publish([("key", b"before")])
    with reading(server.address, PROTOCOLS[protocol], group=server.group("g")) as reader:
        read_until(reader, b"before")
        server.stop(kill=True)
        time.sleep(SESSION_SECONDS + 2 if protocol == "classic" else 0)  # the newer protocol has no timer in the client
        server.start()
        assert server.lag() == 1  # the group has been loaded
        reader.done()
        server.publish([("key", b"after")])
        wait_for(lambda: (reader.batch(), reader.done()) and server.lag() == 0)
    assert len(events("fenced")) == (protocol == "classic")


@pytest.mark.parametrize(("protocol", "survivor"), [("classic", 1), ("consumer", 0)])
@pytest.mark.slow
def test_one_of_two_workers_with_one_instance_id_ends(server, monkeypatch, quick_rejoins, protocol, survivor):
    monkeypatch.setattr(fences, "_MOST_FENCES_NEW", 3)
    place = {"address": server.address, "kafka": PROTOCOLS[protocol], "group": server.group("g")}
    with reading(**place) as first:
        wait_for(lambda: first.batch() or first.is_assigned)
        with reading(**place) as second:
            with pytest.raises(InputError, match=r"^another live process .* give each its own .*NAME$"):
                wait_for(lambda: first.batch() + second.batch())
            server.publish([(None, b"still read")])
            read_until((first, second)[survivor], b"still read")
