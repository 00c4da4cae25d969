"""The terms in which `archives.py` describes an archive's tables.

A text that names columns may give several names, the best first, with spaces between them. Case and punctuation do not
matter, as in `names.key`.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Rule:
    """Marks rows by each of these columns that the table has. With no test, by cells that are not 0, false or empty."""

    columns: str
    above: float | None = None
    below: float | None = None
    among: tuple[str, ...] = ()  # in lower case


@dataclass(frozen=True)
class Measure:
    """One way in which a table may hold photometry."""

    role: str  # "mag" or "flux"
    value: str
    err: str = ""  # if its name is not the value's with `err` or the like
    needs: str = ""  # a column without which the value means something else
    is_difference: bool = False
    has_own_sign: bool = False  # a magnitude of a difference flux, written negative where that flux is
    unit: str = ""  # if the table declares none
    zero_point_column: str = ""  # or header card
    zero_point: float | dict[str, float] = 0.0  # AB, where there is no such column: a number, or one for each band
    inflated: tuple[float, float] | None = None  # rows whose error reaches the first are too large by the second
    direct: str = ""  # the same visit's total flux: it is noisier, but gives the template's
    bad: tuple[Rule, ...] = ()
    otherwise: "Measure | None" = None  # for the rows that lack this one
    doubt: str = ""  # said aloud


@dataclass(frozen=True)
class Archive:
    title: str
    marks: tuple[str, ...]  # a table is this archive's if it has a column of each
    measures: tuple[Measure, ...] = ()  # the first that the table has is used; with none, the usual names are
    columns: dict[str, str] = field(default_factory=dict)  # role -> names, ahead of the usual ones; "" for none
    columns_of_band: dict[str, dict[str, str]] = field(default_factory=dict)  # where a row holds several bands
    bad: tuple[Rule, ...] = ()
    is_complete: bool = True  # if not, the columns that it does not name are examined
    survey: str = ""  # goes before its bands' labels
    band_codes: dict[str, str] = field(default_factory=dict)  # "" is the band of a table that names none
    time_zero_jd: float = 0.0
    reference: tuple[str, str] = ("", "")  # the reference source's magnitude, and its distance in arcseconds
    new_templates_mjd: tuple[float, ...] = ()
    is_in_njy: bool = False  # its fluxes are, though it does not say so
    is_file_a_field: bool = False  # each file has its own level
    has_visits: bool = False  # one visit may come several times: as a detection, forced, processed again, withdrawn
