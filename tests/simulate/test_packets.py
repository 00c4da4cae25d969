import io
from dataclasses import replace
from pathlib import Path

import fastavro
import lsst.alert.packet
import numpy as np
import pytest
from astropy.io import fits

from broker_plugin.errors import InputError
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets, write_container
from broker_plugin.simulate.records import template_flux, visits


@pytest.fixture(scope="module")
def mocks():
    return [fiducial(1, bands="gr", years=3), draw(2**32 - 1, 1, "drw", Options(bands="r", years=3, magnitude=20.5))]


@pytest.fixture(scope="module")
def rubin():
    path = Path(lsst.alert.packet.get_schema_path(11, 1)) / "lsst.v11_1.alert.avsc"
    return lsst.alert.packet.Schema.from_file(str(path))


def test_packets_are_what_rubins_own_package_would_write(mocks, rubin):
    for packet in list(packets(mocks, stamps=True))[::10]:
        wire = packet.wire()
        assert wire[:5] == b"\0" + (1101).to_bytes(4, "big")
        record = rubin.deserialize(wire[5:])
        assert rubin.validate(record)
        assert rubin.serialize(record) == wire[5:]


def test_a_container_holds_the_packets_in_time_order(mocks, tmp_path):
    count = write_container(tmp_path / "alerts.avro", packets(mocks))
    with open(tmp_path / "alerts.avro", "rb") as stream:
        records = list(fastavro.reader(stream))
    assert records == [packet.record() for packet in packets(mocks)]
    times = [record["diaSource"]["midpointMjdTai"] for record in records]
    assert times == sorted(times)
    assert len({record["diaSourceId"] for record in records}) == count > 32  # more than one block
    assert {record["diaObject"]["diaObjectId"] for record in records} == {mock.truth.object_id for mock in mocks}


def test_the_trigger_and_the_history_are_rubins(mocks):
    curve = mocks[0].curve
    change = (curve.flux - template_flux(mocks[0])) / curve.flux_err
    detections = curve.mjd[(np.abs(change) >= 5) & (visits(mocks[0]).reliability >= 0.5)]
    records = [packet.record() for packet in packets(mocks[:1])]
    assert [record["diaSource"]["midpointMjdTai"] for record in records] == detections.tolist()
    assert change.min() < -5 and len(detections) < len(curve)
    is_forced = np.array([((detections <= mjd) & (detections >= mjd - 365.25)).sum() >= 2 for mjd in curve.mjd])
    assert min(r["diaSource"]["reliability"] for r in records) >= 0.5 and len(detections) < (np.abs(change) >= 5).sum()
    for now, record in zip(detections, records, strict=True):
        earlier = [row["midpointMjdTai"] for row in record["prvDiaSources"] or []]
        assert earlier == [mjd for mjd in detections if now - 365.25 <= mjd < now]
        forced = record["prvDiaForcedSources"] or []
        rows = is_forced & (curve.mjd >= now - 365.25) & (curve.mjd <= now)
        assert [row["midpointMjdTai"] for row in forced] == curve.mjd[rows].tolist()
        assert [row["psfFlux"] for row in forced] == pytest.approx((change * curve.flux_err)[rows], rel=1e-6)
        assert len({row["visit"] for row in forced}) == len(forced)


def test_forced_photometry_stops_after_a_quiet_year(mocks):
    curve = mocks[0].curve
    flux = np.where(np.isin(np.arange(len(curve)), [*range(8), len(curve) - 1]), 2e5, 1e5)
    *_, last = sent = list(packets([replace(mocks[0], curve=replace(curve, flux=flux))]))
    assert sent[-2].record()["prvDiaForcedSources"] and last.mjd - sent[-2].mjd > 700
    assert last.record()["prvDiaForcedSources"] is None


def test_the_seeing_is_in_the_direct_flux_and_the_templates_alike():
    sources = [packet.record()["diaSource"] for packet in packets([fiducial(1, years=6)])]
    level = np.array([source["scienceFlux"] - source["psfFlux"] for source in sources])
    assert level == pytest.approx([source["templateFlux"] for source in sources], rel=1e-6)
    assert level.std() / level.mean() == pytest.approx(0.012, rel=0.3)


def test_a_stamp_holds_the_sources_flux(mocks):
    record = next(packets(mocks, stamps=True)).record()
    with fits.open(io.BytesIO(record["cutoutDifference"])) as units:
        units.verify("exception")
        image, psf = units[0].data, units["PSFIMAGE"].data
        fitted = (image * psf).sum() / (psf**2).sum()
    assert fitted == pytest.approx(record["diaSource"]["psfFlux"], abs=4 * record["diaSource"]["psfFluxErr"])


def test_a_text_id_cannot_be_an_alert():
    with pytest.raises(InputError, match="integer id"):
        next(packets([fiducial(1, object_id="J1234")]))
