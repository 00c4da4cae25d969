"""Accretion pulses, or any other wave that repeats: a sum of harmonics, whose sizes are marginalised exactly.

    wave = sum over h of  sigma_h (a_h cos 2 pi h phase + b_h sin 2 pi h phase),      a_h, b_h ~ N(0, 1)
    phase = frequency * t + chirp * (t / half the baseline)^2,                        t from the middle of the data
    sigma_h = depth * h^-steepness

Real accretion matches no one pattern, so only the spectrum is assumed. Once a wave is found, each of its pulses is also
given a free height, and the whole a free colour.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from broker_plugin.compiled import Floats32
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.train import split
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.covariance import Covariance
from broker_plugin.noise.fit import ridge
from broker_plugin.noise.nights import Nights

HARMONICS = np.arange(1, 17)  # measured: binlite's patterns have under 0.1% of their power beyond these
STEEPNESS = 1.7  # measured: of the mean spectrum of binlite's patterns, whose first harmonic is 0.45 of a disk's light
# The spectra that are weighed, as (depth in magnitudes, steepness). Guessed: the minidisks may have little of the light
# or most of it, and real pulses may be sharper than binlite's. The last two are for stars, whose waves are deep.
SPECTRA = np.array([*product((0.012, 0.035, 0.1, 0.3), (STEEPNESS, 1.2)), (0.3, 2.5), (1.0, 2.0)])
IS_ACCRETION = np.arange(len(SPECTRA)) < 8
_SIGMAS = np.tile(SPECTRA[:, :1] * HARMONICS ** -SPECTRA[:, 1:], 2)
_CHIRP_ERR = 0.05  # derived: in orbits, for a period of half a year and 200 years to the merger
_COLOUR_ERR = 0.6  # guessed: of the wave's power of wavelength, about the red noise's
_UNEVENNESS = 0.3  # guessed: each pulse's height strays from the mean by this share
_MOST_PULSES = 24  # with more than this many in the data, the red noise stands in for their unevenness
_LINEARISATIONS = 3  # measured: of the phase, which converges in that many from a periodogram's peak


@dataclass(frozen=True, eq=False)
class Pulses:
    frequency: float  # a day, at the middle of the data
    frequency_err: float
    chirp: float
    sizes: Floats  # of the cosines and then the sines, in magnitudes of r
    colour_slope: float
    columns: Floats32  # (points, free sizes) for `Likelihood` and `fit_noise`
    # What the spectra that `columns` leaves out add to ln Z, with the chirp's prior: for accretion, and for a star.
    log_weight: float
    star_log_weight: float

    @property
    def log_frequency_share(self) -> float:
        """ln of the range of ln P that fits, which is what a prior density in ln P must be multiplied by."""
        return float(np.log(np.sqrt(2 * np.pi) * self.frequency_err / self.frequency))

    def light(self, nights: Nights, days: Floats, log_wavelength: Floats | float) -> Floats:
        waves = _harmonics(_phase(nights, days, self.frequency, self.chirp))
        return waves @ self.sizes * np.exp(self.colour_slope * log_wavelength)


def fit_pulses(
    covariance: Covariance, value: Floats, frequency: float, chirp: float = 0.0, free: Floats32 | None = None
) -> Pulses:
    """The wave near this frequency. The phase is linearised about its last value, so that all sizes are linear.

    `free` has other columns that are marginalised beside it.
    """
    nights, colour_slope = covariance.nights, covariance.design.colour_slope
    tint, likelihood = np.exp(colour_slope * nights.log_wavelength)[:, None], Likelihood(covariance, value, free)
    half_days = nights.baseline_days / 2
    along = (nights.days / half_days - 1)[nights.night]
    for step in range(_LINEARISATIONS):
        phase = _phase(nights, nights.days, frequency, chirp)
        waves = _harmonics(phase)[nights.night] * tint
        products, cross = likelihood.normal_equations(waves)
        if step in (0, _LINEARISATIONS - 1):
            log_ratios = np.array([_log_ratio(products, cross, sigmas) for sigmas in _SIGMAS])
            sigmas = _SIGMAS[log_ratios.argmax()]
        sizes = sigmas * ridge(products * np.outer(sigmas, sigmas), cross * sigmas)[0]
        cosines, sines = sizes.reshape(2, -1)
        slope = waves @ (2 * np.pi * np.concatenate((HARMONICS * sines, -HARMONICS * cosines)))  # with the phase
        # The phase at the ends of the data is given the error 1, which is no constraint, and the chirp its prior.
        moves = np.column_stack((slope * along, slope * along**2 * _CHIRP_ERR))
        products, pull = likelihood.normal_equations(np.hstack((waves * sigmas, moves)))
        pull[-1] -= chirp / _CHIRP_ERR
        errors = np.linalg.inv(products + np.eye(len(pull)))
        late, bent = (errors[-2:] @ pull).tolist()
        if step < _LINEARISATIONS - 1:
            frequency, chirp = frequency + min(max(late, -0.1), 0.1) / half_days, chirp + bent * _CHIRP_ERR
    wave = waves @ sizes
    others = [moves[:, 1], _COLOUR_ERR * wave * nights.log_wavelength, *_each_pulse(nights, phase, sizes, tint).T]
    log_weight, star_log_weight = (
        float(
            np.logaddexp.reduce(log_ratios[own]) - np.log(own.sum()) - log_ratios.max() - (chirp / _CHIRP_ERR) ** 2 / 2
        )
        for own in (IS_ACCRETION, ~IS_ACCRETION)
    )
    frequency_err = min(float(np.sqrt(errors[-2, -2])), 0.2) / half_days  # no peak of a periodogram is wider
    columns = np.column_stack((waves * sigmas, *others)).astype(np.float32)
    return Pulses(frequency, frequency_err, chirp, sizes, colour_slope, columns, log_weight, star_log_weight)


def _phase(nights: Nights, days: Floats, frequency: float, chirp: float) -> Floats:
    since = days - nights.baseline_days / 2
    return frequency * since + chirp * (2 * since / nights.baseline_days) ** 2


def _harmonics(phase: Floats) -> Floats:
    """(phases, cosines and then sines)."""
    powers = np.cumprod(np.broadcast_to(np.exp(2j * np.pi * phase), (len(HARMONICS), len(phase))), axis=0)
    return np.concatenate((powers.real, powers.imag)).T


def _log_ratio(products: Floats, cross: Floats, sigmas: Floats) -> float:
    sizes, log_determinant = ridge(products * np.outer(sigmas, sigmas), cross * sigmas)
    return float(sizes @ (cross * sigmas) - log_determinant) / 2


def _each_pulse(nights: Nights, phase: Floats, sizes: Floats, tint: Floats) -> Floats32:
    """A column for each pulse, from one trough of the wave to the next."""
    grid = np.arange(64) / 64
    pattern = _harmonics(grid) @ sizes
    turns = np.floor(phase - grid[pattern.argmin()]).astype(np.int64)
    if turns[-1] - turns[0] >= _MOST_PULSES:
        return np.empty((len(tint), 0), np.float32)
    above = (_harmonics(phase) @ sizes - pattern.min())[nights.night] * tint[:, 0]
    return split(_UNEVENNESS * above, (turns - turns.min())[nights.night], np.ptp(turns) + 1)
