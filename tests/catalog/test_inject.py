"""`selflens inject`, and the arithmetic from its trials to a share of quasars."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from broker_plugin.catalog import trials as trials_module
from broker_plugin.catalog.completeness import measure_completeness
from broker_plugin.catalog.inject import inject
from broker_plugin.catalog.limits import share_of_quasars
from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.io.results import write_results
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import curves_table
from broker_plugin.simulate.variability import Noise

QUIET = Options(field="wfd090", bands="gr", years=5, magnitude=18.5, noise=Noise(sigma_mag=0.03))


def made_up(rng, size):
    drawn = {"period_days": rng.uniform(60, 900, size), "log_mass": rng.uniform(7, 9, size), "magnitude": 20.5}
    drawn |= {name: rng.uniform(0, high, size) for name, high in (("inclination_deg", 90), ("impact", 3))}
    drawn |= {name: rng.random(size) < 0.7 for name in ("lenses", "is_candidate", "period_is_right")}
    return pd.DataFrame(drawn | {"weight": rng.lognormal(0, 0.7, size), "lensing_snr": rng.uniform(0, 99, size)})


def share(found, injected, n_searched, n_candidates):
    completeness = found / injected
    return share_of_quasars(
        completeness, np.sqrt(completeness * (1 - completeness) / injected), n_searched, n_candidates, 1e-4
    )


def test_only_a_lensing_candidate_with_the_right_period_is_a_recovery():
    rows = made_up(np.random.default_rng(0), 500)
    found = measure_completeness([rows[:100], rows[100:]], (60, 900))
    right = rows.lenses & rows.is_candidate & rows.period_is_right

    def plain(within):
        return pytest.approx(np.average(right[within], weights=rows.weight[within]))

    assert found.overall.completeness == plain(rows.weight > 0) and found.overall.aligned == plain(rows.impact < 1)
    for row in found.table.query("injected > 0").itertuples():
        assert row.completeness == plain(rows[row.quantity].between(row.low, row.high))
    for cell in found.period_mass.itertuples():
        inside = rows.period_days.between(cell.period_low_days, cell.period_high_days) & rows.lenses
        assert cell.lensing == plain(inside & rows.log_mass.between(cell.log_mass_low, cell.log_mass_high))


def test_a_drifting_period_is_right_and_an_alias_is_not():
    mock = fiducial(1, relativistic=True)
    flare_days, radial_days = mock.truth.period_days, mock.truth.binary.period_days
    periods = flare_days, radial_days, 0.9 * flare_days, 1.03 * radial_days, flare_days / 2, 2 * flare_days, None
    found = [Result(object_id=1, status="ok", is_candidate=True, period_days=period) for period in periods]
    right = [trials_module.period_is_right(result, mock.truth.binary, mock.curve) for result in found]
    assert right == [True, True] + [False] * 5


def test_the_error_of_the_completeness_is_its_scatter():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame([measure_completeness([made_up(rng, 200)], (60, 900)).overall for _ in range(60)])
    assert runs.completeness_err.mean() == pytest.approx(runs.completeness.std(), rel=0.2)


def test_no_candidates_give_poissons_limit_which_few_injections_loosen():
    sure, unsure = (share(n, 10 * n, 10_000, 0) for n in (10_000, 5))
    assert sure.share is None and sure.share_upper_limit == pytest.approx(-np.log(0.05) / 1000, rel=1e-3)
    assert unsure.share_upper_limit > 1.25 * sure.share_upper_limit
    assert "unknown" in str(share(0, 50, 10_000, 0)) and "not limited" in str(share(5, 50, 10, 0))


def test_only_an_excess_over_chance_is_a_measurement_and_its_interval_covers():
    assert share(100, 1000, 100_000, 14).share is None
    rng = np.random.default_rng(0)
    runs = [share(rng.binomial(500, 0.1), 500, 10**5, rng.poisson(60)) for _ in range(200)]
    assert 0.6 < np.mean([run.share_low < 0.005 < run.share_high for run in runs]) < 0.8


def test_a_table_in_memory_gets_only_periods_that_are_searched_and_isotropic_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(trials_module, "search_one", lambda curve, _: Result(object_id=curve.object_id, status="ok"))
    monkeypatch.setattr(trials_module, "ideal_lensing_snr", lambda *_: 1.0)
    table = curves_table([draw(1, 0, "drw", QUIET)]).assign(object_id="007")
    found = inject(table, tmp_path, injections=12)
    rows = pd.read_parquet(tmp_path / "injections.parquet")
    assert (rows.object_id == "007").all() and rows.period_days.between(60, np.ptp(table.mjd) / 2).all()
    lensing, others = rows[rows.lenses], rows[~rows.lenses]
    edge = lensing.weight.to_numpy() / (lensing.weight.to_numpy() + others.weight.to_numpy())
    assert (np.cos(np.radians(lensing.inclination_deg)) < edge).all() and len(lensing) == 12
    assert (np.cos(np.radians(others.inclination_deg)) > edge).all()
    assert "unknown" in str(found) and "bundled population" in found.population
    with pytest.raises(InputError, match="too short for those periods"):
        inject(table, period_days=(1000, 1500))
    with pytest.raises(InputError, match="not searched"):
        inject(table, period_days=(10, 20))


@pytest.mark.slow
def test_the_command_limits_the_share_and_does_not_inject_again_for_other_candidates(tmp_path, capsys, monkeypatch):
    mocks = [*(draw(1, k, "drw", QUIET) for k in range(4)), fiducial(1, 4, bands="gr")]
    table, curves, out = curves_table(mocks), tmp_path / "curves.parquet", tmp_path / "out"
    table.assign(is_difference=table.object_id == mocks[0].curve.object_id).to_parquet(curves)
    words = ["inject", str(curves), "--out", str(out), "--injections", "6", "--flat", "--log-mass", "8", "8.8"]
    words += ["--period-days", "100", "400"]
    assert main(words) == 0
    said = capsys.readouterr().out
    assert "4 used, 1 with no total flux" in said and "periods of 100 to 400 days, log masses of 8 to 8.8" in said
    rows = pd.read_parquet(out / "injections.parquet").query("lenses")
    assert len(rows) == 18 and rows.magnitude.between(18.4, 18.6).all() and rows.object_id.dtype == np.int64
    recovered = rows.is_candidate & rows.period_is_right
    assert rows.lensing_snr[recovered].median() > rows.lensing_snr[~recovered].median()
    binned = pd.read_csv(out / "completeness.csv").groupby("quantity")[["injected", "period_right"]].sum()
    assert binned.to_numpy().tolist() == [[18, recovered.sum()]] * 5
    assert pd.read_csv(out / "period_mass.csv").injected.sum() == 18
    assert pd.read_csv(out / "limits.csv").n_candidates.tolist() == [0, 0, 0, 0, 1]
    stored = json.loads((out / "share.json").read_text())
    assert (stored["n_searched"], stored["n_candidates"]) == (4, 1)
    assert stored["provenance"]["input_sha256"] == hashlib.sha256(curves.read_bytes()).hexdigest()
    assert stored["provenance"]["command"].startswith("selflens inject ")
    assert (out / "completeness.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr(trials_module, "search_one", lambda *_: pytest.fail("searched again"))
    write_results([Result(object_id=k, status="ok", is_candidate=k < 9) for k in range(500)], tmp_path / "all.csv")
    assert main([*words, "--results", str(tmp_path / "all.csv"), "--candidates", "2"]) == 0
    assert "candidates: 2 of 500" in capsys.readouterr().out
    with pytest.raises(pytest.fail.Exception, match="searched again"):
        main([*words, "--seed", "2"])
