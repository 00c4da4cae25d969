"""`selflens fit`, from a table to its files."""

import json
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from search.made_up import DRIFTING, light, quasar

from broker_plugin.cli.main import main
from broker_plugin.errors import InputError
from broker_plugin.followup.fit import fit_curve, total_steps
from broker_plugin.followup.options import FitOptions
from broker_plugin.followup.output import write_fit
from broker_plugin.followup.record import binary_at
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import Binary

BIG_ID = 2**62 + 1
CURVE = quasar(0, DRIFTING)
QUICK = FitOptions(steps=100, both_evidences=False)
RELEASED_PARAMETERS = {
    "period_days", "next_flare_mjd", "inclination_deg", "log_mass", "eccentricity", "omega_deg", "redshift",
    "eddington_ratio", "light_share", "mass_ratio",
}  # fmt: skip
RELEASED_CHOICES = {"accretion", "source_out_accretes", "primary_behind"}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path, columns = tmp_path_factory.mktemp("fit") / "curves.csv", ("mjd", "band", "flux", "flux_err")
    one = pd.DataFrame({name: getattr(CURVE, name) for name in columns})
    pd.concat([one.assign(object_id=BIG_ID), one.assign(object_id=2)]).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def out(table):
    flags = "--steps", "100", "--redshift", "1", "--finite-source", "--unequal-masses"
    assert main(["fit", str(table), "--object-id", str(BIG_ID), "--out", str(table.parent / "fit"), *flags]) == 0
    return table.parent / "fit"


@pytest.fixture(scope="module")
def summary(out):
    return json.loads((out / "fit.json").read_text())


def holds(interval, truth):
    """With a margin, since these chains are short."""
    return abs(truth - interval["median"]) < interval["high95"] - interval["low95"]


def test_the_command_recovers_a_relativistic_binary(summary):
    found = summary["parameters"]
    assert any(holds(found["next_flare_mjd"], mjd[0]) for mjd in DRIFTING.conjunctions_between(CURVE.mjd[-1], 62_000))
    assert holds(found["radial_period_days"], DRIFTING.period_days)
    widest = {"inclination_deg": 6, "log_mass": 1, "eccentricity": 0.2, "advance_deg_per_orbit": 10}
    for name in widest:
        assert holds(found[name], getattr(DRIFTING, name)), name
        assert found[name]["high95"] - found[name]["low95"] < widest[name], name
    assert set(found["redshift"].values()) == {1} and min(summary["log_bayes_factors"].values()) > 25
    assert summary["probabilities"]["source_out_accretes"] > 0.9 > 0.1 > summary["probabilities"]["accretion"]


def test_the_files_have_all_that_was_released(out, summary):
    assert summary.keys() >= {
        "format_version", "software_version", "object_id", "options", "parameters", "probabilities", "best",
        "log_bayes_factors", "log_evidences", "noise", "n_epochs", "n_ignored", "effective_samples", "notes",
    }  # fmt: skip
    assert (summary["object_id"], summary["n_epochs"]) == (str(BIG_ID), len(CURVE))
    assert summary["parameters"].keys() >= RELEASED_PARAMETERS and summary["probabilities"].keys() >= RELEASED_CHOICES
    assert summary["noise"].keys() >= {
        "sigma_mag", "tau_days", "colour_slope", "own_fraction", "error_scale", "jitter_mag", "period_days", "quality",
        "roughness",
    }  # fmt: skip
    for name in ("drw", "oscillator"):
        evidences = summary["log_evidences"]
        assert summary["log_bayes_factors"][name] == pytest.approx(evidences[f"{name}+binary"] - evidences[name])
    assert FitOptions(**summary["options"]).steps == 100
    samples = pd.read_csv(out / "samples.csv")
    assert len(samples) == 4000 and set(samples) >= RELEASED_PARAMETERS | RELEASED_CHOICES
    assert samples.log_mass.median() == pytest.approx(summary["parameters"]["log_mass"]["median"])
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("corner.png", "folded.png"))


def test_a_sample_is_a_binary_that_gives_the_light(out, summary):
    rows = pd.read_csv(out / "samples.csv")[[field.name for field in fields(Binary)]].to_dict("records")
    binaries, true = [Binary(**row) for row in (summary["best"], *rows)], light(DRIFTING, CURVE.mjd, CURVE.band)
    for binary in binaries[::400]:
        assert np.corrcoef(light(binary, CURVE.mjd, CURVE.band), true)[0, 1] > 0.95


def test_the_released_model_and_every_option_can_be_asked_for():
    binary = replace(DRIFTING, mass_ratio=1.0, disk_radius=0.0, light_share=0.8)
    curve, steps = replace(quasar(0, binary, count=250), redshift=1.0, log_mass=8.6), []
    options = replace(
        QUICK, finite_source=False, unequal_masses=False, noise="drw", log_mass_err=0.01, min_light_share=0.7
    )
    fit = fit_curve(curve, options, advance=steps.append)
    assert (fit.options.redshift, fit.options.log_mass, list(fit.log_bayes_factors)) == (1.0, 8.6, ["drw"])
    assert (
        (fit.samples["mass_ratio"] == 1).all() and not fit.samples["disk_radius"].any() and not fit.best.finite_source
    )
    assert fit.samples["light_share"].min() >= 0.7 and fit.samples["log_mass"] == pytest.approx(8.6, abs=0.1)
    assert np.corrcoef(*(light(one, curve.mjd, curve.band) for one in (binary_at(fit.samples, 0), binary)))[0, 1] > 0.95
    assert sum(steps) == total_steps(options) and "ln Bayes factor" in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_single_quasar_has_no_evidence_for_a_binary(seed, tmp_path):
    fit = fit_curve(quasar(seed, count=150), QUICK)
    assert fit.log_bayes_factors["oscillator"] < 3 and "does not call this a candidate" in fit.notes[0]
    write_fit(tmp_path, fit)


@pytest.mark.slow
def test_the_seed_fixes_the_samples():
    one, again, other = (fit_curve(CURVE, replace(QUICK, seed=seed)).samples["log_mass"] for seed in (1, 1, 2))
    assert np.array_equal(one, again) and not np.array_equal(one, other)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [([], "several objects"), (["--object-id", "9"], "no object 9"), (["--steps", "3"], "steps is 3")],
)
def test_bad_requests_get_one_line(table, tmp_path, capsys, flags, cause):
    assert main(["fit", str(table), "--out", str(tmp_path / "fit"), *flags]) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "fit").exists()


def test_curves_that_cannot_be_fitted_are_refused():
    with pytest.raises(InputError, match="too_few_epochs"):
        fit_curve(LightCurve.from_columns(1, [1.0, 2.0], "r", mag=[20, 21], mag_err=0.1))
    with pytest.raises(InputError, match="total flux"):
        fit_curve(replace(CURVE, flux=CURVE.flux - CURVE.flux.mean(), is_difference=~CURVE.is_difference))
