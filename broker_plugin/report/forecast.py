"""The plot of `selflens check`: a forecast, drawn over the data that came after it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from broker_plugin.lightcurve import LightCurve
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.report.points import Points
from broker_plugin.report.style import GUIDE_COLOUR, MODEL_COLOUR, WIDTH_INCHES, house_style, new_figure, shortened
from broker_plugin.search.check import ABSENT, NOT_OBSERVED, SEEN, Judgement, profile, reach_days, width_days
from broker_plugin.search.result import Result

_SHADES = {SEEN: ("#009E73", " seen"), ABSENT: ("#D55E00", " absent"), NOT_OBSERVED: ("0.5", " not observed")}
_SIZE = {"figsize": (WIDTH_INCHES, 3.6), "layout": "constrained"}
_EARLIER_SHARE = 0.3  # of the later data's span is shown of the earlier, for the eye to judge the noise by
_LEVEL_EPOCHS = 30  # a forecast flare stands on the median of this many, the nearest that are clear of it


def plot_forecast(result: Result, curve: LightCurve, judgement: Judgement, ax: Axes | None) -> Any:
    figure = ax.figure if ax else new_figure(**_SIZE)
    with house_style():
        _draw(ax or figure.add_subplot(), result, curve, judgement)
    return ax or figure


def forecast_figure(result: Result, curve: LightCurve, judgement: Judgement) -> Figure:
    """One that pyplot does not hold on to."""
    options: dict[str, Any] = _SIZE
    with house_style():
        figure = Figure(**options)
        _draw(figure.add_subplot(), result, curve, judgement)
    return figure


def _draw(axes: Axes, result: Result, curve: LightCurve, judgement: Judgement) -> None:
    made_mjd, brightness = result.last_mjd or float(curve.mjd[0]), brightness_of(curve)
    points = Points.of(curve, None, (brightness.value, brightness.err))
    span_days = max(curve.mjd[-1] - made_mjd, result.period_days or 0)
    points.draw(axes, points.mjd, points.value, points.mjd > made_mjd - _EARLIER_SHARE * span_days)
    axes.axvline(made_mjd, color=GUIDE_COLOUR, linestyle="--", linewidth=0.8, label=" forecast made")
    for judged in judgement.flares:
        flare, (colour, label) = judged.flare, _SHADES[judged.status]
        half_days = 2 * flare.err_days + width_days(flare) / 2
        axes.axvspan(flare.mjd - half_days, flare.mjd + half_days, color=colour, alpha=0.15, linewidth=0, label=label)
        if flare.height_mag and brightness.in_magnitudes:
            away_days = np.abs(points.mjd - flare.mjd)
            nearest = np.lexsort((away_days, away_days < reach_days(flare)))[:_LEVEL_EPOCHS]
            days = width_days(flare) * np.linspace(-2, 2, 101)
            light = np.median(points.value[nearest]) + flare.height_mag * profile(days, width_days(flare))
            axes.plot(flare.mjd + days, light, color=MODEL_COLOUR, linewidth=0.8, label=" forecast in r")
    axes.set(xlabel="MJD", ylabel=f"brightening ({'mag' if brightness.in_magnitudes else 'arbitrary units'})")
    axes.set_title(
        f"{shortened(result.object_id, 36)}: {judgement.outcome}, ln odds {judgement.log_odds:z.1f}", loc="left"
    )
    handles, labels = axes.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    axes.legend(keys.values(), keys, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=12)
