"""Calibrations: measuring one, reading one, and whether the bundled one is of today's search."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.catalog.probes import probe_scores
from broker_plugin.errors import InputError
from broker_plugin.search.chance import Calibration, load_calibration, measure
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import fiducial

MADE_UP = Calibration("mine", (-1e4, 1e4), (1.0, 0.5), 2.0)


def test_the_bundled_calibration_is_of_this_search():
    bundled, cure = load_calibration("bundled"), "it is stale: run benchmarks/calibrate.py"
    now, then = probe_scores(), bundled.about["probe_scores"]
    assert now["first_pass_score"] == pytest.approx(then["first_pass_score"], rel=0.01, abs=0.05), cure
    for score, earlier in zip(now["score"], then["score"], strict=True):  # rounding can move Step 3 to another peak
        assert score == pytest.approx(earlier, abs=0.05 if earlier < 1 else 1 + 0.1 * earlier), cure
    assert [line for line in bundled.differences(Settings()) if not line.startswith("software_version")] == [], cure


def test_an_exponential_background_is_recovered_and_its_tail_is_flagged():
    calibration = measure("test", np.random.default_rng(0).exponential(2, 100_000), {})
    for fap, tolerance in ((0.5, 0.02), (0.01, 0.1), (0.001, 0.3), (1e-5, 1)):
        found, extrapolated = calibration.fap(-2 * np.log(fap))
        assert abs(np.log(found / fap)) < tolerance and extrapolated == (fap < 1e-4)
    assert calibration.shares[-1] == 1e-4


@given(st.integers(0, 999), st.integers(200, 3000), st.sampled_from([0.01, 1, 100]))
def test_fap_never_rises_with_the_score_even_among_ties(seed, count, step):
    scores = step * np.round(np.random.default_rng(seed).standard_t(3, count) / step)
    calibration = measure("test", scores, {})
    faps = [calibration.fap(score)[0] for score in np.r_[-1e9, np.linspace(-20, 50, 100), 1e9]]
    assert faps[0] == 1 and (np.diff(faps) <= 0).all() and faps[-1] > 0
    assert all(
        calibration.fap(s)[0] == pytest.approx(np.mean(scores >= s - 1e-9), rel=1e-3) for s in calibration.scores
    )


def test_a_result_takes_its_fap_from_the_calibration_and_names_it(tmp_path):
    (tmp_path / "mine.json").write_text(MADE_UP.text())
    curve = fiducial(1, bands="gr", years=5).curve
    usual, mine = search(curve), search(curve, Settings(calibration=tmp_path / "mine.json"))
    assert usual.is_candidate and usual.calibration.startswith("bundled-")
    assert (mine.calibration, mine.fap, mine.is_candidate) == (MADE_UP.name, MADE_UP.fap(mine.score)[0], False)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (None, "no such calibration"),
        ({"scores": None}, "not a calibration"),
        ({"format_version": 2}, "upgrade"),
        ({"shares": [0.5, 1]}, "damaged"),
        ({"shares": [1, 0]}, "damaged"),
        ({"scores": [1, float("nan")]}, "damaged"),
        ({"tail_scale": 0}, "damaged"),
    ],
)
def test_a_bad_file_gets_one_clear_line(tmp_path, changes, words):
    if changes:
        (tmp_path / "bad.json").write_text(json.dumps(json.loads(MADE_UP.text()) | changes))
    with pytest.raises(InputError, match=words):
        load_calibration(str(tmp_path / "bad.json"))
