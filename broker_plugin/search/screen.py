"""Periodograms. Lomb-Scargle only annotates. The harmonic sum promotes objects whose signal the noise fit swallowed."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.noise.drw import Whitener
from broker_plugin.search.screen_kernels import best_harmonic_sum, fourier_sums

OVERSAMPLING = 5
_HIGHEST_PER_DAY = 1 / 12
_PROBES = np.geomspace(1 / 64, 1, 8)  # where the noise's power is worked out, against the highest frequency


@dataclass(frozen=True, eq=False)
class Periodogram:
    periods_days: Floats
    powers: Floats


def lomb_scargle(whitener: Whitener, value: Floats, periods_days: tuple[float, float]) -> Periodogram:
    """With a floating mean and the standard normalisation, on all bands together once their offsets are removed."""
    data = whitener.data
    days, step = data.mjd - data.mjd[0], 1 / (OVERSAMPLING * data.baseline_days)
    first = max(int(np.ceil(1 / (periods_days[1] * step))), 1)
    k = np.arange(first, max(int(1 / (periods_days[0] * step)), first) + 1)
    weight = 1 / whitener.variance
    weight /= weight.sum()
    level = value - whitener.offsets(value)
    level -= weight @ level
    window = fourier_sums(days, weight, step, 2 * k[-1] + 1)
    signal = fourier_sums(days, weight * level, step, k[-1] + 1)[k]
    # The variance of exp(i angle) about its mean, and the part of it that tells cosine from sine.
    total, uneven = 1 - np.abs(window[k]) ** 2, window[2 * k] - window[k] ** 2
    explained = 2 * (total * np.abs(signal) ** 2 - (uneven.conj() * signal**2).real)
    powers = explained / np.maximum(total**2 - np.abs(uneven) ** 2, 1e-6) / (weight @ level**2 + 1e-300)
    return Periodogram(1 / (k * step), np.clip(powers, 0, 1))


def harmonic_sum(whitener: Whitener, value: Floats, periods_days: tuple[float, float]) -> tuple[float, float, float]:
    """Rough log odds of any strictly periodic signal with several harmonics; its period; that of the loudest line."""
    data = whitener.data
    days, step = data.mjd - data.mjd[0], 1 / (OVERSAMPLING * data.baseline_days)
    count = int(max(_HIGHEST_PER_DAY, 3 / periods_days[0]) / step) + 2
    power = np.abs(fourier_sums(days, whitener.solve(value), step, count)) ** 2
    angles = (days[:, None] * (2 * np.pi * step * count * _PROBES)).astype(np.float32)
    _, norms = whitener.match(np.hstack([np.cos(angles), np.sin(angles)]), np.zeros(len(days)))
    power /= np.interp(np.arange(count), count * _PROBES, norms.reshape(2, -1).sum(axis=0))
    # A stray flare, or noise that is no random walk, adds power over a broad band.
    edges = (count * np.array([0, 0.125, 0.25, 0.5, 1])).astype(np.int64)
    means = np.add.reduceat(np.minimum(power, 6 * max(power.mean(), 1)), edges[:-1]) / np.maximum(np.diff(edges), 1)
    power /= np.interp(np.arange(count), (edges[:-1] + edges[1:]) / 2, np.maximum(means, 0.8))
    odds, frequency = best_harmonic_sum(power, 1 / (periods_days[1] * step), 1 / (periods_days[0] * step))
    lowest = int(np.ceil(1 / (periods_days[1] * step)))
    return odds, 1 / (frequency * step), 1 / ((lowest + int(power[lowest:].argmax())) * step)
