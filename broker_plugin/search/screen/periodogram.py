"""Periodograms: Lomb and Scargle's, which only annotates, and a matched filter for the accretion's harmonics."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.inference.orbits import FED_SHARE
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.compiled_light import tables
from broker_plugin.noise.covariance import ERRORS
from broker_plugin.noise.fit import Noise
from broker_plugin.search.tuning import TUNING

OVERSAMPLING = 5  # frequencies to the width of a peak
_HARMONICS = np.arange(1, TUNING.harmonics + 1)
_PHASES = 4 * TUNING.harmonics  # a quarter of the shortest wave apart
_PROBES = 8  # frequencies at which the noise's power is found, for it is smooth between them


@dataclass(frozen=True, eq=False)
class Periodogram:
    periods_days: Floats
    powers: Floats


@dataclass(frozen=True, eq=False)
class Pulses:
    """The best fits of an accretion pattern, with no flares. Each period is from periapsis to periapsis."""

    log_odds: Floats
    periods_days: Floats
    periapsis_days: Floats
    patterns: Ints  # each is that of the brighter hole, as the source

    @property
    def score(self) -> float:
        return float(np.logaddexp.reduce(self.log_odds))


def lomb_scargle(noise: Noise, periods_days: tuple[float, float]) -> Periodogram:
    """With a floating mean and the standard normalisation (Zechmeister & Kuerster 2009), on all bands together."""
    nights = noise.design.nights
    step = 1 / (OVERSAMPLING * nights.baseline_days)
    first = max(int(np.ceil(1 / (periods_days[1] * step))), 1)
    k = np.arange(first, max(int(1 / (periods_days[0] * step)), first) + 1)
    weight = 1 / (noise.variances[ERRORS] * nights.err**2 + noise.design.parts(noise.wild)[0] + noise.floor_variance)
    weight /= weight.sum()
    level = nights.value - noise.bias
    level -= weight @ level
    window = fourier_sums(nights.days, np.bincount(nights.night, weight), step, 2 * k[-1] + 1)
    signal = fourier_sums(nights.days, np.bincount(nights.night, weight * level), step, k[-1] + 1)[k]
    # The variance of exp(i angle) about its mean, and the part of it that tells cosine from sine.
    total, uneven = 1 - np.abs(window[k]) ** 2, window[2 * k] - window[k] ** 2
    explained = 2 * (total * np.abs(signal) ** 2 - (uneven.conj() * signal**2).real)
    powers = explained / np.maximum(total**2 - np.abs(uneven) ** 2, 1e-6) / (weight @ level**2 + 1e-300)
    return Periodogram(1 / (k * step), np.clip(powers, 0, 1))


def find_pulses(noise: Noise, periods_days: tuple[float, float]) -> Pulses:
    """A pattern's SNR is about Re sum(c_h z_h) / sqrt(sum |c_h|^2 N_h / 2), where c are its harmonics.

    z is the Fourier sum of C^-1 d, and N its expected power. That picks a few trials, whose SNR is then found exactly.
    Flares have their own variance in `noise`, so they are cut out.
    """
    nights, covariance, coupling = noise.design.nights, noise.covariance(), noise.design.coupling.astype(np.float32)
    middle_day, step = nights.baseline_days / 2, 1 / (OVERSAMPLING * nights.baseline_days)
    count = int(max(1 / TUNING.shortest_wave_days, 3 / periods_days[0]) / step) + 70 * OVERSAMPLING
    sums = fourier_sums(nights.days - middle_day, np.bincount(nights.night, noise.solved * coupling), step, count)
    probes = 8 * (count / 8) ** np.linspace(0, 1, _PROBES)
    angles = np.outer(nights.days, 2 * np.pi * step * probes).astype(np.float32)
    white = covariance.whiten(np.hstack((np.cos(angles), np.sin(angles)))[nights.night] * coupling[:, None])
    powers = np.einsum("ij,ij->j", white, white).reshape(2, -1).sum(axis=0)
    power = np.exp(np.interp(np.log(np.arange(count) + 0.5), np.log(probes), np.log(powers)))

    # Trial frequencies, in steps of the grid: from one to the next, the highest harmonic that it holds moves two steps.
    low, high, knee = 1 / (periods_days[1] * step), 1 / (periods_days[0] * step), count / len(_HARMONICS)
    first, last = (x / knee if x < knee else 1 + np.log(x / knee) for x in (low, high))
    along = np.linspace(first, last, int((last - first) * count / 2) + 2)
    trials = knee * np.where(along < 1, along, np.exp(along - 1))
    cells = np.minimum(np.outer(trials, _HARMONICS) + 0.5, count).astype(np.int64)
    sums, (light, sizes, waves) = np.append(sums, 0), _patterns()  # a last cell of zeros stands for all beyond
    norms = np.sqrt(sizes**2 / 2 @ np.append(power, 0).astype(np.float32)[cells].T + 1e-30)
    # The SNR cannot pass what the harmonics would give if all were in phase, so only the highest of those are tried.
    bounds = (sizes @ np.abs(sums).astype(np.float32)[cells].T / norms).max(axis=0)
    best = np.argpartition(-bounds, min(TUNING.pulse_trials, len(bounds) - 1))[: TUNING.pulse_trials]
    z = sums[cells[best]]
    snr = (np.hstack((z.real, z.imag)).astype(np.float32) @ waves).reshape(len(best), len(sizes), _PHASES)
    pattern, phase = np.divmod((snr / norms.T[best, :, None]).reshape(len(best), -1).argmax(axis=1), _PHASES)
    periods = 1 / (trials[best] * step)
    periapses = middle_day + periods * phase / _PHASES

    places = ((nights.days[:, None] - periapses) * (light.shape[1] / periods)).astype(np.int64) % light.shape[1]
    white = covariance.whiten(light[pattern, places][nights.night] * coupling[:, None])
    cross, norm = covariance.white(nights.value - noise.bias) @ white, np.einsum("ij,ij->j", white, white) + 1e-30
    loudest = np.maximum(cross / np.sqrt(norm), 1)
    share = (along[1] - along[0]) / np.minimum(along[best], 1) / max(np.log(high / low), 0.01)
    share *= (
        FED_SHARE * TUNING.pulse_cells / (len(sizes) * _PHASES) / (1 + (2 * TUNING.faint_pulses / loudest) ** 2 * norm)
    )
    return Pulses(loudest**2 / 2 + np.log(share / loudest + 1e-300), periods, periapses, pattern + 1)


@cache
def _patterns() -> tuple[Singles, Singles, Singles]:
    """Each pattern's light, if the minidisks have half of it; its harmonics' sizes; and their weights at each phase."""
    feeding = tables()[0][1:, :-2] @ np.array([0.75, 0.25])  # the brighter hole has about three quarters of the light
    harmonics = np.fft.rfft(feeding)[:, _HARMONICS]
    turned = harmonics.T[:, :, None] * np.exp(-2j * np.pi * np.outer(_HARMONICS, np.arange(_PHASES) / _PHASES))[:, None]
    waves = np.vstack((turned.real, -turned.imag)).reshape(2 * len(_HARMONICS), -1)
    light = MAG_PER_EFOLD * np.log((1 + feeding) / 2)
    return light.astype(np.float32), np.abs(harmonics).astype(np.float32), waves.astype(np.float32)


def fourier_sums(days: Floats, weights: np.ndarray, step_per_day: float, count: int) -> np.ndarray:
    """The sum of weights * exp(2 pi i f t), at f = 0, step, 2 step..."""
    return _fourier_sums(days * step_per_day, weights, int(count)).view(np.complex128)


@kernel
def _fourier_sums(turns: Floats, weights: Floats, count: int) -> Floats:
    """Real and imaginary parts by turns. Each term is the last one, turned."""
    turn_x, turn_y = np.empty(len(turns), dtype=np.float32), np.empty(len(turns), dtype=np.float32)
    x, y, sums = np.empty_like(turn_x), np.empty_like(turn_x), np.empty(2 * count)
    for i in range(len(turns)):
        turn_x[i], turn_y[i], x[i], y[i] = np.cos(2 * np.pi * turns[i]), np.sin(2 * np.pi * turns[i]), weights[i], 0
    for k in range(count):
        real = imaginary = np.float32(0)
        for i in range(len(turns)):
            old_x, old_y = x[i], y[i]
            real += old_x
            imaginary += old_y
            x[i], y[i] = old_x * turn_x[i] - old_y * turn_y[i], old_x * turn_y[i] + old_y * turn_x[i]
        sums[2 * k], sums[2 * k + 1] = real, imaginary
    return sums
