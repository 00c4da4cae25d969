"""A release's public surface stays, and its files open. The store's and the results' tests are beside their own."""

import json
import runpy
import shutil
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest

import selflens
from broker_plugin.cli.main import main
from broker_plugin.search.chance import load_calibration

RELEASED = Path(__file__).parents[1] / "fixtures/released"


def each(name):
    paths = sorted(RELEASED.glob(f"*/{name}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.parent.name)


def broken(then, now):
    """What has gone, and what a released command or function has come to need."""
    gone = {line for line in then - now if " needs " not in line}
    return sorted(gone | {line for line in now - then if " needs " in line and line.partition(" needs ")[0] in then})


def keys(tree, above=""):
    return {key for name, inner in tree.items() for key in (
        keys(inner, f"{above}{name}.") if isinstance(inner, dict) else [above + name]
    )}  # fmt: skip


@each("surface.txt")
def test_its_commands_flags_columns_fields_and_python_names_remain(path):
    now = set(runpy.run_path(str(RELEASED / "surface.py"))["surface"]())
    assert broken(set(path.read_text().splitlines()), now) == []


def test_a_loss_and_a_new_demand_are_both_breaks():
    then = {"f", "f takes a", "f needs a"}
    assert broken(then, {"f", "f takes a", "g", "g needs b"}) == []
    assert broken(then, {"f", "f takes b", "f needs b"}) == ["f needs b", "f takes a"]


@each("store.sqlite")
def test_its_store_is_exported_under_the_first_releases_columns(path, tmp_path):
    shutil.copy(path, tmp_path)
    assert main(["export", "--store", str(tmp_path), "--out", str(tmp_path / "curves.csv")]) == 0
    table, columns = pd.read_csv(tmp_path / "curves.csv"), "object_id mjd band flux flux_err is_difference ra dec"
    assert list(table)[:10] == [*columns.split(), "redshift", "log_mass"]
    assert len(table) == json.loads(path.with_name("facts.json").read_text())["n_epochs"]


@each("calibration.json")
def test_its_calibration_gives_the_shares_that_it_holds(path):
    stored, calibration = json.loads(path.read_text()), load_calibration(str(path))
    assert [calibration.fap(score)[0] for score in stored["scores"]] == pytest.approx(stored["shares"])
    assert calibration.about == stored["about"]


@each("fit.json")
def test_its_fit_gives_back_its_options_and_its_binary(path):
    fit = json.loads(path.read_text())
    assert fit["options"].items() <= asdict(selflens.FitOptions(**fit["options"])).items()
    assert fit["best"].items() <= asdict(selflens.Binary(**fit["best"])).items()


@pytest.mark.slow
def test_a_fit_under_the_first_releases_options_writes_every_released_key_and_column():
    first = json.loads((RELEASED / "0.1.0/fit.json").read_text())
    fit = selflens.fit_curve(selflens.fiducial(1).curve, selflens.FitOptions(**first["options"]))
    for path in RELEASED.glob("*/fit.json"):
        assert keys(json.loads(path.read_text())) <= keys(fit.summary())
    assert set(pd.read_csv(RELEASED / "0.1.0/samples.csv")) <= set(fit.samples)
