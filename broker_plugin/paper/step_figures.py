"""The figures of Steps 1, 2 and 3."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from broker_plugin.paper.experiments import SLICES, Run
from broker_plugin.paper.mock import Mock
from broker_plugin.paper.procedure.steps import Step
from broker_plugin.paper.signal_figures import NULL_COLOUR, TRUTH_COLOUR, draw_curve, fine_times, panels
from broker_plugin.report.corner import LABELS, draw_corner
from broker_plugin.report.style import ACCENT_COLOUR


def null_histogram(run: Run) -> Figure:
    figure, ((axes,),) = panels(1, 1, 3)
    step, true_snr = run.steps.first, float(run.mock.snr())
    bins = np.linspace(step.null_snr.min(), 1.05 * true_snr, 120)
    for snr, top, colour, label in (
        (step.null_snr, step.null_snr.max(), NULL_COLOUR, "random walks, and their highest"),
        (step.snr, true_snr, ACCENT_COLOUR, "binary templates, and the true one"),
    ):
        axes.hist(snr, bins, histtype="step", log=True, color=colour, label=label)
        axes.axvline(top, color=colour, linestyle="--")
    axes.set(xlabel="SNR", ylabel="templates")
    axes.legend(loc=(0.55, 0.8))
    return figure


def step_histograms(step: Step, mock: Mock, whole_bank: bool = False) -> Figure:
    """Of the templates above the null, or of them all when the flares have been cut."""
    figure, (row,) = panels(1, 4, 2.8, sharey=True)
    shown = np.ones(len(step.snr), dtype=bool) if whole_bank or not step.above_null.any() else step.above_null
    scale = LogNorm(1 / shown.sum(), 0.1 + 1 / shown.sum())
    for axes, name in zip(row, SLICES, strict=True):
        weights = np.full(shown.sum(), 1 / shown.sum())
        mesh = axes.hist2d(step.bank.parameters[name][shown], step.snr[shown], 24, weights=weights, norm=scale)[3]
        axes.axvline(getattr(mock.binary, name), color=TRUTH_COLOUR)
        axes.axhline(step.null_snr.max(), color=NULL_COLOUR, linestyle="--")
        if not whole_bank:
            axes.axhline(float(mock.snr()), color=ACCENT_COLOUR, linestyle="--")
        axes.set(xlabel=LABELS[name])
    highest = max(step.snr.max(), step.null_snr.max(), 0 if whole_bank else float(mock.snr()))
    row[0].set(ylabel="SNR", ylim=(0.9 * step.snr[shown].min(), 1.05 * highest))
    figure.colorbar(mesh, ax=row, label="share of templates")
    return figure


def best_templates(step: Step, mock: Mock, count: int) -> Figure:
    figure, column = panels(count, 1, 1.6 * count, sharex=True)
    for rank, axes in enumerate(column.flat):
        binary = step.binary(rank)
        level = mock.signal(mock.data.mjd, binary).mean()
        draw_curve(axes, mock, fine_times(mock), mock.signal(fine_times(mock), binary), level)
        axes.set(
            ylim=(mock.data.value.min() - 0.1, mock.data.value.max() + 0.3),
            title=f"SNR {step.snr[step.ranking[rank]]:.1f}: period {binary.period_days:.1f} days, "
            f"e {binary.eccentricity:g}, inclination {binary.inclination_deg:.1f}°, ω {binary.omega_deg:.0f}°",
        )
    axes.set(xlabel="years")
    return figure


def corner(step: Step) -> Figure:
    """The templates above the null, counted alike; stars mark those that hold 99% of the paper's weights."""
    figure = Figure(figsize=(7, 7))
    shown = step.above_null if step.above_null.sum() > 20 else np.ones(len(step.snr), dtype=bool)
    draw_corner(figure, {LABELS[name]: step.bank.parameters[name][shown] for name in SLICES})
    heavy = step.ranking[: 1 + np.searchsorted(np.cumsum(step.weights[step.ranking]), 0.99)]
    columns = [step.bank.parameters[name][heavy] for name in SLICES]
    for axes, row, column in zip(figure.axes, *np.tril_indices(len(columns)), strict=True):
        if row != column:
            axes.plot(columns[column], columns[row], "*", color=NULL_COLOUR, markersize=11, markeredgecolor="k")
    figure.text(0.55, 0.9, "dots: Step 3's templates above the null\nstars: those with 99% of the weight")
    return figure


def other_draws(runs: list[Run]) -> Figure:
    figure, grid = panels(2, 4, 4.5, sharex="col")
    for column, name in zip(grid.T, SLICES, strict=True):
        for run, colour in zip(runs, ("black", ACCENT_COLOUR, "#009E73"), strict=False):
            step = run.steps.third
            for axes, weights in zip(
                column, (step.weights, step.above_null / max(step.above_null.sum(), 1)), strict=True
            ):
                axes.hist(step.bank.parameters[name], 30, weights=weights, histtype="step", color=colour)
                axes.axvline(getattr(run.mock.binary, name), color=TRUTH_COLOUR, linewidth=0.7)
        column[1].set(xlabel=LABELS[name])
    grid[0, 0].set(ylabel="with the paper's weights")
    grid[1, 0].set(ylabel="above the null, unweighted")
    return figure
