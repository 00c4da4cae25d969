import gzip
import io
import json
import random
import sqlite3
import tarfile
import zlib
from collections import Counter, defaultdict

import fastavro
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from stream.kit import (
    OBJECT,
    avro_long,
    binary_ids,
    container,
    mock_stream,
    mocks,
    packet,
    photometry_in,
    row,
    selflens,
    verdicts_in,
    wire,
)

from broker_plugin.io.alerts.alert import BAD_FLAGS
from broker_plugin.io.alerts.schemas import rubin_schema
from broker_plugin.io.results import read_results
from broker_plugin.stream.ops.status import status

RECORDS = [packet(row(day)) for day in range(10)]
DAYS = [61_000.0 + day for day in range(10)]


@pytest.fixture
def run(tmp_path, capsys):
    """Replays one file of this content; returns the times stored and the lines on standard error."""

    def replay(data, exit_status=0):
        (tmp_path / "in").write_bytes(data)
        assert (
            selflens("replay", tmp_path / "in", "--store", tmp_path / "s", "--out", tmp_path / "c.avro") == exit_status
        )
        return photometry_in(tmp_path / "s").get(OBJECT, [[]])[0], capsys.readouterr().err.splitlines()

    return replay


def replayed(folder, *files, flags=()):
    assert selflens("replay", *files, "--store", folder, "--out", folder.with_suffix(".avro"), *flags) == 0
    assert selflens("export", "--store", folder, "--out", folder.with_suffix(".parquet")) == 0
    return folder.with_suffix(".avro").read_bytes(), folder.with_suffix(".parquet").read_bytes()


def plain_read(path):
    data = path.read_bytes()
    if data[0] == 0:
        return [fastavro.schemaless_reader(io.BytesIO(data[5:]), rubin_schema(int.from_bytes(data[:5], "big")))]
    return list(fastavro.reader(io.BytesIO(data)))


def tar_of(members):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def parquet_of(records):
    out = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), out)
    return out.getvalue()


def test_real_alerts_give_each_forced_epoch_once_in_any_order(shared, tmp_path, capsys):
    files = sorted((shared / "alerts").glob("*lsst*.avro"))
    first = replayed(tmp_path / "a", *files)
    assert capsys.readouterr().err == ""
    table = pd.read_parquet(tmp_path / "a.parquet")
    assert list(table)[:5] == ["object_id", "mjd", "band", "flux", "flux_err"]
    exported = dict(zip(zip(table.object_id, table.mjd, table.band, strict=True), table.flux, strict=True))
    forced = [row for path in files for record in plain_read(path) for row in record["prvDiaForcedSources"] or ()]
    assert len(forced) > 2000 and not table.duplicated(["object_id", "mjd"]).any()
    sources = [s for path in files for r in plain_read(path) for s in (r["diaSource"], *(r["prvDiaSources"] or ()))]
    flagged = {(s["diaObjectId"], s["midpointMjdTai"], s["band"]) for s in sources if any(map(s.get, BAD_FLAGS))}
    added = defaultdict(list)
    for fs in forced:
        visit = fs["diaObjectId"], fs["midpointMjdTai"], fs["band"]
        assert (visit in exported) != (visit in flagged)
        if visit in exported:
            added[fs["diaObjectId"], fs["band"]].append(round(exported[visit] - fs["psfFlux"], 2))
    assert sum(Counter(own).most_common(1)[0][1] for own in added.values()) > 0.95 * len(forced)  # a constant a band

    before = status(tmp_path / "a")
    assert replayed(tmp_path / "a", *files) == first == replayed(tmp_path / "b", *files[::-1])
    assert status(tmp_path / "a") == before


def test_finks_parquet_and_lasairs_json(shared, tmp_path):
    names = [
        "alerts/fink_lsst_v10_0.parquet",
        "alerts/fink_elasticc_agn.parquet",
        "formats/fink_lsst_data_transfer.parquet",
    ]
    lasair = json.loads((shared / "alerts/lasair_lsst.json").read_text())
    replayed(tmp_path / "s", shared / "alerts/lasair_lsst.json", *(shared / name for name in names))
    stored = photometry_in(tmp_path / "s")
    records = [record for name in names for record in pq.read_table(shared / name).to_pylist()]
    ids = {record["diaSource"]["diaObjectId"] for record in records} - {0}
    assert stored.keys() == ids | {lasair["diaObject"]["diaObjectId"]}
    sources = sorted(lasair["diaSourcesList"], key=lambda source: source["midpointMjdTai"])
    direct = [source["scienceFlux"] for source in sources]
    assert stored[lasair["diaObject"]["diaObjectId"]][2] == pytest.approx(direct, rel=0.05)  # the seeing's share
    sources = [each for record in records for each in (record["diaSource"], *(record["prvDiaSources"] or ()))]
    flagged = {s.get("visit") for s in sources if any(s[name] is True for name in s if "flag" in name.lower())} - {None}
    for record in records:
        for fs in record["prvDiaForcedSources"] or ():
            is_stored = fs.get("midpointMjdTai", fs.get("midPointTai")) in stored[fs["diaObjectId"]][0]
            assert is_stored or fs.get("visit") in flagged


def recoded(codec):
    """fastavro needs further packages to write these codecs, so the block is made here."""
    body = b"".join(wire(record)[5:] for record in RECORDS)
    packed = pa.compress(body, {"zstandard": "zstd"}.get(codec, codec), asbytes=True)
    packed += zlib.crc32(body).to_bytes(4, "big") * (codec == "snappy")
    header = container([], sync_marker=b"s" * 16).replace(b"\x08null", avro_long(len(codec)) + codec.encode(), 1)
    return header + avro_long(10) + avro_long(len(packed)) + packed + b"s" * 16


FORMS = {
    **{codec: lambda codec=codec: container(RECORDS, codec=codec) for codec in ("null", "deflate", "bzip2", "xz")},
    "snappy": lambda: recoded("snappy"),
    "zstandard": lambda: recoded("zstandard"),
    "wire": lambda: b"".join(wire(record, (1101, 900)[k % 2]) for k, record in enumerate(RECORDS)),
    "json": lambda: json.dumps(RECORDS, indent=1).encode(),
    "json lines": lambda: "\r\n".join(map(json.dumps, RECORDS)).encode("utf-8-sig"),
    "json utf-16": lambda: json.dumps(RECORDS).encode("utf-16"),
    "parquet": lambda: parquet_of(RECORDS),
    "gzip": lambda: gzip.compress(container(RECORDS)),
    "tar.gz": lambda: gzip.compress(
        tar_of({"../a.avro": container(RECORDS[:4]), "._a": b"x", "b.gz": gzip.compress(parquet_of(RECORDS[4:]))})
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_file(run, form):
    assert run(FORMS[form]()) == (DAYS, [])


@pytest.mark.parametrize("form", ["null", "wire", "json lines"])
def test_a_cut_off_file_is_named_once_and_its_good_packets_kept(run, tmp_path, form):
    days, errors = run(FORMS[form]()[:-100])
    assert days == DAYS[:9]
    assert len(errors) == 1 and str(tmp_path / "in") in errors[0] and "cut off" in errors[0]
    assert status(tmp_path / "s")["set_aside"] == 1


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: gzip.compress(tar_of({"a": data})), lambda d: tar_of({"a": d})]
)
def test_a_cut_off_archive(run, pack):
    noisy = [record | {"cutoutScience": random.Random(k).randbytes(20_000)} for k, record in enumerate(RECORDS)]
    days, errors = run(pack(container(noisy))[:-50_000])
    assert days[:7] == DAYS[:7] and len(errors) == 1 and "cut off" in errors[0]


def test_reading_goes_on_after_damage_in_the_middle(run):
    data = container(RECORDS, sync_interval=1, sync_marker=b"s" * 16)
    blocks = data.split(b"s" * 16)
    blocks[4] = blocks[4][:60] + blocks[4][90:]
    days, errors = run((b"s" * 16).join(blocks))
    assert (days, len(errors)) == (DAYS[:3] + DAYS[4:], 1)


FOREIGN = [
    b"",
    b"mjd,mag\n1,2\n",
    b"\x89PNG",
    b'{"a": 1}',
    b"[" * 10**5,
    b"PAR1",
    b"Obj\x01",
    bytes(999),
    b"\x1f\x8bno",
]


@pytest.mark.parametrize("data", [*FOREIGN, parquet_of([{"mjd": 1.0}])], ids=range(10))
def test_a_foreign_file_is_named_and_a_run_that_read_nothing_fails(run, tmp_path, data):
    days, (fault, verdict) = run(data, exit_status=1)
    assert days == [] and str(tmp_path / "in") in fault and "no alert could be read" in verdict
    assert not (tmp_path / "c.avro").exists()


def test_a_calibration_of_other_settings_is_doubted(tmp_path, capsys):
    (tmp_path / "in").write_bytes(wire(RECORDS[0]))
    words = "replay", tmp_path / "in", "--store", tmp_path / "s", "--out", tmp_path / "c.avro"
    assert selflens(*words, "--min-period-days", 20) == 0 and "fap may be wrong" in capsys.readouterr().err


def test_a_packet_set_aside_can_be_replayed_later(run, tmp_path, monkeypatch):
    future = (1200).to_bytes(5, "big") + wire(RECORDS[1])[5:]
    days, errors = run(wire(RECORDS[0]) + future + wire(RECORDS[2]))
    assert days == [DAYS[0], DAYS[2]] and "schema id 1200" in errors[0]
    replayed(tmp_path / "s", flags=["--set-aside"])
    assert status(tmp_path / "s")["set_aside"] == 1

    monkeypatch.setattr("broker_plugin.io.alerts.decoder.rubin_schema", lambda _: rubin_schema(1101))  # an upgrade
    replayed(tmp_path / "s", flags=["--set-aside"])
    assert photometry_in(tmp_path / "s")[OBJECT][0] == DAYS[:3] and status(tmp_path / "s")["set_aside"] == 0


def test_a_folder_that_also_holds_the_store_and_the_output(tmp_path, capsys):
    (tmp_path / "night").mkdir()
    (tmp_path / "night" / "a.avro").write_bytes(container(RECORDS))
    for _ in range(2):
        assert selflens("replay", tmp_path, "--store", tmp_path / "s", "--out", tmp_path / "c.avro") == 0
    assert capsys.readouterr().err == ""
    for given in (tmp_path, tmp_path / "night" / "a.avro"):
        assert selflens("replay", given, "--store", tmp_path / "s", "--out", tmp_path / "night" / "a.avro") == 1
    assert (tmp_path / "night" / "a.avro").read_bytes().count(b"lsst.v11_1.alert")


@pytest.mark.parametrize(
    "command", ["replay nowhere --out c.avro", "replay --out c.avro", "export --out c.csv", "status"]
)
def test_a_missing_input_is_one_line(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    assert selflens(*command.split(), "--store", "s") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1 and not list(tmp_path.iterdir())


def test_a_newer_or_foreign_store_is_refused(run, tmp_path, capsys):
    run(container(RECORDS))
    for pragma, words in (("user_version = 99", "newer selflens"), ("application_id = 1", "not a selflens store")):
        connection = sqlite3.connect(tmp_path / "s" / "store.sqlite")
        connection.execute(f"PRAGMA {pragma}")
        connection.close()
        assert selflens("replay", tmp_path / "in", "--store", tmp_path / "s", "--out", tmp_path / "c.avro") == 1
        assert words in capsys.readouterr().err


@pytest.mark.slow
def test_a_mock_stream_gives_the_binaries_and_the_verdicts_of_search(tmp_path):
    values = [value for _, value in mock_stream()]
    (tmp_path / "forward").write_bytes(b"".join(values))
    (tmp_path / "backward").write_bytes(b"".join(values[::-1]))
    first = replayed(tmp_path / "a", tmp_path / "forward", flags=["--report", tmp_path / "page"])
    assert replayed(tmp_path / "a", tmp_path / "backward") == first
    assert replayed(tmp_path / "b", tmp_path / "backward", flags=["--workers", 2]) == first
    assert (tmp_path / "page" / "index.html").exists()

    told = [message for message in fastavro.reader(io.BytesIO(first[0])) if message["kind"] == "candidate"]
    assert {message["object_id"] for message in told} == binary_ids()
    for message, mock in zip(told, mocks(), strict=False):
        assert message["period_days"] == pytest.approx(mock.truth.period_days, rel=0.01)
        assert (message["ra"], message["dec"]) == pytest.approx((mock.truth.ra, mock.truth.dec))
        assert message["alert_id"] and message["n_looks"] == 1 and message["fap_all_looks"] == message["fap"]

    assert selflens("search", tmp_path / "a.parquet", "--out", tmp_path / "r.parquet", "--workers", 1) == 0
    assert {result.object_id: result for result in read_results(tmp_path / "r.parquet")} == verdicts_in(tmp_path / "a")
