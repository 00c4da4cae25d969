"""The paper's signal-to-noise ratio (its Eq. 12) for many templates, each at its best shift."""

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.paper.procedure.noise import Whitener
from broker_plugin.paper.procedure.shift_kernels import snr_at_shifts
from broker_plugin.paper.procedure.template_kernels import PERIOD
from broker_plugin.paper.procedure.templates import Templates

_BATCH_VALUES = 200_000  # a batch of templates should fit in the second-level cache


def best_shifts(templates: Templates, rows: Floats, whitener: Whitener) -> tuple[Floats, Floats]:
    """Each template's highest SNR over shifts about a day apart, and the periapsis time that gives it.

    The time is interpolated between the shifts.
    """
    data = whitener.data
    factors = whitener.decay, whitener.gain, whitener.weight, whitener.mean_basis, whitener.whiten(data.value)
    steps = np.maximum(np.rint(rows[:, PERIOD]), 16).astype(np.int64)
    snr, best_phase = np.empty(len(rows)), np.empty(len(rows))
    for count in np.unique(steps):
        alike = np.flatnonzero(steps == count)
        for batch in np.array_split(alike, min(len(alike), 1 + len(alike) * count // _BATCH_VALUES)):
            shapes = templates.shapes(rows[batch], count, data.wavelength_angstrom)
            shifted = snr_at_shifts(shapes, rows[batch, PERIOD], data.mjd, factors)
            best = shifted.argmax(axis=1)
            before, snr[batch], after = (shifted[np.arange(len(batch)), (best + k) % count] for k in (-1, 0, 1))
            bend = np.maximum(2 * snr[batch] - before - after, 1e-12)
            best_phase[batch] = (best + (after - before) / (2 * bend)) / count
    return snr, data.mjd[0] - best_phase * rows[:, PERIOD]
