"""Files in the archives' own layouts, each against its plain twin."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

from broker_plugin import search_table
from broker_plugin.bands import filter_name
from broker_plugin.cli.main import main
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.tables.read import read_curves

READ = [
    "rubin_mags", "alerce_detections", "alerce_forced", "fink_lightcurve", "ps1_detections", "snana_three",
    "gaia_epochs", "gaia_wide", "tess_quality", "colours_as_bands", "near_duplicates",
]  # fmt: skip


def case_of(shared, name):
    cases = json.loads((shared / "exports/cases.json").read_text())
    (case,) = [case for case in cases if case["file"].startswith(f"{name}.")]
    return case, shared / "exports" / case["file"], shared / "exports" / case["clean"]


def reordered(path, folder):
    rng, saved = np.random.default_rng(0), folder / path.name
    if path.suffix == ".fits":
        table = Table.read(path, unit_parse_strict="silent")
        table[list(rng.permutation(table.colnames))].write(saved, overwrite=True)
    else:
        separator = next(mark for mark in ";, " if mark in path.read_text().partition("\n")[0])
        table = pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False)
        table[rng.permutation(table.columns)].to_csv(saved, sep=separator, index=False)
    return saved


def assert_twins(path, clean, **options):
    for curve, twin in zip(read_curves(path, ReadOptions(**options)), read_curves(clean), strict=True):
        np.testing.assert_allclose(curve.mjd, twin.mjd, rtol=0, atol=1e-4)
        assert list(map(filter_name, curve.band)) == list(map(filter_name, twin.band))
        assert not curve.is_difference.any()
        np.testing.assert_allclose(curve.flux_err / curve.flux, twin.flux_err / twin.flux, rtol=0.06)
        for band in range(len(curve.bands)):  # an archive's zero point may be another
            ratio = (curve.flux / twin.flux)[curve.band_index == band]
            np.testing.assert_allclose(ratio, np.median(ratio), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::astropy.units.UnitsWarning")
@pytest.mark.parametrize("name", READ)
def test_an_export_gives_its_twins_light_curve_in_any_order_of_columns(shared, tmp_path, name):
    _, path, clean = case_of(shared, name)
    for copy in (path, reordered(path, tmp_path)):
        assert_twins(copy, clean)


def test_flags_settle_what_a_file_does_not(shared):
    assert_twins(*case_of(shared, "joined_times")[1:], time_zero=2_450_000)
    assert_twins(*case_of(shared, "alerce_detections")[1:], columns="mag=magpsf_corr,mag_err=sigmapsf_corr_ext")


@pytest.mark.parametrize("name", ["fink_short", "joined_times"])
def test_a_refusal_names_the_cause_and_fails_the_command(shared, capsys, name):
    case, path, _ = case_of(shared, name)
    assert main(["search", str(path)]) == 1
    refusal = capsys.readouterr().err.splitlines()[-1]
    assert any(word in refusal.lower() for word in case["refusal_words"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rows of colours")
@pytest.mark.parametrize("name", READ)
def test_an_export_gives_its_twins_result(shared, name):
    found, twin = (search_table(path) for path in case_of(shared, name)[1:])
    assert list(found["is_candidate"]) == list(twin["is_candidate"])
    np.testing.assert_allclose(found["n_epochs"], twin["n_epochs"], rtol=0.02)
    found, twin = found[twin["is_candidate"]], twin[twin["is_candidate"]]
    np.testing.assert_allclose(found["period_days"], twin["period_days"], rtol=0.005)
    np.testing.assert_allclose(found["next_flare_mjd"], twin["next_flare_mjd"], rtol=0, atol=2)
    np.testing.assert_allclose(found["flare_height_mag"], twin["flare_height_mag"], rtol=0.25)
