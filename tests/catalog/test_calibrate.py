"""`selflens calibrate`, and its slides."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.catalog import calibrate
from broker_plugin.catalog.slides import MONTH_DAYS, block_starts, slide
from broker_plugin.cli.main import main
from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.chance import Calibration
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.tables import write_curves


def flat(mjd):
    return LightCurve.from_columns(1, mjd, "r", mag=20 + 0.01 * np.sin(mjd), mag_err=0.01, depth_mag=mjd * 0 + 24)


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    path = tmp_path_factory.mktemp("curves") / "curves.parquet"
    options = Options(field="wfd090", bands="r", years=4)
    write_curves(path, [*(draw(1, k, "drw", options) for k in range(12)), draw(1, 12, options=Options(years=0.05))])
    return str(path)


@given(st.integers(0, 999), st.sampled_from(["rubin", "ztf"]), st.sampled_from([1, 3, 10]))
def test_a_slide_keeps_the_order_the_hour_and_the_moons_phase(seed, survey, years):
    curve = draw(seed, options=Options(survey=survey, years=years, field=None if survey == "ztf" else "wfd090")).curve
    slid = slide(curve, np.random.default_rng(seed))
    shift = slid.mjd - curve.mjd
    assert slid.flux is curve.flux and (np.diff(slid.mjd) >= 0.39 * np.diff(curve.mjd) - 0.5).all()
    assert shift == pytest.approx(np.round(shift), abs=1e-9)
    assert shift == pytest.approx(MONTH_DAYS * np.round(shift / MONTH_DAYS), abs=0.501)
    assert np.diff(curve.mjd)[block_starts(curve.mjd) - 1].min() > 0.5  # no night is cut


@pytest.mark.parametrize("period_days", [80.0, 200.0, 365.25, 400.0])
@pytest.mark.parametrize("season_days", [220, 366])
def test_slides_destroy_a_period_with_or_without_seasons(period_days, season_days):
    mjd = np.arange(3650.0)
    curve = flat(mjd[mjd % 365.25 < season_days])
    flares = np.flatnonzero((curve.mjd - 50) % period_days < 1)
    periods = period_days * np.linspace(0.8, 1.25, 4000)[:, None]

    def kept(times):
        """The most flares that any period near the true one holds to within four days."""
        return max((np.abs(((times - t) / periods + 0.5) % 1 - 0.5) * periods < 4).sum(axis=1).max() for t in times)

    slid = [kept(slide(curve, np.random.default_rng(k)).mjd[flares]) for k in range(5)]
    assert kept(curve.mjd[flares]) == len(flares) and np.median(slid) <= 0.6 * len(flares)


def test_binaries_are_left_out_of_the_background_but_blazars_and_chance_are_not():
    rng = np.random.default_rng(0)
    scores, slid = rng.exponential(1.5, 1000), rng.exponential(1.5, (1000, 10))
    bundled = Calibration("bundled", (0.0,), (1.0,), 1.5)

    def measured():
        batches = [(scores[k : k + 300], slid[k : k + 300]) for k in range(0, 1000, 300)]
        return calibrate.from_slides("own", lambda: iter(batches), bundled)

    assert measured()[0].about["n_left_out"] == 0
    scores[:20] = rng.uniform(30, 100, 20)  # binaries, whose slides keep a part and would hide the quieter ones
    slid[:20] += scores[:20, None] * rng.uniform(0, 0.6, (20, 10))
    scores[20:23], slid[20:23], slid[30] = 12, rng.normal(12, 1, (3, 10)), np.nan
    calibration, counts = measured()
    assert calibration.about["n_left_out"] == 20 and counts.n_objects == 1000 and counts.at(1e-6) == 20
    assert calibration.fap(10)[0] == pytest.approx(np.mean(slid[20:] >= 10), rel=0.1)


@pytest.mark.slow
def test_the_command_resumes_gives_the_same_on_workers_and_its_file_serves_a_search(
    tmp_path, curves, capsys, monkeypatch
):
    out, done, outcome = tmp_path / "mine.json", [], calibrate.Slides.outcome
    words = ["calibrate", curves, "--slides", "18", "--out"]

    def interrupted_once(self, curve):
        done.append(curve.object_id)
        if len(done) == 6:
            raise KeyboardInterrupt
        return outcome(self, curve)

    monkeypatch.setattr(calibrate.Slides, "outcome", interrupted_once)
    assert main([*words, str(out)]) == 130 and not out.exists()
    assert main([*words, str(out)]) == 0 and len(done) == 14
    said = capsys.readouterr()
    assert "resuming after 5 objects" in said.err
    assert "12 used, 1 too_few_epochs" in said.out and "measured down to 0.0" in said.out
    assert (tmp_path / "mine.json.png").read_bytes().startswith(b"\x89PNG")
    assert main([*words, str(tmp_path / "two" / "mine.json"), "--workers", "2"]) == 0
    one, two = (json.loads(path.read_text()) for path in (out, tmp_path / "two" / "mine.json"))
    made, other = (each["about"].pop("provenance") for each in (one, two))
    assert one == two and made["input_sha256"] == other["input_sha256"] and other["command"].endswith("--workers 2")

    searching = ["search", curves, "--out", str(tmp_path / "results.csv"), "--calibration", str(out)]
    assert main([*searching, "--min-period-days", "90"]) == 0
    assert "min_period_days 60.0, not 90.0" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "results.csv").query("status == 'ok'").calibration.str.startswith("mine-").all()


@pytest.mark.parametrize(
    ("flags", "cure"),
    [("--slides 0", "1 or more"), ("--slides 1", "raise --slides"), ("--method paper", "drop"), ("--seed -1", "seed")],
)
def test_a_bad_request_says_what_to_give(tmp_path, curves, capsys, flags, cure):
    assert main(["calibrate", curves, "--out", str(tmp_path / "out.json"), *flags.split()]) == 1
    assert cure in capsys.readouterr().err.splitlines()[-1] and not (tmp_path / "out.json").exists()
