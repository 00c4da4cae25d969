"""When new data could change the answer.

Time here is the stream's own, the MJD of its alerts, so a recorded stream is searched as the live one was.
"""

import json
import math
from dataclasses import asdict
from typing import Any

from broker_plugin.model.bank import load_bank
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store.entry import AT_ONCE, CANDIDATE, PROMISING, QUIET, STAR, WATCHED, Entry
from broker_plugin.version import __version__

# One more flare could make it a candidate. Objects that Steps 1-3 refute stay above this, and cost the most.
PROMISING_FAP = 0.002
GROWTH = 0.2  # ten years then take some twenty searches, and cost six times the last one
QUIET_WAIT_DAYS = 120.0  # twice in an observing season
PROMISING_WAIT_DAYS = 10.0  # less than the usual flare lasts
# A star is told by its whole curve's noise, which a few epochs cannot change: it waits for growth, or the run's end.
_WAIT_DAYS = {STAR: math.inf, QUIET: QUIET_WAIT_DAYS}
_RETRY_DAYS = (0.1, 1.0, 10.0, QUIET_WAIT_DAYS)  # soon, if it was chance; seldom, if it is the object


def search_identity(settings: Settings) -> dict[str, Any]:
    """All that a verdict depends on besides its light curve, as JSON. A store is searched again when this changes.

    The bank and the calibration count by their content, since a file can be replaced under its name.
    """
    load_bank.cache_clear()  # this process may have read them before that
    load_calibration.cache_clear()
    bank = load_bank(settings.bank)
    contents = {"bank": [bank.version, repr(bank.priors)], "calibration": load_calibration(settings.calibration).name}
    return json.loads(json.dumps(asdict(settings) | contents | {"release": __version__}, default=str))


def due_mjd(entry: Entry, min_epochs: int, is_revised: bool = False) -> float | None:
    """When to search the data that have come since the last search."""
    n_new, n_epochs = entry.revision - entry.searched_revision, entry.n_visits + entry.n_archived
    if entry.searched_mjd is None:
        return AT_ONCE if n_epochs >= min_epochs else None
    is_urgent = is_revised and entry.interest not in _WAIT_DAYS
    if entry.due_mjd == AT_ONCE or n_new >= GROWTH * (n_epochs - n_new) or is_urgent:
        return AT_ONCE
    if n_new == 0:
        return entry.due_mjd
    return min(entry.searched_mjd + _WAIT_DAYS.get(entry.interest, PROMISING_WAIT_DAYS), entry.due_mjd or math.inf)


def retry_mjd(now_mjd: float, n_failures: int) -> float:
    return now_mjd + _RETRY_DAYS[min(n_failures, len(_RETRY_DAYS)) - 1]


def interest(result: Result) -> int:
    if result.is_candidate or result.is_watch:
        return CANDIDATE if result.is_candidate else WATCHED
    if is_star(result):
        return STAR
    return PROMISING if result.fap is not None and result.fap < PROMISING_FAP else QUIET


def is_star(result: Result) -> bool:
    """Whether its noise, a pulsation, or flares too many to fit say that it is no quasar's disk.

    One more flare would change none of these.
    """
    is_eruptive = "random_flares" in result.veto_codes and result.flares_seen is None and not result.promoted
    return is_eruptive or "star" in result.veto_codes or "pulsation" in result.veto_codes
