"""Is an object brightening when its verdict says that it should?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.search.result import Result
from broker_plugin.stream.windows import Window, windows

Rows = NDArray[np.intp]

MIN_SNR = 3.0  # a prompt to look, which a single quasar gives in about one window of fifty
NEWEST_DAYS = 3.0  # Rubin's usual gap between visits
_REFERENCE_EPOCHS = 40  # earlier ones tell a damped random walk nothing more
_TRIALS = 60  # forecasts enough to measure their 90th percentile
_DEFAULT_TAU_DAYS = 200.0  # a usual quasar's
_BAND_LEVEL = 0.5  # how well a band's median gives its level, as a share of the quasar's scatter
_BAND_JITTER = 0.2  # the bands do not wander quite as one: this share of the quasar's scatter is white


class Brightening(NamedTuple):
    mjd: float
    band: str
    snr: float
    window: Window


def brightening(result: Result, curve: LightCurve) -> Brightening | None:
    """Looks at the curve's last three days."""
    found = brightenings(result, curve, curve.mjd[-1] - NEWEST_DAYS) if len(curve) else []
    return found[-1] if found else None


def brightenings(result: Result, curve: LightCurve, after_mjd: float) -> list[Brightening]:
    """For each window, the first epoch after `after_mjd` that stands above the quasar's own wandering."""
    every = windows(result, curve.mjd[0], curve.mjd[-1]) if len(curve) else []
    inside = [np.abs(curve.mjd - window.centre_mjd) <= window.half_width_days for window in every]
    found = []
    for window, is_inside in zip(every, inside, strict=True):
        if not (is_inside & (curve.mjd > after_mjd)).any():
            continue
        # A watched object's rise is news only if it is not that of a flare which put it on the list.
        rows = np.flatnonzero(is_inside & (result.is_watch | (curve.mjd > after_mjd)))
        quiet = np.flatnonzero(~np.any(inside, axis=0) & (curve.mjd < window.centre_mjd))
        snr = _excess_snr(result, curve, quiet, rows)
        first = int(np.argmax(snr >= MIN_SNR))
        if snr[first] >= MIN_SNR and curve.mjd[row := rows[first]] > after_mjd:
            band = curve.bands[curve.band_index[row]]
            found.append(Brightening(float(curve.mjd[row]), band, float(snr[first]), window))
    return sorted(found, key=lambda flare: (flare.mjd, abs(flare.mjd - flare.window.centre_mjd)))


def _excess_snr(result: Result, curve: LightCurve, quiet: Rows, rows: Rows) -> Floats:
    """How far `rows` lie above what a damped random walk through the `quiet` epochs before them predicts."""
    value, err = np.full(len(curve), np.nan), np.full(len(curve), np.nan)
    for band in range(len(curve.bands)):  # in units of each band's scatter, so that difference flux serves too
        own, flux = curve.band_index == band, curve.flux[quiet[curve.band_index[quiet] == band]]
        if len(flux) >= 5:
            level = np.median(flux)
            scatter = max(1.4826 * np.median(np.abs(flux - level)), np.median(curve.flux_err[own]))
            value[own], err[own] = (curve.flux[own] - level) / scatter, curve.flux_err[own] / scatter
    white = (err * max(result.error_scale or 1, 1)) ** 2 + _BAND_JITTER**2
    quiet, tau = quiet[np.abs(value[quiet]) < 6], result.drw_tau_days or _DEFAULT_TAU_DAYS

    def covariance(these: Rows, those: Rows) -> Floats:
        same_band = curve.band_index[these, None] == curve.band_index[those]  # its level is not known exactly
        return np.exp(-np.abs(curve.mjd[these, None] - curve.mjd[those]) / tau) + _BAND_LEVEL**2 * same_band

    def excess(before: Rows, tested: Rows) -> Floats:
        before = before[-_REFERENCE_EPOCHS:]
        between = covariance(before, tested)
        weights = np.linalg.solve(covariance(before, before) + np.diag(white[before]), between)
        variance = 1 + _BAND_LEVEL**2 - (weights * between).sum(axis=0) + white[tested]
        return np.nan_to_num((value[tested] - value[before] @ weights) / np.sqrt(variance))

    if len(quiet) < 10:
        return np.zeros(len(rows))
    snr = excess(quiet, rows)
    if snr.max() < MIN_SNR:
        return snr
    # No quasar is quite that walk, so see how the same forecast fared at times when no flare was due.
    lead_days = curve.mjd[rows[snr.argmax()]] - curve.mjd[quiet[-1]]
    trials = quiet[np.unique(np.linspace(len(quiet) // 3, len(quiet) - 1, _TRIALS).astype(int))]
    misses = [excess(quiet[curve.mjd[quiet] <= curve.mjd[row] - lead_days], np.array([row]))[0] for row in trials]
    return snr / max(float(np.quantile(np.abs(misses), 0.9)) / 1.645, 1)
