"""One row and one total flux for each visit: the rule for alert packets and for tables alike.

A visit may come as a detection and as a forced row, and each of those may be processed again or withdrawn.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import with_segment
from broker_plugin.io.alerts.template import total_flux
from broker_plugin.lightcurve import Floats

Mask = NDArray[np.bool_]
Ints = NDArray[np.int64]

_MAX_STRETCHES = 4  # guessed: of one band's difference flux, since each costs the search an offset


class Rows(NamedTuple):
    """One object's measurements. Fluxes are in nJy, and NaN where they were not measured."""

    visit: Ints  # from 0, and under the number of rows; the rows of one visit share it
    series: Ints  # the rows of one band and field share it
    mjd: Floats
    processed_mjd: Floats
    is_forced: Mask
    is_flagged: Mask
    is_withdrawn: Mask
    difference: Floats
    difference_err: Floats
    total: Floats
    total_err: Floats
    is_catalogued: Mask  # the total is the difference plus a catalogue's flux, as ZTF's is, and has no seeing in it


class Visits(NamedTuple):
    """The usable visits, in time order."""

    rows: NDArray[np.intp]  # the row that speaks for each
    band: NDArray[np.object_]
    flux: Floats
    flux_err: Floats
    is_difference: Mask
    n_dropped: int  # visits that are flagged or were not measured


def latest_rows(rows: Rows) -> Rows:
    """The latest processing of each detection and each forced row. A store does the same as the alerts arrive."""
    keys = (rows.difference, rows.total, rows.is_flagged, rows.is_withdrawn, rows.processed_mjd, rows.is_forced)
    order = np.lexsort((*keys, rows.visit))
    is_latest = np.zeros(len(order), dtype=bool)
    is_latest[order] = _is_last(2 * rows.visit[order] + rows.is_forced[order])
    # An older row becomes one that failed, which gives way to any other.
    difference, total = (np.where(is_latest, flux, np.nan) for flux in (rows.difference, rows.total))
    is_flagged, is_withdrawn = rows.is_flagged & is_latest, rows.is_withdrawn & is_latest
    return rows._replace(difference=difference, total=total, is_flagged=is_flagged, is_withdrawn=is_withdrawn)


def visits_of(rows: Rows, labels: dict[int, str]) -> Visits:
    """Difference flux plus its template's, where that can be told; else the direct flux; else the difference alone.

    `labels` names each series. Difference flux among total flux gets a label, and so an offset, of its own.
    """
    chosen, level, n_dropped = _one_row_for_each_visit(rows)
    own = Rows._make(column[chosen] for column in rows)
    flux, err = total_flux(own.mjd, own.difference, own.difference_err, level, own.series)
    is_exact = own.is_catalogued & np.isfinite(level + own.difference)
    flux[is_exact], err[is_exact] = (own.difference + level)[is_exact], own.difference_err[is_exact]
    is_difference = np.isnan(flux) & np.isnan(own.total)
    for other, other_err in ((own.total, own.total_err), (own.difference, own.difference_err)):
        lacking = np.isnan(flux)
        flux[lacking], err[lacking] = other[lacking], other_err[lacking]

    band = np.empty(len(chosen), dtype=object)
    for code, label in labels.items():
        members = np.flatnonzero(own.series == code)
        band[members] = label
        unsolved = members[is_difference[members]]
        if 0 < len(unsolved) < len(members):  # each stretch of them may have a template of its own
            stretch = np.unique(members[np.isfinite(level[members])].searchsorted(unsolved), return_inverse=True)[1]
            band[unsolved] = [with_segment(label, f"diff{k}") for k in np.minimum(stretch + 1, _MAX_STRETCHES)]
    return Visits(chosen, band, flux, err, is_difference, n_dropped)


def _one_row_for_each_visit(rows: Rows) -> tuple[NDArray[np.intp], Floats, int]:
    """The standing rows in time order, the template's flux at each (or NaN), and the count of unusable visits."""
    visit = rows.visit
    measured = ~(np.isnan(rows.total) & np.isnan(rows.difference)) & np.isfinite(rows.mjd)
    # Rubin's forced rows have no flags, but they measure the same pixels as the visit's detection.
    spoiled = np.zeros(len(visit), dtype=bool)
    spoiled[visit[rows.is_flagged & ~rows.is_forced]] = True
    usable = measured & ~rows.is_flagged & ~rows.is_withdrawn & ~spoiled[visit]
    # A forced row speaks for its visit, also when it is withdrawn; only a failed one gives way to the detection.
    speaks = usable | (rows.is_withdrawn & rows.is_forced)
    order = np.lexsort((rows.processed_mjd, rows.is_forced, speaks, visit))
    best = order[_is_last(visit[order])]
    chosen = best[usable[best]]
    chosen = chosen[np.argsort(rows.mjd[chosen], kind="stable")]

    level = rows.total.astype(np.float64) - rows.difference
    has_level = order[(usable & np.isfinite(level))[order]]
    template = np.full(len(visit), np.nan)
    template[visit[has_level]] = level[has_level]
    return chosen, template[visit[chosen]], int((~usable[best] & ~rows.is_withdrawn[best]).sum())


def _is_last(keys: Ints) -> Mask:
    """Of each stretch of equal keys."""
    return np.append(keys[1:] != keys[:-1], True)[: len(keys)]
