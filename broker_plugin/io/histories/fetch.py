"""Objects' histories from a broker, as one long table that `search` and `backfill` read."""

import os
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from broker_plugin.errors import InputError
from broker_plugin.io.histories import alerce, antares, fink, lasair
from broker_plugin.io.histories.archive import MAX_CONE_OBJECTS, RUBIN, ZTF, Archive, Cone
from broker_plugin.io.histories.web import Closed, NoAnswer, checked_url
from broker_plugin.io.text import count
from broker_plugin.lightcurve import LightCurve, ObjectId, canonical_id

TITLES = {"fink": "Fink", "alerce": "ALeRCE", "lasair": "Lasair", "antares": "ANTARES"}
MAX_RADIUS_ARCSEC = 3600.0  # ANTARES's limit, and far more than MAX_CONE_OBJECTS allows at the others
_ZTF_NAME = re.compile(r"ZTF\d\d[a-z]{7}", re.ASCII)
_FAILURES_IN_A_ROW = 3  # then it is the service that is at fault, and not the objects


class Fetch:
    """Iterate over it for a table of each object. One that fails is left out, and is in `missed` afterwards."""

    def __init__(
        self,
        broker: str,
        ids: Iterable[ObjectId] | None = None,
        *,
        cone: tuple[float, float, float] | None = None,
        survey: str | None = None,
        url: str | None = None,
        token: str | None = None,
        say: Callable[[str], object] = lambda line: None,
        progress: Callable[[int, int], object] = lambda done, total: None,
    ) -> None:
        if broker not in TITLES:
            raise InputError(f"broker is {broker!r:.60}: give one of {', '.join(TITLES)}")
        if (ids is None) == (cone is None):
            raise InputError("give either ids or a cone")
        if survey not in (None, RUBIN, ZTF):
            raise InputError(f"survey is {survey!r:.60}: give {RUBIN} or {ZTF}")
        self._title, self._say, self._progress = TITLES[broker], say, progress
        self._ids = [] if ids is None else _checked_ids(ids)
        survey = survey or (survey_of(self._ids[0]) if self._ids else RUBIN)
        if broker != "antares" and (others := [one for one in self._ids if survey_of(one) != survey]):
            raise InputError(f"object {others[0]}: is not one of {survey}'s; fetch each survey by itself")
        circle = None if cone is None else _checked_cone(*cone)
        self.archive = open_archive(broker, survey, url, token)
        if circle is not None:
            self._ids = self._objects_in(circle)
        self.missed: list[ObjectId] = []
        # ANTARES's cones hold both surveys' objects.
        are_numbers = survey == RUBIN and all(isinstance(one, int) for one in self._ids)
        self.schema = pa.schema(
            {"object_id": pa.int64() if are_numbers else pa.string(), "mjd": pa.float64(), "band": pa.string()}
            | {"flux": pa.float64(), "flux_err": pa.float64(), "is_difference": pa.bool_()}
            | dict.fromkeys(("ra", "dec", "depth_mag"), pa.float64())
        )

    def __iter__(self) -> Iterator[pa.Table]:
        empty, n_in_a_row, has_rows = [], 0, False
        for done, object_id in enumerate(self._ids):
            self._progress(done, len(self._ids))
            try:
                curve, n_in_a_row = self.archive.curve(object_id), 0
            except (Closed, NoAnswer, InputError) as error:
                n_in_a_row += not isinstance(error, InputError)
                gives_up = isinstance(error, Closed) or n_in_a_row == _FAILURES_IN_A_ROW
                self.missed += self._ids[done:] if gives_up else [object_id]
                line = f"{self._title}: object {object_id}: {str(error).removeprefix(f'object {object_id}: ')}"
                if not has_rows and (gives_up or done == len(self._ids) - 1):
                    raise OSError(line) from None
                self._say(line)
                if gives_up:
                    break
                continue
            if curve is None or not len(curve):
                empty.append(object_id)
                continue
            for note in curve.notes:
                self._say(f"object {object_id}: {note}")
            has_rows = True
            yield self._table(curve)
        if empty:
            self._say(f"{self._title} has no usable photometry for {count(len(empty), 'object')}, such as {empty[0]}")

    def _objects_in(self, cone: Cone) -> list[ObjectId]:
        try:
            ids = sorted(set(self.archive.objects_in(cone)), key=str)
        except (Closed, NoAnswer) as error:
            raise OSError(f"{self._title}: {error}") from None
        if len(ids) > MAX_CONE_OBJECTS:
            raise InputError(f"{self._title} has over {MAX_CONE_OBJECTS:,} objects in the cone; give a smaller one")
        if odd := [one for one in ids if not str(one).isalnum()]:  # they go into addresses, and into CSV cells
            raise InputError(f"{self._title} gave {odd[0]!r:.60} as an object's id; check --url")
        if not ids:
            self._say(f"{self._title} has no object in the cone")
        return ids

    def _table(self, curve: LightCurve) -> pa.Table:
        object_id = curve.object_id if self.schema.types[0] == pa.int64() else str(curve.object_id)
        repeated = {"object_id": object_id, "ra": curve.ra, "dec": curve.dec}
        columns = {name: [value] * len(curve) for name, value in repeated.items()}
        depth_mag = np.full(len(curve), np.nan) if curve.depth_mag is None else curve.depth_mag
        own = {name: getattr(curve, name) for name in ("mjd", "band", "flux", "flux_err", "is_difference")}
        return pa.table(columns | own | {"depth_mag": pa.array(depth_mag, from_pandas=True)}, self.schema)


def open_archive(broker: str, survey: str, url: str | None = None, token: str | None = None) -> Archive:
    url = None if url is None else checked_url(url, has_token=broker == "lasair")
    if broker == "lasair":
        return lasair.Lasair(survey, url, (token or os.environ.get(lasair.TOKEN_VARIABLE, "")).strip())
    if broker == "antares":
        return antares.Antares(url)
    return fink.Fink(survey, url) if broker == "fink" else alerce.Alerce(survey, url)


def survey_of(object_id: ObjectId) -> str:
    """Only an id that passes here ever enters a request."""
    if isinstance(object_id, int) and object_id > 0:
        return RUBIN
    if _ZTF_NAME.fullmatch(str(object_id)):
        return ZTF
    raise InputError(
        f"object {object_id!r:.60}: is neither a whole diaObjectId nor a name like ZTF18abcdefg; or give a cone"
    )


def _checked_ids(ids: Iterable[ObjectId]) -> list[ObjectId]:
    given = [ids] if isinstance(ids, str | int | np.integer) else ids
    return list({(one := canonical_id(str(text).strip())): survey_of(one) for text in given})


def _checked_cone(ra: float, dec: float, radius_arcsec: float) -> Cone:
    ra, dec, radius_arcsec = float(ra), float(dec), float(radius_arcsec)
    if not (-360 <= ra <= 360 and -90 <= dec <= 90 and 0 < radius_arcsec <= MAX_RADIUS_ARCSEC):
        raise InputError(f"the cone needs ra and dec in degrees, and a radius of up to {MAX_RADIUS_ARCSEC:g} arcsec")
    return Cone(ra % 360, dec, radius_arcsec)
