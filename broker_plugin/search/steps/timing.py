"""Fit the bank's shapes to a list of peaks: their days, widths and heights. It needs no light, so it costs little."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.inference.likelihood import Evaluated, Linearised, Places, by_differences
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.orbits import FIRST_DAY, LAST_DAY, ORBITS, BinaryModel, flare_days, flare_place
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.magnification import VALUE, read_round, round_table
from broker_plugin.model.series import sin_cos
from broker_plugin.search.steps.effort import SHAPES_A_GROUP

_MOST_PEAKS = 10  # the loudest: more add nothing to the few numbers that fix an orbit
_SHAPE_VAR = 0.35**2  # guessed: of ln width and ln height, for the rough formulae here and the scan's one profile
_TAIL_DEGREES = 4.0  # a peak may be a stray, so its miss follows Student's t. One of 50 sigma costs what a stray does
_FITTED, _UNFITTED, _STEPS = 8, 24, 8  # measured: for each group of shapes, those optimised and those kept; the steps
_NO_LIGHT = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Association:
    """Peaks, and the number of the flare that each is taken to be. Halves are the other hole's.

    A peak whose number is NaN goes to whichever flare each orbit puts nearest to it.
    """

    peaks: Records
    numbers: Floats


@dataclass(frozen=True, eq=False)
class _PeakModel:
    """The binary's prior, with a term for each measurement of each peak."""

    model: BinaryModel
    association: Association

    @property
    def scales(self) -> Floats:
        return self.model.scales

    def evaluate(self, points: Floats, places: Places | None = None) -> Evaluated:
        orbits, terms, log_weight = self.model.orbits_and_prior(points)
        misses = _misses(orbits, self.association.peaks, self.association.numbers, round_table())
        return Evaluated(_NO_LIGHT, np.hstack((terms, misses)), log_weight)

    def linearise(self, points: Floats, places: Places) -> Linearised:
        return by_differences(self, points, places)


def on_peaks(model: BinaryModel, shapes: Floats, association: Association) -> Floats:
    """Templates with a flare on each peak."""
    rows = np.argsort(-association.peaks["snr"], kind="stable")[:_MOST_PEAKS]
    peaks, numbers = association.peaks[rows], association.numbers[rows]
    points, first = _pinned(model, shapes, peaks["day"], numbers)
    if not len(points):
        return points
    fitted = _PeakModel(model, Association(peaks, numbers - numbers[first]))
    _, terms, log_weight = fitted.evaluate(points)
    points, count = (
        points[np.argsort(np.einsum("ij,ij->i", terms, terms) / 2 - log_weight)],
        len(points) // SHAPES_A_GROUP or 1,
    )
    # The optimiser leads many starts to one place. The unfitted ones keep the variety that the light will choose from.
    return np.vstack((optimise(fitted, None, points[: count * _FITTED], _STEPS).points, points[: count * _UNFITTED]))


def _pinned(model: BinaryModel, shapes: Floats, days: Floats, numbers: Floats) -> tuple[Floats, int]:
    """The shapes, pinned on the first and the last peak of the hole that has the most; and the index of the first."""
    is_whole, is_half, points = numbers % 1 == 0, numbers % 1 == 0.5, shapes.copy()
    own = np.flatnonzero(is_whole if is_whole.sum() >= is_half.sum() else is_half)
    own = own if len(own) > 1 else np.flatnonzero(is_whole | is_half)
    first, last = own[numbers[own].argmin()], own[numbers[own].argmax()]
    if not (apart := numbers[last] - numbers[first]):
        return shapes[:0], first
    points[:, [FIRST_DAY, LAST_DAY, ORBITS]] = days[first], days[last], np.ceil(apart)
    for _ in range(2 if apart % 1 else 0):  # each hole has one peak, so the second pin is a flare that was not seen
        reached_days = flare_days(model.orbits(points), np.array([apart]))[:, 0] - days[first]
        points[:, LAST_DAY] = (
            days[first] + (points[:, LAST_DAY] - days[first]) * (days[last] - days[first]) / reached_days
        )
    return points, first


@kernel
def _misses(orbits: Records, peaks: Records, numbers: Floats, table: Floats) -> Floats:
    """In sigmas, for each orbit and peak: how late the flare is, how much too wide, and how much too high."""
    misses, places = np.empty((len(orbits), 3 * len(peaks))), np.empty((len(peaks), 3))
    for m in range(len(orbits)):
        orbit, is_new = orbits[m], not (m and _is_same_motion(orbits[m], orbits[m - 1]))
        for j in range(len(peaks)):
            peak, number = peaks[j], numbers[j]
            since = (peak.day - orbit.periapsis_day) / orbit.period_days
            if is_new:  # half of the optimiser's differences leave the holes where they are
                places[j, 0] = number = _nearest_number(orbit, since) if np.isnan(number) else number
                places[j, 1], places[j, 2] = flare_place(orbit, number)
            is_source, periods, distance = places[j, 0] == np.floor(places[j, 0]), places[j, 1], places[j, 2]
            size = orbit.source_size if is_source else orbit.lens_size
            light = orbit.share * (orbit.source_light if is_source else 1 - orbit.source_light)
            ring = 2 * orbit.speed_c * np.sqrt(distance * (orbit.lens_mass if is_source else 1 - orbit.lens_mass))
            reach = np.sqrt((distance * orbit.cos_inclination) ** 2 + size**2) + 1e-9
            excess = read_round(table, VALUE, size / reach, reach / (reach + ring)) * ring / reach
            # The width is the time to cross the ring, softened by the miss and the disk, and is good to about 30%.
            days_an_axis = distance * orbit.period_days / (2 * np.pi * np.sqrt(1 - orbit.eccentricity**2))
            width_days = reach * (1.5 + 2 * ring / (ring + 3 * reach)) * days_an_axis
            height_mag = MAG_PER_EFOLD * np.log(1 + light * excess) + 1e-6
            late = (periods - since) * orbit.period_days / np.sqrt(peak.day_var)
            too_wide = (np.log(width_days) - peak.log_width) / np.sqrt(peak.log_width_var + _SHAPE_VAR)
            too_high = (np.log(height_mag) - peak.log_height) / np.sqrt(peak.log_height_var + _SHAPE_VAR)
            chi2 = late**2 + too_wide**2 + too_high**2 + 1e-12
            trust = np.sqrt(_TAIL_DEGREES * np.log(1 + chi2 / _TAIL_DEGREES) / chi2)
            misses[m, 3 * j], misses[m, 3 * j + 1], misses[m, 3 * j + 2] = (
                trust * late,
                trust * too_wide,
                trust * too_high,
            )
    return misses


@also_in_kernels
def _is_same_motion(one: Any, other: Any) -> bool:
    same_times = one.period_days == other.period_days and one.periapsis_day == other.periapsis_day
    same_shape = one.eccentricity == other.eccentricity and one.omega == other.omega
    return same_times and same_shape and one.advance == other.advance and one.chirp == other.chirp


@also_in_kernels
def _nearest_number(orbit: Any, periods: float) -> float:
    """Of the flare that is nearest in angle, this many periods after the periapsis.

    The true anomaly is to order e^2.
    """
    made, e = periods * (1 + orbit.chirp * periods), orbit.eccentricity
    sin, cos = sin_cos(made)
    turns = made + e * sin * (2 + 2.5 * e * cos) / (2 * np.pi)
    return np.floor(2 * (turns - orbit.first_flare_anomaly / (2 * np.pi)) * (1 + orbit.advance) + 0.5) / 2
