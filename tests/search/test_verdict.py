"""The score, the vetoes and the watch list."""

import numpy as np
import pandas as pd
import pytest
from search.made_up import DRIFTING, START, lenses, observed, outbursts, quasar, visits, wander

from broker_plugin.bands import R_ANGSTROM, wavelength_angstrom
from broker_plugin.inference.rivals import log_chance_of_quiet_host
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.bank import load_bank
from broker_plugin.search.pipeline import find, screen, search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options

EXHAUSTIVE = Settings(exhaustive=True)
TRAIN_MJD = START + np.arange(70, 1500, 170)


def test_a_binary_scores_high_and_nothing_speaks_against_it():
    result = search(quasar(0, DRIFTING))
    assert result.score > 25 and result.lens_log_odds > 0 and abs(result.asymmetry) < 0.25
    assert result.is_candidate and not result.vetoes and not result.is_watch


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("count", [0, 1, 6])
def test_flares_at_random_score_low_however_loud(count, seed):
    rng = np.random.default_rng(seed)
    times, heights = START + rng.uniform(50, 1450, count), rng.uniform(0.5, 1.5, count)
    result = search(quasar(seed, lambda mjd: lenses(mjd, times, 14.0, heights)), EXHAUSTIVE)
    assert result.promoted and result.score < 8 and not result.is_candidate


def test_a_binary_gains_nothing_by_finding_a_better_fit_of_the_noise():
    """This quasar's noise has two optima. The first pass ends on the worse, by about 40 in ln Z."""
    mock = draw(1000, 67_104, "single", Options(oversample=True))
    assert mock.truth.traits == ("host",) and search(mock.curve, EXHAUSTIVE).score < 0


def test_a_train_of_outbursts_keeps_its_period_but_is_no_lens():
    result = search(quasar(0, lambda mjd: outbursts(mjd, TRAIN_MJD)))
    assert result.period_days == pytest.approx(170, rel=0.02) and not result.is_candidate
    assert result.lens_log_odds < -3 and result.asymmetry > 3 * result.asymmetry_err
    assert result.veto_codes[0] in ("outbursts", "periodic") and result.p_binary < 0.01


@pytest.mark.parametrize("seed", [3, 5])
def test_a_pulsation_without_a_quasars_colours_is_vetoed(seed):
    def wave(mjd):
        return 0.2 * np.sin(2 * np.pi * mjd / 90) + 0.05 * np.sin(4 * np.pi * mjd / 90 + 1)

    result = search(quasar(seed, wave), EXHAUSTIVE)
    assert not result.is_candidate and result.veto_codes[0] in ("pulsation", "periodic")


def test_a_star_that_changes_overnight_is_spared_steps_1_to_3():
    result = search(quasar(0, lambda mjd: 0.5 * np.sin(2 * np.pi * mjd / 0.5731)))
    assert not result.promoted and not result.is_watch and result.veto_codes == ("star",)


def test_a_pulsating_star_is_left_once_its_wave_is_fitted():
    found = find(draw(7, 0, "mira", Options(magnitude=19.0, years=4.0)).curve, Settings(), load_bank("wide"))
    assert "pulsation" in found.veto_codes or "star" in found.veto_codes
    assert not (found.steps and found.steps.solutions)


@pytest.mark.parametrize("host_varies", [True, False])
def test_a_flare_in_a_host_that_does_not_vary_is_doubted(host_varies):
    rng = np.random.default_rng(0)
    mjd, band = visits(rng)
    flare = 10 ** (0.4 * lenses(mjd, [START + 500], 30.0, 0.6)) - 1
    noise = host_varies * wander(rng, mjd) + 0.03 * rng.standard_normal(len(mjd))
    curve = LightCurve.from_columns(1, mjd, band, flux=1e4 * (flare + noise), flux_err=300.0, is_difference=True)
    noise_fit = find(curve, Settings(), load_bank("wide")).weighed.single.noise
    assert (log_chance_of_quiet_host(noise_fit) > -1) == host_varies


def test_a_flare_that_cools_is_an_outburst():
    def lens_log_odds(cooling):
        rng = np.random.default_rng(0)
        mjd, band = visits(rng, bands="grizy")
        x, red = (mjd - START - 500) / 15, np.log([wavelength_angstrom(each) / R_ANGSTROM for each in band])
        flare = lenses(mjd, [START + 500], 30.0, 0.6) * np.exp(cooling * red * (0.5 + x / np.hypot(2, x)))
        return screen(observed(rng, mjd, band, flare), Settings()).strays.lens_log_odds[0]

    assert lens_log_odds(2.0) < -3 and lens_log_odds(0.0) > 0


def test_a_dwarf_nova_is_no_candidate():
    times = START + np.cumsum(np.random.default_rng(0).uniform(25, 110, 22))
    result = search(quasar(0, lambda mjd: outbursts(mjd, times, 1.0, 5.0, 2.0)))
    assert result.score < 8 and not result.is_candidate and not result.is_watch


def test_one_lens_is_watched_and_rules_out_the_periods_that_would_have_shown_another():
    result = search(quasar(0, lambda mjd: lenses(mjd, [START + 700], 20.0, 0.7), count=700))
    assert result.is_watch and "one flare" in result.watch_reason and "star" not in result.watch_reason
    assert (result.flares_seen, result.period_days, result.is_candidate) == (1, None, False)
    ranges = list(zip(result.excluded_periods_from_days, result.excluded_periods_to_days, strict=True))
    assert all(any(low <= days <= high for low, high in ranges) for days in (70, 150, 300, 600))
    assert ranges[-1][1] <= 800


def test_a_period_that_hides_its_other_flares_in_the_gaps_is_not_ruled_out():
    curve = quasar(0, lambda mjd: lenses(mjd, [START + 700], 20.0, 0.7), count=900)
    kept = np.abs(np.abs(curve.mjd - START - 700) - 500) > 70
    result = search(
        LightCurve.from_columns(
            1, curve.mjd[kept], curve.band[kept], flux=curve.flux[kept], flux_err=curve.flux_err[kept]
        )
    )
    ranges = list(zip(result.excluded_periods_from_days, result.excluded_periods_to_days, strict=True))
    assert [any(low <= days <= high for low, high in ranges) for days in (350, 500, 650)] == [True, False, True]


def test_two_lenses_predict_the_third():
    result = search(quasar(0, lambda mjd: lenses(mjd, START + np.array([350, 1200]), 20.0, 0.7), count=700))
    assert result.is_watch and "two flares" in result.watch_reason and not result.is_candidate
    assert result.watch_periods_days[0] == pytest.approx(850, abs=3) and result.watch_period_probabilities[0] > 0.9
    assert abs(result.watch_next_flares_mjd[0] - START - 2050) < result.watch_next_flares_err_days[0] < 20


@pytest.mark.parametrize(
    "signal", [None, lambda mjd: outbursts(mjd, [START + 700], 4.0, 40.0, 0.8)], ids=["quiet", "outburst"]
)
def test_what_has_no_lens_is_not_watched(signal):
    result = search(quasar(0, signal, count=700))
    assert not result.is_watch and result.watch_reason is None and not result.excluded_periods_from_days


def known(shared, name):
    table = pd.read_csv(shared / "known" / name)
    return search(LightCurve.from_columns(name, table.mjd, table.band, flux=table.flux, flux_err=table.flux_err))


def test_spikey_is_on_the_watch_list(shared):
    result = known(shared, "spikey_kepler.csv")
    assert result.is_watch and result.strongest_flare_mjd == pytest.approx(55_762.9, abs=3)


def test_asassn_14ko_has_its_period_but_is_no_candidate(shared):
    """Its period shortens, from 114 days to about 110 in these data."""
    result = known(shared, "asassn14ko.csv")
    assert 109 < result.period_days < 116 and result.vetoes and not result.is_candidate
