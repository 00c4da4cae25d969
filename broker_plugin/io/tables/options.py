"""What a user can say about a table when it does not speak for itself."""

import codecs
from dataclasses import dataclass, field
from numbers import Real

from broker_plugin.errors import InputError

TIME_FORMATS = ("days", "seconds", "unix", "year", "spreadsheet")
PHOTOMETRY_ROLES = ("mjd", "mag", "mag_err", "flux", "flux_err")
CONDITION_ROLES = ("depth_mag", "seeing")
FACT_ROLES = ("ra", "dec", "redshift", "log_mass")
ROLES = (
    "object_id", *PHOTOMETRY_ROLES, "band", "survey", "flag", "is_difference", "ref_flux", "ref_id", "zero_point",
    "sign", "field", *CONDITION_ROLES, *FACT_ROLES,
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    # Role -> a column's name, or its number from 1, or "" for none. `mag_g` and the like give a band its own columns.
    columns: dict[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    time_format: str | None = None  # one of TIME_FORMATS, or a strptime pattern
    time_zero: float | None = None  # the JD or MJD from which the times count; those that are full dates are left alone
    flux_kind: str | None = None  # "total" or "difference"
    keep_flagged: bool = False
    one_object: str | None = None  # every row of every input belongs to the object of this name
    objects: str | None = None  # the path of a table of each object's ra, dec, redshift and log_mass

    def __post_init__(self) -> None:
        given = parse_columns(self.columns) if isinstance(self.columns, str) else self.columns
        object.__setattr__(self, "columns", {role: str(name or "") for role, name in given.items()})
        if self.objects is not None:
            object.__setattr__(self, "objects", str(self.objects))
        for role in self.columns:
            if role not in ROLES and role.rpartition("_")[0] not in PHOTOMETRY_ROLES:
                raise InputError(f"--columns: {role!r} is not a role; choose from {', '.join(ROLES)}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}: give . or ,")
        if self.flux_kind not in (None, "total", "difference"):
            raise InputError(f"--flux-kind is {self.flux_kind!r}: give total or difference")
        if self.time_format not in (None, *TIME_FORMATS) and "%" not in str(self.time_format):
            raise InputError(f"--time-format is {self.time_format!r}: give {', '.join(TIME_FORMATS)} or like %d/%m/%Y")
        if self.time_zero is not None and not (isinstance(self.time_zero, Real) and 0 <= self.time_zero < 2_500_000):
            raise InputError(f"--time-zero is {self.time_zero!r}: give a JD or an MJD, such as 2450000")
        if self.time_zero is not None:
            object.__setattr__(self, "time_zero", float(self.time_zero))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"--encoding is {self.encoding!r}: give a name such as utf-8 or cp1252") from None


def parse_columns(text: str) -> dict[str, str]:
    """`mjd=HJD,mag=3`, or roles in the order of the columns: `mjd,mag,mag_err`."""
    columns = {}
    for number, item in enumerate(text.split(","), 1):
        role, equals, name = item.partition("=")
        if role.strip():
            columns[role.strip()] = name.strip() if equals else str(number)
    return columns
