"""The one data type, and the one place where photometry is checked and cleaned."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_plugin.errors import InputError

Floats = NDArray[np.float64]
ObjectId = int | str

AB_ZERO_POINT_NJY = 31.4
MAG_PER_EFOLD = 2.5 / np.log(10)
YEAR_DAYS = 365.25
MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
JD_OF_MJD_ZERO = 2_400_000.5
MJD_OF_UNIX_ZERO = 40_587.0

MAX_EPOCHS = 200_000
MAX_BANDS = 48
MAX_BASELINE_DAYS = 150 * YEAR_DAYS
FACT_RANGES = {"ra": (-360, 360), "dec": (-90, 90), "redshift": (0, 12), "log_mass": (4, 12)}
_MAX_CONDITION = 90  # no depth in magnitudes, nor seeing in arcseconds or pixels, is as large; the sentinel 99 is
# With either sign. They are compared in float32, in which they may have been stored.
_SENTINELS = np.array([99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 99999, 999999], np.float32)


@dataclass(frozen=True, eq=False)
class LightCurve:
    """One object's clean photometry, in time order. Make it with `LightCurve.from_columns`."""

    object_id: ObjectId
    mjd: Floats
    band_index: NDArray[np.int64]  # into `bands`
    bands: tuple[str, ...]
    flux: Floats  # nJy where the unit is known
    flux_err: Floats
    is_difference: NDArray[np.bool_]  # the flux is measured against a reference that we do not know
    ra: float | None = None
    dec: float | None = None
    redshift: float | None = None
    log_mass: float | None = None
    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    # The conditions of each visit: None if no epoch has them, and otherwise NaN where unknown.
    depth_mag: Floats | None = None  # of a 5-sigma detection
    seeing: Floats | None = None  # in any unit: only its changes within a band label are used

    def __len__(self) -> int:
        return len(self.mjd)

    @property
    def band(self) -> NDArray[np.str_]:
        return np.array(self.bands, dtype=str)[self.band_index]

    def with_facts(self, **facts: Any) -> "LightCurve":
        """With another ra, dec, redshift or log_mass."""
        if unknown := facts.keys() - FACT_RANGES.keys():
            raise InputError(f"object {self.object_id}: {min(unknown)} cannot be added to it; give arrays or a table")
        checked: dict[str, Any] = {name: _fact(name, value) for name, value in facts.items()}
        return replace(self, **checked)

    @classmethod
    def from_columns(
        cls,
        object_id: ObjectId,
        mjd: ArrayLike,
        band: Any = None,
        *,
        flux: ArrayLike | None = None,
        flux_err: ArrayLike | None = None,
        mag: ArrayLike | None = None,
        mag_err: ArrayLike | None = None,
        is_difference: ArrayLike = False,
        ra: float | None = None,
        dec: float | None = None,
        redshift: float | None = None,
        log_mass: float | None = None,
        n_dropped: int = 0,
        notes: tuple[str, ...] = (),
        depth_mag: ArrayLike | None = None,
        seeing: ArrayLike | None = None,
    ) -> "LightCurve":
        """Clean raw columns: give `flux` or `mag`. Bad and repeated rows are dropped and counted.

        `band` is one label, a label for each row, or a pandas Categorical (the fastest). Missing errors are
        estimated from the scatter. `n_dropped` and `notes` carry over what a reader has already done.
        """
        if (flux is None) == (mag is None):
            raise InputError(f"object {object_id}: give either flux or mag")
        time = _floats(object_id, "mjd", mjd)
        if len(time) > MAX_EPOCHS:
            raise InputError(f"object {object_id}: {len(time)} epochs, over the limit of {MAX_EPOCHS}; bin them")
        in_mag = mag is not None
        name, given_err = ("mag", mag_err) if in_mag else ("flux", flux_err)
        value = _floats(object_id, name, mag if in_mag else flux, len(time))
        err = np.ones(len(time)) if given_err is None else _floats(object_id, f"{name}_err", given_err, len(time))
        labels, index = _band_codes(object_id, band, len(time))
        difference = np.asarray(is_difference, dtype=bool)
        if difference.shape not in ((), time.shape):
            raise InputError(f"object {object_id}: is_difference has shape {difference.shape}; give one for each time")
        difference = np.broadcast_to(difference, time.shape)

        usable = _usable(time, value, err, in_mag)
        notes = (*notes, *_coarse_time_note(mjd, time[usable]))
        time = _without_julian_offset(time, usable)
        good = np.flatnonzero(usable)
        rows = good[_distinct_in_time_order(time[good], index[good], value[good], err[good])]
        n_dropped += len(time) - len(rows)
        depths = _condition(object_id, "depth_mag", depth_mag, len(time), rows)
        seeings = _condition(object_id, "seeing", seeing, len(time), rows)
        time, value, err = time[rows], value[rows], err[rows]
        used = np.flatnonzero(np.bincount(index[rows]))
        index = np.searchsorted(used, index[rows])
        _check_limits(object_id, time, len(used))

        if given_err is None:
            err = _errors_from_scatter(value, index)
            notes += ("no errors were given: they are estimated from the scatter",)
        if in_mag:
            value = flux_njy(value)
            err = value * err / MAG_PER_EFOLD
        return cls(
            object_id.item() if isinstance(object_id, np.generic) else object_id,
            time, index, tuple(labels[k] for k in used), value, err, difference[rows],
            _fact("ra", ra), _fact("dec", dec), _fact("redshift", redshift), _fact("log_mass", log_mass),
            n_dropped, notes, depths, seeings,
        )  # fmt: skip


def canonical_id(object_id: ObjectId) -> ObjectId:
    """An integer if it is one, written plainly, that fits in 64 bits; otherwise text."""
    text = str(object_id)
    if len(text) <= 20 and text.isascii() and text.removeprefix("-").isdigit():
        number = int(text)
        if str(number) == text and -(2**63) <= number < 2**63:
            return number
    return text


def flux_njy(mag: Any) -> Any:
    """Of an AB magnitude, or of an array of them."""
    return 10 ** (0.4 * (AB_ZERO_POINT_NJY - mag))


def mag_to_flux(mag: Floats, mag_err: Floats) -> tuple[Floats, Floats]:
    """Flux and its error in nJy; NaN for a sentinel."""
    flux = flux_njy(np.where(_mag_sentinels(mag, mag_err), np.nan, mag))
    return flux, flux * mag_err / MAG_PER_EFOLD


def flux_sentinels(flux: Floats, flux_err: Floats) -> NDArray[np.bool_]:
    """The rows in which a value such as -99 or 99.999 stands for no measurement."""
    one_error = (flux_err == flux_err[:1]).all()
    return _sentinels(flux) if one_error else _sentinels(flux) | _sentinels(flux_err)


def _floats(object_id: ObjectId, name: str, column: Any, length: int | None = None) -> Floats:
    """Native float64, with NaN for whatever was masked or missing."""
    try:
        if hasattr(column, "jd1"):  # an astropy Time
            column = column.mjd
        if getattr(getattr(column, "dtype", None), "kind", "") in ("M", "m"):
            raise TypeError  # dates would turn into nanoseconds
        if hasattr(column, "to_numpy") and hasattr(column, "isna"):
            column = column.to_numpy(dtype=np.float64, na_value=np.nan)
        mask = getattr(column, "mask", False)
        values = np.array(getattr(column, "unmasked", column), dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"object {object_id}: {name} holds something that is not a number; convert it") from None
    if mask is not False:
        values[np.broadcast_to(mask, values.shape)] = np.nan
    if length is not None and name.endswith("_err") and np.ndim(column) == 0:
        return np.full(length, values[0])
    if values.ndim != 1 or length not in (None, len(values)):
        raise InputError(f"object {object_id}: {name} has shape {values.shape}; give one value for each time")
    return values


def _condition(object_id: ObjectId, name: str, column: Any, length: int, rows: NDArray[np.intp]) -> Floats | None:
    if column is None:
        return None
    values = _floats(object_id, name, column, length)[rows]
    known = (values > 0) & (values < _MAX_CONDITION)
    return np.where(known, values, np.nan) if known.any() else None


def _band_codes(object_id: ObjectId, band: Any, length: int) -> tuple[list[str], NDArray[np.int64]]:
    """Sorted labels, and each row's index into them. Rows with no label share the label ''."""
    if band is None or isinstance(band, str):
        return [(band or "").strip()], np.zeros(length, dtype=np.int64)
    band = getattr(band, "array", band)
    if hasattr(band, "categories"):
        raw, codes = [*band.categories, None], np.asarray(band.codes)  # code -1 finds the None
    else:
        seen: dict[Any, int] = {}
        rows = band.tolist() if hasattr(band, "tolist") else band
        codes = np.array([seen.setdefault(label, len(seen)) for label in rows], dtype=np.int64)
        raw = list(seen)
    if len(codes) != length:
        raise InputError(f"object {object_id}: {len(codes)} bands for {length} times; give one for each time")
    labels, places = _sorted_labels(tuple(map(_label, raw)))
    return labels, places[codes]


@lru_cache(maxsize=256)
def _sorted_labels(names: tuple[str, ...]) -> tuple[list[str], NDArray[np.int64]]:
    labels = sorted(set(names), key=lambda name: (name.casefold(), name))
    position = {label: k for k, label in enumerate(labels)}
    return labels, np.array([position[name] for name in names], dtype=np.int64)


def _label(raw: Any) -> str:
    text = (raw.decode(errors="replace") if isinstance(raw, bytes) else str(raw)).strip()
    return "" if text in ("None", "nan", "<NA>", "--") else text


def _usable(time: Floats, value: Floats, err: Floats, in_mag: bool) -> NDArray[np.bool_]:
    good = (np.abs(time) < 1e29) & (np.abs(value) < 1e29) & (err > 0) & (err < 1e29)
    good &= ~(_mag_sentinels(value, err) if in_mag else flux_sentinels(value, err))
    suspect = _looks_like_sentinel(time) | (time == 0)
    if suspect.any():  # times from an arbitrary zero may really be -99, but not far from all the others
        others = time[good & ~suspect]
        if len(others):
            reach = max(others.max() - others.min(), 1000)
            good &= ~suspect | ((time > others.min() - reach) & (time < others.max() + reach))
    return good


def _mag_sentinels(mag: Floats, mag_err: Floats) -> NDArray[np.bool_]:
    return (np.abs(mag) >= 50) | (mag_err >= 9)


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
        others = values[~suspect & (np.abs(values) < 1e29)]
        if len(others) and np.allclose(others, others.round(2), rtol=1e-7, atol=0):
            low, high = np.percentile(others, [1, 99])
            suspect &= (values < low) | (values > high)
    return suspect


def _without_julian_offset(time: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Row by row, since a table that joins two surveys may have JD from one and MJD from the other."""
    julian = usable & (time > JD_OF_MJD_ZERO) & (time < JD_OF_MJD_ZERO + 100_000)
    return np.where(julian, time - JD_OF_MJD_ZERO, time) if julian.any() else time


def _distinct_in_time_order(time: Floats, index: NDArray[np.int64], value: Floats, err: Floats) -> NDArray[np.intp]:
    if (time[1:] > time[:-1]).all():
        return np.arange(len(time))
    order = np.lexsort((err, value, index, time))
    table = np.column_stack((time, index, value, err))[order]
    return order[np.r_[True, (table[1:] != table[:-1]).any(axis=1)]]


def _check_limits(object_id: ObjectId, time: Floats, n_bands: int) -> None:
    if n_bands > MAX_BANDS:
        raise InputError(f"object {object_id}: {n_bands} bands, over the limit of {MAX_BANDS}; check the band column")
    if len(time) and time[-1] - time[0] > MAX_BASELINE_DAYS:
        raise InputError(
            f"object {object_id}: times run from {time[0]:g} to {time[-1]:g}, over the limit of 150 years; "
            "give them all in days, from one zero"
        )


def _coarse_time_note(raw: Any, time: Floats) -> tuple[str, ...]:
    dtype = getattr(raw, "dtype", None)
    if not len(time) or getattr(dtype, "kind", "") != "f" or getattr(dtype, "itemsize", 8) >= 8:
        return ()
    step_days = float(np.spacing(np.float32(np.abs(time).max())))
    if step_days < 0.02:
        return ()
    return (f"times are float32, in steps of {step_days:g} days: too coarse for narrow flares; save them as float64",)


def _errors_from_scatter(value: Floats, index: NDArray[np.int64]) -> Floats:
    """One error for each band, from the differences between neighbouring epochs."""
    err = np.empty(len(value))
    for k in np.unique(index):
        own = value[index == k]
        steps = np.abs(np.diff(own))
        steps = steps[steps > 0]
        err[index == k] = 1.4826 / np.sqrt(2) * np.median(steps) if len(steps) else 0.01 * (abs(own[0]) or 1)
    return err


def _fact(name: str, value: Any) -> float | None:
    """Catalogues mark an unknown redshift or mass with NaN, -99 and the like."""
    low, high = FACT_RANGES[name]
    try:
        return float(value) if low <= value <= high else None
    except (TypeError, ValueError):
        return None
