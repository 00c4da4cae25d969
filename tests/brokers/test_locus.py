from types import SimpleNamespace

import numpy as np
import pytest
from brokers.mocks import BINARY, as_locus, every_packet

from broker_plugin.brokers.locus import packet_of
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts


def alert_of(fields):
    return read_packet(
        packet_of(SimpleNamespace(**fields | {"alerts": [SimpleNamespace(**a) for a in fields["alerts"]]}))
    )


@pytest.mark.parametrize("prefix", ["", "lsst_diaForcedSource_"])
def test_a_locus_gives_its_packets_light_curve_without_asteroids_or_other_surveys(prefix):
    record = every_packet(BINARY)[-1].record()
    locus = as_locus([record])
    extra, first = locus["alerts"][-1]["non_persistent_properties"], locus["alerts"][0]["properties"]
    extra["lsst_fp_hists"] = [{prefix + name: value for name, value in row.items()} for row in extra["lsst_fp_hists"]]
    asteroid = first | {"lsst_diaSource_diaObjectId": 0, "lsst_diaSource_visit": 7}
    locus["alerts"][:0] = [{"mjd": 0, "properties": one} for one in (asteroid, {"ant_survey": 1, "ztf_magpsf": 17.0})]

    found, expected = (curve_from_alerts([alert]) for alert in (alert_of(locus), read_packet(record)))
    assert found.object_id == BINARY
    np.testing.assert_array_equal([found.mjd, found.flux], [expected.mjd, expected.flux])


def test_a_locus_of_asteroids_is_no_object():
    locus = as_locus([every_packet(BINARY)[0].record()])
    locus["alerts"][0]["properties"]["lsst_diaSource_diaObjectId"] = 0
    assert alert_of(locus) is None
