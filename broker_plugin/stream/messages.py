"""Candidate alerts and watch alerts: what one holds, and when a new verdict deserves one."""

import hashlib
import json
import math
from typing import TYPE_CHECKING

from broker_plugin.io.records import result_fields, to_result
from broker_plugin.search.result import Result
from broker_plugin.store.entry import Entry
from broker_plugin.store.store import Message

if TYPE_CHECKING:
    from broker_plugin.stream.flares import Brightening

SCHEMA_VERSION = 1
_FLARES, _ENDS = ("flare", "watch_flare"), ("retraction", "watch_end")


def standing(history: list[Message]) -> Message | None:
    """What an object's messages have told their readers to believe: None if that has been taken back."""
    verdicts = [message for message in history if message["kind"] not in _FLARES]
    return verdicts[-1] if verdicts and verdicts[-1]["kind"] not in _ENDS else None


def kind_of_news(result: Result, history: list[Message]) -> str | None:
    told = standing(history)
    if told is None:
        return "candidate" if result.is_candidate else None
    if not result.is_candidate:
        return "retraction"
    return "update" if _differs_materially(result, to_result(told)) else None


def kind_of_watch_news(result: Result, history: list[Message]) -> str | None:
    """`watch` is sent again only if the likeliest next flare is one that the last message did not list."""
    told = standing(history)
    if not result.is_watch:
        return None if told is None else "watch_end"
    if told is None:
        return "watch"
    slack_days = (result.strongest_flare_width_days or 0) / 2
    listed = list(zip(told["watch_next_flares_mjd"], told["watch_next_flares_err_days"], strict=False))
    for likeliest_mjd in result.watch_next_flares_mjd[:1]:
        if all(abs(likeliest_mjd - mjd) > max(err_days, slack_days) for mjd, err_days in listed):
            return "watch"
    return None


def is_flare_news(flare: "Brightening", history: list[Message]) -> bool:
    """Once for each flare, even where windows overlap, and only for an object that stands."""
    centre_mjd, half_width_days = flare.window
    return standing(history) is not None and not any(
        abs(told["flare_predicted_mjd"] - centre_mjd) <= 2 * half_width_days
        or abs(told["flare_mjd"] - centre_mjd) <= half_width_days
        for told in history
        if told["kind"] in _FLARES
    )


def make_message(
    kind: str, result: Result, entry: Entry, history: list[Message], flare: "Brightening | None" = None
) -> Message:
    """Nothing in it comes from a clock or from chance, so a repeat is the same message."""
    sequence = history[-1]["sequence"] + 1 if history else 1
    candidate_id = f"selflens-{result.object_id}"
    identity = json.dumps([candidate_id, kind, sequence, entry.alert_id, int(result.n_epochs), flare and flare.mjd])
    return {
        "schema_version": SCHEMA_VERSION,
        "kind": kind,
        "candidate_id": candidate_id,
        "message_id": hashlib.sha256(identity.encode()).hexdigest()[:24],
        "sequence": sequence,
        "alert_id": entry.alert_id,
        "n_looks": entry.n_looks,
        "fap_all_looks": None if result.fap is None else min(max(entry.n_looks, 1) * float(result.fap), 1.0),
        "flare_mjd": flare and flare.mjd,
        "flare_predicted_mjd": flare and flare.window.centre_mjd,
        "flare_band": flare and flare.band,
        "flare_snr": flare and flare.snr,
        **result_fields(result),
    }


def _differs_materially(new: Result, old: Result) -> bool:
    """Would an observer plan differently, or rank the object differently?"""
    if new.period_days is None or old.period_days is None or new.next_flare_mjd is None or old.next_flare_mjd is None:
        return (new.period_days is None, new.next_flare_mjd is None) != (
            old.period_days is None,
            old.next_flare_mjd is None,
        )
    slack_days = max((old.flare_width_days or 0) / 4, 0.25)
    is_same_scale = (new.software_version, new.calibration) == (old.software_version, old.calibration)
    old_err, new_err = old.next_flare_err_days or 0, new.next_flare_err_days or 0
    return (
        abs(new.period_days - old.period_days)
        > min(max(3 * (old.period_err_days or 0), slack_days), old.period_days / 200)
        or abs(new.next_flare_mjd - old.next_flare_mjd) > max(old_err, slack_days)
        or max(old_err, new_err) > max(2 * min(old_err, new_err), slack_days)
        or (is_same_scale and abs(math.log10(max(new.fap or 0, 1e-9) / max(old.fap or 0, 1e-9))) > 2)
    )
