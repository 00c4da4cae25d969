"""Which epochs give magnitudes, and magnitudes whose errors are Gaussian however faint the object is."""

from dataclasses import replace

import numpy as np

from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, LightCurve
from broker_plugin.noise.brightness import Brightness
from broker_plugin.noise.drw import Mask


def dark_bands(curve: LightCurve, data: Brightness) -> Mask:
    """Epochs in bands whose total flux is unknown, or too faint to give magnitudes."""
    return curve.is_difference | (_medians(curve.flux, data) <= 3 * _medians(curve.flux_err, data))


def linearised(curve: LightCurve, data: Brightness, expected: Floats, rows: Mask) -> Brightness:
    """`data`, with the logarithm in these rows replaced by its tangent at the `expected` brightness.

    A flux that scatters upwards gets a smaller error in magnitudes, and so more weight. That makes faint stretches
    look too bright, and flares too low.
    """
    value, err = data.value.copy(), data.err.copy()
    flux = _medians(curve.flux, data)[rows] * np.exp(expected[rows] / MAG_PER_EFOLD)
    value[rows] = expected[rows] + MAG_PER_EFOLD * (curve.flux[rows] / flux - 1)
    err[rows] = MAG_PER_EFOLD * curve.flux_err[rows] / flux
    return replace(data, value=np.clip(value, -1e3, 1e3), err=np.clip(err, 1e-5, 1e2))


def _medians(values: Floats, data: Brightness) -> Floats:
    """That of each epoch's group."""
    return np.array([np.median(values[data.group == group]) for group in range(data.group.max() + 1)])[data.group]
