"""Pieces of the lines that commands print."""

import math
import sys
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import JD_OF_MJD_ZERO, MJD_ZERO
from broker_plugin.search.result import Result

_PLAUSIBLE_MJD = (15_000, 100_000)  # 1900 to 2132; other times count from some zero of the user's


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def probability_text(probability: float) -> str:
    """No model is so good that it can claim certainty."""
    return "over 0.99" if probability > 0.995 else f"{probability:.2f}" if probability >= 0.1 else f"{probability:.2g}"


def show(text: str) -> None:
    """Print it, whatever letters the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def printable(text: str) -> str:
    return text if text.isprintable() else repr(text)


def is_dated(mjd: float) -> bool:
    return _PLAUSIBLE_MJD[0] < mjd < _PLAUSIBLE_MJD[1]


def date_text(mjd: float, hours: bool = False) -> str:
    if not is_dated(mjd):
        return f"day {mjd:.1f}"
    return (MJD_ZERO + timedelta(days=float(mjd))).strftime("%Y-%m-%d %H:%M" if hours else "%Y-%m-%d")


def mjd_of(when: object, flag: str) -> float:
    """Of a date such as 2027-03-01 (in UTC, with or without a time), an MJD, a JD or an astropy Time."""
    text = str(getattr(when, "mjd", when)).strip()
    try:
        number = float(text)
        mjd = number - JD_OF_MJD_ZERO if number > JD_OF_MJD_ZERO else number
    except ValueError:
        mjd = math.nan
    if not abs(mjd) < _PLAUSIBLE_MJD[1]:  # 20270301 is a date too
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"{flag} is {text[:40]!r}: give a date such as 2027-03-01, or an MJD") from None
        mjd = (moment.replace(tzinfo=moment.tzinfo or UTC) - MJD_ZERO) / timedelta(days=1)
    return mjd


def date_and_mjd(mjd: float) -> str:
    return date_text(mjd) + f" (MJD {mjd:.1f})" * is_dated(mjd)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table, each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def candidate_line(result: Result, fdr: float | None = None) -> str:
    said = [] if result.fap is None else [f"fap {result.fap:.1g}"]
    if fdr is not None:
        said.append(f"false-discovery rate {fdr:.2g}")
    if result.period_days is not None:
        said.append(f"period {result.period_days:.2f} days")
    if result.next_flare_mjd is not None:
        said.append(f"first flare after the data {date_and_mjd(result.next_flare_mjd)}")
    return f"  {printable(str(result.object_id))}: {', '.join(said)}"


def watch_line(result: Result) -> str:
    said = [] if result.watch_score is None else [f"watch score {result.watch_score:.1f}"]
    if result.p_binary is not None:
        said = [f"p_binary {probability_text(result.p_binary)}"]
    if result.watch_next_flares_mjd and result.watch_periods_days:
        due = date_and_mjd(result.watch_next_flares_mjd[0])
        said.append(f"first flare after the data {due} if the period is {result.watch_periods_days[0]:.1f} days")
        said[-1] += "".join(f" ({share:.0%} likely)" for share in result.watch_period_probabilities[:1])
    elif result.strongest_flare_mjd is not None:
        said.append(f"flared {date_and_mjd(result.strongest_flare_mjd)}")
    reason = f"; {printable(result.watch_reason)}" if result.watch_reason else ""
    return f"  {printable(str(result.object_id))}: {', '.join(said)}{reason}"
