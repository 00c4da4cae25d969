"""Rubin's fields in every schema from 3.0 on, and ELAsTiCC's: which we keep, and how they become epochs.

Both the compiled reader and the dictionary reader fill the same two tables, with one row for each record.
"""

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import kernel
from broker_plugin.io.alerts.alert import (
    BAD_FLAGS,
    EPOCH,
    FIRST_MJD,
    FLAGGED,
    LAST_MJD,
    UNSTAMPED_DAYS,
    WITHDRAWN,
    Alert,
    BadPacket,
    Epochs,
    position,
)
from broker_plugin.io.alerts.walk import ABSENT
from broker_plugin.lightcurve import MJD_OF_UNIX_ZERO, Floats, ObjectId

TRIGGER, DETECTION, FORCED, OBJECT = range(4)
ROW_KINDS = {"diaSource": TRIGGER, "prvDiaSources": DETECTION, "prvDiaForcedSources": FORCED, "diaObject": OBJECT}

N_INTEGERS, N_FLOATS = 8, 10
KIND, SOURCE_ID, OBJECT_ID, VISIT, DETECTOR, BAND, FLAG, PROCESSED_MICROS = range(N_INTEGERS)
MJD, PROCESSED, WITHDRAWN_AT, DIFFERENCE, DIFFERENCE_ERR, TOTAL, TOTAL_ERR, TEMPLATE, RA, DEC = range(N_FLOATS)

WHOLE, REAL, TEXT, YES_OR_NO = ("int", "long"), ("float", "double"), ("string",), ("boolean",)
FIELDS: dict[str, tuple[int, tuple[str, ...]]] = {
    name: (column, kinds)
    for column, kinds, names in [
        (SOURCE_ID, WHOLE, ["diaSourceId"]),
        (OBJECT_ID, WHOLE, ["diaObjectId"]),
        (VISIT, WHOLE, ["visit"]),
        (DETECTOR, WHOLE, ["detector"]),
        (PROCESSED_MICROS, WHOLE, ["time_processed"]),
        (BAND, TEXT, ["band", "filterName"]),
        (FLAG, YES_OR_NO, BAD_FLAGS),
        (MJD, REAL, ["midpointMjdTai", "midPointTai"]),
        (PROCESSED, REAL, ["timeProcessedMjdTai"]),
        (WITHDRAWN_AT, REAL, ["timeWithdrawnMjdTai"]),
        (DIFFERENCE, REAL, ["psfFlux", "psFlux"]),
        (DIFFERENCE_ERR, REAL, ["psfFluxErr", "psFluxErr"]),
        (TOTAL, REAL, ["scienceFlux", "totFlux"]),
        (TOTAL_ERR, REAL, ["scienceFluxErr", "totFluxErr"]),
        (TEMPLATE, REAL, ["templateFlux"]),
        (RA, REAL, ["ra"]),
        (DEC, REAL, ["dec", "decl"]),
    ]
    for name in names
}


def make_alert(integers: NDArray[np.int64], floats: Floats, object_id: ObjectId | None = None) -> Alert | None:
    """None for an alert that belongs to no fixed object: an asteroid."""
    epochs = np.zeros(len(integers), EPOCH)
    found_id, trigger, summary, n_epochs, n_bad_rows = _fill_epochs(integers, floats, epochs)
    if trigger < 0:
        raise BadPacket("it holds no source")
    if object_id is None and found_id == 0:
        return None
    source_id, source = integers.item(trigger, SOURCE_ID), floats[trigger].tolist()
    ra, dec = position(floats.item(summary, RA), floats.item(summary, DEC))
    if ra is None:
        ra, dec = position(source[RA], source[DEC])
    return Alert(
        found_id if object_id is None else object_id,
        0 if source_id == ABSENT else source_id,
        source[MJD] if FIRST_MJD < source[MJD] < LAST_MJD else 0.0,
        ra, dec, epochs[:n_epochs], n_bad_rows,
    )  # fmt: skip


@kernel
def _fill_epochs(integers: NDArray[np.int64], floats: Floats, epochs: Epochs) -> tuple[int, int, int, int, int]:
    """Returns the object's id or 0, the trigger's row, the object's row, and the counts of good and bad rows."""
    trigger, summary = -1, -1
    for row in range(len(integers)):
        if integers[row, KIND] == TRIGGER:
            trigger = row
        elif integers[row, KIND] == OBJECT:
            summary = row
    if trigger < 0:
        return 0, -1, -1, 0, 0
    summary = trigger if summary < 0 else summary
    object_id = integers[trigger, OBJECT_ID]
    if object_id in (0, ABSENT):
        object_id = integers[summary, OBJECT_ID]
    if object_id in (0, ABSENT):
        return 0, trigger, summary, 0, 0
    alert_mjd = floats[trigger, MJD] if FIRST_MJD < floats[trigger, MJD] < LAST_MJD else 0.0

    n_epochs, n_bad_rows = 0, 0
    for row in range(len(integers)):
        mjd = floats[row, MJD]
        if integers[row, KIND] == OBJECT:
            continue
        if not FIRST_MJD < mjd < LAST_MJD:
            n_bad_rows += 1
            continue
        epoch = epochs[n_epochs]
        n_epochs += 1
        letter = integers[row, BAND] | 0x20  # ELAsTiCC writes Y
        epoch["band"] = letter if 97 <= letter <= 122 else 0
        epoch["mjd"] = mjd
        epoch["is_forced"] = integers[row, KIND] == FORCED
        if integers[row, VISIT] > 0 and 0 <= integers[row, DETECTOR] < 2**31:
            epoch["visit"], epoch["detector"] = integers[row, VISIT], integers[row, DETECTOR]
        else:  # ccdVisitId is no help: ELAsTiCC's differs between a visit's detection and its forced row
            epoch["visit"], epoch["detector"] = np.int64(mjd * 86_400 + 0.5), -1 - np.int64(epoch["band"])
        if 0 < floats[row, PROCESSED] < np.inf:
            epoch["processed_mjd"] = floats[row, PROCESSED]
        elif integers[row, PROCESSED_MICROS] > 0:
            epoch["processed_mjd"] = MJD_OF_UNIX_ZERO + integers[row, PROCESSED_MICROS] / 86_400e6
        else:
            epoch["processed_mjd"] = alert_mjd - UNSTAMPED_DAYS
        epoch["flags"] = FLAGGED * (integers[row, FLAG] == 1) + WITHDRAWN * (floats[row, WITHDRAWN_AT] > 0)
        epoch["difference"], epoch["difference_err"] = np.nan, np.nan
        epoch["total"], epoch["total_err"] = np.nan, np.nan
        if abs(floats[row, DIFFERENCE]) < 1e29 and 0 < floats[row, DIFFERENCE_ERR] < 1e29:
            epoch["difference"], epoch["difference_err"] = floats[row, DIFFERENCE], floats[row, DIFFERENCE_ERR]
        total = floats[row, TOTAL]
        if abs(total) < 1e29 and 0 < floats[row, TOTAL_ERR] < 1e29 and total != -1:  # ELAsTiCC's mark for none
            epoch["total"], epoch["total_err"] = total, floats[row, TOTAL_ERR]
        elif abs(epoch["difference"] + floats[row, TEMPLATE]) < 1e29:
            epoch["total"], epoch["total_err"] = epoch["difference"] + floats[row, TEMPLATE], epoch["difference_err"]
    return object_id, trigger, summary, n_epochs, n_bad_rows
