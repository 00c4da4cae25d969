"""What the photometry says of a column that parts its rows into groups.

A quasar changes little from one epoch to the next, so each test compares rows with their neighbours in time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.lightcurve import Floats

Codes = NDArray[Any]  # of integers
_FORGETTING_DAYS = 200  # guessed: over such a gap a quasar wanders by its whole scatter
_MIN_ROWS = 15  # of a series, for its scatter to be good to a third
_MIN_GROUP = 3  # rows; one or two may well lie in a flare
_FLARING_SHARE = 0.2  # guessed: of the epochs, at most
_MIN_CROSSINGS = 30  # steps between groups, for the ratio of two medians to be good to a third
# Measured on simulated quasars, as the median step between groups over that within one. One object: 0.3 to 1.1.
_SHARED_RATIO, _INDEPENDENT_RATIO = 1.15, 1.5
_SHARED_STEP = 0.7  # of the scatter; derived: unrelated rows step by 0.95 of it


class Points(NamedTuple):
    """Usable rows, in order of series and then of time. A series is one object's band."""

    rows: Codes
    series: Codes
    mjd: Floats
    value: Floats
    err: Floats

    @classmethod
    def of(cls, series: Codes, mjd: Floats, value: Floats, err: Floats, is_usable: NDArray[np.bool_]) -> "Points":
        rows = np.flatnonzero(is_usable)
        rows = rows[np.lexsort((mjd[rows], series[rows]))]
        return cls(rows, series[rows], mjd[rows], value[rows], np.nan_to_num(err[rows]))


def _scatter(values: Floats) -> float:
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0


def _medians(values: Floats, keys: Codes) -> Floats:
    """For each row, that of the rows with its key."""
    _, index, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return values[np.lexsort((values, index))[counts.cumsum() - counts + counts // 2]][index]


def level_gap(points: Points, groups: Codes) -> tuple[float, int]:
    """In sigmas, how far the oddest group lies from its neighbours; and the most steps that any was judged by."""
    gap_sigmas, most_steps = 0.0, 0
    for own in np.split(np.arange(len(points.rows)), np.flatnonzero(np.diff(points.series)) + 1):
        group, value = groups[points.rows[own]], points.value[own]
        if len(kinds := np.unique(group)) < 2:
            continue
        step, residual = np.diff(value), value - _medians(value, group)
        quiet = max(_scatter(np.diff(residual)), np.sqrt(2) * np.median(points.err[own]), 1e-300)
        wandering = _scatter(residual) * np.sqrt(2 * np.minimum(np.diff(points.mjd[own]) / _FORGETTING_DAYS, 1))
        for is_in in (group == kind for kind in kinds):
            entering = np.diff(is_in.astype(int))
            noise = np.hypot(max(quiet, _scatter(step[is_in[1:] & is_in[:-1]])), wandering[entering != 0])
            near = np.median((step * entering)[entering != 0] / noise)
            # A flare on the night of a change makes a step, but does not move the whole group.
            overall = (np.median(value[is_in]) - np.median(value[~is_in])) / np.median(noise)
            if len(own) - len(kinds) >= _MIN_ROWS and _MIN_GROUP <= is_in.sum() <= len(own) - _MIN_GROUP:
                gap_sigmas = max(gap_sigmas, min(abs(near), abs(overall)) * np.sqrt((len(noise) + 1) / 2))
            most_steps = max(most_steps, len(noise))
    return gap_sigmas, most_steps


def may_be_flares(points: Points, groups: Codes, in_mag: bool) -> bool:
    """Whether the rows outside the largest group are few and bright, so that an offset could erase the signal."""
    is_rare = groups[points.rows] != np.bincount(groups[points.rows]).argmax()
    excess = np.median((points.value - _medians(points.value, points.series))[is_rare])
    return bool(is_rare.mean() < _FLARING_SHARE and (excess < 0) == in_mag)


def vary_together(points: Points, groups: Codes) -> bool | None:
    """True if the groups follow one light curve, false if each follows its own, and None if that cannot be told."""
    group = groups[points.rows]
    series = points.series.astype(np.int64) * (group.max(initial=0) + 1) + group
    residual = points.value - _medians(points.value, series)
    residual /= np.maximum(1.4826 * _medians(np.abs(residual), series), points.err) + 1e-300
    in_time, in_series = np.argsort(points.mjd), np.lexsort((points.mjd, series))
    between = np.abs(np.diff(residual[in_time]))[np.diff(group[in_time]) != 0]
    # The largest group is left out, or a few wild rows beside it would pass for a second object.
    is_step = (np.diff(series[in_series]) == 0) & (group[in_series][1:] != np.bincount(group, minlength=1).argmax())
    within = np.abs(np.diff(residual[in_series]))[is_step]
    if len(between) < _MIN_CROSSINGS or len(within) < _MIN_ROWS:
        return None
    if np.median(between) < min(_SHARED_RATIO * np.median(within), _SHARED_STEP):
        return True
    return False if np.median(between) > max(_INDEPENDENT_RATIO * np.median(within), _SHARED_STEP) else None


def roughness(points: Points, groups: Codes) -> dict[int, float]:
    """For each group, how far its rows lie from their four neighbours, as a multiple of the same for all rows."""
    if len(points.rows) < 5:
        return {}
    residual = np.pad(points.value - _medians(points.value, points.series), 2, "reflect")
    misfit = np.abs(residual[2:-2] - np.median([residual[:-4], residual[1:-3], residual[3:-1], residual[4:]], axis=0))
    misfit /= np.maximum(_medians(misfit, points.series), points.err) + 1e-300
    return dict(zip(groups[points.rows].tolist(), _medians(misfit, groups[points.rows]).tolist(), strict=True))
