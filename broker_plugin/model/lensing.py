"""Magnification by a point mass. Separations are in Einstein radii."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.lightcurve import Floats

CLOSEST = 1e-9  # a point exactly behind the lens would be infinitely bright
FAR = 8.0  # further than this from its nearest edge, a disk is magnified as a point is, to 1e-3
EDGES = np.linspace(0, 1, 17) ** 2  # of a disk's rings, and of its strips on each side, over its radius
HALF_LIGHT_SIGMAS = float(np.sqrt(2 * np.log(2)))  # a round Gaussian's half-light radius
_REACH_SIGMAS = 6.0  # a Gaussian has 2e-8 of its light beyond
THICKNESS = 0.05  # guessed: a thin disk seen edge-on is this share as thick as its sigma
THIN_HALF_LIGHT_RADIUS = 2.44  # derived: of a thin disk with no edges, over the radius at which kT = h nu
# Derived: it has 0.1% of its light beyond the first. The second is guessed.
_THIN_REACH_SIGMAS, _THIN_CORE_SIGMAS = 12.0, 0.1
_SINH_NODES = np.linspace(-1, 1, 41)  # measured: enough for a thin disk's magnification to 0.1%
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _rings_to_strips() -> Floats:
    """The share of each ring's area that lies in each pair of strips."""
    radius = EDGES[:, None]
    x = np.minimum(EDGES, radius)
    height = np.sqrt(radius**2 - x**2)
    area = np.diff(np.diff(x * height + radius**2 * np.arctan2(x, height), axis=0), axis=1)
    return area / area.sum(axis=1, keepdims=True)


RINGS_TO_STRIPS = _rings_to_strips()


def point_magnification(separation: ArrayLike) -> Floats:
    """A = (u^2 + 2) / (u sqrt(u^2 + 4)) (Paczynski 1986)."""
    u = np.maximum(separation, CLOSEST)
    return (u**2 + 2) / (u * np.sqrt(u**2 + 4))


def gaussian_magnification(separation: ArrayLike, sigma: ArrayLike) -> Floats:
    """A round Gaussian source, which stands for any profile of the same half-light radius (Mortonson et al. 2005).

    The mean of the point's A(r) over the source, whose light at a distance r from the lens has Rice's distribution:
    the integral of A(r) (r / sigma^2) exp(-(r^2 + u^2) / (2 sigma^2)) I0(r u / sigma^2) dr.
    """
    from scipy.special import i0e

    u, width = np.asarray(separation, dtype=np.float64)[..., None], np.maximum(sigma, CLOSEST)[..., None]
    nearest = np.maximum(-u / width, -_REACH_SIGMAS)
    half_range = (_REACH_SIGMAS - nearest) / 2
    offset = nearest + half_range * (_NODES + 1)  # (r - u) / sigma
    r = u + width * offset
    light = r / width * np.exp(-(offset**2) / 2) * i0e(r * u / width**2)
    return 1 + (half_range * light * (point_magnification(r) - 1)) @ _WEIGHTS


@cache
def _line_profile() -> tuple[Floats, Floats]:
    """A thin disk's light along the line that it is seen as: places in sigmas, and the share of it in each sigma."""
    places = _THIN_CORE_SIGMAS * np.sinh(np.arcsinh(_THIN_REACH_SIGMAS / _THIN_CORE_SIGMAS) * np.linspace(-1, 1, 301))
    radii = (
        np.sqrt(places**2 + places[:, None] ** 2 + _THIN_CORE_SIGMAS**2) * THIN_HALF_LIGHT_RADIUS / HALF_LIGHT_SIGMAS
    )
    light = np.trapezoid(1 / np.expm1(radii**0.75), places)
    return places, (light - light[0]) / np.trapezoid(light - light[0], places)


def line_magnification(along: ArrayLike, impact: ArrayLike, sigma: ArrayLike) -> Floats:
    """A thin disk in the orbit's plane, with the half-light radius of a Gaussian of this sigma. It is seen as a line.

    The lens is `along` that line from the centre, and `impact` off it. The integral along the line has one peak at the
    centre and one at the lens, so it is split smoothly in two, and each part has nodes that crowd about its own peak.
    """
    x = np.asarray(along, dtype=np.float64)[..., None]
    y, width = (np.maximum(np.abs(each), CLOSEST)[..., None] for each in (impact, sigma))
    core, reach, excess = _THIN_CORE_SIGMAS * width, _THIN_REACH_SIGMAS * width, 0.0
    for centre, scale, half_range in ((0.0, core, reach), (x, y, np.abs(x) + reach)):
        span = np.arcsinh(half_range / scale)
        offset = scale * np.sinh(span * _SINH_NODES)
        place, own2 = centre + offset, offset**2 + scale**2
        to_lens2, to_centre2 = (place - x) ** 2 + y**2, place**2 + core**2
        part = own2**-2 / (to_lens2**-2 + to_centre2**-2)
        light = np.interp(place / width, *_line_profile()) / width * np.sqrt(own2) * span * np.diff(_SINH_NODES[:2])
        excess = excess + (part * light * (point_magnification(np.sqrt(to_lens2)) - 1)).sum(axis=-1)
    return 1 + np.asarray(excess)


def disk_magnification(along: Floats, impact: Floats, radius: Floats, strips: Floats) -> Floats:
    """A disk in the orbit's plane. It is lensed only when nearly edge-on, so it is a line along the line of nodes.

    The lens is `along` that line from the disk's centre and `impact` off it. `strips[epoch]` is from `Disk.strips`.
    """
    edges = radius[:, None] * np.r_[-EDGES[:0:-1], EDGES] - along[:, None]
    impact = np.maximum(np.abs(impact), CLOSEST)[:, None]
    centres = np.hypot((edges[:, 1:] + edges[:, :-1]) / 2, impact)
    # The spike, 1/u, is averaged over each strip exactly; what is left is smooth.
    each = np.diff(np.arcsinh(edges / impact)) / np.diff(edges) + point_magnification(centres) - 1 / centres
    return (each * np.hstack((strips[:, ::-1], strips))).sum(axis=1) / 2
