"""Natural mistakes get a line that names the cure."""

import re
from pathlib import Path

import pytest

from broker_plugin import InputError, Result, read_curves, search_object, search_table
from broker_plugin.cli.main import main
from broker_plugin.report.page import write_report
from broker_plugin.stream.quasars import Quasars
from broker_plugin.stream.replay import replay

FIXTURES = Path(__file__).parents[2] / "fixtures"


def test_arrays_and_options_must_be_named():
    with pytest.raises(InputError, match="by name"):
        search_object([1.0, 2.0], [20.0, 20.1])
    with pytest.raises(InputError, match="by name"):
        search_table({"mjd": [1.0], "mag": [20.0]}, {"fap_level": 0.1})
    with pytest.raises(InputError, match=r"no option 'time'.* mjd,"):
        search_object(time=[1.0], mag=[20.0])


def test_results_are_not_light_curves():
    with pytest.raises(InputError, match="give it to selflens report"):
        list(read_curves(FIXTURES / "released/0.1.0/results.csv"))


def test_replay_writes_no_avro_over_a_table(tmp_path, capsys):
    (tmp_path / "results.csv").write_text("old")
    assert main(["replay", "--store", str(tmp_path / "store"), "--out", str(tmp_path / "results.csv")]) == 1
    assert ".avro" in capsys.readouterr().err and (tmp_path / "results.csv").read_text() == "old"


def test_replay_takes_one_path_and_says_where_a_table_goes(tmp_path):
    said = []
    assert replay(str(FIXTURES / "table/curves.csv"), tmp_path, warn=said.append).counts["bad_files"] == 1
    assert "use search or backfill" in said[0]


def test_a_report_without_its_light_curves_warns(tmp_path, caplog):
    write_report(tmp_path, [Result(object_id=number, status="ok") for number in (1, 2)], lambda ids: [])
    assert "object 1: No plots" in caplog.text and "1 more" in caplog.text


def test_unusable_values_in_a_table_of_objects_are_counted(tmp_path):
    path = tmp_path / "quasars.csv"
    path.write_text("object_id,ra,dec,redshift\n1,53.1,south,\n2,10.5,-0.5,-99\n3,03:32:24,-28:06:00,n/a\n")
    said = f"{path}: values left out as unreadable or out of range, such as dec 'south': 2"
    assert Quasars(path).remarks == [said]
    with pytest.warns(match=re.escape(said)):
        (curve,) = read_curves({"object_id": [2], "mjd": [60000.0], "mag": [20.0]}, objects=str(path))
    assert (curve.dec, curve.redshift) == (-0.5, None)
