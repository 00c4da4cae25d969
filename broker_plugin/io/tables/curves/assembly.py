"""One object's raw epochs to its light curve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import filter_name, with_segment
from broker_plugin.cleaning import NO_NUMBER, flux_sentinels
from broker_plugin.errors import InputError
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.curves.offsets import Bands, join_cases, pooled, with_fields, with_offsets
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES
from broker_plugin.io.visits import Rows, Visits, latest_rows, visits_of
from broker_plugin.lightcurve import MAX_BANDS, Floats, LightCurve, ObjectId, mag_to_flux, usable_fact

_Columns = dict[str, NDArray[Any]]
_SAME_FLUX_MAG = 0.01  # magnitudes made from a table's own fluxes agree with them to their rounding


@dataclass(frozen=True)
class BadObject:
    """An object, or a file, that gave no light curve."""

    object_id: ObjectId
    reason: str


def curves_of(epochs: Epochs) -> Iterator[LightCurve | BadObject]:
    for object_id, columns in objects_of(epochs):
        try:
            yield LightCurve.from_columns(object_id, **raw_columns(columns, epochs.bands))
        except InputError as error:
            yield BadObject(object_id, str(error))
        except (ArithmeticError, ValueError) as error:
            yield BadObject(object_id, f"object {object_id}: its rows cannot be combined ({error}); check their values")


def objects_of(epochs: Epochs) -> Iterator[tuple[ObjectId, _Columns]]:
    stop = 0
    for object_id, count in zip(epochs.ids.tolist(), epochs.counts.tolist(), strict=True):
        start, stop = stop, stop + count
        yield object_id, {name: column[start:stop] for name, column in epochs.columns.items()}


def raw_columns(columns: _Columns, labels: list[str]) -> dict[str, Any]:
    """The arguments of `LightCurve.from_columns`."""
    made: dict[str, Any] = {role: usable_fact(role, _middle(columns[role])) for role in FACT_ROLES if role in columns}
    kinds = np.bitwise_or.reduce(columns["kind"])  # those that any row has
    if kinds & bits.NO_EPOCH:
        columns = {name: column[columns["kind"] & bits.NO_EPOCH == 0] for name, column in columns.items()}
    first = int(columns["band"].min(initial=len(labels)))  # an object's labels mostly lie together among a batch's
    is_used = np.bincount(columns["band"] - first) > 0
    columns = columns | {"band": (np.cumsum(is_used, dtype=np.int32) - 1)[columns["band"] - first]}
    bands = Bands(with_fields([labels[first + k] for k in np.flatnonzero(is_used).tolist()], columns), columns["band"])
    mjd, value, err, kind = columns["mjd"], columns["value"], columns["err"], columns["kind"]
    in_mag, is_difference = kind & bits.IN_MAG > 0, kind & bits.DIFFERENCE > 0
    rows: Any = slice(None)
    if "spare" in columns and _magnitudes_will_not_do(value[in_mag], columns["spare"][in_mag]):
        value, err = np.where(in_mag, columns["spare"], value), np.where(in_mag, columns["spare_err"], err)
        in_mag = np.zeros(len(mjd), dtype=bool)
    has_errors = not (len(err) and np.isnan(err).all() and np.isnan(columns.get("direct_err", np.nan)).all())
    has_visits = not columns.keys().isdisjoint(("visit", "direct", "template"))
    what = "mag" if in_mag.all() and not has_visits else "flux"
    if what == "flux" and (in_mag.any() or "scale" in columns or "reference" in columns):
        value, err = _in_njy(value, err, in_mag, columns)
        if in_mag.any() and not has_visits:  # the fluxes' zero point may not be the magnitudes'
            labels = bands.categories + [with_segment(label, "flux") for label in bands.categories]
            bands = Bands(labels, np.where(in_mag, bands.codes, bands.codes + len(bands.categories)))
    notes: tuple[str, ...] = ()
    if has_visits:
        found = _visits(columns, bands, value, err if has_errors else np.ones(len(err)), is_difference)
        rows, band, value, err, is_difference, made["n_dropped"] = found
        categories, codes = np.unique(band.astype(str), return_inverse=True)
        mjd, bands = mjd[rows], Bands(categories.tolist(), codes)
    else:
        bands, notes = with_offsets(bands, columns, value, err, what == "mag")
    if what == "flux" and (has_visits or kinds & (bits.IN_NJY | bits.OTHER_UNIT)):
        made["in_njy"] = bool((kind & (bits.IN_NJY | bits.IN_MAG)).all())
    if kinds & bits.FLOAT32_TIME and (kind & bits.FLOAT32_TIME).all():
        mjd = mjd.astype(np.float32)
    if len(bands.categories) > MAX_BANDS:
        bands, more = pooled(bands, np.isfinite(mjd + value))
        notes += more
    made |= {role: columns[role][rows] for role in CONDITION_ROLES if role in columns}
    made |= {"mjd": mjd, "band": join_cases(bands, mjd, value, err), "is_difference": is_difference, "notes": notes}
    return made | {what: value, f"{what}_err": err if has_errors else None}


def _visits(columns: _Columns, bands: Bands, flux: Floats, err: Floats, is_difference: NDArray[np.bool_]) -> Visits:
    """Rows from alerts or from a data release, by the packets' rule."""

    def known(values: Floats, errors: Floats) -> Floats:
        return np.where((np.abs(values) < NO_NUMBER) & (errors > 0) & (errors < NO_NUMBER), values, np.nan)

    kind, nothing, flux = columns["kind"], np.full(len(flux), np.nan), known(flux, err)
    reference, direct_err = columns.get("reference", nothing), columns.get("direct_err", err)
    direct = known(columns.get("direct", nothing), direct_err)
    difference = np.where(is_difference, flux, np.where(reference > 0, flux - reference, np.nan))
    total = np.where(is_difference, flux + known(columns.get("template", nothing), err), flux)
    # A row that names no visit is one of its own.
    visit = np.where(np.isnan(columns.get("visit", nothing)), np.arange(len(flux)) + 0.5e-5, columns.get("visit", 0))
    filters = np.unique([filter_name(label) for label in bands.categories], return_inverse=True)[1]
    labels, series = np.unique(bands.categories, return_inverse=True)
    rows = Rows(
        np.unique(visit + 1j * filters[bands.codes], return_inverse=True)[1], series[bands.codes], columns["mjd"],
        np.nan_to_num(columns.get("processed", nothing)),
        kind & bits.FORCED > 0, kind & bits.LEFT_OUT > 0, kind & bits.WITHDRAWN > 0, difference, err,
        np.where(np.isnan(direct), total, direct), np.where(np.isnan(direct), err, direct_err),
        np.full(len(flux), "reference" in columns),
    )  # fmt: skip
    return visits_of(latest_rows(rows), dict(enumerate(labels.tolist())))


def _middle(values: Floats) -> float | None:
    if values[0] == values[-1] and (values == values[0]).all():
        return float(values[0])
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2]) if len(known) else None


def _magnitudes_will_not_do(mag: Floats, flux: Floats) -> bool:
    """There are none, or they were made from fluxes that are at times negative, and so miss or misread those rows."""
    is_known = np.abs(mag) < 50
    if not is_known.any():
        return True
    is_negative = flux < 0
    if not (both := is_known & is_negative).any():
        return bool(is_negative.any())
    measured = is_known & (np.abs(flux) > 0)
    zero_point = np.abs(mag[measured]) + 2.5 * np.log10(np.abs(flux[measured]))
    is_tied = np.median(np.abs(zero_point - np.median(zero_point))) < _SAME_FLUX_MAG
    return bool(is_tied or 2 * both.sum() < is_negative.sum())


def _in_njy(value: Floats, err: Floats, in_mag: NDArray[np.bool_], columns: _Columns) -> tuple[Floats, Floats]:
    scale, reference = np.nan_to_num(columns.get("scale", 1.0), nan=1.0), np.nan_to_num(columns.get("reference", 0.0))
    flux, flux_err = np.where(flux_sentinels(value, err), np.nan, value) * scale + reference, err * scale
    flux[in_mag], flux_err[in_mag] = mag_to_flux(value[in_mag], err[in_mag])
    return flux, flux_err
