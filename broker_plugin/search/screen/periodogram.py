"""Two periodograms: Lomb and Scargle's, which only annotates, and one for waves of any shape under the red noise.

For the second, let z(f) be the Fourier sum of C^-1 d, and N(f) its expected power. A harmonic whose cosine and sine
each have the prior variance sigma^2 then has the log Bayes factor

    sigma^2 |z|^2 / (2 + sigma^2 N) - ln(1 + sigma^2 N / 2)

and a wave has the sum of its harmonics'. That takes them as independent, which gaps make a little untrue, so it only
chooses the periods at which `pulses.fit_pulses` does the exact sum.
"""

from dataclasses import dataclass

import numpy as np

from broker_plugin.compiled import kernel
from broker_plugin.inference.pulses import HARMONICS, SPECTRA, STEEPNESS
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.model import series
from broker_plugin.noise.covariance import ERRORS, Covariance
from broker_plugin.noise.fit import NoiseFit

OVERSAMPLING = 5  # the usual number of frequencies to the width of a peak
_SHORTEST_WAVE_DAYS = 14.0  # guessed: a survey that comes back every few days sees little of a shorter harmonic
_PROBES = BLOCK // 2  # frequencies at which N is found exactly. It is smooth between them
_VARIANCES = (SPECTRA[SPECTRA[:, 1] == STEEPNESS, :1] * HARMONICS**-STEEPNESS) ** 2


@dataclass(frozen=True, eq=False)
class Periodogram:
    periods_days: Floats
    powers: Floats


def lomb_scargle(noise: NoiseFit, periods_days: tuple[float, float]) -> Periodogram:
    """With a floating mean and the standard normalisation (Zechmeister & Kuerster 2009), on all bands together."""
    nights = noise.nights
    step = 1 / (OVERSAMPLING * nights.baseline_days)
    first = max(int(np.ceil(1 / (periods_days[1] * step))), 1)
    k = np.arange(first, max(int(1 / (periods_days[0] * step)), first) + 1)
    weight = 1 / (noise.variances[ERRORS] * nights.err**2 + noise.excess[: len(nights.err)] + noise.floor_variance)
    weight /= weight.sum()
    level = nights.value - noise.bias
    level -= weight @ level
    window = fourier_sums(nights.days, np.bincount(nights.night, weight), step, 2 * k[-1] + 1)
    signal = fourier_sums(nights.days, np.bincount(nights.night, weight * level), step, k[-1] + 1)[k]
    # The variance of exp(i angle) about its mean, and the part of it that tells cosine from sine.
    total, uneven = 1 - np.abs(window[k]) ** 2, window[2 * k] - window[k] ** 2
    explained = 2 * (total * np.abs(signal) ** 2 - (uneven.conj() * signal**2).real)
    powers = explained / np.maximum(total**2 - np.abs(uneven) ** 2, 1e-6) / (weight @ level**2 + 1e-300)
    return Periodogram(1 / (k * step), np.minimum(np.maximum(powers, 0), 1))


def wave_periodogram(covariance: Covariance, solved: Floats, periods_days: tuple[float, float]) -> Periodogram:
    """Its powers are log Bayes factors, and its periods are close enough for the highest harmonic.

    `solved` is C^-1 d.
    """
    nights, coupling = covariance.nights, covariance.design.points["coupling"]
    step = 1 / (OVERSAMPLING * nights.baseline_days)
    count = int(max(1 / _SHORTEST_WAVE_DAYS, 3 / periods_days[0]) / step) + 70 * OVERSAMPLING
    sums = fourier_sums(nights.days, np.bincount(nights.night, solved * coupling), step, count)
    probes = 8 * (count / 8) ** (np.arange(_PROBES) / (_PROBES - 1))  # in steps
    white = covariance.whiten_blocks(_probe_waves(nights.days[nights.night] * step, coupling, probes))[0]
    powers = np.einsum("ij,ij->j", white, white).reshape(2, -1).sum(axis=0)
    expected = np.exp(np.interp(np.log(np.arange(count) + 0.5), np.log(probes), np.log(powers)))
    seen = sums.real**2 + sums.imag**2
    trials, log_ratios = _sum_harmonics(seen, expected, 1 / (periods_days[1] * step), 1 / (periods_days[0] * step))
    return Periodogram(1 / (trials * step), log_ratios)


@kernel
def _probe_waves(turns: Floats, coupling: Floats, probes: Floats) -> Floats:
    block = np.empty((1, len(turns), BLOCK))
    for i in range(len(turns)):
        for k in range(_PROBES):
            sin, cos = series.sin_cos(turns[i] * probes[k])
            block[0, i, k], block[0, i, _PROBES + k] = cos * coupling[i], sin * coupling[i]
    return block


@kernel
def _sum_harmonics(seen: Floats, expected: Floats, lowest: float, highest: float) -> tuple[Floats, Floats]:
    """Trial frequencies, in steps of the grid, and their log Bayes factors, as the mean over the waves' depths.

    From one trial to the next, the highest harmonic that the grid holds moves by two steps.
    """
    count, trial, knee = 0, lowest, len(seen) / len(HARMONICS)
    trials = np.empty(int(len(seen) / 2 * (1 + np.log(max(highest / knee, 1.0)))) + 8)
    while count < len(trials) and (trial <= highest or not count):
        trials[count], count, trial = trial, count + 1, trial + 2 * max(trial, knee) / len(seen)
    each = np.zeros((len(_VARIANCES), count))
    power, usual = np.empty(count), np.empty(count)
    for h in range(len(HARMONICS)):
        held = 0
        while held < count and trials[held] * HARMONICS[h] + 0.5 < len(seen):
            cell = int(trials[held] * HARMONICS[h] + 0.5)
            power[held], usual[held] = seen[cell], expected[cell]
            held += 1
        for depth in range(len(_VARIANCES)):
            variance, sums = _VARIANCES[depth, h] * 0.5, each[depth]
            for t in range(held):
                widening = 1 + variance * usual[t]
                sums[t] += variance * power[t] / widening - series.log(widening)
    log_ratios = np.empty(count)
    for t in range(count):
        top, total = max(max(each[0, t], each[1, t]), max(each[2, t], each[3, t])), 0.0
        for depth in range(len(_VARIANCES)):
            total += series.exp(each[depth, t] - top)
        log_ratios[t] = top + series.log(total / len(_VARIANCES))
    return trials[:count], log_ratios


def fourier_sums(days: Floats, weights: np.ndarray, step_per_day: float, count: int) -> np.ndarray:
    """The sum of weights * exp(2 pi i f t), at f = 0, step, 2 step..."""
    return _fourier_sums(days * step_per_day, weights, int(count)).view(np.complex128)


@kernel
def _fourier_sums(turns: Floats, weights: Floats, count: int) -> Floats:
    """Real and imaginary parts by turns. Each term is the last one, turned."""
    size = -(-len(turns) // 64) * 64  # so that the vectorised loop leaves no remainder
    turn_x, turn_y = np.zeros(size, dtype=np.float32), np.zeros(size, dtype=np.float32)
    x, y, sums = np.zeros(size, dtype=np.float32), np.zeros(size, dtype=np.float32), np.empty(2 * count)
    for i in range(len(turns)):
        turn_x[i], turn_y[i], x[i] = np.cos(2 * np.pi * turns[i]), np.sin(2 * np.pi * turns[i]), weights[i]
    for k in range(count):
        real = imaginary = np.float32(0)
        for i in range(size):
            old_x, old_y = x[i], y[i]
            real += old_x
            imaginary += old_y
            x[i], y[i] = old_x * turn_x[i] - old_y * turn_y[i], old_x * turn_y[i] + old_y * turn_x[i]
        sums[2 * k], sums[2 * k + 1] = real, imaginary
    return sums
