"""The example job, through AMPEL's own command line. Only MongoDB is a stand-in."""

import sys
from pathlib import Path

import mongomock
import pytest
import yaml
from ampel.cli.main import main
from ampel.contrib.selflens.T2SelfLens import T2SelfLens
from ampel.enum.DocumentCode import DocumentCode
from ampel.log.AmpelLogger import AmpelLogger
from brokers.inside.tables import write_alerts
from brokers.mocks import BINARY, SINGLE, every_packet, few_packets, flare_mjd, packet_near, real_packets

from broker_plugin.io.alerts import rubin

JOB = Path(__file__).resolve().parents[3] / "filters" / "ampel" / "channel.yml"


def ampel(patch, *words):
    patch.setattr(sys, "argv", ["ampel", *map(str, words)])
    assert not main()


@pytest.fixture(scope="module")
def documents(tmp_path_factory, shared):
    """By stock: the T2 documents that the job leaves, shortest state first."""
    folder, mongo = tmp_path_factory.mktemp("ampel"), mongomock.MongoClient()
    earlier = [packet.record() for one in (BINARY, SINGLE) for packet in few_packets(one)[:-1]]
    tonight = [every_packet(one)[-1].record() for one in (BINARY, SINGLE)] + real_packets(shared)[-1:]
    add_update = mongomock.collection.BulkOperationBuilder.add_update
    create = mongomock.Database.create_collection
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("XDG_DATA_HOME", str(folder))
        patch.setattr("ampel.core.AmpelDB.MongoClient", lambda *_, **__: mongo)
        # mongomock refuses three options that make no difference here.
        patch.setattr(mongomock.Database, "create_collection", lambda database, name, **_: create(database, name))
        patch.setattr("mongomock.codec_options.is_supported", lambda *_: None)
        patch.setattr(
            "mongomock.collection.BulkOperationBuilder.add_update",
            lambda *args, sort=None, **options: add_update(*args, **options),
        )
        ampel(patch, "config", "build", "--out", "conf.yml", "--no-provenance")
        for records in (earlier, tonight):
            write_alerts(folder / "alerts.parquet", records)
            ampel(patch, "job", "--config", "conf.yml", "--schema", JOB, "-no-catch")
    found = {}
    for document in sorted(mongo["selflens"]["t2"].find(), key=lambda one: one["body"][-1]["n_epochs"]):
        found.setdefault(document["stock"], []).append(document)
    return found


def test_a_real_packet_passes(documents, shared):
    (document,) = documents[real_packets(shared)[-1]["diaObject"]["diaObjectId"]]
    assert (document["code"], document["body"][-1]["label"]) == (DocumentCode.OK, "none")
    assert document["body"][-1]["n_epochs"] > 0


def test_the_stored_years_show_the_binary(documents, searched_period):
    first, *_, last = documents[BINARY]
    assert "SELFLENS_CANDIDATE" not in first["tag"]
    assert "SELFLENS_CANDIDATE" in last["tag"]
    body = last["body"][-1]
    assert (body["object_id"], body["result"]["object_id"]) == (str(BINARY), BINARY)
    assert body["period_days"] == searched_period[BINARY]


def test_the_single_is_passed_over(documents):
    assert {document["body"][-1]["label"] for document in documents[SINGLE]} == {"none"}
    assert documents[SINGLE][-1]["body"][-1]["status"] == "ok"


def test_a_watched_object_gets_a_tag_of_its_own(list_of_two_flares):
    unit = T2SelfLens(logger=AmpelLogger.get_logger(), watch_list=list_of_two_flares)
    unit.post_init()
    answer = unit.process(
        {"stock": BINARY}, [{"tag": ["LSST_DP"], "body": packet_near(flare_mjd(2)).record()["diaSource"]}]
    )
    assert (list(answer.tag), answer.body["watch_score"]) == (["SELFLENS_WATCH"], 4.0)


def test_the_example_keeps_every_field_that_is_read():
    kept = yaml.safe_load(JOB.read_text())["task"][0]["shaper"]["config"]["fields"]
    record = every_packet(BINARY)[-1].record()
    for kind, row in [("diaSource", record["diaSource"]), ("diaForcedSource", record["prvDiaForcedSources"][0])]:
        assert set(row) & set(rubin.FIELDS) - {"diaObjectId", "ra", "dec"} <= set(kept[kind]["include"])


@pytest.mark.parametrize("points", [[], [{}], [{"tag": ["LSST_DP"], "body": {"midpointMjdTai": "noon"}}]])
def test_bad_datapoints_do_not_raise(points):
    unit = T2SelfLens(logger=AmpelLogger.get_logger())
    unit.post_init()
    answer = unit.process({"stock": BINARY}, points)
    assert (answer.code, answer.body["label"]) == (DocumentCode.ERROR, "bad_packet")
