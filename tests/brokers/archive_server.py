"""A loopback stand-in for the brokers' archives. Each route answers as its server's source does, quirks included.

Fink: astrolabsoftware/fink-object-api. ALeRCE: alercebroker/web-services. Lasair: lsst-uk/lasair-lsst and lasair4.
ANTARES publishes only its client, antares-client 2.0.2, which tests/brokers/inside runs against this server.
"""

import json
import re
import threading
from dataclasses import dataclass
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
from astropy.coordinates import SkyCoord
from brokers.mocks import as_alerce, as_locus, as_ztf, every_packet, history_of, mag_of, mock

from broker_plugin.lightcurve import JD_OF_MJD_ZERO, flux_njy

TOKEN = "made-up-token"
ZERO_POINT = 26.0


@dataclass(frozen=True)
class Held:
    """One place on the sky, as both surveys saw it."""

    rubin_id: int
    ztf_id: str
    ra: float
    dec: float
    detections: list
    forced: list
    ztf_detections: list
    ztf_forced: list


@cache
def _rows(object_id):
    records = [one.record() for one in every_packet(object_id)[:: max(len(every_packet(object_id)) // 20, 1)]]
    return *history_of([*records, every_packet(object_id)[-1].record()]), as_ztf(mock(object_id).curve)


def held(object_id, rubin_id, ztf_id, ra, dec, n_rows=None):
    """That mock's photometry under these names. ZTF detected two visits in three, and began to force
    photometry half way through."""
    moved = {"ra": ra, "dec": dec}
    detections, forced = (
        [row | moved | {"diaObjectId": rubin_id} for row in rows[:n_rows]] for rows in _rows(object_id)[:2]
    )
    ztf = [row | moved | {"diffmaglim": 20.5} for row in _rows(object_id)[2][:n_rows]]
    return Held(
        rubin_id, ztf_id, ra, dec, detections, forced, [r for k, r in enumerate(ztf) if k % 3], ztf[len(ztf) // 2 :]
    )


def _pick(row, names):
    return {name: row.get(name) for name in names.split()}


def _sign(row):
    return 1 if row["isdiffpos"] == "t" else -1


def _ztf_forced(row):
    counts = 10 ** (0.4 * (ZERO_POINT - row["magpsf"]))
    fluxes = {"forcediffimflux": _sign(row) * counts, "forcediffimfluxunc": counts * row["sigmapsf"] / 1.0857}
    return _pick(row, "jd fid") | fluxes | {"magzpsci": ZERO_POINT, "ranr": row["ra"], "decnr": row["dec"]}


def _alerce_ztf(row, name, is_forced):
    total = flux_njy(row["magnr"]) + _sign(row) * flux_njy(row["magpsf"])
    corrected = mag_of(total), 100.0, row["sigmapsf"] * flux_njy(row["magpsf"]) / total
    own = {"tid": "ztf", "mjd": row["jd"] - JD_OF_MJD_ZERO, "candid": str(row["pid"]), "isdiffpos": _sign(row)}
    own |= _pick(row, "fid pid ra dec") | {"corrected": True, "dubious": False}
    if not is_forced:
        own |= dict(zip(("magpsf_corr", "sigmapsf_corr", "sigmapsf_corr_ext"), corrected, strict=True))
        # A detection names its reference image and not its field, and none if it came in another's history.
        rfid = row["field"] * 10**6 + 120_000 + 100 * row["fid"] + row["rcid"] if row["pid"] % 4 else None
        return own | _pick(row, "magpsf sigmapsf distnr diffmaglim") | {"rfid": rfid}
    own |= dict(zip(("mag_corr", "e_mag_corr", "e_mag_corr_ext"), corrected, strict=True))
    extra = _pick(row, "field rcid magnr distnr diffmaglim") | {"procstatus": "0", "magzpsci": ZERO_POINT}
    return own | {"oid": name, "mag": row["magpsf"], "e_mag": row["sigmapsf"], "sid": "ZTF", "extra_fields": extra}


class ArchiveServer(HTTPServer):
    """Its addresses are `url` + /BROKER/SURVEY. `faults` maps a call's number, from 0, to a status or to "cut"."""

    def __init__(self, objects):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.objects = f"http://127.0.0.1:{self.server_port}", objects
        self.calls, self.faults, self.broken_ids = [], {}, set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def near(self, ra, dec, radius_arcsec):
        places = SkyCoord([one.ra for one in self.objects], [one.dec for one in self.objects], unit="deg")
        apart = SkyCoord(float(ra), float(dec), unit="deg").separation(places).arcsec
        return [self.objects[k] for k in np.flatnonzero(apart <= float(radius_arcsec))]

    def named(self, name):
        return [one for one in self.objects if name in (str(one.rubin_id), one.ztf_id)]

    def fink(self, survey, route, asked, _):
        def rubin(row):  # a flag that was never set went through astype(str)
            own = {f"r:{name}": "nan" if value is None and "lag" in name else value for name, value in row.items()}
            return own | {"f:clf_cats_score": 0.5, "xm:simbad_otype": "QSO"}

        if route == "api/v1/conesearch":  # these all lie in one pixel, and `n` applies before the cone
            key = asked["columns"].split(",")[0]
            found = [
                one
                for one in self.near(asked["ra"], asked["dec"], asked["radius"])
                if one in self.objects[: asked.get("n", 1000)]
            ]
            rocks = [{key: 0}] if found and survey == "rubin" else []
            return 200, [{key: one.rubin_id if survey == "rubin" else one.ztf_id} for one in found] + rocks
        if (survey, route) == ("ztf", "api/v1/objects"):
            rows = [
                row | {"objectId": one.ztf_id} for one in self.named(asked["objectId"]) for row in one.ztf_detections
            ]
            return 200, [
                {f"i:{k}": v for k, v in row.items()} | {"d:cdsxmatch": "QSO", "v:g-r": 0.1} for row in rows[::-1]
            ]
        if survey != "rubin" or route not in ("api/v1/sources", "api/v1/fp"):
            return 404, {}
        if not isinstance(key := asked["diaObjectId"], str):
            return 500, {}
        found = [
            one for one in self.objects if f"{str(one.rubin_id)[-3:]}_{one.rubin_id}".startswith(f"{key[-3:]}_{key}")
        ]
        return 200, [rubin(row) for one in found for row in (one.forced if route.endswith("fp") else one.detections)]

    def alerce(self, survey, route, asked, _):
        if route == {"rubin": "object_api/list_objects", "ztf": "ztf/v1/objects"}[survey]:
            found = self.near(asked["ra"], asked["dec"], asked["radius"])
            names = sorted(2 * [one.rubin_id if survey == "rubin" else one.ztf_id for one in found])  # two classifiers
            size, page = int(asked.get("page_size", 10)), int(asked.get("page", 1))
            return 200, {"items": [{"oid": name} for name in names[(page - 1) * size : page * size]], "total": None}
        if survey == "rubin" and route in ("lightcurve_api/detections", "lightcurve_api/forced-photometry"):
            is_forced, found = route.endswith("photometry"), self.named(asked["oid"])
            rows = [as_alerce(row) for one in found for row in (one.forced if is_forced else one.detections)]
            kept = "oid measurement_id mjd ra dec band visit detector psfFlux psfFluxErr scienceFlux scienceFluxErr"
            rows = [_pick(r, kept) if is_forced else {k: r[k] for k in r if k != "midpointMjdTai"} for r in rows]
            return 200, [row | {"survey_id": "lsst", "band_map": dict(enumerate("grizyu", 1))} for row in rows]
        match = re.fullmatch(r"ztf/v1/objects/(\w+)/detections|v2/lightcurve/forced-photometry/(\w+)", route)
        for one in self.named(match[1] or match[2]) if match else []:
            rows = one.ztf_forced if match[2] else one.ztf_detections
            return 200, [_alerce_ztf(row, one.ztf_id, bool(match[2])) for row in rows]
        return 404, {"message": "not found"}

    def lasair(self, survey, route, asked, authorization):
        if authorization != f"Token {TOKEN}":
            return 401, {"detail": "Invalid token."}
        if route == "cone/":
            if not 0 <= float(asked["ra"]) <= 360 or float(asked["radius"]) > 1000:
                return 400, {"radius": ["out of range"]}
            found = self.near(asked["ra"], asked["dec"], asked["radius"])
            rows = [{"object": one.rubin_id if survey == "rubin" else one.ztf_id, "separation": 1.0} for one in found]
            return 200, {"objects": rows, "count": len(rows), "nearest": {}} if survey == "rubin" else rows
        assert (route, asked["lite"], asked["lasair_added"]) == ("object/", "False", "False")
        found = self.named(asked["objectId"])
        if survey == "rubin":
            detections, forced = (
                [
                    {"decl" if k == "dec" else k: v for k, v in row.items()}
                    for one in found
                    for row in getattr(one, name)
                ]
                for name in ("detections", "forced")
            )
            return 200, {"diaObjectId": asked["objectId"], "diaSourcesList": detections, "diaForcedSourcesList": forced}
        kept = "jd ra dec fid magpsf sigmapsf magnr isdiffpos ssdistnr"
        candidates = [_pick(row, kept) | {"magzpsci": ZERO_POINT} for one in found for row in one.ztf_detections]
        candidates += [{"jd": 2_458_300.5, "fid": 1, "diffmaglim": 20.1} for _ in found]
        forced = [_ztf_forced(row) | {"objectid": one.ztf_id} for one in found for row in one.ztf_forced]
        return 200, {"objectId": asked["objectId"], "candidates": candidates, "forcedphot": forced}

    def antares(self, survey, route, asked, _):
        if match := re.fullmatch(r"loci/ANT(\d+)/alerts", route):
            (one,) = self.named(match[1])
            record = {
                "diaSource": one.detections[-1],
                "prvDiaSources": one.detections[:-1],
                "prvDiaForcedSources": None,
            }
            older = [row | {"jd": row["jd"] - 3000} for row in one.ztf_detections]
            more = {"created_at": "2026-01-01T00:00:00", "survey": "lsst", "grav_wave_events": []}
            return 200, {"data": [alert | more for alert in reversed(as_locus([record], older)["alerts"])]}
        condition = json.loads(asked["elasticsearch_query"])["query"]["bool"]["filter"]
        if "term" in condition:
            ((key, name),) = condition["term"].items()
            found = self.named(name) if (key == "properties.ztf_object_id") == name.startswith("ZTF") else []
        else:
            centre, radius = SkyCoord(condition["sky_distance"]["location"]), condition["sky_distance"]["radius"]
            found = self.near(centre.ra.deg, centre.dec.deg, 3600 * float(radius.removesuffix(" degree")))
        start = int(asked.get("offset", 0))
        stop = start + min(int(asked["limit"]), 3)
        loci = [
            {"locus_id": f"ANT{one.rubin_id}", "ra": one.ra, "dec": one.dec, "tags": [], "catalogs": []}
            | {"properties": {"ztf_object_id": one.ztf_id, "survey": {"lsst": {"dia_object_id": [str(one.rubin_id)]}}}}
            for one in found[start:stop]
        ]
        following = f"{self.url}/antares/{survey}/loci?{urlencode(asked | {'offset': stop})}"
        links = {"self": "", "next": following if stop < len(found) else None}
        return 200, {"data": [{"locus": locus | {"grav_wave_events": []}} for locus in loci], "links": links}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
        is_json = "json" in (self.headers["Content-Type"] or "")
        asked = json.loads(body) if is_json else dict(parse_qsl(address.query or body))
        _, broker, survey, route = address.path.split("/", 3)
        fault = self.server.faults.get(len(self.server.calls))
        self.server.calls.append(route)
        if any(str(one) in self.path + body for one in self.server.broken_ids):
            fault = 500
        if isinstance(fault, int):
            status, reply = fault, {"detail": "a fault"}
            if (broker, fault) == ("lasair", 500):  # it catches its database's failures
                status, reply = 400, {"error": "Unable to connect to any servers"}
        else:
            status, reply = getattr(self.server, broker)(survey, route, asked, self.headers["Authorization"])
        data = json.dumps(reply).encode()
        self.send_response(status)
        if status == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(data[: len(data) // 2] if fault == "cut" else data)

    do_POST = do_GET

    def log_message(self, *_):
        pass
