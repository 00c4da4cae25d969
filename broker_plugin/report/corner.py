"""The corner plot of Step 3's posterior samples."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import unwrapped_deg
from broker_plugin.report.style import ACCENT_COLOUR, GUIDE_COLOUR

LABELS = {
    "period_days": "radial period (days)",
    "eccentricity": "eccentricity",
    "inclination_deg": "inclination (°)",
    "omega_deg": "ω (°)",
    "log_mass": "log mass (M☉)",
}


def varied(samples: dict[str, Floats]) -> dict[str, Floats]:
    """The parameters that have a spread to show, by label."""
    shown = {name: np.asarray(samples[name], dtype=float) for name in LABELS if len(samples.get(name, ()))}
    if "omega_deg" in shown:
        shown["omega_deg"] = unwrapped_deg(shown["omega_deg"])
    return {LABELS[name]: values for name, values in shown.items() if np.ptp(values) > 1e-9}


def caption(samples: dict[str, Floats]) -> str:
    spread = varied(samples)
    fixed = [
        f"Every sample has {label} = {samples[name][0]:.3g}."
        for name, label in LABELS.items()
        if len(samples.get(name, ())) and label not in spread
    ]
    return "\n".join(["These samples take the model as exact;", "the quoted intervals can be wider.", *fixed])


def draw_corner(figure: Figure, columns: dict[str, Floats]) -> None:
    """Dashed lines mark the 16th, 50th and 84th percentiles."""
    size = len(columns)
    grid = figure.add_gridspec(size, size, left=0.11, bottom=0.13, right=0.98, top=0.98, wspace=0.08, hspace=0.08)
    limits = {label: _limits(values) for label, values in columns.items()}
    for row, (y_label, y) in enumerate(columns.items()):
        for column, (x_label, x) in enumerate(list(columns.items())[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if row == column:
                axes.hist(x, bins=24, range=limits[x_label], histtype="stepfilled", color=ACCENT_COLOUR, alpha=0.7)
                for value in np.percentile(x, [16, 50, 84]):
                    axes.axvline(value, color=GUIDE_COLOUR, linestyle="--", linewidth=0.7)
                axes.set_yticks([])
                axes.spines["left"].set_visible(False)
            else:
                axes.plot(x, y, ".", color=ACCENT_COLOUR, markersize=3, markeredgewidth=0, alpha=0.35)
                axes.set(ylim=limits[y_label], ylabel="" if column else y_label)
                axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.set(xlim=limits[x_label], xlabel=x_label if row == size - 1 else "")
            axes.xaxis.set_major_locator(MaxNLocator(3))
            axes.tick_params(labelleft=column == 0, labelbottom=row == size - 1, labelsize=8)
            axes.tick_params("x", labelrotation=45)
    figure.align_labels()


def _limits(values: Floats) -> tuple[float, float]:
    low, high = np.percentile(values, [0.5, 99.5])
    margin = 0.08 * (high - low or np.ptp(values))
    return low - margin, high + margin
