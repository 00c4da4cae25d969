"""The paper's conclusions on small seeded runs, and the parts of the reproduction against their oracles."""

import csv

import numpy as np
import pytest
from astropy.timeseries import LombScargle

from broker_plugin.cli.main import main
from broker_plugin.lightcurve import YEAR_DAYS
from broker_plugin.paper import walks
from broker_plugin.paper.conventions import compare_conventions
from broker_plugin.paper.experiments import Size, run_steps
from broker_plugin.paper.mock import observe
from broker_plugin.paper.periodograms import FREQUENCIES, HEIGHTS, Periodograms, run_periodogram_test


@pytest.fixture(autouse=True)
def astroml(need):
    return need("astroML.time_series")


def test_the_compiled_walk_is_astromls(astroml):
    class Generator(np.random.RandomState):
        normal = np.random.default_rng(5).normal

    days = np.arange(200.0)
    theirs = astroml.generate_damped_RW(days, tau=300, z=0, SFinf=0.1, random_state=Generator())
    np.testing.assert_allclose(walks.draw_walks(days, 1, np.random.default_rng(5))[:, 0], theirs, atol=1e-7)


def test_walks_keep_their_covariance_across_gaps():
    days = np.array([0, 0.5, 100, 700.2])
    drawn = walks.draw_walks(days, 4000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(drawn), 0.01 * np.exp(-np.abs(days - days[:, None]) / 300), atol=7e-4)


def test_the_periodograms_are_astropys():
    rng = np.random.default_rng(0)
    days, (noise, added) = np.sort(rng.uniform(0, 3650, 300)), rng.normal(1, 1, (2, 300))
    ours = Periodograms(days).powers(noise[:, None].astype(np.float32), added)[..., 0]
    theirs = [LombScargle(days, noise + height * added).power(FREQUENCIES, method="slow") for height in HEIGHTS]
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_the_filter_agrees_with_the_papers_dense_formula():
    mock = observe(0)
    assert float(mock.snr()) == pytest.approx(mock.snr_with_plain_means(), rel=0.03)


def test_lomb_scargle_fails():
    test = run_periodogram_test(observe(0), 300, 1000, np.random.default_rng(0))
    assert (test.peaks[1:] > test.peaks[0].max()).mean() < 0.005
    assert np.median(test.peaks[-1]) < np.median(test.peaks[0])  # higher flares give lower peaks
    assert test.flares_powers.max() < 0.15


def test_the_matched_filter_succeeds_and_step_3_recovers_period_and_inclination():
    recovered = 0
    for seed in range(3):
        run = run_steps(observe(seed, field="wfd036"), Size(null_walks=3000))
        first, third = run.steps.first, run.steps.third
        assert first.snr.max() > 2 * first.null_snr.max()
        assert np.median(first.bank.parameters["inclination_deg"][first.above_null]) > 85  # the bank's is 60
        assert third.snr.max() > 0.95 * float(run.mock.snr())
        inclination_deg = np.median([third.binary(rank).inclination_deg for rank in range(5)])
        recovered += abs(third.binary().period_days / YEAR_DAYS - 1) < 0.002 and abs(inclination_deg - 88) < 1.2
    assert recovered >= 2  # the paper's procedure sometimes takes a multiple of the period


def test_the_snr_oscillates_with_eccentricity_but_little_on_the_papers_grid():
    mock = observe(0)
    assert mock.snr(eccentricity=np.arange(1, 8) / 10).min() > 0.85 * mock.snr()
    assert mock.snr(eccentricity=np.linspace(0.4, 0.5, 21)).min() < 0.6 * mock.snr()


def test_only_the_rest_frame_period_gives_the_papers_flare_and_magnitude():
    rows = {row["redshifted"]: row for row in compare_conventions(0)}
    assert [name for name, row in rows.items() if row["flare_mag"] < 0.65] == ["period"]
    # These four come from binlite itself, run at each period and frequency.
    assert (rows["period"]["flare_mag"], rows["neither"]["flare_mag"]) == pytest.approx((0.57, 0.73), abs=0.01)
    assert (rows["period"]["magnitude"], rows["neither"]["magnitude"]) == pytest.approx((20.68, 20.95), abs=0.03)


@pytest.mark.slow
def test_the_command_writes_the_numbers_and_every_figure(tmp_path):
    assert main(["paper", "--quick", "--out", str(tmp_path)]) == 0
    with (tmp_path / "numbers.csv").open() as file:
        header, *rows = csv.reader(file)
    numbers = {quantity: (paper, float(ours)) for quantity, paper, ours in rows}
    assert header == ["quantity", "paper", "ours"]
    assert len(numbers) == len(rows)
    assert numbers["true_snr"] == ("70.6", pytest.approx(float(observe(0).snr()), rel=1e-4))
    assert len(list(tmp_path.glob("*.png"))) == 16
    assert len((tmp_path / "step1_top.csv").read_text().splitlines()) == 6
