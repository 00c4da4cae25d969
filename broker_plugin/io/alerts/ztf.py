"""ZTF's packets, with and without forced photometry (`fp_hists`)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from broker_plugin.io.alerts.alert import (
    EPOCH,
    FIRST_MJD,
    FLAGGED,
    LAST_MJD,
    MAX_ROWS,
    UNSTAMPED_DAYS,
    ZTF,
    ZTF_DETECTORS,
    Alert,
    BadPacket,
    Epochs,
    depth_flags,
    position,
)
from broker_plugin.lightcurve import JD_OF_MJD_ZERO, MAG_PER_EFOLD, ObjectId, flux_njy

Record = Mapping[str, Any]

DETECTION_FIELDS = (
    "jd", "fid", "pid", "field", "rcid", "ra", "dec", "magpsf", "sigmapsf", "isdiffpos", "magnr", "distnr", "nbad",
    "ssdistnr", "diffmaglim",
)  # fmt: skip
_FILTERS = {1: ord("g"), 2: ord("r"), 3: ord("i")}
_REFERENCE_RADIUS_ARCSEC = 1.5  # ZTF's own radius for "the same source"
_ASTEROID_RADIUS_ARCSEC = 5.0  # allows for the errors of known asteroids' orbits


def make_alert(packet: Record, object_id: ObjectId) -> Alert | None:
    trigger = packet["candidate"]
    # A quasar that an asteroid happens to pass has been seen before.
    if is_near_asteroid(trigger) and not _number(trigger, "ndethist") > 2:
        return None
    earlier, forced = (() if packet.get(name) is None else packet[name] for name in ("prv_candidates", "fp_hists"))
    mjd = _mjd(trigger)
    ra, dec = position(_number(trigger, "ra"), _number(trigger, "dec"))
    alert_id = int(np.int64(packet.get("candid") or 0))
    return Alert(object_id, alert_id, mjd, ra, dec, *epochs([trigger, *earlier], forced, mjd))


def epochs(detections: Iterable[Record], forced: Iterable[Record], alert_mjd: float) -> tuple[Epochs, int]:
    """And the count of rows with no usable time."""
    records = [(record, False) for record in detections if _number(record, "magpsf") > 0]  # the rest are limits
    records += [(record, True) for record in forced]
    if len(records) > MAX_ROWS:
        raise BadPacket(f"it holds over {MAX_ROWS} sources")
    rows = [_epoch(record, is_forced, alert_mjd) for record, is_forced in records if _mjd(record)]
    return np.array(rows, dtype=EPOCH), len(records) - len(rows)


def is_near_asteroid(detection: Record) -> bool:
    return 0 <= _number(detection, "ssdistnr") < _ASTEROID_RADIUS_ARCSEC


def _epoch(record: Record, is_forced: bool, alert_mjd: float) -> tuple[float, ...]:
    if is_forced:
        unit = _nanojanskys(_number(record, "magzpsci"))
        flux, err = unit * _number(record, "forcediffimflux"), unit * _number(record, "forcediffimfluxunc")
        flagged = str(record.get("procstatus") or "0").strip() != "0"
    else:
        size = _nanojanskys(_number(record, "magpsf"))
        flux = size if str(record.get("isdiffpos")).lower() in ("t", "1", "true") else -size
        err = size * _number(record, "sigmapsf") / MAG_PER_EFOLD
        flagged = _number(record, "nbad") > 0
    if not (abs(flux) < 1e29 and 0 < err < 1e29):  # a failed measurement has -99999 for both
        flux = err = math.nan
    on_reference = 0 <= _number(record, "distnr") < _REFERENCE_RADIUS_ARCSEC
    total = flux + _nanojanskys(_number(record, "magnr")) if on_reference else math.nan
    detector = (record.get("field") or 0) % 10_000 * ZTF_DETECTORS + (record.get("rcid") or 0) % ZTF_DETECTORS
    mjd = _mjd(record)
    return (
        record.get("pid") or round(mjd * 86_400), detector, is_forced, _FILTERS.get(record["fid"], 0),
        FLAGGED * flagged | depth_flags(_number(record, "diffmaglim")), ZTF, mjd, alert_mjd - UNSTAMPED_DAYS,
        flux, err, total, math.nan if math.isnan(total) else err,
    )  # fmt: skip


def _mjd(record: Record) -> float:
    mjd = _number(record, "jd") - JD_OF_MJD_ZERO
    return mjd if FIRST_MJD < mjd < LAST_MJD else 0.0


def _nanojanskys(mag: float) -> float:
    return flux_njy(mag) if 0 < mag < 50 else math.nan


def _number(record: Record, name: str) -> float:
    value = record.get(name)
    return math.nan if value is None else float(value)
