import os
import subprocess
import sys
from pathlib import Path

import fastavro
import pandas as pd
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from broker_plugin.cli import simulate as command
from broker_plugin.cli.main import main
from broker_plugin.simulate.draw import SINGLE_KINDS, draw, fiducial
from broker_plugin.simulate.packets import packets

FIXTURES = Path(__file__).parents[2] / "fixtures"


def simulate(folder, words):
    return main(["simulate", "--out", str(folder), *words.split()])


@pytest.mark.parametrize(("form", "read"), [("parquet", pd.read_parquet), ("csv", pd.read_csv)])
def test_a_table_holds_what_python_draws(tmp_path, form, read):
    assert simulate(tmp_path, f"--format {form} --seed 7 --fiducial 1 --singles 2 --stars 1 --binaries 1") == 0
    curves, truth = read(tmp_path / f"curves.{form}"), pd.read_csv(tmp_path / "truth.csv")
    assert truth.kind.tolist() == ["binary", "single", "single", "rr_lyrae", "binary"]
    assert curves.object_id.unique().tolist() == truth.object_id.tolist()
    for mock in (fiducial(7, 0), draw(7, 2)):
        rows = curves[curves.object_id == mock.truth.object_id]
        assert rows.mjd.tolist() == pytest.approx(mock.curve.mjd, abs=1e-9)
        assert rows.flux.tolist() == pytest.approx(mock.curve.flux, rel=1e-6)
        assert rows.band.tolist() == mock.curve.band.tolist()


def test_a_wire_file_is_the_messages_end_to_end(tmp_path):
    assert simulate(tmp_path, "--format wire --fiducial 1 --years 3") == 0
    assert (tmp_path / "alerts.wire").read_bytes() == b"".join(p.wire() for p in packets([fiducial(1, years=3)]))


def test_an_opsim_run_gives_the_visits(tmp_path, shared):
    words = ["--opsim", str(shared / "opsim" / "opsim_shorten.db"), "--position", "9.3", "-44"]
    assert main(["simulate", "--out", str(tmp_path), "--singles", "1", "--binaries", "1", *words]) == 0
    assert pd.read_parquet(tmp_path / "curves.parquet").mjd.between(61200, 61300).all()


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("--singles 0", "nothing to draw"),
        ("--stamps", "--format avro"),
        ("--field nowhere", "wfd090"),
        ("--position 1 2", "--opsim"),
        ("--seed -1", "seed"),
        ("--format avro --singles 1000000", "over the limit"),
        ("--format csv --topic alerts", "Kafka"),
        ("--format kafka", "bootstrap"),
    ],
)
def test_a_bad_request_gets_one_line_and_leaves_no_file(tmp_path, capsys, words, cure):
    assert simulate(tmp_path, words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line
    assert not list(tmp_path.iterdir())


def test_the_command_offers_every_kind_of_single():
    assert command.SINGLE_KINDS == SINGLE_KINDS


@pytest.mark.slow
def test_the_fixtures_are_what_their_script_makes(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", FIXTURES / "make.sh", tmp_path], check=True, env=os.environ | {"PATH": path})
    for name in ("table/curves.csv", "table/truth.csv", "stream/truth.csv"):
        made, kept = pd.read_csv(tmp_path / name), pd.read_csv(FIXTURES / name)
        lists = [column for column in kept if column.startswith("coming_")]
        pd.testing.assert_frame_equal(made.drop(columns=lists), kept.drop(columns=lists))
        for column in lists:  # as numbers, since their last digits depend on the processor
            as_numbers = (table[column].str.split(expand=True).astype(float) for table in (made, kept))
            pd.testing.assert_frame_equal(*as_numbers, rtol=0, atol=1e-3)

    def sources(folder):
        with open(folder / "stream" / "alerts.avro", "rb") as stream:
            return pd.DataFrame(record["diaSource"] for record in fastavro.reader(stream))

    pd.testing.assert_frame_equal(sources(tmp_path), sources(FIXTURES), rtol=1e-4)


def test_alerts_are_published_to_kafka_keyed_by_object(tmp_path):
    server = Producer({"test.mock.num.brokers": 1, "log_level": 0})  # librdkafka's own cluster, on loopback
    (broker,) = server.list_topics(timeout=30).brokers.values()
    address = f"{broker.host}:{broker.port}"
    assert simulate(tmp_path, f"--fiducial 1 --years 3 --bootstrap-servers {address} --topic mock") == 0

    expected = [(b"1000000001", packet.wire()) for packet in packets([fiducial(1, years=3)])]
    consumer = Consumer({"bootstrap.servers": address, "group.id": "test"})
    partitions = server.list_topics("mock", timeout=30).topics["mock"].partitions
    consumer.assign([TopicPartition("mock", number, 0) for number in partitions])
    received = [(message.key(), message.value()) for message in consumer.consume(len(expected), timeout=30)]
    consumer.close()
    assert received == expected
    assert pd.read_csv(tmp_path / "truth.csv").object_id.tolist() == [1000000001]


@pytest.mark.parametrize("words", ["demo", "simulate --format avro --singles 1", "simulate --singles 1"])
def test_mocks_never_replace_what_may_be_real_data(tmp_path, capsys, words):
    (tmp_path / "alerts.avro").write_text("real")
    assert main([*words.split(), "--out", str(tmp_path)]) == 1
    assert "may be real data" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["real"]


def test_mocks_that_the_new_truth_does_not_describe_are_named(tmp_path, capsys):
    for words in ("--singles 1", "--singles 2", "--singles 2 --format csv"):
        assert simulate(tmp_path, words) == 0
    assert not capsys.readouterr().err
    assert simulate(tmp_path, "--fiducial 1 --format csv") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "curves.parquet is from an earlier run" in line
