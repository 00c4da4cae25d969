"""One look at one object: the slow part of the filter, which needs no store and so can run in another process."""

from collections.abc import Callable
from typing import NamedTuple

from broker_plugin import interrupts
from broker_plugin.errors import InputError, failure_reason
from broker_plugin.io.text import date_and_mjd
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
    announced: Result | None = None  # the forecast that readers were last sent, if the object stands as a candidate


class Look(NamedTuple):
    entry: Entry  # as it was when the snapshot was taken
    result: Result
    predicted: tuple[Brightening, ...] = ()  # by the standing verdict
    current: Brightening | None = None  # a flare of the new verdict's that is still going on
    why_retracted: tuple[str, ...] = ()  # if the object was announced, and is a candidate no longer


def default_search(curve: LightCurve, settings: Settings) -> Result:
    from broker_plugin.methods import search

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
        stands = result.is_candidate or result.status == "error"  # a failed search refutes nothing
        why = () if stands or not job.announced else why_retracted(job.announced, result, curve, settings)
    except Exception as error:
        return failed(job, failure_reason(error))
    interrupts.check()
    return Look(job.snapshot.entry, result, predicted, current, why)


def flares_as_predicted(prediction: Result | None, curve: LightCurve) -> tuple[Brightening, ...]:
    if prediction is None or prediction.last_mjd is None:
        return ()
    return tuple(brightenings(prediction, curve, prediction.last_mjd))


def why_retracted(announced: Result, result: Result, curve: LightCurve, settings: Settings) -> tuple[str, ...]:
    """Notes on what became of the announced forecast, and on why the new result is no candidate."""
    from broker_plugin.search.check import ABSENT, judge

    absent = [judged.flare.mjd for judged in judge(announced, curve).flares if judged.status == ABSENT]
    reasons = [f"the flare that was forecast for {date_and_mjd(mjd)} did not come" for mjd in absent]
    if result.status != "ok":
        reasons.append(f"the light curve can no longer be searched ({result.status})")
    elif result.vetoes:
        reasons.append(f"it is now vetoed: {'; '.join(result.vetoes)}")
    elif result.fap is not None and result.fap >= settings.fap_level:
        reasons.append(f"its false-alarm probability is now {result.fap:.2g}, and must be under {settings.fap_level:g}")
    else:
        reasons.append("the search no longer finds an orbit that fits")
    return tuple(f"retracted because {reason}" for reason in reasons)


def failed(job: Job, reason: str) -> Look:
    entry = job.snapshot.entry
    return Look(entry, Result(object_id=entry.object_id, status="error", ra=entry.ra, dec=entry.dec, notes=(reason,)))
