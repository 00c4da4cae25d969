"""The follower, through ALeRCE's own client, against a loopback Kafka and a stand-in for its web service."""

import io
import json

import fastavro
import pytest
from brokers.archive_server import ArchiveServer, held
from brokers.mocks import FAST, SINGLE, as_container

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.io.histories import web
from broker_plugin.io.histories.fetch import open_archive
from broker_plugin.stream.kafka.clients import publish
from broker_plugin.stream.ops.config import Config
from filters.alerce.follower import Follower, main


@pytest.fixture
def server():
    objects = [held(FAST, FAST, "ZTF18aaaaaaa", 30.0, -30.0), held(SINGLE, SINGLE, "ZTF18bbbbbbb", 20.0, -30.0)]
    with ArchiveServer(objects) as running:
        yield running


def from_light_curve_classifier(name, kind="QSO"):
    return as_container({"oid": name, "lc_classification": {"probabilities": {kind: 0.7, "YSO": 0.3}, "class": kind}})


def from_stamp_classifier(object_id):
    types = dict.fromkeys(("diaObjectId", "ssObjectId", "diaSourceId"), "long")
    types |= {"probabilities": {"type": "map", "values": "double"}, "midpointMjdTai": "double"}
    schema = {"type": "record", "name": "output", "fields": [{"name": k, "type": v} for k, v in types.items()]}
    record = dict(zip(types, (object_id, 0, 5, {"SN": 0.1, "AGN": 0.9}, 61_000.0), strict=True))
    fastavro.schemaless_writer(out := io.BytesIO(), schema, record)
    return out.getvalue()


def test_a_nights_quasars_are_fetched_once_and_the_binary_is_printed(kafka, server, searched_period, capsys, caplog):
    names = ["ZTF18bbbbbbb", "../elsewhere", "ZTF18aaaaaaa", "ZTF18aaaaaaa"]
    sent = [b"\xff", from_light_curve_classifier("ZTF18ccccccc", "RRL"), *map(from_light_curve_classifier, names)]
    publish([("one partition", value) for value in sent], "lc_classifier_20260101", Config(bootstrap_servers=kafka))
    capsys.readouterr()
    main(
        f"--kafka {kafka} --topic ^lc_classifier_.* --group test --url {server.url}/alerce/ztf --idle-seconds 6".split()
    )
    (found,) = map(json.loads, capsys.readouterr().out.splitlines())
    assert (found["object_id"], found["period_days"]) == ("ZTF18aaaaaaa", searched_period[FAST])
    assert len(server.calls) == 4 and "skipped number 2" in caplog.text


def test_rubins_stamp_classifier_is_followed_until_the_service_is_down(server, searched_period, monkeypatch):
    follower = Follower(Adapter(), lambda one: open_archive("alerce", one, f"{server.url}/alerce/{one}"), ["AGN"])
    verdict, asteroid = (follower.verdict(from_stamp_classifier(one)) for one in (FAST, 0))
    assert (verdict.object_id, verdict.result.period_days, asteroid) == (FAST, searched_period[FAST], None)
    monkeypatch.setattr(web, "RETRY_WAITS_SECONDS", ())
    server.broken_ids = {SINGLE}
    assert [follower.verdict(from_stamp_classifier(SINGLE)) for _ in range(2)] == [None, None]
    with pytest.raises(OSError, match="HTTP 500"):
        follower.verdict(from_stamp_classifier(SINGLE))
