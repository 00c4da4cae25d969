"""ALeRCE's rows for Rubin, which keep Rubin's names but for the band and, on its web service, the time."""

from collections.abc import Iterable, Mapping
from typing import Any

_BANDS = {1: "g", 2: "r", 3: "i", 4: "z", 5: "y", 6: "u"}


def rubin_packet(object_id: Any, detections: Iterable[Mapping], forced: Iterable[Mapping]) -> dict[str, Any]:
    return {
        "diaObjectId": object_id,
        "diaSourcesList": [_as_rubin(row) for row in detections],
        "diaForcedSourcesList": [_as_rubin(row) for row in forced],
    }


def from_pipeline(message: Mapping[str, Any]) -> dict[str, Any]:
    """A message of its correction step, which has joined the alert to the history in its database."""
    is_fixed = message.get("sid", 1) == 1  # 2 is Rubin's solar system
    detections = [*message["sources"], *(message.get("previous_sources") or ())]
    return rubin_packet(message["oid"] if is_fixed else 0, detections, message["forced_sources"] or ())


def _as_rubin(row: Mapping[str, Any]) -> dict[str, Any]:
    own = {"midpointMjdTai": row["mjd"], "diaSourceId": row.get("measurement_id"), "band": _BANDS.get(row["band"])}
    return {**row, **own, "diaObjectId": None}  # -1 where it is unknown
