"""Total flux as difference flux plus one constant for each band and template image.

Rubin measures each visit twice. On the direct image the host comes in with the seeing: real AGN scatter 1.2% there,
against 0.4% on the difference image. But the difference steps whenever the template is replaced, and no field says
when. So we look at the *level*, direct less difference flux, which is the template's flux plus the seeing's noise
(`templateFlux` is the same, noise and all). A new template shows twice: the level steps by some amount, and the
difference flux steps back by as much. A spell of bad seeing moves the level alone, and a flare the difference alone.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_plugin.lightcurve import Floats

# In chi-square. Noise gains this much, at one of some hundred places in a band, about once in a thousand bands.
_NEW_TEMPLATE_GAIN = 20.0
# The most that the difference flux may add or take, so that the level must itself step by nearly 3 sigma.
_MAX_JUMP_GAIN = 12.0
_REFUTING = 4.0  # the difference flux speaks against a step, by odds of 7 to 1
_APART_SIGMAS = 5.0  # levels this far apart are not of one template, or one of them is a bad measurement
_AGREE_SIGMAS = 3.0
_TYPICAL_SEEING_NOISE = 0.012  # of the level, in Rubin's AGN of 2026; it matters only where there are few nights
_WORST_SEEING = 0.2  # of the level: its range from night to night, in the worst 3% of those AGN
_LEAST_NOISE = 0.1  # of the photometric error; a level as steady as this costs the direct flux 0.5% in noise
_MEDIAN_ABS_NORMAL = 0.6745


class _Runs(NamedTuple):
    """Visits of one night share its seeing, so those with a like level count as one measurement."""

    level: Floats
    jump: Floats  # of the difference flux, from each run to the next
    jump_variance: Floats  # if the template stays: the errors, and the object's wandering over that gap
    noise: float  # of the level


class _Cut(NamedTuple):
    place: int  # the first run after it
    is_seeing: bool  # which can stay bad for weeks: the step is small, and the difference flux does not show it


def total_flux(
    mjd: ArrayLike, difference: ArrayLike, difference_err: ArrayLike, level: ArrayLike, series: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Each visit's total flux and its error. Leave flagged visits out; the order of the rest does not matter.

    `level` is direct less difference flux, or `templateFlux`, and NaN where a visit has neither. `series` holds one
    integer for each object and band, if there are several. The flux is NaN where the difference is, and where the
    template cannot be told: in a visit with no level, unless visits of one template lie on both sides of it.
    """
    time, change, err, template = (
        np.asarray(column, np.float64) for column in (mjd, difference, difference_err, level)
    )
    codes = np.zeros(len(time), np.int64) if series is None else np.asarray(series)
    flux, flux_err = np.full(len(time), np.nan), err.copy()
    rows = np.flatnonzero(np.isfinite(time) & np.isfinite(change) & np.isfinite(err) & (err > 0))
    rows = rows[np.lexsort((change[rows], time[rows], codes[rows]))]
    for own in np.split(rows, np.flatnonzero(codes[rows][1:] != codes[rows][:-1]) + 1):
        if np.isfinite(template[own]).any():
            constant, extra_err = _constants(time[own], change[own], err[own], template[own])
            flux[own], flux_err[own] = change[own] + constant, np.hypot(err[own], extra_err)
    return flux, flux_err


def _constants(mjd: Floats, difference: Floats, err: Floats, level: Floats) -> tuple[Floats, Floats]:
    """For one band in time order: what to add to each visit, and the error that a visit takes on by that."""
    known = np.flatnonzero(np.isfinite(level))
    least_noise = _LEAST_NOISE * _median(err)
    run, noise = _run_numbers(mjd[known], difference[known], err[known], level[known], least_noise)
    time, change, variance, height = (_median_of_each(run, x[known]) for x in (mjd, difference, err**2, level))

    is_sound = np.abs(height - _running_median(height)) <= _APART_SIGMAS * noise
    is_sound |= not is_sound.any()
    runs = _make_runs(time[is_sound], change[is_sound], variance[is_sound], height[is_sound], noise)
    edges = _template_edges(runs)
    of_run = np.repeat(_fit_constants(runs, edges), np.diff(edges))

    # Each visit's template is that of the sound visits on both sides of it, if they agree.
    sound, stray = known[is_sound[run]], known[~is_sound[run]]
    of_sound = np.concatenate([[np.nan], of_run[(np.cumsum(is_sound) - 1)[run[is_sound[run]]]], [np.nan]])
    everyone = np.arange(len(mjd))
    before, after = of_sound[sound.searchsorted(everyone, "right")], of_sound[sound.searchsorted(everyone) + 1]
    constant, extra_err = np.where(before == after, before, np.nan), np.zeros(len(mjd))
    if np.abs(level[sound] - constant[sound]).max() < least_noise:  # there is nothing to gain on the direct flux
        constant[sound] = level[sound]
    if len(stray):
        # One of such a visit's two fluxes is wrong, or it has a template of its own. Its neighbours tell which.
        expected = np.interp(mjd[stray], mjd[sound], difference[sound] + constant[sound]) - difference[stray]
        options = np.stack([before[stray], after[stray], level[stray]])
        misses = np.abs(options - expected)
        misses[2] += _AGREE_SIGMAS * err[stray]
        choice = np.nanargmin(misses, axis=0)
        constant[stray], extra_err[stray] = np.choose(choice, options), noise * (choice == 2)
    return constant, extra_err


def _run_numbers(
    mjd: Floats, difference: Floats, err: Floats, level: Floats, least_noise: float
) -> tuple[NDArray[np.int64], float]:
    """Each visit's run, and the level's noise. That is taken from one night to the next, so that steps hardly count."""
    new_night = np.diff(np.floor(mjd - 0.5)) > 0  # noon UTC is morning in Chile
    step, jump = np.diff(level), np.diff(difference)
    changes = np.abs(step[new_night]) / (_MEDIAN_ABS_NORMAL * np.sqrt(2))
    noise = max(_median(np.append(changes, _TYPICAL_SEEING_NOISE * abs(_median(level)))), least_noise)
    # A template that changes in mid-night makes the difference jump once. A wild visit makes it jump out and back.
    night, jumps = np.cumsum(new_night), ~new_night & (np.abs(jump) > _APART_SIGMAS * (err[1:] + err[:-1]))
    steps_back = jumps & (np.bincount(night, jumps)[night] == 1) & (-step * np.sign(jump) > noise)
    is_apart = steps_back | (np.abs(step) > _APART_SIGMAS * noise)
    return np.append(0, np.cumsum(new_night | is_apart)), noise


def _make_runs(mjd: Floats, difference: Floats, variance: Floats, level: Floats, noise: float) -> _Runs:
    """A quasar wanders as a random walk over these gaps: its variance grows in proportion to the time."""
    jump, gap_days = np.diff(difference), np.maximum(np.diff(mjd), 1)
    measuring = variance[1:] + variance[:-1]
    rate = max(_median(((jump / _MEDIAN_ABS_NORMAL) ** 2 - measuring) / gap_days), 0) if len(jump) else 0
    return _Runs(level, jump, measuring + rate * gap_days, noise)


def _template_edges(runs: _Runs) -> list[int]:
    """Each template's first run, and then the number of runs. Binary segmentation, with a second look at each cut."""
    plain = np.flatnonzero(np.abs(np.diff(runs.level)) > _APART_SIGMAS * runs.noise) + 1
    edges = [0, *plain.tolist(), len(runs.level)]  # halving alone would miss a short-lived template
    waiting = list(pairwise(edges))
    while waiting:
        start, stop = waiting.pop()
        if cut := _best_cut(runs, start, stop):
            edges.append(cut.place)
            waiting += [(start, cut.place), (cut.place, stop)]
    # A cut made while other steps lay on either side of it may be misplaced, or needless.
    kept = [0]
    for stop in sorted(edges)[2:]:
        if (cut := _best_cut(runs, kept[-1], stop)) and not cut.is_seeing:
            kept.append(cut.place)
    return [*kept, len(runs.level)]


def _best_cut(runs: _Runs, start: int, stop: int) -> _Cut | None:
    """Where a new template best explains these runs, if it is needed."""
    count = stop - start
    if count < 2:
        return None
    sums, n_before = np.cumsum(runs.level[start:stop]), np.arange(1, count)
    step = (sums[-1] - sums[:-1]) / (count - n_before) - sums[:-1] / n_before
    gain = (step / runs.noise) ** 2 * n_before * (count - n_before) / count
    jump, variance = runs.jump[start : stop - 1], runs.jump_variance[start : stop - 1]
    smoothing = (jump**2 - (jump + step) ** 2) / variance
    gain += np.clip(smoothing, -_MAX_JUMP_GAIN, _MAX_JUMP_GAIN)
    best = int(gain.argmax())
    if gain[best] <= _NEW_TEMPLATE_GAIN:
        return None
    reach = max(_APART_SIGMAS * runs.noise, _WORST_SEEING * abs(sums[-1]) / count)
    return _Cut(start + 1 + best, abs(step[best]) < reach and smoothing[best] < -_REFUTING)


def _fit_constants(runs: _Runs, edges: list[int]) -> Floats:
    """Least squares: each constant is near its mean level, and the total flux is continuous where that can be."""
    count = np.diff(edges)
    mean = np.add.reduceat(runs.level, edges[:-1]) / count
    if len(mean) == 1:
        return mean
    from scipy.linalg import solveh_banded

    weight, last = count / runs.noise**2, np.array(edges[1:-1]) - 1
    left_over, variance = runs.jump[last] + np.diff(mean), runs.jump_variance[last]
    # What is left over beyond the errors is the object's own doing, such as a flare.
    link = (left_over**2 < _AGREE_SIGMAS**2 * (variance + 1 / weight[1:] + 1 / weight[:-1])) / variance
    matrix = np.stack([np.r_[0, -link], weight + np.r_[link, 0] + np.r_[0, link]])
    return mean + solveh_banded(matrix, np.diff(np.r_[0, link * left_over, 0]))


def _median_of_each(run: NDArray[np.int64], values: Floats) -> Floats:
    """Not the mean: one visit in a hundred is wild, and has no flag."""
    if run[-1] + 1 == len(run):
        return values
    size = np.bincount(run)
    ordered, first = values[np.lexsort((values, run))], np.cumsum(size) - size
    return (ordered[first + (size - 1) // 2] + ordered[first + size // 2]) / 2


def _running_median(values: Floats) -> Floats:
    """Of five, so that two bad nights in a row do not make a template. The ends are mirrored."""
    last = len(values) - 1
    window = np.abs(last - np.abs(last - np.abs(np.arange(len(values))[:, None] + np.arange(-2, 3))))
    return np.sort(values[np.minimum(window, last)], axis=1)[:, 2]


def _median(values: Floats) -> float:
    """The lower of the middle two: too small a noise falls back on the direct flux, but too large hides steps."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])
