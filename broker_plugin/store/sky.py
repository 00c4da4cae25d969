"""Matching positions."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats

MAX_RADIUS_ARCSEC = 10.0
_RADIANS_PER_ARCSEC = math.radians(1 / 3600)


def check_radius(radius_arcsec: float) -> None:
    if not 0 < radius_arcsec <= MAX_RADIUS_ARCSEC:
        raise InputError(f"match_radius_arcsec is {radius_arcsec}: give more than 0 and up to {MAX_RADIUS_ARCSEC:g}")


def separation_arcsec(ra: float, dec: float, other_ra: float, other_dec: float) -> float:
    ra, dec, other_ra, other_dec = map(math.radians, (ra, dec, other_ra, other_dec))
    across = math.cos(dec) * math.cos(other_dec) * math.sin((ra - other_ra) / 2) ** 2
    return 2 * math.asin(min(math.sqrt(math.sin((dec - other_dec) / 2) ** 2 + across), 1)) / _RADIANS_PER_ARCSEC


class SkyIndex:
    def __init__(self, ra: ArrayLike, dec: ArrayLike) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(_unit_vectors(ra, dec), balanced_tree=False)

    def nearest(self, ra: ArrayLike, dec: ArrayLike, radius_arcsec: float) -> NDArray[np.intp]:
        """The index of each position's nearest neighbour within the radius, or -1. None and NaN match nothing."""
        vectors = _unit_vectors(ra, dec)
        vectors[~np.isfinite(vectors).all(axis=1)] = 0
        distance, index = self._tree.query(vectors, distance_upper_bound=radius_arcsec * _RADIANS_PER_ARCSEC)
        return np.where(np.isfinite(distance), index, -1)


def _unit_vectors(ra: ArrayLike, dec: ArrayLike) -> Floats:
    longitude, latitude = np.radians(np.array(ra, dtype=float)), np.radians(np.array(dec, dtype=float))
    return np.column_stack(
        (np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude))
    )
