"""When new data could change the answer.

Time here is the stream's own, the MJD of its alerts, so a recorded stream is searched as the live one was.
"""

from broker_plugin.search.result import Result
from broker_plugin.store.entry import AT_ONCE, CANDIDATE, PROMISING, QUIET, Entry

PROMISING_FAP = 0.01
GROWTH = 0.2
QUIET_WAIT_DAYS = 120.0
PROMISING_WAIT_DAYS = 10.0


def due_mjd(entry: Entry, min_epochs: int, is_revised: bool = False) -> float | None:
    """When to search the data that have come since the last search."""
    n_new, n_epochs = entry.revision - entry.searched_revision, entry.n_visits + entry.n_archived
    if entry.searched_mjd is None:
        return AT_ONCE if n_epochs >= min_epochs else None
    if entry.due_mjd == AT_ONCE or n_new >= GROWTH * (n_epochs - n_new) or (is_revised and entry.interest != QUIET):
        return AT_ONCE
    if n_new == 0:
        return None
    return entry.searched_mjd + (QUIET_WAIT_DAYS if entry.interest == QUIET else PROMISING_WAIT_DAYS)


def interest(result: Result) -> int:
    if result.is_candidate:
        return CANDIDATE
    return PROMISING if result.fap is not None and result.fap < PROMISING_FAP else QUIET
