"""Variable stars, which send most of Rubin's alerts. Each returns (brightening in magnitudes, period in days)."""

from collections.abc import Callable

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import Floats
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.look_alikes import log_uniform
from broker_plugin.simulate.variability import damped_walk


def star_magnitude(quantile: float, brightest: float = 17.5, faintest: float = 23.0) -> float:
    """With counts that rise by 0.25 dex a magnitude, which is a guess."""
    return brightest + 4 * float(np.log10(1 + quantile * (10 ** ((faintest - brightest) / 4) - 1)))


def rr_lyrae(rng: np.random.Generator, cadence: Cadence) -> tuple[Floats, float]:
    """Type ab is a sawtooth with a quick rise; type c is smaller and nearly a sinusoid."""
    if rng.random() < 0.75:
        period, swing, rise = rng.uniform(0.45, 0.8), rng.uniform(0.4, 1.2), rng.uniform(0.1, 0.22)
    else:
        period, swing, rise = rng.uniform(0.25, 0.42), rng.uniform(0.25, 0.5), rng.uniform(0.35, 0.48)
    phase = _phase(rng, cadence, period)
    shape = np.where(phase < rise, np.sin(np.pi / 2 * phase / rise) ** 2, ((1 - phase) / (1 - rise)) ** 1.6)
    return swing * (shape - 0.4) * _colour(cadence, -1.1), period


def eclipsing(rng: np.random.Generator, cadence: Cadence) -> tuple[Floats, float]:
    """Two dips an orbit, from contact pairs to wide ones, and the tidal wave between them."""
    period = log_uniform(rng, 0.25, 300)
    half_width = min(0.2, 0.09 * period ** (-1 / 2) + 0.01) * rng.uniform(0.7, 1.2)
    phase, depth = _phase(rng, cadence, period), rng.uniform(0.15, 0.65)
    flux = 1 - 2 * half_width**2 * np.cos(4 * np.pi * (phase - 0.25))
    for middle, lost in ((0.25, depth), (0.75, min(depth, 1 - depth) * rng.uniform(0.1, 1))):
        flux *= 1 - lost * np.maximum(1 - ((phase - middle) / half_width) ** 2, 0) ** 2
    return 2.5 * np.log10(flux) * _colour(cadence, -0.2), period


def mira(rng: np.random.Generator, cadence: Cadence) -> tuple[Floats, float]:
    """Several magnitudes over months, far more in the blue, and never quite the same twice."""
    period = rng.uniform(120, 550)
    angle = 2 * np.pi * (_phase(rng, cadence, period) + 0.03 * damped_walk(rng, cadence.mjd, 5 * period))
    swing = rng.uniform(2.5, 5.5) * (1 + 0.1 * damped_walk(rng, cadence.mjd, 2 * period))
    return swing / 2 * np.sin(angle + rng.uniform(0, 0.5) * np.sin(angle)) * _colour(cadence, -1.3), period


def dwarf_nova(rng: np.random.Generator, cadence: Cadence) -> tuple[Floats, float]:
    """Outbursts that rise in a day, fade in a week or two, and recur loosely; flickering between them."""
    cycle, height, length_days = log_uniform(rng, 25, 400), rng.uniform(2, 5), rng.uniform(4, 14)
    waits = cycle * rng.lognormal(0, rng.uniform(0.1, 0.4), int(2 * np.ptp(cadence.mjd) / cycle) + 5)
    starts = cadence.mjd[0] - cycle * rng.random() + np.r_[0, np.cumsum(waits)]
    latest = np.searchsorted(starts, cadence.mjd, side="right") - 1
    age_days = cadence.mjd - starts[latest]
    lengths = length_days * np.where(rng.random(len(starts)) < 0.2, 2, 1)  # some are superoutbursts
    heights = height * rng.uniform(0.8, 1.1, len(starts))
    outburst = heights[latest] * np.minimum(age_days, 1) * np.maximum(1 - (age_days / lengths[latest]) ** 2, 0)
    return outburst * _colour(cadence, -0.4) + rng.uniform(0.05, 0.2) * damped_walk(rng, cadence.mjd, 0.3), cycle


# Each kind's light curve, and the slope of its mean spectrum (flux as wavelength to that power).
STARS: dict[str, tuple[Callable[[np.random.Generator, Cadence], tuple[Floats, float]], float]] = {
    "rr_lyrae": (rr_lyrae, 0.6),
    "eclipsing": (eclipsing, 1.5),
    "mira": (mira, 6.0),
    "dwarf_nova": (dwarf_nova, 0.0),
}


def _phase(rng: np.random.Generator, cadence: Cadence, period_days: float) -> Floats:
    return (cadence.mjd / period_days + rng.random()) % 1


def _colour(cadence: Cadence, slope: float) -> Floats:
    return (cadence.wavelength_angstrom / R_ANGSTROM) ** slope
