"""Accretion pulses, or any other wave that repeats: a sum of harmonics, whose sizes are marginalised exactly.

    wave = sum over h of  sigma_h (a_h cos 2 pi h phase + b_h sin 2 pi h phase),      a_h, b_h ~ N(0, 1)
    phase = frequency * t + chirp * (t / half the baseline)^2,                        t from the middle of the data
    sigma_h = depth * h^-steepness

Real accretion matches no one pattern, so only the spectrum is assumed. Once a wave is found, each of its pulses is also
given a free height.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from broker_plugin.compiled import kernel
from broker_plugin.inference.likelihood import Likelihood, Places, split
from broker_plugin.lightcurve import Floats
from broker_plugin.model.series import sin_cos
from broker_plugin.noise.covariance import Covariance
from broker_plugin.noise.fit import ridge

HARMONICS = np.arange(1, 17)  # measured: binlite's patterns have under 0.1% of their power beyond these
STEEPNESS = 1.7  # measured: of the mean spectrum of binlite's patterns, whose first harmonic is 0.45 of a disk's light
# The spectra that are weighed, as (depth in magnitudes, steepness). Guessed: the minidisks may have little of the light
# or most of it. The pulses are smoother than the mean in a nearly round orbit, and sharper in a very eccentric one. The
# last three are for stars, whose waves are deep.
SPECTRA = np.array([*product((0.012, 0.035, 0.1, 0.3), (STEEPNESS, 1.2, 2.3)), (0.3, 2.5), (1.0, 2.0), (1.0, 1.2)])
IS_ACCRETION = np.arange(len(SPECTRA)) < len(SPECTRA) - 3
_SIGMAS = np.tile(SPECTRA[:, :1] * HARMONICS ** -SPECTRA[:, 1:], 2)
_SIGMA_PRODUCTS = _SIGMAS[:, None] * _SIGMAS[:, :, None]
_PHASES = np.arange(64) / 64  # derived: four to each cycle of the highest harmonic
_CHIRP_ERR = 0.05  # derived: in orbits, for a period of half a year and 200 years to the merger
_COLOUR_CENTRE, _COLOUR_ERR = -0.5, 0.8  # measured on disk.py's thin disks: the wave's power of wavelength
_OTHER_COLOURS = -0.1, -1.3  # and its value in a wide orbit and in a tight one
_UNEVENNESS = 0.3  # guessed: each pulse's height strays from the mean by this share
_MOST_PULSES = 24  # with more than this many in the data, the red noise stands in for their unevenness
_LINEARISATIONS = 3  # measured: the phase converges in that many from a periodogram's peak
# Derived, in cycles over half the baseline: a longer step would leave a periodogram's peak, and none is wider.
_LONGEST_STEP, _WIDEST_PEAK = 0.1, 0.2


@dataclass(frozen=True, eq=False)
class Pulses:
    frequency: float  # a day, at the middle of the data
    frequency_err: float
    chirp: float
    middle_day: float
    sizes: Floats  # of the cosines and then the sines, in magnitudes of r
    colour_slope: float
    columns: Floats  # (points, free sizes) for `Likelihood` and `fit_noise`
    # What the spectra that `columns` leaves out add to ln Z, with the chirp's and the colour's priors.
    # The first is for accretion, and the second for a star.
    log_weight: float
    star_log_weight: float

    @property
    def log_frequency_share(self) -> float:
        """ln of the range of ln P that fits, which is what a prior density in ln P must be multiplied by."""
        return float(np.log(np.sqrt(2 * np.pi) * self.frequency_err / self.frequency))

    @property
    def peak_day(self) -> float:
        """Of the first harmonic, near the middle of the data."""
        return self.middle_day + float(np.arctan2(self.sizes[len(HARMONICS)], self.sizes[0])) / (
            2 * np.pi * self.frequency
        )

    @property
    def swing_mag(self) -> float:
        """From the trough to the peak, in r."""
        return float(np.ptp(_pattern(self.sizes)))

    def light(self, places: Places) -> Floats:
        phase = _phase(places.days, self.middle_day, self.frequency, self.chirp)
        return self.sizes @ _harmonics(phase, np.exp(self.colour_slope * places.log_wavelength))


def fit_pulses(covariance: Covariance, value: Floats, start: Pulses | float, free: Floats | None = None) -> Pulses:
    """The wave near an earlier fit, or near a frequency. `free` has other columns that are marginalised beside it.

    The frequency, the chirp and the colour are linearised about their last values, so that all sizes are linear.
    """
    likelihood, middle_day = Likelihood(covariance, value, free), covariance.nights.baseline_days / 2
    places, along = likelihood.places, likelihood.places.days / middle_day - 1
    if isinstance(start, Pulses):
        frequency, chirp, colour_slopes = start.frequency, start.chirp, [start.colour_slope]
    else:  # the bands' differences are measured so well that a wave of the wrong colour does not show at all
        frequency, chirp, colour_slopes = start, 0.0, [covariance.design.colour_slope, *_OTHER_COLOURS]
    phase, fits = _phase(places.days, middle_day, frequency, chirp), []
    for colour_slope in colour_slopes[: None if covariance.nights.has_colours else 1]:
        waves = _harmonics(phase, np.exp(colour_slope * places.log_wavelength))
        fits.append((*_best_spectrum(*likelihood.normal_equations(waves.T)), colour_slope))
    sizes, sigmas, _, colour_slope = max(fits, key=lambda fit: fit[2].max())
    for step in range(_LINEARISATIONS):
        phase, tint = _phase(places.days, middle_day, frequency, chirp), np.exp(colour_slope * places.log_wavelength)
        waves = _harmonics(phase, tint)
        (cosines, sines), wave = sizes.reshape(2, -1), sizes @ waves
        by_phase = 2 * np.pi * np.concatenate((HARMONICS * sines, -HARMONICS * cosines)) @ waves
        # The phase at the ends of the data is given the error 1, which is no constraint.
        moves = by_phase * along, _CHIRP_ERR * by_phase * along**2, _COLOUR_ERR * wave * places.log_wavelength
        sigmas_off = np.array([0, chirp / _CHIRP_ERR, (colour_slope - _COLOUR_CENTRE) / _COLOUR_ERR])
        products, cross = likelihood.normal_equations(np.vstack((waves, *moves)).T)
        if is_last := step == _LINEARISATIONS - 1:
            sizes, sigmas, log_ratios = _best_spectrum(products[:-3, :-3], cross[:-3])
        scales = np.append(sigmas, (1, 1, 1))
        errors, cross = np.linalg.inv(products * np.outer(scales, scales) + np.eye(len(scales))), cross * scales
        if not is_last:
            cross[-3:] -= sigmas_off
            sizes, (later, more_chirp, redder) = sigmas * (errors[:-3] @ cross), (errors[-3:] @ cross).tolist()
            frequency += min(max(later, -_LONGEST_STEP), _LONGEST_STEP) / middle_day
            chirp, colour_slope = chirp + more_chirp * _CHIRP_ERR, colour_slope + min(max(redder, -1), 1) * _COLOUR_ERR
    columns = np.vstack((waves * sigmas[:, None], *moves[1:], _each_pulse(phase, sizes, sizes @ waves, tint).T)).T
    log_ratios -= log_ratios.max() + sigmas_off @ sigmas_off / 2
    log_weights = (
        float(np.logaddexp.reduce(log_ratios[own]) - np.log(own.sum())) for own in (IS_ACCRETION, ~IS_ACCRETION)
    )
    frequency_err = min(float(np.sqrt(errors[-3, -3])), _WIDEST_PEAK) / middle_day
    return Pulses(frequency, frequency_err, chirp, middle_day, sizes, colour_slope, columns, *log_weights)


def _phase(days: Floats, middle_day: float, frequency: float, chirp: float) -> Floats:
    since = days - middle_day
    return frequency * since + chirp * (since / middle_day) ** 2


@kernel
def _harmonics(phase: Floats, tint: Floats) -> Floats:
    """(cosines and then sines, phases), each times its tint."""
    count = len(HARMONICS)
    waves = np.empty((2 * count, len(phase)))
    for h in range(count):
        cosines, sines = waves[h], waves[count + h]
        for i in range(len(phase)):
            sin, cos = sin_cos((h + 1) * phase[i])
            cosines[i], sines[i] = cos * tint[i], sin * tint[i]
    return waves


def _pattern(sizes: Floats) -> Floats:
    """The wave in r, at `_PHASES`."""
    return sizes @ _harmonics(_PHASES, np.ones(len(_PHASES)))


def _best_spectrum(products: Floats, cross: Floats) -> tuple[Floats, Floats, Floats]:
    """The sizes and the sigmas under the likeliest spectrum, and each spectrum's log Bayes factor."""
    fits = [ridge(own, cross * sigmas) for own, sigmas in zip(products * _SIGMA_PRODUCTS, _SIGMAS, strict=True)]
    units, log_determinants = (np.array(each) for each in zip(*fits, strict=True))
    log_ratios = ((units * _SIGMAS) @ cross - log_determinants) / 2
    best = log_ratios.argmax()
    return units[best] * _SIGMAS[best], _SIGMAS[best], log_ratios


def _each_pulse(phase: Floats, sizes: Floats, wave: Floats, tint: Floats) -> Floats:
    """A column for each pulse, from one trough of the wave to the next."""
    pattern = _pattern(sizes)
    turns = np.floor(phase - _PHASES[pattern.argmin()]).astype(np.int64)
    if np.ptp(turns) >= _MOST_PULSES:
        return np.empty((len(tint), 0))
    return split(_UNEVENNESS * (wave - pattern.min() * tint), turns - turns.min(), np.ptp(turns) + 1)
