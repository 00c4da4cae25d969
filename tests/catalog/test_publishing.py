"""Results as ECSV, and the candidates as a journal's table."""

import hashlib
from dataclasses import fields, replace

import pytest
from astropy.table import Table

from broker_plugin.cli.main import main
from broker_plugin.io import results
from broker_plugin.io.descriptions import description, unit
from broker_plugin.io.provenance import run_record
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import fiducial
from broker_plugin.simulate.tables import curves_table

BEST = Result(
    object_id="J12_a&b", status="ok", is_candidate=True, score=40.0, fap=1e-9, fap_extrapolated=True, fap_upper=2e-6,
    ra=10.5, dec=-3.25, redshift=0.7, period_days=350.6012, period_err_days=0.193, log_mass=8.0, log_mass_low=7.7,
    log_mass_high=8.2, coming_flares_mjd=(61000.5, 61350.25), notes=('a "note", with\ntwo lines', "é"), flares_seen=4,
)  # fmt: skip
RUN = [
    replace(BEST, object_id="#2", fap=5e-5, fap_extrapolated=False, redshift=None, coming_flares_mjd=()),
    BEST,
    *(Result(object_id=f"00{k} x", status="ok", fap=0.5) for k in range(98)),
]


def test_every_column_has_a_description_and_its_unit():
    assert [each.name for each in fields(Result) if not description(each.name)] == [], "add it to io/descriptions.py"
    units = {"next_flare_err_days": "d", "advance_low_deg_per_orbit": "deg", "years_to_merger": "yr", "log_mass": None}
    assert {name: unit(name) for name in units} == units


@pytest.mark.parametrize("run", [RUN, [replace(BEST, object_id=2**62 + 1)], []], ids=["text", "integer", "empty"])
def test_ecsv_gives_back_what_was_written_however_it_is_grouped(tmp_path, monkeypatch, run):
    monkeypatch.setattr(results, "_GROUP_ROWS", 40)
    monkeypatch.setattr(results, "_ECSV_ROWS", 40)
    results.write_results(run, tmp_path / "results.ecsv")
    assert list(results.read_results(tmp_path / "results.ecsv")) == run
    table = Table.read(tmp_path / "results.ecsv")
    assert len(table) == len(run) and table["period_days"].unit == "d" and "alarm" in table["fap"].description


def test_a_search_writes_ecsv_with_its_false_discovery_rates_and_its_record(tmp_path):
    curves, out = tmp_path / "curves.parquet", tmp_path / "results.ecsv"
    curves_table([fiducial(1, bands="gr", years=5)]).to_parquet(curves)
    assert main(["search", str(curves), "--out", str(out)]) == 0
    (row,), record = Table.read(out), results.read_provenance(out).record
    assert row["is_candidate"] and row["fdr"] == row["fap"]
    assert record["command"] == f"selflens search {curves} --out {out}" and "numba" in record["versions"]
    assert record["input_sha256"] == hashlib.sha256(curves.read_bytes()).hexdigest()
    assert main(["table", str(out), "--out", str(tmp_path / "table.tex")]) == 0
    assert record["input_sha256"] in (tmp_path / "table.tex").read_text()


def test_the_record_keeps_no_secret():
    words = ["search", "https://me:word@example.org/a?token=word", "--objects=s3://me:word@example.org/b"]
    assert run_record(words, None)["command"] == "selflens search https://example.org/a --objects=s3://example.org/b"


@pytest.mark.parametrize(
    ("name", "form"), [("t.mrt", "ascii.mrt"), ("t.ecsv", "ascii.ecsv"), ("t.tex", "ascii.aastex")]
)
def test_the_journals_table_holds_the_candidates_best_first(tmp_path, name, form):
    results.write_results(RUN, tmp_path / "results.parquet")
    assert main(["table", str(tmp_path / "results.parquet"), "--out", str(tmp_path / name)]) == 0
    if name == "t.tex":
        best, second = (line for line in (tmp_path / name).read_text().splitlines() if r"\pm" in line)
        assert best.startswith(r"J12\_a\&b & $10.50000$ & $-3.25000$ & $0.700$ & \nodata & $350.60 \pm 0.19$ &")
        assert r"$8.00^{+0.20}_{-0.30}$" in best and r"$1 \times 10^{-9}$\tablenotemark{a}" in best
        assert second.startswith(r"\#2 ") and r"$3 \times 10^{-3}$" in second
        return
    table = Table.read(tmp_path / name, format=form)
    assert table["object_id"].tolist() == ["J12_a&b", "#2"] and table["redshift"].tolist() == [0.7, None]
    assert table["fdr"].tolist() == pytest.approx([1e-7, 2.5e-3]) and table["period_days"].unit == "d"


def test_a_table_that_cannot_be_written_says_why(tmp_path, capsys):
    results.write_results(RUN[2:], tmp_path / "results.csv")
    for name, words in (("t.doc", ".tex"), ("t.tex", "no candidates"), ("results.csv", "also an input")):
        assert main(["table", str(tmp_path / "results.csv"), "--out", str(tmp_path / name)]) == 1
        assert words in capsys.readouterr().err
