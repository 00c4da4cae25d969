"""Whether the reading of a table makes sense, by its bands and by the look of its first light curve."""

import numpy as np

from broker_plugin.bands import R_ANGSTROM, filter_name, wavelength_angstrom
from broker_plugin.cleaning import IMPLAUSIBLE
from broker_plugin.io.tables.curves.assembly import curves_of
from broker_plugin.io.tables.curves.epochs import IN_MAG, IN_NJY, Epochs
from broker_plugin.io.tables.curves.offsets import OWN_OFFSET
from broker_plugin.io.tables.formats.cells import MISSING
from broker_plugin.lightcurve import SHORT_TIME_DAYS, LightCurve

OWN_ZERO = "its times are not MJDs, so dates in the results count from its own zero; --time-zero gives that zero"
_ONE_OBJECT_ARCSEC = 10.0  # guessed: beyond any survey's errors of position
_LEAST_VISIT_ERR_NJY = 50.0  # derived: a 5-sigma depth of 25.4 mag, which is beyond one Rubin visit
_R_OR_NONE = MISSING | {"r"}
_MIN_RUN = 10  # epochs of a band in time order, for a table to count as sorted


def about_first_object(epochs: Epochs, has_ids: bool) -> list[str]:
    """What is wrong with one object of a table is mostly wrong with all."""
    first = epochs.span(0, 1)
    curve = next(curves_of(first))
    if not isinstance(curve, LightCurve):
        return []
    said = [note for note in curve.notes if note.startswith(IMPLAUSIBLE) or note.endswith(OWN_OFFSET)]
    if len(curve) and (lost := set(map(filter_name, _measured_bands(first))) - set(map(filter_name, curve.bands))):
        said.append(f"every row of the band {min(lost)!r} was dropped for {curve.object_id}; --explain says why")
    is_unit_guessed = not (first.columns["kind"] & (IN_MAG | IN_NJY)).any()
    if len(curve) and curve.in_njy and is_unit_guessed and (err := np.median(curve.flux_err)) < _LEAST_VISIT_ERR_NJY:
        said.append(
            f"its flux has no unit and was taken for nJy, but errors of {err:.0f} nJy are too small for one visit; "
            "put the unit in the heading, as in flux[uJy] or flux[nJy]"
        )
    if not has_ids and (n_restarts := _count_restarts(first)):
        said.append(
            f"its times start again {n_restarts:,} time{'s' * (n_restarts > 1)} within a band; "
            "if it holds several objects, give them a column of ids"
        )
    if curve.dec is not None and (spread := _spread_arcsec(first, curve.dec)) > _ONE_OBJECT_ARCSEC:
        said.append(
            f"the rows of {curve.object_id} lie {spread:,.0f} arcsec apart; if they are several objects, add ids"
        )
    if len(curve) and curve.mjd[-1] < SHORT_TIME_DAYS:
        said.append(OWN_ZERO)
    return said


def unknown_bands(epochs: Epochs) -> set[str]:
    """Those that have measurements, and for which the search has no wavelength."""
    others = (label for label in epochs.bands if filter_name(label) not in _R_OR_NONE)
    unknown = {label for label in others if wavelength_angstrom(label) == R_ANGSTROM}
    if unknown:  # only then is it worth going through the rows
        unknown &= set(_measured_bands(epochs))
    return {label.partition("#")[0].rpartition(":")[2] for label in unknown}


def _measured_bands(epochs: Epochs) -> list[str]:
    counts = np.bincount(epochs.columns["band"], np.isfinite(epochs.columns["mjd"] + epochs.columns["value"]))
    return [epochs.bands[code] for code in np.flatnonzero(counts).tolist()]


def _spread_arcsec(epochs: Epochs, dec_deg: float) -> float:
    """Over which nine in ten of the rows lie, along the axis on which that is more."""
    spread_deg = 0.0
    for role, foreshortening in (("dec", 1.0), ("ra", np.cos(np.radians(dec_deg)))):
        angles = epochs.columns.get(role, np.empty(0))
        if len(known := angles[np.isfinite(angles)]):
            low, high = np.percentile((known - known[0] + 180) % 360, [5, 95])
            spread_deg = max(spread_deg, (high - low) * foreshortening)
    return 3600 * spread_deg


def _count_restarts(epochs: Epochs) -> int:
    """In the band with most rows, if they come as a few long runs in time order, each over much of the same time."""
    mjd, band = epochs.columns["mjd"], epochs.columns["band"]
    mjd = mjd[(band == np.bincount(band).argmax()) & (mjd > 0)]
    steps = np.diff(mjd)
    if len(steps) < _MIN_RUN or np.count_nonzero(steps < 0) > len(steps) / _MIN_RUN:
        return 0
    return int(np.count_nonzero(steps < -np.ptp(mjd) / 2))
