"""The records inside a mock alert. Fields that we do not simulate are null where the schema allows."""

from datetime import timedelta
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from fastavro.schema import load_schema
from numpy.typing import NDArray

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import MJD_ZERO, YEAR_DAYS, Floats
from broker_plugin.simulate.draw import Mock

SCHEMA_ID = 1101
STAMP_PIXELS = 31
TRIGGER_SNR = 5.0
_PROCESSING_DAYS = 60 / 86_400
_LEAST_RELIABILITY = 0.5  # Rubin's pipeline drops a detection under this (ap_pipe, ApPipe.yaml)
_FORCED_DETECTIONS = 2  # it measures forced flux only while 12 months hold this many (ap_association)
# Both from real alerts of 2026, on sources that are in the template.
_RELIABILITY_BETA = (2, 1)  # 74% of detections reach 0.5
_SEEING_NOISE = 0.012  # the scatter of scienceFlux - psfFlux, and of templateFlux, as a share of the template


class Visits(NamedTuple):
    """What Rubin makes of each row of a mock light curve."""

    template: Floats
    seeing_flux: Floats  # what the night's seeing adds to scienceFlux and templateFlux, but not to psfFlux
    reliability: Floats
    is_detected: NDArray[np.bool_]
    is_forced: NDArray[np.bool_]


@cache
def schema(name: str) -> Any:
    """A record of schema 11.1, read from lsst-alert-packet's files: importing that package is slow."""
    spec = find_spec("lsst.alert.packet")
    if spec is None or spec.origin is None:
        raise ImportError("alert packets need lsst-alert-packet: install selflens again with its dependencies")
    return load_schema(str(Path(spec.origin).parent / "schema" / "11" / "1" / f"lsst.v11_1.{name}.avsc"))


def template_flux(mock: Mock) -> Floats:
    """For each visit, the flux in its band's template image: the median of that band's first year."""
    curve = mock.curve
    template = np.empty(len(curve))
    for band in range(len(curve.bands)):
        own = curve.band_index == band
        template[own] = np.median(curve.flux[own & (curve.mjd < curve.mjd[own][0] + YEAR_DAYS)])
    return template


def visits(mock: Mock) -> Visits:
    curve, template = mock.curve, template_flux(mock)
    if not isinstance(curve.object_id, int) or not 0 < curve.object_id < 2**63:
        raise InputError(f"object {curve.object_id!r}: a Rubin alert needs a positive 64-bit integer id")
    rng = np.random.default_rng(curve.object_id)
    reliability = rng.beta(*_RELIABILITY_BETA, len(curve))
    night = np.unique(np.floor(curve.mjd - 0.5), return_inverse=True)[1]
    seeing_flux = _SEEING_NOISE * template * rng.normal(size=len(curve))[night]
    is_detected = (np.abs(curve.flux - template) >= TRIGGER_SNR * curve.flux_err) & (reliability >= _LEAST_RELIABILITY)
    n_detected = np.r_[0, np.cumsum(is_detected)]
    in_last_year = n_detected[1:] - n_detected[np.searchsorted(curve.mjd, curve.mjd - YEAR_DAYS)]
    return Visits(template, seeing_flux, reliability, is_detected, in_last_year >= _FORCED_DETECTIONS)


def measurement(mock: Mock, row: int, seen: Visits) -> dict[str, Any]:
    """What a visit's detection and its forced row have in common."""
    curve = mock.curve
    mjd, flux, flux_err = float(curve.mjd[row]), float(curve.flux[row]), float(curve.flux_err[row])
    return {
        "diaObjectId": curve.object_id,
        "visit": _visit_id(mjd),
        "detector": (int(curve.object_id) + 61 * row) % 189,
        "ra": mock.truth.ra,
        "dec": mock.truth.dec,
        "midpointMjdTai": mjd,
        "timeProcessedMjdTai": mjd + _PROCESSING_DAYS,
        "band": curve.bands[curve.band_index[row]],
        "psfFlux": flux - float(seen.template[row]),
        "psfFluxErr": flux_err,
        "scienceFlux": flux + float(seen.seeing_flux[row]),
        "scienceFluxErr": flux_err,
    }


def forced_source(shared: dict[str, Any], row: int) -> dict[str, Any]:
    return shared | {"diaForcedSourceId": _row_id(shared, row)}


def source(shared: dict[str, Any], row: int, seen: Visits) -> dict[str, Any]:
    return shared | {
        "diaSourceId": _row_id(shared, row),
        "x": 2000.0,
        "y": 2000.0,
        "snr": abs(shared["psfFlux"]) / shared["psfFluxErr"],
        "isNegative": shared["psfFlux"] < 0,
        "templateFlux": float(seen.template[row] + seen.seeing_flux[row]),
        "reliability": float(seen.reliability[row]),
        "psfNdata": STAMP_PIXELS**2,
        "trailNdata": 0,
        "dipoleNdata": 0,
        "bboxSize": STAMP_PIXELS,
    }


def dia_object(shared: dict[str, Any], detections_by_band: dict[str, int], first_mjd: float) -> dict[str, Any]:
    return {
        **{name: shared[name] for name in ("diaObjectId", "ra", "dec")},
        **{f"{band}_psfFluxNdata": count for band, count in detections_by_band.items()},
        "validityStartMjdTai": shared["timeProcessedMjdTai"],
        "firstDiaSourceMjdTai": float(first_mjd),
        "lastDiaSourceMjdTai": shared["midpointMjdTai"],
        "nDiaSources": sum(detections_by_band.values()),
    }


def _visit_id(mjd: float) -> int:
    """The observing day, which turns at noon UTC, and five digits that count up through it."""
    day, fraction = divmod(mjd - 0.5, 1)
    night = MJD_ZERO + timedelta(days=day)
    return (night.year * 10_000 + night.month * 100 + night.day) * 100_000 + int(fraction * 100_000)


def _row_id(shared: dict[str, Any], row: int) -> int:
    return (shared["diaObjectId"] * 2**18 + row) % 2**63
