"""ALeRCE's two web services, through its own client. Their source is alercebroker/web-services."""

from functools import partial
from itertools import count
from typing import Any

from broker_plugin.errors import import_extra
from broker_plugin.io.histories.archive import MAX_CONE_OBJECTS, RUBIN, Cone, curve_of
from broker_plugin.io.histories.web import Session, ask
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id

PAGE_ROWS = 500


class Alerce:
    def __init__(self, survey: str, url: str | None) -> None:
        self._options: dict[str, Any] = {"format": "json"}
        if survey == RUBIN:
            self._client = import_extra("alerce.ms_search", "brokers").AlerceSearchMultiSurvey()
            self._client.url_ms = f"{url}/" if url else self._client.url_ms
            self._options["survey"] = "lsst"
        else:
            self._client = import_extra("alerce.ztf_search", "brokers").ZTFSearch()
            self._client.load_config_from_object({"ZTF_API_URL": url} if url else {})
        self._client.session = Session()

    def objects_in(self, cone: Cone) -> list[ObjectId]:
        """An object comes once for each classifier. Pages are sound only under an order, and the last is short."""
        found: dict[ObjectId, None] = {}
        for page in count(1):
            ids, n_before = ask(partial(self._page, cone, page)), len(found)
            found |= dict.fromkeys(ids)
            if len(ids) < PAGE_ROWS or not n_before < len(found) <= MAX_CONE_OBJECTS:
                break
        return list(found)

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        detections, forced = (
            ask(partial(query, oid=object_id, **self._options), if_absent=[])
            for query in (self._client.query_detections, self._client.query_forced_photometry)
        )
        return curve_of(object_id, detections=detections, forced_photometry=forced)

    def _page(self, cone: Cone, page: int) -> list[ObjectId]:
        reply = self._client.query_objects(
            ra=cone.ra, dec=cone.dec, radius=cone.radius_arcsec, ranking=1,
            page=page, page_size=PAGE_ROWS, order_by="oid", order_mode="ASC", **self._options,
        )  # fmt: skip
        return [canonical_id(row["oid"]) for row in (reply["items"] if isinstance(reply, dict) else reply)]
