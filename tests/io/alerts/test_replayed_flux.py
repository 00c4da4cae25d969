"""From packets as Rubin sends them, through `replay`, to `export`."""

import json

import numpy as np
import pandas as pd
import pytest
from stream.kit import OBJECT, packet, row, selflens, wire

from broker_plugin.io.alerts.alert import BadPacket
from broker_plugin.io.alerts.decoder import MAX_PACKET_BYTES, Decoder, scan_json
from broker_plugin.io.alerts.files import read_file


@pytest.mark.parametrize("seed", range(3))
def test_export_follows_the_flux_through_seeing_and_a_new_template_and_holds_no_flagged_visit(tmp_path, seed):
    rng, days = np.random.default_rng(seed), np.arange(0, 720, 2)
    true = 10_000 * (1 + 0.1 * np.sin(days / 70) + 0.2 * np.exp(-0.5 * ((days - 500) / 6) ** 2))
    is_flagged = rng.random(len(days)) < 0.06
    seen = (true + rng.normal(0, 10, len(days))) * np.where(is_flagged, 1.5, 1)
    direct = seen * (1 + rng.normal(0, 0.05, len(days)))
    rows = [
        row(day, seen[k], 9000 if day < 360 else 12_000, scienceFlux=direct[k], band="gr"[k % 2])
        for k, day in enumerate(days.tolist())
    ]
    # A visit's forced row comes in later packets, and its flagged detection need not come again.
    alerts = [packet(rows[k] | {"pixelFlags_crCenter": True}) for k in np.flatnonzero(is_flagged)]
    alerts += [packet(rows[k], forced=rows[max(k - 120, 0) : k]) for k in range(119, len(days), 60)]
    (tmp_path / "alerts").write_bytes(b"".join(map(wire, alerts)))

    assert selflens("replay", tmp_path / "alerts", "--store", tmp_path / "s", "--out", tmp_path / "c.avro") == 0
    assert selflens("export", "--store", tmp_path / "s", "--out", tmp_path / "curves.parquet") == 0
    table = pd.read_parquet(tmp_path / "curves.parquet")
    assert (table["mjd"] - 61_000).tolist() == days[~is_flagged].tolist()
    assert set(table["band"]) == {"g", "r"} and not table["is_difference"].any()
    assert table["flux"].to_numpy() == pytest.approx(true[~is_flagged], rel=0.015)


@pytest.mark.parametrize("form", ["alone", "list", "lines", "wide letters", "avro"])
def test_a_packet_over_the_limit_is_refused_in_every_form_and_its_neighbours_are_kept(tmp_path, form):
    good = packet(row(0))
    text = "é" * (MAX_PACKET_BYTES // 2) if form == "wide letters" else "x" * MAX_PACKET_BYTES
    sent = [good | {"target_name": text}] if form == "alone" else [good, good | {"target_name": text}, good]
    if form == "avro":
        data = b"".join(map(wire, sent))
    else:
        data = "\n".join(json.dumps(one, ensure_ascii=False) for one in ([sent] if form == "list" else sent)).encode()
    (tmp_path / "alerts").write_bytes(data)
    items = [found.item for found in read_file(tmp_path / "alerts", Decoder())]
    assert "limit of 32 MB" in str(items.pop(len(sent) // 2))
    assert [item.object_id for item in items] == [OBJECT] * (len(sent) - 1)


@pytest.mark.parametrize(
    ("layout", "expected"),
    [("[ ]", ""), ("[P , P] P", "ppp"), ("[P,\nP", "pp!"), ("[P,\nP,\n", "pp!"), ("[P\nP", "p!p"),
     ("[", "!"), ("[P,]", "p!")],
)  # fmt: skip
def test_a_damaged_list_keeps_its_whole_packets_once(layout, expected):
    items = scan_json(layout.replace("P", json.dumps(packet(row(0)))))
    assert "".join("!" if isinstance(item, BadPacket) else "p" for item in items) == expected
