from types import SimpleNamespace

import numpy as np
import pytest
from brokers.mocks import BINARY, as_locus, every_packet, mock, shared_with_ztf

from broker_plugin.brokers.adapter import Adapter
from broker_plugin.brokers.locus import packet_of
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts


def locus_of(fields):
    return SimpleNamespace(**fields | {"alerts": [SimpleNamespace(**alert) for alert in fields["alerts"]]})


def alert_of(fields):
    return read_packet(packet_of(locus_of(fields)))


@pytest.mark.parametrize("prefix", ["", "lsst_diaForcedSource_"])
def test_a_locus_gives_its_packets_light_curve_without_asteroids_or_upper_limits(prefix):
    record = every_packet(BINARY)[-1].record()
    locus = as_locus([record])
    extra, first = locus["alerts"][-1]["non_persistent_properties"], locus["alerts"][0]["properties"]
    extra["lsst_fp_hists"] = [{prefix + name: value for name, value in row.items()} for row in extra["lsst_fp_hists"]]
    asteroid = first | {"lsst_diaSource_diaObjectId": 0, "lsst_diaSource_visit": 7}
    locus["alerts"][:0] = [{"mjd": 0, "properties": one} for one in (asteroid, {"ant_survey": 2, "ztf_fid": 1})]

    found, expected = (curve_from_alerts([alert]) for alert in (alert_of(locus), read_packet(record)))
    assert found.object_id == BINARY
    np.testing.assert_array_equal([found.mjd, found.flux], [expected.mjd, expected.flux])


def test_a_locus_of_asteroids_is_no_object():
    locus = as_locus([every_packet(BINARY)[0].record()])
    locus["alerts"][0]["properties"]["lsst_diaSource_diaObjectId"] = 0
    assert alert_of(locus) is None


def test_the_ztf_years_of_a_locus_join_its_light_curve_but_for_asteroids():
    record, older = shared_with_ztf()
    passing = older[0] | {"pid": 5, "jd": older[0]["jd"] - 1, "ssdistnr": 2.0}
    curve, whole = curve_from_alerts([alert_of(as_locus([record], [passing, *older]))]), mock(BINARY).curve
    assert (curve.object_id, curve.bands) == (BINARY, ("g", "r", "ztf:g#640", "ztf:r#640"))
    assert curve.mjd[: len(older)] == pytest.approx(whole.mjd[: len(older)], abs=1e-8)
    assert curve.flux[: len(older)] == pytest.approx(whole.flux[: len(older)], rel=1e-6)


def test_the_ztf_years_show_a_binary_that_rubins_one_year_cannot(searched_period):
    (record, older), adapter = shared_with_ztf(), Adapter()
    alone, joined = (adapter.judge(locus_of(as_locus([record], rows)), packet_of) for rows in ([], older))
    assert not alone.is_flagged and joined.fields()["period_days"] == searched_period[BINARY]
