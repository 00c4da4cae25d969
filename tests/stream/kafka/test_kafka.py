import json
import random
import resource
import signal
import time
import urllib.request
from contextlib import closing

import numpy as np
import pytest
from local_kafka import free_port
from stream import stalling
from stream.kit import (
    OBJECT,
    binary_ids,
    claiming,
    mock_stream,
    packet,
    photometry_in,
    row,
    selflens,
    verdicts_in,
    wire,
)
from stream.server import GROUP_PROTOCOLS, UNTIL_IDLE, wait_for

from broker_plugin.io.alerts.alert import EPOCH
from broker_plugin.store import history
from broker_plugin.store.store import Store
from broker_plugin.stream.kafka.outbox import Outbox
from broker_plugin.stream.ops.config import Config
from broker_plugin.stream.ops.status import status

on_both_servers = pytest.mark.parametrize(
    "server", ["stand-in", pytest.param("Apache", marks=pytest.mark.slow)], indirect=True
)


def assert_as_replayed(server, replayed_store, *stores):
    """Together the stores hold what `replay` stored, and the output topic says what `replay` said."""
    for read in (photometry_in, verdicts_in):
        assert {name: value for store in stores for name, value in read(store).items()} == read(replayed_store)
    told, by_id = server.told(), {}
    for message in told:
        assert by_id.setdefault(message["message_id"], message) == message
    for store in stores:
        with Store(store) as opened:
            assert {message["message_id"] for message in opened.messages()} <= by_id.keys()

    last = {message["object_id"]: message for message in told if message["kind"] != "flare"}
    with Store(replayed_store) as replayed:
        expected = {message["object_id"]: message for message in replayed.messages()}
    assert {name for name, message in last.items() if message["is_candidate"]} == expected.keys() == binary_ids()
    for name, message in expected.items():
        assert {each["candidate_id"] for each in told if each["object_id"] == name} == {message["candidate_id"]}
        assert last[name]["period_days"] == pytest.approx(message["period_days"], rel=0.01)
        assert last[name]["next_flare_mjd"] == pytest.approx(message["next_flare_mjd"], abs=5)


def slices(messages, count):
    return [messages[k * len(messages) // count : (k + 1) * len(messages) // count] for k in range(count)]


@on_both_servers
def test_stream_equals_replay_and_sets_bad_messages_aside(server, replayed_store, tmp_path, need):
    need("prometheus_client")
    good = wire(packet(row(0)))
    bad = [b"garbage", good[:-20], b"", None, (9999).to_bytes(5, "big") + good[5:], claiming(2**62), b"garbage"]
    messages = list(mock_stream())
    for k, value in enumerate(bad):
        messages.insert(100 * k, (None, value))
    messages.insert(50, (None, wire(packet(row(0, diaObjectId=0)))))
    server.publish((None, value) for _, value in messages)  # not keyed, as Rubin's topics may not be

    port = free_port()
    stream = server.stream(tmp_path / "s", "--metrics-port", port)
    stream.wait_for("assigned")
    second = server.stream(tmp_path / "s").finish(status=1)
    assert second.lines() == [
        f"selflens: {tmp_path / 's'}: another selflens stream is using this store; give each its own"
    ]

    def metrics():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}") as reply:
            return dict(line.split() for line in reply.read().decode().splitlines() if line.startswith("selflens"))

    wait_for(lambda: metrics().get("selflens_candidates") == "2.0" and metrics()["selflens_lag_messages"] == "0.0")
    assert float(metrics()["selflens_alerts_total"]) == len(mock_stream()) + 1
    assert (metrics()["selflens_bad_packets_total"], metrics()["selflens_asteroids_total"]) == ("7.0", "1.0")
    assert {"selflens_backlog_searches", "selflens_alerts_per_second"} <= metrics().keys()

    stream.stop()  # SIGTERM drains
    assert server.lag() == 0 and status(tmp_path / "s")["messages_unsent"] == 0
    assert all(json.loads(line)["level"] for line in stream.lines())
    assert status(tmp_path / "s")["set_aside"] == len(stream.events("set_aside")) == len(bad)

    again = server.stream(tmp_path / "s", *UNTIL_IDLE).finish()
    assert "alerts" not in again.events("stopped")[0]
    assert_as_replayed(server, replayed_store, tmp_path / "s")
    with Store(replayed_store) as replayed:  # it caught up before it searched, so even the messages are the same
        assert sorted(server.told(), key=lambda message: message["object_id"]) == replayed.messages()


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
@pytest.mark.slow
def test_five_kills_of_each_of_two_workers_and_one_of_the_server(server, replayed_store, tmp_path, protocol):
    rng, flags, stores = random.Random(4), GROUP_PROTOCOLS[protocol], [tmp_path / "a", tmp_path / "b"]
    workers = [server.stream(store, *flags) for store in stores]
    for k, part in enumerate(slices(mock_stream(), 10)):
        victim = workers[k % 2]
        wait_for(lambda: any(event["partitions"] for event in victim.events("assigned")))  # noqa: B023
        server.publish(part)
        if k == 4:
            for worker in workers:  # both must live through it; one that is only starting ends if no server answers
                worker.wait_for("assigned")
            server.stop(kill=True)
            server.start()
        if k == 7:  # so that some kills come with messages made, and sent
            wait_for(server.told)
        time.sleep(rng.choice([0.05, 0.3, 2.5]) * rng.random())
        victim.process.kill()
        victim.finish(-signal.SIGKILL)
        workers[k % 2] = server.stream(stores[k % 2], *flags)
    for worker in workers:
        worker.wait_for("assigned")
    wait_for(lambda: server.lag() == 0)
    for worker in workers:
        worker.stop()
    assert not [event for child in server.children for event in child.events("history_missing")]

    # Each store in turn takes every partition, and so must come to hold just what `replay` holds.
    for store in stores:
        assert status(store)["epochs"] > 0
        wait_for(server.is_deserted)  # the newer protocol keeps a stopped worker's partitions until its session ends
        server.stream(store, *flags, *UNTIL_IDLE).finish()
        assert_as_replayed(server, replayed_store, store)


@pytest.mark.slow
def test_a_running_stream_outlives_the_server(server, replayed_store, tmp_path):
    first, second = slices(mock_stream(), 2)
    server.publish(first)
    stream = server.stream(tmp_path / "s")
    wait_for(lambda: server.lag() == 0)
    server.stop()
    stream.wait_for("kafka_error")
    n_before = len(stream.lines())
    time.sleep(5)
    assert len(stream.lines()) - n_before < 10  # librdkafka reports every attempt, dozens a second
    server.start()
    server.publish(second)
    wait_for(lambda: server.lag() == 0 and {message["object_id"] for message in server.told()} == binary_ids())
    stream.stop()
    assert photometry_in(tmp_path / "s") == photometry_in(replayed_store)


@pytest.mark.slow
def test_a_full_disk_stops_the_run_with_nothing_lost(server, replayed_store, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    stream = server.stream(tmp_path / "s", preexec_fn=limit_files)
    for part in slices(mock_stream(), 10):
        server.publish(part)
        wait_for(lambda: server.lag() == 0 or stream.process.poll() is not None)
    assert "disk is not full" in stream.finish(status=1).lines()[-1]
    held = sum(status(tmp_path / "s")["next_offsets"].values())
    assert 0 < len(mock_stream()) - server.lag() <= held < len(mock_stream())
    server.stream(tmp_path / "s", *UNTIL_IDLE).finish()
    assert_as_replayed(server, replayed_store, tmp_path / "s")


@pytest.mark.parametrize("protocol", GROUP_PROTOCOLS)
@pytest.mark.slow
def test_state_follows_a_partition_when_a_worker_joins_and_leaves(server, replayed_store, tmp_path, protocol):
    flags = GROUP_PROTOCOLS[protocol]
    server.create(slim=4)
    rekey = server.run("rekey", out="slim", group="rekey")

    def feed(messages):
        server.publish((None, value) for _, value in messages)
        wait_for(lambda: server.lag("rekey") == 0 and server.lag("g", "slim") == 0)

    early, middle, late = slices(mock_stream(), 3)
    first = server.stream(tmp_path / "a", *flags, topic="slim")
    feed([(None, b"garbage"), *early])
    second = server.stream(tmp_path / "b", *flags, topic="slim")
    wait_for(lambda: any(event["partitions"] for event in second.events("assigned")))
    feed(middle)
    second.stop()

    # The second worker holds its objects from their first alert, which came before it joined.
    moved, behind, whole = photometry_in(tmp_path / "b"), photometry_in(tmp_path / "a"), photometry_in(replayed_store)
    assert 0 < len(moved) < len(whole) == len(behind)
    assert all(curve[0] == whole[name][0][: len(curve[0])] for name, curve in moved.items())

    feed(late)
    first.stop()
    assert any(event["catching_up"] for event in first.events("assigned"))
    assert rekey.stop().events("stopped")[0]["bad_packets"] == status(tmp_path / "a")["set_aside"] == 1
    server.stream(tmp_path / "a", *flags, *UNTIL_IDLE, topic="slim").finish()
    assert_as_replayed(server, replayed_store, tmp_path / "a")


@pytest.mark.slow
def test_a_worker_that_takes_over_retracts_for_the_one_before_and_does_not_repeat_it(server, tmp_path):
    refuted, standing = sorted(binary_ids())
    server.publish(message for message in mock_stream() if int(message[0]) in binary_ids())
    server.stream(tmp_path / "a", *UNTIL_IDLE).finish()
    before = server.told()
    with Store(tmp_path / "a") as store:
        forced = [
            row(0, diaObjectId=refuted, visit=int(visit), detector=int(detector), midpointMjdTai=mjd)
            | {"timeProcessedMjdTai": 70_000.0, "timeWithdrawnMjdTai": 70_000.0}
            for visit, detector, mjd in stored_rows(store, refuted)
        ]
    server.publish([(str(refuted), wire(packet(forced[-1], forced=forced)))])

    server.stream(tmp_path / "b", *UNTIL_IDLE).finish()
    (news,) = [message for message in server.told() if message not in before]
    assert (news["kind"], news["object_id"], news["is_candidate"]) == ("retraction", refuted, False)
    assert len(server.told()) == len(before) + 1 and verdicts_in(tmp_path / "b")[standing].is_candidate


def stored_rows(store, object_id):
    snapshot = history.snapshot(store.db, store.entry(object_id))
    return sorted(set(np.frombuffer(snapshot.epochs, EPOCH)[["visit", "detector", "mjd"]].tolist()))


def long_history(object_id):
    return None, wire(packet(row(40, diaObjectId=object_id), forced=map(row, range(40))))


@pytest.mark.slow
def test_watch_alerts_go_to_their_own_topic_once_and_a_run_ends_despite_failures(server, tmp_path):
    server.create(watch=2)
    server.publish([long_history(stalling.WATCHED_ID), long_history(stalling.FAILING_ID)])
    for store, flags in (("a", ()), ("a", ("--watch-topic", "watch")), ("b", ("--watch-topic", "watch"))):
        stream = server.stream(tmp_path / store, *UNTIL_IDLE, *flags, program=[stalling.__file__]).finish()
        assert stream.events("stopped")[0]["failed_searches"] == 1
        assert [message["kind"] for message in server.told("watch")] == ["watch"] * bool(flags)
    assert server.told() == []


@pytest.mark.slow
def test_a_slow_or_fatal_search_never_stalls_polling(server, tmp_path, monkeypatch, request):
    hold = tmp_path / "searching"
    monkeypatch.setenv("STALLING_FILE", str(hold))
    request.addfinalizer(lambda: hold.unlink(missing_ok=True))
    server.publish([long_history(OBJECT)])
    limits = ("-X", "consumer.session.timeout.ms=6000", "-X", "consumer.max.poll.interval.ms=6000")
    stream = server.stream(tmp_path / "s", *limits, program=[stalling.__file__])
    wait_for(hold.exists)
    for k in range(3):
        server.publish([(None, wire(packet(row(0, diaObjectId=k + 1))))])
        wait_for(lambda: server.lag() == 0)
    # A search that failed before the last message came would be tried again, so these too come while the first lasts.
    server.publish([long_history(stalling.FATAL_ID), long_history(stalling.FAILING_ID)])
    wait_for(lambda: server.lag() == 0)
    assert verdicts_in(tmp_path / "s") == {}  # all that was stored and committed during one search

    hold.unlink()
    stream.wait_for("search_failed", 2)
    assert len(stream.events("assigned")) == 1 and not stream.events("revoked")
    stream.stop()
    verdicts = {name: result.status for name, result in verdicts_in(tmp_path / "s").items()}
    assert verdicts == {OBJECT: "ok", stalling.FATAL_ID: "error", stalling.FAILING_ID: "error"}


def test_simulate_publishes_a_stream_to_rehearse_on(server, tmp_path):
    drawn = ("--fiducial", 1, "--years", 1, "--out", tmp_path)
    assert selflens("simulate", *drawn, "--bootstrap-servers", server.address, "--topic", "alerts") == 0
    assert server.lag() > 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "cannot be reached"),
        (["-X", "security.protocol=SASL_SSL", "-X", "sasl.mechanism=plain", "-X", "sasl.username=me"], "ssl"),
        (["-X", "no.such.option=1"], "no.such.option"),
        (["-X", "security.protocol=hunter2"], "security.protocol"),
        (["-X", "enable.auto.commit=true"], "could be lost"),
    ],
)
def test_bad_settings_stop_the_start_in_one_line(server, tmp_path, monkeypatch, capfd, flags, words):
    monkeypatch.setattr("broker_plugin.stream.kafka.clients.CONNECT_SECONDS", 0.5)
    monkeypatch.setenv("SELFLENS_KAFKA_SASL_PASSWORD", "hunter2")
    server.stop()
    names = ("--topic", "alerts", "--out-topic", "out", "--group", "g", "--store", tmp_path / "s")
    assert selflens("stream", "--bootstrap-servers", server.address, *names, *flags) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert words in line and "hunter2" not in line


@pytest.mark.parametrize("command", ["stream", "rekey"])
@pytest.mark.slow
def test_a_mistyped_output_topic_is_refused_and_not_made(server, tmp_path, monkeypatch, capfd, command):
    monkeypatch.setattr("broker_plugin.stream.kafka.clients.CONNECT_SECONDS", 5)  # the input must answer in this time
    flags = ("--store", tmp_path / "store") if command == "stream" else ()
    names = ("--topic", "alerts", "--out-topic", "mistyped", "--group", server.group("g"), "--stop-when-idle", 0)
    assert selflens(command, "--bootstrap-servers", server.address, *names, *flags) == 1
    assert "topic mistyped" in capfd.readouterr().err.splitlines()[-1]
    assert server.publish([(None, b"")], "mistyped") == 1  # this server does make topics, for a client that lets it


def test_a_producer_that_the_server_has_lost_count_of_is_replaced(server, replayed_store, tmp_path):
    """A server that comes back without its last writes sees a gap in the sequence, which librdkafka takes as fatal."""
    with Store(replayed_store) as replayed:
        message = next(iter(replayed.messages()))
    config, data, kept = Config(bootstrap_servers=server.address, out_topic="out"), server.folder / "kafka", None
    with Store(tmp_path / "s") as store, closing(Outbox(config, store)) as outbox:
        for sequence, name in enumerate(("before", "lost by the server", "after")):
            store.save_message(message | {"message_id": name, "sequence": sequence})
            wait_for(outbox.pump)
            if name != "after":
                server.stop()
                kept = kept or (data / "kafka.json").read_bytes()
                (data / "kafka.json").write_bytes(kept)
                server.start()
    assert [message["message_id"] for message in server.told()] == ["before", "after"]
