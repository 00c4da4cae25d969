import csv
import json
import socket
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import selflens
from broker_plugin.cli.main import main
from broker_plugin.io.results import write_results
from broker_plugin.plan.flares import coming
from broker_plugin.plan.options import PlanOptions, start_mjd
from broker_plugin.plan.plan import PHASE_LOST, make_plan
from broker_plugin.plan.sites import Site, find_site
from broker_plugin.search.result import Result

RELEASED = Path(__file__).parents[2] / "fixtures/released/0.1.0"
CANDIDATE = Result(
    object_id=2**60 + 1, status="ok", is_candidate=True, ra=180.0, dec=0.0, last_mjd=60000.0, period_days=100.0,
    period_err_days=0.1, next_flare_mjd=60050.0, next_flare_err_days=0.5, flare_width_days=8.0, flare_height_mag=0.5,
    median_mag=20.0,
)  # fmt: skip
WATCHED = Result(
    object_id=2, status="ok", is_watch=True, strongest_flare_width_days=6.0,
    watch_periods_days=(300.0, 150.0, 100.0), watch_period_probabilities=(0.67, 0.3, 0.03),
    watch_next_flares_mjd=(61300.0, 61150.0, 61100.0), watch_next_flares_err_days=(1.0, 0.8, 0.6),
)  # fmt: skip


@pytest.fixture
def extra(need, monkeypatch):
    """And no way to the network: astropy would swallow an OSError, so attempts are counted."""
    need("astroplan")
    attempts = []

    def refuse(*args, **kwargs):
        attempts.append(args)
        raise OSError("offline")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not attempts


@given(st.floats(60050, 66000), st.floats(1, 1000))
def test_flares_are_counted_from_the_day_asked_for(from_mjd, days):
    every = [(60050 + 100 * n, min(2 * (0.5 + 0.1 * n) + 8, 50)) for n in range(80)]
    ahead = [(mjd, reach) for mjd, reach in every if mjd + reach >= from_mjd]
    next_mjd = next(mjd for mjd, _ in ahead if mjd >= from_mjd)
    expected = [(mjd, reach) for mjd, reach in ahead if mjd - reach <= from_mjd + days or mjd <= next_mjd]
    found = [(flare.mjd, flare.reach_days) for flare in coming(CANDIDATE, from_mjd, from_mjd + days)]
    np.testing.assert_allclose(found, expected)


def test_the_default_is_today():
    assert PlanOptions().from_mjd == pytest.approx((datetime.now(UTC).date() - date(1858, 11, 17)).days, abs=1)
    assert start_mjd("2025-11-21") == start_mjd("61000") == 61000


def test_a_second_flare_has_its_own_height_and_a_rival_its_own_row():
    two = replace(
        CANDIDATE, second_flare_phase=0.3, second_flare_height_mag=0.2, coming_flares_mjd=(60050.0, 60120.0),
        coming_flares_err_days=(0.5, 0.5), next_flare_rival_mjd=60080.0, next_flare_rival_probability=0.25,
    )  # fmt: skip
    found = [(flare.mjd, flare.peak_mag, flare.probability) for flare in coming(two, 60000, 60160)]
    assert found == [(60050, 19.8, 0.75), (60080, 19.8, 0.25), (60120, 19.5, None), (60150, 19.8, None)]


def test_a_flux_in_other_units_promises_no_magnitude():
    assert coming(replace(CANDIDATE, median_mag=31.4), 60000, 60001)[0].peak_mag is None


def test_a_watched_objects_periods_add_up_where_they_share_a_date():
    flares = coming(WATCHED, 61050, 61460)
    assert [flare.mjd for flare in flares] == [61150, 61300, 61450]
    assert [flare.probability for flare in flares] == pytest.approx([0.3, 1, 0.3])
    assert flares[0].cadence_days == 1.5 and flares[2].err_days > flares[0].err_days


def test_what_predicts_no_date_is_named_and_the_rest_is_left_out():
    undated = [
        replace(WATCHED, watch_periods_days=()), replace(CANDIDATE, next_flare_mjd=350.0),
        replace(CANDIDATE, period_days=1e-9), replace(CANDIDATE, period_days=None),
    ]  # fmt: skip
    plan = make_plan([*undated, replace(CANDIDATE, is_candidate=False)], PlanOptions())
    assert plan.entries == [] and {result for result, _ in plan.left_out} == set(undated)


def test_each_flare_has_its_own_size_and_each_holes_last_is_carried_on():
    own = replace(
        CANDIDATE, coming_flares_mjd=(60050.0, 60080.0, 60150.0), coming_flares_err_days=(0.5, 0.5, 0.6),
        coming_flares_hole=("main", "second", "main"), coming_flares_height_mag=(0.5, 0.1, 0.4),
        coming_flares_width_days=(8.0, 2.0, 6.0),
    )  # fmt: skip
    table = selflens.plan(own, start=60000, days=260, site=None)
    assert table[["peak_mjd", "hole", "peak_mag", "cadence_days"]].values.tolist() == [
        [60050, "main", 19.5, 2], [60080, "second", 19.9, 0.5], [60150, "main", 19.6, 1.5],
        [60180, "second", 19.9, 0.5], [60250, "main", 19.6, 1.5],
    ]  # fmt: skip


def test_a_watched_object_with_an_orbit_is_planned_by_it():
    table = selflens.plan(replace(CANDIDATE, is_candidate=False, is_watch=True), start=60000, days=100, site=None)
    assert table[["kind", "peak_mjd"]].values.tolist() == [["watch", 60050]]


def test_a_flare_that_has_peaked_says_so_and_the_next_is_listed_too():
    past, ahead = make_plan([replace(CANDIDATE, flare_width_days=20.0)], PlanOptions(60066, 10)).entries
    assert past.warning.startswith("its peak was due 16 days before 2023-05-02, so the sky is given for that night")
    assert (past.night_mjd, ahead.flare.mjd, ahead.night_mjd) == (60066, 60150, 60150)


def test_flares_whose_phase_is_lost_are_no_plan():
    vague = replace(CANDIDATE, period_err_days=10.0)
    assert [entry.flare.mjd for entry in make_plan([vague], PlanOptions(60000, 1000)).entries] == [60050, 60150, 60250]
    plan = make_plan([vague], PlanOptions(60500, 1000))
    assert (plan.entries, plan.left_out) == ([], [(vague, PHASE_LOST)])


def test_the_watch_list_is_ranked_by_p_binary_and_older_results_by_watch_score():
    facts = [(None, 30.0), (0.01, 20.0), (0.4, 5.0), (None, 40.0)]
    watched = [replace(WATCHED, object_id=k, p_binary=p, watch_score=score) for k, (p, score) in enumerate(facts)]
    table = selflens.plan(watched, start=61000, site=None)
    assert table.sort_values("rank")["object_id"].unique().tolist() == [2, 1, 3, 0]


def test_a_period_and_an_epoch_make_a_plan(tmp_path, capsys, extra):
    words = (
        "--period-days 418 --period-err-days 2 --epoch 2455763.4 --epoch-err-days 1 --width-days 8 --ra 289 --dec 49"
    )
    words += f" --object-id Spikey --site palomar --from 2027-01-01 --days 800 --out {tmp_path}"
    assert main(["plan", *words.split()]) == 0
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [(row["object_id"], row["kind"]) for row in rows] == [("Spikey", "ephemeris")] * 2
    assert [float(row["peak_mjd"]) for row in rows] == [55762.9 + 418 * n for n in (14, 15)]
    assert [float(row["peak_err_days"]) for row in rows] == pytest.approx(np.hypot(1, [28, 30]), abs=1e-3)


def test_an_epoch_may_lie_ahead():
    table = selflens.plan(period_days=100, period_err_days=1, epoch=61250, start=61000, days=300, site=None)
    assert table[["peak_mjd", "peak_err_days"]].values.tolist() == [[61050, 2], [61150, 1], [61250, 0]]


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_fit_makes_a_plan(release):
    path = RELEASED.parent / release / "fit.json"
    period, flare = (json.loads(path.read_text())["parameters"][name] for name in ("period_days", "next_flare_mjd"))
    table = selflens.plan(path, start=flare["median"] - 10, days=400, site=None, ra=10, dec=-30)
    assert table["peak_mjd"].tolist() == pytest.approx([flare["median"], flare["median"] + period["median"]], abs=1e-3)
    assert set(table["kind"]) == {"fit"} and table["sun_deg"].notna().all()
    assert 2 < table["width_days"][0] < 40 and 0.1 < table["height_mag"][0] < 3


def test_the_horizon_is_told_from_the_season(extra):
    def warning(dec):  # both are then over 48 degrees from the Sun
        return entry_on("2027-02-14", find_site("rubin"), ra=20.0, dec=dec).warning

    assert (warning(40.0), warning(15.0)) == ("never 30° high at this site", "out of season at this site")


def test_an_empty_plans_calendar_has_a_component_and_no_event(tmp_path, need):
    icalendar = need("icalendar")
    assert selflens.plan([], out=tmp_path).empty
    calendar = icalendar.Calendar.from_ical((tmp_path / "plan.ics").read_bytes())
    assert [part.name for part in calendar.subcomponents] == ["VTIMEZONE"]


def entry_on(day, site=None, **fields):
    mjd = start_mjd(day[:10]) + float(day[11:] or 0) / 24
    return make_plan([replace(CANDIDATE, next_flare_mjd=mjd, **fields)], PlanOptions(mjd - 1, 2, site)).entries[0]


def test_the_sun_and_moon_are_where_eclipses_put_them():
    solar = entry_on("2027-08-02 10.1", ra=132.0, dec=17.9)
    assert solar.sun_deg < 0.5 and solar.moon_deg < 0.6 and solar.moon_lit < 0.001
    assert solar.warning == "too near the Sun"
    lunar = entry_on("2028-12-31 16.9", ra=101.0, dec=23.2)
    assert lunar.sun_deg > 179 and lunar.moon_deg < 1 and lunar.moon_lit > 0.999
    assert lunar.warning == "near a bright Moon"


def plain_hours(ra, dec, mjd, site):
    """From the almanac's short formulas for the Sun and the sidereal time."""
    days = mjd - 51544.5 + np.linspace(-0.5, 0.5, 1440, endpoint=False)
    anomaly, latitude = np.radians(357.53 + 0.9856003 * days), np.radians(site.latitude_deg)
    longitude, tilt = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly)), np.radians(23.44)
    sidereal = np.radians(280.4606 + 360.98564737 * days + site.longitude_deg)

    def altitude(ra, dec):
        sine = np.sin(latitude) * np.sin(dec) + np.cos(latitude) * np.cos(dec) * np.cos(sidereal - ra)
        return np.degrees(np.arcsin(sine))

    sun = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude)), np.arcsin(np.sin(tilt) * np.sin(longitude))
    return 24 * np.mean((altitude(*sun) < -18) & (altitude(*np.radians([ra, dec])) > 30))


@pytest.mark.parametrize("name", ["rubin", "Siding Spring", "lat=60,lon=340"])
def test_the_hours_are_the_almanacs_even_years_ahead(extra, name):
    site, rng = find_site(name), np.random.default_rng(1)
    results = [
        replace(CANDIDATE, object_id=k, ra=rng.uniform(0, 360), dec=rng.uniform(-70, 70), period_days=5000.0,
                next_flare_mjd=rng.uniform(61400, 65000))
        for k in range(30)
    ]  # fmt: skip
    entries = make_plan(results, PlanOptions(61400, 1, site)).entries
    expected = [plain_hours(e.flare.result.ra, e.flare.result.dec, e.flare.mjd, site) for e in entries]
    assert [entry.hours for entry in entries] == pytest.approx(expected, abs=0.3)
    assert min(expected) == 0 and max(expected) > 4


def test_a_site_is_found_by_name_or_place():
    assert find_site("La_Palma") == Site("la-palma", 28.76, -17.88)
    assert find_site("lat=-30,lon=290")[1:] == (-30, -70)


def test_names_stay_text_in_the_table_and_the_calendar(tmp_path, capsys, extra, need):
    names = ["=1+1", "a,b;c\\d", "x\r\nEND:VEVENT", "<b>類星體</b>" * 9]
    write_results([replace(CANDIDATE, object_id=name) for name in names], tmp_path / "results.parquet")
    words = ["plan", str(tmp_path / "results.parquet"), "--from", "2027-01-01", "--days", "30", "--out", str(tmp_path)]
    assert main(words) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(names) + 3
    with (tmp_path / "plan.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["object_id"] for row in rows} == {"'=1+1", *names[1:]}
    shown = ("peak_utc", "window_start_utc", "window_end_utc", "peak_mag", "cadence_days")
    assert [rows[0][name] for name in shown] == ["2027-02-14 00:00", "2027-02-02", "2027-02-25", "19.5", "2.0"]
    assert float(rows[0]["hours_observable"]) > 5
    events = need("icalendar").Calendar.from_ical((tmp_path / "plan.ics").read_bytes()).walk("VEVENT")
    assert {str(event["summary"]) for event in events} == {
        f"Flare of {name if name.isprintable() else repr(name)}" for name in names
    }
    assert (events[0]["dtstart"].dt, events[0]["dtend"].dt) == (date(2027, 2, 2), date(2027, 2, 26))
    assert len({event["uid"] for event in events}) == len(names)


@pytest.mark.parametrize("source", ["results.parquet", "results.csv", "store.sqlite"])
def test_what_a_release_stored_gives_a_plan(tmp_path, capsys, extra, source):
    (tmp_path / source).write_bytes((RELEASED / source).read_bytes())
    words = ["--store", str(tmp_path)] if source == "store.sqlite" else [str(tmp_path / source)]
    assert main(["plan", *words, "--from", "2040-01-01"]) == 0
    out = capsys.readouterr().out
    assert "of 1 object from 2040-01-01" in out and "candidate  2040-" in out


@pytest.mark.parametrize(
    ("words", "cure"),
    [("--site mars", "paranal"), ("--site lat=95,lon=0", "degrees north"), ("--from 1/2/27", "2027-03-01"),
     ("--from 9999-01-01", "2098"), ("--days nan", "more than 0"), ("--object-id 99", "no object 99"),
     ("--period-days 100", "both a period and an epoch"), ("--period-days 100 --epoch 61000", "one thing"),
     ("--period-days 1 --epoch 61000", "give 10 to"), ("--ra 10 --dec 10", "go with a fit")],
)  # fmt: skip
def test_a_slip_gets_one_line(tmp_path, capsys, words, cure):
    assert main(["plan", str(RELEASED / "results.csv"), "--out", str(tmp_path / "plan"), *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line and not list(tmp_path.iterdir())
