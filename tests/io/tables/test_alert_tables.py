"""A table of alerts gives `search` the photometry that it gives `replay`."""

import json
from collections import defaultdict

import fastavro
import numpy as np
import pyarrow as pa
import pytest

from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.files import read_file
from broker_plugin.io.alerts.merge import merge
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts, photometry
from broker_plugin.io.tables.read import read_curves

LISTS = ("diaSource", "prvDiaSources", "prvDiaForcedSources")


@pytest.mark.parametrize(
    "name", ["alerts/fink_lsst_v10_0", "alerts/fink_elasticc_agn", "formats/fink_lsst_data_transfer"]
)
def test_both_readers_give_the_same_epochs(shared, name):
    path, alerts = shared / f"{name}.parquet", defaultdict(list)
    for found in read_file(path, Decoder()):
        if found.item is not None:
            alerts[found.item.object_id].append(found.item)
    curves = {curve.object_id: curve for curve in read_curves(path)}
    assert curves.keys() == alerts.keys() != set()
    for object_id, own in alerts.items():
        replayed = curve_from_alerts(own)
        np.testing.assert_array_equal(curves[object_id].mjd, replayed.mjd)
        np.testing.assert_allclose(curves[object_id].flux, replayed.flux, rtol=1e-6)


@pytest.mark.parametrize("name", ["boom_ztf_v4_02", "pittgoogle_ztf_v4_02"])
def test_a_ztf_packet_saved_as_json_gives_the_packets_epochs(shared, tmp_path, name):
    path = shared / f"alerts/{name}.avro"
    with path.open("rb") as file:
        (tmp_path / "alert.json").write_text(json.dumps(next(fastavro.reader(file)), default=lambda stamp: None))
    (curve,) = read_curves(tmp_path / "alert.json")
    replayed = curve_from_alerts([found.item for found in read_file(path, Decoder())])
    assert curve.object_id == replayed.object_id and len(curve) > 5
    np.testing.assert_allclose(curve.mjd, replayed.mjd, rtol=0, atol=1e-7)
    np.testing.assert_allclose(curve.flux, replayed.flux, rtol=1e-5)


@pytest.fixture(scope="module")
def real_packets(shared):
    """With long forced histories. Only the lists of rows are kept."""
    with (shared / "alerts/fink_lsst_v10_0.avro").open("rb") as file:
        return [{name: packet[name] for name in LISTS} for packet in fastavro.reader(file) if read_packet(packet)]


def as_table_and_as_packets(packets):
    alerts = defaultdict(list)
    for alert in filter(None, map(read_packet, packets)):
        alerts[alert.object_id].append(alert)
    curves = {curve.object_id: curve for curve in read_curves(pa.Table.from_pylist(packets))}
    return [(curves[object_id], curve_from_alerts(own)) for object_id, own in alerts.items()]


def test_long_real_histories_give_one_curve_both_ways_and_no_visit_a_template_of_its_own(real_packets):
    for table, replayed in as_table_and_as_packets(real_packets):
        assert (table.bands, table.n_dropped) == (replayed.bands, replayed.n_dropped)
        np.testing.assert_array_equal(table.mjd, replayed.mjd)
        np.testing.assert_allclose(
            [table.flux, table.flux_err], [replayed.flux, replayed.flux_err], rtol=1e-5, atol=0.1
        )
        rows = [row for one in real_packets for row in rows_of(one) if row["diaObjectId"] == table.object_id]
        forced_last = {row["midpointMjdTai"]: row for row in sorted(rows, key=lambda row: "x" not in row)}
        flux, err = np.array([[forced_last[mjd][name] for mjd in table.mjd] for name in ("psfFlux", "psfFluxErr")])
        # A visit whose difference flux is wild is given its direct flux, with a larger error.
        added = (table.flux - flux)[table.flux_err == err]
        assert len(added) >= len(table) - 1 and np.unique(added.round(), return_counts=True)[1].min() > 5


def rows_of(packet):
    return [packet["diaSource"], *(row for name in LISTS[1:] for row in packet[name] or ())]


def test_a_flare_in_one_real_visit_does_not_move_its_neighbours(real_packets):
    moved = []
    for packet in real_packets:
        epochs = merge(b"", [read_packet(packet).epochs]).epochs
        before = photometry(epochs)
        for visit in (*range(15), *range(15, len(before.mjd), 20)):
            raised = epochs.copy()
            for name in ("difference", "total"):
                raised[name][epochs["mjd"] == before.mjd[visit]] += 50_000
            change, own = photometry(raised).flux - before.flux, before.band == before.band[visit]
            assert change[visit] > 10_000 and not change[~own].any()
            own[visit] = False
            moved.append(np.ptp(change[own]) / np.median(before.flux[own]))  # a band's level is free in the search
    assert max(moved) < 0.005


def test_the_first_real_visits_on_an_older_template_are_no_flare(shared):
    (curve,) = read_curves(shared / "alerts/lasair_lsst.json")
    flux = curve.flux[curve.band == "i"]
    assert len(flux) == 6 and np.ptp(flux) < 0.1 * np.median(flux)
