"""A column of times, in any of the usual systems and spellings, to days."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa

from broker_plugin import units
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns.layout import Part
from broker_plugin.io.tables.columns.names import key, time_zero
from broker_plugin.io.tables.columns.rows import Columns, unit_of
from broker_plugin.io.tables.formats import cells
from broker_plugin.io.tables.formats.source import Source
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import JD_OF_MJD_ZERO, MJD_OF_UNIX_ZERO, MJD_ZERO, SHORT_TIME_DAYS, Floats, in_days
from broker_plugin.units import YEAR_DAYS

_MJD_OF_SPREADSHEET_ZERO = 15018.0
_ZEROS = {"btjd": 2_457_000.0, "bkjd": 2_454_833.0}  # TESS and Kepler
_YEARS = ("year", "years", "yr", "decimalyear", "decyear", "jyear")
_DAYS = re.compile(r"jd|julian|tai$|^days?$")  # in a heading
_JULIAN = ("jd", "hjd", "bjd", "bjdtdb", "jdutc", "juliandate")
_DATES = ("date", "datetime", "timestamp", "obsdate", "dateobs", "utdate")
_CALENDARS = {"spreadsheet": (34_700, 49_500), "unix": (7.9e8, 2.1e9)}  # the numbers that each gives to 1995 and 2035
_CALENDAR_YEARS = (1880, 2100)  # since the first photographic plates. A time that would pass the last is a full date.
_MJD_OF_2100 = 88_069
_NO_TIME = (-99, -99.99, -999, -9999, -99999)  # with a zero added, they would pass for dates
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(\.\d+)?(?!\d)[T\s]*(.*)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)[T,\s]*(.*)")
_MONTH_NAME = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_CLOCK = re.compile(r"(\d\d?):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc?|([-+]\d\d):?(\d\d)?)?", re.I)


def is_date(text: str) -> bool:
    named = _MONTH_NAME.search(text) and re.search(r"\d{4}", text) and len(re.findall(r"\d+", text)) > 1
    return bool(_YEAR_FIRST.match(text) or _YEAR_LAST.match(text) or named)


class TimeReader:
    """Reads one column of one file, and remembers whether its dates put the day first."""

    def __init__(self, source: Source, part: Part, options: ReadOptions) -> None:
        name, unit = part.roles["mjd"][-1], unit_of(source, part.roles["mjd"])
        self.name, self.format = name.strip(), options.time_format
        header_zero = 0 if "jd" in key(name) else source.time_zero
        archive_zero = 0 if "mjd" in key(name) else part.archive.time_zero_jd
        own_zero = time_zero(name) or time_zero(unit.text) or header_zero or _ZEROS.get(key(name), archive_zero)
        self.zero = own_zero if options.time_zero is None else options.time_zero
        self.day_first: bool | None = None
        self._remarks, self._is_checked = source.remarks, self.format is not None
        declared = None if self.format else units.factor(unit, "time", f"column {self.name}")
        if self.format is None and key(name) in _YEARS:
            declared = declared or YEAR_DAYS
        self.days_per_unit = declared or {"seconds": 1 / 86400, "year": YEAR_DAYS}.get(self.format or "", 1.0)
        self._is_known = bool(self.format or declared or self.zero or _DAYS.search(key(name)))
        self._must_be_julian = options.time_zero is None and not self.zero and key(name) in _JULIAN
        if unit.key and not self._is_known:
            self._remarks.append(f"the unit {unit.text!r} is not known, so numbers in {self.name} were taken for days")

    @property
    def is_plain(self) -> bool:
        """Whether numbers come out as they went in."""
        return (self.zero, self.days_per_unit, self.format) == (0, 1, None)

    def days(self, columns: Columns) -> Floats:
        """MJD or JD wherever the column says enough. The role `clock` is the time of day, in a column of its own."""
        clocks, codes = columns.labels("clock")
        has_clock = any(re.match("[^:]{0,2}:", text) for text in clocks[:100])
        # Otherwise the column named "time" holds whole times, and the dates only repeat them.
        column = columns.array("clock" if columns.has("clock") and not has_clock else "mjd")
        unread = columns.unread.setdefault(columns.name("mjd"), [])
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            moments = column.to_numpy(zero_copy_only=False).astype("datetime64[us]")
            days = (moments - np.datetime64(MJD_ZERO.date())) / np.timedelta64(1, "D")
        elif pa.types.is_duration(column.type):
            return column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "D")
        elif "%" in (self.format or ""):
            days = self._dates(column, unread)
        else:
            left: list[str] = []
            days = self._from_numbers(cells.numbers(column, columns.source.decimal, left))
            if any(is_date(cell.strip()) for cell in left):
                days, missing = days.copy(), np.isnan(days)
                days[missing] = self._dates(column.filter(missing), unread)
            else:
                unread += left
                has_clock &= self.format == "spreadsheet"  # a Julian date or the like already has the time of day
        return np.floor(days) + np.array(list(map(_day_fraction, clocks)))[codes] if has_clock else days

    def _from_numbers(self, values: Floats) -> Floats:
        if not self._is_checked and np.isfinite(values).any():
            self._check(np.nanmin(values), np.nanmax(values))
        if self.format == "spreadsheet":
            return values + _MJD_OF_SPREADSHEET_ZERO
        if self.format == "unix":
            return MJD_OF_UNIX_ZERO + values / 86400
        if self.format is None and self.days_per_unit == 1 and np.count_nonzero(values > 1e7) > len(values) / 2:
            raise InputError(
                f"times such as {np.nanmax(values):.0f} are not days; give --time-format unix, seconds or %Y%m%d"
            )
        days = in_days(values, self.days_per_unit)
        if not self.zero:
            return days
        zero_mjd = self.zero - JD_OF_MJD_ZERO if self.zero > _MJD_OF_2100 else self.zero
        is_marker = np.isin(values, _NO_TIME)
        return np.where(is_marker, np.nan, np.where(days + zero_mjd < _MJD_OF_2100, days + zero_mjd, days))

    def _check(self, first: float, last: float) -> None:
        """Whether the first numbers can be days. Under a heading such as `date`, they may follow another calendar."""
        self._is_checked = True
        for name, (low, high) in _CALENDARS.items():
            if key(self.name) in _DATES and low < first <= last < high:
                self.format = name
                self._remarks.append(f"its dates were taken for {name} time; if they are not, give --time-format")
        if not self._is_known and _CALENDAR_YEARS[0] < first < last < _CALENDAR_YEARS[1]:
            raise InputError(f"times such as {last:g} may be years or days; give --time-format year or days")
        if self._must_be_julian and last < SHORT_TIME_DAYS:
            raise InputError(
                f"{self.name} such as {last:g} has had a zero taken off; "
                "give it, as in --time-zero 2450000, or give --time-zero 0 for results in these days"
            )

    def _dates(self, column: pa.Array, unread: list[str]) -> Floats:
        texts, codes = cells.labels(column)
        if self.day_first is None and "%" not in (self.format or ""):
            self.day_first = _day_comes_first(texts)
        days = np.array([self._date(text) for text in texts], dtype=np.float64)
        unread += [texts[k] for k in codes[np.isnan(days)[codes]] if texts[k].lower() not in cells.MISSING]
        return days[codes]

    def _date(self, text: str) -> float:
        try:
            if self.format and "%" in self.format:
                return _mjd(datetime.strptime(text, self.format))
            if found := _YEAR_FIRST.fullmatch(text):
                day = datetime(int(found[1]), int(found[2]), int(found[3]))
                return _mjd(day) + float(found[4] or 0) + _day_fraction(found[5])
            if found := _YEAR_LAST.fullmatch(text):
                first, second, year = int(found[1]), int(found[3]), int(found[4])
                year += 0 if year > 99 else 2000 if year < 69 else 1900
                day = datetime(year, second, first) if self.day_first else datetime(year, first, second)
                return _mjd(day) + _day_fraction(found[5])
            if is_date(text):
                from dateutil import parser  # type: ignore[import-untyped]  # pandas brings it

                return _mjd(parser.parse(text))
        except (ValueError, OverflowError):
            pass
        return np.nan


def _day_comes_first(texts: list[str]) -> bool | None:
    dates = [found for text in texts if (found := _YEAR_LAST.fullmatch(text))]
    if not dates:
        return None
    day_first, month_first = (any(int(date[k]) > 12 for date in dates) for k in (1, 3))
    if day_first == month_first and not all(date[2] == "." for date in dates):
        raise InputError(f"{dates[0][0]} may put the day or the month first; give --time-format, such as %d/%m/%Y")
    return not month_first


def _day_fraction(text: str) -> float:
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan if text else 0.0
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    zone_minutes = int(found[5]) * 60 + int(found[5][0] + (found[6] or "0")) if found[5] else 0
    return (hours * 3600 + (int(found[2]) - zone_minutes) * 60 + float((found[3] or "0").replace(",", "."))) / 86400


def _mjd(moment: datetime) -> float:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO) / timedelta(days=1)
