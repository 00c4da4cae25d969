"""Could a quiet object's new epochs change its verdict? Only a flare among them could, and that is quick to test."""

import math

import numpy as np

from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.result import Result

_MAX_SNR = 3.5  # well under what puts a single flare on the watch list
_WIDTHS_DAYS = np.array([1.0, 3.0, 9.0, 27.0])  # Gaussian sigmas: any flare between matches one to 93% or better
_REACH_DAYS = 30.0  # a flare that peaked this long before the new epochs may still show in them
_REFERENCE_EPOCHS = 40  # earlier ones tell a damped random walk nothing more
_MAX_EPOCHS = 250  # the cost goes as the cube, and past this the search is as quick
_BAND_LEVEL_MAG = 0.1  # how well a band's median gives its level
_MAG = 2.5 / math.log(10)


def could_change(verdict: Result, curve: LightCurve, since_mjd: float, fap_level: float) -> bool:
    """A flare adds at most snr^2 / 2 to the log likelihood ratio, and `fap` falls by about e for each unit of that.

    That is an estimate and no proof, so a skipped search is only put off: see `schedule.due_mjd`.
    """
    if verdict.fap is None or verdict.fap <= fap_level:
        return True
    return flare_snr(verdict, curve, since_mjd) >= min(math.sqrt(2 * math.log(verdict.fap / fap_level)), _MAX_SNR)


def flare_snr(verdict: Result, curve: LightCurve, since_mjd: float) -> float:
    """The loudest brightening since then, under the verdict's noise: max of h' C^-1 y / sqrt(h' C^-1 h) over shapes h.

    Infinite where it cannot be told.
    """
    first_new = int(np.searchsorted(curve.mjd, since_mjd - _REACH_DAYS))
    start = max(first_new - _REFERENCE_EPOCHS, 0)
    if not verdict.drw_sigma_mag or not verdict.drw_tau_days or not 0 < len(curve) - first_new <= _MAX_EPOCHS:
        return math.inf
    levels = np.array([np.median(curve.flux[curve.band_index == band]) for band in range(len(curve.bands))])
    if np.any(curve.is_difference) or not (levels > 0).all():
        return math.inf
    mjd, band = curve.mjd[start:], curve.band_index[start:]
    bright_mag, err_mag = _MAG * (curve.flux[start:] / levels[band] - 1), _MAG * curve.flux_err[start:] / levels[band]

    covariance = verdict.drw_sigma_mag**2 * np.exp(-np.abs(mjd[:, None] - mjd) / verdict.drw_tau_days)
    covariance += _BAND_LEVEL_MAG**2 * (band[:, None] == band) + np.diag((err_mag * (verdict.error_scale or 1)) ** 2)
    lags_days = mjd[:, None] - mjd[first_new - start :]
    shapes = np.exp(-0.5 * np.minimum((lags_days[:, :, None] / _WIDTHS_DAYS) ** 2, 50)).reshape(len(mjd), -1)
    weights = np.linalg.inv(covariance) @ shapes
    return float(np.max(bright_mag @ weights / np.sqrt((weights * shapes).sum(axis=0))))
