"""Mock objects as Rubin alerts: schema 11.1, a 5-sigma trigger, and twelve months of history."""

import heapq
import io
import struct
import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import fastavro

from broker_plugin.lightcurve import YEAR_DAYS
from broker_plugin.simulate import records
from broker_plugin.simulate.draw import Mock
from broker_plugin.simulate.records import SCHEMA_ID, schema
from broker_plugin.simulate.stamps import cutouts

_NULL, _PRESENT = b"\x00", b"\x02"  # the two branches of an Avro ["null", ...] union
_SYNC_MARKER = b"selflens mock v1"  # fixed, so that a seed always gives the same file
_PACKETS_PER_BLOCK = 32


@dataclass(frozen=True)
class Packet:
    mjd: float
    object_id: int
    source_id: int
    body: bytes  # schemaless Avro

    def wire(self) -> bytes:
        """As it travels on Kafka."""
        return struct.pack(">BI", 0, SCHEMA_ID) + self.body

    def record(self) -> dict[str, Any]:
        return fastavro.schemaless_reader(io.BytesIO(self.body), schema("alert"))  # type: ignore[return-value]


def packets(mocks: Iterable[Mock], stamps: bool = False) -> Iterator[Packet]:
    """Every alert that these objects cause, in time order."""
    return heapq.merge(*(_packets_of(mock, stamps) for mock in mocks), key=lambda packet: packet.mjd)


def write_container(path: str | Path, alerts: Iterable[Packet]) -> int:
    """Write an Avro container file, and return the number of packets."""
    remaining, count = iter(alerts), 0
    with open(path, "wb") as out:
        fastavro.writer(out, schema("alert"), [], codec="deflate", sync_marker=_SYNC_MARKER)
        while block := [packet.body for packet in islice(remaining, _PACKETS_PER_BLOCK)]:
            squeezed = zlib.compress(b"".join(block), level=1, wbits=-15)
            out.write(_encode("long", len(block)) + _encode("bytes", squeezed) + _SYNC_MARKER)
            count += len(block)
    return count


def write_wire(path: str | Path, alerts: Iterable[Packet]) -> int:
    """Write Kafka messages end to end, and return their number."""
    with open(path, "wb") as out:
        return sum(bool(out.write(packet.wire())) for packet in alerts)


def _packets_of(mock: Mock, stamps: bool) -> Iterator[Packet]:
    # A row is sent again in every packet for a year, so each is encoded once and packets are joined from the pieces.
    curve, seen = mock.curve, records.visits(mock)
    detected = seen.is_detected
    sources: deque[tuple[float, bytes]] = deque()
    forced: deque[tuple[float, bytes]] = deque()
    counts = dict.fromkeys("ugrizy", 0)
    for row, mjd in enumerate(curve.mjd.tolist()):
        for history in (sources, forced):
            while history and history[0][0] < mjd - YEAR_DAYS:
                history.popleft()
        shared = records.measurement(mock, row, seen)
        counts[shared["band"]] += int(detected[row])
        if seen.is_forced[row]:
            forced.append((mjd, _encode(schema("diaForcedSource"), records.forced_source(shared, row))))
        if not detected[row]:
            continue
        source = records.source(shared, row, seen)
        encoded = _encode(schema("diaSource"), source)
        images = cutouts(source) if stamps else (None, None, None)
        pieces = (  # the fields of lsst.v11_1.alert, in order
            _encode("long", source["diaSourceId"]),
            _NULL * 2,  # observation_reason, target_name
            encoded,
            _array(sources),
            _array(forced),
            _PRESENT + _encode(schema("diaObject"), records.dia_object(shared, counts, curve.mjd[detected.argmax()])),
            _NULL * 2,  # ssSource, mpc_orbits
            *(_NULL if image is None else _PRESENT + _encode("bytes", image) for image in images),
        )
        yield Packet(mjd, shared["diaObjectId"], source["diaSourceId"], b"".join(pieces))
        sources.append((mjd, encoded))


def _array(history: deque[tuple[float, bytes]]) -> bytes:
    if not history:
        return _NULL
    return _PRESENT + _encode("long", len(history)) + b"".join(item for _, item in history) + b"\x00"


def _encode(avro_type: Any, value: Any) -> bytes:
    out = io.BytesIO()
    fastavro.schemaless_writer(out, avro_type, value)
    return out.getvalue()
