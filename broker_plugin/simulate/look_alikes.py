"""What single quasars do that could be taken for lensing flares."""

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model.lensing import point_magnification
from broker_plugin.simulate.cadence import Cadence

# The share of quasars with each trait, drawn independently. They are guesses that err on the high side: a search of
# Stripe 82 found flares in 27 of 9,258 quasars (arXiv:2604.08196), which is a seventeenth of the share here.
TRAIT_RATES = {"smooth": 0.35, "outliers": 0.35, "flare": 0.05, "seasonal": 0.2}
SECOND_FLARE_RATE = 0.05
_OUTLIER_SHARES = 0.005, 0.027  # measured: the 16th percentile and the worst of Rubin's first AGN light curves
# The range of r that flat-spectrum radio quasars show in Stripe 82 (Gu & Ai 2011). Its 60 epochs miss the top 2%.
_JET_RANGE_MAG, _JET_QUANTILE = (0.18, 0.97), 0.98
FLARE_SHAPES = ("gaussian", "fast_rise", "microlens", "disruption")


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def stray_flares_mag(rng: np.random.Generator, cadence: Cadence, count: int | None = None) -> Floats:
    """Unrelated flares, each near a visit so that it is seen: by default one, or rarely two."""
    excess = np.zeros(len(cadence))
    for _ in range(count or 1 + (rng.random() < SECOND_FLARE_RATE)):
        shape = FLARE_SHAPES[rng.integers(len(FLARE_SHAPES))]
        width_days, height_mag = log_uniform(rng, 1.5, 150), log_uniform(rng, 0.08, 1.2)
        peak_mjd = cadence.mjd[rng.integers(len(cadence))] + width_days * rng.uniform(-0.5, 0.5)
        colour_slope = 0.0 if shape == "microlens" else rng.uniform(-1.5, 0.3)
        colour = (cadence.wavelength_angstrom / R_ANGSTROM) ** colour_slope
        excess += (10 ** (0.4 * height_mag) - 1) * colour * flare_profile(shape, (cadence.mjd - peak_mjd) / width_days)
    return 2.5 * np.log10(1 + excess)


def blazar_mag(rng: np.random.Generator, cadence: Cadence) -> Floats:
    """A jet's shot noise: one to ten flares a year at random times, days to weeks long, and nearly grey."""
    first, last, typical_days = cadence.mjd[0] - 100, cadence.mjd[-1] + 100, log_uniform(rng, 3, 30)
    count = 1 + rng.poisson(log_uniform(rng, 1, 10) * (last - first) / YEAR_DAYS)
    x = (cadence.mjd[:, None] - rng.uniform(first, last, count)) / (typical_days * rng.lognormal(0, 0.5, count))
    rise = rng.uniform(0.2, 0.5, count)  # its share of the width
    excess = 0.5 ** np.where(x < 0, -x / rise, x / (1 - rise)) @ rng.lognormal(0, 0.8, count)
    colour = (cadence.wavelength_angstrom / R_ANGSTROM) ** rng.normal(0, 0.3)
    # A short survey may see no flare. The jet is then scaled as if it had seen a weak one.
    scale = (10 ** (0.4 * log_uniform(rng, *_JET_RANGE_MAG)) - 1) / max(np.quantile(excess, _JET_QUANTILE), 0.5)
    return 2.5 * np.log10(1 + scale * colour * excess)


def flare_profile(shape: str, x: Floats) -> Floats:
    """Excess flux with a peak of 1 at x = 0, and a full width of about 1 at half of that."""
    if shape == "gaussian":
        return 0.5 ** ((2 * x) ** 2)
    if shape == "fast_rise":
        return 0.5 ** np.where(x < 0, (x / 0.15) ** 2, x / 0.85)
    if shape == "disruption":  # the t^(-5/3) fall of a tidal disruption
        return np.where(x < 0, 0.5 ** ((x / 0.3) ** 2), (1 + np.abs(x) / 1.36) ** (-5 / 3))
    # A star in a foreground galaxy, passing at 0.3 Einstein radii.
    return (point_magnification(np.hypot(0.3, 0.78 * x)) - 1) / (point_magnification(0.3) - 1)


def seasonal_mag(rng: np.random.Generator, cadence: Cadence) -> Floats:
    """A colour term that follows the airmass through each season: strongest in the blue, reversed in the red."""
    angle = 2 * np.pi * (cadence.mjd - cadence.mid_season_mjd) / YEAR_DAYS + rng.normal(0, 0.7)
    colour = (R_ANGSTROM / cadence.wavelength_angstrom) ** 2 - rng.uniform(0.3, 1.0)
    return rng.choice([-1, 1]) * log_uniform(rng, 0.005, 0.05) * colour * np.cos(angle)


def with_outliers(rng: np.random.Generator, cadence: Cadence, flux: Floats, flux_err: Floats) -> Floats:
    """Unflagged bad points, bright (cosmic rays, ghosts, satellites) and faint (bad columns, cloud)."""
    count = min(len(cadence), max(1, rng.poisson(log_uniform(rng, *_OUTLIER_SHARES) * len(cadence))))
    bright_share = rng.uniform(0.3, 0.9)
    flux = flux.copy()
    for row in rng.choice(len(cadence), count, replace=False):
        # One in ten spoils the night's other visits too, so they cannot contradict it.
        rows = np.flatnonzero(np.abs(cadence.mjd - cadence.mjd[row]) < 0.3) if rng.random() < 0.1 else [row]
        size = log_uniform(rng, 4, 80) * flux_err[rows]
        flux[rows] += size if rng.random() < bright_share else -np.minimum(size, 0.9 * np.abs(flux[rows]))
    return flux
