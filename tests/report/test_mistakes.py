"""A new user's slips on the command line get one line, before any work is done."""

from pathlib import Path

import pytest

from broker_plugin.cli.main import COMMANDS, main

FIXTURES = Path(__file__).parents[2] / "fixtures"


def status_of(words):
    try:
        return main([word.replace("FIXTURES", str(FIXTURES)) for word in words.split()])
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize(
    ("words", "status", "cure"),
    [
        ("serach curves.csv", 2, "see `selflens --help`"),
        ("search", 2, "required: FILE; see `selflens search --help`"),
        ("search curves.csv --out r.csv --period 9", 2, "--period 9; see `selflens search --help`"),
        ("search FIXTURES/table/curves.csv --out r.csv --report site/index.html", 1, "give a folder"),
        ("search FIXTURES/table/curves.csv --out r.csv --report site", 1, "not a selflens report"),
        ("report r.csv --out report", 1, "no such file"),
        ("report FIXTURES/table/curves.csv --out report", 1, "not a table of results"),
        ("report FIXTURES/released/0.1.0 --out report", 1, "--store"),
        ("report FIXTURES/released/0.1.0/candidates.avro --out report", 1, "--store"),
        ("simulate --out site/index.html", 1, "cannot make its folder"),
    ],
)
def test_a_slip_gets_one_line_and_changes_nothing(tmp_path, monkeypatch, capsys, words, status, cure):
    monkeypatch.chdir(tmp_path)
    page = Path("site/index.html")
    page.parent.mkdir()
    page.write_text("mine")
    assert status_of(words) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line
    assert sorted(Path().rglob("*")) == [page.parent, page] and page.read_text() == "mine"


def test_the_bare_command_lists_the_commands(capsys):
    assert status_of("") == 0
    said = capsys.readouterr().out
    assert all(name in said for name in COMMANDS)
