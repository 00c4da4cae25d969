"""One filter's light curve as the paper has it: magnitudes, positive upwards."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.bands import filter_name
from broker_plugin.compiled import Ints
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, LightCurve
from broker_plugin.noise.brightness import TYPICAL_SCATTER_MAG, as_magnitudes, flux_scatter, groups_of, log_flux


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
    """Each group is taken about its own median. One with no clear total flux is kept linear in the flux."""
    own = curve.take(np.isin(np.arange(len(curve)), rows))
    groups = groups_of(own)
    value, err = log_flux(own, groups)
    if (linear := ~groups.is_clear[groups.group]).any():
        change, totals = (own.flux - groups.middle[groups.group])[linear], groups.middle[groups.is_clear]
        pretended = flux_scatter(change, own.flux_err) * MAG_PER_EFOLD / TYPICAL_SCATTER_MAG
        total = np.median(totals) if len(totals) else pretended
        value[linear], err[linear] = change / total, own.flux_err[linear] / total
    return Band(own.mjd, *as_magnitudes(value, err), float(groups.wavelength_angstrom[0]), groups.group)
