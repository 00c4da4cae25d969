"""The plot of `selflens inject`."""

import pandas as pd
from matplotlib.figure import Figure

from broker_plugin.report.style import ACCENT_COLOUR, MODEL_COLOUR, WIDTH_INCHES

_LABELS = {
    "period_days": "period (days)",
    "log_mass": "log mass (suns)",
    "inclination_deg": "inclination (°)",
    "magnitude": "magnitude",
}
_LINES = (
    ("aligned", ACCENT_COLOUR, "within one Einstein angle of edge-on"),
    ("completeness", MODEL_COLOUR, "all orbits"),
)


def completeness_figure(table: pd.DataFrame) -> Figure:
    """Each bin gets the same width, however wide it is."""
    figure = Figure(figsize=(WIDTH_INCHES, 3), layout="constrained")
    for axes, (quantity, label) in zip(figure.subplots(1, 4, sharey=True), _LABELS.items(), strict=True):
        rows = table[table["quantity"] == quantity].reset_index()
        for column, colour, name in _LINES:
            axes.errorbar(
                rows.index + 0.5, rows[column], rows[f"{column}_err"], 0.5, "o", color=colour, ms=3, label=name
            )
        axes.set_xticks(range(len(rows) + 1), [f"{edge:g}" for edge in (*rows["low"], rows["high"].iloc[-1])], size=7)
        axes.set(xlabel=label, ylim=(-0.03, 1.03))
    figure.axes[0].set(ylabel="share that become candidates")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure
