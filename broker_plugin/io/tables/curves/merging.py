"""Rows into `Epochs`, and several `Epochs` into one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from broker_plugin.io.tables.columns.ids import Ids, as_text
from broker_plugin.io.tables.curves.epochs import Epochs


def group(ids: Ids, owners: NDArray[np.intp], bands: list[str], columns: dict[str, NDArray[Any]]) -> Epochs:
    """`owners` indexes `ids` for each row; rows with -1 are left out. Objects keep the order of their first rows."""
    rows: Any = np.flatnonzero(owners >= 0) if len(owners) and owners.min() < 0 else slice(None)
    rank, used = pd.factorize(owners[rows])
    if (rank[1:] < rank[:-1]).any():  # NumPy sorts keys of up to 16 bits in linear time
        rows = np.arange(len(owners))[rows][np.argsort(rank.astype(np.min_scalar_type(len(used))), kind="stable")]
    return Epochs(ids[used], np.bincount(rank), bands, {name: column[rows] for name, column in columns.items()})


def merge(pieces: Sequence[Epochs]) -> Epochs:
    return pieces[0] if len(pieces) == 1 else regrouped(end_to_end(pieces))


def regrouped(runs: Epochs) -> Epochs:
    """Each id once, where it came several times."""
    codes, ids = pd.factorize(runs.ids)
    return group(ids, np.repeat(codes, runs.counts), runs.bands, runs.columns)


def end_to_end(pieces: Sequence[Epochs]) -> Epochs:
    """An object that is in several pieces stays in several runs."""
    any_text = any(piece.ids.dtype == object for piece in pieces)
    ids = np.concatenate([as_text(piece.ids) if any_text else piece.ids for piece in pieces])
    bands = {band: k for k, band in enumerate(dict.fromkeys(band for piece in pieces for band in piece.bands))}

    def column(piece: Epochs, name: str) -> NDArray[Any]:
        if name == "band":
            return np.array([bands[band] for band in piece.bands], dtype=np.int32)[piece.columns[name]]
        return piece.columns[name] if name in piece.columns else np.full(piece.n_rows, np.nan)

    names = dict.fromkeys(name for piece in pieces for name in piece.columns)
    columns = {name: np.concatenate([column(piece, name) for piece in pieces]) for name in names}
    return Epochs(ids, np.concatenate([piece.counts for piece in pieces]), list(bands), columns)
