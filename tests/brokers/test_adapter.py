import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from brokers.mocks import BINARY, FAST, SINGLE, every_packet, few_packets, flare_mjd, mock, packet_near, real_packets
from hypothesis import given
from hypothesis import strategies as st

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.verdict import FIELDS
from broker_plugin.errors import InputError
from broker_plugin.io.results import write_results
from broker_plugin.search.settings import Settings

NO_SEARCH = Settings(min_epochs=10_000)


def test_one_packet_shows_a_short_orbit_but_not_a_long_one(searched_period):
    adapter = Adapter()
    fast, slow, single = (adapter.judge(every_packet(one)[-1].wire()) for one in (FAST, BINARY, SINGLE))
    assert fast.is_flagged
    assert fast.fields()["period_days"] == searched_period[FAST]
    assert (slow.label, single.label) == ("none", "none")
    assert [verdict.fields()["object_id"] for verdict in (fast, slow, single)] == [str(FAST), str(BINARY), str(SINGLE)]
    assert (single.fields()["status"], single.fields()["period_days"]) == ("ok", None)


def test_fields_are_plain_and_of_their_declared_types(watch_list):
    fields = Adapter(watch_list=watch_list).judge(packet_near(flare_mjd(4)).wire()).fields()
    assert json.loads(json.dumps(fields, allow_nan=False)) == fields
    assert {name for name, value in fields.items() if value is None} <= {
        "problem", "half_period_odds", "double_period_odds", "p_binary",
        *(name for name in FIELDS if name.startswith("watch_")),
    }  # fmt: skip
    assert all(type(value) is FIELDS[name][0] for name, value in fields.items() if value is not None)


def test_a_store_joins_the_years_across_threads_and_restarts(tmp_path, searched_period):
    *earlier, last = few_packets(BINARY)
    first = Adapter(store=tmp_path, settings=NO_SEARCH)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(first.judge, [packet.wire() for packet in earlier]))
    assert first.counts == {"none": len(earlier)}
    first.store.close()
    verdict = Adapter(store=tmp_path).judge(last.record())
    assert (verdict.is_flagged, verdict.object_id) == (True, BINARY)
    assert verdict.result.period_days == searched_period[BINARY]


def test_an_object_that_stops_alerting_is_still_searched(tmp_path):
    adapter = Adapter(store=tmp_path)
    before, last = (packet.wire() for packet in every_packet(FAST)[-2:])
    n_epochs = adapter.judge(before).result.n_epochs
    adapter.judge(last)
    adapter.judge(every_packet(SINGLE)[-1].wire())  # years later
    assert [adapter.catch_up(10), adapter.catch_up(10)] == [1, 0]
    assert adapter.store.result(FAST).n_epochs > n_epochs


def test_a_watch_list_flags_a_predicted_flare_and_moves_on_to_the_next(watch_list, watched):
    adapter = Adapter(watch_list=watch_list)
    flaring, later = (adapter.judge(packet_near(flare_mjd(4) + days).wire()).fields() for days in (0, 120))
    assert (flaring["label"], flaring["origin"], later["label"]) == ("flare", "watch_list", "candidate")
    assert flaring["flare_mjd"] == pytest.approx(flare_mjd(4), abs=15)
    assert flaring["period_days"] == later["period_days"] == watched.period_days
    assert watched.second_flare_phase == pytest.approx(0.5, abs=0.01)
    assert later["next_flare_mjd"] == watched.coming_flares_mjd[1]
    assert min(abs(later["next_flare_mjd"] - flare_mjd(orbit)) for orbit in (4.5, 5)) < 5  # either hole's
    assert later["next_flare_err_days"] != watched.next_flare_err_days  # each flare has its own error
    assert adapter.judge(every_packet(SINGLE)[-1].wire()).label == "none"


def test_a_watched_object_shows_in_fields_of_its_own_and_is_no_candidate(list_of_two_flares, two_flares):
    adapter = Adapter(watch_list=list_of_two_flares, settings=NO_SEARCH)
    flaring, later = (adapter.judge(packet_near(flare_mjd(2) + days).wire()) for days in (0, 120))
    assert (flaring.is_watch, flaring.is_flagged, flaring.label) == (True, False, "none")
    fields = flaring.fields()
    assert (fields["is_watch"], fields["watch_score"], fields["watch_reason"]) == (1, 4.0, two_flares.watch_reason)
    assert fields["watch_flare_mjd"] == pytest.approx(flare_mjd(2), abs=15)
    assert fields["flare_mjd"] is fields["period_days"] is later.fields()["watch_flare_mjd"] is None
    assert later.fields()["watch_next_flare_mjd"] == pytest.approx(flare_mjd(3))
    assert all(type(value) is FIELDS[name][0] for name, value in fields.items() if value is not None)


def test_a_whole_light_curve_makes_a_candidate_of_a_watched_object(list_of_two_flares, searched_period):
    fields = Adapter(watch_list=list_of_two_flares).judge(mock(BINARY).curve).fields()
    assert (fields["origin"], fields["is_watch"], fields["period_days"]) == ("search", 0, searched_period[BINARY])


def test_a_predicted_flare_that_does_not_come_is_no_flare(tmp_path, watched):
    quiet = packet_near(flare_mjd(4) + 120)
    write_results([replace(watched, next_flare_mjd=quiet.mjd)], tmp_path / "list.parquet")
    assert Adapter(watch_list=tmp_path / "list.parquet").judge(quiet.wire()).label == "candidate"


@pytest.mark.parametrize(
    ("object_id", "off_arcsec", "is_flagged"),
    [
        ("J0040-3000", 0.9, True),
        ("J0040-3000", 1.1, False),
        (BINARY, 5, True),
        (BINARY, None, True),
        (BINARY, float("inf"), True),
        (BINARY, -1e6, True),  # no place on the sky
        (BINARY, 60, False),  # another catalogue's object of the same number
        (BINARY + 1, None, False),  # equal to it as a float
    ],
)
def test_a_watch_list_matches_by_id_or_position(tmp_path, watched, object_id, off_arcsec, is_flagged):
    dec = None if off_arcsec is None else watched.dec + off_arcsec / 3600
    write_results([replace(watched, object_id=object_id, dec=dec)], tmp_path / "list.csv")
    verdict = Adapter(watch_list=tmp_path / "list.csv", settings=NO_SEARCH).judge(every_packet(BINARY)[-1].wire())
    assert (verdict.is_flagged, verdict.fields()["object_id"]) == (is_flagged, str(BINARY))


@pytest.mark.parametrize(("years", "origin"), [(0.5, "search"), (5, "watch_list")])
def test_the_longer_light_curve_gives_the_period(tmp_path, watched, years, origin):
    entry = replace(watched, object_id=FAST, ra=None, first_mjd=watched.last_mjd - 365 * years)
    write_results([entry], tmp_path / "list.parquet")
    assert Adapter(watch_list=tmp_path / "list.parquet").judge(every_packet(FAST)[-1].wire()).origin == origin


def test_an_empty_watch_list_warns_and_a_missing_one_is_refused(tmp_path, watched, caplog):
    write_results([replace(watched, is_candidate=False)], tmp_path / "list.parquet")
    adapter = Adapter(watch_list=tmp_path / "list.parquet", settings=NO_SEARCH)
    assert adapter.judge(every_packet(BINARY)[-1].wire()).label == "none"
    assert "no candidate" in caplog.text
    with pytest.raises(InputError, match=r"absent\.parquet"):
        Adapter(watch_list=tmp_path / "absent.parquet")


def test_real_packets_keep_their_ids(shared):
    adapter = Adapter()
    for packet in real_packets(shared):
        verdict = adapter.judge(packet)
        assert (verdict.label, verdict.object_id) == ("none", packet["diaSource"]["diaObjectId"])
    assert {adapter.judge(packet).label for packet in real_packets(shared, of_asteroids=True)} == {"asteroid"}


@pytest.fixture(scope="module")
def idle():
    return Adapter(settings=NO_SEARCH)


NAMES = st.sampled_from(["diaSource", "diaObject", "prvDiaSources", "diaObjectId", "midpointMjdTai", "psfFlux", "band"])
JUNK = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5) | st.binary(max_size=20),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
)


@given(JUNK)
def test_junk_never_raises_and_is_counted(idle, junk):
    before = idle.counts.total()
    verdict = idle.judge(junk)
    assert not verdict.is_flagged
    assert idle.counts.total() == before + 1
    json.dumps(verdict.fields(), allow_nan=False)


def test_an_id_that_went_through_a_float_is_refused(idle):
    record = every_packet(BINARY)[-1].record()
    for part in ("diaSource", "diaObject"):
        record[part]["diaObjectId"] = float(BINARY)
    verdict = idle.judge(record)
    assert (verdict.label, verdict.object_id) == ("bad_packet", None)
    assert "float" in verdict.problem


def test_bad_packets_are_kept_and_do_not_flood_the_log(tmp_path, caplog):
    adapter, wire = Adapter(store=tmp_path), every_packet(BINARY)[-1].wire()
    cut = [wire[:length] for length in range(100, 130)]
    assert {adapter.judge(packet).label for packet in cut} == {"bad_packet"}
    assert [row[0] for row in adapter.store.db.run("SELECT payload FROM set_aside ORDER BY key")] == cut
    assert (adapter.counts["bad_packet"], len(caplog.records)) == (30, 10)


def test_a_broken_store_is_not_blamed_on_the_packet(tmp_path):
    adapter = Adapter(store=tmp_path)
    adapter.store.db.run("PRAGMA query_only = 1")
    assert [adapter.judge(one).label for one in (every_packet(BINARY)[0].wire(), b"junk")] == ["store_error"] * 2
