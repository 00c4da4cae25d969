"""Which of an object's rows share a band label, and so an offset in the search."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import with_segment
from broker_plugin.cleaning import usable_rows
from broker_plugin.io.tables.curves.epochs import BY_FILE, FIELD_MARK
from broker_plugin.io.tables.curves.levels import Points, level_gap
from broker_plugin.lightcurve import MAX_BANDS, Floats

_Columns = dict[str, NDArray[Any]]
_APART_SIGMAS = 4.0  # derived: chance gives it to one of fifty groups in one object of 300
_LEAST_STEPS = 8  # guessed: between a group and the others, to show that they agree
OWN_OFFSET = "has an offset of its own, since their levels may differ"


class Bands(NamedTuple):
    categories: list[str]
    codes: NDArray[Any]


def with_fields(labels: list[str], columns: _Columns) -> list[str]:
    """A field is named only in a band that has measurements from several."""
    stems = [label.partition(FIELD_MARK)[0] for label in labels]
    if stems == labels:
        return labels
    counts = np.bincount(columns["band"], np.isfinite(columns["mjd"] + columns["value"]), len(labels))
    fields = {labels[k] for k in np.flatnonzero(counts).tolist() if FIELD_MARK in labels[k]}
    n_fields = Counter(label.partition(FIELD_MARK)[0] for label in fields)
    return [stem if n_fields[stem] < 2 else labels[k].replace(FIELD_MARK, "#") for k, stem in enumerate(stems)]


def with_offsets(bands: Bands, columns: _Columns, value: Floats, err: Floats, in_mag: bool) -> tuple[Bands, Any]:
    """A label, and so an offset, for each observer, file or the like, unless the photometry shows that they agree."""
    notes: tuple[str, ...] = ()
    for name in (name for name in columns if name.startswith("by ") and (columns[name] != columns[name][:1]).any()):
        texts, groups = np.unique(columns[name].astype(str), return_inverse=True)
        is_usable = usable_rows(columns["mjd"], value, np.nan_to_num(err, nan=1e-9), in_mag)
        gap_sigmas, n_steps = level_gap(Points.of(bands.codes, columns["mjd"], value, err, is_usable), groups)
        # Files are mostly parts of one survey, so they need evidence to be kept apart.
        is_untested = 0 < n_steps < _LEAST_STEPS <= len(groups) - np.bincount(groups).max()
        if gap_sigmas > _APART_SIGMAS or (is_untested and name != BY_FILE):
            pairs, codes = np.unique(bands.codes.astype(np.int64) * len(texts) + groups, return_inverse=True)
            segments = [re.sub(r"[:#]|^nan$", "", " ".join(text.split())) or "other" for text in texts.tolist()]
            labels = [with_segment(bands.categories[pair // len(texts)], segments[pair % len(texts)]) for pair in pairs]
            bands, notes = Bands(labels, codes), (*notes, f"each {name[3:]} {OWN_OFFSET}")
    return bands, notes


def pooled(bands: Bands, is_measured: NDArray[np.bool_]) -> tuple[Bands, tuple[str, ...]]:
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
    return Bands(labels, codes), notes


def join_cases(bands: Bands, mjd: Floats, value: Floats, err: Floats) -> Bands:
    """`R` beside `r` is a slip of the hand, unless the two share a time, or differ in brightness as filters would."""
    if len({label.casefold() for label in bands.categories}) == len(set(bands.categories)):
        return bands
    labels = bands.categories
    stems = np.array([label.partition("#")[0].rpartition(":")[2] for label in labels])
    series, row_stems = np.unique(np.char.lower(labels), return_inverse=True)[1][bands.codes], stems[bands.codes]
    counts = Counter(row_stems.tolist())
    for stem in counts:
        main = max((one for one in counts if one.casefold() == stem.casefold()), key=lambda one: (counts[one], one))
        points = Points.of(series, mjd, value, err, np.isin(row_stems, (stem, main)) & np.isfinite(mjd + value))
        n_shared = len(np.intersect1d(mjd[row_stems == stem], mjd[row_stems == main]))
        if counts[stem] < 5 or (2 * n_shared < counts[stem] and level_gap(points, row_stems)[0] < _APART_SIGMAS):
            labels = [re.sub(rf"(?<![^:]){re.escape(stem)}(?=#|$)", main.replace("\\", ""), label) for label in labels]
    return Bands(labels, bands.codes)
