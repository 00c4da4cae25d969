"""The adapter's answer to one packet, and the flat fields that a broker keeps of it."""

from dataclasses import dataclass
from typing import Any

from broker_plugin.io.records import result_fields
from broker_plugin.lightcurve import ObjectId
from broker_plugin.search.coming import next_flare
from broker_plugin.search.result import Result
from broker_plugin.stream.flares import Brightening
from broker_plugin.version import __version__

FLAGGED = ("candidate", "flare")
# Brokers take only text and numbers. The id is text, because their JSON and pandas round 64-bit integers.
FIELDS: dict[str, tuple[type, str]] = {
    "object_id": (str, "The diaObjectId, as text"),
    "label": (str, "candidate, flare, none, asteroid, bad_packet or store_error"),
    "origin": (str, "Where the figures come from: search or watch_list"),
    "problem": (str, "Why the packet could not be used"),
    "status": (str, "ok, or why the light curve could not be searched"),
    "n_epochs": (int, "Epochs searched"),
    "fap": (float, "Chance that one search of a single quasar scores as high"),
    "score": (float, "The ranking statistic"),
    "period_days": (float, "Observed orbital period"),
    "period_err_days": (float, "Its 68% error"),
    "half_period_odds": (float, "Odds that the true period is half of it"),
    "double_period_odds": (float, "Odds that the true period is twice it"),
    "next_flare_mjd": (float, "The first predicted flare after this alert"),
    "next_flare_err_days": (float, "Its 68% error"),
    "flare_width_days": (float, "Width of the main flare"),
    "flare_height_mag": (float, "Height of the main flare"),
    "flare_mjd": (float, "When the object was seen to brighten inside a predicted window"),
    "flare_snr": (float, "That flare's significance so far, in sigma"),
    "software_version": (str, "The version of selflens"),
    "is_watch": (int, "1 if it is no candidate yet, but has one or two flares shaped like a lens's; else 0"),
    "watch_score": (float, "For those: ln of the odds of a lens"),
    "watch_reason": (str, "Why it is watched"),
    "watch_next_flare_mjd": (float, "Its first flare after this alert, at the likeliest period"),
    "watch_flare_mjd": (float, "When it was seen to rise where one of its periods predicts"),
    "p_binary": (float, "Probability that it is a lensing binary. Rank watched objects by it"),
}
# A single quasar has a best period too, but that is no orbit.
_OF_ANY_RESULT = ("status", "n_epochs", "fap", "score", "p_binary")


@dataclass(frozen=True)
class Verdict:
    label: str
    object_id: ObjectId | None = None
    mjd: float | None = None  # the alert's
    result: Result | None = None
    origin: str | None = None
    flare: Brightening | None = None
    problem: str | None = None

    @property
    def is_flagged(self) -> bool:
        return self.label in FLAGGED

    @property
    def is_watch(self) -> bool:
        """Its label is then `none`, so that readers of candidates are not flooded."""
        return self.label == "none" and self.result is not None and self.result.is_watch

    def fields(self, prefix: str = "") -> dict[str, Any]:
        """Every one of FIELDS. What is not known is None, never NaN."""
        known = {} if self.result is None else result_fields(self.result)
        if not self.is_flagged:
            known = {name: known.get(name) for name in _OF_ANY_RESULT}
        elif self.result and self.mjd and (coming := next_flare(self.result, self.mjd)):
            # A watch list's own next flare may have passed.
            known |= {"next_flare_mjd": coming.mjd, "next_flare_err_days": coming.err_days}
        if self.is_watch:
            known |= self._watch_fields()
        elif self.flare is not None:
            known |= {"flare_mjd": self.flare.mjd, "flare_snr": self.flare.snr}
        known |= {
            "object_id": None if self.object_id is None else str(self.object_id),
            "label": self.label,
            "is_watch": int(self.is_watch),
            "origin": self.origin,
            "problem": self.problem,
            "software_version": __version__,
        }
        return {prefix + name: known.get(name) for name in FIELDS}

    def _watch_fields(self) -> dict[str, Any]:
        assert self.result is not None
        result, coming = self.result, next_flare(self.result, self.mjd or 0)
        return {
            "watch_score": result_fields(result)["watch_score"],
            "watch_reason": result.watch_reason,
            "watch_next_flare_mjd": coming and coming.mjd,
            "watch_flare_mjd": self.flare and self.flare.mjd,
        }
