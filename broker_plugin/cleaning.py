"""Which of an object's rows are measurements, each counted once; and whether their errors can be believed."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# With either sign. They are compared in float32, in which they may have been stored.
_SENTINELS = np.array([99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 99999, 999999], np.float32)
NO_NUMBER = 1e29  # Fortran and FITS writers fill gaps with 1e30 and up
_NO_MAG_ERR = 9  # catalogues write 9.99, 99 or 100 for the error of a limit
_NO_BRIGHTER_MAG = 10  # an object this faint as a rule never reaches magnitude 0
_SECOND_DAYS = 1 / 86_400
_MAX_COPIES = 2  # of one exposure at one time, beside the first
_TIME_DECIMALS = (3, 4)  # to which tables round days, by more than a second
_ROUNDING_ERRORS = 0.25  # rounding moves a value by less; of two true exposures, only one pair in seven agrees as well
# Neighbouring epochs of real quasars and stars scatter by 0.17 to 250 errors. A slip of the unit is a factor of 1,000.
_PLAUSIBLE_SCATTER = (0.1, 300.0)
_MIN_STEPS = 20  # to judge the scatter by
_MEDIAN_STEP_SIGMAS = 0.954  # between two draws from one normal distribution
IMPLAUSIBLE = "the errors are implausible"


def flux_sentinels(flux: Floats, flux_err: Floats) -> NDArray[np.bool_]:
    """The rows in which a value such as -99 or 99.999 stands for no measurement."""
    one_error = (flux_err == flux_err[:1]).all()
    return _sentinels(flux) if one_error else _sentinels(flux) | _sentinels(flux_err)


def usable_rows(time: Floats, value: Floats, err: Floats, in_mag: bool) -> NDArray[np.bool_]:
    good = (np.abs(time) < NO_NUMBER) & (np.abs(value) < NO_NUMBER) & (err > 0) & (err < NO_NUMBER)
    good &= ~(mag_sentinels(value, err) if in_mag else flux_sentinels(value, err))
    if in_mag and (good & (value <= 0)).any() and np.median(value[good]) > _NO_BRIGHTER_MAG:
        good &= value > 0  # 0, -1 or -9.99 for none
    suspect = _looks_like_sentinel(time) | (time == 0)
    if suspect.any():  # times from an arbitrary zero may really be -99, but not far from all the others
        others = time[good & ~suspect]
        if len(others):
            reach = max(others.max() - others.min(), 1000)
            good &= ~suspect | ((time > others.min() - reach) & (time < others.max() + reach))
    return good


def mag_sentinels(mag: Floats, mag_err: Floats) -> NDArray[np.bool_]:
    return (np.abs(mag) >= 50) | (mag_err >= _NO_MAG_ERR)


def _looks_like_sentinel(values: Floats) -> NDArray[np.bool_]:
    narrow = np.fmin(np.abs(values), 1e7).astype(np.float32)
    found = np.zeros(len(values), dtype=bool)
    if len(values):  # few sentinels, if any, lie within a curve's range
        for sentinel in _SENTINELS[
            _SENTINELS.searchsorted(narrow.min()) : _SENTINELS.searchsorted(narrow.max(), "right")
        ]:
            found |= narrow == sentinel
    return found


def _sentinels(values: Floats) -> NDArray[np.bool_]:
    """A flux of 99 is real if it lies among the others, and they are rounded enough to hit it by chance."""
    suspect = _looks_like_sentinel(values)
    if suspect.any():
        others = values[~suspect & (np.abs(values) < NO_NUMBER)]
        if len(others) and np.allclose(others, others.round(2), rtol=1e-7, atol=0):
            low, high = np.percentile(others, [1, 99])
            suspect &= (values < low) | (values > high)
    return suspect


def distinct_in_time_order(time: Floats, index: NDArray[np.int64], value: Floats, err: Floats) -> NDArray[np.intp]:
    """One row for each exposure, also where a table holds it twice, rounded in two ways."""
    order = np.argsort(time, kind="stable")
    steps = np.diff(ordered := time[order])
    reach_days = 0.51 * 10.0 ** -min(_TIME_DECIMALS)
    least_days = steps.min(initial=1)
    if least_days > reach_days or (
        least_days > _SECOND_DAYS and _is_on_grid(ordered, max(_TIME_DECIMALS)).mean() < 0.05
    ):
        return order
    if not steps.all():
        order = np.lexsort((err, value, index, time))
    by_band = order[np.argsort(index[order].astype(np.uint16), kind="stable")]
    close = np.flatnonzero((np.diff(time[by_band]) < reach_days) & (np.diff(index[by_band]) == 0))
    first, second = by_band[close], by_band[close + 1]
    apart_days, misfit = time[second] - time[first], np.abs(value[second] - value[first]) / err[first]
    is_identical = (apart_days == 0) & (misfit == 0) & (err[first] == err[second])
    is_repeat = is_identical | ((apart_days > 0) & (apart_days < _SECOND_DAYS) & (misfit <= 1))
    # Two exposures in quick succession may be given one rounded time too, so a few that agree are put down to chance.
    moment = np.unique(time[first] + 1j * index[first], return_inverse=True)[1]
    is_crowded = np.bincount(moment)[moment] > _MAX_COPIES  # in order of value, each of a crowd agrees with the next
    may_be = is_repeat | ((misfit <= _ROUNDING_ERRORS) & ~is_crowded)
    if len(close) > 2 and 2 * may_be.sum() > len(close):
        early, late = time[first], time[second]
        may_be &= is_repeat | (apart_days == 0) | _is_rounded(early, late) | _is_rounded(late, early)
        is_repeat = may_be if 2 * may_be.sum() > len(close) else is_repeat
    keep = np.ones(len(time), dtype=bool)
    keep[second[is_repeat]] = False
    return order[keep[order]]


def _is_on_grid(time: Floats, n_decimals: int) -> NDArray[np.bool_]:
    return np.abs(time - time.round(n_decimals)) < 1e-8  # a Julian date in float64 is good to 5e-10 days


def _is_rounded(coarse: Floats, fine: Floats) -> NDArray[np.bool_]:
    return np.any([_is_on_grid(coarse, n) & (np.abs(coarse - fine) < 0.51 * 10.0**-n) for n in _TIME_DECIMALS], axis=0)


def errors_from_scatter(value: Floats, index: NDArray[np.int64]) -> Floats:
    """One error for each band, from the differences between neighbouring epochs."""
    err = np.empty(len(value))
    for k in np.unique(index):
        own = value[index == k]
        steps = np.abs(np.diff(own))
        steps = steps[steps > 0]
        err[index == k] = np.median(steps) / _MEDIAN_STEP_SIGMAS if len(steps) else 0.01 * (abs(own[0]) or 1)
    return err


def doubts_about_errors(value: Floats, err: Floats, index: NDArray[np.int64]) -> tuple[str, ...]:
    """A note, if the errors are far from the scatter between neighbouring epochs. The rows are in time order."""
    order = np.argsort(index.astype(np.uint8), kind="stable")
    steps = np.abs(np.diff(value[order])) / err[order[1:]]
    steps = steps[steps > 0]  # the few that join two bands cannot move the median
    if len(steps) < _MIN_STEPS:
        return ()
    scatter = np.partition(steps, len(steps) // 2)[len(steps) // 2] / _MEDIAN_STEP_SIGMAS
    if _PLAUSIBLE_SCATTER[0] < scatter < _PLAUSIBLE_SCATTER[1]:
        return ()
    size = f"{1 / scatter:,.0f} times" if scatter < 1 else f"1/{scatter:,.0f} of"
    return (f"{IMPLAUSIBLE}, at {size} the scatter; check their column and its unit",)


def doubts_about_mag_errors(mag: Floats, mag_err: Floats) -> tuple[str, ...]:
    """Errors in undeclared millimagnitudes look like sentinels, except that they differ."""
    huge = mag_err[(mag_err >= _NO_MAG_ERR) & (np.abs(mag) < 50)]
    if 2 * len(huge) <= len(mag) or len(np.unique(huge)) < 3:
        return ()
    return (f"{IMPLAUSIBLE}, at about {np.median(huge):.0f} magnitudes; if they are mmag, name them mag_err[mmag]",)
