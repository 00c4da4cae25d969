"""A fit's files."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from broker_plugin.bands import R_ANGSTROM, filter_name, wavelength_angstrom
from broker_plugin.csv_files import write_frame
from broker_plugin.followup.record import Fit
from broker_plugin.io.atomic import replacing
from broker_plugin.model.binary import brightening_mag
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.report.corner import draw_corner, varied
from broker_plugin.report.style import WIDTH_INCHES, band_looks, house_style, new_figure, shortened

FILES = ("fit.json", "samples.csv", "corner.png", "folded.png")
_MORE_LABELS = {"redshift": "redshift", "light_share": "binary's light", "mass_ratio": "mass ratio"}


def write_fit(folder: Path, fit: Fit) -> None:
    summary, samples, corner, folded = (folder / name for name in FILES)
    with replacing(summary) as path:
        path.write_text(json.dumps(fit.summary(), indent=2, allow_nan=False) + "\n", encoding="utf-8")
    with replacing(samples) as path:
        write_frame(path, pd.DataFrame(fit.samples), digits=12)
    shown = _at_best_period(fit)
    with house_style():
        for target, figure in ((corner, _corner(shown)), (folded, _folded(Figure(), shown))):
            with replacing(target) as path:
                figure.savefig(path, format="png", dpi=110)


def _at_best_period(fit: Fit) -> Fit:
    """With a rival period on the same axes, each peak would be a dot."""
    if not fit.has_orbit:
        return fit
    near = np.abs(np.log(fit.samples["period_days"] / fit.best.period_days)) < 0.1
    return replace(fit, samples={name: column[near] for name, column in fit.samples.items()})


def _corner(fit: Fit) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, WIDTH_INCHES))
    if not fit.has_orbit:
        figure.text(0.5, 0.5, "No orbit was measured.", ha="center")
        return figure
    more = {label: fit.samples[name] for name, label in _MORE_LABELS.items() if np.ptp(fit.samples[name])}
    draw_corner(figure, varied(fit.samples) | more)
    return figure


def _lensing(fit: Fit, mjd: np.ndarray) -> np.ndarray:
    return brightening_mag(fit.best, mjd, R_ANGSTROM) - brightening_mag(fit.best, mjd, R_ANGSTROM, lensing=False)


def plot_fit(fit: Fit, ax: Axes | None) -> Axes | Figure:
    figure = None if ax else new_figure()
    with house_style():
        if ax is None:
            return _folded(figure, _at_best_period(fit))
        _draw_folded(_at_best_period(fit), ax)
    return ax


def _folded(figure: Any, fit: Fit) -> Figure:
    figure.set_size_inches(WIDTH_INCHES, 3.4)
    figure.set_layout_engine("constrained")
    _draw_folded(fit, *figure.subplots(1, 2, sharey=True, width_ratios=(3, 2)))
    return figure


def _draw_unfolded(fit: Fit, whole: Axes, close: Axes | None) -> None:
    """A fold on a period that the data do not give would look like a detection."""
    data = brightness_of(fit.curve)
    whole.errorbar(data.mjd, data.value, data.err, fmt=".", ms=2.5, elinewidth=0.4)
    title = f"object {shortened(fit.object_id)}: no orbit was measured, so it is not folded"
    whole.set(xlabel="MJD", ylabel="brightening (mag)", title=title)
    if close:
        close.remove()


def _draw_folded(fit: Fit, whole: Axes, close: Axes | None = None) -> None:
    """The whole orbit and the main flare, with the quasar's own wandering taken out, and the best binary."""
    curve = fit.curve
    if not fit.has_orbit:
        _draw_unfolded(fit, whole, close)
        return
    data, period_days = brightness_of(curve), fit.interval("period_days")["median"]
    primary, secondary = fit.best.conjunctions_between(curve.mjd[0] - period_days, curve.mjd[-1] + period_days)
    flares = max((primary, secondary), key=lambda mjd: _lensing(fit, mjd).mean())
    days = (
        curve.mjd - flares[np.abs(curve.mjd[:, None] - flares).argmin(axis=1)]
    )  # flares drift, so each has its own zero
    flare_mjd = flares[len(flares) // 2]
    grid = period_days / 2 * np.sinh(np.linspace(-5, 5, 1201)) / np.sinh(5)
    filters = np.array([filter_name(label) for label in curve.band])
    for axes in filter(None, (whole, close)):
        for name, (colour, marker) in band_looks(curve.bands).items():
            rows = (filters == name) & ~fit.ignored
            value, label = (data.value - fit.red_noise)[rows], shortened(name, 12)
            axes.errorbar(
                days[rows], value, data.err[rows], fmt=marker, color=colour, ms=2.5, elinewidth=0.4, label=label
            )
            axes.plot(
                grid, brightening_mag(fit.best, flare_mjd + grid, wavelength_angstrom(name)), color=colour, lw=0.7
            )
        axes.set(xlabel="days from the main flare")
    lensing = _lensing(fit, flare_mjd + grid)
    faded = np.abs(grid[lensing < 0.1 * lensing[len(grid) // 2]])
    reach_days = min(2 * faded.min(initial=period_days), period_days / 4)
    if close:
        close.set(xlim=(-reach_days, reach_days))
    whole.set(
        ylabel="brightening (mag)",
        title=f"object {shortened(fit.object_id)}, folded on its flares, {period_days:.2f} days apart",
    )
    if len(curve.bands) > 1:
        whole.legend(ncols=2)
