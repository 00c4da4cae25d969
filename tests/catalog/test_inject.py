"""`selflens inject`, and the arithmetic from its trials to a share of quasars."""

import json

import numpy as np
import pandas as pd
import pytest

from broker_plugin.catalog.completeness import completeness, share_of_quasars
from broker_plugin.catalog.inject import random_orientation
from broker_plugin.cli.main import main
from broker_plugin.io.results import write_results
from broker_plugin.search.result import Result
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import curves_table
from broker_plugin.simulate.variability import Noise


def trials(found, injected):
    return pd.DataFrame({"weight": 1.0, "is_candidate": np.arange(injected) < found})


def test_weights_make_aligned_trials_isotropic_and_the_error_is_their_scatter():
    rng, measured = np.random.default_rng(0), []
    for _ in range(200):
        cos_i, weight = np.transpose([random_orientation(rng, 0.2) for _ in range(200)])
        measured.append(completeness(pd.DataFrame({"weight": weight, "is_candidate": cos_i < 0.1})))
    shares, errors = np.transpose(measured)
    assert shares.mean() == pytest.approx(0.1, abs=0.004) and errors.mean() == pytest.approx(shares.std(), rel=0.15)


def test_no_candidates_give_poissons_limit_which_few_injections_loosen():
    sure, unsure = (share_of_quasars(trials(n, 10 * n), 10_000, 0, 1e-4) for n in (10_000, 5))
    assert sure.share is None and sure.share_upper_limit == pytest.approx(-np.log(0.05) / 1000, rel=1e-3)
    assert unsure.share_upper_limit > 1.25 * sure.share_upper_limit
    assert "unknown" in str(share_of_quasars(trials(0, 50), 10_000, 0, 1e-4))


def test_only_an_excess_over_chance_is_a_measurement_and_its_interval_covers():
    assert share_of_quasars(trials(100, 1000), 100_000, 14, 1e-4).share is None
    rng = np.random.default_rng(0)
    runs = [share_of_quasars(trials(rng.binomial(500, 0.1), 500), 10**5, rng.poisson(60), 1e-4) for _ in range(200)]
    assert 0.6 < np.mean([run.share_low < 0.005 < run.share_high for run in runs]) < 0.8


@pytest.mark.slow
def test_the_command_finds_aligned_binaries_and_counts_the_candidates(tmp_path, capsys):
    options = Options(field="wfd090", bands="gr", years=5, magnitude=18.5, noise=Noise(sigma_mag=0.03))
    mocks = [*(draw(1, k, "drw", options) for k in range(4)), fiducial(1, 4, bands="gr")]
    table = curves_table(mocks)
    table.assign(is_difference=table.object_id == mocks[0].curve.object_id).to_parquet(tmp_path / "curves.parquet")
    words = ["inject", str(tmp_path / "curves.parquet"), "--out", str(tmp_path / "out"), "--max-period-days", "400"]
    assert main([*words, "--injections", "10"]) == 0
    assert "4 used, 1 with no total flux" in capsys.readouterr().out
    injections = pd.read_parquet(tmp_path / "out" / "injections.parquet")
    assert len(injections) == 30 and injections.magnitude.between(18.4, 18.6).all()
    assert (injections.is_candidate & injections.period_is_right)[injections.impact < 1].any()
    assert not injections.is_candidate.all()
    binned = pd.read_csv(tmp_path / "out" / "completeness.csv").groupby("quantity")[["injected", "found"]].sum()
    assert binned.to_numpy().tolist() == [[30, injections.is_candidate.sum()]] * 4
    share = json.loads((tmp_path / "out" / "share.json").read_text())
    assert (share["n_searched"], share["n_candidates"]) == (4, 1)
    assert (tmp_path / "out" / "completeness.png").read_bytes().startswith(b"\x89PNG")

    write_results([Result(object_id=k, status="ok", is_candidate=k < 9) for k in range(500)], tmp_path / "all.csv")
    assert main([*words, "--results", str(tmp_path / "all.csv"), "--candidates", "2"]) == 0
    assert "candidates: 2 of 500" in capsys.readouterr().out
