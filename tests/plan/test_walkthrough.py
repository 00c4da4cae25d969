"""The commands of docs/observing.md, as they are written there."""

import csv
import re
from pathlib import Path

import pytest
from brokers.archive_server import ArchiveServer, Held
from brokers.mocks import BINARY, flare_mjd, history_of, shared_with_ztf

from broker_plugin.cli.main import main

PAGE = Path(__file__).parents[2] / "docs" / "observing.md"


@pytest.mark.slow
def test_a_position_becomes_a_plan(tmp_path, monkeypatch, need):
    need("astroplan")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    record, ztf = shared_with_ztf()  # Rubin has less than one orbit
    with ArchiveServer([Held(BINARY, "ZTF18abcdefg", 10.0, -30.0, *history_of([record]), ztf, [])]) as server:
        for line in re.search(r"```sh\n(.*?)```", PAGE.read_text(), re.S)[1].splitlines():
            words = line.split()[1:]
            if words[0] == "fetch":
                words += ["--url", f"{server.url}/fink/{words[words.index('--survey') + 1]}"]
            assert main(words) == 0

    with open("plan/plan.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {(row["object_id"], row["kind"]) for row in rows} == {(str(BINARY), "candidate")}
    peak_mjd = float(rows[0]["peak_mjd"])
    assert min(abs(peak_mjd - flare_mjd(k / 2)) for k in range(9, 40)) < 3  # it flares twice an orbit
    assert rows[0]["sun_deg"] and rows[0]["hours_observable"]
    assert all(f"`{name}`" in PAGE.read_text() for name in rows[0])
    assert Path("plan/plan.ics").read_text().count("BEGIN:VEVENT") == len(rows)
    assert "joined ZTF18abcdefg" in Path("report/index.html").read_text(encoding="utf-8")
