"""From an object's epochs to its light curve: one flux for each visit, on as few baselines as the data allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker_plugin.io.alerts.alert import FLAGGED, WITHDRAWN, ZTF, ZTF_DETECTORS, Alert, Epochs, depths_mag
from broker_plugin.io.alerts.merge import merge
from broker_plugin.io.visits import Rows, visits_of
from broker_plugin.lightcurve import Floats, LightCurve

_SAME_TIME_DAYS = 1.5 / 86_400  # a row that names no visit has its time to the second


@dataclass(frozen=True, eq=False)
class Photometry:
    mjd: Floats
    band: NDArray[np.object_]
    flux: Floats
    flux_err: Floats
    is_difference: NDArray[np.bool_]
    depth_mag: Floats
    n_dropped: int = 0


def curve_from_alerts(alerts: Sequence[Alert], redshift: float | None = None) -> LightCurve:
    """One object's light curve from its alerts alone, by the rules that a store follows."""
    newest = max(alerts, key=lambda alert: (alert.mjd, alert.alert_id))
    own = photometry(merge(b"", [alert.epochs for alert in alerts]).epochs)
    return LightCurve.from_columns(
        newest.object_id, own.mjd, own.band, flux=own.flux, flux_err=own.flux_err, is_difference=own.is_difference,
        ra=newest.ra, dec=newest.dec, redshift=redshift, n_dropped=own.n_dropped, depth_mag=own.depth_mag,
        in_njy=True,
    )  # fmt: skip


def photometry(epochs: Epochs) -> Photometry:
    """`epochs` are as `merge` leaves them: the latest of each row, in order of visit."""
    is_ztf, flags, has_band = epochs["survey"] == ZTF, epochs["flags"], epochs["band"] > 0
    # Each ZTF field has its own reference image. Field 0 is an unknown one.
    series = np.where(is_ztf, epochs["detector"].astype(np.int64) // ZTF_DETECTORS + 1, 0) * 256 + epochs["band"]
    labels = {
        code: chr(code) if code < 256 else f"ztf:{chr(code % 256)}#{code // 256 - 1}".removesuffix("#0")
        for code in np.unique(series[has_band]).tolist()
    }
    rows = Rows(
        _visit_numbers(epochs), series, np.where(has_band, epochs["mjd"], np.nan), epochs["processed_mjd"],
        epochs["is_forced"] == 1, flags & FLAGGED > 0, flags & WITHDRAWN > 0,
        epochs["difference"], epochs["difference_err"], epochs["total"], epochs["total_err"], is_ztf,
    )  # fmt: skip
    own = visits_of(rows, labels)
    depth_mag = depths_mag(epochs)[own.rows]
    return Photometry(rows.mjd[own.rows], own.band, own.flux, own.flux_err, own.is_difference, depth_mag, own.n_dropped)


def _visit_numbers(epochs: Epochs) -> NDArray[np.int64]:
    """Rows of one visit share a number. A row that names no visit joins one at its time, in its band."""
    named, mjd = epochs["detector"] >= 0, epochs["mjd"]
    differs = (epochs["visit"][1:] != epochs["visit"][:-1]) | (epochs["detector"][1:] != epochs["detector"][:-1])
    visit = np.append(0, differs.cumsum())[: len(epochs)]
    if named.all() or not named.any():
        return visit
    order = np.lexsort((mjd, epochs["band"]))
    together = (np.abs(np.diff(mjd[order])) < _SAME_TIME_DAYS) & (np.diff(epochs["band"][order]) == 0)
    moment = np.empty(len(epochs), dtype=np.int64)
    moment[order] = np.r_[0, np.cumsum(~together)]
    named_visit = np.full(len(epochs), -1)
    named_visit[moment[named]] = visit[named]
    return np.where(~named & (named_visit[moment] >= 0), named_visit[moment], visit)
