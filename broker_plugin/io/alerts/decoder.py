"""Bytes to alerts: Kafka's wire format, Avro containers, Fink's keyed messages, JSON and slim records."""

import functools
import io
import json
import re
import threading
from collections.abc import Generator, Iterator
from typing import Any

import fastavro
import numpy as np

from broker_plugin.errors import raise_if_machine_trouble
from broker_plugin.io.alerts import container, rubin, slim, walk
from broker_plugin.io.alerts.alert import MAX_ROWS, Alert, BadPacket
from broker_plugin.io.alerts.container import Buffer
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.plan import Plan, make_plan
from broker_plugin.io.alerts.schemas import Registry, parse_schema, rubin_schema, rubin_schema_paths

Item = Alert | BadPacket | None  # None: an asteroid

MAX_PACKET_BYTES = 32 * 2**20  # a hundred times a real packet with a year of history
_TOO_LARGE = f"it is over the limit of {MAX_PACKET_BYTES >> 20} MB"
_HEADER_BYTES = 5
_JSON, _NOT_SPACE = json.JSONDecoder(), re.compile(r"\S")
_FAULTS = {
    walk.CUT_OFF: "it is cut off",
    walk.MALFORMED: "it does not follow its Avro schema",
    walk.TOO_MANY_ITEMS: "it claims an array longer than itself",
    walk.TOO_MANY_ROWS: f"it holds over {MAX_ROWS} sources",
}


class _Tables(threading.local):
    def __init__(self) -> None:
        self.integers = np.empty((MAX_ROWS, rubin.N_INTEGERS), dtype=np.int64)
        self.floats = np.empty((MAX_ROWS, rubin.N_FLOATS))
        self.items_left = np.empty(walk.MAX_DEPTH, dtype=np.int64)


class Decoder:
    """Writer schemas come from the registry if one is given, else from lsst-alert-packet."""

    def __init__(self, registry_url: str | None = None) -> None:
        self.registry = Registry(registry_url) if registry_url else None
        self._plans: dict[int, Plan] = {}
        self._tables = _Tables()

    def decode(self, message: bytes, key: bytes | None = None) -> list[Alert | None]:
        """The alerts in one message, which is nearly always one; None for an asteroid. Raises BadPacket."""
        if not message:
            raise BadPacket("it is empty")
        if len(message) > MAX_PACKET_BYTES:
            raise BadPacket(_TOO_LARGE)
        message = bytes(message)
        if key and key.startswith(b"{") and b'"fields"' in key:  # Fink sends the schema as the key
            return [self._read_whole(_plan_from_json(key), message, 0)]
        if message[0] == 0:
            return [self._read_whole(self._plan_at(message, 0), message, _HEADER_BYTES)]
        if message.startswith(slim.MAGIC):
            return [slim.decode(message)]
        if message.startswith(container.MAGIC):
            items = [item for item, _ in self.scan_container(message)]
        elif message.lstrip()[:1] in (b"{", b"["):
            items = list(scan_json(message.decode(errors="replace")))
        else:
            raise BadPacket("it is neither Avro nor JSON")
        for item in items:
            if isinstance(item, BadPacket):
                raise item
        return items  # type: ignore[return-value]

    def scan_container(self, data: Buffer) -> Iterator[tuple[Item, int]]:
        """Each item, with how far into the data it lies."""
        try:
            header = container.read_header(data)
            plan = _plan_from_json(header.schema_json)
        except BadPacket as error:
            yield error, 0
            return
        reached = 0
        for block in container.read_blocks(data, header):
            if isinstance(block, BadPacket):
                yield block, reached
                continue
            at = 0
            try:
                if block.is_whole and block.n_records > len(block.data):
                    raise BadPacket("it claims more records than it has bytes")
                for _ in range(min(block.n_records, len(block.data))):
                    item, at = self._read(plan, block.data, at)
                    reached = block.start + (block.end - block.start) * at // len(block.data)
                    yield item, reached
                if not block.is_whole or at != len(block.data):
                    raise BadPacket(_FAULTS[walk.MALFORMED if block.is_whole else walk.CUT_OFF])
            except BadPacket as error:
                yield (error if block.is_whole else BadPacket(_FAULTS[walk.CUT_OFF])), reached

    def scan_wire(self, data: Buffer) -> Iterator[tuple[Item, int]]:
        """Wire-format messages, end to end. After a bad one, reading goes on at the next header that we know."""
        at = 0
        while at < len(data):
            try:
                item, at = self._read(self._plan_at(data, at), data, at + _HEADER_BYTES)
            except BadPacket as error:
                ids = sorted({*self._plans, *rubin_schema_paths()})
                headers = b"|".join(re.escape(known.to_bytes(_HEADER_BYTES, "big")) for known in ids)
                following = re.compile(headers).search(data, at + 1)
                end = following.start() if following else len(data)
                error.payload = data[at:end] if end - at <= MAX_PACKET_BYTES else None
                item, at = error.with_traceback(None), end
            yield item, at

    def _plan_at(self, data: Buffer, at: int) -> Plan:
        header = data[at : at + _HEADER_BYTES]
        if len(header) < _HEADER_BYTES or header[0] != 0:
            raise BadPacket(_FAULTS[walk.CUT_OFF] if header[0] == 0 else "it is not in Kafka's wire format")
        schema_id = int.from_bytes(header, "big")
        if schema_id not in self._plans:
            self._plans[schema_id] = make_plan((self.registry.schema if self.registry else rubin_schema)(schema_id))
        return self._plans[schema_id]

    def _read_whole(self, plan: Plan, message: bytes, at: int) -> Alert | None:
        item, end = self._read(plan, message, at)
        if end != len(message):
            raise BadPacket(_FAULTS[walk.MALFORMED])
        if isinstance(item, BadPacket):
            raise item
        return item

    def _read(self, plan: Plan, data: Buffer, at: int) -> tuple[Item, int]:
        """Raises if the record's end cannot be found; returns the error if only its content is at fault."""
        tables = self._tables
        window = np.frombuffer(data, np.uint8, min(len(data) - at, MAX_PACKET_BYTES), at)
        size, n_rows = walk.walk(plan.instructions, window, 0, tables.integers, tables.floats, tables.items_left)
        if size == walk.CUT_OFF and len(window) < len(data) - at:
            raise BadPacket(f"{_TOO_LARGE}, or damaged")
        if size < 0:
            raise BadPacket(_FAULTS[size])
        try:
            if plan.keeps_photometry:
                return rubin.make_alert(tables.integers[:n_rows], tables.floats[:n_rows]), at + size
            return read_packet(_plain_read(plan, data[at : at + size])), at + size
        except BadPacket as error:
            return error, at + size


def scan_json(text: str) -> Iterator[Item]:
    """One packet, a list of them, or one on each line."""
    at = 0
    while (at := _after_space(text, at)) < len(text):
        try:
            at = yield from (_json_list if text[at] == "[" else _json_packet)(text, at)
        except (ValueError, RecursionError) as error:
            yield BadPacket("its JSON is cut off or damaged")
            at = text.find("\n{", (at if text[at] != "[" else getattr(error, "pos", at)) + 1)
            if at < 0:
                return


def _json_list(text: str, at: int) -> Generator[Item, None, int]:
    """Packet by packet, since the limit is on each and not on the list. Returns where it ends."""
    first = _after_space(text, at + 1)
    at = first if text.startswith("]", first) else at
    while not text.startswith("]", at):
        at = _after_space(text, (yield from _json_packet(text, _after_space(text, at + 1))))
        if not text.startswith((",", "]"), at):
            raise json.JSONDecodeError("", text, at - 2)  # a packet on the next line is still read
    return at + 1


def _json_packet(text: str, start: int) -> Generator[Item, None, int]:
    packet, end = _JSON.raw_decode(text, start)
    could_be_over = 4 * (end - start) > MAX_PACKET_BYTES  # a character is four bytes at most
    is_over = could_be_over and len(text[start:end].encode(errors="replace")) > MAX_PACKET_BYTES
    yield BadPacket(_TOO_LARGE) if is_over else try_packet(packet)
    return end


def _after_space(text: str, at: int) -> int:
    found = _NOT_SPACE.search(text, at)
    return found.start() if found else len(text)


def try_packet(packet: Any) -> Item:
    try:
        return read_packet(packet)
    except BadPacket as error:
        return error


@functools.lru_cache(maxsize=32)
def _plan_from_json(text: bytes) -> Plan:
    return make_plan(parse_schema(text))


def _plain_read(plan: Plan, record: bytes) -> Any:
    try:
        return fastavro.schemaless_reader(io.BytesIO(record), plan.schema)  # type: ignore[call-arg]
    except Exception as error:  # logical types raise kinds of their own
        raise_if_machine_trouble(error)
        raise BadPacket(_FAULTS[walk.MALFORMED]) from None
