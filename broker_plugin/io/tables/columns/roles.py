"""Which column plays which role."""

import re

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.formats.source import ColumnPath
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES, PHOTOMETRY_ROLES

Roles = dict[str, ColumnPath]
_TIMES = ["mjd", "jd", "hjd", "time"]
_WIDE_BANDS = (*"ugrizybvjhk", "bp", "rp", "w1", "w2")


class Headings:
    """A table's columns, found by any spelling of their names. `inner` are a nest's, and hide the outer ones."""

    def __init__(self, outer: dict[str, ColumnPath], inner: dict[str, ColumnPath] | None = None) -> None:
        self.outer, self.inner = outer, inner or {}
        self._keyed: list[dict[str, list[ColumnPath]]] = [{}, {}]
        for keyed, columns in zip(self._keyed, (self.inner, outer), strict=True):
            for name, path in columns.items():
                keyed.setdefault(names.key(name), []).append(path)

    def has(self, *keys: str) -> bool:
        return all(any(key in keyed for keyed in self._keyed) for key in keys)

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


def find_error(headings: Headings, value: ColumnPath, role: str) -> ColumnPath | None:
    own = names.error_keys(names.key(value[-1]))
    return headings.find(*own, *names.error_keys(role), *names.BARE_ERRORS, role=f"{role}_err")


def wide_roles(headings: Headings, roles: Roles) -> dict[str, Roles]:
    """The roles for each band, where bands have columns of their own: `mag_g`, `gmag`, `g`, `flux_g` and so on."""
    given = {role: path for role, path in roles.items() if role.rpartition("_")[0] in PHOTOMETRY_ROLES}
    given = {role: path for role, path in given.items() if role not in PHOTOMETRY_ROLES}
    bands: dict[str, Roles] = {}
    for role, path in given.items():
        stem, _, band = role.rpartition("_")
        bands.setdefault(band, {})[stem] = path
    if not bands and not roles.keys() & {"mag", "flux"} and "band" not in roles:
        bands = {band: own for band in _WIDE_BANDS if (own := _band_columns(headings, band))}
    taken = {path for own in bands.values() for path in own.values()}
    shared = {role: path for role, path in roles.items() if path not in taken and role not in ("mag", "flux", "band")}
    return {band: shared | own for band, own in bands.items()}


def _band_columns(headings: Headings, band: str) -> Roles:
    def either_side(keys: list[str]) -> list[str]:
        return [joined for key in keys for joined in (key + band, band + key)]

    for value, stems in (("mag", ["mag", "psfmag", ""]), ("flux", ["flux", "psfflux"])):
        if path := headings.find(*either_side(stems)):
            keys = [*names.error_keys(names.key(path[-1])), *names.error_keys(band)]
            keys += either_side([key for stem in stems[:2] for key in names.error_keys(stem)])
            found = {value: path, f"{value}_err": headings.find(*keys), "mjd": headings.find(*either_side(_TIMES))}
            if len(re.sub(r"\W", "", path[-1])) > 1 or found[f"{value}_err"] or band in tuple("ugribv"):
                return {role: path for role, path in found.items() if path}
    return {}
