"""The matched filter for one flare at every day, width and colour, and the list of its peaks.

For a flare s of one magnitude, with the profile (1 + 1.66 t^2 / width^2)^-2, the best height and its significance are

    height = s' C^-1 d / s' C^-1 s            SNR = s' C^-1 d / sqrt(s' C^-1 s)

A peak's likelihood ratio B is summed over its days, and averaged over the colours and over a *reference prior* that is
flat in ln width and in ln height. So B is in days: a rate of flares a day, times B, is the odds that it is one of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Floats32, Ints, Records, also_in_kernels, kernel
from broker_plugin.lanes import BLOCK, row, set_row
from broker_plugin.lightcurve import Floats
from broker_plugin.noise import kalman
from broker_plugin.noise.covariance import Covariance

WIDTHS_DAYS = 1.25 * 2.0 ** np.arange(7)  # derived: a flare half-way between two of them keeps 96% of its SNR
CELLS_A_WIDTH = 4  # derived: and one half-way between two cells, 98%
LOWEST_MAG, HIGHEST_MAG = 0.02, 2.0  # the reference prior's heights
LOG_WIDTH_RANGE, LOG_HEIGHT_RANGE = float(np.log(2) * len(WIDTHS_DAYS)), float(np.log(HIGHEST_MAG / LOWEST_MAG))
# A flare's height goes as wavelength to these powers, as for a disk that the tides cut and for one that they do not.
COLOUR_SLOPES = np.array([-0.4, -1.5])
LEAST_SNR = 2.3  # measured: a weaker peak is worth no more to an ephemeris than an empty night
MOST_PEAKS = 60  # so that a dwarf nova's cost is bounded
_SHARPNESS = 4 * (np.sqrt(2) - 1)  # derived: the profile halves at half a width
_REACH_WIDTHS = 2.5  # derived: where it has fallen under 1%
_SHAPE_SNR = 6.0  # guessed: the profile is only roughly right, so a louder flare is measured no better than at this SNR
_CELLS = np.arange(BLOCK, dtype=np.float32)[None]
_FIELDS = "day", "day_var", "log_width", "log_width_var", "log_height", "log_height_var", "colour_slope", "snr"
PEAK = np.dtype([(name, "f8") for name in (*_FIELDS, "log_ratio")])  # the last is ln B


@dataclass(frozen=True, eq=False)
class Scan:
    """Width w has the cells from `first_cell[w]` on, which lie a quarter of that width apart from day 0."""

    first_cell: Ints
    norm: Floats32  # s' C^-1 s in each cell, for the first colour
    peaks: Records  # likeliest first
    baseline_days: float


def scan_flares(covariance: Covariance, value: Floats) -> Scan:
    nights = covariance.nights
    curvatures = np.empty((len(nights.days), kalman.STATES, kalman.STATES))
    solved = covariance.smooth(covariance.white(value), curvatures).slope
    blocks = np.ceil((nights.baseline_days / WIDTHS_DAYS * CELLS_A_WIDTH + 1) / BLOCK).astype(np.int64)
    first_cell = np.concatenate(([0], np.cumsum(blocks * BLOCK)))
    tints = np.exp(COLOUR_SLOPES[: 1 + nights.has_colours, None] * nights.log_wavelength)
    cross, norm = filter_cells(*covariance.filter, tints, nights.days, solved, curvatures, first_cell)
    cross, norm = cross.reshape(len(tints), -1), norm.reshape(len(tints), -1)
    peaks = _peaks(first_cell, cross, norm, nights.days)
    return Scan(first_cell, norm[0], peaks[np.argsort(-peaks["log_ratio"])], nights.baseline_days)


@also_in_kernels
def expected_snr(first_cell: Ints, norm: Floats32, day: float, log_width: float, height_mag: float) -> float:
    """That of a flare which came on this day. It is 0 outside the data."""
    w = min(max(int((log_width - np.log(WIDTHS_DAYS[0])) / np.log(2) + 0.5), 0), len(WIDTHS_DAYS) - 1)
    cell = day * CELLS_A_WIDTH / WIDTHS_DAYS[w] + 0.5
    if not 0 <= cell < first_cell[w + 1] - first_cell[w]:
        return 0.0
    return height_mag * np.sqrt(abs(norm[first_cell[w] + int(cell)]))


@kernel
def filter_cells(
    steps: Records, points: Records, gain: Floats, updates: Records,
    tints: Floats, days: Floats, solved: Floats, curvatures: Floats, first_cell: Ints,
) -> tuple[Floats32, Floats32]:  # fmt: skip
    """s' C^-1 d and s' C^-1 s, as (colours, blocks of cells, 16).

    Sixteen cells at a time are filtered across the nights that they reach. What their state then leaves for all later
    nights is a quadratic form, whose matrix the smoother has given as `curvatures`.
    """
    shape = len(tints), first_cell[-1] // BLOCK, BLOCK
    cross, norm = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    state, zero = np.empty((kalman.STATES + 1, BLOCK), np.float32), row(_CELLS, 0) * 0.0
    for w in range(len(WIDTHS_DAYS)):
        cell_days, reach_days, start = WIDTHS_DAYS[w] / CELLS_A_WIDTH, _REACH_WIDTHS * WIDTHS_DAYS[w], 0
        for block in range(first_cell[w] // BLOCK, first_cell[w + 1] // BLOCK):
            day = (block * BLOCK - first_cell[w]) * cell_days
            last_day = day + (BLOCK - 1) * cell_days + reach_days
            while start < len(days) and days[start] < day - reach_days:
                start += 1
            for colour in range(len(tints) if start < len(days) and days[start] < last_day else 0):
                n, own_cross, own_norm = start, zero, zero
                for r in range(kalman.STATES + 1):
                    set_row(state, r, zero)
                while n < len(days) and days[n] < last_day:
                    x = row(_CELLS, 0) - (days[n] - day) / cell_days
                    base = x * x * (_SHARPNESS / CELLS_A_WIDTH**2) + 1.0
                    profile = 1.0 / (base * base)
                    for i in range(steps[n].first_point, steps[n].end_point):
                        light = profile * tints[colour, i]
                        white = kalman.observe(state, light, points[i], gain, updates[i], i)
                        own_cross, own_norm = own_cross + light * solved[i], own_norm + white * white
                    n += 1
                    if n < len(days):
                        kalman.predict(state, steps[n])
                for r in range(kalman.STATES if n < len(days) else 0):
                    pulled = zero
                    for c in range(kalman.STATES):
                        pulled += row(state, c) * curvatures[n, r, c]
                    own_norm += pulled * row(state, r)
                set_row(cross, (colour, block), own_cross)
                set_row(norm, (colour, block), own_norm)
    return cross, norm


@kernel
def _peaks(first_cell: Ints, cross: Floats32, norm: Floats32, days: Floats) -> Records:
    """Loudest first, each peak claims the cells that overlap it, and is described by their weighted moments."""
    colours, cells = cross.shape
    power, loudest = np.empty((colours, cells), np.float32), np.zeros(cells, np.float32)  # SNR^2; its best over colours
    for c in range(colours):
        for k in range(cells):  # where the best height is far over the highest, only a flare's distant wing has data
            is_flare = (cross[c, k] > 0) & (norm[c, k] * np.float32(2 * HIGHEST_MAG) > cross[c, k])
            power[c, k] = cross[c, k] * cross[c, k] / norm[c, k] if is_flare else np.float32(0)
            loudest[k] = power[c, k] if power[c, k] > loudest[k] else loudest[k]
    unclaimed, count = np.empty(cells, np.int64), 0
    for k in range(cells):
        if loudest[k] > LEAST_SNR**2:
            unclaimed[count], count = k, count + 1

    peaks, found = np.zeros(MOST_PEAKS, PEAK), 0
    while found < MOST_PEAKS:
        best, top, kept = 0, np.float32(0), 0
        for j in range(count):
            cell = unclaimed[j]
            if loudest[cell] > top:
                best, top = cell, loudest[cell]
            unclaimed[kept] = cell
            kept += loudest[cell] > 0
        count = kept
        if not count:
            break
        _claim(peaks[found], best, first_cell, cross, power, loudest, days)
        found += 1
    return peaks[:found]


@also_in_kernels
def _claim(peak: Any, best: int, first_cell: Ints, cross: Any, power: Any, loudest: Any, days: Floats) -> None:
    """A cell in a gap rests on the nearest night and goes with it. Otherwise a season's edge makes one flare many."""
    top, own = float(loudest[best]), 0  # the peak's SNR^2, and the index of its width
    while best >= first_cell[own + 1]:
        own += 1
    centre = (best - first_cell[own]) * WIDTHS_DAYS[own] / CELLS_A_WIDTH
    nearest_day, ratio, total, softening = days[_nearest(days, centre)], 0.0, 0.0, min(_SHAPE_SNR**2 / top, 1.0)
    for w in range(len(WIDTHS_DAYS)):
        # The cells of this width that overlap the peak, widened to the middle of any gap in which they end.
        cell_days, reach_days = WIDTHS_DAYS[w] / CELLS_A_WIDTH, 0.75 * WIDTHS_DAYS[own] + 0.5 * WIDTHS_DAYS[w]
        low, high = min(centre, nearest_day) - reach_days, max(centre, nearest_day) + reach_days
        first, last, log_width = _nearest(days, low), _nearest(days, high), np.log(WIDTHS_DAYS[w])
        if days[first] > low:
            low = min((days[first - 1] + days[first]) / 2, low) if first else 0.0
        if days[last] < high:
            high = max((days[last] + days[last + 1]) / 2, high) if last + 1 < len(days) else high + days[-1]
        start = max(int(np.ceil(low / cell_days)), 0) + first_cell[w]
        for k in range(start, min(int(high / cell_days) + 1 + first_cell[w], first_cell[w + 1])):
            for c in range(len(power) if loudest[k] > 0 else 0):
                if power[c, k] > max(top - 12 / softening, top / 3):  # any weaker cell has under e^-6 of the weight
                    # The integral over ln height is Laplace's, and the reference prior's edges are soft.
                    height = power[c, k] / cross[c, k]
                    edges = 1 + (height / HIGHEST_MAG) ** 4 + (LOWEST_MAG / height) ** 2
                    prior = cell_days / (np.sqrt(power[c, k]) * edges)
                    weight = prior * np.exp((power[c, k] - top) / 2 * softening)
                    ratio += weight if softening == 1 else prior * np.exp((power[c, k] - top) / 2)
                    late, log_height = (k - first_cell[w]) * cell_days - centre, np.log(height)
                    total += weight
                    peak.day += weight * late
                    peak.day_var += weight * late**2
                    peak.log_width += weight * log_width
                    peak.log_width_var += weight * log_width**2
                    peak.log_height += weight * log_height
                    peak.log_height_var += weight * log_height**2
                    peak.colour_slope += weight * COLOUR_SLOPES[c]
            loudest[k] = 0
    # The sums become means and variances. No peak is timed to better than a tenth of its width.
    late, peak.log_width, peak.log_height = peak.day / total, peak.log_width / total, peak.log_height / total
    peak.day, peak.day_var = centre + late, max(peak.day_var / total - late**2, 0.0) + (0.1 * WIDTHS_DAYS[own]) ** 2
    peak.log_width_var = max(peak.log_width_var / total - peak.log_width**2, 0.0)
    peak.log_height_var = max(peak.log_height_var / total - peak.log_height**2, 0.0)
    peak.colour_slope, peak.snr = peak.colour_slope / total, np.sqrt(top)
    peak.log_ratio = top / 2 + np.log(ratio * np.sqrt(2 * np.pi) / (LOG_HEIGHT_RANGE * len(WIDTHS_DAYS) * len(power)))


@also_in_kernels
def _nearest(days: Floats, day: float) -> int:
    low, high = 0, len(days) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if days[middle] < day else (low, middle)
    return low if day - days[low] < days[high] - day else high
