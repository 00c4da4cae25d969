import json
from types import SimpleNamespace
from unittest.mock import Mock

import lasair
import pytest
from brokers.inside.lasair_server import TOKEN, TOPIC, LasairServer
from brokers.mocks import BINARY, SINGLE, as_lasair, few_packets, real_packets
from confluent_kafka import Consumer, Producer, TopicPartition

from broker_plugin.brokers.verdict import Verdict
from broker_plugin.errors import InputError
from broker_plugin.search.result import Result
from broker_plugin.store.entry import Entry
from broker_plugin.store.store import Store
from broker_plugin.stream.messages import make_message
from filters.lasair.annotator import BATCH, Poster, annotate, main, subscribe


@pytest.fixture
def clock():
    return SimpleNamespace(seconds=1e9)


@pytest.fixture
def server(clock):
    with LasairServer(lambda: clock.seconds) as server:
        yield server
        server.shutdown()


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as store:
        yield store


@pytest.fixture
def post(server, store, clock):
    """Each call is a freshly started annotator."""

    def post(after_seconds, token=TOKEN, topic=TOPIC):
        clock.seconds += after_seconds
        Poster(lasair.lasair_client(token, endpoint=server.endpoint), topic, store, 90, lambda: clock.seconds).post()

    return post


def tell(store, object_id, kind="candidate"):
    result = Result(object_id=object_id, status="ok", period_days=610.0, fap=1e-6, notes=("the quasar's own",))
    store.save_message(make_message(kind, result, Entry(1, object_id), store.messages(object_id)))


def test_a_filters_stream_becomes_annotations(kafka, server, tmp_path, shared, searched_period, monkeypatch, caplog):
    real, real_object = real_packets(shared)[0], json.loads((shared / "alerts" / "lasair_lsst.json").read_text())
    values = [b"{", None, b'{"diaObjectId": 5}', as_lasair(real), json.dumps({"alert": real_object}).encode()]
    values += [as_lasair(packet.record()) for one in (BINARY, SINGLE) for packet in few_packets(one)]
    producer = Producer({"bootstrap.servers": kafka, "compression.type": "gzip", "message.max.bytes": 10**7})
    for value in values:
        producer.produce("lasair_1quasars", value, partition=0)
    assert producer.flush(30) == 0

    monkeypatch.setenv("LASAIR_TOKEN", TOKEN)
    caplog.set_level("INFO")
    main(
        f"--kafka {kafka} --topic lasair_1quasars --group test --annotator {TOPIC} --endpoint {server.endpoint} "
        f"--store {tmp_path} --calls-per-hour 36000 --idle-seconds 6".split()
    )
    assert list(server.annotations) == [BINARY]
    annotation = server.annotations[BINARY]
    assert annotation["classification"] in ("candidate", "flare")
    assert annotation["classdict"]["period_days"] == searched_period[BINARY]
    assert annotation["classdict"]["object_id"] == str(BINARY)
    assert len(json.dumps(annotation["classdict"])) < 1000
    with Store(tmp_path) as store:
        real_ids = {real["diaObject"]["diaObjectId"], real_object["diaObject"]["diaObjectId"]}
        assert set(store.object_ids()) == {BINARY, SINGLE, *real_ids}
        assert store.result(SINGLE).status == "ok"
    assert "'bad_packet': 3" in caplog.text
    assert TOKEN not in caplog.text


def test_an_alert_that_the_store_did_not_take_is_read_again(kafka):
    producer = Producer({"bootstrap.servers": kafka})
    for value in (b"stored", b"not stored"):
        producer.produce("lasair_1quasars", value, partition=0)
    assert producer.flush(30) == 0
    adapter = Mock(**{"judge.side_effect": [Verdict("none"), Verdict("store_error", problem="the disk is full")]})
    consumer = subscribe(kafka, "test", "lasair_1quasars")
    with pytest.raises(InputError, match="disk is full"):
        annotate(consumer, adapter, Mock(), idle_seconds=60)
    consumer.close()
    again = Consumer({"bootstrap.servers": kafka, "group.id": "test"})
    assert again.committed([TopicPartition("lasair_1quasars", 0)], 30)[0].offset == 1
    again.close()


def test_calls_stay_within_the_hourly_limit_across_restarts(server, store, post):
    for number in range(1, 401):  # news every 10 seconds, for over an hour
        tell(store, number)
        post(after_seconds=10)
    post(after_seconds=40)
    assert (server.n_throttled, len(server.annotations), store.unsent()) == (0, 400, [])


def test_a_backlog_goes_in_batches(server, store, post):
    for number in range(1, BATCH + 11):
        tell(store, number)
    post(after_seconds=40)
    assert len(server.annotations) == BATCH
    post(after_seconds=40)
    assert len(server.annotations) == BATCH + 10


def test_nothing_is_lost_while_lasair_is_down_or_throttling(server, store, post, clock):
    tell(store, BINARY)
    server.is_down = True
    post(after_seconds=40)
    server.is_down, server.calls = False, [clock.seconds] * 100  # the account's other programs made these
    post(after_seconds=40)
    assert (server.n_throttled, server.annotations) == (1, {})
    post(after_seconds=3600)
    assert list(server.annotations) == [BINARY]


def test_the_annotation_follows_the_news(server, store, post):
    tell(store, "ZTF18abudxnw")
    labels = []
    for kinds in (["candidate"], ["flare", "update"], ["flare", "retraction"]):
        for kind in kinds:
            tell(store, BINARY, kind)
        post(after_seconds=40)
        labels.append(server.annotations[BINARY]["classification"])
    assert labels == ["candidate", "flare", "retracted"]


@pytest.mark.parametrize("mistake", [{"token": "mistyped"}, {"topic": "mistyped"}])
def test_a_wrong_token_or_annotator_is_one_clear_line(store, post, mistake):
    tell(store, BINARY)
    with pytest.raises(InputError, match="check LASAIR_TOKEN and --annotator"):
        post(after_seconds=40, **mistake)
    assert len(store.unsent()) == 1


def test_watch_alerts_go_only_to_an_annotator_of_their_own(server, store, post, clock, two_flares):
    store.save_message(make_message("watch", two_flares, Entry(1, BINARY), []))
    post(60)
    assert not server.calls
    client = lasair.lasair_client(TOKEN, endpoint=server.endpoint)
    Poster(client, "candidates", store, 90, lambda: clock.seconds, watch_topic=TOPIC).post()
    annotation = server.annotations[BINARY]  # the apostrophe in the reason would have lost it
    assert (annotation["classification"], annotation["classdict"]["watch_score"]) == ("watch", 4.0)
    assert annotation["explanation"].startswith("two flares") and not store.unsent(watch=True)
