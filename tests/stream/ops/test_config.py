import json
import pickle
from dataclasses import fields
from pathlib import Path

import pytest

from broker_plugin.errors import InputError
from broker_plugin.search.settings import Settings
from broker_plugin.stream.ops import logs
from broker_plugin.stream.ops.config import SEARCH_TYPES, Config, make_config

TEXT = """# Zürich's filter
bootstrap_servers = ["a:9092", "b:9092"]
topic = "Alerts"
store = "données"
hold_partitions = true
stop_when_idle = 2.5

[search]
fap_level = 0.001

[kafka]
sasl.password = "Hunter#2"
"enable.ssl.certificate.verification" = false

[kafka.consumer]
fetch.max.bytes = 1000000
"""
KAFKA = {
    "sasl.password": "Hunter#2",
    "enable.ssl.certificate.verification": "false",
    "consumer.fetch.max.bytes": "1000000",
}
CLEAN = Config(
    bootstrap_servers="a:9092,b:9092", topic="Alerts", store="données", hold_partitions=True, stop_when_idle=2.5,
    search=Settings(fap_level=0.001), kafka=KAFKA,
)  # fmt: skip
SAVED = {
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "case": TEXT.replace("topic", "Topic").replace("[search]", "[SEARCH]").replace("true", "TRUE").encode(),
    "dashes": TEXT.replace("bootstrap_servers", "bootstrap-servers").replace("fap_level", "FAP-Level").encode(),
    "decimal comma": TEXT.replace("2.5", "2,5").replace("0.001", "0,001").encode(),
    "curly quotes": TEXT.replace('"Alerts"', "\u201cAlerts\u201d  # ours").encode(),
    "no quotes": TEXT.replace('"Alerts"', "Alerts").replace('"Hunter#2"', "Hunter#2").encode(),
    "fenced": f"```toml\n{TEXT}```".encode(),
    "quoted numbers": TEXT.replace("2.5", '"2.5"').encode(),
    "spaces": TEXT.replace(" = ", "\u00a0=\t").replace("\n", " \n\n").encode(),
}


def load(tmp_path, data, environment=None, **flags):
    (tmp_path / "c.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return make_config(tmp_path / "c.toml", environment or {}, flags)


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it(tmp_path, way):
    assert load(tmp_path, SAVED[way]) == CLEAN


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    environment = {"SELFLENS_TOPIC": "b", "SELFLENS_GROUP": "b", "SELFLENS_MIN_EPOCHS": "40", "SELFLENS_OTHER": "x"}
    config = load(tmp_path, TEXT, environment | {"SELFLENS_KAFKA_SASL_PASSWORD": "new"}, group="c", store=None)
    assert (config.store, config.topic, config.group, config.kafka["sasl.password"]) == ("données", "b", "c", "new")
    assert config.search == Settings(fap_level=0.001, min_epochs=40)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('topik = "a"', "did you mean topic"),
        ('topic = "a"\nTOPIC = "b"', "twice"),
        ("workers = 1.5", "whole number"),
        ("stop_when_idle = 1,500", "comma"),
        ("stop_when_idle = nan", "seconds"),
        ('store = "C:\\temp"', "single quotes"),
        ('topic = "a"\nout_topic = "a"', "another topic"),
        ('topic = "^lsst-"\nwatch_topic = "lsst-watch"', "another topic"),
        ('topic = "^lsst-(v"', "regular expression"),
        ('topic = "lsst-*"', "pattern after"),
        ("warn_when_silent = 0", "seconds"),
        ('bootstrap_servers = "me:hunter2@host"', "HOST:PORT"),
        ('schema_registry = "ftp://me:hunter2@host"', "URL"),
        ('[kafka]\nsasl.password = "hunter2', "line 2"),
        ("[search]\nfap_level = 2", "probability"),
    ],
)
def test_a_mistake_is_named_without_its_secret(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as raised:
        load(tmp_path, text)
    assert "hunter2" not in str(raised.value)


def test_topics_are_names_or_patterns(tmp_path):
    config = load(tmp_path, 'topic = ["a.1", "^b-v[0-9]{1,2}$", "^c", "a.1"]')
    assert config.topics == ["a.1", "^b-v[0-9]{1,2}$", "^c.*"]


@pytest.mark.parametrize("name", [field.name for field in fields(Settings)])
def test_every_setting_of_the_search_comes_from_the_file_and_the_environment(tmp_path, monkeypatch, name):
    monkeypatch.setattr(Settings, "__post_init__", lambda self: None)  # only the way there is tested
    value = {bool: not getattr(Settings(), name), int: 77, float: 77.5}.get(SEARCH_TYPES[name], "other")
    from_file = load(tmp_path, f"[search]\n{name} = {json.dumps(value)}").search
    assert from_file == make_config(None, {f"SELFLENS_{name.upper()}": str(value)}, {}).search
    assert getattr(pickle.loads(pickle.dumps(from_file)), name) == value  # as a worker gets it


def test_no_address_has_a_default():
    with pytest.raises(InputError, match="--bootstrap-servers"):
        make_config(None, {}, {}, required=["bootstrap_servers"])
    assert (Config().schema_registry, Config().metrics_port) == ("", None)


def test_the_example_loads():
    example = Path(__file__).parents[3] / "examples" / "stream.toml"
    assert (
        make_config(example, {}, {}, ["bootstrap_servers", "topic", "out_topic", "group", "store"]).search == Settings()
    )


def test_logs_are_json_without_secrets(capsys, monkeypatch):
    monkeypatch.setattr(logs.logger, "handlers", [])
    logs.start_logging(CLEAN)
    logs.warn("kafka_error", text="refused Hunter#2", count=3)
    logs.logger.error("said %s", "Hunter#2")
    ours, theirs = map(json.loads, capsys.readouterr().err.splitlines())
    assert (ours["event"], ours["text"], ours["count"], theirs["text"]) == ("kafka_error", "refused ***", 3, "said ***")
    assert "Hunter" not in repr(CLEAN)
