"""The figures of one object."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from broker_plugin.bands import wavelength_angstrom
from broker_plugin.errors import InputError
from broker_plugin.io.text import date_text
from broker_plugin.lightcurve import LightCurve
from broker_plugin.report.corner import caption, draw_corner, varied
from broker_plugin.report.fold import FoldedAnalysis
from broker_plugin.report.panels import Panels
from broker_plugin.report.points import Points
from broker_plugin.report.style import WIDTH_INCHES, house_style, new_figure, shortened
from broker_plugin.report.vetting_panels import FEWEST_TIMED, is_timed
from broker_plugin.report.words import is_chance, verdict
from broker_plugin.search.analysis import Analysis, Evidence

MOST_FLARES_SHOWN = 12
_FLARES_PER_ROW = 4


def plot(analysis: Analysis, ax: Any = None, panel: str | None = None) -> Any:
    """The overview as a pyplot figure; or one of its panels, on `ax` if that is given."""
    if ax is None and panel is None:
        figure = new_figure()
        with house_style():
            draw_overview(figure, analysis)
        return figure
    panel, evidence = panel or "light_curve", analysis.evidence
    panels = evidence and _panels(analysis, evidence)
    names = list(dict.fromkeys(name for row in _rows(panels) for name in row)) if panels else ["light_curve"]
    if panel not in names:
        raise InputError(
            f"object {analysis.result.object_id}: it has no panel {panel!r}; choose from {', '.join(names)}"
        )
    if panels is None:
        return analysis.curve.plot(ax)
    figure = ax.figure if ax else new_figure(figsize=(WIDTH_INCHES, 3.2), layout="constrained")
    with house_style():
        getattr(panels, panel)(ax or figure.add_subplot())
    return ax or figure


def _panels(analysis: Analysis, evidence: Evidence) -> Panels:
    return Panels(
        analysis.curve, analysis.result, evidence, analysis.fold if isinstance(analysis, FoldedAnalysis) else None
    )


def _rows(panels: Panels) -> list[Any]:
    """The names of the panels that an object has, as the overview arranges them."""
    rows = [["light_curve", "light_curve"], ["period_scores", "lomb_scargle"]]
    if panels.shows_one_flare:
        rows.insert(1, ["strongest_flare", "mirror"])
    elif panels.has_model:
        can_time = is_timed(panels.evidence).sum() >= FEWEST_TIMED
        rows[1:1] = [["folded_orbit", "folded_flare"], ["timing" if can_time else "mirror", "mirror"]]
    if panels.fold and not panels.has_model:
        rows.insert(1, ["folded_orbit", "folded_orbit"])
    return rows[:-1] if panels.fold else rows  # a given period was not searched for, so it has no periodograms


def figures(analysis: Analysis) -> Iterator[tuple[str, Figure]]:
    """Whichever of "overview", "flares" and "corner" the analysis supports. pyplot does not hold on to them."""
    for name, draw in (("overview", draw_overview), ("flares", _draw_flares), ("corner", _draw_corner)):
        with house_style():
            figure = Figure()
            draw(figure, analysis)
        if figure.axes:
            yield name, figure


def draw_overview(figure: Figure, analysis: Analysis) -> None:
    """The light curve and its model, the folded orbit and flare, their timing and symmetry, and both periodograms."""
    figure.set_layout_engine("constrained")
    title = shortened(analysis.result.object_id, 36)
    if analysis.evidence is None:
        _draw_unsearched(figure, analysis.curve, f"{title}: {verdict(analysis.result)}")
        return
    panels = _panels(analysis, analysis.evidence)
    rows = _rows(panels)
    heights = [2.6, *(1.5 if "lomb_scargle" in row else 2.2 for row in rows[1:])]
    figure.set_size_inches(WIDTH_INCHES, sum(heights) + 0.4 * len(rows))
    every_axes = figure.subplot_mosaic(rows, height_ratios=heights)
    for name, axes in every_axes.items():
        getattr(panels, name)(axes)
    every_axes["light_curve"].set_title(title, loc="left", fontweight="bold")


def _draw_unsearched(figure: Figure, curve: LightCurve, title: str) -> None:
    figure.set_size_inches(WIDTH_INCHES, 3)
    axes = figure.add_subplot(xlabel="MJD", ylabel="flux")
    axes.set_title(title, loc="left")
    if len(curve):
        points = Points.of(curve, None)
        points.draw(axes, points.mjd, points.value)
        axes.legend(ncols=6)


def _draw_flares(figure: Figure, analysis: Analysis) -> None:
    """A panel for each flare. They are chosen by how well they were covered, so missed flares show too."""
    evidence = analysis.evidence
    if evidence is None or not (panels := _panels(analysis, evidence)).has_model:
        return
    covered = [
        k for k, mjd in enumerate(evidence.flares_mjd) if np.abs(analysis.curve.mjd - mjd).min() <= panels.reach_days
    ]
    chosen = sorted(sorted(covered, key=lambda k: -evidence.flares_expected_snr[k])[:MOST_FLARES_SHOWN])
    if not chosen:
        return
    n_rows = -(-len(chosen) // _FLARES_PER_ROW)
    figure.set_size_inches(WIDTH_INCHES, 0.6 + 1.8 * n_rows)
    figure.set_layout_engine("constrained")
    first = None
    for place, k in enumerate(chosen, start=1):
        axes = figure.add_subplot(n_rows, min(len(chosen), _FLARES_PER_ROW), place, sharey=first)
        first = first or axes
        panels.one_flare(axes, evidence.flares_mjd[k])
        snr = f"SNR {evidence.flares_snr[k]:z.1f}, expected {evidence.flares_expected_snr[k]:.1f}"
        axes.set_title(f"{date_text(evidence.flares_mjd[k])}\n{snr}", fontsize=8)
        axes.tick_params(labelleft=place % _FLARES_PER_ROW == 1)
    which = f" (the {len(chosen)} best covered of {len(evidence.flares_mjd)} orbits)"
    figure.supxlabel("days from the main flare's peak" + which * (len(chosen) < len(evidence.flares_mjd)), fontsize=9)
    keys = {str(line.get_label()): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    labels = sorted(keys, key=lambda label: wavelength_angstrom(label) + 1e5 * (label == " outlier"))
    figure.legend([keys[label] for label in labels], labels, loc="outside upper right", ncols=9)
    figure.supylabel(f"less baseline ({panels.unit})", fontsize=9)


def _draw_corner(figure: Figure, analysis: Analysis) -> None:
    has_orbit = analysis.result.period_days and not is_chance(analysis.result) and not analysis.result.is_watch
    if analysis.evidence and has_orbit and (columns := varied(analysis.evidence.samples)):
        figure.set_size_inches(7, 7)
        draw_corner(figure, columns)
        figure.text(0.98, 0.98, caption(analysis.evidence.samples), ha="right", va="top", fontsize=8, color="0.3")
