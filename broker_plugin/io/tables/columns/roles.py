"""Which column plays which role."""

import re

from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import names
from broker_plugin.io.tables.formats.source import ColumnPath
from broker_plugin.io.tables.options import CONDITION_ROLES, FACT_ROLES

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
            and not any(is_aside(word) or names.is_filter(word) for word in names.words(name))
        ]
        if role == "object_id" and len(found) > 1 and not headings.inner:
            choices = " and ".join(path[-1] for path in found)
            raise InputError(f"{choices} may each name the objects; choose, as in --columns object_id={found[0][-1]}")
        if len(found) == 1 or (found and role not in ("mjd", "band")):
            roles[role] = found[0]


def is_aside(word: str) -> bool:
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
