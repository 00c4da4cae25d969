"""Our mock of Babamul's packets against its own client, and from there into `selflens stream`."""

import subprocess
import sys

import pytest
from babamul.avro import deserialize_alert
from babamul.models import LsstAlert
from brokers.mocks import BINARY, SINGLE, as_babamul, as_container, few_packets, shared_with_ztf

from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.lightcurve import flux_njy
from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.clients import publish
from broker_plugin.stream.ops.config import Config


def message(records, ztf_rows=()):
    packet = as_babamul(records, ztf_rows)
    packet["candidate"] |= {"sigmapsf": 0.1, "diffmaglim": 24.0, "isdiffpos": True}
    return as_container(packet)


def test_its_client_reads_the_same_photometry():
    record, older = shared_with_ztf()
    theirs, (ours,) = (
        LsstAlert.model_validate(deserialize_alert(sent := message([record], older))),
        Decoder().decode(sent),
    )
    rows = [*theirs.prv_candidates, *theirs.survey_matches.ztf.prv_candidates]
    detections = ours.epochs[ours.epochs["is_forced"] == 0][1:]  # after the trigger
    assert str(ours.object_id) == theirs.objectId
    fluxes = [flux_njy(row.magpsf) * (1 if row.isdiffpos else -1) for row in rows]
    assert detections["difference"].tolist() == pytest.approx(fluxes, rel=1e-5)


def test_its_stream_feeds_selflens_stream_and_the_ztf_match_makes_the_candidate(kafka, tmp_path, searched_period):
    record, older = shared_with_ztf()
    sent = [message([record], older), message([one.record() for one in few_packets(SINGLE)])]
    topic = "babamul.lsst.ztf-match.hosted"
    publish([(None, value) for value in sent], topic, Config(bootstrap_servers=kafka))
    publish([(None, b"")], "candidates", Config(bootstrap_servers=kafka))  # makes the topic
    flags = f"--bootstrap-servers {kafka} --topic {topic} --out-topic candidates --group test --stop-when-idle 1"
    command = [sys.executable, "-m", "broker_plugin", "stream", *flags.split(), "--workers", "1", "--store", tmp_path]
    subprocess.run(command, check=True, timeout=200)
    with Store(tmp_path) as store:
        assert {one.object_id: one.period_days for one in store.candidates()} == {BINARY: searched_period[BINARY]}
        assert store.result(SINGLE).status == "ok"
