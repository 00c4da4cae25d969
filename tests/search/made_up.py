"""Short light curves for the tests of the search, made without the simulator."""

import numpy as np

from broker_plugin.bands import wavelength_angstrom
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import Binary, brightening_mag

START = 60_000.0
# Its periapsis advances 16 degrees an orbit, so its flares stray by days from any fixed period.
DRIFTING = Binary(
    period_days=210.0, eccentricity=0.4, inclination_deg=87.0, omega_deg=20.0, periapsis_mjd=START + 700, log_mass=8.6,
    redshift=1.0, light_share=0.5, accretion=False, mass_ratio=0.5, relativistic=True, secondary_share=0.9,
    colour_slope=-0.5, disk_radius=0.2, doppler_index=3.5,
)  # fmt: skip


def visits(rng, days=1500.0, count=400, bands="gr"):
    """Times and bands. Visits come in the same third of each day."""
    mjd = START + np.sort(rng.integers(0, int(days), count) + rng.uniform(0.1, 0.4, count))
    return mjd, rng.choice(list(bands), count)


def wander(rng, mjd, sigma_mag=0.08, tau_days=300.0):
    """A damped random walk."""
    decay, walk = np.exp(-np.diff(mjd) / tau_days), sigma_mag * rng.standard_normal(len(mjd))
    for k, kept in enumerate(decay):
        walk[k + 1] = kept * walk[k] + np.sqrt(1 - kept**2) * walk[k + 1]
    return walk


def lenses(mjd, peaks_mjd, width_days=14.0, height_mag=0.4):
    """Paczynski's flares, in magnitudes, with about this full width at half height."""
    u = np.hypot(0.5, 1.1 * (mjd[:, None] - np.asarray(peaks_mjd)) / width_days)
    excess = ((u**2 + 2) / (u * np.sqrt(u**2 + 4)) - 1) / 1.183
    return 2.5 * np.log10(1 + (excess * (10 ** (0.4 * np.asarray(height_mag)) - 1)).sum(axis=1))


def outbursts(mjd, peaks_mjd, rise_days=3.0, fall_days=20.0, height_mag=0.6):
    days = mjd[:, None] - np.asarray(peaks_mjd)
    return height_mag * np.exp(-np.where(days < 0, (days / rise_days) ** 2 / 2, days / fall_days)).sum(axis=1)


def observed(rng, mjd, band, brightening=0.0, err_mag=0.02, **facts):
    """A quasar of magnitude 20, with this added."""
    mag = 20 - wander(rng, mjd) - brightening + err_mag * rng.standard_normal(len(mjd))
    return LightCurve.from_columns(1, mjd, band, mag=mag, mag_err=err_mag, **facts)


def quasar(seed, signal=None, err_mag=0.02, **cadence):
    """`signal` is a Binary, or a function of the MJD."""
    rng = np.random.default_rng(seed)
    mjd, band = visits(rng, **cadence)
    return observed(rng, mjd, band, light(signal, mjd, band), err_mag)


def light(signal, mjd, band):
    if isinstance(signal, Binary):
        return brightening_mag(signal, mjd, [wavelength_angstrom(label) for label in band])
    return signal(mjd) if signal else 0.0


def main_flares_mjd(binary=DRIFTING, first_mjd=START, last_mjd=START + 1500):
    return binary.conjunctions_between(first_mjd, last_mjd)[1]
