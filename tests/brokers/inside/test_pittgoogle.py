import json
import time

import pittgoogle
import pytest
from brokers.inside.pubsub_server import PubSubServer
from brokers.mocks import BINARY, FAST, SINGLE, every_packet, few_packets
from google.auth.credentials import AnonymousCredentials
from google.cloud import pubsub_v1

from broker_plugin.store.entry import Entry
from broker_plugin.stream.messages import make_message
from filters.pittgoogle.callback import SelfLens


@pytest.fixture
def server(monkeypatch):
    server = PubSubServer()
    monkeypatch.setenv("PUBSUB_EMULATOR_HOST", server.address)
    yield server
    server.server.stop(0)


@pytest.fixture
def selflens(server, tmp_path):
    client = pubsub_v1.PublisherClient(credentials=AnonymousCredentials())
    return SelfLens(tmp_path, pittgoogle.Topic("candidates", projectid="test", client=client))


class Finished(Exception):
    pass


def consume(server, selflens, payloads):
    """Run the client's own loop, until the batch that follows the last acknowledgement."""

    def batch_callback(verdicts):
        is_last = len(server.acked) == len(payloads) or time.monotonic() > deadline
        selflens.batch_callback(verdicts)
        if is_last:
            raise Finished

    server.send(payloads)
    deadline = time.monotonic() + 120
    client = pubsub_v1.SubscriberClient(credentials=AnonymousCredentials())
    subscription = pittgoogle.Subscription("alerts", auth=pittgoogle.Auth("test", None), client=client)
    consumer = pittgoogle.Consumer(
        subscription, selflens.msg_callback, batch_callback, batch_max_wait_between_messages=1, max_workers=1
    )
    with pytest.raises(Finished):
        consumer.stream()
    assert len(server.acked) == len(payloads)


def test_real_packets_pass(selflens, shared):
    for name in ("boom_lsst_v9_0_confluent.avro", "pittgoogle_lsst_v11_1_confluent.avro"):
        alert = pittgoogle.Alert.from_path(shared / "alerts" / name, "lsst")
        for form in (alert, pittgoogle.Alert.from_dict(alert.dict, schema_name="lsst")):
            response = selflens.msg_callback(form)
            assert (response.ack, response.result.label, response.result.object_id) == (True, "none", alert.objectid)


def test_a_stream_with_bad_packets_publishes_the_binary_alone(server, selflens, searched_period):
    good = [packet.wire() for one in (BINARY, SINGLE) for packet in few_packets(one)]
    consume(server, selflens, [b"not an alert", good[0][:50], *good])
    assert (selflens.adapter.counts["bad_packet"], server.n_nacked) == (2, 0)
    assert selflens.adapter.store.object_ids() == [BINARY, SINGLE]
    assert {message.attributes["diaObjectId"] for message in server.published} == {str(BINARY)}
    last = json.loads(server.published[-1].data)
    assert (last["object_id"], last["is_candidate"], last["period_days"]) == (BINARY, True, searched_period[BINARY])
    assert selflens.adapter.store.result(SINGLE).status == "ok"


def test_a_refused_candidate_alert_is_sent_later_and_once(server, selflens):
    for _ in range(2):  # Pub/Sub may deliver a message twice
        selflens.msg_callback(pittgoogle.Alert.from_dict(every_packet(FAST)[-1].record()))
    server.n_publishes_to_refuse = 1
    selflens.batch_callback([])
    assert server.published == []
    selflens.batch_callback([])
    selflens.batch_callback([])
    assert [json.loads(message.data) for message in server.published] == selflens.adapter.store.messages() != []


def test_watch_alerts_go_only_to_a_topic_of_their_own(server, selflens, two_flares, tmp_path):
    selflens.adapter.store.save_message(make_message("watch", two_flares, Entry(1, BINARY), []))
    selflens.batch_callback([])
    assert server.published == []
    SelfLens(tmp_path, None, watch_topic=selflens.topic).batch_callback([])
    assert [message.attributes["kind"] for message in server.published] == ["watch"]


def test_a_packet_that_could_not_be_stored_is_not_acknowledged(selflens):
    selflens.adapter.store.db.run("PRAGMA query_only = 1")
    assert not selflens.msg_callback(pittgoogle.Alert.from_dict(every_packet(SINGLE)[0].record())).ack
