"""Other services' pages on a position. Only numbers go into an address, never the user's text."""

import json
from urllib.parse import quote, urlencode

_RADIUS_ARCSEC = 3  # wider than any survey's error, and narrow enough to hold one quasar


def links(ra: float, dec: float) -> dict[str, str]:
    lon, lat = f"{ra % 360:.6f}", f"{dec:.6f}"
    cone = {"ra": lon, "dec": lat, "radius": _RADIUS_ARCSEC}
    fink = {"action": "conesearch", "ra": lon, "dec": lat, "r": _RADIUS_ARCSEC}  # its portals read r, its API radius
    around = {"distance": f"{_RADIUS_ARCSEC / 3600:.6f} degree", "htm16": {"center": f"{lon} {lat}"}}
    queries: dict[tuple[str, str], dict] = {
        ("SIMBAD", "simbad.cds.unistra.fr/simbad/sim-coo"):
            {"Coord": f"{lon} {dec:+.6f}", "Radius": _RADIUS_ARCSEC, "Radius.unit": "arcsec"},
        ("NED", "ned.ipac.caltech.edu/cgi-bin/objsearch"):
            {"search_type": "Near Position Search", "in_csys": "Equatorial", "in_equinox": "J2000.0",
             "lon": f"{lon}d", "lat": f"{lat}d", "radius": _RADIUS_ARCSEC / 60},
        ("Legacy Survey", "www.legacysurvey.org/viewer"): {"ra": lon, "dec": lat, "zoom": 16, "mark": f"{lon},{lat}"},
        ("Fink (Rubin)", "lsst.fink-portal.org/"): fink,
        ("Fink (ZTF)", "ztf.fink-portal.org/"): fink,
        ("ALeRCE (Rubin)", "lsst.alerce.online/"): {"survey": "lsst", **cone, "page": 1},
        ("ALeRCE (ZTF)", "alerce.online/"): {**cone, "page": 1},
        ("ANTARES", "antares.noirlab.edu/loci"):
            {"query": json.dumps({"filters": [{"type": "sky_distance", "field": around, "text": "Cone search"}]})},
    }  # fmt: skip
    found = {name: f"https://{address}?{urlencode(query)}" for (name, address), query in queries.items()}
    return found | {"SNAD": f"https://ztf.snad.space/search/{quote(f'{lon} {lat}')}/{_RADIUS_ARCSEC}"}
