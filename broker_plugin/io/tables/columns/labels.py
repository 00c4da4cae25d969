"""A batch's band labels, with one for each survey, reference image and field."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.rows import Columns
from broker_plugin.io.tables.curves.epochs import FIELD_MARK
from broker_plugin.io.tables.formats.cells import Labels
from broker_plugin.lightcurve import Floats

_FILTER = r"(?:[UBVRIJHKLYGugrizy][cs']?|[BR][Pp]|W[1-4]|[FN]UV)"
_COLOUR = re.compile(rf"\(?{_FILTER} ?[-\N{{EN DASH}}\N{{MINUS SIGN}}] ?{_FILTER}\)?")


def bands_of(columns: Columns, part: Part) -> Labels:
    texts, codes = columns.labels("band")
    known = part.archive.band_codes or names.NUMBERED_BANDS.get(columns.key_of("band"), {})
    bands = [part.band or known.get(text.removesuffix(".0")) or names.band_label(text) for text in texts]
    if {"gp", "ip"} & set(bands):  # Las Cumbres' names for Sloan's filters; alone, rp is Gaia's
        bands = [re.sub(r"^([ugriz])[ps]$", r"\1", band) for band in bands]
    if survey := part.archive.survey:
        bands = [band if ":" in band else f"{survey}:{band}" for band in bands]
    return bands, codes


def colour_rows(columns: Columns) -> NDArray[np.bool_] | None:
    """Rows such as B-V, which catalogues of transients list among the magnitudes."""
    texts, codes = columns.labels("band")
    is_colour = [bool(_COLOUR.fullmatch(text)) for text in texts]
    return np.array(is_colour)[codes] if any(is_colour) else None


def with_segments(bands: Labels, columns: Columns, part: Part, mjd: Floats, file_name: str) -> Labels:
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
        if columns.key_of("field") == "rfid":  # ZTF's id of a reference image has the field before its last six digits
            texts = [str(int(float(text)) // 10**6 % 10**4) if text[:1].isdecimal() else "" for text in texts]
        return _split(bands, (texts, codes), "{band}" + FIELD_MARK + "{segment}")
    if part.archive.is_file_a_field:
        return [f"{band}{FIELD_MARK}{file_name}" for band in bands[0]], bands[1]
    return bands


def _split(bands: Labels, segments: Labels, form: str) -> Labels:
    (labels, band_codes), (texts, codes) = bands, segments
    index, pairs = pd.factorize(band_codes.astype(np.int64) * len(texts) + codes)
    named = [(labels[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
    joined = [form.format(band=band, segment=segment) if segment else band for band, segment in named]
    return joined, index.astype(np.int32)
