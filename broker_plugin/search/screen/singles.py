"""Single flares: the matched filter at every day and width, and the list of its peaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, kernel
from broker_plugin.lanes import LANES, load, store
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kalman
from broker_plugin.noise.covariance import Covariance
from broker_plugin.search.tuning import TUNING

# A peak's columns. LOG_ODDS is ln of its likelihood ratio, summed over its days and averaged over widths and heights.
DAY, DAY_VAR, LOG_WIDTH, LOG_WIDTH_VAR, LOG_HEIGHT, LOG_HEIGHT_VAR, SNR, LOG_ODDS = range(8)
WIDTHS_DAYS = np.array(TUNING.widths_days)
STEPS_PER_WIDTH = 4  # a flare half-way between two cells keeps 98% of its SNR
LOG_WIDTH_RANGE = float(np.log(2) * len(WIDTHS_DAYS))
LOG_HEIGHT_RANGE = float(np.log(TUNING.heights_mag[1] / TUNING.heights_mag[0]))
_SHARPNESS = 4 * (np.sqrt(2) - 1)  # (1 + this (t / width)^2)^-2 halves at half a width, and is close to a lens's flare
_REACH_WIDTHS = 2.5  # where it has fallen under 1%
_LEAST_SNR, _MOST_PEAKS, (_LOWEST_MAG, _HIGHEST_MAG) = TUNING.least_peak_snr, TUNING.most_peaks, TUNING.heights_mag


@dataclass(frozen=True, eq=False)
class Singles:
    """Width w has the cells `first_cell[w]` onwards, a quarter of that width apart from day 0."""

    first_cell: Ints
    norm: Floats  # s' C^-1 s, for a flare of one magnitude
    peaks: Floats  # loudest first
    colour_slope: float  # a flare's height goes as wavelength to this power

    def expected_snr(self, day: Floats, width_days: float, height_mag: float) -> Floats:
        w = int(np.abs(np.log(WIDTHS_DAYS / width_days)).argmin())
        norm = self.norm[self.first_cell[w] : self.first_cell[w + 1]]
        return height_mag * np.sqrt(np.interp(day * STEPS_PER_WIDTH / WIDTHS_DAYS[w], np.arange(len(norm)), norm, 0, 0))


def find_singles(covariance: Covariance, value: Floats) -> Singles:
    """Flares of the usual colour."""
    return singles_by_colour(covariance, value, TUNING.colour_slopes[:1])[0]


def singles_by_colour(covariance: Covariance, value: Floats, colour_slopes: tuple[float, ...]) -> list[Singles]:
    nights, smoothed, found = covariance.nights, covariance.smooth(covariance.white(value)), []
    blocks = np.ceil((nights.baseline_days / WIDTHS_DAYS * STEPS_PER_WIDTH + 1) / LANES).astype(np.int64)
    first_cell = np.append(0, np.cumsum(blocks * LANES))
    for slope in colour_slopes:
        tint = np.exp(slope * nights.log_wavelengths).astype(np.float32)[nights.colour]
        cross, norm = scan(*covariance.factors, tint, nights.days, smoothed.slope, smoothed.state_curvature, first_cell)
        peaks = _peaks(first_cell, cross, norm, nights.days)
        found.append(Singles(first_cell, norm, peaks[np.argsort(-peaks[:, LOG_ODDS])], slope))
    return found


@kernel
def scan(
    first_point: Ints, own: Ints, steps: Any, terms: Any, gain: Any,
    tint: Any, days: Floats, solved: Floats, curvature: Floats, first_cell: Ints,
) -> tuple[Floats, Floats]:  # fmt: skip
    """s' C^-1 d and s' C^-1 s in each cell. Cells are filtered across their own nights; the smoother has the rest."""
    cross, norm = np.zeros(first_cell[-1], dtype=np.float32), np.zeros(first_cell[-1], dtype=np.float32)
    state, offsets = np.zeros(LANES * kalman.STATES, dtype=np.float32), np.arange(LANES).astype(np.float32)
    for w in range(len(WIDTHS_DAYS)):
        step_days, reach_days, start = WIDTHS_DAYS[w] / STEPS_PER_WIDTH, _REACH_WIDTHS * WIDTHS_DAYS[w], 0
        for cell in range(first_cell[w], first_cell[w + 1], LANES):
            day = (cell - first_cell[w]) * step_days
            while start < len(days) and days[start] < day - reach_days:
                start += 1
            n, own_cross, own_norm = start, load(cross, cell), load(norm, cell)
            for r in range(kalman.STATES):
                store(state, LANES * r, own_cross)
            while n < len(days) and days[n] < day + (LANES - 1) * step_days + reach_days:
                x = load(offsets, 0) - (days[n] - day) / step_days
                base = x * x * (_SHARPNESS / STEPS_PER_WIDTH**2) + 1.0
                profile = 1.0 / (base * base)
                for i in range(first_point[n], first_point[n + 1]):
                    light = profile * tint[i]
                    innovation = kalman.observe(state, 0, light, own, terms, gain, i)
                    own_cross, own_norm = own_cross + light * solved[i], own_norm + innovation * innovation
                n += 1
                if n < len(days):
                    kalman.advance(state, 0, steps, n)
            for r in range(LANES if start < n < len(days) else 0):
                for c in range(LANES):
                    own_norm += load(state, LANES * r) * load(state, LANES * c) * curvature[n, r, c]
            store(cross, cell, own_cross)
            store(norm, cell, own_norm)
    return cross, norm


@kernel
def _peaks(first_cell: Ints, cross: Floats, norm: Floats, days: Floats) -> Floats:
    """Loudest first, each peak claims the cells that overlap it, and is described by their weighted moments.

    A cell in a gap rests on the nearest night, and goes with it: otherwise a season's edge makes one flare into many.
    """
    power, tops, count = np.zeros(len(cross)), np.empty(len(cross), dtype=np.int64), 0
    for k in range(len(cross)):
        if cross[k] > 0 and norm[k] * _HIGHEST_MAG > cross[k] / 2:  # else only a flare's far wing has data
            power[k] = cross[k] ** 2 / norm[k]
        if power[k] > _LEAST_SNR**2:
            tops[count], count = k, count + 1
    peaks, found, sums = np.empty((_MOST_PEAKS, LOG_ODDS + 1)), 0, np.empty((3, 2))
    while found < _MOST_PEAKS and count:
        best, kept = tops[0], 0
        for j in range(count):
            if power[tops[j]] > 0:
                best = tops[j] if power[tops[j]] > power[best] else best
                tops[kept], kept = tops[j], kept + 1
        count, top, own = kept, power[best], 0
        if not count:
            break
        while best >= first_cell[own + 1]:
            own += 1
        centre, odds, total = (best - first_cell[own]) * WIDTHS_DAYS[own] / STEPS_PER_WIDTH, 0.0, 0.0
        sums[:], near = 0, days[_nearest(days, centre)]
        for w in range(len(WIDTHS_DAYS)):
            step_days, reach_days = WIDTHS_DAYS[w] / STEPS_PER_WIDTH, 0.75 * WIDTHS_DAYS[own] + 0.5 * WIDTHS_DAYS[w]
            low, high = min(centre, near) - reach_days, max(centre, near) + reach_days
            first, last = _nearest(days, low), _nearest(days, high)
            if days[first] > low:
                low = min((days[first - 1] + days[first]) / 2, low) if first else 0.0
            if days[last] < high:
                high = max((days[last] + days[last + 1]) / 2, high) if last + 1 < len(days) else high + days[-1]
            start = max(int(np.ceil(low / step_days)), 0) + first_cell[w]
            for k in range(start, min(int(high / step_days) + 1 + first_cell[w], first_cell[w + 1])):
                if power[k] > max(top / 3, 1):
                    height = power[k] / cross[k]
                    prior = step_days / (
                        np.sqrt(power[k]) * (1 + (height / _HIGHEST_MAG) ** 4 + (_LOWEST_MAG / height) ** 2)
                    )
                    odds += prior * np.exp((power[k] - top) / 2)
                    # The profile is only roughly right, so a loud flare is measured no better than one of 6 sigma.
                    weight = prior * np.exp((power[k] - top) / 2 * min(36 / top, 1))
                    total += weight
                    for m, x in enumerate(
                        ((k - first_cell[w]) * step_days - centre, np.log(WIDTHS_DAYS[w]), np.log(height))
                    ):
                        sums[m, 0], sums[m, 1] = sums[m, 0] + weight * x, sums[m, 1] + weight * x * x
                power[k] = 0
        peak, found = peaks[found], found + 1
        for m in range(3):
            peak[2 * m] = sums[m, 0] / total
            peak[2 * m + 1] = max(sums[m, 1] / total - peak[2 * m] ** 2, 0)
        peak[DAY], peak[DAY_VAR] = peak[DAY] + centre, peak[DAY_VAR] + (0.1 * WIDTHS_DAYS[own]) ** 2
        peak[SNR], peak[LOG_ODDS] = (
            np.sqrt(top),
            top / 2 + np.log(odds * np.sqrt(2 * np.pi) / LOG_HEIGHT_RANGE / len(WIDTHS_DAYS)),
        )
    return peaks[:found]


@kernel
def _nearest(days: Floats, day: float) -> int:
    low, high = 0, len(days) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if days[middle] < day else (low, middle)
    return low if day - days[low] < days[high] - day else high
