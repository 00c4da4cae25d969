"""Forecasts made by hand, against light curves in which they come true or do not."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.results import write_results
from broker_plugin.noise.fit import first_guess, fit_noise
from broker_plugin.noise.nights import nights_of
from broker_plugin.search import check
from broker_plugin.search.coming import next_flare
from broker_plugin.search.result import Result

FORECAST = Result(
    object_id=2**60 + 1, status="ok", is_candidate=True, ra=10.0, dec=-20.0, last_mjd=61000.0, period_days=300.0,
    period_err_days=0.5, next_flare_mjd=61150.0, next_flare_err_days=2.0, flare_width_days=10.0, flare_height_mag=0.4,
)  # fmt: skip
EARLIER = (60250, 60550, 60850)
NIGHTS = np.arange(60100.0, 61600, 4)


def quasar(peaks_mjd=(), seed=0, mjd=NIGHTS, band="r", height_mag=0.4, **facts):
    """A damped random walk of 0.1 mag and 200 days, with flares of another shape than the test's own."""
    rng, walk = np.random.default_rng(seed), np.zeros(len(mjd))
    for k, decay in enumerate(np.exp(-np.diff(mjd) / 200), start=1):
        walk[k] = decay * walk[k - 1] + 0.1 * np.sqrt(1 - decay**2) * rng.standard_normal()
    light = sum(height_mag / (1 + 0.59 * ((mjd - peak) / 5) ** 2) ** 1.5 for peak in (*EARLIER, *peaks_mjd))
    mag = 20 - walk - light + 0.02 * rng.standard_normal(len(mjd))
    return selflens.LightCurve.from_columns(FORECAST.object_id, mjd, band, mag=mag, mag_err=0.02, **facts)


def verdict(curve, result=FORECAST):
    checked = selflens.check_object(result, curve)
    return checked.outcome, [judged.status for judged in checked.flares]


@pytest.mark.parametrize(
    ("peaks_mjd", "expected"),
    [
        ((61152, 61453), ("confirmed", ["seen", "seen"])),
        ((), ("refuted", ["absent", "absent"])),
        ((61220, 61520), ("refuted", ["absent", "absent"])),  # a refit would follow these
        ((61152,), ("open", ["seen", "absent"])),
    ],
)
def test_the_forecast_is_frozen_and_each_flare_is_judged(peaks_mjd, expected):
    assert verdict(quasar(peaks_mjd)) == expected


def test_a_flare_in_a_gap_counts_neither_way():
    checked = selflens.check_object(FORECAST, quasar(mjd=NIGHTS[(NIGHTS < 61100) | (abs(NIGHTS - 61300) < 100)]))
    assert (checked.outcome, checked.flares[0].status) == ("open", "not_observed") and abs(checked.log_odds) < 1e-9


def test_one_visit_proves_little_however_bright_and_nothing_if_its_neighbours_are_quiet():
    def spiked(mjd):
        curve = quasar(mjd=mjd[mjd < 61300])
        return selflens.check_object(FORECAST, replace(curve, flux=curve.flux * np.where(curve.mjd == 61152, 1.6, 1)))

    assert 0 < spiked(NIGHTS[(abs(NIGHTS - 61152) > 14) | (NIGHTS == 61152)]).flares[0].log_ratio < 10
    assert spiked(np.arange(60100.0, 61300, 2)).outcome != "confirmed"


@pytest.mark.parametrize(("peaks_mjd", "outcome"), [((61151,), "confirmed"), ((), "refuted")])
def test_a_follow_up_telescope_needs_no_zero_point_and_no_earlier_data(peaks_mjd, outcome):
    own, survey = quasar(peaks_mjd, mjd=np.arange(61130.0, 61170), band="lco:r"), quasar().until(61000)
    joined = selflens.LightCurve.from_columns(
        1, np.r_[survey.mjd, own.mjd], np.r_[survey.band, own.band], flux=np.r_[survey.flux, 3 * own.flux],
        flux_err=np.r_[survey.flux_err, 3 * own.flux_err],
    )  # fmt: skip
    assert verdict(joined)[0] == verdict(own)[0] == outcome


def test_a_flare_that_had_already_risen_when_the_forecast_was_made_confirms_little():
    curve, late = quasar((61150,)).until(61300), replace(FORECAST, last_mjd=61149.0)
    assert (verdict(curve)[0], verdict(curve, late)[0]) == ("confirmed", "open")


def test_a_watched_objects_later_flares_choose_among_its_periods():
    watched = Result(
        object_id=1, status="ok", is_watch=True, last_mjd=61000.0, flare_width_days=10.0, flare_height_mag=0.4,
        watch_periods_days=(600.0, 300.0), watch_period_probabilities=(0.8, 0.2),
        watch_next_flares_mjd=(61450.0, 61150.0), watch_next_flares_err_days=(2.0, 1.0),
    )  # fmt: skip
    for peaks_mjd, period_days in (((61150, 61450), 300), ((61450,), 600)):
        checked = selflens.check_object(watched, quasar(peaks_mjd))
        assert (checked.outcome, checked.flares[0].flare.period_days) == ("confirmed", period_days)
    assert verdict(quasar(), watched)[0] == "refuted"


def test_chance_bounds_how_often_single_quasars_do_as_well():
    """The flares are forecast so low that the noise can imitate them."""
    faint = replace(FORECAST, flare_height_mag=0.05)
    chances = np.array([selflens.check_object(faint, quasar(seed=seed)).chance for seed in range(60)])
    assert chances.min() < 1 and all((chances <= level).mean() <= level for level in (0.05, 0.2, 0.5))


def test_the_later_datas_likelihood_is_that_of_the_dense_conditional_gaussian():
    nights = nights_of(quasar((61150,), mjd=NIGHTS[abs(NIGHTS - 61140) < 150]))
    covariance = fit_noise(first_guess(nights), nights.value).covariance()
    weighed = check._Grid(next_flare(FORECAST, 0), nights, after_mjd=61145).weigh(covariance)
    root = np.linalg.inv(np.column_stack([covariance.white(unit) for unit in np.eye(len(nights.value))]))
    dense, n = root @ root.T + nights.biases @ nights.biases.T, int((nights.epochs.mjd <= 61145).sum())
    gain = dense[n:, :n] @ np.linalg.inv(dense[:n, :n])

    def chi2(value):
        miss = value[n:] - gain @ value[:n]
        return miss @ np.linalg.solve(dense[n:, n:] - gain @ dense[:n, n:], miss)

    expected = (chi2(nights.value) - chi2(nights.value - weighed.light)) / 2
    assert weighed.log_likelihood == pytest.approx(expected, rel=1e-3)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Five results. The light curves are of the first three, under their own ids and under another survey's."""
    monkeypatch.chdir(tmp_path)
    results = [replace(FORECAST, object_id=k, ra=10.0 + k, fap=1e-9 * k) for k in (1, 2, 3, 4)]
    write_results([*results, Result(object_id=5, status="ok", is_watch=True)], "results.parquet")
    curves = {1: quasar((61150, 61450)), 2: quasar(), 3: quasar().until(61000)}
    table = pd.concat(
        pd.DataFrame({"object_id": k, "mjd": c.mjd, "flux": c.flux, "flux_err": c.flux_err, "ra": 10.0 + k, "dec": -20})
        for k, c in curves.items()
    )
    table.to_parquet("same.parquet")
    table.assign(object_id=table["object_id"] + 100).to_parquet("other.parquet")
    return tmp_path


@pytest.mark.parametrize("words", ["same.parquet", "other.parquet --match-radius-arcsec 1"])
def test_the_command_gives_a_row_for_each_object(files, capsys, words):
    assert main(["check", "results.parquet", *words.split(), "--out", "checks.csv", "--plots", "plots"]) == 0
    assert "4 candidates: 1 confirmed, 1 refuted, 2 open" in capsys.readouterr().out
    rows = list(csv.DictReader((files / "checks.csv").read_text().splitlines()))
    assert [(row["object_id"], row["outcome"], row["flares_status"]) for row in rows[:2]] == [
        ("1", "confirmed", "seen | seen"), ("2", "refuted", "absent | absent"),
    ]  # fmt: skip
    assert all(word in row["note"] for word, row in zip(("later", "not in", "no forecast"), rows[2:], strict=True))
    assert sorted(path.name for path in (files / "plots").iterdir()) == [row["plot"] for row in rows[:2]]


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        ("other.parquet", "--match-radius-arcsec"),
        ("", "give the light curves"),
        ("same.parquet --out x.txt", ".parquet or .csv"),
        ("same.parquet --out results.parquet", "also an input"),
    ],
)
def test_a_slip_ends_in_one_line(files, capsys, words, cure):
    assert main(["check", "results.parquet", *words.split()]) == 1
    assert cure in capsys.readouterr().err.splitlines()[-1]


def test_python_gives_the_table_the_words_and_the_plot(files):
    table = selflens.check("results.parquet", pd.read_parquet("same.parquet"))
    assert table["outcome"].tolist() == ["confirmed", "refuted", "open", "open", "open"]
    checked, axes = selflens.check_object(FORECAST, "same.parquet", object_id=1), Figure().add_subplot()
    assert checked.log_odds == table["log_odds"][0] and repr(checked).startswith(f"<Check {2**60 + 1}: confirmed")
    assert "(MJD 61150.0) ± 2.0 days is seen" in str(checked)
    assert checked.plot(axes) is axes and len(axes.patches) == 2


@pytest.mark.slow
def test_an_archive_is_searched_until_a_date_and_checked_on_the_rest(tmp_path, capsys):
    selflens.curves_table([selflens.fiducial(1)]).to_parquet(tmp_path / "curves.parquet")
    results = str(tmp_path / "results.parquet")
    assert main(["search", str(tmp_path / "curves.parquet"), "--until", "2031-06-01", "--out", results]) == 0
    assert main(["check", results]) == 0
    assert "1 candidate: 1 confirmed" in capsys.readouterr().out
