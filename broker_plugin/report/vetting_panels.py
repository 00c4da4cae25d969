"""The two panels that ask whether a flare is a lens's: is it symmetric, and does it keep time?"""

import numpy as np
from matplotlib.axes import Axes

from broker_plugin.lightcurve import Floats
from broker_plugin.report.style import ACCENT_COLOUR, GUIDE_COLOUR, MODEL_COLOUR
from broker_plugin.search.analysis import Evidence

FEWEST_TIMED = 3  # a fixed period passes through any two
_FALL_COLOUR = "#D55E00"
_BINS, _POINTS_PER_BIN = (9, 15), 8  # on each side of the peak


def draw_mirror(axes: Axes, days: Floats, value: Floats, err: Floats, reach_days: float, model: Floats | None) -> None:
    """The rise, turned over to lie on the fall. A lens's sides coincide, but for the orbit's other light in `model`."""
    n_bins = int(np.clip((np.abs(days) < reach_days).sum() // (2 * _POINTS_PER_BIN), *_BINS))
    for sign, label, colour, marker in ((-1, "rise", ACCENT_COLOUR, "o"), (1, "fall", _FALL_COLOUR, "s")):
        own = (sign * days >= 0) & (sign * days < reach_days)
        if own.any():
            x, y, y_err = binned(sign * days[own], value[own], err[own], reach_days / n_bins)
            axes.errorbar(x, y, y_err, color=colour, marker=marker, markersize=3, linewidth=0.8, label=f" {label}")
            if model is not None:
                axes.plot(x, binned(sign * days[own], model[own], err[own], reach_days / n_bins)[1], ":", color=colour)
    axes.axhline(0, color=GUIDE_COLOUR, linewidth=0.5, zorder=0)
    axes.set(xlim=(0, reach_days), xlabel="days before or after the centre")
    if axes.containers:
        axes.legend()


def binned(x: Floats, y: Floats, err: Floats, step: float) -> tuple[Floats, Floats, Floats]:
    """Weighted means. An error is raised to the points' own scatter, which includes that between flares."""
    group, weight = np.unique(x // step, return_inverse=True)[1], err**-2
    total, n = np.bincount(group, weight), np.bincount(group)
    mean_x, mean_y = (np.bincount(group, weight * values) / total for values in (x, y))
    chi2 = np.bincount(group, weight * (y - mean_y[group]) ** 2) / np.maximum(n - 1, 1)
    return mean_x, mean_y, np.sqrt(np.maximum(chi2, 1) / total)


def is_timed(evidence: Evidence) -> np.ndarray:
    return np.isfinite(evidence.flares_measured_mjd) & (evidence.flares_measured_err_days > 0)


def draw_timing(axes: Axes, evidence: Evidence, period_days: float) -> None:
    """Each flare's time less that of the fixed period that fits them best. Precession makes it swing."""
    timed, model_mjd = is_timed(evidence), evidence.flares_mjd
    mjd, err_days = evidence.flares_measured_mjd[timed], evidence.flares_measured_err_days[timed]
    orbit = np.r_[0, np.cumsum(np.maximum(np.round(np.diff(model_mjd) / period_days), 1))]
    slope_days, zero_mjd = np.polyfit(orbit[timed], mjd, 1, w=1 / err_days)
    fixed_mjd = zero_mjd + slope_days * orbit
    axes.axhline(0, color=GUIDE_COLOUR, linestyle="--", linewidth=0.8, zorder=0)
    axes.plot(model_mjd, model_mjd - fixed_mjd, color=MODEL_COLOUR, linewidth=0.6, label=" model")
    axes.errorbar(
        mjd, mjd - fixed_mjd[timed], err_days, fmt="o", color=ACCENT_COLOUR, markersize=3, label=" each flare"
    )
    axes.set(xlabel="MJD", ylabel="days late")
    axes.set_title(f"Timing, against a fixed {slope_days:.2f} days", loc="left")
    axes.legend(ncols=2)
