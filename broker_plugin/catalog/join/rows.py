"""A matched curve's rows, made part of another object's light curve."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from broker_plugin.bands import filter_name
from broker_plugin.io.tables.columns.ids import Ids
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.options import FACT_ROLES
from broker_plugin.lightcurve import JD_OF_MJD_ZERO
from broker_plugin.store.archives import SAME_VISIT_DAYS


def adopted(epochs: Epochs, ids: Ids, copies: NDArray[np.int64], survey: str) -> Epochs:
    """Under these ids, each curve with band labels, and so offsets, of its own. `copies` number an object's curves."""
    copy = np.repeat(copies, epochs.counts)
    codes, used = pd.factorize(copy * len(epochs.bands) + epochs.columns["band"])
    bands = [_label(epochs.bands[key % len(epochs.bands)], survey, key // len(epochs.bands)) for key in used.tolist()]
    columns = epochs.columns | {"band": codes.astype(np.int32), "copy": copy.astype(float)}
    return Epochs(ids, epochs.counts, bands, columns)


def _label(band: str, survey: str, copy: int) -> str:
    return f"{'' if ':' in band else f'{survey}:'}{band}{'-' if '#' in band else '#'}joined{copy}"


def reconciled(epochs: Epochs) -> Epochs:
    """Of whole objects. Where curves give the same visit, or differ on a fact, the earlier input or nearer one wins."""
    if "copy" not in epochs.columns:
        return epochs
    columns = dict(epochs.columns)
    copy, owner = np.nan_to_num(columns.pop("copy")), np.repeat(np.arange(len(epochs)), epochs.counts)
    for role in columns.keys() & set(FACT_ROLES):
        giver = pd.Series(np.where(np.isnan(columns[role]), np.inf, copy)).groupby(owner).transform("min")
        columns[role] = np.where(copy == giver, columns[role], np.nan)

    rows = np.flatnonzero(np.isfinite(columns["mjd"] + columns["value"]))
    mjd = columns["mjd"][rows] % JD_OF_MJD_ZERO  # one survey may give JD
    filters = np.unique([filter_name(label) for label in epochs.bands], return_inverse=True)[1]
    series = (owner * len(filters) + filters[columns["band"]])[rows]
    order = np.lexsort((mjd, series))
    rows, mjd, series = rows[order], mjd[order], series[order]
    visit = np.cumsum((np.diff(series, prepend=-1) != 0) | (np.diff(mjd, prepend=0) > SAME_VISIT_DAYS))
    repeated = rows[copy[rows] > pd.Series(copy[rows]).groupby(visit).transform("min")]
    columns["mjd"] = columns["mjd"].copy()
    columns["mjd"][repeated] = np.nan  # the light curve then drops them, and counts them
    return replace(epochs, columns=columns)
