"""Magnification by a point mass. Separations are in Einstein radii."""

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.lightcurve import Floats

CLOSEST = 1e-9  # a point exactly behind the lens would be infinitely bright
FAR = 8.0  # further than this from its nearest edge, a disk is magnified as a point is, to 1e-3
EDGES = np.linspace(0, 1, 17) ** 2  # of a disk's rings, and of its strips on each side, over its radius
HALF_LIGHT_SIGMAS = float(np.sqrt(2 * np.log(2)))  # a round Gaussian's half-light radius
_REACH_SIGMAS = 6.0  # a Gaussian has 2e-8 of its light beyond
THICKNESS = 0.1  # guessed: a thin disk seen edge-on is this share as thick as it is wide
_LINE_SIGMAS = np.linspace(-5, 5, 161)  # derived: steps under two thirds of that thickness give the sum to 1e-4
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


def line_magnification(along: ArrayLike, impact: ArrayLike, sigma: ArrayLike) -> Floats:
    """A Gaussian disk in the orbit's plane, which is seen as a line. The lens is `along` that line and `impact` off it.

    The caller allows for the disk's thickness, by an impact that is no less than about THICKNESS * sigma.
    """
    x, y, width = (np.asarray(each, dtype=np.float64)[..., None] for each in (along, impact, sigma))
    light = np.exp(-(_LINE_SIGMAS**2) / 2)
    return point_magnification(np.hypot(x - width * _LINE_SIGMAS, y)) @ (light / light.sum())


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
