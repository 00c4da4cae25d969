"""Total flux as difference flux plus one constant for each band and template image.

Rubin measures each visit twice. On the direct image the host comes in with the seeing: real AGN scatter 1.2% there,
against 0.4% on the difference image. But the difference steps whenever the template is replaced, and no field says
when. So we look at the *level*, direct less difference flux, which is the template's flux plus the seeing's noise
(`templateFlux` is the same, noise and all). A new template shows twice: the level steps by some amount, and the
difference flux steps back by as much. A spell of bad seeing moves the level alone, and a flare the difference alone.
The level also halves, with no step back, where Rubin forced its photometry 0.6 arcsec off the object.

All of an object's bands go through NumPy together, since its calls cost more than their arithmetic. A *series* is one
object's visits in one band; nothing passes from one series to the next.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_plugin.compiled import Ints, kernel
from broker_plugin.lightcurve import Floats

Mask = NDArray[np.bool_]

# In chi-square. Noise gains this much, at one of some hundred places in a band, about once in a thousand bands.
_NEW_TEMPLATE_GAIN = 20.0
# The most that the difference flux may add or take, so that the level must itself step by nearly 3 sigma.
_MAX_JUMP_GAIN = 12.0
_REFUTING = 4.0  # the difference flux speaks against a step, by odds of 7 to 1
_FLATLY_REFUTING = 25.0  # by 5 sigma, which a quasar's wandering between seasons does not reach
_APART_SIGMAS = 5.0  # levels this far apart are not of one template, or one of them is a bad measurement
_AGREE_SIGMAS = 3.0
_TYPICAL_SEEING_NOISE = 0.012  # of the level, in Rubin's AGN of 2026; it matters only where there are few nights
_WORST_SEEING = 0.2  # of the level: its range from night to night, in the worst 3% of those AGN
# Of the level's step. The difference flux takes back more than this if the template is new, unless a flare of just
# that height begins on that night. Measured: where a real forced position moved, it took back up to 0.2.
_LEAST_TAKEN_BACK = 0.25
_UNEXPLAINED_WEIGHT = 9.0  # guessed: a stray level must account for nine tenths of a large excess
_LEAST_NOISE = 0.1  # of the photometric error; a level as steady as this costs the direct flux 0.5% in noise
_MEDIAN_ABS_NORMAL = 0.6745


class _Runs(NamedTuple):
    """Visits of one night share its seeing, so those with a like level count as one measurement."""

    level: Floats
    jump: Floats  # of the difference flux, from each run to the next
    jump_variance: Floats  # if the template stays: the errors, and the object's wandering over that gap
    noise: Floats  # of the level
    series_edges: Ints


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
    edges = _edges(_is_first(codes[rows]))
    rows = rows[_spread(np.logical_or.reduceat(np.isfinite(template[rows]), edges[:-1]), edges)]
    if len(rows):
        constant, extra_err = _constants(_is_first(codes[rows]), time[rows], change[rows], err[rows], template[rows])
        flux[rows], flux_err[rows] = change[rows] + constant, np.hypot(err[rows], extra_err)
    return flux, flux_err


def _constants(opens: Mask, mjd: Floats, difference: Floats, err: Floats, level: Floats) -> tuple[Floats, Floats]:
    """What to add to each visit, and the error that it takes on by that. `opens` marks each series' first visit."""
    series, known = opens.cumsum() - 1, np.isfinite(level).nonzero()[0]
    least_noise = _LEAST_NOISE * _median(err, _edges(opens))
    # One visit in a hundred is wild and has no flag, and a flare may fill just one. Neither says anything of templates.
    steady = _running_median(difference, _edges(opens))
    columns = mjd[known], steady[known], err[known], level[known]
    run_edges, noise = _run_edges(_is_first(series[known]), *columns, least_noise)
    pairs = (_middles(x[known], run_edges) for x in (mjd, steady, err**2, level))
    time, change, variance, height = ((low + high) / 2 for low, high in pairs)

    run_series = series[known[run_edges[:-1]]]
    edges = _edges(_is_first(run_series))
    is_sound = np.abs(height - _running_median(height, edges)) <= _APART_SIGMAS * noise[run_series]
    is_sound |= ~np.logical_or.reduceat(is_sound, edges[:-1])[run_series]
    runs = _make_runs(noise, run_series[is_sound], *(x[is_sound] for x in (time, change, variance, height)))
    of_run, edges = np.full(len(height), np.nan), _template_edges(runs)
    # A lone visit between others is no template. It is weighed below, with those whose level is stray.
    is_lone = np.add.reduceat(np.diff(run_edges)[is_sound], edges[:-1]) == 1
    is_inside = runs.series_edges[runs.series_edges.searchsorted(edges)] != edges
    is_lone &= is_inside[:-1] & is_inside[1:]
    of_run[is_sound] = _spread(np.where(is_lone, np.nan, _fit_constants(runs, edges)), edges)
    of_visit = np.full(len(mjd), np.nan)
    of_visit[known] = _spread(of_run, run_edges)

    # Each visit's template is that of the sound visits on both sides of it, if they agree.
    is_sound = ~np.isnan(of_visit)
    sound, n_so_far = is_sound.nonzero()[0], is_sound.cumsum()
    edges = _edges(_is_first(series[sound]))
    first, last = edges[:-1][series], edges[1:][series] - 1
    earlier, later = sound[np.maximum(n_so_far - 1, first)], sound[np.minimum(n_so_far - is_sound, last)]
    before = np.where(n_so_far > first, of_visit[earlier], np.nan)
    after = np.where(n_so_far - is_sound <= last, of_visit[later], np.nan)
    constant, extra_err = np.where(before == after, before, np.nan), np.zeros(len(mjd))
    # Where the level is as steady as this, there is nothing to gain on the direct flux.
    is_steady = np.maximum.reduceat(np.abs(level - constant)[sound], edges[:-1]) < least_noise
    np.copyto(constant, level, where=is_sound & is_steady[series])
    if len(stray := known[~is_sound[known]]):
        # One of such a visit's two fluxes is wrong, or it has a template of its own. Its neighbours tell which.
        total, earlier, later = np.full(len(mjd), np.nan), earlier[stray], later[stray]
        total[sound] = _running_median((difference + constant)[sound], edges)
        gap_days = mjd[later] - mjd[earlier]
        slope = (total[later] - total[earlier]) / np.where(gap_days > 0, gap_days, np.inf)
        expected = slope * (mjd[stray] - mjd[earlier]) + total[earlier] - difference[stray]
        options = np.array([before[stray], after[stray], level[stray]])
        misses = np.abs(options - expected)
        # Where no new template can have begun, its own level only mends a wild difference flux. The direct flux must
        # then agree with its neighbours, since a flare is odd on both images.
        leeway = _AGREE_SIGMAS * err[stray]
        misses[2] += leeway + _UNEXPLAINED_WEIGHT * np.maximum(misses[2] - leeway, 0) * (before == after)[stray]
        choice = np.fmin(misses, np.inf).argmin(axis=0)
        constant[stray], extra_err[stray] = choice.choose(options), noise[series[stray]] * (choice == 2)
    return constant, extra_err


def _run_edges(
    opens: Mask, mjd: Floats, difference: Floats, err: Floats, level: Floats, least_noise: Floats
) -> tuple[Ints, Floats]:
    """The runs, and each series' noise of level. That is taken from night to night, so that steps hardly count."""
    edges, new_night = _edges(opens), opens | _is_first(np.floor(mjd - 0.5))  # noon UTC is morning in Chile
    step, jump = level - _previous(level), difference - _previous(difference)
    changes = np.abs(step) / (_MEDIAN_ABS_NORMAL * np.sqrt(2))
    changes[opens] = _TYPICAL_SEEING_NOISE * np.abs(_median(level, edges))
    noise = np.maximum(_median(changes[new_night], _edges(opens[new_night])), least_noise)
    # A template that changes in mid-night makes the difference jump once. A wild visit makes it jump out and back.
    night, jumps = new_night.cumsum(), ~new_night & (np.abs(jump) > _APART_SIGMAS * (err + _previous(err)))
    own_noise = _spread(noise, edges)
    steps_back = jumps & (np.bincount(night, jumps)[night] == 1) & (-step * np.sign(jump) > own_noise)
    return _edges(new_night | steps_back | (np.abs(step) > _APART_SIGMAS * own_noise)), noise


def _make_runs(noise: Floats, series: Ints, mjd: Floats, difference: Floats, variance: Floats, level: Floats) -> _Runs:
    """A quasar wanders as a random walk over these gaps: its variance grows in proportion to the time."""
    jump, gap_days = difference[1:] - difference[:-1], np.maximum(mjd[1:] - mjd[:-1], 1)
    measuring, opens = variance[1:] + variance[:-1], _is_first(series)
    rates, edges = ((jump / _MEDIAN_ABS_NORMAL) ** 2 - measuring) / gap_days, _edges(opens)
    rate = np.maximum(_median(rates[~opens[1:]], edges - np.arange(len(edges))), 0)
    return _Runs(level, jump, measuring + rate[series[1:]] * gap_days, noise[series], edges)


def _template_edges(runs: _Runs) -> Ints:
    """Binary segmentation of each series' runs, with a second look at each cut."""
    # Halving alone would miss a short-lived template.
    plain = np.abs(runs.level - _previous(runs.level)) > _APART_SIGMAS * runs.noise
    ends, columns = set(runs.series_edges.tolist()), runs[:4]
    edges = sorted(ends.union(plain.nonzero()[0].tolist()))
    waiting = list(pairwise(edges))
    while waiting:
        start, stop = waiting.pop()
        if place := _best_cut(*columns, start, stop)[0]:
            edges.append(place)
            waiting += [(start, place), (place, stop)]
    # A cut made while other steps lay on either side of it may be misplaced, or needless.
    kept = [0]
    for edge, stop in pairwise(sorted(edges)[1:]):
        place, is_refuted = (edge, False) if edge in ends else _best_cut(*columns, kept[-1], stop)
        if place and not is_refuted:
            kept.append(place)
    return np.array([*kept, len(runs.level)])


@kernel
def _best_cut(level: Floats, jump: Floats, variance: Floats, noise: Floats, start: int, stop: int) -> tuple[int, bool]:
    """The first run of the new template that best explains these runs, or 0 if none is needed.

    And whether the difference refutes it. Seeing can stay bad for weeks, and so can the forced position.
    """
    count, total, so_far = stop - start, 0.0, 0.0
    for k in range(start, stop):
        total += level[k]
    place, best_gain, is_refuted = 0, _NEW_TEMPLATE_GAIN, False
    for k in range(start, stop - 1):
        so_far, n_before = so_far + level[k], k + 1 - start
        step = (total - so_far) / (count - n_before) - so_far / n_before
        smoothing = -step * (2 * jump[k] + step) / variance[k]
        gain = (step / noise[k]) * (step / noise[k]) * n_before * (count - n_before) / count
        gain += min(max(smoothing, -_MAX_JUMP_GAIN), _MAX_JUMP_GAIN)
        if gain > best_gain:
            reach = max(_APART_SIGMAS * noise[k], _WORST_SEEING * abs(total) / count)
            is_seeing = abs(step) < reach and smoothing < -_REFUTING
            has_moved = -jump[k] / step < _LEAST_TAKEN_BACK and smoothing < -_FLATLY_REFUTING
            place, best_gain, is_refuted = k + 1, gain, is_seeing or has_moved
    return place, is_refuted


def _fit_constants(runs: _Runs, edges: Ints) -> Floats:
    """Least squares: each constant is near its mean level, and the total flux is continuous where that can be."""
    count = edges[1:] - edges[:-1]
    mean = np.add.reduceat(runs.level, edges[:-1]) / count
    if len(edges) == len(runs.series_edges):
        return mean
    from scipy.linalg.lapack import dptsv

    weight, last = count / runs.noise[edges[:-1]] ** 2, edges[1:-1] - 1
    left_over, variance = runs.jump[last] + (mean[1:] - mean[:-1]), runs.jump_variance[last]
    # What is left over beyond the errors is the object's own doing, such as a flare.
    link, pull = np.zeros((2, len(edges)))
    link[1:-1] = (left_over**2 < _AGREE_SIGMAS**2 * (variance + 1 / weight[1:] + 1 / weight[:-1])) / variance
    link[edges.searchsorted(runs.series_edges)] = 0
    pull[1:-1] = link[1:-1] * left_over
    return mean + dptsv(weight + link[1:] + link[:-1], -link[1:-1], pull[1:] - pull[:-1])[2]


def _running_median(values: Floats, edges: Ints) -> Floats:
    """Of five, so that two bad nights in a row do not make a template. Each series' ends are mirrored."""
    first, last = _spread(edges[:-1], edges), _spread(edges[1:] - 1, edges)
    window = first + np.abs(np.arange(len(values)) - first + np.arange(-2, 3)[:, None])
    a, b, c, d, e = values[np.minimum(first + np.abs(last - first - np.abs(last - window)), last)]
    # Neither the least nor the greatest of four can be the median of five.
    one, other = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), e))


def _median(values: Floats, edges: Ints) -> Floats:
    """The lower of the middle two: too small a noise falls back on the direct flux, but too large hides steps."""
    return _middles(values, edges)[0]


def _middles(values: Floats, edges: Ints) -> Floats:
    """Two rows: the lower and the upper middle value between each edge and the next, or 0 where there is none."""
    found = np.zeros((2, len(edges) - 1))
    _select_middles(values.copy(), edges, found)
    return found


@kernel
def _select_middles(values: Floats, edges: Ints, found: Floats) -> None:
    """Hoare's selection, which reorders `values`. Numba's own takes seconds to compile."""
    for group in range(len(edges) - 1):
        start, stop = edges[group], edges[group + 1]
        if start == stop:
            continue
        left, right, middle = start, stop - 1, (start + stop - 1) // 2
        while left < right:
            pivot, i, j = values[middle], left, right
            while i <= j:
                while values[i] < pivot:
                    i += 1
                while pivot < values[j]:
                    j -= 1
                if i <= j:
                    values[i], values[j] = values[j], values[i]
                    i, j = i + 1, j - 1
            left, right = i if j < middle else left, j if middle < i else right
        upper = values[(start + stop) // 2]
        for k in range((start + stop) // 2, stop):
            upper = values[k] if values[k] < upper else upper
        found[0, group], found[1, group] = values[middle], upper


def _previous(values: NDArray[Any]) -> NDArray[Any]:
    """The first stands in for the one before it."""
    return np.concatenate((values[:1], values[:-1]))


def _is_first(keys: NDArray[Any]) -> Mask:
    """Of each stretch of equal keys."""
    is_first = keys != _previous(keys)
    is_first[:1] = True
    return is_first


def _edges(is_first: Mask) -> Ints:
    """Where each stretch starts, and then where the last one ends."""
    return np.concatenate((is_first, [True])).nonzero()[0]


def _spread(values: NDArray[Any], edges: Ints) -> NDArray[Any]:
    return values.repeat(edges[1:] - edges[:-1])
