"""Flux to the quantity that the noise model describes: magnitudes, positive upwards, about each band's median."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import R_ANGSTROM, wavelength_angstrom
from broker_plugin.lightcurve import AB_ZERO_POINT_NJY, MAG_PER_EFOLD, Floats, LightCurve

TYPICAL_SCATTER_MAG = 0.12  # of a quasar over ten years
# A pretended total keeps flares under these heights: where a straight line is near a logarithm, and where the lensed
# disk need be no more than all of the light.
TALLEST_LINEAR_MAG, TALLEST_PRETENDED_MAG = 0.4, 1.0


@dataclass(frozen=True, eq=False)
class Brightness:
    """A group is a set of epochs that share an offset: one band, in total or in difference flux."""

    mjd: Floats
    group: NDArray[np.int64]
    wavelength_angstrom: Floats  # of each group
    value: Floats
    err: Floats
    in_magnitudes: bool = True
    median_mag: float | None = None  # in the band nearest r, taking the flux to be in nJy


class Groups(NamedTuple):
    """`group` is each epoch's, and the rest are each group's."""

    group: NDArray[np.int64]
    counts: NDArray[np.int64]
    wavelength_angstrom: Floats
    middle: Floats  # the median flux
    typical_err: Floats
    is_total: NDArray[np.bool_]  # its flux is not difference flux
    is_clear: NDArray[np.bool_]  # and stands well above its errors, so that it has a logarithm


def groups_of(curve: LightCurve) -> Groups:
    labels = 2 * curve.band_index + curve.is_difference
    present = np.bincount(labels) > 0
    keys, group = np.flatnonzero(present), (np.cumsum(present) - 1)[labels]
    counts = np.bincount(group)
    middle, typical_err = (_medians(column, group, counts) for column in (curve.flux, curve.flux_err))
    is_total = (keys % 2 == 0) & (np.bincount(group, curve.flux < -3 * curve.flux_err) <= 0.05 * counts)
    wavelengths = np.array([wavelength_angstrom(curve.bands[key // 2]) for key in keys])
    return Groups(group, counts, wavelengths, middle, typical_err, is_total, is_total & (middle > 3 * typical_err))


def log_flux(curve: LightCurve, groups: Groups) -> tuple[Floats, Floats]:
    """ln of the flux over its group's median, and the error of that. They mean something only in a clear group.

    The logarithm goes on as a straight line below a knee, so that faint and negative fluxes stay usable.
    """
    group, level = groups.group, np.where(groups.is_clear, groups.middle, 1.0)
    clipped = np.maximum(curve.flux, np.maximum(np.minimum(2 * groups.typical_err, level / 2), level / 1000)[group])
    return np.log(clipped / level[group]) + (curve.flux - clipped) / clipped, curve.flux_err / clipped


def flux_scatter(change: Floats, flux_err: Floats) -> float:
    """A standard deviation from the median change, and no less than a typical error."""
    return float(max(1.4826 * np.median(np.abs(change)), np.median(flux_err)))


def as_magnitudes(value: Floats, err: Floats) -> tuple[Floats, Floats]:
    """From e-folds, within limits that keep later sums finite."""
    return np.clip(MAG_PER_EFOLD * value, -1e3, 1e3), np.clip(MAG_PER_EFOLD * err, 1e-5, 1e2)


def brightness_of(curve: LightCurve) -> Brightness:
    group, counts, wavelengths, middle, typical_err, is_total, is_clear = groups = groups_of(curve)
    value, err = log_flux(curve, groups)
    if not is_clear.all():
        linear, no_reference = ~is_clear[group], not is_total.any()
        change = (curve.flux - middle[group])[linear]
        if is_clear.any():
            # A band in which the object is barely seen has little light to lens. Difference flux borrows a total.
            reference = np.where(is_total, np.maximum(middle, 0.3 * typical_err), np.median(middle[is_clear]))
        else:
            # With no total flux anywhere, pretend to one that makes the object vary as much as a typical quasar.
            scatter = flux_scatter(change, curve.flux_err)
            tallest_mag = TALLEST_PRETENDED_MAG if no_reference else TALLEST_LINEAR_MAG
            level_flux = max(scatter / TYPICAL_SCATTER_MAG, np.quantile(change, 0.99) / tallest_mag)
            reference = np.full(len(counts), MAG_PER_EFOLD * level_flux)
        value[linear], err[linear] = change / reference[group[linear]], (curve.flux_err / reference[group])[linear]
        if no_reference:  # a lens scales a share of the flux, so in logarithms any pretended total gives its shape
            kept = np.maximum(value, -0.5)
            value, err = np.log1p(kept) + 2 * (value - kept), err / (1 + kept)
    value, err = as_magnitudes(value, err)
    nearest = np.where(is_clear, np.abs(wavelengths - R_ANGSTROM) - counts / len(group), np.inf).argmin()
    median_mag = AB_ZERO_POINT_NJY - 2.5 * np.log10(middle[nearest]) if is_clear.any() and curve.in_njy else None
    return Brightness(curve.mjd, group, wavelengths, value, err, bool(is_clear.any()), median_mag)


def _medians(values: Floats, group: NDArray[np.int64], counts: NDArray[np.int64]) -> Floats:
    order = np.argsort(values)
    ordered, starts = values[order[np.argsort(group[order].astype(np.int8), kind="stable")]], np.cumsum(counts) - counts
    return (ordered[starts + counts // 2] + ordered[starts + (counts - 1) // 2]) / 2
