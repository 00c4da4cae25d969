"""Files of recorded alerts. The content decides how each is read, never the name."""

import gzip
import json
import mmap
import tarfile
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa

from broker_plugin.errors import raise_if_machine_trouble
from broker_plugin.io.alerts import container, rubin, slim
from broker_plugin.io.alerts.alert import BadPacket
from broker_plugin.io.alerts.container import Buffer
from broker_plugin.io.alerts.decoder import Decoder, Item, scan_json, try_packet
from broker_plugin.io.folders import existing, files_under

MAX_UNPACKED_BYTES = 64 * 2**30
MAX_JSON_BYTES = 2**30
_IN_MEMORY_BYTES = 32 * 2**20
_MAX_NESTING = 4
_CURE = "for light curves use search or backfill"
_PARQUET_COLUMNS = {
    *rubin.ROW_KINDS, "diaObjectId", "objectId", "candid", "candidate", "prv_candidates", "fp_hists", "survey_matches",
}  # fmt: skip


class Found(NamedTuple):
    item: Item
    origin: str  # the file, and the member if it is an archive
    share_read: float  # of the file


def alert_files(paths: Iterable[str | Path], skip: Iterable[Path] = ()) -> list[Path]:
    """Folders give their files, but for hidden ones, Spark's markers and whatever is in `skip`."""
    skipped = {path.resolve() for path in skip}

    def entries(folder: Path) -> list[Path]:
        return [path for path in folder.iterdir() if not _is_clutter(path.name) and path.resolve() not in skipped]

    files: dict[Path, Path] = {}
    for path in map(existing, paths):
        for file in files_under(path, entries) if path.is_dir() else [path]:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def read_file(path: Path, decoder: Decoder) -> Iterator[Found]:
    """Whatever cannot be read comes as a BadPacket, and reading goes on where it can."""
    try:
        with path.open("rb") as file:
            is_large = path.is_file() and path.stat().st_size > _IN_MEMORY_BYTES
            data, fault = (_mapped(file), None) if is_large else _unpacked(file)
    except OSError as error:
        raise_if_machine_trouble(error)
        data, fault = b"", BadPacket(f"it cannot be opened ({error.strerror})")
    yield from _scan_or_fault(data, fault, str(path), decoder, 0)


def _scan_or_fault(data: Buffer, fault: BadPacket | None, origin: str, decoder: Decoder, depth: int) -> Iterator[Found]:
    """What was unpacked before a fault is still read, and the fault stands for the damage that it caused."""
    for found in _scan(data, origin, decoder, depth):
        if fault is None or not (isinstance(found.item, BadPacket) and found.origin == origin):
            yield found
    if fault is not None:
        yield Found(fault, origin, 1.0)


def _scan(data: Buffer, origin: str, decoder: Decoder, depth: int) -> Iterator[Found]:
    head = data[:262]
    is_gzip, is_tar = head.startswith(b"\x1f\x8b"), head[257:] == b"ustar"
    if (is_gzip or is_tar) and depth >= _MAX_NESTING:
        yield Found(BadPacket("its archives are nested too deeply; unpack it"), origin, 1.0)
    elif is_gzip:
        yield from _scan_or_fault(*_unpacked(gzip.GzipFile(fileobj=_as_file(data))), origin, decoder, depth + 1)
    elif is_tar:
        yield from _scan_tar(data, origin, decoder, depth + 1)
    elif head.startswith(b"PAR1"):
        yield from _scan_parquet(data, origin)
    elif head.startswith(container.MAGIC):
        yield from (Found(item, origin, at / len(data)) for item, at in decoder.scan_container(data))
    elif head.startswith(b"\x00\x00"):
        yield from (Found(item, origin, at / len(data)) for item, at in decoder.scan_wire(data))
    else:
        yield from (Found(item, origin, 1.0) for item in _scan_other(data))


def _scan_other(data: Buffer) -> Iterator[Item]:
    encoding = json.detect_encoding(data[:4])
    if not len(data):
        yield BadPacket("it is empty")
    elif data[:4] == slim.MAGIC:
        try:
            yield slim.decode(data[:])
        except BadPacket as error:
            yield error
    elif data[:1000].decode(encoding, "replace").lstrip()[:1] not in ("{", "["):
        yield BadPacket(f"it is not an alert file (Avro, Parquet or JSON, or an archive of them); {_CURE}")
    elif len(data) > MAX_JSON_BYTES:
        yield BadPacket(f"it is over the limit of {MAX_JSON_BYTES >> 30} GB for JSON; split it")
    else:
        yield from scan_json(data[:].decode(encoding, "replace"))


def _scan_tar(data: Buffer, origin: str, decoder: Decoder, depth: int) -> Iterator[Found]:
    try:
        with tarfile.open(fileobj=_as_file(data), mode="r:") as archive:
            while member := archive.next():
                archive.members.clear()  # type: ignore[attr-defined]  # or it would remember every one
                if not member.isfile() or member.issparse() or _is_clutter(member.name.rpartition("/")[2]):
                    continue
                end = member.offset_data + member.size
                content, fault = _unpacked(_as_file(data, member.offset_data, end))
                if end > len(data):
                    fault = BadPacket("it is cut off")
                for found in _scan_or_fault(content, fault, f"{origin}:{member.name!r}", decoder, depth):
                    reached = member.offset_data + found.share_read * len(content)
                    yield found._replace(share_read=reached / len(data))
                if end > len(data):
                    return
            if data[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
                raise tarfile.ReadError
    except tarfile.TarError:
        yield Found(BadPacket("it is cut off or damaged"), origin, 1.0)


def _scan_parquet(data: Buffer, origin: str) -> Iterator[Found]:
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(_as_file(data))
        columns = sorted(_PARQUET_COLUMNS.intersection(table.schema_arrow.names))
        if not {"diaSource", "candidate"}.intersection(columns):
            yield Found(BadPacket(f"it is a table, but not of alerts; {_CURE}"), origin, 1.0)
            return
        # Rows stay in Arrow until they are dictionaries: pandas would turn 64-bit ids beside nulls into floats.
        rows = (row for batch in table.iter_batches(32, columns=columns) for row in batch.to_pylist())
        for count, row in enumerate(rows, 1):
            yield Found(try_packet(row), origin, count / table.metadata.num_rows)
    except (pa.ArrowException, OSError, ValueError):
        yield Found(BadPacket("it is cut off or damaged"), origin, 1.0)


def _unpacked(source: Any) -> tuple[Buffer, BadPacket | None]:
    """All that can be read from a stream: in memory if it is small, else in a temporary file."""
    read, fault = source.read1 if isinstance(source, gzip.GzipFile) else source.read, None
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
        while fault is None:
            try:
                piece = read(2**20)
            except (EOFError, zlib.error, gzip.BadGzipFile):
                fault = BadPacket("it is cut off or damaged")
                break
            if not piece:
                break
            spool.write(piece)
            if spool.tell() > MAX_UNPACKED_BYTES:
                fault = BadPacket(f"it unpacks to over {MAX_UNPACKED_BYTES >> 30} GB; unpack it first")
        if spool.tell() > _IN_MEMORY_BYTES:
            spool.flush()
            return _mapped(spool), fault
        spool.seek(0)
        return spool.read(), fault


def _mapped(file: IO[bytes]) -> mmap.mmap:
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _as_file(data: Buffer, start: int = 0, end: int | None = None) -> Any:
    return pa.BufferReader(memoryview(data)[start:end])


def _is_clutter(name: str) -> bool:
    return name.startswith(".") or name == "_SUCCESS"
