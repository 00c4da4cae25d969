"""When the filter searches, and what it then says. The search is a script here, but for the last tests."""

import io
import json
import multiprocessing
from dataclasses import fields, replace

import fastavro
import numpy as np
import pytest
from stream.kit import OBJECT, mocks, photometry_in, row, selflens, verdicts_in
from stream.script import BINARY, SINGLE, Scripted, alert, quiet

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.schemas import own_schema_path
from broker_plugin.io.marks import Mark
from broker_plugin.io.records import to_result
from broker_plugin.model.bank import PRIORS, build_bank
from broker_plugin.search.chance import BUNDLED_PATH
from broker_plugin.search.pipeline import search
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets, write_wire
from broker_plugin.store import marks
from broker_plugin.store.database import StoreError
from broker_plugin.store.store import Store
from broker_plugin.stream.candidate_schema import derive_schema, encode, read_messages
from broker_plugin.stream.filter import Filter
from broker_plugin.stream.flares import brightenings
from broker_plugin.stream.look import look
from broker_plugin.stream.ops.status import status
from broker_plugin.stream.quasars import Quasars
from broker_plugin.stream.schedule import is_star
from broker_plugin.stream.windows import due_flares, window_of


def test_a_quiet_object_is_searched_as_its_curve_grows_or_ages(store):
    script = Scripted(store, SINGLE)
    for day in range(0, 3650, 5):
        script.send(row(day))
    sizes = [len(curve) for curve in script.searched]
    assert sizes[:4] == [30, 36, 44, 53] and set(np.diff(sizes[-20:])) == {24}  # a fifth more, then each 120 days
    assert store.entry(OBJECT).n_looks == len(sizes) < 40


def test_a_star_waits_until_its_curve_has_grown_or_the_run_settles(store):
    script = Scripted(store, {"fap": 1e-3, "vetoes": ("like a star",), "veto_codes": ("star",)})
    script.send(*quiet(range(0, 2000, 5)))
    for day in range(2000, 2800, 5):
        script.send(row(day))
    script.filter.search_due(settle=True)
    assert [len(curve) for curve in script.searched] == [400, 480, 560]


def test_the_search_tells_the_schedule_a_star_from_a_quasar():
    assert is_star(search(draw(7, 0, "mira", Options(magnitude=19.0, years=4.0)).curve))
    assert not any(is_star(search(mock.curve)) for mock in (mocks()[2], fiducial(7, bands="gri", years=1.5)))


def test_a_star_that_took_steps_1_to_3_is_a_star_too():
    result = search(draw(7, 0, "mira", Options(magnitude=19.0, years=4.0)).curve, Settings(exhaustive=True))
    assert result.promoted and is_star(result)
    assert not is_star(replace(result, veto_codes=("one_flare",)))


def test_a_promising_object_is_searched_sooner_and_a_repeat_never(store):
    script = Scripted(store, {"fap": 1e-3})
    script.send(*quiet(range(200)))
    for day in range(200, 221):
        script.send(row(day))
        script.send(row(day))
    script.send(row(220), settle=True)
    script.send(row(220), settle=True)
    assert [len(curve) for curve in script.searched] == [200, 210, 220, 221]


def test_an_object_that_falls_silent_is_searched_when_the_stream_moves_on(store):
    script = Scripted(store, SINGLE)
    script.send(*quiet(range(100)))
    script.send(row(100))
    for day, n_searches in ((150, 1), (230, 2)):
        script.filter.add([alert(row(day, diaObjectId=5))])
        script.filter.search_due()
        assert len(script.searched) == n_searches


def test_a_candidate_is_told_once_updated_when_it_matters_and_retracted(store):
    script = Scripted(store, BINARY)
    assert script.send(*quiet(range(50))) == ["candidate"]
    steps = [
        ({"period_days": 300.05, "fap": 1e-7, "next_flare_mjd": 61_200.3}, []),
        ({"period_days": 150.0}, ["update"]),
        ({"period_days": 150.0, "next_flare_mjd": 61_205.0}, ["update"]),
        ({"status": "error", "is_candidate": False}, []),
        ({"is_candidate": False, "fap": 0.2}, ["retraction"]),
        ({"is_candidate": False}, []),
        ({}, ["candidate"]),
    ]
    for day, (change, kinds) in enumerate(steps, 50):
        script.verdict = BINARY | change
        assert script.send(*quiet([day]), settle=True) == kinds
    told = store.messages()
    assert [message["sequence"] for message in told] == [1, 2, 3, 4, 5] and len({m["message_id"] for m in told}) == 5
    assert {message["candidate_id"] for message in told} == {f"selflens-{OBJECT}"}
    assert (told[-1]["alert_id"], told[-1]["n_looks"], told[-1]["fap_all_looks"]) == (1056, 7, pytest.approx(7e-6))


@pytest.mark.parametrize("failure", [{"status": "error", "notes": ("RuntimeError",)}, RuntimeError()])
def test_a_failed_search_leaves_the_verdict_and_is_tried_again_ever_more_seldom(store, failure):
    script = Scripted(store, BINARY)
    script.send(*quiet(range(0, 180, 2)))
    before, script.verdict, tried = store.result(OBJECT), failure, []
    script.send(*quiet([179]), settle=True)
    for day in (179.05, 179.2, 180, 180.5, 190, 191, 250):  # other objects' alerts move the clock
        script.filter.add([alert(row(day, diaObjectId=5))])
        script.filter.search_due()
        tried += [day] * (len(script.searched) - 2 - len(tried))
    assert tried == [179.2, 180.5, 191] and store.candidates() == [before]
    assert script.filter.counts["failed_searches"] == 4
    assert ["RuntimeError" in reason for reason in status(store.folder)["failing_by_reason"]] == [True]
    assert [message["kind"] for message in script.filter.add([alert(row(199, 12_000))])] == ["flare"]

    cured = Scripted(store, BINARY)  # a restart tries at once
    assert cured.filter.search_due() == [] and store.result(OBJECT).last_mjd == 61_199
    assert status(store.folder)["failing_searches"] == 0 and store.entry(OBJECT).due_mjd is None


def test_settling_tries_each_object_once_though_all_of_them_fail(store):
    script = Scripted(store, RuntimeError())
    for object_id in range(1, 71):
        script.filter.add([alert(*(each | {"diaObjectId": object_id} for each in quiet(range(30))))])
    for n_passes in (1, 2):
        script.filter.search_due(settle=True)
        assert sorted(curve.object_id for curve in script.searched) == sorted([*range(1, 71)] * n_passes)
    assert {result.status for result in store.results()} == {"error"}


def test_a_new_calibration_alone_is_no_news(store):
    script = Scripted(store, BINARY | {"fap": 1e-5})
    script.send(*quiet(range(50)))
    script.verdict = BINARY | {"fap": 1e-9, "calibration": "another"}
    assert script.send(*quiet([50]), settle=True) == []
    script.verdict = BINARY | {"fap": 1e-9}
    assert script.send(*quiet([51]), settle=True) == ["update"]


def test_a_withdrawal_has_a_candidate_searched_at_once(store):
    script = Scripted(store, BINARY)
    script.send(*quiet(range(100)))
    script.verdict = SINGLE
    assert script.send(quiet([7])[0] | {"timeWithdrawnMjdTai": 61_099.0}, *quiet([99])) == ["retraction"]


def test_other_settings_have_everything_searched_again(store):
    Scripted(store, BINARY).send(*quiet(range(50)))
    assert Scripted(store, SINGLE).filter.search_due(settle=True) == []
    (message,) = Scripted(store, SINGLE, settings=Settings(fap_level=1e-9)).filter.search_due()
    assert message["kind"] == "retraction"


@pytest.mark.parametrize("setting", ["calibration", "bank"])
def test_a_file_counts_by_its_content_and_not_by_its_name(store, tmp_path, setting):
    def n_searched_with(name, number):
        if setting == "bank":
            build_bank("own", PRIORS["wide"], size=4, seed=number).save(tmp_path / name)
        else:
            stored = json.loads(BUNDLED_PATH.read_text())
            (tmp_path / name).write_text(json.dumps(stored | {"scores": [s + number for s in stored["scores"]]}))
        script = Scripted(store, BINARY, settings=Settings(**{setting: str(tmp_path / name)}))
        assert script.filter.search_due() == []  # the candidate is not announced again
        return len(script.searched)

    Scripted(store, BINARY).send(*quiet(range(50)))
    assert [n_searched_with(*file) for file in (("a", 1), ("a", 1), ("a", 2), ("b", 2))] == [1, 0, 1, 0]


def test_two_processes_that_make_the_same_look_count_it_once(store):
    first, second = Scripted(store, BINARY), Scripted(store, BINARY)
    first.filter.add([alert(*quiet(range(50)))])
    due = store.entry(OBJECT)
    begun_before = look(second.filter.job(due), Settings(), second.search)
    first.filter.search_due()
    begun_after = look(second.filter.job(due), Settings(), second.search)
    assert second.filter.record([begun_before, begun_after]) == []
    assert store.entry(OBJECT).n_looks == first.filter.counts["looks"] + second.filter.counts["looks"] == 1


def test_data_that_come_during_a_search_are_searched_and_a_stale_answer_is_ignored(store):
    script = Scripted(store, BINARY)
    script.filter.add([alert(*quiet(range(50)))])
    slow = script.filter.job(store.entry(OBJECT))
    script.filter.add([alert(*quiet(range(50, 70)))])
    answer = look(slow, Settings(), script.search)
    script.filter.record([answer])
    script.filter.search_due()
    assert script.filter.record([answer]) == [] and store.result(OBJECT).n_epochs == 70


def test_a_flare_in_its_window_is_told_at_once_and_once(store):
    script = Scripted(store, BINARY | {"flare_height_mag": 0.12})
    script.send(*quiet(range(0, 180, 2)))
    assert script.filter.add([alert(row(182, 14_000))]) == []  # bright, but outside the window
    assert script.filter.add([alert(*quiet([184, 186, 188, 195]))]) == []  # inside, but not bright
    assert script.filter.add([alert(row(197, 8_000))]) == []
    (flare,) = script.filter.add([alert(row(199, 12_000))])
    assert len(script.searched) == 1
    assert [flare[name] for name in ("kind", "flare_mjd", "flare_predicted_mjd", "flare_band", "alert_id")] == [
        "flare", 61_199, 61_200, "r", 1199,
    ]  # fmt: skip
    assert script.send(row(200, 13_000), settle=True) == []
    assert script.send(*quiet(range(400, 490, 3)), row(501, 13_000))[0] == "flare"


def test_a_rejected_object_sends_no_flare_alert_until_the_mark_is_taken_back(store):
    script = Scripted(store, BINARY)
    script.send(*quiet(range(0, 190, 3)))
    marks.add(store.db, [Mark(store.object_ids()[0], "bad")])
    assert script.filter.add([alert(row(199, 12_000))]) == []
    marks.add(store.db, [Mark(store.object_ids()[0], "none")])
    assert [message["kind"] for message in script.filter.add([alert(row(200, 12_000))])] == ["flare"]


@pytest.mark.parametrize(
    ("last_day", "verdict", "reasons"),
    [
        (240, SINGLE, ["the flare that was forecast for 2026-06-09 (MJD 61200.0) did not come", "is now 0.5, and"]),
        (185, {"fap": 1e-9, "vetoes": ("a jet fits better",)}, ["it is now vetoed: a jet fits better"]),
    ],
)
def test_a_retraction_says_why(store, last_day, verdict, reasons):
    script = Scripted(store, BINARY | {"flare_height_mag": 0.3})
    script.send(*quiet(range(0, 180, 2)))
    script.verdict = verdict
    assert script.send(*quiet(range(180, last_day, 2)), settle=True) == ["retraction"]
    notes = store.messages()[-1]["notes"]
    assert all(reason in note for reason, note in zip(reasons, notes, strict=True))


def test_a_drifting_flare_is_told_where_the_forecast_has_it(store):
    forecast = {"coming_flares_mjd": (61_200.0, 61_530.0, 61_845.0), "coming_flares_err_days": (1.0, 1.0, 2.0)}
    script = Scripted(store, BINARY | forecast)
    script.send(*quiet(range(0, 180, 2)))
    assert script.filter.add([alert(*quiet(range(400, 495, 3)), row(500, 12_000))]) == []  # one mean period on
    (flare,) = script.filter.add([alert(*quiet(range(503, 523, 3)), row(527, 12_000))])
    assert (flare["kind"], flare["flare_predicted_mjd"]) == ("flare", 61_530)


def test_a_wandering_quasar_seldom_seems_to_flare(replayed_store):
    n_windows = n_flares = 0
    for mock in mocks()[2:]:
        noise = verdicts_in(replayed_store)[mock.truth.object_id]
        for shift in range(0, 300, 15):
            result = replace(noise, **BINARY | {"next_flare_mjd": 61_000.0 + shift, "second_flare_phase": None})
            result = replace(result, coming_flares_mjd=(), next_flare_rival_mjd=None, is_watch=False)
            late = mock.curve.mjd[mock.curve.mjd > 61_000]
            windows = map(window_of, due_flares(result, late[0], late[-1]))
            n_windows += sum((abs(late - mjd) <= reach).any() for mjd, reach in windows)
            n_flares += len(brightenings(result, mock.curve, 61_000))
    assert n_windows > 100 and n_flares < 0.03 * n_windows


def test_a_catalogue_limits_the_search_and_lends_its_redshift(store, tmp_path):
    (tmp_path / "quasars.csv").write_text("RA;DEC;redshift\n359,99995;-20,0;1,5\n50,0;10,0;\n")
    script = Scripted(store, SINGLE, quasars=Quasars(tmp_path / "quasars.csv"))
    for object_id, ra, dec in ((1, 0.0001, -20.0), (2, 50.0, 10.0002), (3, 50.0, 10.0004), (4, None, None)):
        script.send(*(each | {"diaObjectId": object_id, "ra": ra, "dec": dec} for each in quiet(range(40))))
    assert [(curve.object_id, curve.redshift) for curve in script.searched] == [(1, 1.5), (2, None)]
    assert store.object_ids() == [1, 2] and script.filter.counts["not_in_catalogue"] == 2


def test_a_full_disk_leaves_the_store_as_it_was(store):
    script = Scripted(store, SINGLE)
    script.send(row(0))
    store.db.run(f"PRAGMA max_page_count = {store.db.value('PRAGMA page_count')}")
    with pytest.raises(StoreError, match="free some space"):
        script.filter.add([alert(row(1)), alert(*(row(day, diaObjectId=5) for day in range(900)))])
    assert (store.object_ids(), len(store.curve(OBJECT))) == ([OBJECT], 1)


def add_days(folder, days):
    with Store(folder) as opened:
        for day in days:
            Filter(opened).add([alert(row(day))])


def test_processes_can_share_a_store(tmp_path):
    context = multiprocessing.get_context("spawn")
    writers = [context.Process(target=add_days, args=(tmp_path, range(k, 100, 2))) for k in range(2)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert photometry_in(tmp_path)[OBJECT][0] == [61_000 + day for day in range(100)]


def test_the_schema_agrees_with_result():
    written = json.loads(own_schema_path("candidate").read_text())
    assert written == derive_schema(), "run: python -m broker_plugin.stream.candidate_schema"
    assert {field.name for field in fields(Result)} <= {field["name"] for field in written["fields"]}


@pytest.mark.parametrize("object_id", [OBJECT, "007", "ZTF18abc"])
def test_a_message_carries_the_result_whole(store, object_id):
    script = Scripted(store, BINARY | {"vetoes": ("a", "b"), "coming_flares_mjd": (np.float64(1),), "snr": np.nan})
    script.send(*(each | {"diaObjectId": object_id} for each in quiet(range(40))))
    (message,) = store.messages()
    assert list(fastavro.reader(io.BytesIO(encode(message)))) == [message]
    assert to_result(message) == replace(script.search(script.searched[0], None), snr=None)
    with pytest.raises(InputError, match="newer"):
        read_messages(io.BytesIO(encode(message | {"schema_version": 2})))


@pytest.mark.slow
def test_a_stream_replayed_as_live_predicts_its_flares_and_ends_as_replay_does(tmp_path):
    mock = fiducial(7, bands="gri", years=6.0)
    binary = mock.truth
    write_wire(tmp_path / "in", packets([mock, draw(7, 1, "drw", Options(magnitude=20.0, bands="gr"))]))
    for store, flags in (("once", []), ("live", ["--as-live"])):
        assert (
            selflens("replay", tmp_path / "in", "--store", tmp_path / store, "--out", tmp_path / "c.avro", *flags) == 0
        )
    assert verdicts_in(tmp_path / "live") == verdicts_in(tmp_path / "once")
    with (tmp_path / "c.avro").open("rb") as file:
        told = read_messages(file)
    assert {message["object_id"] for message in told} == {binary.object_id}
    flares = [message for message in told if message["kind"] == "flare"]
    orbits = [(message["flare_mjd"] - binary.next_flare_mjd) / binary.period_days for message in flares]
    assert sum(abs(orbit - round(orbit)) < 0.03 for orbit in orbits) >= 2
    assert told[0]["last_mjd"] < flares[0]["flare_mjd"] + 3 and told[-1]["n_looks"] > 10
