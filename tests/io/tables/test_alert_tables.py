"""A table of alerts gives `search` the photometry that it gives `replay`."""

from collections import defaultdict

import numpy as np
import pytest

from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.files import read_file
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.tables.curves import read_curves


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
