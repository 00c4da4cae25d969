"""The locus of ANTARES's dev kit or client as one packet, for both the filter and the relay."""

from typing import Any

from broker_plugin.io.alerts.antares import locus_packet


def packet_of(locus: Any) -> dict[str, Any]:
    """Every Rubin and ZTF detection at the locus, and the forced rows that came with the newest alert."""
    alerts = sorted(locus.alerts, key=lambda alert: alert.mjd)
    forced = getattr(alerts[-1], "non_persistent_properties", {}).get("lsst_fp_hists")
    ztf_id = getattr(locus, "properties", {}).get("ztf_object_id")
    return locus_packet([alert.properties for alert in alerts], locus.ra, locus.dec, ztf_id, forced)
