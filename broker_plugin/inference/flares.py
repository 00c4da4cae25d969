"""Flares that need no binary: one lens, one outburst, or a train of either. They are the binary's rivals."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.inference.likelihood import Places, in_magnitudes
from broker_plugin.lanes import LANES
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats

# The day of the peak, and unit normals. A train also has the day of a later peak and a steady change of period.
DAY, LOG_WIDTH, LOG_HEIGHT, COLOUR, LOPSIDED, WINGS, LAST_DAY, BEND = range(8)
SHAPE, ORBITS, WIDTH = 8, 9, 10  # two labels, and the width of a row
# Paczynski's profile; a fast rise and a slow decay; and Paczynski's with one side stretched, to measure by how much.
LENS, OUTBURST, STRETCHED_LENS = range(3)
_TYPICAL_WIDTH_DAYS, _LOG_WIDTH_ERR = 20.0, 1.1
_TYPICAL_HEIGHT, _LOG_HEIGHT_ERR = 0.3, 1.4  # in flux, over the quiet level
_LENS_LOPSIDEDNESS = 0.05  # an eccentric orbit, the Doppler boost or parallax tilts a real lens's flare this much
_BEND_ORBITS = 0.3  # four times how far the middle flare strays from a fixed period, as ASASSN-14ko's do
_F = np.float32


@dataclass(frozen=True)
class Flares:
    """One flare, whose day has the prior density 1 a day; or, given the range of periods, a train of them."""

    periods_days: tuple[float, float] | None = None

    @property
    def nudges(self) -> Floats:
        return np.array([0.1, *[0.01] * 5, 0.1, 0.01])[: LAST_DAY if self.periods_days is None else SHAPE]

    def evaluate(self, points: Floats, places: Places) -> tuple[Singles, Floats, Floats]:
        z, days = points.T, (places.days - points[:, DAY, None]).astype(_F)
        terms, constant = points[:, LOG_WIDTH:LAST_DAY], np.zeros(len(points))
        if self.periods_days is not None:
            terms, period_days = np.column_stack((terms, z[BEND])), (z[LAST_DAY] - z[DAY]) / z[ORBITS]
            constant -= np.log(
                z[ORBITS] * period_days**2 * max(np.log(self.periods_days[1] / self.periods_days[0]), 0.01)
            )
            turns, span = days / period_days[:, None].astype(_F), z[ORBITS, :, None].astype(_F)
            turns += _F(_BEND_ORBITS) * z[BEND, :, None].astype(_F) * (turns / span) * (1 - turns / span)
            # The decay of one flare runs on until the next begins to rise.
            days = (turns - np.floor(turns + _F(0.35))) * period_days[:, None].astype(_F)
        flux = np.zeros((len(points) + -len(points) % LANES, days.shape[1] + -days.shape[1] % LANES), dtype=_F)
        for rows, profile in ((z[SHAPE] != OUTBURST, _lens), (z[SHAPE] == OUTBURST, _outburst)):
            if rows.any():
                half_days, skew = width_days(points[rows])[:, None] / 2, asymmetry(points[rows])[:, None]
                rise, fall = (1 / (half_days * (1 - skew))).astype(_F), (1 / (half_days * (1 + skew))).astype(_F)
                x = days[rows]
                flux[np.flatnonzero(rows), : days.shape[1]] = profile(
                    x * np.where(x < 0, rise, fall), z[WINGS, rows, None]
                )
        light = in_magnitudes(flux, height(points), 0.7 * z[COLOUR] - 0.4, places)
        return light, terms, constant - terms.shape[1] / 2 * np.log(2 * np.pi)


def flare_points(day: Floats, widths_days: Floats, heights_mag: Floats, shapes: tuple[int, ...]) -> Floats:
    """A start for each flare in each shape, shape by shape."""
    points = np.zeros((len(shapes), len(day), WIDTH))
    points[..., DAY], points[..., SHAPE] = day, np.array(shapes)[:, None]
    points[..., LOG_WIDTH] = np.log(widths_days / _TYPICAL_WIDTH_DAYS) / _LOG_WIDTH_ERR
    points[..., LOG_HEIGHT] = (
        np.log(np.expm1(np.clip(heights_mag, 1e-3, 6) / MAG_PER_EFOLD) / _TYPICAL_HEIGHT) / _LOG_HEIGHT_ERR
    )
    return points.reshape(-1, WIDTH)


def width_days(points: Floats) -> Floats:
    """The full width at half the peak's flux."""
    return _TYPICAL_WIDTH_DAYS * np.exp(_LOG_WIDTH_ERR * points[:, LOG_WIDTH])


def height(points: Floats) -> Floats:
    return _TYPICAL_HEIGHT * np.exp(_LOG_HEIGHT_ERR * points[:, LOG_HEIGHT])


def asymmetry(points: Floats) -> Floats:
    """(fall - rise) / (fall + rise), of the times to half the peak. Disruptions and outbursts have 0.2 to 0.7."""
    shape = points[:, SHAPE].astype(int)
    return np.tanh(
        np.array([0, 0.45, 0])[shape] + np.array([_LENS_LOPSIDEDNESS, 0.35, 0.6])[shape] * points[:, LOPSIDED]
    )


def _lens(x: Singles, wings: Floats) -> Singles:
    """A - 1 = (u^2 + 2) / (u sqrt(u^2 + 4)) - 1 (Paczynski 1986), over its peak. `x` is in half widths."""

    def excess(u2: np.ndarray) -> np.ndarray:
        root = np.sqrt(u2 * (u2 + 4))
        return 4 / (root * (u2 + 2 + root))

    closest2 = 0.25 * np.exp(2 * np.clip(wings, -5, 3))  # a disk's size acts much like a wider miss
    peak = excess(closest2)
    half2 = 2 * (1 + peak / 2) / np.sqrt(peak * (1 + peak / 4)) - 2
    return excess(closest2.astype(_F) + (half2 - closest2).astype(_F) * x * x) / peak.astype(_F)


def _outburst(x: Singles, wings: Floats) -> Singles:
    """A Gaussian rise and a power-law decay, as van Velzen et al. (2021) fit tidal disruptions, with a round top."""
    power = (5 / 3 * np.exp(0.7 * np.clip(wings, -3, 4))).astype(_F)
    fallen = np.sqrt(x * x + _F(0.04)) - _F(0.2)
    decay = -power * np.log1p(fallen * (2 ** (1 / power) - 1) / _F(0.82))
    return np.exp(np.maximum(np.where(x < 0, _F(-np.log(2)) * x * x, decay), _F(-30)))
