"""What users of the Python calls expect of curves, findings and arguments."""

import numpy as np
import pandas as pd
import pytest

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.results import read_provenance, read_results

ARRAYS = {"mjd": [60000.0, 60001, 60002], "mag": [20, 20.1, 20.2], "mag_err": [0.1] * 3}
CURVE = selflens.LightCurve.from_columns("J1", band=["g", "r", "u"], **ARRAYS)


def test_reprs_are_one_short_line():
    assert repr(CURVE) == "<LightCurve J1: 3 epochs in g, r, u, MJD 60000.0 to 60002.0>"
    found = selflens.search_object(CURVE)
    assert repr(found) == "<Finding J1: not searched: too few epochs>" and "Epochs" in str(found)


@pytest.mark.parametrize("slip", [{"log_mass": 1e9}, {"redshift": -1}])
@pytest.mark.parametrize("given", [{"data": CURVE}, {"data": ARRAYS}, ARRAYS], ids=["curve", "table", "arrays"])
def test_a_wild_argument_is_warned_of_and_noted(slip, given):
    (name,) = slip
    with pytest.warns(UserWarning, match=f"{name} is .* left out"):
        found = selflens.search_object(**given, **slip)
    assert getattr(found.curve, name) is None and any(name in note for note in found.notes)


@pytest.mark.filterwarnings("error")
def test_a_catalogues_unknown_is_no_slip():
    assert CURVE.with_facts(redshift=np.nan).notes == ()
    assert next(selflens.read_curves(ARRAYS | {"redshift": [np.nan] * 3})).notes == ()


@pytest.mark.parametrize(
    ("call", "options", "cure"),
    [
        (selflens.inject, {"log_mass": (1e9, 1e10)}, "log.mass"),
        (selflens.inject, {"injektions": 2}, "choose from injections"),
        (selflens.calibrate, {"slides": 0}, "1 or more"),
        (selflens.plan, {}, "give one that search_table returned"),
    ],
)
def test_a_new_call_refuses_a_wild_argument(call, options, cure):
    with pytest.raises(selflens.InputError, match=cure):
        call(pd.DataFrame(ARRAYS), **options)


def test_until_leaves_out_later_epochs_and_their_bands(tmp_path):
    cut = CURVE.until(60001)
    assert (cut.mjd.tolist(), cut.band.tolist(), cut.bands) == ([60000, 60001], ["g", "r"], ("g", "r"))
    assert len(CURVE.until(0)) == 0
    (tmp_path / "c.csv").write_text("mjd,mag,mag_err\n60000.2,20,0.1\n60001.2,20.1,0.1\n")
    assert main(["search", str(tmp_path / "c.csv"), "--until", "2023-02-26", "--out", str(tmp_path / "r.parquet")]) == 0
    assert [result.last_mjd for result in read_results(tmp_path / "r.parquet")] == [60000.2]
    assert read_provenance(tmp_path / "r.parquet").settings.until_mjd == 60001
