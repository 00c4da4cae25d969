"""The user's own period, ephemeris or binary."""

import json
from dataclasses import asdict, replace

import pytest
from matplotlib.figure import Figure

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.results import read_results

MOCK = selflens.fiducial(1)
BINARY = MOCK.truth.binary


def test_the_true_period_is_favoured_and_gives_a_plan_and_a_wrong_one_loses():
    true, wrong = (selflens.weigh(MOCK.curve, period_days=days) for days in (365, 250))
    assert true.score > 20 > 0 > wrong.score and true.fap is None and not true.is_candidate
    assert "is favoured" in repr(true) and "loses to" in repr(wrong)
    assert "Flare forecast" in str(true) and "Flare forecast" not in str(wrong) and "Mass ratio" not in str(wrong)
    plan = selflens.plan(true, start=true.last_mjd, site=None)
    assert plan.query("hole == 'main'")["peak_mjd"].iloc[0] == pytest.approx(MOCK.truth.next_flare_mjd, abs=2)
    title = wrong.plot(Figure().add_subplot(), "folded_orbit").get_title("left")
    assert float(title.split()[2]) == pytest.approx(250, rel=0.04)


def test_two_thirds_of_the_true_period_loses_to_it():
    alias = selflens.weigh(selflens.fiducial(1, bands="gri").curve, period_days=243.5)
    assert "loses to a binary of another period" in repr(alias) and "prefers 365.2" in alias.vetoes[0]


def test_an_epoch_that_is_not_the_main_flares_loses_or_is_told_of():
    for days, is_right in ((0, True), (100, False)):
        found = selflens.weigh(MOCK.curve, period_days=365, epoch=MOCK.truth.next_flare_mjd - 5 * 365.25 + days)
        assert (found.explanation == "lensing_binary" and "the other hole's" not in str(found)) == is_right


def test_a_whole_binary_is_scored_as_it_is(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    selflens.curves_table([MOCK]).to_parquet("curve.parquet")
    (tmp_path / "binary.json").write_text(json.dumps(asdict(BINARY)))
    assert main(["weigh", "curve.parquet", "--binary", "binary.json", "--out", "r.csv", "--plot", "fold.pdf"]) == 0
    (result,) = read_results("r.csv")
    assert result.score > 20 and result.flare_width_days == pytest.approx(MOCK.truth.flare_width_days, rel=0.1)
    assert "is favoured" in capsys.readouterr().out and (tmp_path / "fold.pdf").read_bytes()[:4] == b"%PDF"
    assert selflens.weigh(MOCK.curve, binary=replace(BINARY, periapsis_mjd=BINARY.periapsis_mjd + 60)).score < 0


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({}, "one hypothesis"),
        ({"epoch": 61000}, "one hypothesis"),
        ({"period_days": 365, "binary": BINARY}, "one hypothesis"),
        ({"period_days": -1}, "period_days is -1"),
        ({"period_days": 365, "epoch": "last May"}, "2027-03-01"),
        ({"period_days": 365, "log_mass": 1e9}, "give 4 to 12"),
        ({"period_days": 365, "redshift": -1}, "give 0 to 12"),
        ({"binary": {"period_days": 365}}, "selflens.Binary"),
    ],
)
def test_a_slip_is_refused(given, cure):
    with pytest.raises(selflens.InputError, match=cure):
        selflens.weigh(MOCK.curve, **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "given", "rival"),
    [
        ("spikey_kepler.csv", {"period_days": 418, "epoch": 55762.9}, "random_flares"),
        ("pg1302.csv", {"period_days": 1884, "period_err_days": 88}, "quasar"),
    ],
)
def test_the_manuals_published_periods_lose(shared, name, given, rival):
    found = selflens.weigh(shared / "known" / name, **given)
    assert found.explanation == rival and found.score < 0
