"""Could a quiet object's new epochs change its verdict? Only a flare among them could, and that is quick to test.

The test reads the stored rows as they are, since making the light curve costs about as much as searching it. A new
template or a bad visit may then look like a flare, which only has the object searched.
"""

import math

import numpy as np

from broker_plugin.io.alerts.alert import RUBIN, Epochs
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.search.result import Result

_MAX_SNR = 3.5  # well under what puts a single flare on the watch list
_WIDTHS_DAYS = (1.0, 3.0, 9.0, 27.0)  # Gaussian sigmas: any flare between matches one to 93% or better
_REACH_DAYS = 30.0  # a flare that peaked this long before the new epochs may still show in them
_REFERENCE_EPOCHS = 40  # earlier ones tell a damped random walk nothing more
_MAX_EPOCHS = 250  # the cost goes as the cube, and past this the search is as quick
_LEAST_ERR_MAG = 1e-4  # keeps the covariance invertible, whatever errors a packet claims
_ECLIPSE_SIGMAS = 3.0  # a dip is no flare, but would make its neighbours look like one


def could_change(verdict: Result, epochs: Epochs, since_mjd: float, fap_level: float) -> bool:
    """A flare adds at most snr^2 / 2 to the log likelihood ratio, and `fap` falls by about e for each unit of that.

    That is an estimate and no proof, so a skipped search is only put off until the light curve has grown.
    """
    if verdict.fap is None or verdict.fap <= fap_level:
        return True
    return flare_snr(verdict, epochs, since_mjd) >= min(math.sqrt(2 * math.log(verdict.fap / fap_level)), _MAX_SNR)


def flare_snr(verdict: Result, epochs: Epochs, since_mjd: float) -> float:
    """The loudest brightening since then, under the verdict's noise: max of h' C^-1 y / sqrt(h' C^-1 h) over shapes h.

    Infinite where it cannot be told.
    """
    sigma_mag, tau_days, first_mjd = verdict.drw_sigma_mag, verdict.drw_tau_days, since_mjd - _REACH_DAYS
    if not sigma_mag or not tau_days or (recent := _recent(epochs, first_mjd)) is None:
        return math.inf
    mjd, band, bright_mag, err_mag = recent
    white = (err_mag * (verdict.error_scale or 1)) ** 2
    bright_mag = np.maximum(bright_mag, -_ECLIPSE_SIGMAS * np.sqrt(white + sigma_mag**2))
    # Each band's level is known only as well as the object wanders.
    covariance = sigma_mag**2 * (np.exp(-np.abs(mjd[:, None] - mjd) / tau_days) + (band[:, None] == band))
    peaks = [(np.unique(np.round(mjd[mjd >= first_mjd] / width)), width) for width in _WIDTHS_DAYS]
    lags = np.hstack([mjd[:, None] / width - centres for centres, width in peaks])
    shapes = np.exp(-0.5 * np.minimum(lags**2, 50))  # smaller numbers are slow
    weights = np.linalg.solve(covariance + np.diag(white + _LEAST_ERR_MAG**2), shapes)
    return float(np.max(bright_mag @ weights / np.sqrt((weights * shapes).sum(axis=0))))


def _recent(epochs: Epochs, first_mjd: float) -> tuple[Floats, Floats, Floats, Floats] | None:
    """Time, band, brightening and its error, for each visit since then and some before."""
    usable = np.flatnonzero((epochs["flags"] == 0) & np.isfinite(epochs["difference"]))
    rows = usable[np.lexsort((epochs["is_forced"][usable], epochs["mjd"][usable]))]
    rows = rows[np.diff(epochs["mjd"][rows], append=np.inf) > 0]  # a visit's forced row, if it has one
    first_new = int(np.searchsorted(epochs["mjd"][rows], first_mjd))
    if not 0 < len(rows) - first_new <= _MAX_EPOCHS or (epochs["survey"] != RUBIN).any():
        return None
    own = epochs[rows[max(first_new - _REFERENCE_EPOCHS, 0) :]]
    flux, level = own["difference"].astype(np.float64), np.empty(len(own))
    for band in set(own["band"].tolist()):
        chosen = own["band"] == band
        level[chosen] = _middle(own["total"][chosen])
        flux[chosen] += level[chosen] - _middle(flux[chosen])
    if not ((level > 0) & (flux > 0)).all():
        return None
    return own["mjd"], own["band"], MAG_PER_EFOLD * np.log(flux / level), MAG_PER_EFOLD * own["difference_err"] / flux


def _middle(values: Floats) -> float:
    return np.sort(values)[len(values) // 2]
