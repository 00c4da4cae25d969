"""The plot of `selflens inject`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from broker_plugin.catalog.completeness import Completeness
from broker_plugin.report.style import ACCENT_COLOUR, MODEL_COLOUR, WIDTH_INCHES

_LABELS = {
    "period_days": "period (days)",
    "log_mass": "log mass (suns)",
    "inclination_deg": "inclination (°)",
    "magnitude": "magnitude",
    "lensing_snr": "ideal signal-to-noise ratio",
}
_LINES = (
    ("aligned", ACCENT_COLOUR, "within one Einstein angle of edge-on"),
    ("completeness", MODEL_COLOUR, "all orbits"),
)


def completeness_figure(found: Completeness) -> Figure:
    """Each bin gets the same width, however wide it is."""
    figure = Figure(figsize=(WIDTH_INCHES, 5.5), layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    for axes, (quantity, label) in zip(panels, _LABELS.items(), strict=True):
        rows = found.table[found.table["quantity"] == quantity].reset_index()
        for column, colour, name in _LINES:
            axes.errorbar(
                rows.index + 0.5, rows[column], rows[f"{column}_err"], 0.5, "o", color=colour, ms=3, label=name
            )
        _label_edges(axes.xaxis, rows["low"], rows["high"])
        axes.set(xlabel=label, ylabel="share recovered", ylim=(-0.03, 1.03))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    _draw_map(last, found.period_mass)
    return figure


def _draw_map(axes: Any, cells: pd.DataFrame) -> None:
    """A cell with no injection is left blank."""
    grid = cells.pivot(index="log_mass_low", columns="period_low_days", values="lensing")
    mesh = axes.pcolormesh(np.ma.masked_invalid(grid.to_numpy(float)), vmin=0, vmax=1, cmap="viridis")
    _label_edges(axes.xaxis, cells["period_low_days"], cells["period_high_days"])
    _label_edges(axes.yaxis, cells["log_mass_low"], cells["log_mass_high"])
    axes.set(xlabel=_LABELS["period_days"], ylabel=_LABELS["log_mass"])
    axes.figure.colorbar(mesh, label="share recovered, of those that lens")


def _label_edges(axis: Any, lows: pd.Series, highs: pd.Series) -> None:
    edges = [*np.unique(lows), highs.max()]
    axis.set_ticks(range(len(edges)), [f"{edge:.4g}" for edge in edges], size=7)
