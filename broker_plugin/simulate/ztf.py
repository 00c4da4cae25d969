"""A survey like ZTF: its visits under the Moon, and its habits of listing only detections and guessing their errors.

The fields are made up, after Bellm et al. (2019): g and r every few nights for seven years, and some i.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.photometry import flux_error_njy

N_FIELDS = 24
MAGNITUDES = 17.5, 20.8  # of quasars that it sees on most dark nights
DETECTION_SNR = 3.0
_FIRST_MJD, _YEARS = 58_200, 7
_LATITUDE, _MIDNIGHT_DAYS = np.radians(33.4), 116.9 / 360  # Palomar
# For g, r and i: the dark-time depth, the share of visits, and the full Moon's sky at 60 degrees over the dark sky.
_BANDS, _DARK_DEPTH, _SHARES, _FULL_MOON = np.array(list("gri")), [21.0, 20.8, 20.2], [0.42, 0.48, 0.1], [12, 6, 4]


@cache
def ztf_fields() -> dict[str, Cadence]:
    return {f"ztf{k:02d}": _field(f"ztf{k:02d}", np.random.default_rng([k, 1])) for k in range(N_FIELDS)}


def as_listed(cadence: Cadence, flux: Floats, true_err: Floats) -> tuple[NDArray[np.bool_], Floats]:
    """Which visits are detections, and the errors that they get: read off the measured flux, at the usual depth."""
    usual = np.empty(len(cadence))
    for band in np.unique(cadence.band_index):
        usual[cadence.band_index == band] = np.median(cadence.m5[cadence.band_index == band])
    return flux > DETECTION_SNR * true_err, flux_error_njy(np.maximum(flux, 0), replace(cadence, m5=usual))


def _field(name: str, rng: np.random.Generator) -> Cadence:
    ra, dec = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-0.3, 0.9)))
    nights = _FIRST_MJD + np.arange(int(_YEARS * YEAR_DAYS))
    clear = np.repeat(rng.random(len(nights) // 3 + 1) < 0.75, 3)[: len(nights)]  # weather comes in spells
    nights = nights[clear & (rng.random(len(nights)) < rng.uniform(0.3, 0.7))]
    nights = np.repeat(nights, rng.integers(1, 4, len(nights)))
    mjd = np.sort(nights + _MIDNIGHT_DAYS + rng.uniform(-0.2, 0.2, len(nights)))
    target = _direction(np.radians(ra), np.radians(dec))
    # A visit is made only while the field is up, and the Moon is not beside it.
    mjd = mjd[(_zenith(mjd) @ target > 0.35) & (_moon_and_sun(mjd)[0] @ target < np.cos(np.radians(20)))]
    band = rng.choice(3, len(mjd), p=_SHARES)
    sky = 1 + np.take(_FULL_MOON, band) * _moonlight(mjd, target)
    haze = rng.exponential(0.2, int(_YEARS * YEAR_DAYS))[(mjd - _FIRST_MJD).astype(int)]
    m5 = np.take(_DARK_DEPTH, band) - 1.25 * np.log10(sky) - haze + rng.normal(0, 0.12, len(mjd))
    return Cadence(name, ra, dec, mjd, _BANDS[band], m5)


def _moonlight(mjd: Floats, target: Floats) -> Floats:
    """Over that of the full Moon 60 degrees away (Krisciunas & Schaefer 1991, Eqs. 20 and 21)."""

    def scattering(cos: Floats) -> Floats:
        return 10**5.36 * (1.06 + cos**2) + 10 ** (6.15 - np.degrees(np.arccos(cos)) / 40)

    moon, sun = _moon_and_sun(mjd)
    phase_deg = np.degrees(np.arccos(np.clip(-(moon * sun).sum(axis=1), -1, 1)))
    risen = np.clip(4 * (moon * _zenith(mjd)).sum(axis=1), 0, 1)  # in full from 15 degrees up
    brightness = 10 ** (-0.4 * (0.026 * phase_deg + 4e-9 * phase_deg**4))
    return risen * brightness * scattering(moon @ target) / scattering(np.array(0.5))


def _moon_and_sun(mjd: Floats) -> tuple[Floats, Floats]:
    """Unit vectors along the ecliptic, from the leading terms of their longitudes (Meeus 1998, chapters 25 and 47)."""
    days, tilt = mjd - 51_544.5, np.radians(23.44)
    moon = 218.316 + 13.176396 * days + 6.289 * np.sin(np.radians(134.963 + 13.064993 * days))
    angle = np.radians([moon, 280.466 + 0.9856474 * days])
    both = np.stack([np.cos(angle), np.sin(angle) * np.cos(tilt), np.sin(angle) * np.sin(tilt)], axis=-1)
    return both[0], both[1]


def _zenith(mjd: Floats) -> Floats:
    sidereal_deg = 280.4606 + 360.98564737 * (mjd - 51_544.5) - 360 * _MIDNIGHT_DAYS
    return _direction(np.radians(sidereal_deg), np.full(len(mjd), _LATITUDE))


def _direction(ra: Floats, dec: Floats) -> Floats:
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)
