"""The paper's Keplerian binary, compiled, in float32, from the tables that templates.py makes."""

import numpy as np

from broker_plugin.compiled import Floats32, kernel
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.series import log

Tables = tuple[Floats, Floats32, Floats, Floats]  # for each eccentricity: itself, the orbit, mean rates, disks' shares

# The columns of a template's row.
PERIOD, ORBIT, OMEGA, COS_I, SPEED, LOG_HEAT, SHARE, ACCRETION = range(8)
# The axes of the table of the disks' shares: ln(speed / c), and the heat that templates.py defines.
LOG_SPEEDS = np.linspace(np.log(0.01), np.log(0.3), 72)
LOG_HEATS = np.linspace(-6.0, 1.0, 48)

_F = np.float32


@kernel
def _cell(axis: Floats, x: float) -> tuple[int, float]:
    position = min(max((x - axis[0]) / (axis[1] - axis[0]), 0.0), len(axis) - 1.000001)
    return int(position), position - int(position)


@kernel
def look_up(orbit: Floats32, steps: int, track: Floats32) -> None:
    """Fill `track` with the separation's two components and both accretion rates, at evenly spaced phases."""
    pace, last = _F((len(orbit) - 1) / steps), np.int32(len(orbit) - 1)
    for j in range(np.uint64(steps)):
        position = _F(np.int32(j)) * pace
        cell = min(np.int32(position), last)
        for k in range(4):
            track[k, j] = orbit[np.uint64(cell), k] + (position - _F(cell)) * orbit[np.uint64(cell), 4 + k]


@kernel
def _disk_weight(row: Floats, log_wavelength: float, shares: Floats) -> np.float32:
    """A minidisk's share of the light, for a unit accretion rate."""
    a, da = _cell(LOG_SPEEDS, np.log(row[SPEED]))
    b, db = _cell(LOG_HEATS, row[LOG_HEAT] + log_wavelength)
    low = shares[a, b] * (1 - db) + shares[a, b + 1] * db
    high = shares[a + 1, b] * (1 - db) + shares[a + 1, b + 1] * db
    return _F(row[SHARE] * (low * (1 - da) + high * da))


@kernel
def _lensing_gain(along: np.float32, across: np.float32, cos_i: np.float32, einstein: np.float32) -> np.float32:
    ring = einstein * abs(across)
    miss = along * along + (across * cos_i) * (across * cos_i) + _F(1e-12)
    return (miss + _F(2) * ring) / np.sqrt(miss * (miss + _F(4) * ring)) - _F(1)


@kernel
def render_shape(row: Floats, log_wavelength: float, tables: Tables, track: Floats32, out: Floats32) -> None:
    """One orbit of a template's brightening, from periapsis. `look_up` must have filled `track` for this orbit."""
    xs, ys, rates1, rates2, shares = track[0], track[1], track[2], track[3], tables[3][int(row[ORBIT])]
    weight1 = _disk_weight(row, log_wavelength, shares[:, :, 0])
    weight2 = _disk_weight(row, log_wavelength, shares[:, :, 1])
    e, means = tables[0][int(row[ORBIT])], tables[2][int(row[ORBIT])]
    speed, sin_i = row[SPEED], np.sqrt(max(1 - row[COS_I] ** 2, 0.0))
    cos_w, sin_w, cos_i = _F(np.cos(row[OMEGA])), _F(np.sin(row[OMEGA])), _F(row[COS_I])
    einstein, mean1, mean2, one = _F(2 * speed**2 * sin_i), _F(means[0]), _F(means[1]), _F(1)
    if not row[ACCRETION]:
        for i in range(len(out)):
            along, across = xs[i] * cos_w - ys[i] * sin_w, xs[i] * sin_w + ys[i] * cos_w
            behind1, behind2 = weight1 * mean1, weight2 * mean2
            flux = one + _lensing_gain(along, across, cos_i, einstein) * (behind1 if across < 0 else behind2)
            out[i] = _F(MAG_PER_EFOLD) * log(max(flux, _F(0.01)))
        return
    swing, drift, slow = _F(speed * sin_i / (2 * np.sqrt(1 - e * e))), _F(e) * cos_w, _F(speed**2 / 4)
    for i in range(len(out)):
        along, across = xs[i] * cos_w - ys[i] * sin_w, xs[i] * sin_w + ys[i] * cos_w
        inverse_r = one / np.sqrt(along * along + across * across)
        approach = swing * (along * inverse_r + drift)
        toward, away = (one - approach) * (one - approach), (one + approach) * (one + approach)
        beaming = ((one - slow * (_F(2) * inverse_r - one)) / (toward * away)) ** 2
        behind1, behind2 = weight1 * rates1[i] * beaming * away * away, weight2 * rates2[i] * beaming * toward * toward
        flux = one + behind1 + behind2 - weight1 * mean1 - weight2 * mean2
        flux += _lensing_gain(along, across, cos_i, einstein) * (behind1 if across < 0 else behind2)
        out[i] = _F(MAG_PER_EFOLD) * log(max(flux, _F(0.01)))
