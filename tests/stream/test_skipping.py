import numpy as np
import pytest
from stream.kit import OBJECT, TEMPLATE, row
from stream.script import Scripted, alert

from broker_plugin.search.result import Result
from broker_plugin.stream.skipping import could_change, flare_snr

QUIET = {"fap": 0.5, "drw_sigma_mag": 0.05, "drw_tau_days": 200.0, "error_scale": 1.0}
VERDICT = Result(object_id=OBJECT, status="ok", **QUIET)


def quasar(seed, days, flare_day=0.0, flare_mag=0.0, width_days=5.0):
    """Drawn from QUIET's noise, in two bands."""
    rng, days = np.random.default_rng(seed), np.array(days, float)
    walk = np.linalg.cholesky(0.05**2 * np.exp(-abs(days[:, None] - days) / 200)) @ rng.normal(size=len(days))
    flux = 11_000 * 10 ** (0.4 * (walk + flare_mag * np.exp(-0.5 * ((days - flare_day) / width_days) ** 2)))
    flux += rng.normal(0, 50, len(days))
    return [row(day, flux[k] * (1 + k % 2), TEMPLATE, band="rg"[k % 2]) for k, day in enumerate(days)]


def test_noise_alone_seldom_passes():
    snr = [flare_snr(VERDICT, alert(*quasar(seed, range(0, 600, 4))).epochs, 61_480) for seed in range(40)]
    assert 1.5 < np.median(snr) < 2.7 and np.mean(np.array(snr) > 3.5) < 0.1


@pytest.mark.parametrize("width_days", [2, 5, 15])
@pytest.mark.parametrize("day", [476, 540, 596], ids=["at the last search", "since", "still rising"])
def test_a_flare_always_does(day, width_days):
    for seed in range(5):
        assert could_change(VERDICT, alert(*quasar(seed, range(0, 600, 4), day, 0.25, width_days)).epochs, 61_480, 1e-4)


def test_what_cannot_be_told_is_searched():
    rows = quasar(1, range(0, 600, 4))
    assert not could_change(VERDICT, alert(*rows).epochs, 61_480, 1e-4)
    assert could_change(VERDICT, alert(*rows).epochs, 61_480, fap_level=0.4)
    assert could_change(Result(object_id=OBJECT, status="short_baseline"), alert(*rows).epochs, 61_480, 1e-4)
    assert could_change(VERDICT, alert(*(each | {"scienceFlux": None} for each in rows)).epochs, 61_480, 1e-4)


@pytest.mark.parametrize(("flare_mag", "days"), [(0.0, [2996, 3596]), (0.3, [2996, 3236, 3356])])
def test_a_search_is_put_off_until_a_flare_comes_or_the_curve_has_grown_or_the_run_settles(store, flare_mag, days):
    rows, script = quasar(2, range(0, 3760, 4), 3200, flare_mag), Scripted(store, QUIET)
    script.send(*rows[:750])
    for each in rows[750:]:
        script.send(each)
    assert [curve.mjd[-1] - 61_000 for curve in script.searched] == days
    assert script.filter.counts["skipped_searches"] >= 4
    script.filter.search_due(settle=True)
    assert store.result(OBJECT).n_epochs == len(rows)


def test_another_releases_verdict_is_not_relied_on(store):
    rows, script = quasar(2, range(0, 3120, 4)), Scripted(store, QUIET | {"software_version": "0.0.1"})
    script.send(*rows[:750])
    script.send(*rows[750:])
    assert len(script.searched) == 2
