"""One object's rows from alerts or a data release: one for each visit, as total flux, by the packets' rules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.cleaning import NO_NUMBER
from broker_plugin.io.alerts.template import total_flux
from broker_plugin.io.tables.curves import epochs as bits
from broker_plugin.lightcurve import Floats

_Columns = dict[str, NDArray[Any]]


def current_rows(columns: _Columns, filters: NDArray[np.intp]) -> NDArray[np.intp]:
    """Alerts repeat their history. Of each visit, keep the latest processing, and the forced row before the detection.

    A visit whose detection is flagged stays out: its forced row has no flags, but measures the same pixels.
    """
    kind, visit = columns["kind"], columns["visit"]
    real, forced, withdrawn = kind & bits.NO_EPOCH == 0, kind & bits.FORCED > 0, kind & bits.WITHDRAWN > 0
    if np.diff(np.sort(visit)).all():  # each came once
        return np.flatnonzero(real & ~withdrawn)
    flagged = kind & bits.LEFT_OUT > 0
    rows = np.lexsort(
        (columns["value"], flagged, withdrawn, np.nan_to_num(columns["processed"]), forced, filters, visit)
    )
    rows = rows[real[rows] & ~np.isnan(visit[rows])]
    ends_visit = _last_of_each(visit[rows]) | _last_of_each(filters[rows])
    is_latest = ends_visit | _last_of_each(forced[rows])
    number: NDArray[np.intp] = (np.cumsum(ends_visit) - ends_visit)[is_latest]
    rows = rows[is_latest]

    measured = np.isfinite(columns["value"][rows]) & (columns["err"][rows] > 0)
    if "direct" in columns:
        measured |= np.isfinite(columns["direct"][rows])
    spoils = flagged[rows] & ~forced[rows]
    speaks = np.where(withdrawn[rows], forced[rows], measured & ~flagged[rows])  # only a failed forced row gives way
    order = np.lexsort((forced[rows], speaks, spoils, number))
    rows = rows[order][_last_of_each(number[order])]
    return np.concatenate([rows[~withdrawn[rows]], np.flatnonzero(real & np.isnan(visit))])


def _last_of_each(keys: NDArray[Any]) -> NDArray[np.bool_]:
    return np.append(keys[1:] != keys[:-1], True)[: len(keys)]


def _known(flux: Floats, err: Floats) -> Floats:
    return np.where((np.abs(flux) < NO_NUMBER) & (err > 0) & (err < NO_NUMBER), flux, np.nan)


def with_template(
    columns: _Columns, flux: Floats, err: Floats, is_difference: NDArray[np.bool_], bands: NDArray[np.int32]
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Difference flux plus its template's, where that can be told; else the direct flux; else as it was."""
    mjd, nothing = columns["mjd"], np.full(len(flux), np.nan)
    direct_err = columns.get("direct_err", err)
    direct = _known(columns.get("direct", nothing), direct_err)
    difference = np.where(is_difference, _known(flux, err), np.nan)
    level = np.where(np.isnan(direct), _known(columns.get("template", nothing), err), direct - difference)
    total, total_err = total_flux(mjd, difference, err, level, bands)
    total, total_err = np.where(np.isnan(total), direct, total), np.where(np.isnan(total), direct_err, total_err)
    is_total = np.isfinite(total)
    return np.where(is_total, total, flux), np.where(is_total, total_err, err), is_difference & ~is_total
