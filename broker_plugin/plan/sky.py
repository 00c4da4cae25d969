"""The Sun, the Moon and the horizon, with nothing downloaded."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from astropy import units
from astropy.coordinates import EarthLocation, SkyCoord, angular_separation, get_body
from astropy.coordinates.erfa_astrom import ErfaAstromInterpolator, erfa_astrom
from astropy.time import Time
from astropy.utils import iers

from broker_plugin.errors import import_extra
from broker_plugin.lightcurve import Floats
from broker_plugin.plan.sites import Site

LOWEST_ALTITUDE_DEG = 30  # an airmass of 2
NIGHT_SUN_ALTITUDE_DEG = -18  # the end of astronomical twilight
_STEPS = 144  # ten minutes each
_FLARES_AT_ONCE = 1000  # bounds the memory


@contextmanager
def _offline() -> Iterator[None]:
    """Beyond its bundled tables astropy knows the Earth's turn to a second or so, which is ample, and warns of it."""
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def sun_and_moon(ra: Floats, dec: Floats, mjd: Floats) -> tuple[Floats, Floats, Floats]:
    """Degrees from the Sun and from the Moon, seen from the Earth's centre, and the share of the Moon that is lit."""
    with _offline():
        sun, moon = (get_body(name, Time(mjd, format="mjd"), ephemeris="builtin") for name in ("sun", "moon"))
    from_sun, from_moon = (
        np.degrees(angular_separation(np.radians(ra), np.radians(dec), body.ra.rad, body.dec.rad))
        for body in (sun, moon)
    )
    elongation = angular_separation(sun.ra.rad, sun.dec.rad, moon.ra.rad, moon.dec.rad)
    return from_sun, from_moon, (1 - np.cos(elongation)) / 2


def hours_observable(ra: Floats, dec: Floats, mjd: Floats, site: Site) -> Floats:
    """In the dark and high enough, on the night nearest each time."""
    turn = site.longitude_deg / 360
    midnights, night = np.unique(np.round(mjd + turn) - turn, return_inverse=True)
    grid = midnights[:, None] + (np.arange(_STEPS) + 0.5) / _STEPS - 0.5
    hours = np.empty(len(mjd))
    with _offline(), erfa_astrom.set(ErfaAstromInterpolator(6 * units.hour)):
        place = EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg)
        observer = import_extra("astroplan", "plan").Observer(place)
        is_dark = observer.is_night(Time(grid, format="mjd"), horizon=NIGHT_SUN_ALTITUDE_DEG * units.deg)
        for start in range(0, len(mjd), _FLARES_AT_ONCE):
            own = slice(start, start + _FLARES_AT_ONCE)
            seen = observer.altaz(
                Time(grid[night[own]], format="mjd"), SkyCoord(ra[own], dec[own], unit="deg")[:, None]
            )
            hours[own] = 24 * ((seen.alt.deg >= LOWEST_ALTITUDE_DEG) & is_dark[night[own]]).mean(axis=1)
    return hours
