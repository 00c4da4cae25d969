import json
import math

import fastavro
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stream.kit import OBJECT, TEMPLATE, alerts_of, curve_of, days_and_fluxes, packet, row, wire

from broker_plugin.io.alerts.alert import BadPacket
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.alerts.schemas import rubin_schema_paths
from broker_plugin.store.export import export
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter
from selflens import read_curves

NO_TOTAL = {"scienceFlux": None, "scienceFluxErr": None}


def test_the_package_has_the_schemas_that_we_promise():
    assert {300, 400, 500, 600, 700, 704, 800, 900, 1000, 1100, 1101} <= rubin_schema_paths().keys()


@pytest.mark.parametrize("schema_id", sorted(rubin_schema_paths()))
def test_every_schema_gives_the_same_epochs(schema_id):
    curve = curve_from_alerts(alerts_of(wire(packet(row(2), [row(0)], [row(0), row(1)]), schema_id)))
    has_total = not 600 <= schema_id < 800
    assert (curve.object_id, curve.ra, curve.dec, curve.bands) == (OBJECT, 10, -20, ("r",))
    assert days_and_fluxes(curve) == [(day, 1000 + day + TEMPLATE * has_total) for day in range(3)]
    assert curve.is_difference.tolist() == [not has_total] * 3


def test_an_epoch_sent_under_every_schema_in_turn_counts_once():
    ids = sorted(rubin_schema_paths())
    messages = [wire(packet(row(k + 1), forced=map(row, range(k + 1))), schema_id) for k, schema_id in enumerate(ids)]
    for order in (messages, messages[::-1]):
        curve = curve_from_alerts(alerts_of(*order))
        assert days_and_fluxes(curve) == [(day, 11_000 + day) for day in range(len(ids) + 1)]


def test_the_forced_row_beats_the_detection_and_a_lone_detection_is_kept():
    curve = curve_of(packet(row(2), [row(0, 5000), row(1, 6000)], [row(0, 5350)]))
    assert days_and_fluxes(curve) == [(0, 5350), (1, 6000), (2, 11_002)]


def test_a_failed_forced_row_gives_way_to_the_detection():
    failed = {"psfFlux": math.nan, "psfFluxErr": None, **NO_TOTAL}
    curve = curve_of(packet(row(2), [row(0, 5000)], [row(0, **failed), row(1, **failed)]))
    assert (days_and_fluxes(curve), curve.n_dropped) == ([(0, 5000), (2, 11_002)], 1)


@pytest.mark.parametrize("step", [1, -1])
def test_the_latest_processing_wins_and_a_withdrawn_epoch_goes(step):
    first = packet(row(3), [row(1)], [row(0), row(1), row(2)])
    again = [
        row(0, 7000, timeProcessedMjdTai=61_050.0),
        row(1, timeWithdrawnMjdTai=61_050.0),
        row(2, timeWithdrawnMjdTai=61_051.0),
        row(2, 8000, timeProcessedMjdTai=61_050.0),  # it takes the withdrawn one's place
    ]
    curve = curve_of(*[first, packet(row(4), forced=again)][::step])
    assert days_and_fluxes(curve) == [(0, 7000), (2, 8000), (3, 11_003), (4, 11_004)]


@pytest.mark.parametrize("step", [1, -1])
def test_without_processing_times_the_newest_alert_wins(step):
    messages = [wire(packet(row(day), forced=[row(0, flux)]), 701) for day, flux in ((1, 19_000), (2, 12_000))]
    assert curve_from_alerts(alerts_of(*messages[::step])).flux[0] == 2000


def test_a_new_template_leaves_no_step():
    forced = [row(day, 11_000, TEMPLATE if day < 10 else 14_000) for day in range(20)]
    for day in (4, 15):
        forced[day] |= NO_TOTAL
    curve = curve_of(packet(row(20, 11_000), forced=forced))
    assert (set(curve.flux), curve.bands, len(curve)) == ({11_000}, ("r",), 21)


def test_difference_flux_of_unknown_template_gets_its_own_offset():
    forced = [row(day, 11_000, TEMPLATE if day < 6 else 14_000) for day in range(10)]
    for day in (0, 1, 6):  # before any total flux, and just where the template changes
        forced[day] |= NO_TOTAL
    curve = curve_of(packet(row(10, 11_000, 14_000), forced=forced))
    assert curve.band[[0, 1, 2, 6, 7]].tolist() == ["r#diff1", "r#diff1", "r", "r#diff2", "r"]
    assert np.flatnonzero(curve.is_difference).tolist() == [0, 1, 6]
    assert curve.flux[6] == -3000


def test_negative_flux_is_kept():
    assert curve_of(packet(row(1, -40.0), forced=[row(0, -1200.0)])).flux.tolist() == [-1200, -40]


def test_a_flagged_visit_stays_out_when_its_forced_row_comes_but_a_dipole_is_kept():
    detections = [row(0, pixelFlags_crCenter=True), row(1, isDipole=True), row(2, psfFlux_flag=True)]
    curve = curve_of(packet(row(3, pixelFlags_saturatedCenter=True), detections, [row(2)]))
    assert ([day for day, _ in days_and_fluxes(curve)], curve.n_dropped) == ([1], 3)


def test_a_flag_goes_when_the_visit_is_processed_again():
    first, again = packet(row(0, pixelFlags_bad=True)), packet(row(1), [row(0, timeProcessedMjdTai=61_005.0)])
    assert len(curve_of(first, packet(row(1), forced=[row(0)]))) == 1 and len(curve_of(first, again)) == 2


def test_template_flux_serves_where_there_is_no_direct_flux():
    curve = curve_of(packet(row(2, templateFlux=TEMPLATE, **NO_TOTAL), [row(0)], [row(1, **NO_TOTAL)]))
    assert days_and_fluxes(curve) == [(day, 11_000 + day) for day in range(3)]


def test_rows_of_a_merged_object_stay_with_the_alert():
    assert len(curve_of(packet(row(1), forced=[row(0, diaObjectId=99)]))) == 2


@pytest.mark.parametrize("absent", [0, None])
def test_asteroids_are_dropped(absent):
    record = packet(row(0, diaObjectId=absent, ssObjectId=5))
    assert alerts_of(wire(record)) == [read_packet(record | {"diaObject": {"diaObjectId": None}})] == [None]


def test_a_time_that_is_no_mjd_is_counted():
    (alert,) = alerts_of(wire(packet(row(1), forced=[row(0, midpointMjdTai=t) for t in (math.nan, 1.5e9, -99.0)])))
    assert (len(alert.epochs), alert.n_bad_rows) == (1, 3)


def test_an_id_that_went_through_a_float_is_never_used():
    assert read_packet(packet(row(0)) | {"diaObject": {"diaObjectId": float(OBJECT)}}).object_id == OBJECT
    with pytest.raises(BadPacket, match="float"):
        read_packet(packet(row(0, diaObjectId=float(OBJECT))))


def test_lasairs_short_rows_join_the_full_ones():
    def short(day):
        return {name: row(day)[name] for name in ("psfFlux", "psfFluxErr", "midpointMjdTai", "band")}

    lists = {"diaSourcesList": [short(1)], "diaForcedSourcesList": [short(0), short(1)]}
    message = json.dumps({"diaObjectId": OBJECT, "ra": 10.0, "decl": math.nan, "alert": lists}).encode()
    assert days_and_fluxes(curve_from_alerts(alerts_of(message))) == [(0, 1000), (1, 1001)]
    both = alerts_of(message, wire(packet(row(2), forced=[row(0), row(1)])))
    assert days_and_fluxes(curve_from_alerts(both)) == [(0, 11_000), (1, 11_001), (2, 11_002)]


def test_elasticc_has_no_total_flux_and_one_row_a_visit(shared):
    path = shared / "alerts" / "ampel_elasticc_v0_9.avro"
    with path.open("rb") as file:
        records = list(fastavro.reader(file))
    rows = [
        row for r in records for row in (r["diaSource"], *(r["prvDiaSources"] or ()), *(r["prvDiaForcedSources"] or ()))
    ]
    expected = {row["midPointTai"]: (row["filterName"].lower(), row["psFlux"]) for row in rows}
    curve = curve_from_alerts(alerts_of(path.read_bytes()))
    assert dict(zip(curve.mjd, zip(curve.band, curve.flux, strict=True), strict=True)) == expected
    assert len(curve) == len(expected) and curve.is_difference.all()


@pytest.mark.parametrize("name", ["boom_ztf_v4_02.avro", "pittgoogle_ztf_v4_02.avro"])
def test_ztf_with_and_without_forced_photometry(shared, name):
    data = (shared / "alerts" / name).read_bytes()
    with (shared / "alerts" / name).open("rb") as file:
        (record,) = fastavro.reader(file)
    forced = curve_from_alerts(alerts_of(data))
    assert forced.object_id == record["objectId"] and not forced.is_difference.any()
    for fp in record["fp_hists"]:
        (k,) = np.flatnonzero(forced.mjd == fp["jd"] - 2_400_000.5)
        jansky = 3630.78 * (fp["forcediffimflux"] * 10 ** (-0.4 * fp["magzpsci"]) + 10 ** (-0.4 * fp["magnr"]))
        assert forced.flux[k] == pytest.approx(1e9 * jansky, rel=1e-5)
        assert forced.band[k] == f"ztf:{'gr'[fp['fid'] - 1]}#{fp['field']}"
        assert forced.depth_mag[k] == pytest.approx(fp["diffmaglim"], abs=0.05)

    del record["fp_hists"]
    detected = curve_from_alerts([read_packet(record)])
    assert len(detected) == len({r["jd"] for r in (record["candidate"], *record["prv_candidates"]) if r["magpsf"]})
    _, here, there = np.intersect1d(detected.mjd, forced.mjd, return_indices=True)
    assert len(here) > 3 and np.median(np.abs(detected.flux[here] / forced.flux[there] - 1)) < 0.02

    assert read_packet(record | {"candidate": record["candidate"] | {"ssdistnr": 1.0, "ndethist": 1}}) is None
    assert read_packet(record | {"candidate": record["candidate"] | {"ssdistnr": 1.0}}) is not None


def test_ztfs_depth_reaches_the_curve_through_a_store_and_its_export(tmp_path):
    given = [20.43, 19.07, None, -999.0, 12.0, 23.5, 20.0]
    rows = [
        {"jd": 2_459_000.5 + day, "fid": 1, "magpsf": 19.0, "sigmapsf": 0.1, "isdiffpos": "t", "diffmaglim": depth_mag}
        for day, depth_mag in enumerate(given)
    ]
    alert = read_packet({"objectId": "ZTF18aaaaaaa", "candidate": rows[-1] | {"nbad": 1}, "prv_candidates": rows[:-1]})
    with Store(tmp_path / "store") as store:
        Filter(store).add([alert])
        export(store, tmp_path / "curves.parquet", print)
        for curve in (curve_from_alerts([alert]), *store.curves(), *read_curves(tmp_path / "curves.parquet")):
            np.testing.assert_allclose(curve.depth_mag, [20.4, 19.1, np.nan, np.nan, 16.1, 22.3])
    assert curve_of(packet(row(0))).depth_mag is None


# The days lie on both sides of a boundary between the store's years.
versions = st.tuples(st.sampled_from([0, 169, 170, 171, 600]), st.integers(0, 3), st.booleans(), st.booleans())


@given(st.lists(versions, min_size=1, max_size=12), st.randoms(use_true_random=False))
def test_a_store_follows_the_plain_rule_in_any_order(tmp_path_factory, sent, random):
    alerts, latest = [], {}
    for day, version, is_forced, is_withdrawn in sent:
        changes = {"timeProcessedMjdTai": 62_000.0 + version, "timeWithdrawnMjdTai": 63_000.0 if is_withdrawn else None}
        record = row(day, 100 + 10 * version + is_forced, midpointMjdTai=61_000 + day - version / 1024, **changes)
        alerts.append(read_packet(packet(row(900), *([[], [record]] if is_forced else [[record]]))))
        latest[day] = max(latest.get(day, (False, -1, False)), (is_forced, version, is_withdrawn))
    expected = [
        (day - v / 1024, 100 + 10 * v + forced) for day, (forced, v, gone) in sorted(latest.items()) if not gone
    ]

    alerts += random.choices(alerts, k=3)
    random.shuffle(alerts)
    with Store(tmp_path_factory.mktemp("store")) as store:
        alert_filter = Filter(store)
        for alert in alerts:
            alert_filter.add([alert])
        assert days_and_fluxes(store.curve(OBJECT)) == [*expected, (900, 11_900)]
        assert store.entry(OBJECT).n_visits == len(latest) + 1
