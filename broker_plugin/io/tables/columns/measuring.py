"""What a batch's rows measured: when, in which band, and how bright the object was; and which rows do not count."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from broker_plugin import units
from broker_plugin.bands import filter_name
from broker_plugin.cleaning import flux_sentinels, mag_sentinels
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.columns.description import Rule
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.io.tables.formats.cells import Labels
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.visits import Mask
from broker_plugin.lightcurve import BRIGHTEST_MAG, Floats, flux_njy, mag_to_flux

COLOURS = "colours, such as B-V"  # which catalogues of transients list among the magnitudes
_FILTER = r"(?:[UBVRIJHKLYGugrizy][cs']?|[BR][Pp]|W[1-4]|[FN]UV)"
_COLOUR = re.compile(rf"\(?{_FILTER} ?[-\N{{EN DASH}}\N{{MINUS SIGN}}] ?{_FILTER}\)?")
_SAME_SOURCE_ARCSEC = 1.5  # ZTF's reference source is the object itself, and not a neighbour
_POSITIVE = ("t", "true", "1", "+1", "1.0", "+", "p", "pos", "positive", "y", "yes")
_NEGATIVE = ("f", "false", "0", "-1", "0.0", "-1.0", "-", "n", "neg", "negative", "no")


class _Photometry(NamedTuple):
    """Magnitudes, or else flux in nJy is `value * scale + reference`. Each is one value, or one for each row."""

    value: Floats
    err: Floats
    unit: Any  # the bit IN_MAG, IN_NJY or OTHER_UNIT, or none
    is_difference: Mask | bool
    scale: Floats | float = 1.0
    reference: Floats | float = 0.0


def measured(columns: Columns, part: Part, mjd: Floats, options: ReadOptions) -> tuple[dict[str, Any], list[str]]:
    """The columns of `Epochs` that hold the photometry, and the labels of its bands."""
    texts, codes = columns.labels("band")
    bands = _band_labels(texts, columns, part), codes
    found = _photometry(columns, part, bands)
    if part.otherwise:
        other = replace(columns, roles=part.otherwise.roles)
        lacking = ~(np.isfinite(found.value) & (found.err > 0))
        lacking |= (found.unit == bits.IN_MAG) & mag_sentinels(found.value, found.err)
        uncounted = replace(columns, left_out=Counter())  # a row that the other photometry saves is not left out
        lacking = _marked(uncounted, part.measure.bad, lacking, options)
        pairs = zip(_photometry(other, part.otherwise, bands), found, strict=True)
        found = _Photometry._make(np.where(lacking, theirs, ours) for theirs, ours in pairs)
        is_bad = _marked(other, part.otherwise.measure.bad, ~lacking, options) & lacking
    else:
        is_bad = _marked(columns, part.measure.bad, np.zeros(len(columns), dtype=bool), options)
    is_bad = _marked(columns, part.archive.bad, is_bad, options)
    if any(is_colour := [bool(_COLOUR.fullmatch(text)) for text in texts]):
        columns.left_out[COLOURS] += int(np.count_nonzero(np.array(is_colour)[codes] & ~is_bad))
        is_bad |= np.array(is_colour)[codes]
    is_difference = columns.truths("is_difference") if columns.has("is_difference") else found.is_difference
    if options.flux_kind:
        is_difference = options.flux_kind == "difference"

    labels, codes = _with_segments(bands, columns, part, mjd)
    kind = is_bad * bits.LEFT_OUT | np.bool_(is_difference) * bits.DIFFERENCE | found.unit
    made: dict[str, Any] = {"mjd": mjd, "band": codes, "value": found.value, "err": found.err, "kind": kind}
    if np.any(found.scale != 1):
        made["scale"] = np.full(len(columns), found.scale)
    if np.ndim(found.reference):
        made["reference"] = found.reference
    if part.spare:
        spare = _photometry(replace(columns, roles=part.spare.roles, unread={}), part.spare, bands)
        flux = np.where(flux_sentinels(spare.value, spare.err), np.nan, spare.value)
        made["spare"], made["spare_err"] = flux * spare.scale + spare.reference, spare.err * spare.scale
    for role in filter(columns.has, ("direct", "direct_err", "template")):  # they tell the template's flux
        usual = _njy_per_unit(columns, "direct", found.scale) if role == "direct_err" else found.scale
        values = columns.numbers(role)
        made[role] = np.where(values == -1, np.nan, values) * _njy_per_unit(columns, role, usual)  # ELAsTiCC's none
    return made, labels


def _marked(columns: Columns, rules: tuple[Rule, ...], known: Mask, options: ReadOptions) -> Mask:
    """The rows that any rule marks, with those already `known`. Each new one is counted under its first rule."""
    for rule in () if options.keep_flagged else rules:
        for role in filter(columns.has, (f"if {name}" for name in names.keys(rule.columns))):
            if rule.among:
                rows = columns.among(role, rule.among)
                words = f"is {' or '.join(rule.among)}" if len(rule.among) < 5 else "marks a limit"
            elif rule.above is not None:
                rows, words = columns.numbers(role) > rule.above, f"is over {rule.above:,}"
            elif rule.below is not None:
                rows, words = columns.numbers(role) < rule.below, f"is under {rule.below:,}"
            else:
                rows, words = columns.truths(role), "is set"
            columns.left_out[f"{columns.name(role)} {words}"] += int(np.count_nonzero(rows & ~known))
            known = known | rows
    return known


def _photometry(columns: Columns, part: Part, bands: Labels) -> _Photometry:
    role, err_role = part.measure.role, f"{part.measure.role}_err"
    value, err = columns.numbers(role), columns.numbers(err_role)
    unit = columns.unit(role) if columns.unit(role).key else units.Unit(part.measure.unit)
    titles = (f"column {columns.name(role)}", f"column {columns.name(err_role)}")
    scales = units.scales(role == "mag", unit, columns.unit(err_role), *titles)
    if scales.err != 1:
        err = np.where(role == "flux" and flux_sentinels(err, err[:0]), np.nan, err) * scales.err
        err = err * np.abs(value) if scales.err_is_relative else err
    if role == "mag":
        return _of_magnitudes(columns, part, value * (scales.value or 1), err * (scales.value or 1))
    scale = scales.value or _zero_point_njy(columns, part, bands)
    if not (scales.value or unit.key or columns.has("zero_point")):  # it then has its reference's unit
        scale = _njy_per_unit(columns, "ref_flux", scale)
    is_njy = scales.value or np.ndim(scale) or scale != 1 or part.archive.is_in_njy
    unit_bit = bits.IN_NJY if is_njy else bits.OTHER_UNIT * np.bool_(unit.key and unit.is_sure)
    if part.measure.inflated:
        least_err, factor = part.measure.inflated
        scale = scale / np.where(err >= least_err, factor, 1.0)
    if np.ndim(scale):
        value = np.where(np.isnan(scale), np.nan, value)
    if columns.has("sign"):
        value = np.abs(value) * _signs(columns)
    return _with_reference(columns, _Photometry(value, err, unit_bit, part.measure.is_difference, scale))


def _of_magnitudes(columns: Columns, part: Part, mag: Floats, err: Floats) -> _Photometry:
    """Those of a difference flux become that flux, with its sign."""
    if not part.measure.is_difference:
        is_instrumental = columns.has("zero_point") and 2 * np.sum(mag < BRIGHTEST_MAG) > len(mag)
        return _Photometry(mag + columns.numbers("zero_point") if is_instrumental else mag, err, bits.IN_MAG, False)
    sign = _signs(columns) if columns.has("sign") else np.sign(mag)
    # The error of a magnitude grows without bound as the difference nears zero: only 99 and up are sentinels here.
    flux = flux_njy(np.where((np.abs(mag) < 50) & ~(err >= 99), np.abs(mag), np.nan))
    return _with_reference(columns, _Photometry(sign * flux, flux * err / units.MAG_PER_EFOLD, bits.IN_NJY, True))


def _signs(columns: Columns) -> Floats:
    """NaN where a row gives none."""
    sign = np.where(columns.among("sign", _POSITIVE), 1.0, np.where(columns.among("sign", _NEGATIVE), -1.0, np.nan))
    return -sign if "neg" in names.key(columns.name("sign")) else sign


def _zero_point_njy(columns: Columns, part: Part, bands: Labels) -> Floats | float:
    own = part.measure.zero_point
    if isinstance(own, dict):
        return flux_njy(np.array([own.get(filter_name(band).upper(), np.nan) for band in bands[0]]))[bands[1]]
    if columns.has("zero_point"):
        return _known_njy(columns.numbers("zero_point"))
    return flux_njy(own) if own else 1.0


def _known_njy(mag: Floats) -> Floats:
    return mag_to_flux(mag, np.zeros(len(mag)))[0]


def _with_reference(columns: Columns, found: _Photometry) -> _Photometry:
    """Rows with no reference stay difference flux."""
    if columns.has("ref_flux"):
        reference = columns.numbers("ref_flux") * _njy_per_unit(columns, "ref_flux", found.scale)
    elif columns.has("ref_mag") and (columns.has("zero_point") or columns.has("mag") or np.any(found.scale != 1)):
        mag, is_far = columns.numbers("ref_mag"), columns.numbers("ref_arcsec") > _SAME_SOURCE_ARCSEC
        reference = np.where(is_far | (mag <= 0), np.nan, _known_njy(mag))
    else:
        return found
    is_difference = ~(np.isfinite(reference) & (reference >= 0))
    return found._replace(is_difference=is_difference, reference=np.where(is_difference, 0.0, reference))


def _njy_per_unit(columns: Columns, role: str, usual: Floats | float) -> Floats | float:
    """The factor for a second column of fluxes, which has the first's unit unless it declares one."""
    return units.factor(columns.unit(role), "flux", f"column {columns.name(role)}") or usual


def _band_labels(texts: list[str], columns: Columns, part: Part) -> list[str]:
    known = part.archive.band_codes or names.NUMBERED_BANDS.get(names.key(columns.name("band")), {})
    bands = [part.band or known.get(text.removesuffix(".0")) or names.band_label(text) for text in texts]
    if {"gp", "ip"} & set(bands):  # Las Cumbres' names for Sloan's filters; alone, rp is Gaia's
        bands = [re.sub(r"^([ugriz])[ps]$", r"\1", band) for band in bands]
    survey = part.archive.survey
    return [f"{survey}:{band}" if survey and ":" not in band else band for band in bands]


def _with_segments(bands: Labels, columns: Columns, part: Part, mjd: Floats) -> Labels:
    """Each survey, reference image and field gets a label, and so an offset, of its own."""
    if columns.has("survey"):
        texts, codes = columns.labels("survey")
        bands = _split(bands, ([text.lower() for text in texts], codes), "{segment}:{band}")
        bands = [re.sub(r"^([^:]+:)\1", r"\1", band) for band in bands[0]], bands[1]
    if changes := part.archive.new_templates_mjd:
        numbers = [str(k + 1) for k in range(len(changes) + 1)]
        bands = _split(bands, (numbers, np.searchsorted(changes, mjd).astype(np.int32)), "{band}#{segment}")
    if columns.has("ref_id"):
        bands = _split(bands, columns.labels("ref_id"), "{band}#{segment}")
    if columns.has("field"):
        texts, codes = columns.labels("field")
        if names.key(columns.name("field")) == "rfid":  # in ZTF's id of a reference image, six digits follow the field
            texts = [str(int(float(text)) // 10**6 % 10**4) if text[:1].isdecimal() else "" for text in texts]
        return _split(bands, (texts, codes), "{band}" + bits.FIELD_MARK + "{segment}")
    return bands


def _split(bands: Labels, segments: Labels, form: str) -> Labels:
    (labels, band_codes), (texts, codes) = bands, segments
    index, pairs = pd.factorize(band_codes.astype(np.int64) * len(texts) + codes)
    named = [(labels[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
    joined = [form.format(band=band, segment=segment) if segment else band for band, segment in named]
    return joined, index.astype(np.int32)
