"""What real photometry adds to honest errors. Sizes and shares are guesses, unless they say otherwise."""

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import MAG_PER_EFOLD, YEAR_DAYS, Floats
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.look_alikes import log_uniform

# The share of each survey's quasars with each trait, drawn independently. The last two are the quasar's own doing.
DIRT_RATES = {
    "heavy_tails": {"rubin": 0.4, "ztf": 0.7},
    "bad_nights": {"rubin": 0.3, "ztf": 0.8},
    "host": {"rubin": 0.15, "ztf": 0.15},
    "step": {"rubin": 0.1, "ztf": 0.1},
    "fields": {"rubin": 0.2, "ztf": 0.57},
    "long_nights": {"rubin": 0.05, "ztf": 0.45},
    "several_flares": {"rubin": 0.01, "ztf": 0.01},
    "blazar": {"rubin": 0.01, "ztf": 0.01},
}
# Measured on ZTF's forced photometry of 59 AGN: how ln(seeing) grows with a visit's lost depth in magnitudes, and
# how it scatters besides, between nights and within one.
_SEEING_A_MAG, _SEEING_BETWEEN, _SEEING_WITHIN = 0.18, 0.185, 0.135
# Measured on Rubin's first AGN, whose direct flux scatters about their difference flux by a median of 1.2%, with 68% of
# them from 0.8% to 2.0% and 95% under 4.9%. The mocks that have a host at all get twice that.
_HOST_SCATTER, _HOST_SCATTER_SPREAD = 2 * 0.012, 0.65
# Measured: the flux of those 59 galaxies goes as wavelength to the power 2.3, and that of Stripe 82's quasars as 0.7.
_HOST_COLOUR_SLOPE = 2.3 - 0.7
_EXPOSURE_DAYS = 40 / 86400  # from the start of one to that of the next


def soiled(
    rng: np.random.Generator,
    traits: tuple[str, ...],
    cadence: Cadence,
    seeing: Floats,
    true_flux: Floats,
    true_err: Floats,
    flux: Floats,
) -> tuple[Floats, NDArray[np.int64]]:
    """`flux`, which has honest noise, with the dirt of these traits; and the field that each visit is from."""
    field = np.zeros(len(flux), dtype=np.int64)
    if "heavy_tails" in traits:
        flux = true_flux + (flux - true_flux) * heavy_tails(rng, len(flux))
    if "bad_nights" in traits:
        flux = flux + bad_nights_njy(rng, cadence, true_flux, true_err)
    if "host" in traits:
        flux = flux + np.median(true_flux) * host_light(rng, cadence, seeing)
    if "step" in traits:
        flux = flux * np.exp(steps_mag(rng, cadence) / MAG_PER_EFOLD)
    if "fields" in traits:
        field, offsets_mag = field_offsets(rng, cadence)
        flux = flux * np.exp(offsets_mag / MAG_PER_EFOLD)
    return flux, field


def nights_of(cadence: Cadence) -> NDArray[np.int64]:
    """Each visit's night, counted from 0. Hours without a visit part two nights."""
    return np.cumsum(np.diff(cadence.mjd, prepend=cadence.mjd[0]) > 0.45)


def with_long_nights(rng: np.random.Generator, cadence: Cadence) -> Cadence:
    """On a few nights the telescope stays on the field for 10 to 200 exposures."""
    repeats = np.ones(len(cadence), dtype=np.int64)
    for row in rng.integers(len(cadence), size=1 + rng.poisson(1.5)):
        repeats[row] = log_uniform(rng, 10, 200)
    rows = np.repeat(np.arange(len(cadence)), repeats)
    mjd = cadence.mjd[rows] + _EXPOSURE_DAYS * (np.arange(len(rows)) - rows.searchsorted(rows))
    order = np.argsort(mjd, kind="stable")
    return cadence.take(rows[order], mjd=mjd[order])


def random_seeing_arcsec(rng: np.random.Generator, cadence: Cadence) -> Floats:
    """The survey's own where it has one. Else it is worse on shallow visits, in winter, and on some whole nights."""
    if cadence.seeing_arcsec is not None:
        return cadence.seeing_arcsec
    nights, band = nights_of(cadence), cadence.band_index
    shallower = (np.bincount(band, cadence.m5) / np.maximum(np.bincount(band), 1))[band] - cadence.m5
    winter = np.cos(2 * np.pi * (cadence.mjd / YEAR_DAYS + rng.random()))
    chance = rng.normal(0, _SEEING_BETWEEN, nights[-1] + 1)[nights] + rng.normal(0, _SEEING_WITHIN, len(nights))
    return np.exp(_SEEING_A_MAG * np.clip(shallower, -1, 1) + 0.05 * winter + chance)


def host_light(rng: np.random.Generator, cadence: Cadence, seeing: Floats) -> Floats:
    """The change in a host's light that a point-source fit takes in, over the quasar's flux. Hosts are red."""
    scatter = rng.lognormal(np.log(_HOST_SCATTER), _HOST_SCATTER_SPREAD)
    worse = (seeing / np.median(seeing) - 1) / np.hypot(_SEEING_BETWEEN, _SEEING_WITHIN)
    return scatter * worse * (cadence.wavelength_angstrom / R_ANGSTROM) ** _HOST_COLOUR_SLOPE


def steps_mag(rng: np.random.Generator, cadence: Cadence) -> Floats:
    """A new template or calibration, which nobody announces: each band jumps by its own amount."""
    total = np.zeros(len(cadence))
    for mjd in rng.uniform(cadence.mjd[0], cadence.mjd[-1], rng.integers(1, 4)):
        jumps = log_uniform(rng, 0.02, 0.2) * (rng.choice([-1, 1]) + rng.normal(0, 0.5, 6))
        total += jumps[cadence.band_index] * (cadence.mjd > mjd)
    return total


def field_offsets(rng: np.random.Generator, cadence: Cadence) -> tuple[NDArray[np.int64], Floats]:
    """Which of a few overlapping fields each visit is from, and that field's offset in its band, in magnitudes."""
    field = rng.choice(3, len(cadence), p=[0.7, 0.2, 0.1])
    return field, rng.normal(0, log_uniform(rng, 0.003, 0.04), (3, 6))[field, cadence.band_index]


def heavy_tails(rng: np.random.Generator, size: int) -> Floats:
    """Factors that turn normal deviates into Student's t, of 3 to 8 degrees of freedom."""
    freedom = rng.uniform(3, 8)
    return np.sqrt(freedom / rng.chisquare(freedom, size))


def bad_nights_njy(rng: np.random.Generator, cadence: Cadence, flux: Floats, flux_err: Floats) -> Floats:
    """A heavy-tailed term that a night's visits share, partly across bands: of calibration, and of the sky."""
    nights, across = nights_of(cadence), rng.uniform(0.4, 0.9)
    count = nights[-1] + 1
    shared, own = rng.standard_normal(count)[nights], rng.standard_normal((count, 6))[nights, cadence.band_index]
    size = np.hypot(log_uniform(rng, 0.002, 0.02) / MAG_PER_EFOLD * flux, rng.uniform(0.15, 0.5) * flux_err)
    return size * heavy_tails(rng, count)[nights] * (np.sqrt(across) * shared + np.sqrt(1 - across) * own)
