"""Babamul's packets: the survey's own `candidate`, then the whole history, and the other survey's at that place.

History rows hold only a time (JD, in UTC), a band and a difference flux. See src/enrichment/babamul.rs in
boom-astro/boom.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from broker_plugin.io.alerts.alert import EPOCH, FIRST_MJD, FLAGGED, LAST_MJD, UNSTAMPED_DAYS, ZTF, Epochs
from broker_plugin.lightcurve import JD_OF_MJD_ZERO

Record = Mapping[str, Any]

_TAI_AHEAD_DAYS = 37 / 86_400  # of UTC, since 2017
# ZTF's fluxes are said to be nJy, but are microjanskys times 1e9: Babamul's own client reads them so. In case that is
# put right, each row's error tells which it is. ZTF's are 1e3 to 1e5 nJy, and so 1e9 or more as sent.
ZTF_SCALE, LEAST_SCALED_ERR = 1e6, 1e8


def is_babamul(packet: Record) -> bool:
    """ZTF's own candidates have magnitudes alone."""
    return "psfFlux" in packet["candidate"]


def survey_of(packet: Record) -> str:
    return "ztf" if "fid" in packet["candidate"] else "lsst"


def history(packet: Record, survey: str) -> tuple[list[Record], list[Record]]:
    """That survey's detections and forced rows."""
    holder = packet if survey == survey_of(packet) else (packet.get("survey_matches") or {}).get(survey) or {}
    return list(holder.get("prv_candidates") or ()), list(holder.get("fp_hists") or ())


def as_rubin(rows: list[Record]) -> list[Record]:
    return [{**row, "midpointMjdTai": row["jd"] - JD_OF_MJD_ZERO + _TAI_AHEAD_DAYS} for row in rows]


def ztf_epochs(packet: Record, alert_mjd: float) -> tuple[Epochs, int]:
    """And the count of rows with no usable time. No row names its field, so all stay difference flux."""
    detections, forced = history(packet, "ztf")
    unstamped = alert_mjd - UNSTAMPED_DAYS
    rows = [_ztf_epoch(row, False, unstamped) for row in detections]
    rows += [_ztf_epoch(row, True, unstamped) for row in forced]
    if survey_of(packet) == "ztf":  # only the trigger has its flags, so it must outrank its copies in later histories
        rows.append(_ztf_epoch(packet["candidate"], False, alert_mjd))
    timed = [row for row in rows if row is not None]
    return np.array(timed, dtype=EPOCH), len(rows) - len(timed)


def _ztf_epoch(row: Record, is_forced: bool, processed_mjd: float) -> tuple[float, ...] | None:
    mjd, flux, err = (math.nan if row.get(name) is None else row[name] for name in ("jd", "psfFlux", "psfFluxErr"))
    mjd -= JD_OF_MJD_ZERO
    if not FIRST_MJD < mjd < LAST_MJD:
        return None
    if err >= LEAST_SCALED_ERR:
        flux, err = flux / ZTF_SCALE, err / ZTF_SCALE
    if not (abs(flux) < 1e29 and 0 < err < 1e29):
        flux = err = math.nan
    band = ord(row["band"]) if row.get("band") in ("g", "r", "i") else 0
    flags = FLAGGED * ((row.get("nbad") or 0) > 0)
    return round(mjd * 86_400), 0, is_forced, band, flags, ZTF, mjd, processed_mjd, flux, err, math.nan, math.nan
