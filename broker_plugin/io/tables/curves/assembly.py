"""One object's raw epochs to its light curve."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import filter_name
from broker_plugin.cleaning import flux_sentinels
from broker_plugin.errors import InputError
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.io.tables.curves import visits
from broker_plugin.io.tables.curves.epochs import FIELD_MARK, Epochs
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES
from broker_plugin.lightcurve import MAX_BANDS, Floats, LightCurve, ObjectId, mag_to_flux

_Columns = dict[str, NDArray[Any]]
_SAME_FLUX_MAG = 0.01  # magnitudes made from a table's own fluxes agree with them to their rounding


@dataclass(frozen=True)
class BadObject:
    """An object, or a file, that gave no light curve."""

    object_id: ObjectId
    reason: str


class _Bands(NamedTuple):
    categories: list[str]
    codes: NDArray[np.int32]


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
    made: dict[str, Any] = {role: _middle(columns[role]) for role in FACT_ROLES if role in columns}
    first = int(columns["band"].min())  # an object's labels mostly lie together among a batch's thousands
    is_used = np.bincount(columns["band"] - first) > 0
    categories = [labels[first + k] for k in np.flatnonzero(is_used).tolist()]
    columns = columns | {"band": (np.cumsum(is_used, dtype=np.int32) - 1)[columns["band"] - first]}
    if "visit" in columns:
        filters = np.unique([filter_name(label) for label in categories], return_inverse=True)[1]
        columns = _taken(columns, visits.current_rows(columns, filters[columns["band"]]))
    elif (no_epoch := columns["kind"] & bits.NO_EPOCH).any():
        columns = _taken(columns, np.flatnonzero(no_epoch == 0))
    mjd, value, err, kind = columns["mjd"], columns["value"], columns["err"], columns["kind"]
    in_mag, is_difference = kind & bits.IN_MAG > 0, kind & bits.DIFFERENCE > 0
    bands = _Bands(_with_fields(categories, columns), columns["band"])
    if "spare" in columns and _magnitudes_will_not_do(value[in_mag], columns["spare"][in_mag]):
        value, err = np.where(in_mag, columns["spare"], value), np.where(in_mag, columns["spare_err"], err)
        in_mag = np.zeros(len(mjd), dtype=bool)
    has_errors = not (len(err) and np.isnan(err).all() and np.isnan(columns.get("direct_err", np.nan)).all())
    what = "mag" if in_mag.all() else "flux"
    if what == "flux" and (in_mag.any() or "scale" in columns or "reference" in columns):
        value, err = _in_njy(value, err, in_mag, columns)
        if in_mag.any():  # the fluxes' zero point may not be the magnitudes'
            labels = bands.categories + [f"{label}#flux" for label in bands.categories]
            bands = _Bands(labels, np.where(in_mag, bands.codes, bands.codes + len(categories)))
    if what == "flux" and ("direct" in columns or "template" in columns):
        weights = err if has_errors else np.ones(len(err))
        value, err, is_difference = visits.with_template(columns, value, weights, is_difference, bands.codes)
        if 0 < is_difference.sum() < len(mjd):
            bands = _apart_from_total(bands, mjd, is_difference)
    if what == "flux" and (kind & (bits.IN_NJY | bits.OTHER_UNIT)).any():
        made["in_njy"] = bool((kind & (bits.IN_NJY | bits.IN_MAG)).all())
    if len(kind) and (kind & bits.FLOAT32_TIME).all():
        mjd = mjd.astype(np.float32)
    if len(bands.categories) > MAX_BANDS:
        bands, made["notes"] = _pooled(bands, np.isfinite(mjd + value))
    made |= {role: columns[role] for role in CONDITION_ROLES if role in columns}
    made |= {"mjd": mjd, "band": _join_cases(bands, value), "is_difference": is_difference}
    return made | {what: value, f"{what}_err": err if has_errors else None}


def _taken(columns: _Columns, rows: NDArray[np.intp]) -> _Columns:
    return {name: column[rows] for name, column in columns.items()}


def _middle(values: Floats) -> float | None:
    if values[0] == values[-1] and (values == values[0]).all():
        return float(values[0])
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2]) if len(known) else None


def _with_fields(labels: list[str], columns: _Columns) -> list[str]:
    """A field is named only in a band that has measurements from several."""
    stems = [label.partition(FIELD_MARK)[0] for label in labels]
    if stems == labels:
        return labels
    counts = np.bincount(columns["band"], np.isfinite(columns["mjd"] + columns["value"]), len(labels)).tolist()
    measured = {label: stem for label, stem, count in zip(labels, stems, counts, strict=True) if count}
    n_fields = Counter(measured.values())
    return [
        stem if n_fields[stem] < 2 else own.replace(FIELD_MARK, "#") for stem, own in zip(stems, labels, strict=True)
    ]


def _apart_from_total(bands: _Bands, mjd: Floats, is_difference: NDArray[np.bool_]) -> _Bands:
    """Difference flux from before a band's first total flux, and from after it, may be on two templates."""
    first_total = np.full(len(bands.categories), np.inf)
    np.fmin.at(first_total, bands.codes[~is_difference], mjd[~is_difference])
    stretch = (is_difference & np.isfinite(first_total[bands.codes])) * (1 + (mjd > first_total[bands.codes]))
    labels = [f"{label}{suffix}" for suffix in ("", "#diff1", "#diff2") for label in bands.categories]
    return _Bands(labels, (bands.codes + len(bands.categories) * stretch).astype(np.int32))


def _pooled(bands: _Bands, is_measured: NDArray[np.bool_]) -> tuple[_Bands, tuple[str, ...]]:
    """Within the limit on labels: the smallest segments of each band share one."""
    names, places = np.unique(bands.categories, return_inverse=True)
    labels, codes = names.tolist(), places.astype(np.int32)[bands.codes]
    counts = np.bincount(codes[is_measured], minlength=len(labels))
    standing, n_pooled = {label for label, count in zip(labels, counts, strict=True) if count}, 0
    for k in np.argsort(counts, kind="stable").tolist():
        if len(standing) > MAX_BANDS and counts[k] and "#" in labels[k]:
            standing.discard(labels[k])
            labels[k] = labels[k].partition("#")[0] + "#rest"
            standing.add(labels[k])
            n_pooled += 1
    notes = (f"the {n_pooled} smallest fields or reference images share an offset in each band",) if n_pooled else ()
    return _Bands(labels, codes), notes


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
    flux, flux_err = np.where(flux_sentinels(value, err), np.nan, value), err.copy()
    if (scale := columns.get("scale")) is not None:
        scale = np.where(np.isnan(scale), 1.0, scale)
        flux, flux_err = flux * scale, flux_err * scale
    if (reference := columns.get("reference")) is not None:
        flux += np.where(np.isnan(reference), 0.0, reference)
    if in_mag.any():
        flux[in_mag], flux_err[in_mag] = mag_to_flux(value[in_mag], err[in_mag])
    return flux, flux_err


def _join_cases(bands: _Bands, value: Floats) -> _Bands:
    """`R` beside `r` is a slip of the hand, unless the two differ in brightness as two filters would."""
    if len({label.casefold() for label in bands.categories}) == len(bands.categories):
        return bands
    filters = [label.partition("#")[0].casefold() + "#" + label.partition("#")[2] for label in bands.categories]
    labels = list(bands.categories)
    row_labels = np.array(labels)[bands.codes]
    own = [value[(row_labels == label) & np.isfinite(value)] for label in labels]
    for k, name in enumerate(filters):
        main = max((j for j, other in enumerate(filters) if other == name), key=lambda j: (len(own[j]), labels[j]))
        if len(own[k]) >= 5:
            scatter = np.subtract(*np.percentile(own[main], [84, 16])) / 2
            if abs(np.median(own[k]) - np.median(own[main])) > 6 * scatter / np.sqrt(len(own[k])):
                continue
        labels[k] = bands.categories[main]
    return _Bands(labels, bands.codes)
