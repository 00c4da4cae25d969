"""Fink's REST service, after astrolabsoftware/fink-object-api. Its own client only streams."""

from dataclasses import replace
from typing import Any

from broker_plugin.io.histories.archive import RUBIN, ZTF, Cone, Rows, curve_of
from broker_plugin.io.histories.web import Session, ask
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id

URLS = {RUBIN: "https://api.lsst.fink-portal.org", ZTF: "https://api.ztf.fink-portal.org"}
ROW_LIMIT = 10_000  # of one object in one table; there is no next page
# `n` limits the rows read from each sky pixel, before the cone is cut out: the default of 1,000 loses objects.
_ROWS_PER_PIXEL = 1_000_000


class Fink:
    def __init__(self, survey: str, url: str | None) -> None:
        self._survey, self._url, self._session = survey, url or URLS[survey], Session()

    def objects_in(self, cone: Cone) -> list[ObjectId]:
        name = "r:diaObjectId" if self._survey == RUBIN else "i:objectId"
        asked = {"ra": cone.ra, "dec": cone.dec, "radius": cone.radius_arcsec, "n": _ROWS_PER_PIXEL, "columns": name}
        return ask(lambda: [canonical_id(row[name]) for row in self._post("conesearch", asked) if row[name]])

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        if self._survey == RUBIN:
            detections, forced = (self._rows(table, "r:", "diaObjectId", object_id) for table in ("sources", "fp"))
            lists = {"diaSourcesList": detections, "diaForcedSourcesList": forced}
        else:
            lists = {"candidates": self._rows("objects", "i:", "objectId", object_id)}
        curve = curve_of(object_id, **lists)
        if curve is not None and max(map(len, lists.values())) >= ROW_LIMIT:
            return replace(curve, notes=(*curve.notes, f"Fink gave only its first {ROW_LIMIT:,} rows"))
        return curve

    def _rows(self, table: str, family: str, key: str, object_id: ObjectId) -> Rows:
        """The survey's own columns, without Fink's additions. Fink takes an id as a prefix, so others may come too."""

        def question() -> Rows:
            rows = [_of_family(row, family) for row in self._post(table, {key: str(object_id)})]
            return [row for row in rows if str(row[key]) == str(object_id)]

        return ask(question)

    def _post(self, route: str, asked: dict[str, Any]) -> Any:
        return self._session.post(f"{self._url}/api/v1/{route}", json=asked | {"output-format": "json"}).json()


def _of_family(row: dict[str, Any], family: str) -> dict[str, Any]:
    """Flags pass through text at Fink, so a missing one is the word "nan" or "None"."""
    own = {name.removeprefix(family): value for name, value in row.items() if name.startswith(family)}
    return {name: None if value in ("nan", "None") else value for name, value in own.items()}
