"""One look at one object: the slow part of the filter, which needs no store and so can run in another process."""

from collections.abc import Callable
from typing import NamedTuple

from broker_plugin import interrupts
from broker_plugin.errors import InputError, failure_reason
from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store.entry import Entry
from broker_plugin.store.history import Snapshot
from broker_plugin.stream.flares import Brightening, brightening, brightenings

Search = Callable[[LightCurve, Settings], Result]


class Job(NamedTuple):
    snapshot: Snapshot
    prediction: Result | None  # the standing verdict, if its flares are looked out for


class Look(NamedTuple):
    entry: Entry  # as it was when the snapshot was taken
    result: Result
    predicted: tuple[Brightening, ...] = ()  # by the standing verdict
    current: Brightening | None = None  # a flare of the new verdict's that is still going on


def default_search(curve: LightCurve, settings: Settings) -> Result:
    from broker_plugin.search.pipeline import search

    return search(curve, settings)


def look(job: Job, settings: Settings, search: Search) -> Look:
    try:
        curve = job.snapshot.curve()
    except InputError as error:
        return failed(job, str(error))
    try:
        result = search(curve, settings)
        current = brightening(result, curve) if result.is_candidate else None
        predicted = flares_as_predicted(job.prediction, curve)
    except Exception as error:
        return failed(job, failure_reason(error))
    interrupts.check()
    return Look(job.snapshot.entry, result, predicted, current)


def flares_as_predicted(prediction: Result | None, curve: LightCurve) -> tuple[Brightening, ...]:
    if prediction is None or prediction.last_mjd is None:
        return ()
    return tuple(brightenings(prediction, curve, prediction.last_mjd))


def failed(job: Job, reason: str) -> Look:
    entry = job.snapshot.entry
    return Look(entry, Result(object_id=entry.object_id, status="error", ra=entry.ra, dec=entry.dec, notes=(reason,)))
