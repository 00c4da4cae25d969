"""The command and the Python calls, through the real search."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catalog.mocks import N_OBJECTS, quasars, saved, search, singles
from catalog.samples import nest

import broker_plugin
from broker_plugin import InputError, LightCurve, search_object, search_table
from broker_plugin.cli.main import main
from broker_plugin.io.results import from_frame, read_provenance, write_results
from broker_plugin.search import pipeline


@pytest.fixture(scope="module")
def plain():
    """The search called directly on each object."""
    return [
        pipeline.search(LightCurve.from_columns(object_id, **rows.drop(columns="object_id")))
        for object_id, rows in quasars().groupby("object_id")
    ]


def test_the_command_finds_the_binary_and_says_what_chance_would_give(tmp_path, capsys, plain):
    path = saved(tmp_path, quasars())
    assert search(path, tmp_path / "results.csv") == plain
    assert [result.object_id for result in plain if result.is_candidate] == [1]
    out, err = capsys.readouterr()
    assert f"{N_OBJECTS} objects: {N_OBJECTS} searched" in out
    assert "1 candidate with fap under 0.0001" in out and "chance alone would give up to 0.0012" in out
    assert err == f"{path}: Parquet: object_id, mjd, flux, flux_err, band\n"
    assert sorted(os.listdir(tmp_path)) == ["curves.parquet", "results.csv"]


def test_one_call_on_a_dataframe_long_shuffled_or_nested(plain):
    for table in (singles(), singles().sample(frac=1, random_state=0), nest(singles())):
        frame = search_table(table)
        assert from_frame(frame.sort_values("object_id")) == plain[1:]
        assert frame.attrs["expected_by_chance"] == pytest.approx(1e-4 * (N_OBJECTS - 1))


def test_one_object_from_a_table_a_curve_or_arrays(plain):
    rows = quasars(2)
    arrays = {name: rows[name].to_numpy() for name in ("mjd", "band", "flux", "flux_err")}
    found = search_object(quasars(), object_id=2)
    assert found.result == search_object(found.curve).result == search_object(object_id=2, **arrays).result == plain[1]
    assert found.n_epochs == len(rows)
    assert (
        search_object(rows, redshift=1.5).curve.redshift == search_object(**arrays, redshift=1.5).curve.redshift == 1.5
    )
    with pytest.raises(InputError, match="several objects"):
        search_object(quasars())
    with pytest.raises(InputError, match="no option 'min_period'"):
        search_table(rows, min_period=100)


def test_a_finding_prints_and_plots():
    found = search_object(quasars(2).assign(object_id="<b>"))
    assert "<b>" in repr(found) and "&lt;b&gt;" in found._repr_html_()
    assert found.plot().axes


@pytest.mark.parametrize("zero", [2_400_000.5, -62_000.0, -70_000.25])
def test_the_zero_of_time_does_not_change_the_period(plain, zero):
    rows = quasars(1)
    found = search_object(rows.assign(mjd=rows["mjd"] + zero))
    assert found.period_days == pytest.approx(plain[0].period_days, abs=3 * plain[0].period_err_days)


def test_bad_rows_are_counted_and_change_nothing_else(plain):
    rows = quasars(2)
    bad = [rows[:1].assign(**cell) for cell in ({"mjd": np.nan}, {"flux": np.inf}, {"flux": -99}, {"flux_err": 0}, {})]
    assert search_object(pd.concat([rows, *bad])).result == replace(plain[1], n_dropped=5)


def test_odd_curves_get_a_status_and_stop_nothing(tmp_path, capsys):
    rows = quasars(2)
    odd = {
        "constant": rows.assign(flux=1000.0),
        "one epoch": rows[:1],
        "none": rows.assign(flux=np.nan),
        "one night": rows.assign(mjd=60000 + rows["mjd"] / 1e5),
        "seconds": rows.assign(mjd=rows["mjd"] * 100),
        "a band with one point": rows.assign(band=["z", *rows["band"][1:]]),
        "each time twice": pd.concat([rows, rows.assign(flux=rows["flux"] * 1.01)]),
    }
    table = pd.concat([own.assign(object_id=name) for name, own in odd.items()])
    results = search(saved(tmp_path, table), tmp_path / "results.parquet")
    assert [result.status for result in results] == [
        "constant", "too_few_epochs", "too_few_epochs", "short_baseline", "error", "ok", "ok",
    ]  # fmt: skip
    assert not any(result.is_candidate for result in results)
    assert all(np.isfinite([result.score, result.fap]).all() for result in results[-2:])
    assert "7 objects: 2 searched, 1 constant, 1 error, 1 short_baseline, 2 too_few_epochs" in capsys.readouterr().out


def test_a_fault_in_the_search_costs_one_object(monkeypatch, plain):
    real = pipeline.search
    monkeypatch.setattr(pipeline, "search", lambda curve, settings: 1 / 0 if curve.object_id == 3 else real(curve))
    first, second, third = from_frame(search_table(quasars(2, 3, 4)))
    assert (first, second.status, third) == (plain[1], "error", plain[3])


@pytest.mark.parametrize("name", ["curves.csv", "curves.parquet"])
@pytest.mark.parametrize(
    "ids", [[2**53 + 1, 2**63 - 1], ["007", "7"], ["#1", "../x", "=1+1", "<script>", "a'b\"c"], [2**64 - 1]]
)
def test_ids_come_out_as_they_went_in(tmp_path, name, ids):
    table = pd.concat([quasars(2)[:5].assign(object_id=object_id) for object_id in ids])
    expected = [str(ids[0])] if ids == [2**64 - 1] else ids
    for out in ("results.csv", "results.parquet"):
        assert [result.object_id for result in search(saved(tmp_path, table, name), tmp_path / out)] == expected


def test_difference_flux_has_no_heights_in_magnitudes(plain):
    rows = quasars(1)
    rows["flux"] -= rows.groupby("band")["flux"].transform("min")
    found = search_object(rows.assign(is_difference=True))
    assert found.period_days == pytest.approx(plain[0].period_days, rel=0.01)
    assert found.flare_height_mag is None and any("magnitudes" in note for note in found.notes)


def test_an_empty_table_gives_an_empty_result_with_every_column(tmp_path):
    pd.testing.assert_series_equal(search_table(quasars()[:0]).dtypes, search_table(quasars(2)).dtypes)
    for name in ("curves.csv", "curves.parquet"):
        assert search(saved(tmp_path, quasars()[:0], name), tmp_path / "results.parquet") == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("curves.csv --out curves.csv", "is also an input"),
        ("curves.csv --out link.csv", "is also an input"),
        (". --out curves.csv", "is also an input"),
        ("curves.csv --out results.txt", ".parquet, .csv or .ecsv"),
        ("curves.csv --out curves.csv/results.csv", "write somewhere else"),
        ("nothing.csv --out results.csv", "no such file"),
        ("curves.csv --out results.csv --workers 0", "give 1 to"),
        ("curves.csv --out results.csv --columns time=mjd", "is not a role"),
        ("curves.csv --out results.csv --columns mjd=when", "no column 'when'"),
        ("curves.csv --out results.csv --bank nothing", "nothing"),
    ],
)
def test_a_bad_command_gets_one_line_and_touches_nothing(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    before = saved(tmp_path, quasars(2), "curves.csv").read_bytes()
    os.symlink("curves.csv", "link.csv")
    assert main(["search", *words.split()]) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("selflens: ") and message in last
    assert (sorted(os.listdir()), (tmp_path / "curves.csv").read_bytes()) == (["curves.csv", "link.csv"], before)


def test_earlier_results_in_the_input_folder_are_replaced_not_read(tmp_path, capsys, plain):
    saved(tmp_path, quasars(2))
    write_results(plain, tmp_path / "results.parquet")
    assert search(tmp_path, tmp_path / "results.parquet") == [plain[1]]
    assert "skipped" not in capsys.readouterr().err
    assert read_provenance(tmp_path / "results.parquet").inputs == (str(tmp_path),)


def test_a_report_is_made(tmp_path):
    search(saved(tmp_path, quasars(1).assign(object_id="../x")), tmp_path / "r.csv", "--report", tmp_path / "page")
    assert "../x" in (tmp_path / "page/index.html").read_text(encoding="utf-8")
    assert sorted(os.listdir(tmp_path)) == ["curves.parquet", "page", "r.csv"]


def test_real_quasars(tmp_path, shared):
    stripe82 = pd.read_parquet(shared / "quasars/stripe82.parquet")
    sample = stripe82[stripe82["object_id"].isin(stripe82["object_id"].unique()[::100])]
    for path in (shared / "quasars/macho.parquet", saved(tmp_path, sample)):
        results = search(path, tmp_path / "results.parquet", "--objects", shared / "quasars/stripe82_objects.parquet")
        assert [result.object_id for result in results] == list(pd.read_parquet(path)["object_id"].unique())
        assert np.mean([result.status == "ok" for result in results]) > 0.85
    assert all(result.ra is not None for result in results)


def test_an_ordinary_search_imports_nothing_that_it_does_not_need(tmp_path):
    script = (
        "import sys; from broker_plugin.cli.main import main; assert 'numpy' not in sys.modules; main(sys.argv[1:]); "
        "print('heavy:', [name for name in ('astropy', 'matplotlib', 'dask', 'pyvo') if name in sys.modules])"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "search",
        saved(tmp_path, quasars(2), "a.csv"),
        "--out",
        tmp_path / "r.csv",
    ]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.endswith("heavy: []\n")


def test_every_public_name_exists():
    assert [name for name in broker_plugin.__all__ if not hasattr(broker_plugin, name)] == []
