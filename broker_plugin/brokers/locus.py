"""An ANTARES locus as one packet, for both the filter and the relay."""

from collections.abc import Mapping
from typing import Any

from broker_plugin.io.alerts.rubin import FIELDS

_PROPERTIES = {f"lsst_diaSource_{name}": name for name in FIELDS}


def packet_of(locus: Any) -> dict[str, Any]:
    """Every Rubin detection at the locus, and the forced rows that came with the newest alert."""
    alerts = sorted(locus.alerts, key=lambda alert: alert.mjd)
    sources = [
        {name: alert.properties[key] for key, name in _PROPERTIES.items() if key in alert.properties}
        for alert in alerts
    ]
    # A locus is a place: it also collects other surveys' alerts, and asteroids, which would look like flares.
    fixed = [source for source in sources if source.get("diaObjectId") not in (None, 0, "0")]
    fixed = fixed or [source for source in sources if source]
    forced = getattr(alerts[-1], "non_persistent_properties", {}).get("lsst_fp_hists")
    return {
        "diaSource": fixed[-1] if fixed else None,
        "prvDiaSources": fixed[:-1],
        "prvDiaForcedSources": None if forced is None else [_unprefixed(row) for row in forced],
        "diaObject": {"ra": locus.ra, "dec": locus.dec},
    }


def _unprefixed(row: Mapping[str, Any]) -> dict[str, Any]:
    """ANTARES does not say whether it prefixes these names. None of Rubin's has an underscore."""
    return {key.rpartition("_")[2]: value for key, value in row.items()}
