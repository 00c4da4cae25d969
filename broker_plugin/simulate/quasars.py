"""Quasars drawn from the population: their brightness, redshift, mass, colours and variability."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.population import Population
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS
from broker_plugin.simulate.look_alikes import log_uniform
from broker_plugin.simulate.variability import Noise

R_LESS_I_MAG = 0.1  # derived: of the median power law in `quasar_colours_mag`
LOG_MASSES = 5.0, 10.5  # guessed: no quasar lies outside these
_REDSHIFTS = np.geomspace(0.01, 7, 400)
_LYMAN_ALPHA_ANGSTROM = 1216.0
# MacLeod et al. (2010), equation 7 and table 1: log10 of the quantity is a constant plus these multiples of
# log10(rest wavelength / 4000 A), of M_i + 23, and of log10(mass / 1e9).
_LOG_STRUCTURE_MAG = np.array([-0.51, -0.479, 0.131, 0.18])  # the long-term rms is this over sqrt(2)
_LOG_REST_TAU_DAYS = np.array([2.4, 0.17, 0.03, 0.21])
_SIGMA_SCATTER_DEX = 0.09  # measured: mocks at Stripe 82's times then spread as its quasars do
_TAU_SCATTER_DEX = 0.3  # guessed


@dataclass(frozen=True, kw_only=True)
class Quasar:
    i_mag: float
    redshift: float
    log_mass: float


def random_magnitudes(rng: np.random.Generator, population: Population, size: int, oversample: bool) -> Floats:
    """Rows of i magnitudes from the counts, and of their weights. Bright quasars can be drawn more often."""
    grid, counts = _counts(population)
    # A search notices a flare about as well in any quasar brighter than 21, where its own variability is the noise.
    favour = 10 ** (-0.25 * np.maximum(grid - 21, 0)) if oversample else np.ones(len(grid))
    drawn = np.append(0, np.cumsum((counts * favour)[1:] + (counts * favour)[:-1]))
    mags = np.interp(rng.uniform(0, drawn[-1], size), drawn, grid)
    return np.array([mags, np.average(favour, weights=counts) / np.interp(mags, grid, favour)])


def random_redshifts(rng: np.random.Generator, population: Population, i_mags: Floats) -> Floats:
    """Among those at which a nucleus of each magnitude is luminous enough to be a quasar."""
    from scipy.special import ndtri

    beyond = rng.uniform(_share_beyond(population, _REDSHIFTS[-1]), _luminous_share(population, i_mags))
    stretch = (1 + population.median_redshift) * np.exp(-population.log_stretch_scatter * ndtri(beyond))
    return np.clip(stretch - 1, _REDSHIFTS[0], _REDSHIFTS[-1])


def median_log_masses(population: Population, i_mags: Any, redshifts: Any) -> Floats:
    return np.clip(population.median_log_mass(i_mags, redshifts), *LOG_MASSES)


def random_quasar(rng: np.random.Generator, population: Population, i_mag: float) -> Quasar:
    redshift = float(random_redshifts(rng, population, np.array([i_mag]))[0])
    log_mass = rng.normal(median_log_masses(population, i_mag, redshift), population.log_eddington_scatter)
    return Quasar(i_mag=i_mag, redshift=redshift, log_mass=float(np.clip(log_mass, *LOG_MASSES)))


@lru_cache(maxsize=16)
def _counts(population: Population) -> tuple[Floats, Floats]:
    grid = np.linspace(population.brightest_mag, population.faintest_mag, 400)
    return grid, population.counts(grid) * np.maximum(_luminous_share(population, grid), 1e-300)


def _luminous_share(population: Population, i_mags: Floats) -> Floats:
    faintest_mags = (population.log_luminosity(0.0, _REDSHIFTS) - population.least_log_luminosity) / 0.4
    return _share_beyond(population, np.interp(i_mags, faintest_mags, _REDSHIFTS))


def _share_beyond(population: Population, redshift: Any) -> Floats:
    from scipy.special import ndtr

    return ndtr(np.log((1 + population.median_redshift) / (1 + redshift)) / population.log_stretch_scatter)


def random_error_scale(rng: np.random.Generator) -> float:
    """Rubin's first alerts scatter by 1 to 4.3 times their errors."""
    return min(1 + rng.lognormal(np.log(0.15), 0.9), 4.3)


def power_law_colours_mag(slope: float) -> Floats:
    """Each band's magnitude less r's, when the flux goes as wavelength ** slope."""
    return -MAG_PER_EFOLD * slope * np.log(BAND_WAVELENGTHS / R_ANGSTROM)


def quasar_colours_mag(rng: np.random.Generator, redshift: float) -> Floats:
    """A power law, dimmed by the forest to the blue of Lyman alpha."""
    forest = 6 * np.maximum(1 - BAND_WAVELENGTHS / (_LYMAN_ALPHA_ANGSTROM * (1 + redshift)), 0)
    return power_law_colours_mag(rng.normal(0.5, 0.3)) + forest


def random_noise(rng: np.random.Generator, population: Population, quasar: Quasar, smooth: bool) -> Noise:
    """Faint quasars vary more, and light ones vary faster."""
    stretch = 1 + quasar.redshift
    log_luminosity = population.log_luminosity(quasar.i_mag, max(quasar.redshift, 0.01))
    absolute_mag = 90.6 - 2.5 * log_luminosity  # in i, from the bolometric luminosity (Shen et al. 2009)
    terms = np.array([1, np.log10(R_ANGSTROM / stretch / 4000), absolute_mag + 23, quasar.log_mass - 9])
    sigma_mag = 10 ** rng.normal(_LOG_STRUCTURE_MAG @ terms, _SIGMA_SCATTER_DEX) / np.sqrt(2)
    tau_days = float(np.clip(stretch * 10 ** rng.normal(_LOG_REST_TAU_DAYS @ terms, _TAU_SCATTER_DEX), 25, 5000))
    return Noise(
        sigma_mag=float(np.clip(sigma_mag, 0.02, 0.6)),
        tau_days=tau_days,
        colour_slope=rng.normal(_LOG_STRUCTURE_MAG[1], 0.25),
        own_share=log_uniform(rng, 0.002, 0.08),
        smooth_days=min(log_uniform(rng, 2, 40), tau_days / 3) if smooth else 0.0,
        error_scale=random_error_scale(rng),
    )


def random_oscillator(rng: np.random.Generator, noise: Noise) -> Noise:
    """From overdamped, as most quasars are, to ringing for a few cycles."""
    return replace(noise, oscillator_days=log_uniform(rng, 100, 3000), oscillator_quality=log_uniform(rng, 0.05, 5))
