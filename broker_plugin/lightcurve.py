"""The one data type, and the one place where photometry is checked and cleaned."""

import warnings
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_plugin import cleaning, units
from broker_plugin.bands import LSST_BANDS, filter_name
from broker_plugin.cleaning import Floats, mag_sentinels
from broker_plugin.errors import InputError
from broker_plugin.units import MAG_PER_EFOLD, YEAR_DAYS, Unit

ObjectId = int | str

AB_ZERO_POINT_NJY = 31.4
MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
JD_OF_MJD_ZERO = 2_400_000.5
MJD_OF_UNIX_ZERO = 40_587.0
_MJD_OF_2000 = 51_544.5

MAX_EPOCHS = 200_000
MAX_BANDS = 48
MAX_BASELINE_DAYS = 150 * YEAR_DAYS
# Shortened Julian dates, such as HJD-2450000, lie under this; as MJDs they would be before 1914.
SHORT_TIME_DAYS = 20_000
_TWO_ZEROS_GAP_DAYS = 25_000  # the least between those and CCDs' MJDs; photographic plates leave shorter gaps
FACT_RANGES = {"ra": (-360, 360), "dec": (-90, 90), "redshift": (0, 12), "log_mass": (4, 12)}
_MAX_CONDITION = 90  # no depth in magnitudes, nor seeing in arcseconds or pixels, is as large; the sentinel 99 is
# Flux with no unit can be in nJy if it, or its error, is as large as this. Derived: 500 nJy is 24.7 mag, the limit of
# a good Rubin visit, and an error of 10 nJy is what a whole night on a deep field reaches.
_LEAST_FLUX_NJY, _LEAST_ERR_NJY = 500.0, 10.0
BRIGHTEST_MAG = 5.0  # guessed: smaller magnitudes are instrumental, or relative to a comparison star


@dataclass(frozen=True, eq=False, repr=False)
class LightCurve:
    """One object's clean photometry, in time order. Make it with `LightCurve.from_columns`.

    `mjd` is in days, `flux` and `flux_err` in nJy, `ra` and `dec` in degrees, and `log_mass` in log10 of solar masses.
    Where `in_njy` is false the flux is in some other unit, and says nothing of how bright the object is.

    >>> curve = selflens.LightCurve.from_columns("J0001", [60003, 60000], "r", mag=[21.4, 23.9], mag_err=0.05)
    >>> curve.mjd.tolist(), curve.flux.round().tolist()
    ([60000.0, 60003.0], [1000.0, 10000.0])
    """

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
    in_njy: bool = True  # false for relative flux, counts and the like, which give no magnitude

    def __len__(self) -> int:
        return len(self.mjd)

    @property
    def band(self) -> NDArray[np.str_]:
        return np.array(self.bands, dtype=str)[self.band_index]

    def until(self, mjd: float | None) -> "LightCurve":
        """The light curve as it stood at this time. With None it is whole."""
        if mjd is None or not len(self) or self.mjd[-1] <= mjd:
            return self
        return self.take(self.mjd <= mjd)

    def take(self, rows: NDArray[np.bool_]) -> "LightCurve":
        """Only these epochs, and only the bands that they use."""
        used, band_index = np.unique(self.band_index[rows], return_inverse=True)
        columns = ("mjd", "flux", "flux_err", "is_difference", "depth_mag", "seeing")
        kept = {name: column[rows] for name in columns if (column := getattr(self, name)) is not None}
        return replace(self, band_index=band_index, bands=tuple(self.bands[k] for k in used), **kept)

    def with_facts(self, **facts: Any) -> "LightCurve":
        """With another ra, dec, redshift or log_mass."""
        if unknown := facts.keys() - FACT_RANGES.keys():
            raise InputError(f"object {self.object_id}: {min(unknown)} cannot be added to it; give arrays or a table")
        checked, notes = _given_facts(self.object_id, facts)
        return replace(self, notes=self.notes + notes, **checked)

    def plot(self, ax: Any = None) -> Any:
        """Draw the photometry on a new matplotlib Figure, which is returned; or on `ax`, and return that."""
        from broker_plugin.report.photometry import plot_photometry

        value, err, label = self.flux, self.flux_err, "flux (nJy)" if self.in_njy else "flux"
        if in_mag := bool(self.in_njy and not self.is_difference.any() and (self.flux > 0).all()):
            value, err, label = AB_ZERO_POINT_NJY - 2.5 * np.log10(value), MAG_PER_EFOLD * err / value, "AB magnitude"
        return plot_photometry(ax, str(self.object_id), self.mjd, value, err, self.band, label, in_mag)

    def __repr__(self) -> str:
        bands = ", ".join(filter(None, self.bands[:8])) + ", ..." * (len(self.bands) > 8)
        span = f", MJD {self.mjd[0]:.1f} to {self.mjd[-1]:.1f}" if len(self) else ""
        return f"<LightCurve {self.object_id}: {len(self):,} epochs{f' in {bands}' * bool(bands)}{span}>"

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
        in_njy: bool | None = None,
    ) -> "LightCurve":
        """Clean raw columns: give `flux` or `mag`. Bad and repeated rows are dropped and counted.

        `band` is one label, a label for each row, or a pandas Categorical (the fastest). Astropy units are converted,
        and `mjd` may be a `Time`. Missing errors are estimated from the scatter. `n_dropped` and `notes` carry over
        what a reader has already done. Unless `in_njy` says otherwise, flux with no unit is taken to be in nJy if
        Rubin could have measured it: it is in Rubin's bands, and is large enough.
        """
        if (flux is None) == (mag is None):
            raise InputError(f"object {object_id}: give either flux or mag")
        in_mag = mag is not None
        name, given, given_err = ("mag", mag, mag_err) if in_mag else ("flux", flux, flux_err)
        time = _floats(object_id, "mjd", mjd)
        if len(time) > MAX_EPOCHS:
            raise InputError(f"object {object_id}: {len(time)} epochs, over the limit of {MAX_EPOCHS}; bin them")
        value = _floats(object_id, name, given, len(time))
        err = np.ones(len(time)) if given_err is None else _floats(object_id, f"{name}_err", given_err, len(time))
        if (time_unit := Unit.of(mjd)).text:
            time = in_days(time, units.factor(time_unit, "time", f"object {object_id}: mjd") or 1.0)
        if Unit.of(given).text or Unit.of(given_err).text:
            scales = units.scales(
                in_mag,
                Unit.of(given),
                Unit.of(given_err),
                f"object {object_id}: {name}",
                f"object {object_id}: {name}_err",
            )
            value, err = in_our_units(value, err, in_mag, scales)
            if in_njy is None and not in_mag:
                in_njy = scales.value is not None
        labels, index = _band_codes(object_id, band, len(time))
        difference = np.asarray(is_difference, dtype=bool)
        if difference.shape not in ((), time.shape):
            raise InputError(f"object {object_id}: is_difference has shape {difference.shape}; give one for each time")
        difference = np.broadcast_to(difference, time.shape)

        usable = cleaning.usable_rows(time, value, err, in_mag)
        good = np.flatnonzero(usable)
        notes = (*notes, *_coarse_time_note(mjd, time[good]))
        if in_mag and (value < 0).any():
            _check_signs(object_id, value)
        if in_mag and len(good) < len(time):
            notes += cleaning.doubts_about_mag_errors(value, err)
        time = without_julian_offset(time)
        rows = good[cleaning.distinct_in_time_order(time[good], index[good], value[good], err[good])]
        n_dropped += len(time) - len(rows)
        depths = _condition(object_id, "depth_mag", depth_mag, len(time), rows)
        seeings = _condition(object_id, "seeing", seeing, len(time), rows)
        time, value, err = time[rows], value[rows], err[rows]
        used = np.flatnonzero(np.bincount(index[rows]))
        index = np.searchsorted(used, index[rows])
        _check_limits(object_id, time, len(used))

        if given_err is None:
            err = cleaning.errors_from_scatter(value, index)
            notes += ("no errors were given: they are estimated from the scatter",)
        else:
            notes += cleaning.doubts_about_errors(value, err, index)
        if in_mag:
            value = flux_njy(value)
            err = value * err / MAG_PER_EFOLD
        bands = tuple(labels[k] for k in used)
        if in_njy is None:
            in_njy = _middle(value) < flux_njy(BRIGHTEST_MAG) if in_mag else _can_be_njy(value, err, bands)
        facts, doubts = _given_facts(object_id, {"ra": ra, "dec": dec, "redshift": redshift, "log_mass": log_mass})
        return cls(
            object_id.item() if isinstance(object_id, np.generic) else object_id,
            time, index, bands, value, err, difference[rows],
            facts["ra"], facts["dec"], facts["redshift"], facts["log_mass"],
            n_dropped, notes + doubts, depths, seeings, in_njy,
        )  # fmt: skip


def _middle(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _can_be_njy(flux: Floats, flux_err: Floats, bands: tuple[str, ...]) -> bool:
    has_rubins_band = any(filter_name(band) in ("", *LSST_BANDS) for band in bands)
    return has_rubins_band and (_middle(flux_err) >= _LEAST_ERR_NJY or _middle(flux) >= _LEAST_FLUX_NJY)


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
    flux = flux_njy(np.where(mag_sentinels(mag, mag_err), np.nan, mag))
    return flux, flux * mag_err / MAG_PER_EFOLD


def in_days(time: Floats, days_per_unit: float) -> Floats:
    """Years such as 2018.3 are the calendar's, and give MJD."""
    if days_per_unit == YEAR_DAYS:
        return np.where(time > 1000, _MJD_OF_2000 + (time - 2000) * YEAR_DAYS, time * YEAR_DAYS)
    return time if days_per_unit == 1 else time * days_per_unit


def in_our_units(value: Floats, err: Floats, in_mag: bool, scales: units.Scales) -> tuple[Floats, Floats]:
    """A sentinel would be one no longer, so it becomes NaN."""
    if not in_mag:
        value = np.where(cleaning.flux_sentinels(value, err), np.nan, value)
    scale = scales.value or 1.0
    return value * scale, err * (scales.err * scale) * (np.abs(value) if scales.err_is_relative else 1)


def without_julian_offset(time: Floats) -> Floats:
    """Row by row, since a table that joins two surveys may have JD from one and MJD from the other."""
    julian = (time > JD_OF_MJD_ZERO) & (time < JD_OF_MJD_ZERO + 100_000)
    return np.where(julian, time - JD_OF_MJD_ZERO, time) if julian.any() else time


def _floats(object_id: ObjectId, name: str, column: Any, length: int | None = None) -> Floats:
    """Native float64, with NaN for whatever was masked or missing."""
    try:
        if hasattr(column, "jd1"):  # an astropy Time or TimeDelta
            column = column.mjd if hasattr(column, "mjd") else column.jd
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
        rows = band.tolist() if hasattr(band, "tolist") else list(band)
        seen = {label: code for code, label in enumerate(dict.fromkeys(rows))}
        raw, codes = list(seen), np.fromiter(map(seen.__getitem__, rows), np.int64, len(rows))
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


def _check_signs(object_id: ObjectId, mag: Floats) -> None:
    """ATLAS, for one, writes a negative flux as a negative magnitude. A lone one is a slip, and is dropped."""
    negative, positive = (mag[(sign * mag > 10) & (sign * mag < 50)] for sign in (-1, 1))
    if len(np.unique(negative)) > 2 and len(positive):
        raise InputError(
            f"object {object_id}: magnitudes of both signs, such as {negative[0]:g} and {positive[0]:g}, "
            "are those of a difference flux; give the fluxes, or --flux-kind difference"
        )


def _check_limits(object_id: ObjectId, time: Floats, n_bands: int) -> None:
    if n_bands > MAX_BANDS:
        raise InputError(f"object {object_id}: {n_bands} bands, over the limit of {MAX_BANDS}; check the band column")
    last_short = int(time.searchsorted(SHORT_TIME_DAYS)) - 1
    short, full = time[last_short : last_short + 2] if 0 <= last_short < len(time) - 1 else (0, 0)
    if full - short > _TWO_ZEROS_GAP_DAYS and time[-1] < 1e5:
        raise InputError(
            f"object {object_id}: times such as {short:g} and {full:g} count from two zeros; "
            "if the small ones are HJD-2450000, give --time-zero 2450000"
        )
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


def fact_in_our_units(name: str, values: Floats, unit: Unit, column: str) -> Floats:
    if name in ("ra", "dec"):
        return values * (units.factor(unit, "angle", column) or 1.0)
    if name == "log_mass" and unit.key in ("solmass", "msun", "m_sun"):
        return np.where(values > FACT_RANGES[name][1], np.log10(np.fmax(values, 1)), values)
    return values


def _given_facts(object_id: ObjectId, given: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Those that can be used, and a note on each that cannot, which is also a warning. NaN simply means unknown."""
    facts = {name: usable_fact(name, value) for name, value in given.items()}
    notes = tuple(
        f"{name} is {value}, so it was left out: give {FACT_RANGES[name][0]} to {FACT_RANGES[name][1]}"
        + ", as log10 of solar masses" * (name == "log_mass")
        for name, value in given.items()
        if facts[name] is None and str(value).lower() not in ("none", "nan", "<na>", "--")
    )
    for note in notes:
        warnings.warn(f"object {object_id}: {note}", stacklevel=3)
    return facts, notes


def usable_fact(name: str, value: Any) -> float | None:
    """Catalogues mark an unknown redshift or mass with NaN, -99 and the like."""
    if value is None:
        return None
    low, high = FACT_RANGES[name]
    if (unit := Unit.of(value)).text:
        value = fact_in_our_units(name, np.asarray(value.value, dtype=np.float64), unit, name)
    try:
        return float(value) if low <= value <= high else None
    except (TypeError, ValueError):
        return None
