"""Flares that need no binary: one lens, one outburst, or a train of outbursts on a period that may change.

    brightening = 2.5 log10(1 + height * (wavelength / r band)^colour * profile(x))

x is the time from the peak, in half widths, with one scale for the rise and another for the fall. A lens has the
profile of Paczynski (1986). An outburst has a Gaussian rise and a power-law decay, as van Velzen et al. (2021) fit
tidal disruptions, with a round top. It may also cool, as a supernova does: its colour is then higher by
cooling * (1/2 + x / sqrt(4 + x^2)).
"""

import math
from dataclasses import dataclass

import numpy as np

from broker_plugin.compiled import also_in_kernels, kernel
from broker_plugin.inference.likelihood import Evaluated, Linearised, Places, by_differences
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.series import exp, log

# The coordinates: the day of the peak, and six unit normals. A train also has the day of a later peak, and a unit
# normal for the steady change of its period.
DAY, LOG_WIDTH, LOG_HEIGHT, COLOUR, LOPSIDED, WINGS, COOLING, LAST_DAY, PERIOD_CHANGE = range(9)
SHAPE, ORBITS = 9, 10  # labels: the profile, and the periods between a train's two days
ROW_LENGTH = 11
LENS, OUTBURST = 0, 1
# Guessed, and wide. The width is the full one at half the peak's flux, and the height is in flux over the quiet level.
TYPICAL_WIDTH_DAYS, LOG_WIDTH_ERR = 20.0, 1.3
TYPICAL_HEIGHT, LOG_HEIGHT_ERR = 0.3, 1.4
COLOUR_CENTRE, COLOUR_SPREAD = -0.4, 0.7
# artanh of the asymmetry, for a lens and for an outburst. Guessed: an eccentric orbit or parallax tilts a lens's flare
# a little. Measured: tidal disruptions and dwarf novae have asymmetries of 0.2 to 0.7.
_LOPSIDED_CENTRES, _LOPSIDED_SPREADS = np.array([0.0, 0.45]), np.array([0.05, 0.3])
# Guessed: the cooling is log-normal. Most outbursts keep their colour, and a supernova's cooling is 1 to 3.
TYPICAL_COOLING, LOG_COOLING_ERR = 0.2, 1.4
_PERIOD_CHANGE_ORBITS = 0.3  # measured: four times how far ASASSN-14ko's middle flare strays from a fixed period
RISE_SHARE = 0.35  # guessed: of a train's period, before each peak. The decay runs on through the rest
_SCALES = np.array([5.0, *[1.0] * 6, 5.0, 1.0])  # guessed: a day moves by about a quarter of a usual width


@dataclass(frozen=True)
class FlareModel:
    """One flare, whose day has the prior density 1 a day; or, given the range of periods, a train of them."""

    periods_days: tuple[float, float] | None = None

    @property
    def scales(self) -> Floats:
        return _SCALES[:LAST_DAY] if self.periods_days is None else _SCALES

    @property
    def efolds(self) -> float:
        """Of period, over which a train's prior is flat."""
        assert self.periods_days is not None
        return max(float(np.log(self.periods_days[1] / self.periods_days[0])), 0.01)

    def evaluate(self, points: Floats, places: Places) -> Evaluated:
        terms, log_weight = points[:, LOG_WIDTH:LAST_DAY].copy(), np.zeros(len(points))
        if self.periods_days is not None:  # flat in ln P and in phase
            terms = np.column_stack((terms, points[:, PERIOD_CHANGE]))
            log_weight = -np.log(points[:, ORBITS] * period_days(points) ** 2 * self.efolds)
        light = _light(np.ascontiguousarray(points), places.days, places.log_wavelength)
        return Evaluated(light, terms, log_weight - terms.shape[1] / 2 * np.log(2 * np.pi))

    def linearise(self, points: Floats, places: Places) -> Linearised:
        return by_differences(self, points, places)


def flare_points(day: Floats, widths_days: Floats, heights_mag: Floats, shapes: tuple[int, ...]) -> Floats:
    """A start for each flare in each shape, shape by shape."""
    points = np.zeros((len(shapes), len(day), ROW_LENGTH))
    points[..., DAY], points[..., SHAPE] = day, np.array(shapes)[:, None]
    points[..., LOG_WIDTH] = np.log(widths_days / TYPICAL_WIDTH_DAYS) / LOG_WIDTH_ERR
    heights = np.expm1(np.clip(heights_mag, 1e-3, 6) / MAG_PER_EFOLD)
    points[..., LOG_HEIGHT] = np.log(heights / TYPICAL_HEIGHT) / LOG_HEIGHT_ERR
    return points.reshape(-1, ROW_LENGTH)


def width_days(points: Floats) -> Floats:
    return TYPICAL_WIDTH_DAYS * np.exp(LOG_WIDTH_ERR * points[:, LOG_WIDTH])


def height_mag(points: Floats) -> Floats:
    return MAG_PER_EFOLD * np.log1p(TYPICAL_HEIGHT * np.exp(LOG_HEIGHT_ERR * points[:, LOG_HEIGHT]))


def period_days(points: Floats) -> Floats:
    return (points[:, LAST_DAY] - points[:, DAY]) / points[:, ORBITS]


def asymmetry(points: Floats) -> Floats:
    """(fall - rise) / (fall + rise), of the times to half the peak."""
    shape = points[:, SHAPE].astype(int)
    return np.tanh(_LOPSIDED_CENTRES[shape] + _LOPSIDED_SPREADS[shape] * points[:, LOPSIDED])


@kernel
def _light(points: Floats, days: Floats, log_wavelength: Floats) -> Floats:
    light = np.empty((len(points), len(days)))
    for m in range(len(points)):
        z, shape, x = points[m], int(points[m, SHAPE]), light[m]
        half_days = TYPICAL_WIDTH_DAYS / 2 * math.exp(LOG_WIDTH_ERR * z[LOG_WIDTH])
        skew = math.tanh(_LOPSIDED_CENTRES[shape] + _LOPSIDED_SPREADS[shape] * z[LOPSIDED])
        rise, fall, day = 1 / (half_days * (1 - skew)), 1 / (half_days * (1 + skew)), z[DAY]
        if z[ORBITS]:
            span, orbits, change = z[LAST_DAY] - day, z[ORBITS], _PERIOD_CHANGE_ORBITS * z[PERIOD_CHANGE]
            for i in range(len(days)):
                along = (days[i] - day) / span
                turns = along * (orbits + change * (1 - along))
                since = (turns - np.floor(turns + RISE_SHARE)) * span / orbits
                x[i] = since * (rise if since < 0 else fall)
        else:
            for i in range(len(days)):
                x[i] = (days[i] - day) * (rise if days[i] < day else fall)

        height = TYPICAL_HEIGHT * math.exp(LOG_HEIGHT_ERR * z[LOG_HEIGHT])
        colour = COLOUR_CENTRE + COLOUR_SPREAD * z[COLOUR]
        if shape == LENS:
            closest2 = 0.25 * math.exp(2 * min(max(z[WINGS], -5.0), 3.0))  # a disk's size acts like a wider miss
            peak = _excess(closest2)
            half2 = (2 + peak) / math.sqrt(peak * (1 + peak / 4)) - 2  # the u^2 at which the excess is half that
            for i in range(len(days)):
                x[i] = _excess(closest2 + (half2 - closest2) * x[i] * x[i]) / peak * exp(colour * log_wavelength[i])
        else:
            power = 5 / 3 * math.exp(0.7 * min(max(z[WINGS], -3.0), 4.0))
            scale = (2 ** (1 / power) - 1) / (math.sqrt(1.04) - 0.2)  # so that it is a half at x = 1
            cooling = TYPICAL_COOLING * math.exp(LOG_COOLING_ERR * min(z[COOLING], 3.0))
            for i in range(len(days)):
                decay = -power * log(1 + scale * (np.sqrt(x[i] * x[i] + 0.04) - 0.2))
                log_tint = (colour + cooling * (0.5 + x[i] / np.sqrt(4 + x[i] * x[i]))) * log_wavelength[i]
                x[i] = exp((-math.log(2) * x[i] * x[i] if x[i] < 0 else decay) + log_tint)
        for i in range(len(days)):
            x[i] = MAG_PER_EFOLD * log(1 + height * x[i])
    return light


@also_in_kernels
def _excess(u2: float) -> float:
    """A - 1 = (u^2 + 2) / (u sqrt(u^2 + 4)) - 1, in a form that keeps its digits far from the lens."""
    root = np.sqrt(u2 * (u2 + 4))
    return 4 / (root * (u2 + 2 + root))
