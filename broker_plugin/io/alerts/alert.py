"""What we keep of a packet: the object, and one row for each measurement."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats, ObjectId

# Stores and slim records hold these 48 bytes as they are, so the layout belongs to their format versions.
EPOCH = np.dtype(
    [
        ("visit", "<i8"),  # with `detector` and `is_forced`, the row's identity
        ("detector", "<i4"),  # negative where the packet names no visit: `visit` is then the time in seconds
        ("is_forced", "u1"),
        ("band", "u1"),  # the filter's letter, or 0
        ("flags", "u1"),
        ("survey", "u1"),
        ("mjd", "<f8"),
        ("processed_mjd", "<f8"),
        ("difference", "<f4"),  # nJy; NaN where not measured
        ("difference_err", "<f4"),
        ("total", "<f4"),
        ("total_err", "<f4"),
    ]
)
Epochs = NDArray[Any]

FLAGGED, WITHDRAWN = 1, 2
# The other six bits of `flags` hold the visit's depth, or 0, which older stores have and older releases mask off.
# They span ZTF's 16.1 to 22.3 mag, in steps of a fifth of its scatter from night to night.
_DEPTH_SHIFT, _DEPTH_ZERO_MAG, _DEPTH_STEP_MAG = 2, 16.0, 0.1
# A Rubin detection with any of these set is not trusted. Dipoles and failed shapes are common on good quasars.
BAD_FLAGS = (
    "psfFlux_flag", "forced_PsfFlux_flag", "centroid_flag", "glint_trail", "pixelFlags", "pixelFlags_bad",
    "pixelFlags_crCenter", "pixelFlags_edge", "pixelFlags_nodataCenter", "pixelFlags_offimage",
    "pixelFlags_saturatedCenter", "pixelFlags_suspectCenter", "pixelFlags_streakCenter", "pixelFlags_injectedCenter",
)  # fmt: skip
RUBIN, ZTF = 0, 1
ZTF_DETECTORS = 64  # a ZTF row's `detector` is field * 64 + readout channel

FIRST_MJD, LAST_MJD = 40_000.0, 100_000.0  # 1968 to 2132
MAX_ROWS = 100_000
# A row with no processing time ranks by its alert's time less this, and so below any row that has one.
UNSTAMPED_DAYS = LAST_MJD


class BadPacket(InputError):
    """A packet that cannot be read. `payload` holds its bytes where they could be told from their neighbours'."""

    payload: bytes | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Alert:
    object_id: ObjectId
    alert_id: int
    mjd: float
    ra: float | None
    dec: float | None
    epochs: Epochs
    n_bad_rows: int = 0  # rows left out because their time is not an MJD


def position(ra: float | None, dec: float | None) -> tuple[float, float] | tuple[None, None]:
    if ra is None or dec is None or not (-360 <= ra <= 360 and -90 <= dec <= 90):
        return None, None
    return ra % 360, dec


def depth_flags(depth_mag: float) -> int:
    if not 0 < depth_mag < 50:  # NaN, or a sentinel
        return 0
    return min(max(round((depth_mag - _DEPTH_ZERO_MAG) / _DEPTH_STEP_MAG), 1), 255 >> _DEPTH_SHIFT) << _DEPTH_SHIFT


def depths_mag(epochs: Epochs) -> Floats:
    """NaN where unknown."""
    steps = epochs["flags"] >> _DEPTH_SHIFT
    return np.where(steps > 0, _DEPTH_ZERO_MAG + _DEPTH_STEP_MAG * steps, np.nan)
