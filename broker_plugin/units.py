"""A column's declared unit, as a factor to ours: days, magnitudes, nanojanskys and degrees.

The common spellings are looked up here, so that most runs never load astropy; it reads the rest.
"""

import math
import re
import unicodedata
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from broker_plugin.errors import InputError

MAG_PER_EFOLD = 2.5 / math.log(10)
YEAR_DAYS = 365.25

_OURS = {"time": "d", "magnitude": "mag", "flux": "nJy", "angle": "deg"}
_SPELT = {
    "time": {
        "d day": 1.0, "h hr hour": 1 / 24, "min minute": 1 / 1440, "s sec second": 1 / 86_400, "week wk": 7.0,
        "a y yr year decimalyear jyear": YEAR_DAYS,
    },
    "magnitude": {"mag magnitude": 1.0, "mmag mmagnitude": 1e-3, "umag": 1e-6},
    "flux": {
        "njy njansky": 1.0, "ujy mujy ujansky": 1e3, "mjy mjansky": 1e6, "jy jansky": 1e9,
        "nmgy nmaggy nmaggie": 3631.0, "mgy maggy maggie": 3631e9,
    },
    "angle": {"deg degree d \N{DEGREE SIGN}": 1.0, "rad radian": 180 / math.pi, "h hr hour hourangle": 15.0},
}  # fmt: skip
_FACTORS = {kind: {w: f for words, f in spelt.items() for w in words.split()} for kind, spelt in _SPELT.items()}
# Texts that name a system or a notation, and with it our own unit.
_SYSTEMS = {
    "time": r".*(jd|julian|date|yyyy|iso).*|utc?|tai|tt|tdb|tcb",
    "magnitude": r"(ab|vega|st)?[ _]?(mag|mags|magnitudes?)?([ (_].*)?",
    "flux": r"(?!)",
    "angle": r".*(j2000|icrs|fk5|sexagesimal).*|.?[hd]+\W?m+\W?s+\W*s*.?",
}
_NO_UNIT = ("", "-", "--", "---", "1", "none", "null", "n/a", "unitless", "dimensionless")
_PERCENT = ("%", "percent", "pct")


class Unit(NamedTuple):
    """`is_sure` if a file's metadata or a Quantity gave it. The brackets of a heading may hold any remark."""

    text: str = ""
    is_sure: bool = False

    @classmethod
    def of(cls, column: Any) -> "Unit":
        """Of an astropy Quantity or Column."""
        unit = getattr(column, "unit", None)
        return cls(str(unit), True) if unit is not None and type(unit).__module__.startswith("astropy") else _NONE

    @property
    def key(self) -> str:
        text = unicodedata.normalize("NFKC", self.text).strip("[] ").replace("MJy", "1e6 Jy").casefold()
        for prefix, letter in (("\N{GREEK SMALL LETTER MU}", "u"), ("micro", "u"), ("milli", "m"), ("nano", "n")):
            text = text.replace(prefix, letter)
        return "" if text in _NO_UNIT else text


_NONE = Unit()


class Scales(NamedTuple):
    value: float | None  # to magnitudes or nJy; None for a flux in some other linear unit
    err: float  # from the error's unit to the value's
    err_is_relative: bool = False  # and then times the value


@lru_cache(maxsize=256)
def factor(unit: Unit, kind: str, column: str) -> float | None:
    """None if there is no unit, if it is a remark in a heading, or if it is a flux's and not a flux density."""
    if not (key := unit.key):
        return None
    for word in (key, key.removesuffix("s"), *re.findall(r"^(\w+?)s?,? (?:since|from|after|\()", key)):
        if word in _FACTORS[kind]:
            return _FACTORS[kind][word]
    if re.fullmatch(_SYSTEMS[kind], key):
        return 1.0
    parsed = _parsed(unit.text)
    is_remark = not unit.is_sure and (parsed is None or len(key) <= 2)  # `mag (g)` is not in grams
    if kind == "flux" and re.match(r"(ab|st|m)?mag(?!g)|dex|log", key):
        raise InputError(f"{column} is in {unit.text!r}, which is no unit of flux; give magnitudes as mag")
    if (found := _ratio(parsed, _OURS[kind])) or kind == "flux" or is_remark:
        return found
    raise InputError(f"{column} is in {unit.text!r}, which is no unit of {kind}; convert it to {_OURS[kind]}")


def scales(in_mag: bool, unit: Unit, err_unit: Unit, column: str, err_column: str) -> Scales:
    """An error with no unit of its own has the value's."""
    kind = "magnitude" if in_mag else "flux"
    value = factor(unit, kind, column) or (1.0 if in_mag else None)
    if err_unit.key in ("", unit.key):
        return Scales(value, 1.0)
    if err_unit.key in _PERCENT:
        return Scales(value, 0.01 * MAG_PER_EFOLD / value) if in_mag and value else Scales(value, 0.01, True)
    err = factor(err_unit, kind, err_column)
    if in_mag or (value and err):
        return Scales(value, err / value if value and err else 1.0)
    if not unit.key:
        return Scales(err, 1.0)
    mine, theirs = _parsed(err_unit.text), _parsed(unit.text)
    if ratio := _ratio(mine, theirs):
        return Scales(value, ratio)
    if err_unit.is_sure or err or (mine is not None and len(err_unit.key) > 2):
        raise InputError(f"{err_column} is in {err_unit.text!r}, and the flux in {unit.text!r}; give both in one unit")
    return Scales(value, 1.0)


def _parsed(text: str) -> Any:
    from astropy import units

    with warnings.catch_warnings(action="ignore"):
        for notation in ("generic", "cds"):
            with suppress(ValueError, TypeError):
                return units.Unit(text, format=notation)
    return None


def _ratio(unit: Any, other: Any) -> float | None:
    try:
        return None if unit is None or other is None else float(unit.to(other))
    except (ValueError, TypeError):
        return None
