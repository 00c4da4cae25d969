"""What should not matter to the search does not, for quiet quasars, lone flares and binaries alike."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search.made_up import DRIFTING, START, lenses, quasar

from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.pipeline import search

SIGNALS = {"quiet": None, "one flare": lambda mjd: lenses(mjd, [START + 500], 20.0, 0.6), "binary": DRIFTING}
objects = st.tuples(st.sampled_from(list(SIGNALS)), st.integers(0, 2))
quick = settings(max_examples=8)


@cache
def columns_of(kind, seed):
    """Days are multiples of 1/1024, so that a shift by such a number changes no difference between them."""
    curve = quasar(seed, SIGNALS[kind], count=300)
    return np.round(curve.mjd * 1024) / 1024, curve.band, curve.flux, curve.flux_err


def searched(mjd, band, flux, flux_err, object_id=1, **facts):
    return search(LightCurve.from_columns(object_id, mjd, band, flux=flux, flux_err=flux_err, **facts))


@cache
def plain(kind, seed, in_njy=True):
    result = searched(*columns_of(kind, seed), in_njy=in_njy)
    assert result.status == "ok" and result.is_candidate == (kind == "binary")
    return result


def assert_alike(one, other):
    """Up to rounding, which the optimiser can carry to another point near the same peak."""
    assert (one.status, one.is_candidate, one.vetoes) == (other.status, other.is_candidate, other.vetoes)
    assert one.score == pytest.approx(other.score, rel=0.1, abs=1)
    if one.is_candidate:
        assert one.period_days == pytest.approx(other.period_days, abs=other.period_err_days)


@quick
@given(objects, st.integers(0, 999))
def test_the_order_of_the_rows_changes_nothing(which, seed):
    rows = np.random.default_rng(seed).permutation(300)
    assert searched(*(column[rows] for column in columns_of(*which))) == plain(*which)


@quick
@given(objects, st.integers(0, 2**63 - 1) | st.from_regex(r"ZTF[a-z0-9]{9}", fullmatch=True))
def test_the_id_changes_nothing_but_itself(which, object_id):
    assert searched(*columns_of(*which), object_id) == replace(plain(*which), object_id=object_id)


@quick
@given(objects, st.integers(-12_000 * 1024, 12_000 * 1024).map(lambda ticks: ticks / 1024))
def test_the_zero_of_time_moves_only_the_dates(which, shift_days):
    """The Moon's phase moves too, but it has no part in these curves."""
    mjd, *rest = columns_of(*which)
    moved, result = searched(mjd + shift_days, *rest), plain(*which)
    assert_alike(moved, result)
    if result.is_candidate:
        assert moved.next_flare_mjd - shift_days == pytest.approx(result.next_flare_mjd, abs=result.next_flare_err_days)


@quick
@given(objects, st.floats(-12, 12), st.floats(-1, 1))
def test_the_scale_of_each_bands_flux_changes_nothing_if_the_unit_is_unknown(which, log_scale, log_colour):
    mjd, band, flux, flux_err = columns_of(*which)
    scale = 10 ** (log_scale + log_colour * (band == "g"))
    assert_alike(searched(mjd, band, flux * scale, flux_err * scale, in_njy=False), plain(*which, in_njy=False))


@pytest.mark.parametrize("seed", range(3))
def test_a_millionth_of_a_magnitude_hardly_moves_a_binarys_score(seed):
    mjd, band, flux, flux_err = columns_of("binary", seed)
    jostled = flux * (1 + 1e-6 * np.random.default_rng(seed).standard_normal(len(flux)))
    assert_alike(searched(mjd, band, jostled, flux_err), plain("binary", seed))
