"""Babamul's and ALeRCE's own layouts give the light curve of the packets that they were made from."""

import json

import numpy as np
import pytest
from brokers.mocks import (
    BINARY,
    as_alerce,
    as_babamul,
    as_container,
    few_packets,
    history_of,
    mock,
    real_packets,
    shared_with_ztf,
)
from stream.kit import alerts_of, packet, row

from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts
from selflens import read_curves


def curve_of(*records):
    return curve_from_alerts([read_packet(record) for record in records])


@pytest.mark.parametrize("send", [as_container, lambda record: json.dumps(record).encode()], ids=["avro", "json"])
def test_babamuls_rubin_packet_holds_the_whole_history(send):
    records = [one.record() for one in few_packets(BINARY)]
    found, expected = curve_from_alerts(alerts_of(send(as_babamul(records)))), curve_of(*records)
    assert (found.object_id, found.ra, found.dec) == (BINARY, expected.ra, expected.dec)
    assert found.mjd == pytest.approx(expected.mjd, abs=1e-8)  # TAI again, to a millisecond
    assert found.is_difference.sum() == len(found) - 1  # only the trigger has a direct flux
    for band in "gr":
        own = (expected.band == band) & found.is_difference
        assert np.ptp(expected.flux[own] - found.flux[own]) < 1e-6 * expected.flux.mean()


def test_babamuls_triggers_give_the_history_its_template_and_its_flags():
    rows = [row(day, pixelFlags_bad=day == 2) for day in range(5)]
    sent = [as_babamul([packet(rows[day], rows[:day], rows[:day])]) for day in (0, 2, 4)]
    assert curve_of(*sent).flux.tolist() == [11_000, 11_001, 11_003, 11_004]


@pytest.mark.parametrize("scale", [1, 1e-6], ids=["as sent", "in true nJy"])
def test_babamuls_ztf_match_joins_in_nanojanskys(scale):
    record, older = shared_with_ztf()
    sent = as_babamul([record], older)
    for one in sent["survey_matches"]["ztf"]["prv_candidates"]:
        one |= {name: one[name] * scale for name in ("psfFlux", "psfFluxErr")}
    curve, whole, n_old = curve_of(sent), mock(BINARY).curve, len(older)
    assert curve.object_id == BINARY and set(curve.band[:n_old]) == {"ztf:g", "ztf:r"}
    assert curve.flux_err[:n_old] == pytest.approx(whole.flux_err[:n_old], rel=1e-6)
    assert np.ptp(whole.flux[:n_old] - curve.flux[:n_old]) < 1e-6 * whole.flux.mean()


def test_babamuls_ztf_packet_is_in_nanojanskys_as_a_table_too(tmp_path):
    older = shared_with_ztf()[1][:40]
    (tmp_path / "packet.json").write_text(json.dumps(as_babamul([], older)))
    (curve,) = read_curves(tmp_path / "packet.json")
    njy = [3630.78e9 * 10 ** (-0.4 * one["magpsf"]) * (1 if one["isdiffpos"] == "t" else -1) for one in older]
    assert curve.flux == pytest.approx(njy, rel=1e-5) and curve.is_difference.all()


def test_babamuls_ztf_packets_keep_a_flagged_visit_out_and_take_the_rubin_match():
    record, older = shared_with_ztf()
    older[3]["nbad"] = 2
    last, rubin = as_babamul([], older[:10]), as_babamul([record])
    last["survey_matches"]["lsst"] = {name: rubin[name] for name in ("objectId", "prv_candidates", "fp_hists")}
    curve = curve_from_alerts(alerts_of(as_container(as_babamul([], older[:4])), as_container(last)))
    assert (curve.object_id, curve.n_dropped, len(curve)) == ("ZTF18aaaaaaa", 1, 9 + len(curve_of(record)))


def test_asteroids_are_dropped_in_both_layouts():
    rock = as_babamul([packet(row(0, diaObjectId=None))]) | {"objectId": "sso5"}
    moving = {"oid": 5, "sid": 2, "sources": [as_alerce(row(0))], "forced_sources": []}
    assert read_packet(rock) is read_packet(moving) is None


def test_alerces_messages_give_the_real_packets_light_curves(shared):
    for record in real_packets(shared):
        (*earlier, trigger), forced = ([*map(as_alerce, rows)] for rows in history_of([record]))
        message = {"oid": trigger["oid"], "sid": 1, "sources": [trigger], "previous_sources": earlier}
        found = curve_from_alerts(alerts_of(as_container(message | {"forced_sources": forced})))
        expected = curve_of(record)
        assert (found.object_id, found.bands) == (expected.object_id, expected.bands)
        np.testing.assert_array_equal([found.mjd, found.flux], [expected.mjd, expected.flux])


def test_alerces_sixth_band_is_u():
    message = {"oid": 5, "sources": [as_alerce(row(0)) | {"band": 6}], "forced_sources": None}
    assert curve_of(message).bands == ("u",)
