"""The relay's command, through ANTARES's own client, against a loopback Kafka and a stand-in for its web API."""

import json
import threading
import zlib
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice
from types import SimpleNamespace

import httpx
import pytest
from antares_client import search, stream
from brokers.mocks import FAST, as_locus, few_packets
from confluent_kafka import Consumer, KafkaError, TopicPartition

from broker_plugin.errors import InputError
from broker_plugin.io.alerts import slim
from broker_plugin.stream.kafka.clients import publish
from broker_plugin.stream.ops.config import Config
from filters.antares import relay

LOCUS = as_locus([packet.record() for packet in few_packets(FAST)])


class WebApi(BaseHTTPRequestHandler):
    def do_GET(self):
        more = {"created_at": "2026-01-01T00:00:00", "survey": "lsst", "grav_wave_events": []}
        alerts = [one | more for one in reversed(LOCUS["alerts"])]  # no order is promised
        self.send_response(200 if self.path == f"/loci/{LOCUS['id']}/alerts" else 500)
        self.end_headers()
        self.wfile.write(json.dumps({"data": alerts}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def command(kafka, monkeypatch):
    monkeypatch.setattr(stream.StreamingClient, "_DEFAULT_BOOTSTRAP_SERVER", kafka)
    monkeypatch.setattr(stream.StreamingClient, "_DEFAULT_OPTIONS", {})  # the mock cluster has no SASL
    monkeypatch.setattr(stream, "bson", SimpleNamespace(loads=json.loads))  # AMPEL's bson is in its place
    monkeypatch.setenv("ANTARES_API_KEY", "key")
    monkeypatch.setenv("ANTARES_API_SECRET", "secret")
    with HTTPServer(("127.0.0.1", 0), WebApi) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setattr(
            search.api_client, "client", httpx.Client(base_url=f"http://127.0.0.1:{server.server_port}")
        )
        yield ["quasars", "--bootstrap-servers", kafka, "--topic", "relayed", "--group", "ours"]
        server.shutdown()


def announced(locus_id):
    fields = {"id": locus_id, "ra": LOCUS["ra"], "dec": LOCUS["dec"], "properties": {}}
    return "one partition", zlib.compress(json.dumps(fields).encode())


def test_a_locus_is_relayed_after_two_that_fail(command, kafka, monkeypatch, caplog):
    sent = [("one partition", b"garbage"), announced("ANT-broken"), announced(LOCUS["id"])]
    publish(sent, "client.quasars", Config(bootstrap_servers=kafka))
    endless, polls = relay.messages, iter(sent)

    def until_the_last(client):
        def poll():
            return client.poll() if next(polls, None) else pytest.fail(caplog.text)

        return islice(endless(SimpleNamespace(poll=poll)), 1)

    monkeypatch.setattr(relay, "messages", until_the_last)
    relay.main(command)
    assert "skipped a locus (2 so far)" in caplog.text

    consumer = Consumer({"bootstrap.servers": kafka, "group.id": "ours"})
    partitions = consumer.list_topics("relayed", timeout=10).topics["relayed"].partitions
    consumer.assign([TopicPartition("relayed", number, 0) for number in partitions])
    message = consumer.poll(30)
    places = consumer.committed([TopicPartition("client.quasars", number) for number in partitions], 10)
    consumer.close()
    alert = slim.decode(message.value())
    assert (message.key(), alert.object_id, len(alert.epochs)) == (str(FAST).encode(), FAST, len(LOCUS["alerts"]))
    assert alert.mjd == LOCUS["alerts"][-1]["mjd"]
    assert max(place.offset for place in places) == len(sent)


@pytest.mark.parametrize("code", [KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED])
def test_a_stream_that_is_refused_ends_the_relay(command, monkeypatch, code):
    refusal = SimpleNamespace(error=lambda: KafkaError(code))
    consumer = SimpleNamespace(subscribe=lambda _: None, poll=lambda timeout: refusal, close=lambda: None)
    monkeypatch.setattr(stream, "confluent_kafka", SimpleNamespace(Consumer=lambda _: consumer))
    with pytest.raises(InputError, match="check its name"):
        relay.main(command)


def test_missing_credentials_are_named(command, monkeypatch):
    monkeypatch.delenv("ANTARES_API_SECRET")
    with pytest.raises(InputError, match="ANTARES_API_SECRET is not set"):
        relay.main(command)
