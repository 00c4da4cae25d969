"""binary.py's light for many binaries at once: compiled, in float32, with round disks and free shares of the light.

The orbit's shrinking is kept in the phase alone, to second order in time. That holds while the data span a small
part of the time to merger.
"""

from functools import cache
from typing import Any

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, load, store, transposed
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.accretion import ECCENTRICITIES, accretion_rates, mean_rates
from broker_plugin.model.lensing import gaussian_magnification

# The columns of a binary's row. "Source" is the hole that is behind when f + omega is 90 degrees, and "lens" the other.
# Sizes are Gaussian sigmas, in semi-major axes. The phase is x + CHIRP x^2, with x in periods since PERIAPSIS.
PERIOD, PERIAPSIS, CHIRP, ECCENTRICITY, OMEGA, ADVANCE, SPEED, COS_I, LENS_MASS = range(9)
SOURCE_LIGHT, SOURCE_SIZE, LENS_SIZE, DOPPLER, PATTERN = range(9, 14)
COLUMNS = 14
PATTERNS = 1 + 2 * len(ECCENTRICITIES)  # steady feeding; then binlite's, with the source as secondary and as primary
_PHASE_STEPS = 512  # 25 for each period of binlite's highest harmonic
_LENS_STEPS = 96  # on each axis of the magnification's table, which is then good to 0.1% of a flare's height

_F = np.float32


@cache
def tables() -> tuple[Singles, Singles]:
    """Each pattern's feeding of the source and of the lens; and (A - 1) v against sigma / v and v / (1 + v).

    Here v^2 = u^2 + sigma^2, in Einstein radii, which leaves a smooth function on a square.
    """
    feeding = np.ones((PATTERNS, _PHASE_STEPS + 2, 2), dtype=np.float32)
    for k, e in enumerate(ECCENTRICITIES):
        rates = np.array(accretion_rates(e, np.arange(_PHASE_STEPS + 2) / _PHASE_STEPS)).T / mean_rates(e)
        feeding[1 + 2 * k], feeding[2 + 2 * k] = rates[:, ::-1], rates
    axis = np.clip(np.arange(_LENS_STEPS + 2) / _LENS_STEPS, 1e-4, 1 - 1e-6)
    v = axis / (1 - axis)
    excess = (gaussian_magnification(np.outer(np.sqrt(1 - axis**2), v), np.outer(axis, v)) - 1) * v
    return feeding, excess.astype(np.float32)


@kernel
def sin_cos(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of an angle in turns, to 1e-6, in a form that vectorises: Taylor's series of half the angle, doubled."""
    x = _F(np.pi) * (turns - np.floor(turns + _F(0.5)))
    q = x * x
    sin = x * (_F(1) + q * (_F(-1 / 6) + q * (_F(1 / 120) + q * (_F(-1 / 5040) + q * _F(2.6983e-6)))))
    cos = _F(1) + q * (_F(-0.5) + q * (_F(1 / 24) + q * (_F(-1 / 720) + q * (_F(1 / 40320) + q * _F(-2.7048e-7)))))
    return _F(2) * sin * cos, _F(1) - _F(2) * sin * sin


@kernel
def _boost(approach: np.float32, speed_squared: np.float32, index: np.float32) -> np.float32:
    """(sqrt(1 - v^2) / (1 - v_los))^index, by the series of the logarithm and of the exponential."""
    log = approach * (_F(1) + approach * (_F(0.5) + approach * (_F(1 / 3) + approach * _F(0.27))))
    x = index * _F(1 / 8) * (log - speed_squared * (_F(0.5) + speed_squared * _F(0.27)))
    power = _F(1) + x * (_F(1) + x * (_F(0.5) + x * _F(1 / 6)))
    power *= power
    power *= power
    return power * power


@kernel
def _log(x: np.float32) -> np.float32:
    """ln x to 2e-7, in a form that vectorises."""
    bits = np.int32(_F(x).view(np.int32) - np.int32(0x3F3504F3))
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + np.int32(0x3F3504F3)).view(np.float32)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    q = s * s
    series = s * (_F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7))))
    return _F(np.int32(bits >> 23)) * _F(np.log(2)) + series


@kernel
def minidisk_flux(rows: Floats, days: Floats, feeding: Singles, lens_table: Singles, lensing: float) -> Singles:
    """The minidisks' flux over its mean at rest, less one, as a (binaries, times) array padded to multiples of 8."""
    count = len(days)
    flux = np.zeros(((len(rows) + LANES - 1) // LANES * LANES, (count + LANES - 1) // LANES * LANES), dtype=np.float32)
    phase, orbits = np.empty(count, dtype=np.float32), np.empty(count, dtype=np.float32)
    along, across, approach = np.empty_like(phase), np.empty_like(phase), np.empty_like(phase)
    source, lens, gain = np.empty_like(phase), np.empty_like(phase), np.empty_like(phase)
    one, turn = _F(1), _F(2 * np.pi)
    for m in range(len(rows)):
        row = rows[m]
        start, frequency, chirp = row[PERIAPSIS], 1 / row[PERIOD], row[CHIRP]
        for i in range(count):
            x = (days[i] - start) * frequency
            x += chirp * x * x
            whole = np.floor(x + 0.5)
            phase[i], orbits[i] = x - whole, whole

        e, advance, omega = _F(row[ECCENTRICITY]), _F(row[ADVANCE]), _F(row[OMEGA] / (2 * np.pi))
        squash = np.sqrt(one - e * e)
        tilt = e / (one + squash)
        for i in range(count):  # Kepler's equation, E - e sin E = M, by one step of Halley's method from a close guess
            sin, cos = sin_cos(phase[i])
            ahead = e * sin / np.sqrt(one - _F(2) * e * cos + e * e)
            sin, cos = sin_cos(phase[i] + ahead / turn)
            miss, slope = ahead - e * sin, one - e * cos
            step = -miss * slope / (slope * slope - _F(0.5) * miss * e * sin)
            keep = one - _F(0.5) * step * step
            sin, cos = sin * keep + cos * step, cos * keep - sin * step
            top, bottom = tilt * sin, one - tilt * cos  # f - E = 2 atan(top / bottom), by Pade's approximant
            top2, bottom2 = top * top, bottom * bottom
            lead = _F(2) * top * (_F(15) * bottom2 + _F(4) * top2) / (bottom * (_F(15) * bottom2 + _F(9) * top2))
            sin_w, cos_w = sin_cos(omega + advance * (orbits[i] + phase[i] + (ahead + step + lead) / turn))
            x, y = cos - e, squash * sin
            along[i], across[i] = x * cos_w - y * sin_w, x * sin_w + y * cos_w
            approach[i] = (squash * cos * cos_w - sin * sin_w) / (one - e * cos)

        speed, cos_i, mass, index = _F(row[SPEED]), _F(row[COS_I]), _F(row[LENS_MASS]), _F(row[DOPPLER])
        sin_i, light = np.sqrt(one - cos_i * cos_i), _F(row[SOURCE_LIGHT])
        source_speed, lens_speed = mass * speed, (one - mass) * speed
        for i in range(count):
            swing = _F(2) / np.sqrt(along[i] * along[i] + across[i] * across[i]) - one  # vis-viva
            source[i] = light * _boost(-source_speed * sin_i * approach[i], source_speed * source_speed * swing, index)
            lens[i] = (one - light) * _boost(lens_speed * sin_i * approach[i], lens_speed * lens_speed * swing, index)
        source_size, lens_size, ring = _F(row[SOURCE_SIZE]), _F(row[LENS_SIZE]), _F(4) * speed * speed * sin_i
        for i in range(count):  # `along` and `approach` become places in the magnification's table
            size, bend = (source_size, mass) if across[i] > 0 else (lens_size, mass - one)
            einstein = np.sqrt(ring * bend * across[i])
            reach = np.sqrt(along[i] * along[i] + (across[i] * cos_i) ** 2 + size * size + _F(1e-10))
            gain[i], along[i] = _F(lensing) * einstein / reach, _F(_LENS_STEPS) * size / reach
            approach[i] = _F(_LENS_STEPS) * reach / (reach + einstein)
        _look_up(feeding[int(row[PATTERN])], row[PATTERN] > 0, lens_table, phase, along, approach, source, lens, gain)
        out = flux[m]
        for i in range(count):
            out[i] = source[i] + lens[i] + gain[i] * (source[i] if across[i] > 0 else lens[i]) - one
    return flux


@kernel
def _look_up(
    feeding: Singles, fed: bool, table: Singles, phase: Any, x: Any, y: Any, source: Any, lens: Any, gain: Any
) -> None:
    """Scale the disks' light by their feeding, and the lens's gain by its table. A NaN reads the first cell."""
    for i in range(len(phase) if fed else 0):
        at = (phase[i] - np.floor(phase[i])) * _F(_PHASE_STEPS)
        k = np.uint32(at if at > 0 else 0)
        part, after = at - _F(k), k + np.uint32(1)
        source[i] *= feeding[k, 0] + part * (feeding[after, 0] - feeding[k, 0])
        lens[i] *= feeding[k, 1] + part * (feeding[after, 1] - feeding[k, 1])
    for i in range(len(phase)):
        a, b = np.uint32(x[i] if x[i] > 0 else 0), np.uint32(y[i] if y[i] > 0 else 0)
        down, right, next_a, next_b = x[i] - _F(a), y[i] - _F(b), a + np.uint32(1), b + np.uint32(1)
        low = table[a, b] + right * (table[a, next_b] - table[a, b])
        high = table[next_a, b] + right * (table[next_a, next_b] - table[next_a, b])
        gain[i] *= low + down * (high - low)


@kernel
def magnitudes(flux: Singles, shares: Singles, time_of_point: Ints, colour: Ints) -> Singles:
    """2.5 log10(1 + share * flux) as a (points, binaries) array. `shares` is (colours, padded binaries)."""
    width, length = flux.shape
    by_time, columns = np.empty((length, width), dtype=np.float32), np.empty((len(colour), width), dtype=np.float32)
    for m in range(0, width, LANES):
        for i in range(0, length, LANES):
            at = m * length + i
            block = transposed((
                load(flux, at), load(flux, at + length), load(flux, at + 2 * length), load(flux, at + 3 * length),
                load(flux, at + 4 * length), load(flux, at + 5 * length), load(flux, at + 6 * length),
                load(flux, at + 7 * length),
            ))  # fmt: skip
            for j in range(LANES):
                store(by_time, (i + j) * width + m, block[j])
    for i in range(len(colour)):
        for m in range(0, width, LANES):
            store(
                columns,
                i * width + m,
                load(by_time, time_of_point[i] * width + m) * load(shares, colour[i] * width + m),
            )
    flat = columns.reshape(-1)
    for i in range(len(flat)):
        flat[i] = _F(MAG_PER_EFOLD) * _log(max(_F(1) + flat[i], _F(0.01)))
    return columns
