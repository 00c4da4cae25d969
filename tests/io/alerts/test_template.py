from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.io.alerts.template import _best_cut, _middles, _running_median, total_flux

FLUX, ERR = 10_000.0, 40.0


def observe(seed, templates, seeing=0.05, mjd=None):
    """Times, the flux as a perfect template would give it, the difference flux and the level."""
    rng = np.random.default_rng(seed)
    templates = FLUX * np.asarray(templates)
    mjd = 61_000.1 + 4 * np.arange(len(templates)) if mjd is None else mjd
    flux = FLUX * (1 + 0.05 * np.sin(mjd / 90)) + rng.normal(0, ERR, len(mjd))
    return mjd, flux, flux - templates, templates + rng.normal(0, seeing * FLUX, len(mjd))


def solve(mjd, difference, level):
    return total_flux(mjd, difference, np.full(len(mjd), ERR), level)[0]


@pytest.mark.parametrize(
    "templates",
    [[1.0] * 200, [1.0] * 100 + [1.3] * 100, [1.0] * 100 + [0.9] * 100, [1.0] * 95 + [1.3] * 10 + [1.0] * 95,
     np.repeat([1.0, 1.2, 0.9, 1.1, 1.3, 1.0, 0.8, 1.0], 25)],
    ids=["one", "large step", "step of twice the noise", "short-lived", "yearly"],
)  # fmt: skip
def test_the_flux_is_followed_through_new_templates(templates):
    worst = []
    for seed in range(40):
        mjd, flux, difference, level = observe(seed, templates)
        worst.append(np.abs(solve(mjd, difference, level) / flux - 1).max())
    assert np.median(worst) < 0.015 and np.mean(np.array(worst) > 0.04) <= 0.05


def test_a_spell_of_bad_seeing_is_no_template():
    mjd, _, difference, level = observe(1, [1.0] * 120, seeing=0.03)
    level[60:] += 0.06 * FLUX
    assert np.ptp(solve(mjd, difference, level) - difference) < 1e-6


@pytest.mark.parametrize("n_after", [1, 3, 60])
def test_forced_photometry_that_moves_onto_the_object_is_no_template(n_after):
    mjd, _, difference, level = observe(1, [0.9] * (60 + n_after), seeing=0.03)
    difference[:60], level[:60] = difference[:60] / 2, level[:60] / 2
    assert np.ptp(solve(mjd, difference, level) - difference) < 1e-6


def test_a_flare_survives_also_where_the_template_changes():
    mjd, flux, difference, level = observe(2, [1.0] * 60 + [1.3] * 60, seeing=0.012)
    flare = np.zeros(120)
    flare[[20, 21, 60, 61]] = 0.2 * FLUX
    assert solve(mjd, difference + flare, level) == pytest.approx(flux + flare, rel=0.01)


def test_a_template_may_change_in_mid_night():
    mjd = 61_000.1 + np.repeat(np.arange(20), 10) + np.tile(np.arange(10), 20) / 1000
    for seed in range(40):
        mjd, flux, difference, level = observe(seed, [1.0] * 104 + [1.3] * 96, mjd=mjd)
        assert solve(mjd, difference, level) == pytest.approx(flux, rel=0.03)


@pytest.mark.parametrize("n_new", [1, 2, 3])
def test_the_first_visits_on_a_new_template_are_no_flare(n_new):
    mjd, flux, difference, level = observe(4, [1.0] * 50 + [0.7] * n_new, seeing=0.012)
    assert solve(mjd, difference, level) == pytest.approx(flux, rel=0.03)


def test_of_a_visits_two_fluxes_the_wild_one_is_left():
    mjd, flux, difference, level = observe(5, [1.0] * 50, seeing=0.012)
    level[[0, 10]] += 50 * FLUX  # the direct flux is wrong
    difference[30], level[30] = difference[30] + FLUX, level[30] - FLUX  # the difference is
    found, err = total_flux(mjd, difference, np.full(50, ERR), level)
    assert found == pytest.approx(flux, rel=0.03) and np.flatnonzero(err > ERR).tolist() == [30]


values = st.one_of(st.floats(-1e6, 1e6), st.sampled_from([np.nan, np.inf, 0.0]))


@given(st.lists(st.tuples(st.integers(0, 2), values, values), max_size=30), st.randoms(use_true_random=False))
def test_series_and_order_do_not_mix_and_every_whole_visit_gets_a_flux(rows, random):
    series, difference, level = np.array(rows).reshape(-1, 3).T
    mjd, err = 61_000 + 0.4 * np.arange(len(rows)), np.full(len(rows), ERR)
    alone = np.empty(len(rows))
    for code in range(3):
        own = series == code
        alone[own] = solve(mjd[own], difference[own], level[own])
    order = np.array(random.sample(range(len(rows)), len(rows)), dtype=int)
    together = total_flux(mjd[order], difference[order], err, level[order], series[order].astype(int))[0]
    np.testing.assert_array_equal(together, alone[order])
    assert np.isfinite(alone[np.isfinite(difference) & np.isfinite(level)]).all()


@given(st.lists(st.lists(st.integers(-3, 3) | st.floats(-9, 9), min_size=1, max_size=30), min_size=1, max_size=4))
def test_medians_are_those_of_a_plain_sort(groups):
    values, edges = np.concatenate(groups, dtype=float), np.cumsum([0, *map(len, groups)])
    middles = [[sorted(own)[(len(own) - 1) // 2], sorted(own)[len(own) // 2]] for own in groups]
    assert _middles(values, edges).T.tolist() == middles
    found = _running_median(values, edges)
    for start, stop in pairwise(edges):
        mirrored = np.pad(values[start:stop], 2, "reflect")
        assert found[start:stop].tolist() == [np.median(mirrored[k : k + 5]) for k in range(stop - start)]


@pytest.mark.parametrize("seed", range(20))
def test_the_best_cut_is_the_one_that_lowers_chi_square_most(seed):
    rng = np.random.default_rng(seed)
    level, jump = rng.normal(0, 2, 40) + rng.uniform(0, 6) * (np.arange(40) > 22), rng.normal(0, 3, 39)

    def gain(place):
        before, after = level[5:place], level[place:35]
        smoothing = (jump[place - 1] ** 2 - (jump[place - 1] + after.mean() - before.mean()) ** 2) / 9
        fall = 30 * level[5:35].var() - len(before) * before.var() - len(after) * after.var()
        return fall / 4 + np.clip(smoothing, -12, 12)

    best = max(range(6, 35), key=gain)
    assert _best_cut(level, jump, np.full(39, 9.0), np.full(40, 2.0), 5, 35)[0] == (best if gain(best) > 20 else 0)


def test_real_agn_keep_the_difference_images_precision(shared):
    table = pd.read_csv(shared / "known" / "rubin_2026_forced.csv").dropna(subset=["flux", "science_flux"])
    table = table[table["simbad_type"].isin(["QSO", "Sy1", "AGN"])]
    series = table.groupby(["object_id", "band"]).ngroup()
    total = total_flux(table["mjd"], table["flux"], table["flux_err"], table["science_flux"] - table["flux"], series)[0]
    scatter = table.assign(total=total).groupby(series)[["total", "flux", "science_flux"]]
    scatter = scatter.agg(lambda flux: flux.quantile(0.9) - flux.quantile(0.1))[series.value_counts().sort_index() > 30]
    assert len(scatter) > 100 and (scatter["total"] < 1.1 * scatter["flux"]).mean() > 0.95
    assert (scatter["total"] / scatter["science_flux"]).median() < 0.8
