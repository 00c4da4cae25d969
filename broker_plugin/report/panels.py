"""The panels of an object's figures. Each public method draws one, on the axes that it is given.

The fitted red noise bends to make up for a wrong model, so data less that noise fit any model.
The folded panels therefore take away only a part of it that cannot imitate the signal.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.report.fold import Fold
from broker_plugin.report.points import Points
from broker_plugin.report.style import ACCENT_COLOUR, GUIDE_COLOUR, MODEL_COLOUR, filter_label
from broker_plugin.report.vetting_panels import draw_mirror, draw_timing
from broker_plugin.report.words import NOTABLE_FLARE_SNR, has_notable_flare, is_chance, lone_width_days, with_error
from broker_plugin.search.analysis import Evidence
from broker_plugin.search.result import Result

_WIDTHS_SHOWN = 5  # on each side of a flare's peak
_WIDTHS_BRIDGED = 2.5
_WIDTHS_MIRRORED = 3


class Panels:
    def __init__(self, curve: LightCurve, result: Result, evidence: Evidence, fold: Fold | None = None) -> None:
        if result.is_watch:  # no model explains its flares yet, so the noise fit may take their peaks for outliers
            evidence = replace(evidence, is_outlier=evidence.is_outlier & (evidence.brightness < evidence.red_noise))
        self.result, self.evidence, self.points = result, evidence, Points.of(curve, evidence)
        self.unit = "mag" if evidence.in_magnitudes else "arbitrary units"
        # r is the band of the quoted heights, so it leads unless another has twice the epochs.
        self.main_filter = max(self.points.looks, key=lambda f: (self.points.filters == f).sum() * (1 + (f == "r")))
        # Any noise has a best model, and drawing it would make it look found.
        has_fit = evidence.signal and result.period_days and len(evidence.flares_mjd)
        self.has_model = bool(has_fit) and not is_chance(result) and not result.is_watch
        # Flares that repeat may still fit no binary, and the loudest then shows why.
        is_loud = (result.strongest_flare_snr or 0) >= NOTABLE_FLARE_SNR
        self.shows_one_flare = has_notable_flare(result) or (is_loud and not self.has_model)
        self.fold = fold
        self.period_days = result.period_days or 1.0
        self.flare_mjd = evidence.flares_mjd[len(evidence.flares_mjd) // 2] if self.has_model else 0.0
        if fold and not self.has_model:
            self.period_days = fold.period_days
            self.flare_mjd = fold.flare_mjd or result.strongest_flare_mjd or float(curve.mjd[0])
        self.reach_days = min(_WIDTHS_SHOWN * (result.flare_width_days or np.inf), self.period_days / 2)
        half = self.period_days / 2
        self.days_from_flare = (self.points.mjd - self.flare_mjd + half) % self.period_days - half
        if self.has_model:  # precession moves each flare off the mean period
            flares_mjd = evidence.flares_mjd
            self._nearest_flare = np.searchsorted((flares_mjd[1:] + flares_mjd[:-1]) / 2, self.points.mjd)
            days = self.points.mjd - flares_mjd[self._nearest_flare]
            self.days_from_flare = (days + half) % self.period_days - half

    def light_curve(self, axes: Axes) -> None:
        points, own = self.points, self.points.filters == self.main_filter
        points.draw(axes, points.mjd, points.value)
        mjd, model, label = points.mjd[own], points.red_noise[own], "red noise"
        if self.has_model:
            peaks_mjd = self.evidence.flares_mjd
            peaks_mjd = np.r_[peaks_mjd[0] - self.period_days, peaks_mjd, peaks_mjd[-1] + self.period_days]
            grid = (peaks_mjd[:, None] + self._orbit_days).ravel()
            grid = np.union1d(grid[(grid >= mjd[0]) & (grid <= mjd[-1])], mjd)
            mjd, model, label = grid, np.interp(grid, mjd, model) + self._signal(grid, self.main_filter), "model"
        band = f" ({filter_label(self.main_filter)})" * (len(points.looks) > 1)
        if self.has_model or not self.evidence.signal:  # else the noise was fitted beside a binary that is not shown
            axes.plot(mjd, model, color=MODEL_COLOUR, linewidth=0.5, zorder=1, label=f" {label}{band}")
        axes.set(xlabel="MJD" + " (daily means)" * points.is_binned, ylabel=f"brightening ({self.unit})")
        axes.margins(x=0.01)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=9, borderpad=0)

    def folded_orbit(self, axes: Axes) -> None:
        phase = (self.days_from_flare / self.period_days + 0.25) % 1 - 0.25
        self.points.draw(axes, phase, self.points.value - self.points.slow_noise(2 * self.period_days))
        if self.has_model:
            days = np.tile(self._orbit_days, 2)
            phases = days / self.period_days + np.repeat([0, 1], len(self._orbit_days))
            self._models(axes, phases, self.flare_mjd + days, np.ones(len(phase), dtype=bool))
        axes.set(xlim=(-0.25, 0.75), xlabel="orbital phase", ylabel=f"less slow trend ({self.unit})")
        axes.set_title(f"Folded on {self.period_days:.2f} days", loc="left")

    def folded_flare(self, axes: Axes) -> None:
        self._flare(axes, self.days_from_flare, self.flare_mjd)
        axes.set(xlabel="days from the peak", ylabel=f"less baseline ({self.unit})")
        axes.set_title("The main flare, folded", loc="left")

    def one_flare(self, axes: Axes, peak_mjd: float) -> None:
        self._flare(axes, self.points.mjd - peak_mjd, peak_mjd)

    def strongest_flare(self, axes: Axes) -> None:
        """The data as they are, since a lone flare has no binary model."""
        peak_mjd, width_days = self.result.strongest_flare_mjd or 0.0, lone_width_days(self.result) or 1.0
        days = self.points.mjd - peak_mjd
        self.points.draw(axes, days, self.points.value, np.abs(days) <= _WIDTHS_SHOWN * width_days)
        axes.axvspan(-width_days / 2, width_days / 2, color="0.92", zorder=0)
        axes.set(xlabel=f"days from MJD {peak_mjd:.1f}", ylabel=f"brightening ({self.unit})")
        axes.set_title(f"The strongest single flare: {width_days:.1f} days wide", loc="left")

    def mirror(self, axes: Axes) -> None:
        """Of all the flares together, each about its own time; or of the strongest alone."""
        points, result, good = self.points, self.result, ~self.points.is_outlier
        if self.shows_one_flare:
            days = points.mjd - (result.strongest_flare_mjd or 0.0)
            reach_days = _WIDTHS_MIRRORED * (lone_width_days(result) or 1.0)
            flare = np.zeros(len(days), dtype=int)
        else:
            flare, centres = self._nearest_flare, self.evidence.flares_mjd
            if len(measured := self.evidence.flares_measured_mjd):
                centres = np.where(np.isfinite(measured), measured, centres)
            days, reach_days = points.mjd - centres[flare], self.reach_days * _WIDTHS_MIRRORED / _WIDTHS_SHOWN
        value = points.above_surroundings(flare, days, reach_days)
        model = self._model_points().above_surroundings(flare, days, reach_days)[good] if self.has_model else None
        draw_mirror(axes, days[good], value[good], points.err[good], reach_days, model)
        axes.set_ylabel(f"less baseline ({self.unit})")
        expected = "a binary's are dotted" if self.has_model else "a lens's would coincide"
        axes.set_title(f"Rise against fall: {expected}", loc="left")
        if result.asymmetry is not None and axes.containers:
            axes.legend(title=f"asymmetry {with_error(result.asymmetry, result.asymmetry_err)}", title_fontsize=8)

    def _model_points(self) -> Points:
        """The binary at the data's own times, to be levelled and binned as they are."""
        value = np.zeros(len(self.points.mjd))
        for name in self.points.looks:
            if (own := self.points.filters == name).any():
                value[own] = self._signal(self.points.mjd[own], name)
        return replace(self.points, value=value, red_noise=np.zeros(len(value)))

    def timing(self, axes: Axes) -> None:
        draw_timing(axes, self.evidence, self.period_days)

    def period_scores(self, axes: Axes) -> None:
        """Only some periods are tried, so each gets a stem, with no line between them."""
        periods_days, scores = self.evidence.periods_days, self.evidence.period_scores
        axes.vlines(periods_days, scores.min(initial=0), scores, color=ACCENT_COLOUR, linewidth=0.7)
        self._period_axis(axes)
        axes.set_ylabel("first-pass score")
        axes.set_title("Flare trains", loc="left")

    def lomb_scargle(self, axes: Axes) -> None:
        order = np.argsort(self.evidence.ls_periods_days)
        axes.plot(self.evidence.ls_periods_days[order], self.evidence.ls_powers[order], color=ACCENT_COLOUR, lw=0.7)
        self._period_axis(axes)
        axes.set_ylabel("power")
        axes.set_title("Lomb-Scargle", loc="left")

    def _period_axis(self, axes: Axes) -> None:
        if self.has_model and not has_notable_flare(self.result):
            axes.axvline(self.period_days, color=GUIDE_COLOUR, linestyle="--", linewidth=0.8, zorder=0)
        searched_days = self.evidence.ls_periods_days
        axes.set(xscale="log", xlabel="period (days)", xlim=(searched_days.min() / 1.05, searched_days.max() * 1.05))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())

    def _flare(self, axes: Axes, days: Floats, peak_mjd: float) -> None:
        shown = np.abs(days) <= self.reach_days
        self.points.draw(axes, days, self.above_baseline, shown)
        grid = np.linspace(-self.reach_days, self.reach_days, 401)
        self._models(axes, grid, peak_mjd + grid, shown)
        axes.set_xlim(-self.reach_days, self.reach_days)

    @cached_property
    def above_baseline(self) -> Floats:
        """The data, less the red noise as it is on either side of each main flare."""
        in_flare = np.abs(self.days_from_flare) < self.reach_days * _WIDTHS_BRIDGED / _WIDTHS_SHOWN
        return self.points.value - self.points.bridged_noise(in_flare)

    def _models(self, axes: Axes, x: Floats, mjd: Floats, shown: NDArray[np.bool_]) -> None:
        """A flare is taller in the blue, so each filter with points on show gets its own line."""
        looks = self.points.looks
        for name in np.unique(self.points.filters[shown]):
            colour = looks[name][0] if len(looks) > 1 else MODEL_COLOUR
            axes.plot(x, self._signal(mjd, name), color=colour, linewidth=0.6)

    def _signal(self, mjd: Floats, band: str) -> Floats:
        assert self.evidence.signal is not None
        return self.evidence.signal(mjd, band)

    @cached_property
    def _orbit_days(self) -> Floats:
        """Days from the main flare over one orbit, closest together where the model changes fastest."""
        days = np.linspace(-self.period_days / 2, self.period_days / 2, 20_001)
        signal = self._signal(self.flare_mjd + days, self.main_filter)
        length = np.cumsum(np.abs(np.diff(signal, prepend=signal[0])) / (np.ptp(signal) or 1) + 3 / len(days))
        return np.union1d(np.interp(np.linspace(0, length[-1], 500), length, days), [0])
