"""LSDB's cross-match, so that only the parts of a HATS catalogue that hold a match are read."""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from broker_plugin.io.tables.dataset import open_reader
from broker_plugin.io.tables.inputs import File, is_url
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import Floats

_PIXEL = re.compile(r"Norder=(\d+)/Dir=\d+/Npix=(\d+)")
_INDEX_ORDER = 29  # a HATS row is indexed by its HEALPix pixel of this order
Targets = tuple[Floats, Floats]  # RA and Dec, in degrees


def can_cross_match(name: str, files: list[File]) -> bool:
    """Without LSDB, or for part of a catalogue, every file is read instead: slower, with the same result."""
    is_whole = is_url(name) or any(Path(name).glob("*properties"))
    return is_whole and all(file.in_hats for file in files) and find_spec("lsdb") is not None


def near_targets(
    name: str, files: list[File], options: ReadOptions, targets: Targets, radius_arcsec: float
) -> tuple[list[File], list[object] | None]:
    """The files with a row within the radius of a target, and those rows' ids, if they have a column of their own."""
    try:
        id_path = open_reader(files[0], None, options).id_column
        id_columns = list(id_path) if id_path and len(id_path) == 1 else []
        with warnings.catch_warnings(action="ignore"):  # LSDB's advice is for those who call it themselves
            found = _cross_match(name, id_columns, targets, radius_arcsec)
    except Exception as error:  # LSDB stops at a damaged file; reading them all names it, and goes on
        return [] if "do not overlap" in str(error) else files, None
    index = np.sort(found.index.to_numpy(np.int64))
    return [file for file in files if _holds_any(file, index)], found[id_columns[0]].tolist() if id_columns else None


def _cross_match(name: str, columns: list[str], targets: Targets, radius_arcsec: float) -> pd.DataFrame:
    """The targets go on the right, with a margin of our making, since the catalogue may have none."""
    import lsdb

    table = pd.DataFrame({"target_ra": targets[0], "target_dec": targets[1]})
    ours = lsdb.from_dataframe(
        table, ra_column="target_ra", dec_column="target_dec", margin_threshold=2 * radius_arcsec
    )
    catalogue = lsdb.open_catalog(name, columns=columns)
    matched = catalogue.crossmatch(ours, radius_arcsec=radius_arcsec, suffix_method="overlapping_columns")
    return matched.compute(progress_bar=False)


def _holds_any(file: File, index: np.ndarray) -> bool:
    order, pixel = map(int, _PIXEL.findall(file.title.replace("\\", "/"))[-1])
    first, last = np.searchsorted(index, np.array([pixel, pixel + 1]) << 2 * (_INDEX_ORDER - order))
    return bool(last > first)
