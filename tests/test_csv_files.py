"""Whatever text goes into a CSV file is no formula there, and comes out as it went in."""

import csv
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import broker_plugin
from broker_plugin.cli.main import main
from broker_plugin.csv_files import CsvWriter, unguarded, write_frame
from broker_plugin.io.results import read_results


def cells_in(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def is_formula(cell):
    return cell.lstrip(" \n").startswith(tuple("=+-@\t\r"))


@given(st.lists(st.text("'=+-@\t\r\n ,;\"aé1", max_size=5), min_size=1, max_size=4))
@example(["=1+1", "'=1+1", "'a", " @a", "a\rb"])
@pytest.mark.parametrize("as_table", [False, True])
def test_text_is_guarded_and_comes_back_and_numbers_are_left_alone(tmp_path_factory, as_table, texts):
    path = tmp_path_factory.getbasetemp() / "texts.csv"
    with CsvWriter(path, ["text", "number"]) as writer:
        if as_table:
            writer.write_table(pa.table({"text": texts, "number": [-1.5] * len(texts)}))
        else:
            writer.write_rows([text, -1.5] for text in texts)
    written, numbers = zip(*cells_in(path)[1:], strict=True)
    assert not any(map(is_formula, written)) and set(numbers) == {"-1.5"}
    assert unguarded(pa.array(written)).to_pylist() == texts


def test_a_frame_keeps_its_integers_and_rounds_only_its_floats(tmp_path):
    frame = pd.DataFrame({"id": pd.array([2**58 + 1, None], "Int64"), "x": [1 / 3, float("nan")], "is": [True, False]})
    write_frame(tmp_path / "f.csv", frame, digits=3)
    assert (tmp_path / "f.csv").read_text() == f"id,x,is\n{2**58 + 1},0.333,True\n,,False\n"


def test_an_export_holds_no_formula_and_searching_it_gives_the_ids_back(tmp_path):
    rows = (f"{name},{61_000 + day},=2+2:r,{1000 + day},10" for name in ("=1+1", "-a", "'b") for day in range(3))
    (tmp_path / "in.csv").write_text("\n".join(["object_id,mjd,band,flux,flux_err", *rows]))
    store, exported, results = (str(tmp_path / name) for name in ("store", "export.csv", "results.csv"))
    assert main(["backfill", str(tmp_path / "in.csv"), "--store", store]) == 0
    assert main(["export", "--store", store, "--out", exported]) == 0
    assert main(["search", exported, "--out", results]) == 0
    assert "=2+2" in Path(exported).read_text()
    assert not [
        cell for path in (exported, results) for row in cells_in(Path(path)) for cell in row if is_formula(cell)
    ]
    assert {result.object_id for result in read_results(results)} == {"=1+1", "-a", "'b"}


def test_nothing_else_writes_csv():
    other_way = re.compile(r"\.to_csv\(|csv\.(writer|DictWriter|write_csv)|CSVWriter")
    paths = Path(broker_plugin.__file__).parent.rglob("*.py")
    assert [path.name for path in paths if other_way.search(path.read_text(encoding="utf-8"))] == ["csv_files.py"]
