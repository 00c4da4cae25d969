"""`selflens fit`, from a table to its files."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.followup.options import FitOptions
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import Binary
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.tables import curves_table

BIG_ID = 2**62 + 1


@pytest.fixture
def fit_curve(need):
    need("emcee")
    return need("broker_plugin.followup.fit").fit_curve


@pytest.fixture
def table(need, tmp_path):
    need("emcee")
    curves_table([fiducial(1, object_id=BIG_ID), fiducial(2)]).to_csv(tmp_path / "curves.csv", index=False)
    return str(tmp_path / "curves.csv")


def holds(interval, truth):
    """With a margin, since these chains are short."""
    return abs(truth - interval["median"]) < 0.8 * (interval["high95"] - interval["low95"])


def test_the_command_recovers_the_fiducial_binary(table, tmp_path, capsys):
    out = tmp_path / "fit"
    assert (
        main(["fit", table, "--object-id", str(BIG_ID), "--out", str(out), "--steps", "200", "--redshift", "0.5"]) == 0
    )
    summary = json.loads((out / "fit.json").read_text())
    found, truth = summary["parameters"], fiducial(1).truth
    assert summary["object_id"] == str(BIG_ID)
    assert holds(found["next_flare_mjd"], truth.next_flare_mjd)
    for name, widest in (("period_days", 0.1), ("inclination_deg", 1.5), ("log_mass", 1)):
        assert holds(found[name], getattr(truth.binary, name)), name
        assert found[name]["high95"] - found[name]["low95"] < widest, name
    assert set(found["redshift"].values()) == {0.5}
    assert set(summary["log_bayes_factors"]) == {"drw", "oscillator"}
    assert min(summary["log_bayes_factors"].values()) > 100
    assert summary["probabilities"]["source_out_accretes"] > 0.9
    assert Binary(**summary["best"]).period_days == pytest.approx(365.25, abs=0.1)
    assert pd.read_csv(out / "samples.csv").log_mass.median() == pytest.approx(found["log_mass"]["median"])
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("corner.png", "folded.png"))
    assert "ln Bayes factor" in capsys.readouterr().out


def test_unequal_masses_and_finite_disks_are_recovered(fit_curve):
    binary = Binary(
        period_days=200.0, eccentricity=0.2, inclination_deg=88.5, omega_deg=30, periapsis_mjd=60400, log_mass=8.5,
        redshift=1.0, mass_ratio=0.4, finite_source=True, light_share=0.8, accretion=False,
    )  # fmt: skip
    curve = replace(fiducial(3, binary=binary, bands="gi", magnitude=19.0).curve, redshift=1.0)
    fit = fit_curve(curve, FitOptions(finite_source=True, unequal_masses=True, both_evidences=False, steps=250))
    for name in ("mass_ratio", "log_mass", "inclination_deg", "period_days"):
        assert holds(fit.interval(name), getattr(binary, name)), name
    assert np.ptp(fit.samples["mass_ratio"]) > 0.1
    assert (fit.options.redshift, fit.best.finite_source) == (1.0, True)


@pytest.mark.parametrize("index", [83, 125])
def test_an_island_that_the_search_misses_is_found(fit_curve, index):
    """Each of these accretes in a way that none of the search's eccentricities does."""
    mock = draw(7, index, "binary")
    fit = fit_curve(mock.curve, FitOptions(both_evidences=False, steps=200))
    assert fit.interval("eccentricity")["median"] == pytest.approx(mock.truth.binary.eccentricity, abs=0.03)
    for name in ("period_days", "inclination_deg", "log_mass"):
        assert holds(fit.interval(name), getattr(mock.truth.binary, name)), name


@pytest.mark.parametrize("index", [65, 72])
def test_a_multiple_of_the_period_is_corrected(fit_curve, index):
    mock = draw(2027, index, "binary")
    true_days = mock.truth.binary.period_days
    fit = fit_curve(mock.curve, FitOptions(both_evidences=False, steps=200))
    assert fit.interval("period_days")["median"] == pytest.approx(true_days, rel=0.002)
    assert any("prefers this period" in note for note in fit.notes)


def test_the_intervals_take_in_a_close_rival_period(fit_curve, need):
    """Its two flares are nearly alike and evenly spaced, so half the period fits too."""
    mock = draw(2028, 84, "binary")
    true_days = mock.truth.binary.period_days
    fit = fit_curve(mock.curve, FitOptions(both_evidences=False, steps=200))
    at_half, at_truth = (np.abs(fit.samples["period_days"] / (k * true_days) - 1) < 0.01 for k in (0.5, 1))
    assert (at_half | at_truth).all()
    assert 0.025 < at_truth.mean() < 0.975
    interval = fit.interval("period_days")
    assert (interval["low95"], interval["high95"]) == pytest.approx((true_days / 2, true_days), rel=0.01)
    assert any("the intervals take it in" in note for note in fit.notes)
    shown = need("broker_plugin.followup.output")._at_best_period(fit)
    assert len(shown.samples["period_days"]) == max(at_half.sum(), at_truth.sum())


def test_a_single_quasar_has_no_evidence_for_a_binary(fit_curve):
    quiet = replace(fiducial(4).truth.binary, light_share=0.0)
    fit = fit_curve(fiducial(4, binary=quiet).curve, FitOptions(noise="oscillator", steps=100, both_evidences=False))
    assert fit.log_bayes_factors["oscillator"] < 1
    assert "does not call this a candidate" in fit.notes[0]


def test_the_same_seed_gives_the_same_samples(fit_curve):
    curve, options = fiducial(5).curve, FitOptions(steps=100, both_evidences=False)
    np.testing.assert_array_equal(*(fit_curve(curve, options).samples["log_mass"] for _ in range(2)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [([], "several objects"), (["--object-id", "9"], "no object 9"), (["--steps", "3"], "steps is 3")],
)
def test_bad_requests_get_one_line(table, tmp_path, capsys, flags, cause):
    assert main(["fit", table, "--out", str(tmp_path / "fit"), *flags]) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "fit").exists()


def test_curves_that_cannot_be_fitted_are_refused(fit_curve):
    with pytest.raises(InputError, match="too_few_epochs"):
        fit_curve(LightCurve.from_columns(1, [1.0, 2.0], "r", mag=[20, 21], mag_err=0.1))
    curve = fiducial(1).curve
    with pytest.raises(InputError, match="total flux"):
        fit_curve(replace(curve, flux=curve.flux - curve.flux.mean(), is_difference=~curve.is_difference))
