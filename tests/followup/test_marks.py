"""A person's verdict is kept with a results file and in a store, and it has its effects."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.marks import Mark, rejected
from broker_plugin.io.marks_csv import read_marks, write_marks
from broker_plugin.store.store import Store

RELEASED = Path(__file__).parents[2] / "fixtures/released"


@pytest.fixture(params=["0.1.0/store.sqlite", "0.2.0/store.sqlite", "0.2.0/results.parquet", "0.2.0/results.csv"])
def saved(request, tmp_path):
    """The path, the words that name it to a command, and its one candidate's id."""
    path = Path(shutil.copy(RELEASED / request.param, tmp_path))
    object_id = json.loads((RELEASED / request.param).with_name("facts.json").read_text())["object_id"]
    is_store = path.suffix == ".sqlite"
    return (tmp_path, ["--store", str(tmp_path)], object_id) if is_store else (path, [str(path)], object_id)


def test_a_rejected_object_leaves_the_plan_until_the_mark_is_taken_back(saved, capsys):
    path, words, object_id = saved
    assert selflens.read_marks(path).empty and len(selflens.plan(path, site=None))
    assert main(["mark", *words, "--object-id", str(object_id), "--as", "bad", "--comment", "=a star"]) == 0
    table = selflens.plan(path, site=None)
    assert table.empty and table.attrs["left_out"] == {object_id: "it is marked as bad"}
    selflens.mark(path, object_id, "none")
    assert len(selflens.plan(path, site=None))
    history = selflens.read_marks(path)[["object_id", "mark", "comment"]]
    assert history.values.tolist() == [[object_id, "bad", "=a star"], [object_id, "none", ""]]
    assert main(["mark", *words, "--object-id", str(object_id)]) == 0
    assert "=a star" in capsys.readouterr().out


def test_the_file_that_an_older_report_saved_is_loaded_once(saved, tmp_path, capsys):
    path, words, object_id = saved
    (tmp_path / "marks.csv").write_text(f'object_id,ra,dec,mark\r\n"{object_id}",1.0,2.0,good\r\n"7",,,bad\r\n')
    for n_added in ("1 mark", "0 marks"):
        assert main(["mark", *words, "--load", str(tmp_path / "marks.csv")]) == 0
        said = capsys.readouterr().out
        assert f"Added {n_added}" in said and "Left out 1 object" in said
    assert selflens.read_marks(path)["mark"].tolist() == ["good"]


@pytest.mark.parametrize(
    ("words", "text", "cure"),
    [
        ("--as bad", "", "--object-id"),
        ("--as bad --object-id 7", "", "no object 7"),
        ("--comment why", "", "--as good"),
        ("--load absent.csv", "", "no such file"),
        ("--load m.csv", "object_id,mark\n7,maybe\n", "good, bad or none"),
        ("--load m.csv", "object_id,mark\n7,bad\n", "none of its objects"),
        ("--load m.csv", "object_id,mark\n2.8823E+17,bad\n", "rounded"),
        ("--load m.csv", "object_id,mark,marked_utc\n7,bad,1/2/27\n", "2027-03-01"),
        ("--load m.csv", "object_id,mark,format_version\n7,bad,2\n", "upgrade"),
        ("--load m.csv", "mjd,mag\n60000,20\n", "no columns"),
    ],
)
def test_a_slip_gets_one_line_and_keeps_nothing(tmp_path, monkeypatch, capsys, words, text, cure):
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASED / "0.2.0/results.parquet", tmp_path)
    Path("m.csv").write_text(text)
    assert main(["mark", "results.parquet", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line and len(list(tmp_path.iterdir())) == 2


@given(st.sampled_from([2**62 + 1, -5, "007", "=1+1", "a,b"]), st.text(" \n,;\"'=-#é類x1", max_size=12))
def test_any_comment_comes_back_from_the_file(tmp_path_factory, object_id, comment):
    path, marks = tmp_path_factory.getbasetemp() / "marks.csv", [Mark(object_id, "bad", comment)]
    write_marks(path, marks)
    assert read_marks(path) == marks


def test_the_latest_mark_stands_in_whatever_order_and_zone_they_come():
    earlier, later = Mark(1, "good", "", "2027-01-01T12:00+02:00"), Mark("1", "bad", "", "2027-01-01 11:00")
    assert rejected([earlier, later]) == rejected([later, earlier]) == {"1"}


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_store_gains_its_marks_table_and_loses_nothing(release, tmp_path):
    def rows():
        with closing(sqlite3.connect(tmp_path / "store.sqlite")) as db:
            names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
            tables = {name: db.execute(f"SELECT * FROM {name}").fetchall() for name in names}
            return db.execute("PRAGMA user_version").fetchone()[0], tables

    shutil.copy(RELEASED / release / "store.sqlite", tmp_path)
    old_version, before = rows()
    Store(tmp_path).close()
    version, after = rows()
    assert old_version < version == 3 and after["marks"] == [] and before.items() <= after.items()


def test_status_and_python_list_a_stores_candidates(tmp_path, capsys):
    shutil.copy(RELEASED / "0.2.0/store.sqlite", tmp_path)
    store = selflens.read_store(tmp_path)
    (object_id,) = store.candidates()["object_id"].tolist()
    selflens.mark(store, object_id, "good", "ask for a spectrum")
    assert main(["status", "--store", str(tmp_path)]) == 0
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert last_line.startswith(str(object_id)) and last_line.endswith("good: ask for a spectrum")
    assert main(["status", "--store", str(tmp_path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["candidate_list"][0]["next_flare_mjd"] > facts["newest_alert_mjd"] and facts["watch_list"] == []
    assert store.results()["n_epochs"].tolist() == [len(store.curve(object_id))] and store.watched().empty
    assert [alert["kind"] for alert in store.alerts(object_id)] == ["candidate"]
