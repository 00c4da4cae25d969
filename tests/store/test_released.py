"""What a release stored opens in every later one."""

import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import fastavro
import pytest
from stream.kit import selflens

from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.records import to_result
from broker_plugin.store.database import FORMAT_VERSION
from broker_plugin.store.store import Store
from broker_plugin.stream.candidate_schema import read_messages
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.ops.status import status
from broker_plugin.version import __version__

RELEASES = [path.parent for path in sorted((Path(__file__).parents[2] / "fixtures/released").glob("*/facts.json"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_there_is_a_release_to_check():
    assert RELEASES


@each_release
def test_its_store_opens_and_goes_on(release, tmp_path):
    facts = json.loads((release / "facts.json").read_text())
    shutil.copy(release / "store.sqlite", tmp_path)
    with Store(tmp_path) as store:
        curve, (result,) = store.curve(facts["object_id"]), store.candidates()
        assert (len(curve), list(curve.bands)) == (facts["n_epochs"], facts["bands"])
        assert (curve.mjd.sum(), curve.flux.sum()) == pytest.approx(
            (facts["sum_of_mjd"], facts["sum_of_flux"]), rel=1e-12
        )
        assert (result.object_id, result.period_days) == (facts["object_id"], facts["period_days"])
        assert store.offsets("selflens", "alerts") and store.unsent() == store.messages() != []
        assert store.db.value("PRAGMA journal_mode") == "wal"  # a restored copy starts without it
    assert status(tmp_path)["set_aside"] == 1

    assert selflens("replay", release / "next_alert.slim", "--store", tmp_path, "--out", tmp_path / "c.avro") == 0
    with Store(tmp_path) as store:
        assert store.result(facts["object_id"]).last_mjd == facts["next_alert_mjd"]
        assert [message["kind"] for message in store.messages()].count("candidate") == 1


@each_release
def test_reading_its_store_changes_nothing(release, tmp_path):
    shutil.copy(release / "store.sqlite", tmp_path)
    assert (status(tmp_path)["candidates"], status(tmp_path)["failing_searches"]) == (1, 0)
    with Store(tmp_path, read_only=True) as store:
        assert store.messages() != [] == store.messages(watch=True)
    assert (tmp_path / "store.sqlite").read_bytes() == (release / "store.sqlite").read_bytes()


@each_release
def test_its_stream_goes_on_without_announcing_its_candidate_again(release, tmp_path):
    shutil.copy(release / "store.sqlite", tmp_path)
    with Store(tmp_path) as store:
        (told,) = store.messages()
        store.mark_sent(told["message_id"])
        alert_filter = Filter(store, watch_alerts=True)
        assert store.count_due(math.inf) == (release.name != __version__)  # another release's verdict is stale
        alert_filter.add(Decoder().decode((release / "next_alert.slim").read_bytes()))
        alert_filter.search_due(settle=True)
        assert alert_filter.counts["looks"] == 1 and store.result(told["object_id"]).is_candidate
        assert store.messages()[0] == told and store.messages(watch=True) == []
        assert [message["kind"] for message in store.unsent()] in ([], ["update"])  # a better forecast is news
    assert status(tmp_path)["format_version"] == FORMAT_VERSION


def test_a_search_that_failed_under_format_1_is_tried_again(tmp_path):
    shutil.copy(RELEASES[0] / "store.sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "store.sqlite")) as old, old:
        old.execute("""UPDATE verdicts SET is_candidate = 0, result = replace(result, '"ok"', '"error"')""")
    with Store(tmp_path) as store:
        assert store.count_due(0) == 1


@each_release
def test_its_candidates_are_read_with_todays_schema_and_no_field_has_gone(release):
    with (release / "candidates.avro").open("rb") as file:
        as_written = list(fastavro.reader(file))
        file.seek(0)
        today = read_messages(file)
    assert all(old.items() <= new.items() for old, new in zip(as_written, today, strict=True))
    assert to_result(today[0]).period_days == json.loads((release / "facts.json").read_text())["period_days"]
