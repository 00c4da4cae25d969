"""Packets that are already dictionaries: from a broker, JSON, Parquet or fastavro."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from broker_plugin.io.alerts import alerce, babamul, rubin, ztf
from broker_plugin.io.alerts.alert import MAX_ROWS, Alert, BadPacket, Epochs
from broker_plugin.io.alerts.walk import ABSENT
from broker_plugin.lightcurve import ObjectId, canonical_id

_MAX_ID_LENGTH = 200


def read_packet(packet: Mapping[str, Any]) -> Alert | None:
    """The photometry in a survey's or a broker's packet; None for an asteroid. Raises only BadPacket."""
    try:
        if isinstance(packet.get("alert"), Mapping):  # Lasair's Kafka streams wrap the alert
            packet = {**packet, **packet["alert"]}
        if isinstance(packet.get("candidate"), Mapping):
            if babamul.is_babamul(packet):
                return _read_babamul(packet)
            return ztf.make_alert(packet, _checked_id(packet["objectId"]))
        alert = _read_rubin(alerce.from_pipeline(packet) if "forced_sources" in packet else packet)
        if alert is not None and packet.get("ztfCandidates"):  # of an ANTARES locus
            return _with(alert, *ztf.epochs(packet["ztfCandidates"], (), alert.mjd))
        return alert
    except BadPacket:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise BadPacket(f"it is not laid out as an alert ({type(error).__name__}: {error!s:.100})") from None


def _read_babamul(packet: Mapping[str, Any]) -> Alert | None:
    detections, forced = map(babamul.as_rubin, babamul.history(packet, "lsst"))
    if babamul.survey_of(packet) == "lsst":
        alert = _read_rubin(
            {"diaSource": packet["candidate"], "prvDiaSources": detections, "prvDiaForcedSources": forced}
        )
    else:
        alert = ztf.make_alert({**packet, "prv_candidates": None, "fp_hists": None}, _checked_id(packet["objectId"]))
        if alert is not None:
            alert = replace(alert, epochs=alert.epochs[:0], n_bad_rows=0)
            match = {"diaObjectId": alert.object_id, "diaSourcesList": detections, "diaForcedSourcesList": forced}
            if (detections or forced) and (other := _read_rubin(match)):
                alert = _with(alert, other.epochs, other.n_bad_rows)
    return None if alert is None else _with(alert, *babamul.ztf_epochs(packet, alert.mjd))


def _with(alert: Alert, epochs: Epochs, n_bad_rows: int) -> Alert:
    if len(alert.epochs) + len(epochs) > MAX_ROWS:
        raise BadPacket(f"it holds over {MAX_ROWS} sources")
    return replace(alert, epochs=np.concatenate([alert.epochs, epochs]), n_bad_rows=alert.n_bad_rows + n_bad_rows)


def _read_rubin(packet: Mapping[str, Any]) -> Alert | None:
    detections = _records(packet, "prvDiaSources") + _records(packet, "diaSourcesList")
    forced = _records(packet, "prvDiaForcedSources") + _records(packet, "diaForcedSourcesList")
    if len(detections) + len(forced) > MAX_ROWS - 2:
        raise BadPacket(f"it holds over {MAX_ROWS} sources")
    trigger, summary = packet.get("diaSource"), packet.get("diaObject")
    if trigger is None:
        if not detections and not forced:
            raise BadPacket("it has no diaSource, diaSourcesList or candidate, so it is not an alert")
        trigger = max(detections or forced, key=_time)  # Lasair lists the trigger among the others
        detections = [record for record in detections if record is not trigger]
        if not any(record is trigger for record in forced):
            records = [(rubin.TRIGGER, trigger)]
        else:  # there is no detection: the newest forced row dates the packet, and adds no flux of its own
            records = [(rubin.TRIGGER, {name: value for name, value in trigger.items() if "Flux" not in name})]
    else:
        records = [(rubin.TRIGGER, trigger)]
    records += [(rubin.DETECTION, record) for record in detections] + [(rubin.FORCED, record) for record in forced]
    summary = summary if isinstance(summary, Mapping) else packet
    object_id = _object_id([trigger, summary, packet], packet.get("diaSource") is None)
    if object_id is None:
        return None
    records.append((rubin.OBJECT, {name: summary.get(name) for name in ("ra", "dec", "decl")}))
    rows = [_row(kind, record) for kind, record in records]
    integers = np.array([row[0] for row in rows], dtype=np.int64)
    integers[:, rubin.OBJECT_ID] = 1  # any id but 0: the real one may be text
    return rubin.make_alert(integers, np.array([row[1] for row in rows]), object_id)


def _records(packet: Mapping[str, Any], name: str) -> list[Mapping[str, Any]]:
    records = packet.get(name)
    return [] if _is_null(records) else [record for record in records if record is not None]  # type: ignore[union-attr]


def _time(record: Mapping[str, Any]) -> float:
    mjd = record.get("midpointMjdTai", record.get("midPointTai"))
    return 0.0 if _is_null(mjd) else float(mjd)


def _row(kind: int, record: Mapping[str, Any]) -> tuple[list[int], list[float]]:
    integers, floats = [kind] + [ABSENT] * (rubin.N_INTEGERS - 1), [math.nan] * rubin.N_FLOATS
    for name, (column, kinds) in rubin.FIELDS.items():
        value = record.get(name)
        if value is None or name == "diaObjectId" or _is_null(value):
            continue
        if kinds is rubin.REAL:
            floats[column] = float(value)
        elif kinds is rubin.TEXT:
            letters = value if isinstance(value, bytes) else str(value).encode(errors="replace")
            integers[column] = letters[0] if len(letters) == 1 else ABSENT
        elif kinds is rubin.YES_OR_NO:
            integers[column] = 1 if value else integers[column]
        elif isinstance(value, datetime):
            since = value.replace(tzinfo=value.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
            integers[column] = since // timedelta(microseconds=1)
        elif not _is_rounded(value):
            integers[column] = int(value)
    return integers, floats


def _object_id(records: list[Mapping[str, Any]], required: bool) -> ObjectId | None:
    ids = [value for record in records if not _is_null(value := record.get("diaObjectId")) and value not in (0, "0")]
    for value in ids:
        if not _is_rounded(value):
            return _checked_id(int(value) if isinstance(value, float | np.floating) else value)
    if ids:
        raise BadPacket(f"its diaObjectId ({ids[0]}) went through a float and lost digits; keep it an integer or text")
    if required and not any("diaObjectId" in record for record in records):
        raise BadPacket("it has no diaObjectId")
    return None


def _checked_id(value: Any) -> ObjectId:
    text = str(value)
    if not isinstance(value, str | int | np.integer) or not (0 < len(text) <= _MAX_ID_LENGTH and text.isprintable()):
        raise BadPacket(f"its object id is neither an integer nor text of up to {_MAX_ID_LENGTH} characters")
    return canonical_id(text)


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def _is_rounded(value: Any) -> bool:
    if isinstance(value, np.float32):
        return bool(abs(value) >= 2**24)
    return isinstance(value, float) and abs(value) >= 2**53
