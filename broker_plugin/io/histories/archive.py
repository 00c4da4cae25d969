"""What each broker's archive offers, and how its replies become a light curve."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from broker_plugin.errors import InputError
from broker_plugin.io.tables.read import BadObject, read_curves
from broker_plugin.lightcurve import LightCurve, ObjectId

RUBIN, ZTF = "rubin", "ztf"
MAX_CONE_OBJECTS = 10_000  # at a call or two each, more would take hours and burden a shared service

Rows = list[dict[str, Any]]


class Cone(NamedTuple):
    ra: float
    dec: float
    radius_arcsec: float


class Archive(Protocol):
    def objects_in(self, cone: Cone) -> list[ObjectId]:
        """It may stop once it has more than MAX_CONE_OBJECTS."""

    def curve(self, object_id: ObjectId) -> LightCurve | None:
        """None if the broker has no photometry of it."""


def curve_of(object_id: ObjectId, **lists: Rows) -> LightCurve | None:
    """Lists of detections and of forced rows, read as `selflens search` reads the same JSON saved in a file."""
    if not any(lists.values()):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "reply.json"
        path.write_text(json.dumps({"object_id": str(object_id), **lists}))
        try:
            curves = list(read_curves(path))
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the reply")) from None
    if len(curves) > 1:
        raise InputError("the reply holds several objects")
    for curve in curves:
        if isinstance(curve, BadObject):
            raise InputError(curve.reason)
        return replace(curve, object_id=object_id)
    return None
