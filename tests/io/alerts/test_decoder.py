"""The compiled reader against fastavro, on good packets and on damaged ones."""

import io
import json
import random
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stream.kit import OBJECT, alerts_of, avro_long, claiming, complete, container, packet, row, wire

from broker_plugin.errors import InputError
from broker_plugin.io.alerts import slim
from broker_plugin.io.alerts.alert import BadPacket
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.schemas import rubin_schema, rubin_schema_paths
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter

GOOD = packet(row(3), [row(1), row(2, psfFlux_flag=True)], [row(0), row(1)]) | {"cutoutScience": b"stamp" * 9}
PRIMITIVES = ["null", "boolean", "int", "long", "float", "double", "bytes", "string"]


def facts(alert):
    return alert and (alert.object_id, alert.alert_id, alert.mjd, alert.ra, alert.dec, alert.epochs.tobytes())


def random_value(schema, named, rng):
    if isinstance(schema, list):
        return random_value(rng.choice(schema), named, rng)
    schema = named.get(schema, schema) if isinstance(schema, str) else schema
    kind = schema if isinstance(schema, str) else schema["type"]
    if "logicalType" in schema:
        return rng.randrange(2 * 10**15)
    return {
        "record": lambda: {field["name"]: random_value(field["type"], named, rng) for field in schema["fields"]},
        "array": lambda: [random_value(schema["items"], named, rng) for _ in range(rng.randrange(4))],
        "map": lambda: {str(k): random_value(schema["values"], named, rng) for k in range(rng.randrange(3))},
        "enum": lambda: rng.choice(schema["symbols"]),
        "fixed": lambda: rng.randbytes(schema["size"]),
        "null": lambda: None,
        "boolean": lambda: rng.random() < 0.1,
        "int": lambda: rng.choice([0, -1, rng.randrange(200), rng.randrange(-(2**31), 2**31)]),
        "long": lambda: rng.choice([0, 2**63 - 1, rng.randrange(200), rng.randrange(1 - 2**63, 2**63)]),
        "float": lambda: rng.choice([float("nan"), float("inf"), -1.0, 0.0, *[rng.gauss(0, 1e4)] * 6]),
        "double": lambda: rng.choice([float("nan"), -1e300, rng.uniform(-90, 90), *[rng.uniform(6e4, 7e4)] * 4]),
        "bytes": lambda: rng.randbytes(rng.randrange(300)),
        "string": lambda: rng.choice(["g", "r", "Y", "", "é", "long" * 40]),
    }[kind]()


def body_of(schema, record):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, record)
    return out.getvalue()


@pytest.mark.parametrize("schema_id", sorted(rubin_schema_paths()))
def test_random_packets_read_as_fastavro_reads_them(schema_id):
    schema, rng, decoder = rubin_schema(schema_id), random.Random(schema_id), Decoder()
    n_epochs = 0
    for _ in range(25):
        body = body_of(schema, random_value(schema, schema["__named_schemas"], rng))
        (alert,) = decoder.decode(schema_id.to_bytes(5, "big") + body)
        assert facts(alert) == facts(read_packet(fastavro.schemaless_reader(io.BytesIO(body), schema)))
        n_epochs += len(alert.epochs) if alert else 0
    assert n_epochs > 5


def random_type(rng, depth, in_union=False):
    kind = rng.choice(PRIMITIVES + ["record", "array", "map", "enum", "fixed", *["union"] * 3 * (not in_union)] * depth)
    name = f"n{rng.getrandbits(60)}"
    if kind == "union":
        return rng.sample([*rng.sample(PRIMITIVES, 2), {"type": "array", "items": random_type(rng, depth - 1)}], 3)[
            : rng.randint(1, 3)
        ]
    if kind == "record":
        fields = [{"name": f"f{k}", "type": random_type(rng, depth - 1)} for k in range(rng.randrange(4))]
        return {"type": kind, "name": name, "fields": fields}
    if kind in ("array", "map"):
        return {"type": kind, "items" if kind == "array" else "values": random_type(rng, depth - 1)}
    return kind if kind in PRIMITIVES else {"type": kind, "name": name, "symbols": ["a", "b"], "size": 3}


def small_schema(before="null", after="null", id_type="long"):
    types = {
        "diaObjectId": id_type,
        "midpointMjdTai": "double",
        "band": "string",
        "psfFlux": "float",
        "psfFluxErr": "float",
    }
    source = {"type": "record", "name": "s", "fields": [{"name": name, "type": kind} for name, kind in types.items()]}
    fields = [{"name": "a", "type": before}, {"name": "diaSource", "type": source}, {"name": "b", "type": after}]
    return {"type": "record", "name": "alert", "fields": fields}


@settings(max_examples=200)
@given(st.integers())
def test_any_avro_that_a_broker_adds_is_stepped_over(seed):
    rng = random.Random(seed)
    schema = small_schema(random_type(rng, 3), random_type(rng, 3))
    record = random_value(schema, {}, rng) | {"diaSource": row(0)}
    (alert,) = Decoder().decode(body_of(schema, record), key=json.dumps(schema).encode())  # as Fink sends it
    assert (alert.object_id, alert.mjd, alert.epochs["difference"].tolist()) == (OBJECT, 61_000, [1000])


def test_arrays_in_several_blocks_with_sizes():
    schema = small_schema({"type": "array", "items": "long"})
    blocks = b"".join(map(avro_long, (-2, 2, 5, 6, 1, 7, 0)))
    body = blocks + body_of(small_schema(), {"diaSource": row(0)})
    assert fastavro.schemaless_reader(io.BytesIO(body), schema)["a"] == [5, 6, 7]
    assert Decoder().decode(body, json.dumps(schema).encode())[0].object_id == OBJECT


def test_a_field_of_an_unexpected_type_takes_the_slow_path():
    schema = small_schema(id_type="string")
    body = body_of(schema, {"diaSource": row(0, diaObjectId="007")})
    assert Decoder().decode(body, json.dumps(schema).encode())[0].object_id == "007"


def test_real_packets_read_as_fastavro_reads_them(shared):
    for name in ("fink_lsst_v10_0", "ampel_lsst_v7_1", "ampel_elasticc_v0_9"):
        data = (shared / "alerts" / f"{name}.avro").read_bytes()
        expected = [facts(read_packet(record)) for record in fastavro.reader(io.BytesIO(data))]
        assert list(map(facts, alerts_of(data))) == expected


def mutants(message, count, seed=0):
    rng = random.Random(seed)
    for _ in range(count):
        data = bytearray(message)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(5, len(data))
            data[at : at + rng.choice([1, 1, 1, 0, 4])] = rng.choice([rng.randbytes(1), b"\xff" * 9, b"", b"\x02"])
        yield bytes(data)


def test_damaged_packets_are_refused_or_read_as_fastavro_reads_them():
    decoder, schema, outcomes = Decoder(), rubin_schema(1101), {"read": 0, "refused": 0}
    for message in mutants(wire(GOOD), 3000):
        try:
            (alert,) = decoder.decode(message)
        except BadPacket:
            outcomes["refused"] += 1
            continue
        plain = fastavro.schemaless_reader(io.BytesIO(message[5:]), schema, handle_unicode_errors="replace")
        assert facts(alert) == facts(read_packet(plain))
        outcomes["read"] += 1
    assert min(outcomes.values()) > 300


@pytest.mark.parametrize("form", ["wire", "container", "json", "slim", "ztf"])
def test_no_damage_gets_past_the_decoder_and_breaks_the_store(tmp_path, form):
    detection = {"jd": 2_460_000.5, "fid": 1, "pid": 9, "field": 3, "magpsf": 19, "sigmapsf": 0.1, "isdiffpos": "t"}
    message = {
        "wire": lambda: wire(GOOD),
        "container": lambda: container_of_small_schema(),
        "json": lambda: json.dumps(GOOD | {"cutoutScience": None}).encode(),
        "slim": lambda: slim.encode(*alerts_of(wire(GOOD))),
        "ztf": lambda: json.dumps({"objectId": "ZTF1", "candid": 5, "candidate": detection}).encode(),
    }[form]()
    decoder, alerts = Decoder(), []
    for mutant in mutants(message, 1500):
        try:
            alerts += decoder.decode(mutant)
        except BadPacket as error:
            assert "\n" not in str(error)
    with Store(tmp_path) as store:
        Filter(store).add(alerts)
        assert sum(len(curve) for curve in store.curves()) > 0


def container_of_small_schema():
    out = io.BytesIO()
    fastavro.writer(out, small_schema(), [{"diaSource": row(0)}], sync_marker=bytes(range(16)))
    return out.getvalue()


@pytest.mark.parametrize("message", [wire(GOOD), slim.encode(*alerts_of(wire(GOOD)))], ids=["wire", "slim"])
def test_a_packet_cut_anywhere_or_overlong_is_refused(message):
    decoder = Decoder()
    for damaged in [*(message[:end] for end in range(len(message))), message + b"\x00"]:
        with pytest.raises(BadPacket):
            decoder.decode(damaged)


def test_a_slim_record_is_the_alert_and_a_newer_one_is_refused():
    (alert,) = alerts_of(wire(GOOD))
    assert facts(*alerts_of(slim.encode(alert))) == facts(alert)
    with pytest.raises(BadPacket, match="newer"):
        alerts_of(b"SLIM\x02" + slim.encode(alert)[5:])


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from broker_plugin.io.alerts.decoder import BadPacket, Decoder
decoder, (good, *bad) = Decoder(), [Path(name).read_bytes() for name in sys.argv[1:]]
decoder.decode(good)
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**26, used + 2**26))
spent = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
resource.setrlimit(resource.RLIMIT_CPU, (spent + 5, spent + 5))
for message in bad:
    try:
        decoder.decode(message)
    except BadPacket as error:
        print(error)
"""


def test_enormous_claims_are_refused_under_a_memory_cap(tmp_path, missing):
    if sys.platform != "linux":
        missing("Linux")
    nulls = io.BytesIO()
    fastavro.writer(nulls, small_schema({"type": "array", "items": "null"}), [], sync_marker=bytes(16))
    block = avro_long(2**60) + bytes(40)
    messages = [
        wire(GOOD), claiming(2**62), claiming(-(2**63)), claiming(10**9),
        nulls.getvalue() + avro_long(1) + avro_long(len(block)) + block + bytes(16),
        container([], sync_marker=bytes(range(16))) + avro_long(2**60) + avro_long(1) + b"\x00" + bytes(range(16)),
        wire(GOOD)[:-49] + b"\x02" + avro_long(2**50),
        b"SLIM\x01" + bytes(14) + avro_long(2**50),
    ]  # fmt: skip
    for k, message in enumerate(messages):
        (tmp_path / str(k)).write_bytes(message)
    done = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *sorted(tmp_path.iterdir())], capture_output=True, text=True
    )
    lines = done.stdout.splitlines()
    assert (done.returncode, len(lines)) == (0, len(messages) - 1), done.stderr
    assert all("claims" in line for line in lines[:5])


def test_a_recursive_schema_is_refused():
    with pytest.raises(BadPacket, match="recursive"):
        Decoder().decode(b"\x00" * 30, json.dumps(small_schema(["null", "alert"])).encode())


@contextmanager
def registry(replies, asked):
    """A stand-in for the two calls that we make of Confluent's schema registry."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Authorization"]))
            status, reply = replies.get(self.path, (404, {"error_code": 40403}))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://user:hunter2@127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_registry_is_asked_once_for_each_schema():
    schema, asked = fastavro.schema.to_parsing_canonical_form(rubin_schema(1101)), []
    body = body_of(rubin_schema(1101), complete(GOOD))
    with registry({"/schemas/ids/7": (200, {"schema": schema}), "/schemas/ids/8": (302, {})}, asked) as url:
        decoder = Decoder(url)
        for _ in range(2):
            assert facts(*decoder.decode((7).to_bytes(5, "big") + body)) == facts(*alerts_of(wire(GOOD)))
            with pytest.raises(BadPacket, match="unknown to the registry") as unknown:
                decoder.decode(wire(GOOD))
        with pytest.raises(InputError, match="HTTP 302") as outage:
            decoder.decode((8).to_bytes(5, "big") + body)
    assert not isinstance(outage.value, BadPacket)  # the packet is not at fault, and must not be set aside
    assert asked == [(f"/schemas/ids/{k}", "Basic dXNlcjpodW50ZXIy") for k in (7, 1101, 8)]
    assert "hunter2" not in f"{unknown.value}{outage.value}"


def test_a_wrong_path_to_the_registry_stops_the_run_and_blames_no_packet():
    lost = {path: (404, {"error_code": 404}) for path in ("/wrong/subjects", "/wrong/schemas/ids/1101")}
    with registry({"/subjects": (200, ["alert-packet"]), "/page/subjects": (200, {}), **lost}, []) as url:
        Decoder(url).registry.check()
        for path in ("/wrong", "/page"):
            with pytest.raises(InputError, match="check --schema-registry"):
                Decoder(url + path).registry.check()
        with pytest.raises(InputError, match="HTTP 404") as outage:
            Decoder(url + "/wrong").decode(wire(GOOD))
    assert not isinstance(outage.value, BadPacket)
