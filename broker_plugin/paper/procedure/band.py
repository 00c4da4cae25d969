"""One filter's light curve as the paper has it: magnitudes, positive upwards."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.bands import filter_name, wavelength_angstrom
from broker_plugin.compiled import Ints
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, LightCurve

TYPICAL_SCATTER_MAG = 0.12  # of a quasar: it sets the unit where there is no total flux


@dataclass(frozen=True, eq=False)
class Band:
    mjd: Floats
    value: Floats
    err: Floats
    wavelength_angstrom: float
    group: Ints | None = None  # epochs that share an offset: one label, in total or in difference flux


def rows_in_filter(curve: LightCurve, name: str) -> Ints:
    """A curve with a single filter is taken whatever that is."""
    filters = np.array([filter_name(label) for label in curve.bands], dtype=str)
    return np.flatnonzero(((filters == filter_name(name)) | (len(set(filters)) < 2))[curve.band_index])


def band_of(curve: LightCurve, rows: Ints) -> Band:
    """Each group is taken about its own median."""
    keys, group = np.unique((2 * curve.band_index + curve.is_difference)[rows], return_inverse=True)
    flux, flux_err, members = curve.flux[rows], curve.flux_err[rows], group == np.arange(len(keys))[:, None]
    middle, typical_err = (np.array([np.median(column[own]) for own in members]) for column in (flux, flux_err))
    is_total = (keys % 2 == 0) & (members @ (flux < -3 * flux_err).astype(int) <= 0.05 * members.sum(axis=1))
    is_clear = is_total & (middle > 3 * typical_err)

    # The logarithm goes on as a straight line below a knee, so that faint and negative fluxes stay usable.
    level = np.where(is_clear, middle, 1.0)
    clipped = np.maximum(flux, np.maximum(np.minimum(2 * typical_err, level / 2), level / 1000)[group])
    value, err = np.log(clipped / level[group]) + (flux - clipped) / clipped, flux_err / clipped
    if (linear := ~is_clear[group]).any():
        change = (flux - middle[group])[linear]
        scatter = max(1.4826 * np.median(np.abs(change)), np.median(flux_err))
        total = np.median(middle[is_clear]) if is_clear.any() else scatter * MAG_PER_EFOLD / TYPICAL_SCATTER_MAG
        value[linear], err[linear] = change / total, flux_err[linear] / total
    value, err = np.clip(MAG_PER_EFOLD * value, -1e3, 1e3), np.clip(MAG_PER_EFOLD * err, 1e-5, 1e2)
    return Band(curve.mjd[rows], value, err, wavelength_angstrom(curve.bands[keys[0] // 2]), group)
