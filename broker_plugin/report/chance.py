"""The plot of a run's counts against those that chance would give."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from broker_plugin.catalog.counts import FAP_LEVELS, FapCounts
from broker_plugin.report.style import ACCENT_COLOUR, GUIDE_COLOUR, MODEL_COLOUR
from broker_plugin.search.chance import Calibration

_BANDS = (0.95, "0.88"), (0.68, "0.75")
_LEAST_COUNT = 0.1  # the foot of the plot


def chance_figure(counts: FapCounts, fap_level: float, calibration: Calibration | None = None) -> Figure:
    """Objects above the grey band are more than chance explains.

    With the `calibration`, it also shows how much higher the background could be, given how few scores measured it.
    """
    from scipy.stats import poisson

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes: Any = figure.subplots()
    n = max(counts.n_objects, 1)
    shown = min(fap_level, 1 / n) / 1000 <= FAP_LEVELS
    levels = FAP_LEVELS[shown]
    axes.plot(levels, n * levels, color=MODEL_COLOUR, lw=1, label="chance")
    for share, colour in _BANDS:
        low, high = np.maximum(poisson.interval(share, n * levels), _LEAST_COUNT)
        axes.fill_between(levels, low, high, color=colour, lw=0, label=f"its counting error, {share:.0%}")
    if calibration:
        upper = [calibration.fap_upper(calibration.score_at(level)) for level in levels]
        axes.plot(levels, n * np.array(upper), "--", color=MODEL_COLOUR, lw=1, label="the most that chance could give")
    observed = np.maximum(counts.under[shown], _LEAST_COUNT / 2)
    axes.step(levels, observed, where="post", color=ACCENT_COLOUR, label=f"the {counts.n_objects:,} objects")
    axes.axvline(fap_level, color=GUIDE_COLOUR, ls=":", label="the level for a candidate")
    axes.set(xscale="log", yscale="log", xlim=(1, levels[0]), ylim=(_LEAST_COUNT, 2 * n))
    axes.set(xlabel="false-alarm probability", ylabel="objects at or under it")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend(loc="upper right", handlelength=2, handletextpad=0.5, frameon=True, edgecolor="none")
    return figure
