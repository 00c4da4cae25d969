"""Observatories. astropy would download its list, so the usual ones are here, as that list places them."""

import re
from typing import NamedTuple

from broker_plugin.errors import InputError


class Site(NamedTuple):
    name: str
    latitude_deg: float
    longitude_deg: float  # east is positive


# To 0.01 degrees, or two seconds of time, so the telescopes of one mountain share an entry.
_PLACES = {
    ("rubin", "lsst", "cerro-pachon", "gemini-south", "soar"): (-30.24, -70.74),
    ("ctio", "cerro-tololo"): (-30.17, -70.82),
    ("la-silla",): (-29.26, -70.73),
    ("las-campanas", "lco", "magellan"): (-29.00, -70.70),
    ("paranal", "vlt"): (-24.63, -70.40),
    ("maunakea", "keck", "gemini-north", "subaru", "cfht"): (19.83, -155.48),
    ("haleakala",): (20.72, -156.17),
    ("palomar", "ztf"): (33.36, -116.86),
    ("lick",): (37.34, -121.64),
    ("kitt-peak", "kpno", "mdm"): (31.96, -111.60),
    ("mount-hopkins", "mmt", "flwo"): (31.69, -110.89),
    ("mount-graham", "lbt"): (32.70, -109.87),
    ("apache-point", "apo"): (32.78, -105.82),
    ("mcdonald",): (30.67, -104.02),
    ("la-palma", "roque-de-los-muchachos"): (28.76, -17.88),
    ("haute-provence", "ohp"): (43.93, 5.71),
    ("sutherland", "saao", "salt"): (-32.38, 20.81),
    ("hanle", "iao"): (32.78, 78.96),
    ("xinglong",): (40.39, 117.58),
    ("siding-spring", "sso", "aao"): (-31.27, 149.06),
    ("mount-john",): (-43.99, 170.47),
}
_COORDINATES = re.compile(r"lat=([-+]?\d+\.?\d*),\s*lon=([-+]?\d+\.?\d*)")


def find_site(text: str) -> Site:
    """By name, whatever its case and punctuation, or as `lat=-30.2,lon=-70.7`."""
    if (found := _COORDINATES.fullmatch(text.strip())) and abs(float(found[1])) <= 90 and abs(float(found[2])) <= 360:
        return Site(found[0], float(found[1]), (float(found[2]) + 180) % 360 - 180)
    for names, place in _PLACES.items():
        for name in names:
            if name.replace("-", "") == re.sub(r"[\W_]", "", text.lower()):
                return Site(name, *place)
    known = ", ".join(names[0] for names in _PLACES)
    raise InputError(f"--site is {text!r}: give degrees north and east, as in lat=-30.2,lon=-70.7, or one of {known}")
