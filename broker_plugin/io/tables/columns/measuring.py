"""A batch's magnitudes or fluxes, with their units, signs, zero points and references."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from broker_plugin import units
from broker_plugin.bands import filter_name
from broker_plugin.cleaning import flux_sentinels, mag_sentinels
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.formats.cells import Labels
from broker_plugin.lightcurve import BRIGHTEST_MAG, Floats, flux_njy, mag_to_flux
from broker_plugin.units import Unit

Mask = NDArray[np.bool_]

_SAME_SOURCE_ARCSEC = 1.5  # ZTF's reference source is the object itself, and not a neighbour
_POSITIVE = ("t", "true", "1", "+1", "1.0", "+", "p", "pos", "positive", "y", "yes")
_NEGATIVE = ("f", "false", "0", "-1", "0.0", "-1.0", "-", "n", "neg", "negative", "no")


@dataclass
class Measured:
    """Magnitudes, or else flux in nJy is `value * scale + reference`. Each is one value, or one for each row."""

    value: Floats
    err: Floats
    in_mag: Mask | bool
    is_difference: Mask | bool
    scale: Floats | float = 1.0
    reference: Floats | float = 0.0
    is_njy: Mask | bool = True  # known to be so, from a unit, a zero point or the archive
    has_other_unit: Mask | bool = False  # such as counts

    def is_missing(self) -> Mask:
        return ~(np.isfinite(self.value) & (self.err > 0)) | (self.in_mag & mag_sentinels(self.value, self.err))

    def unless(self, rows: Mask, other: "Measured") -> "Measured":
        return Measured(*(np.where(rows, getattr(other, f.name), getattr(self, f.name)) for f in fields(self)))

    def in_njy(self) -> tuple[Floats, Floats]:
        flux = np.where(flux_sentinels(self.value, self.err), np.nan, self.value)
        return flux * self.scale + self.reference, self.err * self.scale


def measure(columns: Columns, part: Part, bands: Labels) -> Measured:
    role = part.measure.role
    value, err = columns.numbers(role), columns.numbers(f"{role}_err")
    unit = columns.unit(role) if columns.unit(role).key else Unit(part.measure.unit)
    names = (f"column {columns.name(role)}", f"column {columns.name(role + '_err')}")
    scales = units.scales(role == "mag", unit, columns.unit(f"{role}_err"), *names)
    if scales.err != 1:
        err = np.where(role == "flux" and flux_sentinels(err, err[:0]), np.nan, err) * scales.err
        err = err * np.abs(value) if scales.err_is_relative else err
    found = Measured(value, err, role == "mag", part.measure.is_difference)
    if role == "mag":
        if scales.value not in (None, 1):
            found.value, found.err = value * scales.value, err * scales.value
        if found.is_difference:
            _to_signed_flux(found, columns, part)
        elif columns.has("zero_point") and 2 * np.sum(value < BRIGHTEST_MAG) > len(value):  # they are instrumental
            found.value = found.value + columns.numbers("zero_point")
    else:
        found.scale = scales.value or _zero_point_njy(columns, part, bands)
        if not unit.key and not columns.has("zero_point"):  # it then has its reference's unit
            found.scale = scales.value or in_njy_of(columns, "ref_flux", found.scale)
        is_scaled = bool(np.ndim(found.scale) or found.scale != 1)
        found.is_njy = scales.value is not None or is_scaled or part.archive.is_in_njy
        found.has_other_unit = bool(unit.key) and unit.is_sure and not found.is_njy
        if part.measure.inflated:
            least_err, factor = part.measure.inflated
            found.scale = found.scale / np.where(err >= least_err, factor, 1.0)
        if np.ndim(found.scale):
            found.value = np.where(np.isnan(found.scale), np.nan, found.value)
        if columns.has("sign"):
            found.value = np.abs(found.value) * _signs(columns)
    _add_reference(found, columns)
    return found


def _to_signed_flux(found: Measured, columns: Columns, part: Part) -> None:
    sign = _signs(columns) if columns.has("sign") else np.sign(found.value)
    # The error of a magnitude grows without bound as the difference nears zero: only 99 and up are sentinels here.
    is_measured = (np.abs(found.value) < 50) & ~(found.err >= 99)
    flux = flux_njy(np.where(is_measured, np.abs(found.value), np.nan))
    found.value, found.err, found.in_mag = sign * flux, flux * found.err / units.MAG_PER_EFOLD, False


def _signs(columns: Columns) -> Floats:
    """NaN where a row gives none."""
    sign = np.where(columns.among("sign", _POSITIVE), 1.0, np.where(columns.among("sign", _NEGATIVE), -1.0, np.nan))
    return -sign if "neg" in columns.key_of("sign") else sign


def _zero_point_njy(columns: Columns, part: Part, bands: Labels) -> Floats | float:
    own = part.measure.zero_point
    if isinstance(own, dict):
        return flux_njy(np.array([own.get(filter_name(band).upper(), np.nan) for band in bands[0]]))[bands[1]]
    if columns.has("zero_point"):
        return _known_njy(columns.numbers("zero_point"))
    return flux_njy(own) if own else 1.0


def _known_njy(mag: Floats) -> Floats:
    return mag_to_flux(mag, np.zeros(len(mag)))[0]


def _add_reference(found: Measured, columns: Columns) -> None:
    """Rows with no reference stay difference flux."""
    if found.in_mag:
        return
    if columns.has("ref_flux"):
        reference = columns.numbers("ref_flux") * in_njy_of(columns, "ref_flux", found.scale)
    elif columns.has("ref_mag") and (columns.has("zero_point") or columns.has("mag") or np.any(found.scale != 1)):
        mag, is_far = columns.numbers("ref_mag"), columns.numbers("ref_arcsec") > _SAME_SOURCE_ARCSEC
        reference = np.where(is_far | (mag <= 0), np.nan, _known_njy(mag))
    else:
        return
    found.is_difference = ~(np.isfinite(reference) & (reference >= 0))
    found.reference = np.where(found.is_difference, 0.0, reference)


def in_njy_of(columns: Columns, role: str, usual: Floats | float) -> Floats | float:
    """The factor for a second column of fluxes, which has the first's unit unless it declares one."""
    return units.factor(columns.unit(role), "flux", f"column {columns.name(role)}") or usual
