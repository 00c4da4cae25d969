"""Decoding and storing long-history packets on one core, against other Avro readers that only decode them.

    python benchmarks/decode.py [--file ALERTS.avro] [--repeats N]

The file is any Avro container of schema-10.0 alerts. Its packets with 100 or more forced sources are put back into
Rubin's wire format. Each is stored as a new object, which is the most work, and committed to disk.
"""

import argparse
import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import fastavro

from broker_plugin.io.alerts import rubin
from broker_plugin.io.alerts.decoder import Decoder
from broker_plugin.io.alerts.schemas import rubin_schema
from broker_plugin.store.store import Store
from broker_plugin.stream.filter import Filter

SCHEMA_ID = 1000
TARGET = 8
REAL_ALERTS = Path(__file__).resolve().parents[2] / "shared/data/alerts/fink_lsst_v10_0.avro"


def long_packets(path: Path) -> list[bytes]:
    messages = []
    with path.open("rb") as file:
        for record in fastavro.reader(file):
            if len(record["prvDiaForcedSources"] or ()) >= 100:
                out = io.BytesIO()
                fastavro.schemaless_writer(
                    out, rubin_schema(SCHEMA_ID), record | {"ssSource": None, "mpc_orbits": None}
                )
                messages.append(SCHEMA_ID.to_bytes(5, "big") + out.getvalue())
    return messages


def only_our_fields(schema: Any) -> Any:
    """A reader's schema with which fastavro skips all that we skip."""
    if isinstance(schema, list):
        return [only_our_fields(branch) for branch in schema]
    if isinstance(schema, dict) and schema["type"] == "array":
        return {"type": "array", "items": only_our_fields(schema["items"])}
    if isinstance(schema, dict) and schema["type"] == "record":
        kept = [field for field in schema["fields"] if field["name"] in {*rubin.FIELDS, *rubin.ROW_KINDS}]
        fields = [{"name": field["name"], "type": only_our_fields(field["type"])} for field in kept]
        return {"type": "record", "name": schema["name"], "fields": fields}
    return schema


def peers() -> dict[str, Callable[[bytes], Any]]:
    schema = rubin_schema(SCHEMA_ID)
    ours = fastavro.parse_schema(only_our_fields(schema))
    readers: dict[str, Callable[[bytes], Any]] = {
        "fastavro": lambda message: fastavro.schemaless_reader(io.BytesIO(message[5:]), schema),
        "fastavro, our fields only": lambda message: fastavro.schemaless_reader(io.BytesIO(message[5:]), schema, ours),
    }
    with contextlib.suppress(ImportError):
        import cavro

        compiled = cavro.Schema(fastavro.schema.to_parsing_canonical_form(schema))
        readers["cavro"] = lambda message: compiled.binary_decode(message[5:])
    return readers


def ms_each(work: Callable[[], Any], n_packets: int) -> tuple[float, float]:
    """Processor and wall time for a packet: the best of three rounds, after one to warm up."""
    rounds = []
    for _ in range(4):
        cpu, wall = time.process_time(), time.perf_counter()
        work()
        rounds.append((time.process_time() - cpu, time.perf_counter() - wall))
    return tuple(1000 * min(times) / n_packets for times in zip(*rounds[1:], strict=True))  # type: ignore[return-value]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--file", type=Path, default=REAL_ALERTS)
    parser.add_argument("--repeats", type=int, default=6, help="of the file's packets, in each round and commit")
    args = parser.parse_args()
    if not args.file.is_file():
        parser.error(f"{args.file} is missing: give --file")
    messages = long_packets(args.file) * args.repeats
    print(f"{len(messages)} packets of {sum(map(len, messages)) / len(messages) / 1000:.0f} kB")

    times = {
        name: ms_each(lambda read=read: [read(message) and None for message in messages], len(messages))
        for name, read in peers().items()
    }
    decoder, ids = Decoder(), count(1)
    times["selflens, decode"] = ms_each(lambda: [decoder.decode(message) for message in messages], len(messages))
    with tempfile.TemporaryDirectory() as folder, Store(folder) as store:
        alert_filter = Filter(store)

        def decode_and_store() -> None:
            alert_filter.add(replace(decoder.decode(message)[0], object_id=next(ids)) for message in messages)

        times["selflens, decode and store"] = ms_each(decode_and_store, len(messages))

    print(f"{'':28}{'CPU ms':>8}{'wall ms':>9}{'speed':>8}")
    for name, (cpu, wall) in times.items():
        print(f"{name:28}{cpu:8.2f}{wall:9.2f}{times['fastavro'][1] / wall:7.1f}x")
    ratio = times["fastavro"][1] / times["selflens, decode and store"][1]
    print(f"Decode and store is {ratio:.0f} times as fast as fastavro's decode; the target is {TARGET}.")


if __name__ == "__main__":
    main()
