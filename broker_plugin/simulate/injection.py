"""A binary's light, on a mock quasar or on a real one."""

from dataclasses import replace

import numpy as np

from broker_plugin.bands import LSST_BANDS, R_ANGSTROM, filter_name, wavelength_angstrom
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, LightCurve
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.simulate.binaries import Lit
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS, Cadence
from broker_plugin.simulate.truth import ideal_snr, lensing_mag
from broker_plugin.simulate.variability import Noise

_NEIGHBOURS = 15  # epochs whose median is the quasar's level: enough to pass over a bad one, and under a season


def uneven_mag(rng: np.random.Generator, lit: Lit, mjd: Floats, wavelength_angstrom: Floats) -> Floats:
    """`brightening_mag`, but each flare has its own height, and the disks' light, lensed or not, follows the pulses."""
    binary, steady = lit.binary, _flickering_mag(rng, lit, mjd, wavelength_angstrom)
    if lit.pulses is None:
        return steady
    feeding = lit.pulses.feeding(rng, binary.elements(mjd[0], mjd[-1])(mjd).phase)
    host = 1 - binary.light_share * (wavelength_angstrom / R_ANGSTROM) ** (binary.colour_slope or 0)
    return 2.5 * np.log10(np.maximum(host + feeding * (10 ** (0.4 * steady) - host), 0.01))


def _flickering_mag(rng: np.random.Generator, lit: Lit, mjd: Floats, wavelength_angstrom: Floats) -> Floats:
    binary, flicker = lit.binary, lit.flicker
    lensed = brightening_mag(binary, mjd, wavelength_angstrom)
    if not flicker:
        return lensed
    plain = 10 ** (0.4 * brightening_mag(binary, mjd, wavelength_angstrom, lensing=False))
    flares = np.sort(np.hstack(binary.conjunctions_between(mjd[0] - binary.period_days, mjd[-1] + binary.period_days)))
    nearest = np.searchsorted((flares[1:] + flares[:-1]) / 2, mjd)
    factor = rng.lognormal(-(flicker**2) / 2, flicker, len(flares))[nearest]
    return 2.5 * np.log10(plain + factor * (10 ** (0.4 * lensed) - plain))


def with_binary(rng: np.random.Generator, curve: LightCurve, lit: Lit) -> LightCurve:
    """The object's own level is magnified. Its scatter and its errors grow as the root of that, as photons' would.

    Some epochs must have total flux. Visits that a survey did not list cannot be brought back.
    """
    gain = 10 ** (0.4 * uneven_mag(rng, lit, curve.mjd, _wavelengths(curve)))
    level = _running_level(curve)
    flux = level + light_njy(curve) * (gain - 1) + (curve.flux - level) * np.sqrt(gain)
    return replace(curve, flux=flux, flux_err=curve.flux_err * np.sqrt(gain))


def ideal_lensing_snr(curve: LightCurve, binary: Binary, noise: Noise) -> float:
    """Of this binary's flares in this light curve, for a search that knew their shape and the noise."""
    wavelengths = _wavelengths(curve)
    nearest = np.array(list(LSST_BANDS))[np.abs(wavelengths[:, None] - BAND_WAVELENGTHS).argmin(axis=1)]
    cadence = Cadence("real", 0, 0, curve.mjd, nearest, np.zeros(len(curve)))
    error_mag = MAG_PER_EFOLD * noise.error_scale * curve.flux_err / np.maximum(light_njy(curve), curve.flux_err)
    return float(ideal_snr(lensing_mag(binary, curve.mjd, wavelengths)[:, None], cadence, noise, error_mag)[0])


def light_njy(curve: LightCurve) -> Floats:
    """The object's total flux at each epoch, without its noise."""
    return np.where(curve.is_difference, _borrowed_total(curve), np.maximum(_running_level(curve), 0))


def _wavelengths(curve: LightCurve) -> Floats:
    return np.array([wavelength_angstrom(label) for label in curve.bands])[curve.band_index]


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
