"""Calibrations: measuring one, reading one, and whether the bundled one is of today's search."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from broker_plugin.catalog.probes import are_alike, probe_scores
from broker_plugin.errors import InputError
from broker_plugin.search import chance
from broker_plugin.search.background import LEVELS, Background, measure
from broker_plugin.search.chance import Calibration, calibration_warnings, load_calibration, poisson_upper
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import fiducial

MADE_UP = Calibration("mine", (-1e4, 1e4), (1.0, 0.5), 2.0)
FROM_0_2 = Path(__file__).parents[2] / "fixtures/released/0.2.0/calibration.json"
FLARING = 0.002  # of the made-up quasars, whose scores are then exponential from 0 with a scale of 2


def made_up_scores(rng, size, flaring=FLARING):
    """A steep bulk, which says nothing of the tail."""
    return np.where(rng.random(size) < flaring, rng.exponential(2, size), rng.normal(-7, 1, size))


def score_of(fap):
    return -2 * np.log(fap / FLARING)


@pytest.fixture(scope="module")
def bundled():
    """From 60,000 scores, of which half flare and are weighted down."""
    scores = made_up_scores(np.random.default_rng(0), 60_000, flaring=0.5)
    return measure("bundled", Background().add(scores, np.where(scores > 0, FLARING, 1 - FLARING)), {}, None)


def test_the_bundled_calibration_is_of_this_search():
    stored, cure = load_calibration("bundled"), "it is stale: run benchmarks/calibrate.py"
    assert are_alike(probe_scores(), stored.about["probe_scores"]), cure
    assert calibration_warnings(Settings()) == [], cure


def test_rounding_does_not_make_the_probes_stale_but_another_scale_does():
    then = np.r_[np.linspace(-12, -2, 12), 1, 3, 8, 20, 60, 150]
    rounded = then * 1.01 + 0.05 + 30 * (np.arange(len(then)) == 13)
    assert are_alike(list(rounded), list(then))
    assert not any(are_alike(list(now), list(then)) for now in (then + 1, then + 8 * (then > 0), then[1:]))


def test_a_weighted_background_is_measured_far_past_its_number_of_scores(bundled):
    for fap, tolerance in ((1e-3, 0.05), (1e-4, 0.1), (1e-5, 0.2), (1e-8, 2.5)):
        found, extrapolated = bundled.fap(score_of(fap))
        assert abs(np.log(found / fap)) < tolerance and extrapolated == (fap < 1e-6)
        assert bundled.fap(bundled.score_at(fap))[0] == pytest.approx(fap)
    assert bundled.fap(-7)[0] == pytest.approx(0.5, abs=0.02)
    tail = bundled.about["fitted_tail"]
    assert tail["from_score"] > 0 and abs(tail["tail_scale"] - 2) < 2.5 * tail["tail_scale_err"]


def test_the_running_sums_are_those_of_the_scores():
    rng = np.random.default_rng(0)
    scores, weights = rng.normal(0, 5, (50, 4)), rng.uniform(0.1, 2, 50)
    scores[3], scores[4, 1] = np.nan, np.nan
    background = Background().add(scores[:20], weights[:20]).add(scores[20:], weights[20:]).add(scores[:0])
    for level in (0, 1000, 1200, 1400):
        above = weights[:, None] * (scores >= LEVELS[level])
        plain = above.sum(), (above**2).sum(), (above.sum(axis=1) ** 2).sum(), np.nansum(above * scores)
        assert background.sums[:, level] == pytest.approx(plain)


@pytest.mark.parametrize("seed", range(10))
def test_a_small_quiet_sample_does_not_make_a_weak_candidate_look_surer(bundled, seed):
    own = measure("own", Background().add(made_up_scores(np.random.default_rng(seed), (200, 10), 0)), {}, bundled)
    for fap in (1e-4, 1e-6, 1e-12):
        score = bundled.score_at(fap)
        found, extrapolated = own.fap(score)
        assert 0.95 < found / fap < 2 and extrapolated and own.fap_upper(score) > 2.9 / 2000


@pytest.mark.parametrize("flaring", [0.02, 0.3])
def test_a_sample_that_flares_often_raises_fap_to_its_own_rate(bundled, flaring):
    own = measure("own", Background().add(made_up_scores(np.random.default_rng(1), 2000, flaring)), {}, bundled)
    for fap in (1e-3, 1e-4, 1e-6):
        assert 0.5 < own.fap(score_of(fap))[0] / (fap * flaring / FLARING) < 20


def test_the_upper_bound_holds_and_counts_objects_not_slides(bundled):
    rng, score = np.random.default_rng(2), score_of(1e-3)
    samples = [np.repeat(made_up_scores(rng, (3000, 1)), 5, axis=1) for _ in range(40)]  # each slide is the same
    bounds = np.array([measure("", Background().add(own), {}, bundled).fap_upper(score) for own in samples])
    assert (bounds > 1e-3).mean() >= 0.9 and np.median(bounds) < 4e-3
    assert bundled.fap_upper(1e3) == bundled.fap_upper(1e4) > 1e-7  # nothing so loud was ever seen
    counts = np.array([0, 1, 10, 1000.0])
    assert poisson_upper(counts, counts, 1) == pytest.approx(stats.gamma.ppf(0.95, counts + 1), rel=0.01)


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(200, 3000), st.sampled_from([0.01, 1, 100]), st.sampled_from([-30, 0, 30]))
def test_fap_never_rises_with_the_score_and_survives_its_file(bundled, tmp_path_factory, seed, count, step, shift):
    scores = shift + step * np.round(np.random.default_rng(seed).standard_t(2, count) / step)
    path = tmp_path_factory.mktemp("own") / "own.json"
    path.write_text(measure("test", Background().add(scores), {}, bundled).text())
    calibration, grid = load_calibration(str(path)), np.r_[-1e9, np.linspace(-60, 90, 100), 1e9]
    faps, bounds = np.array([(calibration.fap(score)[0], calibration.fap_upper(score)) for score in grid]).T
    assert faps[0] == 1 and faps[-1] > 0 and (bounds >= faps).all() and (np.diff([faps, bounds]) <= 1e-12).all()
    counted = (scores >= grid[:, None] + 0.03 + 0.006 * np.abs(grid[:, None])).mean(axis=1)  # past the grid's step
    assert (faps >= 0.8 * counted).all()


def test_a_file_from_0_2_cannot_lower_fap_and_is_warned_of(tmp_path):
    steep = json.loads(FROM_0_2.read_text())
    steep |= {"scores": [score / 10 - 6 for score in steep["scores"]], "tail_scale": 1.0}
    (tmp_path / "old.json").write_text(json.dumps(steep))
    old, stored = load_calibration(str(tmp_path / "old.json")), load_calibration("bundled")
    score = stored.score_at(1e-5)
    assert old.fap(score) == (pytest.approx(1e-5), True) and old.fap_upper(score) > 0.01
    (warning,) = calibration_warnings(Settings(calibration=tmp_path / "old.json"))
    assert "from selflens 0.2" in warning


def test_other_settings_than_the_bundled_calibrations_are_warned_of(tmp_path, monkeypatch):
    stored = replace(MADE_UP, about={"search": chance.search_record(Settings()) | {"software_version": "0"}})
    monkeypatch.setattr(chance, "load_calibration", lambda name: stored)
    (tmp_path / "mine.toml").write_text("eddington_ratio = 0.5")
    assert calibration_warnings(Settings(fap_level=0.01)) == calibration_warnings(Settings(method="paper")) == []
    (warning,) = calibration_warnings(Settings(min_period_days=30, population=tmp_path / "mine.toml"))
    assert "min_period_days 60.0, not 30" in warning and "population_version" in warning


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
        ({"format_version": 3}, "upgrade"),
        ({"shares": [0.5, 1]}, "damaged"),
        ({"shares": [1, 0]}, "damaged"),
        ({"upper_shares": [1]}, "damaged"),
        ({"scores": [1, float("nan")]}, "damaged"),
        ({"tail_scale": 0}, "damaged"),
    ],
)
def test_a_bad_file_gets_one_clear_line(tmp_path, changes, words):
    if changes:
        (tmp_path / "bad.json").write_text(json.dumps(json.loads(MADE_UP.text()) | changes))
    with pytest.raises(InputError, match=words):
        load_calibration(str(tmp_path / "bad.json"))
