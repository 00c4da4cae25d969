"""Points with error bars. This takes plain arrays, so that a light curve can draw itself with it too."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from broker_plugin.bands import filter_name
from broker_plugin.cleaning import Floats
from broker_plugin.report.style import WIDTH_INCHES, band_looks, filter_label, house_style, new_figure, shortened

_MOST_VECTOR_POINTS = 3000  # more make a PDF slow to open
_OTHER_FILLS: tuple[Any, ...] = ("none", "left", "bottom", "right", "top")


def survey_name(label: str) -> str:
    """Of a band label such as `ztf:g#2`. It is empty if the label names none."""
    return label.partition("#")[0].rpartition(":")[0]


def draw_points(
    axes: Axes,
    x: Floats,
    y: Floats,
    err: Floats,
    filters: NDArray[np.str_],
    surveys: NDArray[np.str_],
    shown: NDArray[np.bool_],
) -> None:
    """Each filter has its colour and marker. The survey with most points has solid markers, and the others do not."""
    names, counts = np.unique(surveys, return_counts=True)
    others = [str(name) for name in names[np.argsort(-counts, kind="stable")][1:]]
    fills = {name: _OTHER_FILLS[k % len(_OTHER_FILLS)] for k, name in enumerate(others)}
    raster, size = bool(shown.sum() > _MOST_VECTOR_POINTS), 3 if shown.sum() > 150 else 4
    for name, (colour, marker) in band_looks(tuple(np.unique(filters).tolist())).items():
        if not (rows := shown & (filters == name)).any():
            continue
        # One broken line draws every bar, many times faster than errorbar().
        ends = (y[rows, None] + err[rows, None] * [-1, 1, np.nan]).ravel()
        axes.add_artist(Line2D(x[rows].repeat(3), ends, color=colour, linewidth=0.5, alpha=0.4, rasterized=raster))
        own = rows & ~np.isin(surveys, others)
        label = f" {filter_label(name)}"  # the space keeps a leading underscore from hiding it
        axes.plot(x[own], y[own], marker, color=colour, markersize=size, mew=0, label=label, rasterized=raster)
        for survey, fill in fills.items():
            if (own := rows & (surveys == survey)).any():
                look = {"markersize": size + 0.5, "mew": 0.6, "fillstyle": fill, "rasterized": raster}
                axes.plot(x[own], y[own], marker, color=colour, **look)
    for survey, fill in fills.items():
        if (shown & (surveys == survey)).any():
            label = f" {shortened(survey, 16) or 'no survey named'}"
            axes.plot([], [], "o", color="0.2", markersize=size + 0.5, mew=0.6, fillstyle=fill, label=label)


def plot_photometry(
    ax: Axes | None,
    title: str,
    mjd: Floats,
    value: Floats,
    err: Floats,
    bands: NDArray[np.str_],
    unit: str,
    in_mag: bool,
) -> Any:
    """On `ax`, which is returned; or on a new pyplot figure, which is."""
    figure: Any = None if ax else new_figure(figsize=(WIDTH_INCHES, 3.2), layout="constrained")
    with house_style():
        axes = ax or figure.add_subplot()
        filters, surveys = (np.array(list(map(part, bands)), dtype=str) for part in (filter_name, survey_name))
        draw_points(axes, mjd, value, err, filters, surveys, np.ones(len(mjd), dtype=bool))
        axes.set(xlabel="MJD", ylabel=unit)
        axes.set_title(shortened(title, 36), loc="left")
        axes.yaxis.set_inverted(in_mag)
        if len(mjd):
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=9, borderpad=0)
    return ax or figure
