from dataclasses import replace
from itertools import islice

import pytest
from stream.script import BINARY, TWO_FLARES

from broker_plugin.search.coming import next_flare, predicted_flares
from broker_plugin.search.result import Result
from broker_plugin.stream.windows import due_flares, window_of

CANDIDATE = Result(object_id=1, status="ok", **BINARY)


def windows(result, first_mjd, last_mjd):
    return [window_of(flare) for flare in due_flares(result, first_mjd, last_mjd)]


def centres(result, first_mjd, last_mjd):
    return [window.centre_mjd for window in windows(result, first_mjd, last_mjd)]


@pytest.mark.parametrize("gap_days", [90, 210], ids=["the main flare is next", "the second flare is next"])
def test_windows_are_the_forecasts_with_both_flares_and_their_drift(gap_days):
    coming = tuple(61_200.0 + days for days in (0, gap_days, 312, 290 + gap_days))
    result = replace(CANDIDATE, second_flare_phase=0.3, coming_flares_mjd=coming, coming_flares_err_days=(1, 1, 2, 3))
    forecast = list(islice(predicted_flares(result), 8))
    assert windows(result, 61_200, forecast[-1].mjd) == [(f.mjd, min(4 + 3 * f.err_days, 75)) for f in forecast]
    assert [next_flare(result, flare.mjd - 20) for flare in forecast] == forecast
    assert centres(result, 60_890, 61_150) == [60_900, 60_900 + gap_days]


def test_a_forecasts_second_peak_has_a_window():
    assert centres(replace(CANDIDATE, next_flare_rival_mjd=61_240.0), 61_100, 61_300) == [61_200, 61_240]


def test_a_verdict_with_no_period_has_none():
    for result in (Result(object_id=1, status="constant"), Result(object_id=1, status="ok", is_watch=True)):
        assert windows(result, 60_000, 70_000) == [] and next_flare(result, 60_000) is None


def test_a_watched_object_has_a_window_for_each_period():
    result = Result(object_id=1, status="ok", last_mjd=61_320.0, **TWO_FLARES)
    assert centres(result, 61_320, 61_620) == [61_400, 61_500, 61_500, 61_600]
