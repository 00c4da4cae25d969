"""An ANTARES locus as one packet. Its alerts keep each survey's own fields, behind a prefix."""

from collections.abc import Mapping, Sequence
from typing import Any

from broker_plugin.io.alerts import ztf
from broker_plugin.io.alerts.rubin import FIELDS

_RUBIN = {f"lsst_diaSource_{name}": name for name in FIELDS}
_ZTF = {f"ztf_{name}": name for name in ztf.DETECTION_FIELDS}


def locus_packet(
    alerts: Sequence[Mapping[str, Any]], ra: float, dec: float, ztf_id: str | None, forced: Any = None
) -> dict[str, Any]:
    """`alerts` are their properties, in time order. The packet is Rubin's if any is, and else ZTF's."""
    sources, older = _rows(alerts, _RUBIN), _rows(alerts, _ZTF)
    # A locus is a place: it also collects asteroids, which would look like flares.
    fixed = [source for source in sources if source.get("diaObjectId") not in (None, 0, "0")]
    older = [row for row in older if row.get("magpsf") is not None and not ztf.is_near_asteroid(row)]
    if ztf_id and older and not fixed:
        return {"objectId": ztf_id, "candidate": older[-1] | {"ra": ra, "dec": dec}, "prv_candidates": older[:-1]}
    fixed = fixed or sources
    return {
        "diaSource": fixed[-1] if fixed else None,
        "prvDiaSources": fixed[:-1],
        "prvDiaForcedSources": None if forced is None else [_unprefixed(row) for row in forced],
        "diaObject": {"ra": ra, "dec": dec},
        "ztfCandidates": older,
    }


def _rows(alerts: Sequence[Mapping[str, Any]], names: dict[str, str]) -> list[dict[str, Any]]:
    rows = ({name: alert[key] for key, name in names.items() if key in alert} for alert in alerts)
    return [row for row in rows if row]


def _unprefixed(row: Mapping[str, Any]) -> dict[str, Any]:
    """ANTARES does not say whether it prefixes these names. None of Rubin's has an underscore."""
    return {key.rpartition("_")[2]: value for key, value in row.items()}
