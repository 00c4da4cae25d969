"""A binary's light, on a mock quasar or on a real one."""

from dataclasses import replace

import numpy as np

from broker_plugin.bands import filter_name, wavelength_angstrom
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.model.binary import Binary, brightening_mag

_NEIGHBOURS = 15  # epochs whose median is the quasar's level: enough to pass over a bad one, and under a season


def flickering_mag(
    rng: np.random.Generator, binary: Binary, flicker: float, mjd: Floats, wavelength_angstrom: Floats
) -> Floats:
    """`brightening_mag`, but each flare's excess flux has its own log-normal factor, of width `flicker`."""
    lensed = brightening_mag(binary, mjd, wavelength_angstrom)
    if not flicker:
        return lensed
    plain = 10 ** (0.4 * brightening_mag(binary, mjd, wavelength_angstrom, lensing=False))
    flares = np.sort(np.hstack(binary.conjunctions_between(mjd[0] - binary.period_days, mjd[-1] + binary.period_days)))
    nearest = np.searchsorted((flares[1:] + flares[:-1]) / 2, mjd)
    factor = rng.lognormal(-(flicker**2) / 2, flicker, len(flares))[nearest]
    return 2.5 * np.log10(plain + factor * (10 ** (0.4 * lensed) - plain))


def with_binary(rng: np.random.Generator, curve: LightCurve, binary: Binary, flicker: float) -> LightCurve:
    """The object's own level is magnified. Its scatter and its errors grow as the root of that, as photons' would.

    Some epochs must have total flux. Visits that a survey did not list cannot be brought back.
    """
    wavelength = np.array([wavelength_angstrom(label) for label in curve.bands])[curve.band_index]
    gain = 10 ** (0.4 * flickering_mag(rng, binary, flicker, curve.mjd, wavelength))
    level = _running_level(curve)
    light = np.where(curve.is_difference, _borrowed_total(curve), np.maximum(level, 0))
    flux = level + light * (gain - 1) + (curve.flux - level) * np.sqrt(gain)
    return replace(curve, flux=flux, flux_err=curve.flux_err * np.sqrt(gain))


def _running_level(curve: LightCurve) -> Floats:
    from scipy.ndimage import median_filter

    level, group = np.empty(len(curve)), 2 * curve.band_index + curve.is_difference
    for own in group == np.unique(group)[:, None]:
        level[own] = median_filter(curve.flux[own], min(_NEIGHBOURS, own.sum()), mode="mirror")
    return level


def _borrowed_total(curve: LightCurve) -> Floats:
    """For each epoch, the median total flux in its filter, or else in any."""
    filters, total = np.array([filter_name(label) for label in curve.bands]), ~curve.is_difference
    same = (total & (filters == name)[curve.band_index] for name in filters)
    return np.maximum([np.median(curve.flux[own if own.any() else total]) for own in same], 0)[curve.band_index]
