"""When and where to observe."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime

from broker_plugin.errors import InputError
from broker_plugin.io.text import mjd_of
from broker_plugin.lightcurve import MJD_ZERO
from broker_plugin.plan.sites import Site

MAX_DAYS = 3653
_YEARS = (1962, 2099)  # within which ERFA has both UTC and the Earth's orbit


def start_mjd(when: object = None) -> float:
    """Of a date or an MJD; by default, of the start of today in UTC."""
    mjd = mjd_of(datetime.now(UTC).date() if when is None else when, "--from")
    first, last = ((date(year, 1, 1) - MJD_ZERO.date()).days for year in _YEARS)
    if not first <= mjd <= last:
        raise InputError(f"--from is {str(when)!r}: give a date such as 2027-03-01, or an MJD, from 1962 to 2098")
    return mjd


@dataclass(frozen=True)
class PlanOptions:
    from_mjd: float = field(default_factory=start_mjd)
    days: float = 365.0  # every field has its season within a year
    site: Site | None = None  # None: leave out the hours, which alone need astroplan

    def __post_init__(self) -> None:
        if not 0 < self.days <= MAX_DAYS:
            raise InputError(f"--days is {self.days:g}: give more than 0 and up to {MAX_DAYS}")
