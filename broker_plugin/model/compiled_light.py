"""The light of binary.py for many binaries at once: compiled, in float32, with round disks and steady feeding.

    brightening = 2.5 log10(1 + share(wavelength) * (sum over the holes of light * boost * magnification - 1))

The "source" is the hole that is behind when f + omega is 90 degrees, and the "lens" is the other. Gravitational waves
change the orbit slowly, so the elements are short series in the number of orbits since the reference periapsis.
"""

from functools import cache
from typing import Any

import numpy as np

from broker_plugin.compiled import Floats32, Records, also_in_kernels, kernel
from broker_plugin.lanes import BLOCK
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.lensing import gaussian_magnification
from broker_plugin.model.series import exp, log, sin_cos

_FIELDS = (
    # x periods after `periapsis_day`, the binary has made  n = x + chirp x^2 + chirp_change x^3  orbits.
    "period_days", "periapsis_day", "chirp", "chirp_change",
    # Each of these three then differs from its value at n = 0 by n times its `_change`, as a share.
    "eccentricity", "eccentricity_change", "advance", "advance_change", "axis_change",
    "omega",  # in radians; it gains `advance` for each radian of true anomaly
    "speed_c", "cos_inclination",
    "lens_mass", "source_light",  # as shares of both holes'
    "share", "colour_slope",  # the minidisks have share * (wavelength / r band)^colour_slope of the light
    "source_size", "lens_size", "size_slope",  # Gaussian sigmas in semi-major axes, in r; and their power of wavelength
    "doppler_index",
    # The light does not need the rest, which inference/orbits.py keeps beside it.
    "flare_period_days", "first_flare_anomaly", "advance_factor", "disk_radius", "years_to_merger",
)  # fmt: skip
ORBIT = np.dtype([(name, "f8") for name in _FIELDS])
_TABLE_STEPS = 96  # measured: on each axis of the magnification's table, which is then good to 0.1% of a flare's height
_FAR = 87.5 / _TABLE_STEPS  # derived: v is then 10, where a point is magnified by 2e-4. The table falls to 0 there
_F = np.float32


@cache
def magnification_table() -> Floats32:
    """(A - 1) v, against sigma / v and v / (1 + v). With v^2 = u^2 + sigma^2, in Einstein radii, that is smooth."""
    axis = np.clip(np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS, 1e-4, 1 - 1e-6)
    v = axis / (1 - axis)
    table = (gaussian_magnification(np.outer(np.sqrt(1 - axis**2), v), np.outer(axis, v)) - 1) * v
    return np.where(axis < _FAR, table, 0).astype(np.float32)


@also_in_kernels
def lensed_excess(table: Floats32, size_over_reach: np.float32, farness: np.float32) -> np.float32:
    """The table, read at sigma / v and v / (1 + v). A NaN reads its first cell."""
    x = _F(_TABLE_STEPS) * (size_over_reach if size_over_reach > 0 else _F(0))
    y = _F(_TABLE_STEPS) * (farness if farness > 0 else _F(0))
    a, b = np.uint32(x), np.uint32(y)
    down, right, next_a, next_b = x - _F(a), y - _F(b), a + np.uint32(1), b + np.uint32(1)
    low = table[a, b] + right * (table[a, next_b] - table[a, b])
    high = table[next_a, b] + right * (table[next_a, next_b] - table[next_a, b])
    return low + down * (high - low)


@kernel
def brightening(
    orbits: Records, days: Floats, log_wavelength: Floats32, table: Floats32, lensing: bool, per_block: int
) -> Floats32:
    """Magnitudes at each point, in an array (blocks, points, 16) that has `per_block` binaries in each block."""
    count = len(days)
    blocks = np.zeros((-(-len(orbits) // per_block), count, BLOCK), np.float32)
    # Along, across, approach and axis: for each block's first binary, and for the one in hand. An optimiser's other
    # binaries differ from the first in one coordinate, and half of those leave the orbit as it is.
    paths, work = np.empty((2, 4, count), np.float32), np.empty((4, count), np.float32)
    flux, behind, first, second = work[0], work[1], work[2], work[3]
    for m in range(len(orbits)):
        orbit, block, place = orbits[m], m // per_block, m % per_block
        is_new = place == 0 or not _is_same_orbit(orbit, orbits[m - place])
        path = paths[1 if place and is_new else 0]
        along, across, approach, axis = path[0], path[1], path[2], path[3]
        if is_new:
            _follow_orbit(orbit, days, along, across, approach, axis, first, second)
        _boost(orbit, along, across, approach, axis, flux, behind)
        if lensing:
            _lens(orbit, log_wavelength, table, along, across, axis, behind, first, second, flux)
        share, colour_slope = _F(orbit.share), _F(orbit.colour_slope)
        for i in range(count):
            total = _F(1) + share * exp(colour_slope * log_wavelength[i]) * (flux[i] - _F(1))
            flux[i] = _F(MAG_PER_EFOLD) * log(total if total > _F(0.01) else _F(0.01))
        for i in range(count):
            blocks[block, i, place] = flux[i]
    return blocks


@also_in_kernels
def _is_same_orbit(one: Any, other: Any) -> bool:
    same_times = one.period_days == other.period_days and one.periapsis_day == other.periapsis_day
    same_shape = one.eccentricity == other.eccentricity and one.omega == other.omega
    return same_times and same_shape and one.advance == other.advance and one.chirp == other.chirp


@also_in_kernels
def _follow_orbit(
    orbit: Any, days: Floats, along: Any, across: Any, approach: Any, axis: Any, phase: Any, whole: Any
) -> None:
    """Fill the first three arrays as `orbit.relative_orbit` does, and `axis` with a over its value at n = 0."""
    start, frequency, chirp, chirp_change = orbit.periapsis_day, 1 / orbit.period_days, orbit.chirp, orbit.chirp_change
    for i in range(len(days)):  # float32 has too few digits for the whole orbits and the phase together
        x = (days[i] - start) * frequency
        n = x * (1 + x * (chirp + x * chirp_change))
        nearest = np.floor(n + 0.5)
        phase[i], whole[i] = n - nearest, nearest

    one, turn = _F(1), _F(2 * np.pi)
    e0, e_change = _F(orbit.eccentricity), _F(orbit.eccentricity_change)
    for i in range(len(days)):  # Kepler's equation, E - e sin E = M, by one step of Halley's method from a close guess
        e = e0 * (one + e_change * (whole[i] + phase[i]))
        e = e if e < _F(0.95) else _F(0.95)
        sin, cos = sin_cos(phase[i])
        ahead = e * sin / np.sqrt(one - _F(2) * e * cos + e * e)
        sin, cos = sin_cos(phase[i] + ahead / turn)
        miss, slope = ahead - e * sin, one - e * cos
        step = -miss * slope / (slope * slope - _F(0.5) * miss * e * sin)
        keep = one - _F(0.5) * step * step
        across[i], along[i] = sin * keep + cos * step, cos * keep - sin * step  # sin E and cos E, for now
        approach[i], axis[i] = ahead + step, e  # and E - M, and e

    omega, advance = _F(orbit.omega / (2 * np.pi)), _F(orbit.advance)
    advance_change, axis_change = _F(orbit.advance_change), _F(orbit.axis_change)
    for i in range(len(days)):
        sin, cos, e, n = across[i], along[i], axis[i], whole[i] + phase[i]
        squash = np.sqrt(one - e * e)
        top, bottom = e * sin, one + squash - e * cos  # f - E = 2 atan(top / bottom), by Pade's approximant
        top2, bottom2 = top * top, bottom * bottom
        lead = _F(2) * top * (_F(15) * bottom2 + _F(4) * top2) / (bottom * (_F(15) * bottom2 + _F(9) * top2))
        turns = n + (approach[i] + lead) / turn  # the true anomaly
        sin_omega, cos_omega = sin_cos(omega + advance * turns * (one + _F(0.5) * advance_change * turns))
        x, y = cos - e, squash * sin
        along[i], across[i] = x * cos_omega - y * sin_omega, x * sin_omega + y * cos_omega
        approach[i] = (squash * cos * cos_omega - sin * sin_omega) / (one - e * cos)
        axis[i] = one + axis_change * n


@also_in_kernels
def _boost(orbit: Any, along: Any, across: Any, approach: Any, axis: Any, flux: Any, behind: Any) -> None:
    """Fill `flux` with both disks' boosted light, and `behind` with that of the further one."""
    index, light, mass = _F(orbit.doppler_index), _F(orbit.source_light), _F(orbit.lens_mass)
    speed0, sin_i = _F(orbit.speed_c), _F(np.sqrt(1 - orbit.cos_inclination**2))
    for i in range(len(flux)):
        speed = speed0 * (_F(1.5) - _F(0.5) * axis[i])  # it goes as a^(-1/2)
        towards = speed * sin_i * approach[i]
        speed2 = speed * speed * (_F(2) / np.sqrt(along[i] * along[i] + across[i] * across[i]) - _F(1))  # vis-viva
        source = light * _doppler(-mass * towards, mass * mass * speed2, index)
        lens = (_F(1) - light) * _doppler((_F(1) - mass) * towards, (_F(1) - mass) * (_F(1) - mass) * speed2, index)
        flux[i], behind[i] = source + lens, source if across[i] > 0 else lens


@also_in_kernels
def _doppler(towards: np.float32, speed2: np.float32, index: np.float32) -> np.float32:
    """(sqrt(1 - v^2) / (1 - v_los))^index, by the series of the logarithms, whose last terms stand for the rest too."""
    shift = towards * (_F(1) + towards * (_F(0.5) + towards * (_F(1 / 3) + towards * _F(0.27))))
    return exp(index * (shift - speed2 * (_F(0.5) + speed2 * _F(0.27))))


@also_in_kernels
def _lens(
    orbit: Any, log_wavelength: Any, table: Any, along: Any, across: Any, axis: Any, behind: Any,
    size_over_reach: Any, farness: Any, flux: Any,
) -> None:  # fmt: skip
    """Add the further disk's magnified light. A hole a distance d in front has the Einstein radius sqrt(4 r_g d)."""
    cos_i, mass, size_slope = _F(orbit.cos_inclination), _F(orbit.lens_mass), _F(orbit.size_slope)
    source_size, lens_size = _F(orbit.source_size), _F(orbit.lens_size)
    ring = _F(4 * orbit.speed_c**2 * np.sqrt(1 - orbit.cos_inclination**2))
    for i in range(len(flux)):
        size = (source_size if across[i] > 0 else lens_size) * exp(size_slope * log_wavelength[i])
        einstein = np.sqrt(ring * (mass if across[i] > 0 else mass - _F(1)) * across[i] / axis[i])
        reach = np.sqrt(along[i] * along[i] + (across[i] * cos_i) ** 2 + size * size + _F(1e-10))
        behind[i] *= einstein / reach
        size_over_reach[i], farness[i] = size / reach, reach / (reach + einstein)
    for i in range(len(flux)):
        if farness[i] < _F(_FAR + 0.5 / _TABLE_STEPS):
            flux[i] += behind[i] * lensed_excess(table, size_over_reach[i], farness[i])
