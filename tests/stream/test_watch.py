"""Watch alerts."""

import io

import numpy as np
import pytest
from stream.kit import OBJECT, row, selflens
from stream.script import BINARY, ONE_FLARE, SINGLE, TWO_FLARES, Scripted, alert

from broker_plugin.simulate.draw import fiducial
from broker_plugin.simulate.packets import packets, write_wire
from broker_plugin.stream.candidate_schema import encode, read_messages


def flaring(days, peaks=(100, 300)):
    lens = sum(3000 / (1 + ((np.array(days) - peak) / 3.0) ** 2) ** 1.5 for peak in peaks)
    return [row(day, 11_000 + 30 * np.sin(day) + flux) for day, flux in zip(days, lens, strict=True)]


def test_an_object_is_told_as_it_joins_gains_a_forecast_and_leaves(store):
    script = Scripted(store, ONE_FLARE, watch_alerts=True)
    assert script.send(*flaring(range(0, 200, 2))) == ["watch"]
    steps = [
        (ONE_FLARE | {"watch_score": 9.0}, []),
        (TWO_FLARES, ["watch"]),
        (TWO_FLARES | {"watch_periods_days": (100.0, 200.0), "watch_next_flares_mjd": (61_401.0, 61_501.0)}, []),
        (RuntimeError(), []),
        (SINGLE, ["watch_end"]),
        (SINGLE, []),
        (TWO_FLARES, ["watch"]),
        (BINARY, ["candidate", "watch_end"]),
    ]
    for day, (script.verdict, kinds) in enumerate(steps, 230):
        assert script.send(*flaring([day]), settle=True) == kinds
    told = store.messages(watch=True)
    assert [message["sequence"] for message in told] == [1, 2, 3, 4, 5] and told[-1]["is_candidate"]
    assert [read_messages(io.BytesIO(encode(message)))[0] for message in told] == told
    assert [(message["kind"], message["sequence"]) for message in store.unsent()] == [("candidate", 1)]


def test_none_is_made_unless_asked_for_and_then_the_standing_list_is_told(store):
    assert Scripted(store, TWO_FLARES).send(*flaring(range(0, 320, 2))) == []
    assert store.messages(watch=True) == [] and [result.object_id for result in store.watched()] == [OBJECT]
    for kinds in (["watch"], []):
        script = Scripted(store, TWO_FLARES, watch_alerts=True)
        assert [message["kind"] for message in script.filter.search_due()] == kinds
        assert len(script.searched) == len(kinds)


@pytest.mark.parametrize(("peak", "is_predicted"), [(400, True), (500, True), (600, True), (450, False)])
def test_a_rise_at_any_allowed_period_is_told_once_before_its_peak_with_no_search(store, peak, is_predicted):
    script = Scripted(store, TWO_FLARES, watch_alerts=True)
    script.send(*flaring(range(0, 320, 2)))
    told = [told for each in flaring(range(320, 640, 2), (100, 300, peak)) for told in script.filter.add([alert(each)])]
    assert [(message["kind"], message["flare_predicted_mjd"]) for message in told] == [
        ("watch_flare", 61_000 + peak)
    ] * is_predicted
    assert all(message["flare_mjd"] <= 61_000 + peak - 2 for message in told)
    assert len(script.searched) == 1 and store.messages() == []


@pytest.mark.slow
def test_the_papers_binary_is_told_of_after_two_years_of_alerts(tmp_path):
    write_wire(tmp_path / "in", packets([fiducial(3, index, years=2.0) for index in range(10)]))
    outs = ("--out", tmp_path / "c.avro", "--watch-out", tmp_path / "w.avro")
    assert selflens("replay", tmp_path / "in", "--store", tmp_path / "s", "--as-live", *outs) == 0
    with (tmp_path / "w.avro").open("rb") as watch, (tmp_path / "c.avro").open("rb") as candidates:
        watched, found = read_messages(watch), read_messages(candidates)
    assert not [message for message in found if message["kind"].startswith("watch")]
    # Some are candidates already, by the light between their flares, and a candidate is not on the watch list.
    assert watched and len({told["object_id"] for told in watched + found}) >= 8


def test_the_flare_that_put_it_on_the_list_is_no_predicted_rise(store):
    script = Scripted(store, TWO_FLARES, watch_alerts=True)
    script.send(*flaring(range(0, 302, 2)))
    assert script.filter.add([alert(*flaring([301, 302]))]) == []
