"""From an object's epochs to its light curve: one flux for each visit, on as few baselines as the data allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker_plugin.io.alerts.alert import FLAGGED, WITHDRAWN, ZTF, ZTF_DETECTORS, Alert, Epochs, depths_mag
from broker_plugin.io.alerts.merge import merge
from broker_plugin.io.alerts.template import total_flux
from broker_plugin.lightcurve import Floats, LightCurve

_SAME_TIME_DAYS = 1.5 / 86_400  # a row that names no visit has its time to the second
_MAX_SEGMENTS = 4  # of one band's difference flux; each costs the search an offset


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
    """Difference flux plus its template's, where that can be told; else the direct flux; else the difference alone."""
    chosen, level, n_dropped = _one_row_for_each_visit(epochs)
    rows = epochs.take(chosen)  # indexing copies records field by field
    mjd = rows["mjd"].copy()
    # Each ZTF field has its own reference image. Field 0 is an unknown one.
    field = np.where(rows["survey"] == ZTF, rows["detector"].astype(np.int64) // ZTF_DETECTORS + 1, 0)
    series = field * 256 + rows["band"]

    flux, err = total_flux(mjd, rows["difference"], rows["difference_err"], level, series)
    # ZTF gives the reference source's catalogued flux, which has no seeing in it.
    is_exact = (rows["survey"] == ZTF) & np.isfinite(level)
    flux[is_exact], err[is_exact] = (rows["difference"] + level)[is_exact], rows["difference_err"][is_exact]
    is_difference = np.isnan(flux) & np.isnan(rows["total"])
    for name in ("total", "difference"):
        lacking = np.isnan(flux)
        flux[lacking], err[lacking] = rows[name][lacking], rows[f"{name}_err"][lacking]

    band = np.empty(len(rows), dtype=object)
    for code in np.unique(series).tolist():
        own = np.flatnonzero(series == code)
        label = chr(code % 256) if code < 256 else f"ztf:{chr(code % 256)}#{code // 256 - 1}".removesuffix("#0")
        band[own] = label
        unsolved = own[is_difference[own]]
        if 0 < len(unsolved) < len(own):  # each stretch of them may have a template of its own
            stretch = np.unique(np.searchsorted(own[np.isfinite(level[own])], unsolved), return_inverse=True)[1]
            mark = "-" if "#" in label else "#"
            band[unsolved] = [f"{label}{mark}diff{k}" for k in np.minimum(stretch + 1, _MAX_SEGMENTS)]
    return Photometry(mjd, band, flux, err, is_difference, depths_mag(rows), n_dropped)


def _one_row_for_each_visit(epochs: Epochs) -> tuple[NDArray[np.intp], Floats, int]:
    """The standing rows in time order, the template's flux at each (or NaN), and the count of unusable visits."""
    if not len(epochs):
        return np.empty(0, dtype=np.intp), np.empty(0), 0
    visit = _visit_numbers(epochs)
    withdrawn = epochs["flags"] & WITHDRAWN > 0
    measured = ~(np.isnan(epochs["total"]) & np.isnan(epochs["difference"]))
    flagged = epochs["flags"] & FLAGGED > 0
    # Rubin's forced rows have no flags, but they measure the same pixels as the visit's detection.
    spoiled = np.zeros(len(epochs), dtype=bool)
    spoiled[visit[flagged & (epochs["is_forced"] == 0)]] = True
    usable = measured & ~flagged & ~withdrawn & ~spoiled[visit] & (epochs["band"] > 0)
    # A forced row speaks for its visit, also when it is withdrawn; only a failed one gives way to the detection.
    speaks = usable | (withdrawn & (epochs["is_forced"] == 1))
    order = np.lexsort((epochs["processed_mjd"], epochs["is_forced"], speaks, visit))
    best = order[np.append(np.diff(visit[order]) != 0, True)]
    chosen = best[usable[best]]
    chosen = chosen[np.argsort(epochs["mjd"][chosen], kind="stable")]

    level = epochs["total"].astype(np.float64) - epochs["difference"]
    has_level = order[(usable & np.isfinite(level))[order]]
    template = np.full(len(epochs), np.nan)
    template[visit[has_level]] = level[has_level]
    return chosen, template[visit[chosen]], int((~usable[best] & ~withdrawn[best]).sum())


def _visit_numbers(epochs: Epochs) -> NDArray[np.int64]:
    """Rows of one visit share a number. A row that names no visit joins one at its time, in its band."""
    named, mjd = epochs["detector"] >= 0, epochs["mjd"]
    differs = (epochs["visit"][1:] != epochs["visit"][:-1]) | (epochs["detector"][1:] != epochs["detector"][:-1])
    visit = np.append(0, differs.cumsum())
    if named.all() or not named.any():
        return visit
    order = np.lexsort((mjd, epochs["band"]))
    together = (np.abs(np.diff(mjd[order])) < _SAME_TIME_DAYS) & (np.diff(epochs["band"][order]) == 0)
    moment = np.empty(len(epochs), dtype=np.int64)
    moment[order] = np.r_[0, np.cumsum(~together)]
    named_visit = np.full(len(epochs), -1)
    named_visit[moment[named]] = visit[named]
    return np.where(~named & (named_visit[moment] >= 0), named_visit[moment], visit)
