"""What the sky does to a visit: the Moon's light, or the depth that says so directly."""

import numpy as np

from broker_plugin.lightcurve import Floats

SYNODIC_MONTH_DAYS = 29.530589
SIDEREAL_MONTH_DAYS = 27.321582
_J2000_MJD = 51_544.5
_OBLIQUITY = np.radians(23.44)
# The excess variance of ZTF's quasars falls by e at this phase angle, and its near part at this distance from the Moon.
_BRIGHT_PHASE, _NEAR_MOON = np.radians(55), np.radians(45)


def moonlight(mjd: Floats, ra_deg: float | None, dec_deg: float | None) -> Floats:
    """The sky's extra brightness: 0 at new Moon, about 1 at full, and more close to it.

    Mean longitudes with each orbit's largest term (Meeus 1998, ch. 25 and 47), which are good to two degrees.
    """
    days = mjd - _J2000_MJD
    moon = np.radians(218.316 + 13.176396 * days + 6.289 * np.sin(np.radians(134.963 + 13.064993 * days)))
    sun = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(np.radians(357.528 + 0.9856003 * days)))
    light = np.exp(-((((moon - sun) % (2 * np.pi) - np.pi) / _BRIGHT_PHASE) ** 2))
    if ra_deg is None or dec_deg is None:
        return light
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    sideways = np.cos(dec) * np.sin(ra) * np.cos(_OBLIQUITY) + np.sin(dec) * np.sin(_OBLIQUITY)
    distance = np.arccos(np.clip(np.cos(dec) * np.cos(ra) * np.cos(moon) + sideways * np.sin(moon), -1, 1))
    return light * (0.5 + 2 * np.exp(-distance / _NEAR_MOON))


def excess_of_depth(shallower_mag: Floats) -> Floats:
    """On the scale of `moonlight`: the sky's variance over a usual visit's, less one. A full Moon makes that 4."""
    return np.maximum(10 ** (0.8 * np.minimum(shallower_mag, 2)) - 1, 0) / 4
