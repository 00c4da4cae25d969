"""ANTARES's web service, asked as antares-client 2.0 asks it.

That client cannot be installed beside the Science Platform's lsst-rsp (they need different httpx), nor beside pymongo.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from broker_plugin.io.alerts.antares import locus_packet
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts
from broker_plugin.io.histories.archive import MAX_CONE_OBJECTS, Cone
from broker_plugin.io.histories.web import Session, ask
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id

URL = "https://api.antares.noirlab.edu/v2"
PAGE_LOCI = 100

Locus = dict[str, Any]


class Antares:
    """A locus is a place, so each curve has both surveys' detections. ANTARES keeps no forced photometry."""

    def __init__(self, url: str | None) -> None:
        self._url, self._session = url or URL, Session()
        self._in_cone: dict[ObjectId, Locus] = {}

    def objects_in(self, cone: Cone) -> list[ObjectId]:
        from astropy.coordinates import SkyCoord

        place = SkyCoord(cone.ra, cone.dec, unit="deg").to_string("hmsdms")
        near = {"sky_distance": {"radius": f"{cone.radius_arcsec / 3600:.9f} degree", "location": place}}
        self._in_cone = dict(islice(self._loci(near), MAX_CONE_OBJECTS + 1))
        return list(self._in_cone)

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        name = "survey.lsst.dia_object_id" if isinstance(object_id, int) else "ztf_object_id"
        named = (locus for _, locus in self._loci({"term": {f"properties.{name}": str(object_id)}}))
        locus = self._in_cone.get(object_id) or next(named, None)
        if locus is None:
            return None
        packet = ask(partial(self._packet, locus, object_id), if_absent={})
        alert = read_packet(packet) if packet.get("diaSource") or packet.get("candidate") else None
        return None if alert is None else replace(curve_from_alerts([alert]), object_id=object_id)

    def _packet(self, locus: Locus, object_id: ObjectId) -> dict[str, Any]:
        alerts = self._session.get(f"{self._url}/loci/{quote(locus['locus_id'], safe='')}/alerts").json()["data"]
        properties = [alert["properties"] for alert in sorted(alerts, key=lambda alert: alert["mjd"])]
        return locus_packet(properties, locus["ra"], locus["dec"], str(object_id))

    def _loci(self, condition: dict[str, Any]) -> Iterator[tuple[ObjectId, Locus]]:
        query = json.dumps({"query": {"bool": {"filter": condition}}})
        asked = {"limit": PAGE_LOCI, "sort": "-properties.newest_alert_observation_time", "elasticsearch_query": query}
        loci, following = ask(partial(self._page, asked))
        yield from loci
        while loci and following:
            loci, following = ask(partial(self._page, following))
            yield from loci

    def _page(self, asked: Any) -> tuple[list[tuple[ObjectId, Locus]], list[tuple[str, str]]]:
        """And the next page's query. The rest of its link is not followed: the address is the user's to choose."""
        reply = self._session.get(f"{self._url}/loci", params=asked).json()
        loci = [(_name_of(item["locus"]), item["locus"]) for item in reply["data"]]
        return loci, parse_qsl(urlsplit((reply.get("links") or {}).get("next") or "").query)


def _name_of(locus: Locus) -> ObjectId:
    """Rubin's id if it has one, else ZTF's, else ANTARES's own."""
    rubin = ((locus["properties"].get("survey") or {}).get("lsst") or {}).get("dia_object_id") or []
    ids = [*(rubin if isinstance(rubin, list) else [rubin]), locus["properties"].get("ztf_object_id")]
    return canonical_id(next((one for one in ids if one not in (None, 0, "0")), locus["locus_id"]))
