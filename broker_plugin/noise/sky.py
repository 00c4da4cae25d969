"""What the sky does to a visit: the Moon's light and twilight, or the depth that says so directly."""

import numpy as np

from broker_plugin.lightcurve import Floats

SYNODIC_MONTH_DAYS = 29.530589
SIDEREAL_MONTH_DAYS = 27.321582
_J2000_MJD = 51_544.5
_OBLIQUITY = np.radians(23.44)
# The excess variance of ZTF's quasars falls by e at this phase angle, and its near part at this distance from the Moon.
_BRIGHT_PHASE, _NEAR_MOON = np.radians(55), np.radians(45)
# Measured on them too: this close to the Sun, twilight and airmass do as much harm as a full Moon. That falls by e
# with each further step of the second angle. It is why the nights at a season's edge pass for flares.
_NEAR_SUN, _TWILIGHT_FALL = np.radians(55), np.radians(13)


def sky_light(mjd: Floats, ra_deg: float | None, dec_deg: float | None) -> Floats:
    """The sky's extra brightness: 0 at new Moon, about 1 at full, and more close to the Moon or to the Sun.

    Mean longitudes with each orbit's largest term (Meeus 1998, ch. 25 and 47), which are good to two degrees.
    """
    days = mjd - _J2000_MJD
    moon = np.radians(218.316 + 13.176396 * days + 6.289 * np.sin(np.radians(134.963 + 13.064993 * days)))
    sun = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(np.radians(357.528 + 0.9856003 * days)))
    moonlight = np.exp(-((((moon - sun) % (2 * np.pi) - np.pi) / _BRIGHT_PHASE) ** 2))
    if ra_deg is None or dec_deg is None:
        return moonlight
    ra, dec, longitudes = np.radians(ra_deg), np.radians(dec_deg), np.array([moon, sun])
    sideways = np.cos(dec) * np.sin(ra) * np.cos(_OBLIQUITY) + np.sin(dec) * np.sin(_OBLIQUITY)
    cosines = np.cos(dec) * np.cos(ra) * np.cos(longitudes) + sideways * np.sin(longitudes)
    from_moon, from_sun = np.arccos(np.clip(cosines, -1, 1))
    twilight = np.exp(np.minimum((_NEAR_SUN - from_sun) / _TWILIGHT_FALL, 1))  # no survey looks much closer
    return moonlight * (0.5 + 2 * np.exp(-from_moon / _NEAR_MOON)) + twilight


def excess_of_depth(shallower_mag: Floats) -> Floats:
    """On the scale of `sky_light`: the sky's variance over a usual visit's, less one. A full Moon makes that 4."""
    return np.maximum(10 ** (0.8 * np.minimum(shallower_mag, 2)) - 1, 0) / 4
