"""Lasair's two web services, through its own client. Their source is lsst-uk/lasair-lsst and lsst-uk/lasair4."""

import re
from typing import Any

import requests

from broker_plugin.errors import InputError, import_extra
from broker_plugin.io.histories.archive import RUBIN, ZTF, Cone, curve_of
from broker_plugin.io.histories.web import REQUEST_SECONDS, HttpFault, ask
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id

URLS = {RUBIN: "https://api.lasair.lsst.ac.uk/api", ZTF: "https://lasair-ztf.lsst.ac.uk/api"}
TOKEN_VARIABLE = "LASAIR_TOKEN"
_MAX_RADIUS_ARCSEC = 1000  # Lasair's own limit
_LISTS = {RUBIN: ("diaSourcesList", "diaForcedSourcesList"), ZTF: ("candidates", "forcedphot")}
# The client tells the status only in words, and drops the time to wait, which is up to an hour.
_STATUSES = {"Bad Request": 400, "Unauthorized": 401, "Request limit": 429, "Internal": 500, "Request timed out": 504}
_QUOTA_SECONDS = 3600


class Lasair:
    def __init__(self, survey: str, url: str | None, token: str) -> None:
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(f"Lasair needs a token; copy the one in your profile there into {TOKEN_VARIABLE}")
        self._lasair, self._survey = import_extra("lasair", "brokers"), survey
        self._client = self._lasair.lasair_client(token, endpoint=url or URLS[survey], timeout=REQUEST_SECONDS)

    def objects_in(self, cone: Cone) -> list[ObjectId]:
        if cone.radius_arcsec > _MAX_RADIUS_ARCSEC:
            raise InputError(f"Lasair's cones reach {_MAX_RADIUS_ARCSEC} arcsec at most; give a smaller one")

        def question() -> list[ObjectId]:
            reply = self._call(self._client.cone, *cone, requestType="all")
            return [canonical_id(row["object"]) for row in (reply["objects"] if self._survey == RUBIN else reply)]

        return ask(question)

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        def question() -> dict[str, Any]:
            # The lite light curve has no flags and no direct flux.
            reply = self._call(self._client.object, str(object_id), lite=False, lasair_added=False)
            return {name: reply[name] for name in _LISTS[self._survey]}

        return curve_of(object_id, **ask(question))

    def _call(self, method: Any, *arguments: Any, **options: Any) -> Any:
        try:
            reply = method(*arguments, **options)
        except self._lasair.LasairError as error:
            named = (status for words, status in _STATUSES.items() if error.message.startswith(words))
            number = re.match(r"HTTP return code (\d+)", error.message)
            status = int(number[1]) if number else next(named, 500)
            if status == 400 and '"error"' in error.message:  # its database failed; a bad request names the field
                status = 500
            raise HttpFault(status, _QUOTA_SECONDS * (status == 429)) from None
        if isinstance(reply, dict) and "error" in reply:  # the client's word for a reply that is no JSON
            raise requests.exceptions.InvalidJSONError
        return reply
