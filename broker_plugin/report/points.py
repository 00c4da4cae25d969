"""Photometry as it is drawn."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from broker_plugin.bands import filter_name
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.report.photometry import draw_points, survey_name
from broker_plugin.report.style import GUIDE_COLOUR, band_looks
from broker_plugin.search.analysis import Evidence

_MOST_UNBINNED = 3000


@dataclass(frozen=True, eq=False)
class Points:
    mjd: Floats
    filters: NDArray[np.str_]
    surveys: NDArray[np.str_]
    looks: dict[str, tuple[str, str]]  # each filter's colour and marker
    value: Floats
    err: Floats
    red_noise: Floats
    is_outlier: NDArray[np.bool_]
    is_binned: bool = False

    @classmethod
    def of(
        cls, curve: LightCurve, evidence: Evidence | None, measured: tuple[Floats, Floats] | None = None
    ) -> "Points":
        """With no evidence they are the `measured` values and errors, or else the fluxes."""
        filters = np.array([filter_name(label) for label in curve.bands], dtype=str)[curve.band_index]
        surveys = np.array([survey_name(label) for label in curve.bands], dtype=str)[curve.band_index]
        if evidence is None:
            value, err = measured or (curve.flux, curve.flux_err)
            columns = value, err, np.zeros(len(curve)), np.zeros(len(curve), dtype=bool)
        else:
            columns = evidence.brightness, evidence.brightness_err, evidence.red_noise, evidence.is_outlier
        points = cls(curve.mjd, filters, surveys, band_looks(curve.bands), *columns)
        return points._daily() if len(curve) > _MOST_UNBINNED else points

    def _daily(self) -> "Points":
        """Each filter's weighted mean for each day. Each survey's points, and the outliers, are averaged apart."""
        kinds = (np.unique(names, return_inverse=True)[1] for names in (self.filters, self.surveys))
        keys = np.column_stack((np.round(self.mjd), *kinds, self.is_outlier))
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        group, weight = group.ravel(), self.err**-2
        total = np.bincount(group, weight)
        order = np.argsort(np.bincount(group, weight * self.mjd) / total)
        mjd, value, red = (
            (np.bincount(group, weight * x) / total)[order] for x in (self.mjd, self.value, self.red_noise)
        )
        rows, err = first[order], (total[order] ** -0.5).astype(np.float64)
        filters, surveys = self.filters[rows], self.surveys[rows]
        return Points(mjd, filters, surveys, self.looks, value, err, red, self.is_outlier[rows], is_binned=True)

    def draw(self, axes: Axes, x: Floats, y: Floats, shown: NDArray[np.bool_] | bool = True) -> None:
        """Outliers and very poor points do not stretch the axes. One beyond the rest is drawn at their edge."""
        good = shown & ~self.is_outlier
        trusted = good.copy()
        for name in self.looks:
            if (own := self.filters == name).any():
                trusted[own] &= self.err[own] <= 4 * np.median(self.err[own])
        low, high = (y[trusted].min(), y[trusted].max()) if trusted.any() else (-np.inf, np.inf)
        y = np.clip(y, low - 0.08 * (high - low), high + 0.08 * (high - low))
        draw_points(axes, x, y, self.err, self.filters, self.surveys, good)
        if (bad := shown & self.is_outlier).any():
            axes.plot(x[bad], y[bad], "x", color=GUIDE_COLOUR, markersize=3.5, label=" outlier")

    def bridged_noise(self, is_gap: NDArray[np.bool_]) -> Floats:
        """The red noise, carried straight across the gaps in each filter from the epochs on either side."""
        noise = np.zeros(len(self.mjd))
        for name in self.looks:
            own = self.filters == name
            if (anchors := own & ~is_gap).any():
                noise[own] = np.interp(self.mjd[own], self.mjd[anchors], self.red_noise[anchors])
        return noise

    def above_surroundings(self, flare: NDArray[np.intp], days: Floats, reach_days: float) -> Floats:
        """The data less a line through their medians on either side of each flare, one to two reaches away.

        The fitted red noise soaks up a slow decay, which is what the reader looks for, so it is the last resort.
        """
        baseline = self.bridged_noise(np.abs(days) < reach_days)
        group = flare * len(self.looks) + np.unique(self.filters, return_inverse=True)[1]
        around = ~self.is_outlier & (np.abs(days) >= reach_days) & (np.abs(days) <= 2 * reach_days)
        for own in (group == key for key in np.unique(group[around])):
            sides = [side for side in (own & around & (days < 0), own & around & (days > 0)) if side.any()]
            x, y = ([np.median(column[side]) for side in sides] for column in (days, self.value))
            baseline[own] = np.interp(days[own], x, y)
        return self.value - baseline

    def slow_noise(self, window_days: float) -> Floats:
        """The running mean of the red noise in each filter."""
        noise = np.zeros(len(self.mjd))
        for name in self.looks:
            own = self.filters == name
            mjd, total = self.mjd[own], np.r_[0, np.cumsum(self.red_noise[own])]
            first, last = np.searchsorted(mjd, mjd - window_days / 2), np.searchsorted(mjd, mjd + window_days / 2)
            noise[own] = (total[last] - total[first]) / (last - first)
        return noise
