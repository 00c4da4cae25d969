"""Packets made to order in any of Rubin's schemas, and what a store should then hold."""

import io
import struct
from functools import cache

import fastavro

from broker_plugin.cli.main import main
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.alerts.schemas import rubin_schema
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.packets import packets
from broker_plugin.store.store import Store

OBJECT = 2**58 + 1  # a float cannot hold it
TEMPLATE = 10_000.0
_OLD_NAMES = {
    "midpointMjdTai": "midPointTai", "band": "filterName", "dec": "decl", "visit": "ccdVisitId",
    "psfFlux": "psFlux", "psfFluxErr": "psFluxErr", "scienceFlux": "totFlux", "scienceFluxErr": "totFluxErr",
}  # fmt: skip
_BLANKS = {"int": 0, "long": 0, "float": 0.0, "double": 0.0, "boolean": False, "string": "", "bytes": b""}


def row(day, flux=None, template=TEMPLATE, **more):
    """The measurement on MJD 61000 + day, whose total flux is 11000 + day unless given."""
    flux = 11_000.0 + day if flux is None else flux
    return {
        "diaObjectId": OBJECT, "diaSourceId": 1000 + int(day), "visit": 500 + int(day), "detector": 7,
        "midpointMjdTai": 61_000.0 + day, "timeProcessedMjdTai": 61_000.01 + day, "band": "r", "ra": 10.0, "dec": -20.0,
        "psfFlux": flux - template, "psfFluxErr": 50.0, "scienceFlux": flux, "scienceFluxErr": 60.0,
    } | more  # fmt: skip


def packet(trigger, detections=(), forced=()):
    return {"diaSource": trigger, "prvDiaSources": list(detections), "prvDiaForcedSources": list(forced)}


def complete(record, schema_id=1101):
    schema = rubin_schema(schema_id)
    return _filled(schema, record, schema["__named_schemas"])


def wire(record, schema_id=1101):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, rubin_schema(schema_id), complete(record, schema_id))
    return struct.pack(">BI", 0, schema_id) + out.getvalue()


def container(records, **options):
    out = io.BytesIO()
    fastavro.writer(out, rubin_schema(1101), map(complete, records), **options)
    return out.getvalue()


def avro_long(value):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, "long", value)
    return out.getvalue()


def claiming(n_items):
    """A packet that is good up to where its list of forced sources says how long it is."""
    out = io.BytesIO()
    schema = rubin_schema(1101)
    head = {**schema, "fields": schema["fields"][:5]}
    fastavro.schemaless_writer(out, head, complete(packet(row(0))))
    return struct.pack(">BI", 0, 1101) + out.getvalue() + b"\x02" + avro_long(n_items) + bytes(200)


def alerts_of(*messages):
    decoder = Decoder()
    return [alert for message in messages for alert in decoder.decode(message)]


def curve_of(*records):
    return curve_from_alerts(alerts_of(*map(wire, records)))


def days_and_fluxes(curve):
    return list(zip((curve.mjd - 61_000).tolist(), curve.flux.tolist(), strict=True))


def photometry_in(folder):
    with Store(folder, read_only=True) as store:
        return {
            curve.object_id: (
                curve.mjd.tolist(),
                curve.band.tolist(),
                curve.flux.tolist(),
                curve.flux_err.tolist(),
                curve.ra,
            )
            for curve in store.curves()
        }


def verdicts_in(folder):
    with Store(folder, read_only=True) as store:
        return {result.object_id: result for result in store.results()}


def selflens(*words):
    return main([str(word) for word in words])


@cache
def mocks():
    """Two loud binaries, then four single quasars."""
    singles = [draw(7, index, "drw", Options(magnitude=20.0, bands="gr")) for index in range(2, 6)]
    return [fiducial(7, index, bands="gri") for index in range(2)] + singles


def binary_ids():
    return {mock.truth.object_id for mock in mocks()[:2]}


@cache
def mock_stream():
    """(key, value) for each of their alerts over ten years."""
    return [(str(alert.object_id), alert.wire()) for alert in packets(mocks())]


def _filled(schema, given, named):
    if isinstance(schema, list):
        return None if given is None else _filled(next(branch for branch in schema if branch != "null"), given, named)
    schema = named.get(schema, schema) if isinstance(schema, str) else schema
    kind = schema if isinstance(schema, str) else schema["type"]
    if kind == "array":
        return [_filled(schema["items"], item, named) for item in given]
    if kind != "record":
        return _BLANKS[kind] if given is None else given
    given = given | {old: given[new] for new, old in _OLD_NAMES.items() if new in given}
    if "timeProcessedMjdTai" in given:
        given["time_processed"] = round((given["timeProcessedMjdTai"] - 40_587) * 86_400e6)
    return {field["name"]: _filled(field["type"], given.get(field["name"]), named) for field in schema["fields"]}
