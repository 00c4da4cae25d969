"""When new data could change the answer.

Time here is the stream's own, the MJD of its alerts, so a recorded stream is searched as the live one was.
"""

import math

from broker_plugin.search.result import Result
from broker_plugin.store.entry import AT_ONCE, CANDIDATE, PROMISING, QUIET, WATCHED, Entry

PROMISING_FAP = 0.01  # one more flare could make it a candidate; and only one object in a hundred is hurried
GROWTH = 0.2  # ten years then take some twenty searches, and cost six times the last one
QUIET_WAIT_DAYS = 120.0  # twice in an observing season
PROMISING_WAIT_DAYS = 10.0  # less than the usual flare lasts
WHEN_SETTLING = math.inf
_RETRY_DAYS = (0.1, 1.0, 10.0, QUIET_WAIT_DAYS)  # soon, if it was chance; seldom, if it is the object


def due_mjd(entry: Entry, min_epochs: int, is_revised: bool = False) -> float | None:
    """When to search the data that have come since the last search. What is due at once is never skipped."""
    n_new, n_epochs = entry.revision - entry.searched_revision, entry.n_visits + entry.n_archived
    if entry.searched_mjd is None:
        return AT_ONCE if n_epochs >= min_epochs else None
    if entry.due_mjd == AT_ONCE or n_new >= GROWTH * (n_epochs - n_new) or (is_revised and entry.interest != QUIET):
        return AT_ONCE
    if n_new == 0:
        return entry.due_mjd
    wait_days = QUIET_WAIT_DAYS if entry.interest == QUIET else PROMISING_WAIT_DAYS
    return min(entry.searched_mjd + wait_days, entry.due_mjd or math.inf)


def retry_mjd(now_mjd: float, n_failures: int) -> float:
    return now_mjd + _RETRY_DAYS[min(n_failures, len(_RETRY_DAYS)) - 1]


def interest(result: Result) -> int:
    if result.is_candidate or result.is_watch:
        return CANDIDATE if result.is_candidate else WATCHED
    return PROMISING if result.fap is not None and result.fap < PROMISING_FAP else QUIET
