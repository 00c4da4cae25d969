"""Candidates and watched objects from an earlier search of long light curves, for brokers that see only short ones."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from broker_plugin.io.alerts.alert import Alert, position
from broker_plugin.io.marks import rejected
from broker_plugin.io.marks_csv import marks_beside
from broker_plugin.io.results import read_results
from broker_plugin.search.result import Result
from broker_plugin.store.sky import SkyIndex, separation_arcsec

MATCH_RADIUS_ARCSEC = 1.0  # several times the surveys' errors of position
_SAME_ID_ARCSEC = 10.0  # further off, it is another catalogue's object of the same number
_log = logging.getLogger(__name__)


class WatchList:
    """The rows of a results file of `selflens search` that are candidates, or have `is_watch`."""

    def __init__(self, path: str | Path) -> None:
        listed = [_with_sound_position(one) for one in read_results(path) if one.is_candidate or one.is_watch]
        if not any(one.is_candidate for one in listed):
            _log.warning("%s: the watch list holds no candidate, so it will flag none", path)
        self.rejected = rejected(marks_beside(path))  # the ids, as text
        self._by_id = {str(result.object_id): result for result in sorted(listed, key=lambda one: one.is_candidate)}
        self._placed = [result for result in listed if result.ra is not None and result.dec is not None]
        self._sky = SkyIndex(*np.array([(one.ra, one.dec) for one in self._placed]).reshape(-1, 2).T)

    def match(self, alert: Alert) -> Result | None:
        """By id, else by position: an archive's ids are not those of the alerts."""
        named = self._by_id.get(str(alert.object_id))
        if alert.ra is None or alert.dec is None:
            return named
        if named is not None and (
            named.ra is None
            or named.dec is None
            or separation_arcsec(alert.ra, alert.dec, named.ra, named.dec) <= _SAME_ID_ARCSEC
        ):
            return named
        index = self._sky.nearest([alert.ra], [alert.dec], MATCH_RADIUS_ARCSEC)[0]
        return None if index < 0 else self._placed[index]


def _with_sound_position(result: Result) -> Result:
    """A list that was edited by hand may mark an unknown position with NaN or -999."""
    ra, dec = position(result.ra, result.dec)
    return replace(result, ra=ra, dec=dec)
