"""Tables in which each band has columns of its own, whatever the bands are called."""

import re

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.columns.roles import Headings, Roles, is_aside
from broker_plugin.io.tables.formats import cells, nested
from broker_plugin.io.tables.formats.source import ColumnPath, Source
from broker_plugin.io.tables.options import PHOTOMETRY_ROLES

# Words that say how a magnitude was measured, and are no part of its band's name.
_METHOD = r"(?:ab|vega|psf|ap(?:er(?:ture)?)?\d*|auto|kron|model|mean|cal(?:ib(?:rated)?)?|corr(?:ected)?|band)"
_KINDS = {"mag": rf"{_METHOD}*(mag(nitude)?s?|mpro){_METHOD}*", "flux": rf"{_METHOD}*flux(es)?{_METHOD}*"}
_MAG_RANGE = (5, 35)  # guessed: from the brightest quasars in the infrared to beyond any telescope


def wide_roles(headings: Headings, roles: Roles, source: Source) -> dict[str, Roles]:
    """The roles for each band, where no column is plainly the magnitude or the flux."""
    bands: dict[str, Roles] = {}
    for role, path in roles.items():
        stem, _, band = role.rpartition("_")
        if stem in PHOTOMETRY_ROLES and role not in PHOTOMETRY_ROLES:
            bands.setdefault(band, {})[stem] = path
    if not bands and not roles.keys() & {"mag", "flux"}:
        taken = {path for role, path in roles.items() if role != "redshift"}  # z may be a band
        bands = _bands_by_heading(headings, taken, source)
        if bands and ("" in bands or "band" in roles):  # photometry under a longer name, such as mag_aper or mag_ztf
            return {"": roles | bands.get("", next(iter(bands.values())))} if "" in bands or len(bands) == 1 else {}
    taken = {path for own in bands.values() for path in own.values()}
    shared = {role: path for role, path in roles.items() if path not in taken and role not in ("mag", "flux", "band")}
    return {band: shared | own for band, own in bands.items()}


def kind_and_band(name: str) -> tuple[str, str]:
    """`psfMag_u` gives `mag` and `u`; `UVW2` gives nothing and `UVW2`."""
    text = "_".join(word for word in names.words(name) if not re.fullmatch(_METHOD, word, re.IGNORECASE))
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text, re.IGNORECASE)), "")
    return kind, re.sub(_KINDS.get(kind, "$^"), "", text, flags=re.IGNORECASE).strip("_").replace("__", "_")


def _bands_by_heading(headings: Headings, taken: set[ColumnPath], source: Source) -> dict[str, Roles]:
    """A column is photometry if it is named after a filter, or has a column of errors and is no other quantity."""
    free = {name: path for name, path in headings.own.items() if path not in taken}
    errors = {name: _error_of_band(name, free) for name in free}
    found: dict[str, Roles] = {}
    for name, path in free.items():
        kind, band = kind_and_band(name)
        is_filter, err = names.is_filter(band), errors[name]
        is_other = any(map(is_aside, band.split("_"))) or (name.lower() == "y" and headings.find("x"))
        is_lone_letter = len(names.key(name)) == 1 and names.key(name) not in "ugribv"
        if path in errors.values() or is_other or not (err or (is_filter and not is_lone_letter)):
            continue
        if not kind and not (kind := _kind_by_values(source, path, is_filter and err is not None)):
            continue
        own = {kind: path} | ({f"{kind}_err": err} if err else {})
        for role in ("mjd", "zero_point"):
            own_key = names.key(band)
            stems = (joined for stem in names.SPELLINGS[role] for joined in (stem + own_key, own_key + stem))
            if band and (column := headings.find(*stems)) and column not in errors.values():
                own[role] = column
        if (band := names.band_label(band)) not in found or (kind == "mag" and "mag" not in found[band]):
            found[band] = own
    return found


def _error_of_band(name: str, columns: dict[str, ColumnPath]) -> ColumnPath | None:
    """`r` and `R` may both be there, so case counts first. A column called just `err` belongs to the one before it."""
    kind, band = kind_and_band(name)
    bare, band, cased = "".join(names.words(name)), band.replace("_", ""), {"".join(names.words(n)) for n in columns}
    stems = [
        (stem, path) for other, path in columns.items() for stem in sorted(names.error_stems(other)) if other != name
    ]
    following = [*columns, ""][list(columns).index(name) + 1]
    found = [path for stem, path in stems if stem == bare]
    found += [path for stem, path in stems if band and kind_and_band(stem) in ((kind or "mag", band), ("", band))]
    found += [path for stem, path in stems if stem.casefold() == bare.casefold() and stem not in cased]
    found += [columns[following]] if {s.strip("0123456789") for s in names.error_stems(following)} & {"", kind} else []
    return next(iter(found), None)


def _kind_by_values(source: Source, path: ColumnPath, is_surely_photometry: bool) -> str:
    name, batch = path[-1], source.head({path})
    texts = pa.array([], pa.string()) if batch is None else nested.values_of(batch, path).cast("string")
    values = cells.numbers(texts, source.decimal or ".")
    values = values[np.isfinite(values) & (np.abs(np.abs(values) - 99.5) > 0.6)]  # 99 stands for no magnitude
    middle = np.median(values) if len(values) else _MAG_RANGE[0]
    if names.unit_in(name).lower().endswith("jy") or (is_surely_photometry and middle > _MAG_RANGE[1]):
        return "flux"
    if is_surely_photometry and middle < _MAG_RANGE[0] and "mag" not in names.unit_in(name):
        raise InputError(f"the band {name} may hold magnitudes or fluxes; head it mag_{name} or flux_{name}")
    return "mag" if is_surely_photometry or _MAG_RANGE[0] <= middle <= _MAG_RANGE[1] else ""
