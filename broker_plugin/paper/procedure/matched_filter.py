"""The paper's signal-to-noise ratio (its Eq. 12) for many templates, each at its best shift."""

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Singles, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.paper.procedure.noise import Whitener
from broker_plugin.paper.procedure.shift_kernels import BLOCK, best_shift
from broker_plugin.paper.procedure.template_kernels import ORBIT, PERIOD, Tables, look_up, render_shape
from broker_plugin.paper.procedure.templates import Templates


def best_shifts(templates: Templates, rows: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
    """Each template's highest SNR over shifts about a day apart, and the periapsis time that gives it."""
    data, weight = whitener.data, whitener.weight
    keep = np.append(0, whitener.decay[:-1] * weight[1:] / weight[:-1])
    carry = keep * (1 - np.roll(whitener.gain, 1))
    terms = np.array([weight, keep, carry, whitener.whiten(data.value), whitener.mean_basis], np.float32)
    order, found = np.lexsort((rows[:, PERIOD], rows[:, ORBIT])), np.empty((2, len(rows)))  # neighbours share a track
    log_wavelength = np.log(data.wavelength_angstrom / R_ANGSTROM)
    found[:, order] = _each_best_shift(rows[order], log_wavelength, templates.tables, data.mjd - data.mjd[0], terms)
    return found[0], data.mjd[0] - found[1] % 1 * rows[:, PERIOD]


@kernel
def _each_best_shift(rows: Floats, log_wavelength: float, tables: Tables, days: Floats, terms: Singles) -> Floats:
    found, orbits, room = np.empty((2, len(rows))), np.empty(len(days)), 2 * int(rows[:, PERIOD].max()) + 5 * BLOCK
    shape, track = np.zeros(room, np.float32), np.empty((6, room), np.float32)
    places = np.empty(len(days), np.int32), np.empty((2, len(days)), np.float32)
    work = (*places, shape.copy(), shape.copy(), shape.copy())
    last_orbit, last_steps = -1, 0
    for k in range(len(rows)):
        steps, per_day = max(round(rows[k, PERIOD]), BLOCK), 1 / rows[k, PERIOD]
        orbit = int(rows[k, ORBIT])
        if orbit != last_orbit or steps != last_steps:
            look_up(tables[1][orbit], steps, track)
        last_orbit, last_steps = orbit, steps
        render_shape(rows[k], log_wavelength, tables, track, shape[:steps])
        for i in range(len(days)):
            orbits[i] = days[i] * per_day - np.floor(days[i] * per_day)
        found[0, k], found[1, k] = best_shift(shape, steps, orbits, terms, work)
    return found
