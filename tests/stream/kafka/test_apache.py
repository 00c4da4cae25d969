"""What only Apache Kafka itself can show: passwords, permissions, retention, and topics that come and go."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka import admin as kafka
from local_kafka import free_port
from stream.kit import OBJECT, binary_ids, mock_stream, packet, photometry_in, row, wire
from stream.server import GROUP_PROTOCOLS, UNTIL_IDLE, wait_for

from broker_plugin.store.store import Store
from broker_plugin.stream.ops.status import status

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[3]
PASSWORD = "hunter2-of-the-test"
each_protocol = pytest.mark.parametrize(
    "flags", [GROUP_PROTOCOLS["classic"], GROUP_PROTOCOLS["consumer"]], ids=["classic", "consumer"]
)


def alerts(days):
    return [(str(OBJECT), wire(packet(row(day)))) for day in days]


def days_in(store):
    return [mjd - 61_000 for mjd in photometry_in(store)[OBJECT][0]]


def finish(futures):
    for future in futures.values():
        future.result()


def log_in(server, protocol="SASL_PLAINTEXT", **allowed):
    """Makes a user who may do these things to these topics, and join the test's groups. Gives the flags to log in."""
    admin, user = server.admin(), server.group("user")
    scram = kafka.ScramCredentialInfo(kafka.ScramMechanism.SCRAM_SHA_512, 4096)
    finish(admin.alter_user_scram_credentials([kafka.UserScramCredentialUpsertion(user, scram, PASSWORD.encode())]))
    rights = [("GROUP", server.group("g"), "READ")]
    rights += [("TOPIC", topic, operation) for topic, operations in allowed.items() for operation in operations.split()]
    literal, allow = kafka.ResourcePatternType.LITERAL, kafka.AclPermissionType.ALLOW
    acls = [kafka.AclBinding(kind, name, literal, f"User:{user}", "*", doing, allow) for kind, name, doing in rights]
    finish(admin.create_acls(acls))
    # The controller has answered. The broker learns of the password, and then of the rights, a moment later.
    users = kafka.AclBindingFilter("ANY", None, literal, f"User:{user}", None, "ANY", allow)
    wait_for(lambda: len(admin.describe_acls(users).result()) == len(acls))
    options = {"security.protocol": protocol, "sasl.mechanism": "SCRAM-SHA-512", "sasl.username": user}
    options |= {"ssl.ca.location": server.kafka.folder / "ca.pem"} if protocol == "SASL_SSL" else {}
    address = f"127.0.0.1:{server.kafka.secure_ports[protocol]}"
    return [
        "--bootstrap-servers",
        address,
        *(word for pair in options.items() for word in ("-X", "{}={}".format(*pair))),
    ]


@pytest.mark.parametrize("protocol", ["SASL_PLAINTEXT", "SASL_SSL"])
def test_a_user_with_a_password_and_only_the_documented_permissions(server, tmp_path, monkeypatch, protocol):
    monkeypatch.setenv("SELFLENS_KAFKA_SASL_PASSWORD", PASSWORD)
    binary = min(binary_ids())
    server.publish(message for message in mock_stream() if int(message[0]) == binary)
    flags = log_in(server, protocol, alerts="READ", out="READ WRITE")
    stream = server.stream(tmp_path / "s", *flags, *UNTIL_IDLE, "--log-level", "debug", "-X", "debug=security").finish()
    assert [(message["kind"], message["object_id"]) for message in server.told()] == [("candidate", binary)]
    assert server.lag() == 0 and PASSWORD not in stream.log_path.read_text()


@pytest.mark.parametrize(
    ("password", "group", "allowed", "words"),
    [
        ("wrong-password", "g", {"alerts": "READ", "out": "WRITE"}, "Authentication failed.*check the user name and"),
        (PASSWORD, "g", {"out": "WRITE"}, "topic alerts .*authorization failed.*allow this user"),
        (PASSWORD, "g", {"alerts": "DESCRIBE", "out": "WRITE"}, "authorization failed.*allow this user"),
        (PASSWORD, "g", {"alerts": "READ"}, "topic out .*authorization failed.*allow this user"),
        (PASSWORD, "other", {"alerts": "READ", "out": "WRITE"}, "Group authorization failed.*allow this user"),
    ],
    ids=["password", "hidden input", "unreadable input", "output", "group"],
)
def test_a_refusal_ends_the_run_with_its_cure(server, tmp_path, monkeypatch, password, group, allowed, words):
    monkeypatch.setenv("SELFLENS_KAFKA_SASL_PASSWORD", password)
    server.publish(alerts([0]))
    stream = server.stream(tmp_path / "s", *log_in(server, **allowed), group=group).finish(status=1)
    assert re.match(f"selflens: .*{words}", stream.lines()[-1]) and password not in stream.log_path.read_text()


@each_protocol
def test_a_pattern_follows_a_renamed_topic(server, tmp_path, flags):
    server.create(**{"lsst-v11": 2, "lsst-verbose": 1})
    server.publish(alerts(range(5)), "lsst-v11")
    server.publish(alerts([5]))
    server.publish(alerts([99]), "lsst-verbose")
    topic, soon = "alerts, ^lsst-v[0-9]{1,2}$", ("-X", "consumer.topic.metadata.refresh.interval.ms=500")
    stream = server.stream(tmp_path / "s", *soon, *flags, topic=topic)
    wait_for(lambda: server.lag(topic="lsst-v11") == 0)
    server.create(**{"lsst-v12": 3})
    server.publish(alerts(range(6, 9)), "lsst-v12")
    wait_for(lambda: server.lag(topic="lsst-v12") == server.lag() == 0)
    server.delete("lsst-v11")
    server.publish(alerts([9]), "lsst-v12")
    wait_for(lambda: server.lag(topic="lsst-v12") == 0)
    stream.stop()
    assert days_in(tmp_path / "s") == list(range(10)) and sum(status(tmp_path / "s")["next_offsets"].values()) == 10
    again = server.stream(tmp_path / "s", *UNTIL_IDLE, *flags, topic=topic).finish()
    assert "alerts" not in again.events("stopped")[0] and not again.events("history_missing")


def set_retention(server, milliseconds):
    entry = kafka.ConfigEntry("retention.ms", str(milliseconds), incremental_operation=kafka.AlterConfigOpType.SET)
    admin = server.admin()
    finish(admin.incremental_alter_configs([kafka.ConfigResource("TOPIC", "alerts", incremental_configs=[entry])]))


def n_deleted(server):
    admin = server.admin()
    starts = admin.list_offsets({TopicPartition("alerts", k): kafka.OffsetSpec.earliest() for k in range(3)})
    return sum(start.result().offset for start in starts.values())


def test_messages_that_retention_took_unread_are_counted_once(server, tmp_path):
    server.publish(alerts(range(3)))
    server.stream(tmp_path / "s", *UNTIL_IDLE).finish()
    server.publish(alerts(range(3, 7)))
    set_retention(server, 1)
    wait_for(lambda: n_deleted(server) == 7)
    set_retention(server, -1)
    stream = server.stream(tmp_path / "s", *UNTIL_IDLE).finish()  # nothing at all is left to read
    assert [event["messages"] for event in stream.events("history_missing")] == [4]
    server.publish(alerts([7]))
    assert not server.stream(tmp_path / "s", *UNTIL_IDLE).finish().events("history_missing")
    assert days_in(tmp_path / "s") == [0, 1, 2, 7] and server.lag() == 0


@pytest.mark.parametrize("is_running", [False, True], ids=["stopped", "running"])
def test_a_topic_that_is_made_anew_is_read_from_its_start(server, tmp_path, is_running):
    """Even if the new one has grown past where the old one ended, so that the old offsets look good."""
    server.publish(alerts(range(3)))
    stream = server.stream(tmp_path / "s", "-X", "consumer.topic.metadata.refresh.interval.ms=500")
    wait_for(lambda: server.lag() == 0)
    with Store(tmp_path / "s", read_only=True) as store:
        wait_for(lambda: store.get("topic_ids"))
    stream.process.send_signal(signal.SIGSTOP) if is_running else stream.stop()
    server.delete("alerts")
    server.create(alerts=3)
    server.publish(alerts(range(3, 9)))
    if is_running:
        stream.process.send_signal(signal.SIGCONT)
    else:
        stream = server.stream(tmp_path / "s")
    wait_for(lambda: len(days_in(tmp_path / "s")) >= 9)  # it may read the topic's end before it sees the change
    wait_for(lambda: server.lag() == 0)
    stream.stop()
    assert days_in(tmp_path / "s") == list(range(9))


def test_the_manual_takes_an_operator_from_nothing_to_a_running_filter(apache, tmp_path, monkeypatch):
    """On a server of its own, as written, but for the port."""
    port = free_port()
    page = (ROOT / "docs/operating.md").read_text().replace("9092", str(port)).replace("\\\n", "")
    start, *commands = map(shlex.split, re.search(r"```sh\n(.*?)```", page, re.S)[1].splitlines())
    assert start[:2] == ["python", "examples/local_kafka.py"] and start[-1] == "&"
    monkeypatch.chdir(tmp_path)
    words = [sys.executable, ROOT / start[1], *start[2:-1]]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, start_new_session=True) as started:
        try:
            assert "is ready" in started.stdout.readline()
            for command in commands:
                assert subprocess.run([sys.executable, "-m", "broker_plugin", *command[1:]]).returncode == 0
        finally:
            os.killpg(started.pid, signal.SIGTERM)
    held = status(tmp_path / "rehearsal/store")
    assert (held["candidates"], held["messages_unsent"]) == (1, 0)
