"""Which column plays which role, also where each band has columns of its own, whatever the bands are called."""

import re

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import ColumnPath, Source, values_of
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES, PHOTOMETRY_ROLES

Roles = dict[str, ColumnPath]
# A word that gives its role to a longer name, such as those that a cross-match or a broker makes.
_TELLING_WORDS = {
    "object_id": "(dia)?objectid|objid|oid", "mjd": "[hb]?m?jd|mhjd", "band": "(pass)?band|filt(er)?(code|name)?",
    "ra": "ra(j?2000)?", "dec": "de(cl?|c?j?2000)",
}  # fmt: skip
# A word that makes a column about something other than the object's own measurement.
_ASIDE = re.compile(
    r"sky|bkg|bg|back(ground)?|zp|zero|ref|comp|check|host|lim(it)?|diff|sub|inst|colou?r|ext|pm|n|num|min|max|"
    r"first|last|peak|off(set)?|flag|fwhm|width|wave|[lf]|airmass|seeing|dist|sep|delta",
    re.IGNORECASE,
)
# Words that say how a magnitude was measured, and are no part of its band's name.
_METHOD = r"(?:ab|vega|psf|ap(?:er(?:ture)?)?\d*|auto|kron|model|mean|cal(?:ib(?:rated)?)?|corr(?:ected)?|band)"
_KINDS = {"mag": rf"{_METHOD}*(mag(nitude)?s?|mpro){_METHOD}*", "flux": rf"{_METHOD}*flux(es)?{_METHOD}*"}
_MAG_RANGE = (5, 35)  # guessed: from the brightest quasars in the infrared to beyond any telescope


class Headings:
    """A table's columns, found by any spelling of their names. `inner` are a nest's, and hide the outer ones."""

    def __init__(self, outer: dict[str, ColumnPath], inner: dict[str, ColumnPath] | None = None) -> None:
        self.outer, self.inner = outer, inner or {}
        self.own = self.inner or outer  # those with a value for each epoch
        self._keyed: list[dict[str, list[ColumnPath]]] = [{}, {}]
        for keyed, columns in zip(self._keyed, (self.inner, outer), strict=True):
            for name, path in columns.items():
                keyed.setdefault(names.key(name), []).append(path)

    def find(self, *keys: str, role: str = "", outer_first: bool = False) -> ColumnPath | None:
        for keyed in self._keyed[:: -1 if outer_first else 1]:
            for paths in filter(None, map(keyed.get, keys)):
                if role and len({path[-1].strip().lower() for path in paths}) < len(paths):
                    raise InputError(f"two columns are named {paths[0][-1]!r}; choose with --columns {role}=NUMBER")
                return paths[0]
        return None

    def named(self, text: str, role: str) -> ColumnPath:
        """The column that the user means."""
        columns = self.outer | self.inner
        dotted = {".".join(path): path for path in (*self.outer.values(), *self.inner.values())}
        path = columns.get(text) or dotted.get(text)
        if path is None and text.isdecimal() and 0 < int(text) <= len(columns):
            path = list(columns.values())[int(text) - 1]
        path = path or self.find(names.key(text))
        if path is None:
            raise InputError(f"has no column {text!r} for {role}; its columns are {self}")
        return path

    def __str__(self) -> str:
        every = [name.strip()[:30] for name in self.inner | self.outer]
        return ", ".join(every[:20]) + (", ..." if len(every) > 20 else "")


def find_roles(headings: Headings, given: dict[str, str], preset: dict[str, str]) -> Roles:
    """The user's word comes first, then an archive's `preset` names, then the usual spellings."""
    roles = {role: headings.named(text, role) for role, text in given.items() if text}
    settled = set(given)
    if roles.keys() & {"mag", "flux"}:
        settled |= {"mag", "flux"}
    for role, keys in names.SPELLINGS.items():
        if role not in settled:
            path = headings.find(*names.keys(preset.get(role, "")), role=role) or headings.find(
                *keys, role="" if role in CONDITION_ROLES else role, outer_first=role in ("object_id", *FACT_ROLES)
            )
            if path and path not in roles.values():
                roles[role] = path
    for value in ("mag", "flux"):
        role = f"{value}_err"
        if value not in roles:
            roles.pop(role, None)
        elif role not in roles and role not in given:
            path = find_error(headings, roles[value], value)
            if path and path not in roles.values():
                roles[role] = path
    if "mag" in roles and "mag_err" not in roles and "flux_err" in roles:
        del roles["mag"]
    return roles


def add_loose_roles(headings: Headings, roles: Roles, settled: set[str]) -> None:
    """For a role that no column has by its whole name, look for a word of it: `ra_ztf`, `ant_mjd`."""
    weak = {"mjd"} if "mjd" in roles and names.key(roles["mjd"][-1]) in ("epoch", "day", "days", "year") else set()
    within = {"object_id": headings.outer, "mjd": headings.own}  # any other role may be outside a nest or inside it
    for role in sorted(_TELLING_WORDS.keys() - (roles.keys() - weak) - settled):
        found = [
            path
            for name, path in within.get(role, headings.outer | headings.inner).items()
            if path not in roles.values()
            and any(re.fullmatch(_TELLING_WORDS[role], word, re.IGNORECASE) for word in names.words(name))
            and not any(_is_aside(word) or names.is_filter(word) for word in names.words(name))
        ]
        if role == "object_id" and len(found) > 1 and not headings.inner:
            choices = " and ".join(path[-1] for path in found)
            raise InputError(f"{choices} may each name the objects; choose, as in --columns object_id={found[0][-1]}")
        if len(found) == 1 or (found and role not in ("mjd", "band")):
            roles[role] = found[0]


def _is_aside(word: str) -> bool:
    return bool(_ASIDE.fullmatch(word) or names.ERROR.fullmatch(word))


def find_error(headings: Headings, value: ColumnPath, role: str = "") -> ColumnPath | None:
    """By the value's own name, or else, if `role` is given, by the usual names for that role."""
    columns = headings.inner if value in headings.inner.values() else headings.outer
    usual = {"mag": ("mag", "magnitude", "m", ""), "flux": ("flux", "f", "")}.get(role, ())
    for stem in (names.key(value[-1]), *usual):
        for name, path in columns.items():
            if path != value and stem in map(str.casefold, names.error_stems(name)) and names.key(name) != "d":
                return headings.find(names.key(name), role=f"{role}_err")
    return None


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
        is_other = any(map(_is_aside, band.split("_"))) or (name.lower() == "y" and headings.find("x"))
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
    texts = pa.array([], pa.string()) if batch is None else values_of(batch, path).cast("string")
    values = cells.numbers(texts, source.decimal or ".")
    values = values[np.isfinite(values) & (np.abs(np.abs(values) - 99.5) > 0.6)]  # 99 stands for no magnitude
    middle = np.median(values) if len(values) else _MAG_RANGE[0]
    if names.unit_in(name).lower().endswith("jy") or (is_surely_photometry and middle > _MAG_RANGE[1]):
        return "flux"
    if is_surely_photometry and middle < _MAG_RANGE[0] and "mag" not in names.unit_in(name):
        raise InputError(f"the band {name} may hold magnitudes or fluxes; head it mag_{name} or flux_{name}")
    return "mag" if is_surely_photometry or _MAG_RANGE[0] <= middle <= _MAG_RANGE[1] else ""
