"""Each look-alike gets its veto, and a true train gets none."""

from dataclasses import replace

import numpy as np
import pytest

from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.pipeline import search
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.variability import Noise

QUASAR = draw(4, 0, "drw", Options(field="wfd090", magnitude=19.5, noise=Noise(sigma_mag=0.05, tau_days=500))).curve
BUSIEST = (np.abs(QUASAR.mjd[:, None] - np.unique(QUASAR.mjd.round())) < 10).sum(axis=1).argmax()


def with_flares(period_days=211.0, height=0.4, rise_days=6.0, fall_days=6.0, start=BUSIEST, longest_days=None):
    """`height` may be a function of each epoch's orbit."""
    turn = np.rint((QUASAR.mjd - QUASAR.mjd[start]) / period_days)
    days = QUASAR.mjd - QUASAR.mjd[start] - turn * period_days
    shape = (1 + (days / np.where(days < 0, rise_days, fall_days)) ** 2) ** -1.5
    gain = 10 ** (0.4 * shape * (height(turn) if callable(height) else height))
    return search(
        replace(QUASAR, flux=QUASAR.flux * gain, flux_err=QUASAR.flux_err * gain),
        Settings(max_period_days=longest_days),
    )


def test_a_true_train_has_no_veto():
    result = with_flares()
    assert result.is_candidate and result.period_days == pytest.approx(211, rel=0.002)
    assert result.flares_seen >= 6 and result.flares_missed == 0 and result.flare_nights > result.flares_seen
    assert 5 < result.score - result.score_without_strongest < 15
    assert max(result.flare_scatter, result.band_scatter, abs(result.asymmetry or 0)) < 0.15


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rise_days": 2.0, "fall_days": 16.0}, "not symmetric"),
        ({"period_days": 83.0, "height": lambda turn: 0.5 * (np.sin(turn**2 * 2.3) > -0.1)}, "should have been seen"),
        ({"period_days": 83.0, "height": lambda turn: 0.2 * np.exp(1.5 * np.sin(turn**2 * 2.3))}, "differ in height"),
        ({"height": lambda turn: 0.5 * (turn == 0)}, "one flare"),
        ({"period_days": 3 * 29.5306, "height": 0.1, "rise_days": 4.0, "fall_days": 4.0}, "Moon"),
        ({"period_days": 365.25, "height": 0.15, "rise_days": 25.0, "fall_days": 25.0}, "seasons"),
    ],
)
def test_a_false_train_is_vetoed(changes, words):
    # With longer periods allowed, the search may prefer a multiple, which earns another veto.
    assert any(
        words in veto for veto in with_flares(**changes, longest_days=changes.get("period_days", 211) * 1.5).vetoes
    )
    assert not with_flares(**changes).is_candidate


def test_flares_in_half_the_bands_are_vetoed():
    alone = np.diff(QUASAR.mjd, prepend=0) > 0.5  # with two visits a night, the other would make them outliers
    shape = (1 + (((QUASAR.mjd + 40) % 83 - 40) / 6) ** 2) ** -1.5
    gain = 10 ** (0.4 * shape * np.where(np.isin(QUASAR.band, ["g", "i", "y"]), 0.6, 0.1))
    flux, flux_err = (QUASAR.flux * gain)[alone], (QUASAR.flux_err * gain)[alone]
    curve = LightCurve.from_columns(1, QUASAR.mjd[alone], QUASAR.band[alone], flux=flux, flux_err=flux_err)
    result = search(curve, Settings(max_period_days=120))
    assert result.band_scatter > 0.5 and "the bands disagree about the flares" in result.vetoes


def test_one_flare_is_reported_with_its_time_and_width_and_no_period():
    result = with_flares(height=lambda turn: 0.5 * (turn == 0))
    assert result.period_days is None and result.next_flare_mjd is None and result.fap > 1e-3
    assert result.strongest_flare_mjd == pytest.approx(QUASAR.mjd[BUSIEST], abs=1.5)
    assert result.strongest_flare_width_days == pytest.approx(9.2, rel=0.3)


@pytest.mark.parametrize(("kind", "least_named"), [("rr_lyrae", 7), ("eclipsing", 1), ("mira", 5), ("dwarf_nova", 3)])
def test_stars_are_never_candidates(kind, least_named):
    results = [search(draw(6, index, kind).curve) for index in range(10)]
    assert not any(result.is_candidate for result in results)
    assert all(result.promoted or result.score <= -1 for result in results)
    assert sum(any("quasar" in veto or "eclipses" in veto for veto in r.vetoes) for r in results) >= least_named
