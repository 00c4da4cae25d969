"""Results as an earlier release left them, and as a spreadsheet saves them again."""

import csv
import io
import json
import re
from dataclasses import replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from broker_plugin.errors import InputError
from broker_plugin.io.results import from_frame, read_provenance, read_results, to_table, write_results
from broker_plugin.search.result import Result

RELEASED = Path(__file__).parents[2] / "fixtures/released"
CANDIDATE = Result(
    object_id=2**58 + 1, status="ok", n_epochs=1800, ra=10.25, dec=-30.5, fap=1.25e-9, is_candidate=True,
    period_days=365.251, coming_flares_mjd=(61000.125, 61365.376), vetoes=(), notes=("one, two", "three"),
)  # fmt: skip
ROWS = [
    CANDIDATE,
    replace(CANDIDATE, object_id=7, is_candidate=False, vetoes=("no",)),
    Result(object_id=8, status="error"),
]


def saved(tmp_path, heading=str, cell=str, separator=",", encoding="utf-8"):
    path = tmp_path / "results.csv"
    write_results(ROWS, path)
    head, *rows = csv.reader(io.StringIO(path.read_text()))
    lines = [map(heading, head), *(map(cell, row) for row in rows)]
    quoted = [[f'"{text}"' if separator[0] in text else text for text in line] for line in lines]
    path.write_text("".join(separator.join(line) + "\r\n" for line in quoted), encoding=encoding)
    return path


def in_german(text):
    text = text.replace(".", ",").upper() if re.fullmatch(r"-?\d+\.\d+(e-\d+)?", text) else text
    return {"True": "WAHR", "False": "FALSCH"}.get(text, text)


@pytest.mark.parametrize(
    "how",
    [
        {"heading": str.upper},
        {"heading": lambda name: name.replace("_", " ").title()},
        {"separator": ", "},
        {"separator": "\t", "encoding": "utf-16"},
        {"separator": ";", "cell": in_german, "encoding": "utf-8-sig"},
        {"cell": lambda text: {"True": "1", "False": "0", "": "NA", "1800": "1,800"}.get(text, text)},
        {"cell": lambda text: f" {text} "},
        {"cell": lambda text: f"{text}.0" if text.isdigit() else text},
    ],
    ids=["capitals", "words", "spaces", "tabs", "german", "numbers", "padded", "points"],
)
def test_a_file_that_was_saved_again_gives_the_same_results(tmp_path, how):
    assert list(read_results(saved(tmp_path, **how))) == ROWS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (str(2**58 + 1), "2.8823E+17", "has been rounded"),
        ("True", "perhaps", "is_candidate is 'perhaps'"),
        ("365.251", "a year", "period_days is 'a year'"),
        ("error", "", "no object_id or status"),
    ],
)
def test_a_cell_that_cannot_be_trusted_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        list(read_results(saved(tmp_path, cell=lambda text: new if text == old else text)))


def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path, caplog):
    path = saved(tmp_path)
    path.write_text(path.read_text() + "Total,,3600\n")
    assert list(read_results(path)) == ROWS
    assert "'Total', was left out" in caplog.text
    write_results([replace(CANDIDATE, object_id="Total")], path)
    assert [result.object_id for result in read_results(path)] == ["Total"]


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_releases_results_open(version):
    folder = RELEASED / version
    facts = json.loads((folder / "facts.json").read_text())
    candidate, short = rows = list(read_results(folder / "results.parquet"))
    assert list(read_results(folder / "results.csv")) == rows
    written = pq.read_table(folder / "results.parquet")
    assert to_table(rows).select(range(written.num_columns)).equals(written)  # every column, in its place and type
    assert from_frame(written.to_pandas()) == rows
    assert (candidate.object_id, candidate.period_days) == (facts["object_id"], facts["period_days"])
    assert candidate.is_candidate and candidate.coming_flares_mjd[0] == candidate.next_flare_mjd
    assert (short.status, short.fap) == ("too_few_epochs", None)
    run = read_provenance(folder / "results.parquet")
    assert (run.inputs, run.options.columns, run.settings.fap_level) == (("curves.csv",), {"mjd": "t"}, 1e-5)
