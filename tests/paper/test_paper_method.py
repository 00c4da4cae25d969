"""`search --method paper`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from broker_plugin.cli.main import main
from broker_plugin.lightcurve import LightCurve
from broker_plugin.methods import search
from broker_plugin.model.bank import PRIORS, build_bank
from broker_plugin.paper.procedure.band import Band
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener
from broker_plugin.paper.procedure.steps import brightest_epochs, exact_walks, null_snrs
from broker_plugin.search import pipeline
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import fiducial
from broker_plugin.simulate.tables import curves_table


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("bank") / "bank.npz"
    build_bank("small", PRIORS["paper"], 200).save(path)
    return Settings(method="paper", bank=str(path))


@pytest.mark.slow
def test_the_command_finds_the_fiducial_binary_in_one_band(tmp_path):
    mock = fiducial(1, bands="gr", field="wfd036")
    curves_table([mock]).to_csv(tmp_path / "curves.csv", index=False)
    flags = ["--method", "paper", "--drw-sigma-mag", "0.1", "--drw-tau-days", "300"]
    assert main(["search", str(tmp_path / "curves.csv"), "--out", str(tmp_path / "out.csv"), *flags]) == 0
    row = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (row.method, row.is_candidate, row.drw_tau_days, row.log_mass) == ("paper", True, 300, 9)
    assert row.n_epochs == np.sum(mock.curve.band == "r")
    assert row.bank_version.startswith("paper-")
    assert row.period_days == pytest.approx(365.25, rel=0.002)
    assert row.next_flare_mjd == pytest.approx(mock.truth.next_flare_mjd, abs=3)
    assert np.isnan(row.fap) and np.isnan(row.period_err_days)  # the paper's method gives neither


def test_a_single_quasar_is_no_candidate_and_its_own_mass_is_used(small):
    curve = fiducial(2, binary=replace(fiducial(2).truth.binary, light_share=0.0)).curve
    result = search(replace(curve, log_mass=8.2, redshift=1.0), small)
    assert (result.status, result.is_candidate, result.log_mass) == ("ok", False, 8.2)
    assert result.period_err_days > 0
    assert "fitted" in result.notes[0]


def test_a_missing_band_is_named(small):
    result = search(fiducial(1, bands="iz").curve, small)
    assert (result.status, result.method) == ("too_few_epochs", "paper")
    assert "--paper-band" in result.notes[-1]


def test_step_2_cuts_the_share_of_an_orbit_that_a_flare_takes():
    # For 1e9 suns and a rest-frame period of 4/3 years, a = 1211 AU and R_E = sqrt(2 x 9.87 AU x a).
    cut = brightest_epochs(np.arange(10_000.0), build_bank("paper", PRIORS["paper"], 4))
    assert cut.mean() == pytest.approx(2 * np.sqrt(2 * 9.87 / 1211) / np.pi, abs=2e-4)
    assert cut[-1] and not cut[0]


def test_the_null_is_the_snr_against_random_walks():
    rng = np.random.default_rng(0)
    mjd = np.array([0, 1, 30, 200, 900.0, 901])
    walks = exact_walks(mjd, 300, rng)(20_000)
    np.testing.assert_allclose(np.cov(walks), np.exp(-np.abs(mjd - mjd[:, None]) / 300), atol=0.04)
    data = Band(mjd, rng.normal(0, 0.1, 6), np.full(6, 0.02), 6222.0)
    whitener = Whitener(data, WalkNoise(0.1, 300))
    (null,) = null_snrs((whitener,), lambda count: walks[:, :count], 50)
    white = np.array([whitener.whiten(walk) for walk in walks.T[:50]])
    np.testing.assert_allclose(null, white @ whitener.whiten(data.value) / np.linalg.norm(white, axis=1), atol=1e-3)


def test_our_own_search_is_never_run_under_the_papers_name():
    curve = LightCurve.from_columns(1, np.arange(5.0), "r", mag=20 + np.arange(5.0), mag_err=0.01)
    assert search(curve, Settings(method="paper")).method == "paper"
    with pytest.raises(TypeError, match="methods"):
        pipeline.search(curve, Settings(method="paper"))
