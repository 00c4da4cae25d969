"""Which curves of the later inputs belong to which object of the first."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from astropy import units
from astropy.coordinates import SkyCoord, search_around_sky

from broker_plugin.bands import filter_name
from broker_plugin.io.tables.columns.ids import as_text
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.lightcurve import Floats

# `source` is the input's place in the command, `curve` counts the curves near any target, `target` is an index.
PAIR_TYPES = {"source": int, "curve": int, "curve_id": object, "ra": float, "dec": float, "filters": int,
              "target": int, "arcsec": float}  # fmt: skip


def positions(epochs: Epochs) -> tuple[Floats, Floats]:
    """Each object's mean position, or NaN. Directions are averaged, since RA cannot be across 0 or at a pole."""
    unknown = np.full(epochs.n_rows, np.nan)
    ra, dec = (np.radians(epochs.columns.get(name, unknown)) for name in ("ra", "dec"))
    known = ~np.isnan(ra + dec)
    owner, ra, dec = np.repeat(np.arange(len(epochs)), epochs.counts)[known], ra[known], dec[known]
    parts = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec), None
    x, y, z, n = (np.bincount(owner, part, len(epochs)) for part in parts)
    blank = np.where(n > 0, 0, np.nan)
    return np.degrees(np.arctan2(y, x)) % 360 + blank, np.degrees(np.arctan2(z, np.hypot(x, y))) + blank


def has_errors(epochs: Epochs) -> bool:
    return any(np.isfinite(epochs.columns[name]).any() for name in epochs.columns.keys() & {"err", "spare_err"})


class Targets:
    """The first input's objects that have a position."""

    def __init__(self, batches: Iterable[Epochs]) -> None:
        nothing = np.empty(0, dtype=np.int64), np.empty(0), np.empty(0)
        pieces, self.has_errors = [nothing], False
        for epochs in batches:
            pieces.append((epochs.ids, *positions(epochs)))
            self.has_errors |= has_errors(epochs)
        ids, ra, dec = map(np.concatenate, zip(*pieces, strict=True))
        placed = ~np.isnan(ra)
        self.ids, self.n_unplaced = ids[placed], int((~placed).sum())
        self.sky = SkyCoord(ra[placed], dec[placed], unit="deg")  # astropy keeps its k-d tree on this

    def pairs(self, epochs: Epochs, ra: Floats, dec: Floats, radius_arcsec: float) -> pd.DataFrame:
        """A row for each of these curves and each target within the radius. `curve` indexes `epochs`."""
        placed = np.flatnonzero(~np.isnan(ra))
        found = search_around_sky(SkyCoord(ra[placed], dec[placed], unit="deg"), self.sky, radius_arcsec * units.arcsec)
        curve = placed[found[0]]
        return pd.DataFrame({
            "curve": curve, "curve_id": as_text(epochs.ids[curve]), "ra": ra[curve], "dec": dec[curve],
            "filters": _filters(epochs)[curve], "target": found[1], "arcsec": found[2].arcsec,
        })  # fmt: skip


def _filters(epochs: Epochs) -> np.ndarray:
    """Each object's filters as bits, one for each first letter."""
    bits = np.array([1 << ord((filter_name(label) or " ")[0]) % 32 for label in epochs.bands])
    return np.bitwise_or.reduceat(bits[epochs.columns["band"]], np.cumsum(epochs.counts) - epochs.counts)


def settle(pairs: pd.DataFrame, radius_arcsec: float) -> pd.DataFrame:
    """The pairs by target, input and distance, with `is_joined`, `is_ambiguous`, and `copy`, a count from 1.

    A curve goes to its nearest target. An input may hold a source under several ids, as ZTF does for each band and
    field, so a target takes the nearest curve and those within half the radius of that. Any other is a neighbour's.
    """
    pairs = pairs.sort_values(["arcsec", "target", "curve"], ignore_index=True)
    is_nearest = ~pairs.duplicated("curve")
    own = pairs[is_nearest]
    closest = own.groupby(["target", "source"])[["ra", "dec"]].transform("first")
    here, there = (SkyCoord(table["ra"].to_numpy(), table["dec"].to_numpy(), unit="deg") for table in (own, closest))
    pairs["is_joined"] = False
    pairs.loc[is_nearest, "is_joined"] = here.separation(there).arcsec <= radius_arcsec / 2
    pairs["is_ambiguous"] = ~pairs["is_joined"] | pairs.duplicated("curve", keep=False)
    pairs["is_ambiguous"] |= pairs.duplicated(["target", "source", "filters"], keep=False)
    pairs = pairs.sort_values(["target", "source", "arcsec", "curve"], ignore_index=True)
    return pairs.assign(copy=pairs.groupby("target")["is_joined"].cumsum())
