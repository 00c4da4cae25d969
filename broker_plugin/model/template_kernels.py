"""binary.py's light curve again, compiled, in float32, from tables. templates.py makes the tables."""

from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, load, store, transposed
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats

Tables = tuple[Floats, Singles, Floats, Floats]  # for each eccentricity: itself, the orbit, mean rates, disks' shares

# The columns of a template's row.
PERIOD, PERIAPSIS, ORBIT, OMEGA, COS_I, SPEED, LOG_HEAT, SHARE, ACCRETION = range(9)
# The axes of the table of the disks' shares: ln(speed / c), and the heat that templates.py defines.
LOG_SPEEDS = np.linspace(np.log(0.01), np.log(0.3), 72)
LOG_HEATS = np.linspace(-6.0, 1.0, 48)

_F = np.float32


@kernel
def fast_log(x: np.float32) -> np.float32:
    """ln x to 2e-7, in a form that vectorises."""
    bits = np.int32(_F(x).view(np.int32) - np.int32(0x3F3504F3))
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    q = s * s
    series = s * (_F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7))))
    return _F(np.int32(bits >> 23)) * _F(np.log(2)) + series


@kernel
def _cell(axis: Floats, x: float) -> tuple[int, float]:
    position = min(max((x - axis[0]) / (axis[1] - axis[0]), 0.0), len(axis) - 1.000001)
    return int(position), position - int(position)


@kernel
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@kernel
def _look_up(row: Floats, mjd: Floats, tables: Tables, scratch: Singles) -> None:
    """Put the separation and the accretion rates at each epoch in `scratch`, whose rows are padded."""
    orbit, length = tables[1][int(row[ORBIT])], scratch.shape[1]
    parts, cells = scratch[4], scratch[5].view(np.int32)
    steps = len(orbit) - 1
    per_day, start = steps / row[PERIOD], row[PERIAPSIS]
    for i in range(len(mjd)):
        position = (mjd[i] - start) * per_day
        whole = np.floor(position)
        cells[i], parts[i] = np.int32(whole - steps * np.floor(whole / steps)) & (steps - 1), _F(position - whole)
    for i in range(len(mjd), length):
        cells[i], parts[i] = 0, 0

    def entry(i: int) -> Any:
        return load(orbit, LANES * cells[np.uint64(i)])

    for i in range(0, length, LANES):
        columns = transposed(
            (entry(i), entry(i + 1), entry(i + 2), entry(i + 3), entry(i + 4), entry(i + 5), entry(i + 6), entry(i + 7))
        )
        part = load(parts, i)
        for k in range(4):
            store(scratch, k * length + i, columns[k] + part * columns[4 + k])


@kernel
def _disk_weights(row: Floats, group: Ints, log_wavelength: Floats, tables: Tables, out: Singles) -> None:
    """Each minidisk's share of the light for a unit accretion rate: `out` has the two side by side, epoch by epoch."""
    shares, weights = tables[3][int(row[ORBIT])], np.empty(2 * len(log_wavelength), dtype=np.float32)
    a, da = _cell(LOG_SPEEDS, np.log(row[SPEED]))
    for g in range(len(log_wavelength)):
        b, db = _cell(LOG_HEATS, row[LOG_HEAT] + log_wavelength[g])
        for hole in range(2):
            low = shares[a, b, hole] * (1 - db) + shares[a, b + 1, hole] * db
            high = shares[a + 1, b, hole] * (1 - db) + shares[a + 1, b + 1, hole] * db
            weights[2 * g + hole] = row[SHARE] * (low * (1 - da) + high * da)
    pairs, out_pairs = weights.view(np.int64), out.view(np.int64)  # one move for both
    for i in range(len(group)):
        out_pairs[i] = pairs[np.uint64(group[i])]


@kernel
def _lensing_gain(along: np.float32, across: np.float32, cos_i: np.float32, einstein: np.float32) -> np.float32:
    ring = einstein * abs(across)
    miss = along * along + (across * cos_i) * (across * cos_i) + _F(1e-12)
    return (miss + _F(2) * ring) / np.sqrt(miss * (miss + _F(4) * ring)) - _F(1)


@kernel
def _shine(
    row: Floats, group: Ints, log_wavelength: Floats, tables: Tables, lensing: bool, scratch: Singles, out: Singles
) -> None:
    """One template's brightening at each epoch, after `_look_up`. `scratch` has six rows as long as `out`."""
    xs, ys, rates1, rates2, weights = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4:].reshape(-1)
    _disk_weights(row, group, log_wavelength, tables, weights)
    e, means = tables[0][int(row[ORBIT])], tables[2][int(row[ORBIT])]
    speed, sin_i = row[SPEED], np.sqrt(max(1 - row[COS_I] ** 2, 0.0))
    cos_w, sin_w, cos_i = _F(np.cos(row[OMEGA])), _F(np.sin(row[OMEGA])), _F(row[COS_I])
    einstein, mean1, mean2, one = _F(2 * speed**2 * sin_i * lensing), _F(means[0]), _F(means[1]), _F(1)
    if not row[ACCRETION]:
        for i in range(len(out)):
            along, across = xs[i] * cos_w - ys[i] * sin_w, xs[i] * sin_w + ys[i] * cos_w
            behind1, behind2 = weights[2 * i] * mean1, weights[2 * i + 1] * mean2
            flux = one + _lensing_gain(along, across, cos_i, einstein) * (behind1 if across < 0 else behind2)
            out[i] = _F(MAG_PER_EFOLD) * fast_log(max(flux, _F(0.01)))
        return
    swing, drift, slow = _F(speed * sin_i / (2 * np.sqrt(1 - e * e))), _F(e) * cos_w, _F(speed**2 / 4)
    for i in range(len(out)):
        along, across = xs[i] * cos_w - ys[i] * sin_w, xs[i] * sin_w + ys[i] * cos_w
        inverse_r = one / np.sqrt(along * along + across * across)
        approach = swing * (along * inverse_r + drift)
        toward, away = (one - approach) * (one - approach), (one + approach) * (one + approach)
        beaming = ((one - slow * (_F(2) * inverse_r - one)) / (toward * away)) ** 2
        weight1, weight2 = weights[2 * i], weights[2 * i + 1]
        behind1, behind2 = weight1 * rates1[i] * beaming * away * away, weight2 * rates2[i] * beaming * toward * toward
        flux = one + behind1 + behind2 - weight1 * mean1 - weight2 * mean2
        flux += _lensing_gain(along, across, cos_i, einstein) * (behind1 if across < 0 else behind2)
        out[i] = _F(MAG_PER_EFOLD) * fast_log(max(flux, _F(0.01)))


@kernel
def _same_orbit(row: Floats, other: Floats) -> bool:
    """Whether one `_look_up` serves both."""
    timing = row[PERIOD] == other[PERIOD] and row[PERIAPSIS] == other[PERIAPSIS]
    return timing and row[ORBIT] == other[ORBIT]


@kernel
def render_shapes(rows: Floats, steps: int, log_wavelength: Floats, tables: Tables) -> Singles:
    """A (templates, groups, steps) array: one orbit of each, from periapsis."""
    shapes = np.empty((len(rows), len(log_wavelength), steps), np.float32)
    scratch = np.empty((6, _padded(steps)), np.float32)
    phase, group, row = np.arange(steps) / steps, np.zeros(steps, dtype=np.int64), np.empty(rows.shape[1])
    for k in range(len(rows)):
        for column in range(len(row)):
            row[column] = rows[k, column]
        row[PERIOD], row[PERIAPSIS] = 1.0, 0.0
        _look_up(row, phase, tables, scratch)
        for g in range(len(log_wavelength)):
            _shine(row, group, log_wavelength[g : g + 1], tables, True, scratch, shapes[k, g])
    return shapes


@kernel
def render_columns(
    rows: Floats,
    mjd: Floats,
    group: Ints,
    log_wavelength: Floats,
    tables: Tables,
    lensing: bool,
) -> Singles:
    """An (epochs, templates) array."""
    count, length = len(rows), _padded(len(mjd))
    # The last block spills over into the next epoch's row, so the blocks go last first, and there are spare rows.
    columns = np.empty(length * count + LANES, dtype=np.float32)
    scratch, block = np.empty((6, length), dtype=np.float32), np.zeros((LANES, length), dtype=np.float32)
    padded_group = np.zeros(length, dtype=np.int64)
    padded_group[: len(group)] = group

    def part(k: int, i: int) -> Any:
        return load(block, k * length + i)

    for first in range(_padded(count) - LANES, -1, -LANES):
        for k in range(first, min(first + LANES, count)):
            if k == first or not _same_orbit(rows[k], rows[k - 1]):
                _look_up(rows[k], mjd, tables, scratch)
            _shine(rows[k], padded_group, log_wavelength, tables, lensing, scratch, block[k - first])
        for i in range(0, length, LANES):
            epochs = transposed(
                (part(0, i), part(1, i), part(2, i), part(3, i), part(4, i), part(5, i), part(6, i), part(7, i))
            )
            for j in range(LANES):
                store(columns, (i + j) * count + first, epochs[j])
    return columns[: len(mjd) * count].reshape(len(mjd), count)
