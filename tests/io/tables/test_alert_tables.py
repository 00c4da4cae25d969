"""A table of alerts gives `search` the photometry that it gives `replay`."""

import json
from collections import defaultdict

import fastavro
import numpy as np
import pytest

from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.files import read_file
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.tables.read import read_curves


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
