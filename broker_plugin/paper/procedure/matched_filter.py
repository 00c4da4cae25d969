"""The paper's signal-to-noise ratio (its Eq. 12) for many templates, each at its best shift."""

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Floats32, kernel
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.nights import night_numbers
from broker_plugin.paper.procedure.band import Band
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener
from broker_plugin.paper.procedure.shift_kernels import Epochs, best_shift
from broker_plugin.paper.procedure.template_kernels import ORBIT, PERIOD, Tables, look_up, render_shape
from broker_plugin.paper.procedure.templates import Templates


def best_shifts(templates: Templates, rows: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
    """Each template's highest SNR over shifts about a day apart, and the periapsis time that gives it."""
    data, start_mjd = whitener.data, whitener.data.mjd[0]
    visits, nights = ((own.data.mjd - start_mjd, _terms(own)) for own in (whitener, _nightly(whitener)))
    order, found = np.lexsort((rows[:, PERIOD], rows[:, ORBIT])), np.empty((2, len(rows)))  # neighbours share a track
    log_wavelength = np.log(data.wavelength_angstrom / R_ANGSTROM)
    found[:, order] = _each_best_shift(rows[order], log_wavelength, templates.tables, visits, nights)
    return found[0], start_mjd - found[1] % 1 * rows[:, PERIOD]


def _terms(whitener: Whitener) -> Floats32:
    weight, white = whitener.weight, whitener.whiten(whitener.data.value)
    keep = np.append(0, whitener.decay[:-1] * weight[1:] / weight[:-1])
    return np.array([weight, keep, keep * (1 - np.roll(whitener.gain, 1)), white, whitener.mean_basis], np.float32)


def _nightly(whitener: Whitener) -> Whitener:
    """Of the means of visits that follow each other in one night and group. Like Eq. 12, they trust every visit."""
    data, weight = whitener.data, 1 / whitener.variance
    group = np.zeros(len(weight), np.int64) if data.group is None else data.group
    is_first = np.append(True, (np.diff(night_numbers(data.mjd)) != 0) | (np.diff(group) != 0))
    night = is_first.cumsum() - 1
    total = np.bincount(night, weight)
    mjd, value = (np.bincount(night, weight * column) / total for column in (data.mjd, data.value))
    merged = Band(mjd, value, np.sqrt(1 / total), data.wavelength_angstrom, group[is_first])
    return Whitener(merged, WalkNoise(whitener.noise.sigma_mag, whitener.noise.tau_days))


@kernel
def _each_best_shift(rows: Floats, log_wavelength: float, tables: Tables, visits: Epochs, nights: Epochs) -> Floats:
    found, room = np.empty((2, len(rows))), 2 * int(rows[:, PERIOD].max()) + 5 * BLOCK
    shape, track = np.zeros(room, np.float32), np.empty((4, room), np.float32)
    places = np.empty(len(visits[0]), np.int32), np.empty((2, len(visits[0])), np.float32)
    work = (*places, shape.copy(), shape.copy(), shape.copy())
    last_orbit, last_steps = -1, 0
    for k in range(len(rows)):
        orbit, steps = int(rows[k, ORBIT]), max(round(rows[k, PERIOD]), BLOCK)
        if orbit != last_orbit or steps != last_steps:
            look_up(tables[1][orbit], steps, track)
        last_orbit, last_steps = orbit, steps
        render_shape(rows[k], log_wavelength, tables, track, shape[:steps])
        found[0, k], found[1, k] = best_shift(shape, steps, rows[k, PERIOD], visits, nights, work)
    return found
