"""The light of binary.py for many binaries at once: compiled, with round disks and steady feeding.

    brightening = 2.5 log10(1 + share(wavelength) * (sum over the holes of light * boost * magnification - 1))

The "source" is the hole that is behind when f + omega is 90 degrees, and the "lens" is the other. Gravitational waves
change the orbit slowly, so the elements are short series in the number of orbits since the reference periapsis.
It is in float64 because the optimiser takes differences of it: in float32, rounding chose between modes.
"""

from functools import cache
from typing import Any

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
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


@cache
def magnification_table() -> Floats:
    """(A - 1) v, against sigma / v and v / (1 + v). With v^2 = u^2 + sigma^2, in Einstein radii, that is smooth."""
    axis = np.clip(np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS, 1e-4, 1 - 1e-6)
    v = axis / (1 - axis)
    table = (gaussian_magnification(np.outer(np.sqrt(1 - axis**2), v), np.outer(axis, v)) - 1) * v
    return np.where(axis < _FAR, table, 0)


@also_in_kernels
def lensed_excess(table: Floats, size_over_reach: float, farness: float) -> float:
    """The table, read at sigma / v and v / (1 + v). A NaN reads its first cell."""
    x = _TABLE_STEPS * (size_over_reach if size_over_reach > 0 else 0.0)
    y = _TABLE_STEPS * (farness if farness > 0 else 0.0)
    a, b = np.uint32(x), np.uint32(y)
    down, right, next_a, next_b = x - float(a), y - float(b), a + np.uint32(1), b + np.uint32(1)
    low = table[a, b] + right * (table[a, next_b] - table[a, b])
    high = table[next_a, b] + right * (table[next_a, next_b] - table[next_a, b])
    return low + down * (high - low)


@kernel
def brightening(orbits: Records, days: Floats, log_wavelength: Floats, table: Floats, lensing: bool) -> Floats:
    """In magnitudes, as (binaries, points)."""
    light, work = np.empty((len(orbits), len(days))), np.empty((7, len(days)))
    along, across, approach, axis, behind, first, second = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for m in range(len(orbits)):
        orbit, flux = orbits[m], light[m]
        if not m or not _is_same_orbit(orbit, orbits[m - 1]):  # half of an optimiser's nudges leave the orbit as it is
            _follow_orbit(orbit, days, along, across, approach, axis, first, second)
        _boost(orbit, along, across, approach, axis, flux, behind)
        if lensing:
            _lens(orbit, log_wavelength, table, along, across, axis, behind, first, second, flux)
        share, colour_slope = orbit.share, orbit.colour_slope
        for i in range(len(days)):
            total = 1 + share * exp(colour_slope * log_wavelength[i]) * (flux[i] - 1)
            flux[i] = MAG_PER_EFOLD * log(total if total > 0.01 else 0.01)
    return light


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
    for i in range(len(days)):
        x = (days[i] - start) * frequency
        n = x * (1 + x * (chirp + x * chirp_change))
        nearest = np.floor(n + 0.5)
        phase[i], whole[i] = n - nearest, nearest

    turn = 2 * np.pi
    e0, e_change = orbit.eccentricity, orbit.eccentricity_change
    for i in range(len(days)):  # Kepler's equation, E - e sin E = M, by one step of Halley's method from a close guess
        e = e0 * (1 + e_change * (whole[i] + phase[i]))
        e = e if e < 0.95 else 0.95
        sin, cos = sin_cos(phase[i])
        ahead = e * sin / np.sqrt(1 - 2 * e * cos + e * e)
        sin, cos = sin_cos(phase[i] + ahead / turn)
        miss, slope = ahead - e * sin, 1 - e * cos
        step = -miss * slope / (slope * slope - 0.5 * miss * e * sin)
        keep = 1 - 0.5 * step * step
        across[i], along[i] = sin * keep + cos * step, cos * keep - sin * step  # sin E and cos E, for now
        approach[i], axis[i] = ahead + step, e  # and E - M, and e

    omega, advance = orbit.omega / turn, orbit.advance
    advance_change, axis_change = orbit.advance_change, orbit.axis_change
    for i in range(len(days)):
        sin, cos, e, n = across[i], along[i], axis[i], whole[i] + phase[i]
        squash = np.sqrt(1 - e * e)
        top, bottom = e * sin, 1 + squash - e * cos  # f - E = 2 atan(top / bottom), by Pade's approximant
        top2, bottom2 = top * top, bottom * bottom
        lead = 2 * top * (15 * bottom2 + 4 * top2) / (bottom * (15 * bottom2 + 9 * top2))
        turns = n + (approach[i] + lead) / turn  # the true anomaly
        sin_omega, cos_omega = sin_cos(omega + advance * turns * (1 + 0.5 * advance_change * turns))
        x, y = cos - e, squash * sin
        along[i], across[i] = x * cos_omega - y * sin_omega, x * sin_omega + y * cos_omega
        approach[i] = (squash * cos * cos_omega - sin * sin_omega) / (1 - e * cos)
        axis[i] = 1 + axis_change * n


@also_in_kernels
def _boost(orbit: Any, along: Any, across: Any, approach: Any, axis: Any, flux: Any, behind: Any) -> None:
    """Fill `flux` with both disks' boosted light, and `behind` with that of the further one."""
    index, light, mass = orbit.doppler_index, orbit.source_light, orbit.lens_mass
    speed0, sin_i = orbit.speed_c, np.sqrt(1 - orbit.cos_inclination**2)
    for i in range(len(flux)):
        speed = speed0 * (1.5 - 0.5 * axis[i])  # it goes as a^(-1/2)
        towards = speed * sin_i * approach[i]
        speed2 = speed * speed * (2 / np.sqrt(along[i] * along[i] + across[i] * across[i]) - 1)  # vis-viva
        source = light * _doppler(-mass * towards, mass * mass * speed2, index)
        lens = (1 - light) * _doppler((1 - mass) * towards, (1 - mass) * (1 - mass) * speed2, index)
        flux[i], behind[i] = source + lens, source if across[i] > 0 else lens


@also_in_kernels
def _doppler(towards: float, speed2: float, index: float) -> float:
    """(sqrt(1 - v^2) / (1 - v_los))^index, by the series of the logarithms, whose last terms stand for the rest too."""
    shift = towards * (1 + towards * (0.5 + towards * (1 / 3 + towards * 0.27)))
    return exp(index * (shift - speed2 * (0.5 + speed2 * 0.27)))


@also_in_kernels
def _lens(
    orbit: Any, log_wavelength: Any, table: Any, along: Any, across: Any, axis: Any, behind: Any,
    size_over_reach: Any, farness: Any, flux: Any,
) -> None:  # fmt: skip
    """Add the further disk's magnified light. A hole a distance d in front has the Einstein radius sqrt(4 r_g d)."""
    cos_i, mass, size_slope = orbit.cos_inclination, orbit.lens_mass, orbit.size_slope
    source_size, lens_size = orbit.source_size, orbit.lens_size
    ring = 4 * orbit.speed_c**2 * np.sqrt(1 - orbit.cos_inclination**2)
    for i in range(len(flux)):
        size = (source_size if across[i] > 0 else lens_size) * exp(size_slope * log_wavelength[i])
        einstein = np.sqrt(ring * (mass if across[i] > 0 else mass - 1) * across[i] / axis[i])
        reach = np.sqrt(along[i] * along[i] + (across[i] * cos_i) ** 2 + size * size + 1e-10)
        behind[i] *= einstein / reach
        size_over_reach[i], farness[i] = size / reach, reach / (reach + einstein)
    for i in range(len(flux)):
        if farness[i] < _FAR + 0.5 / _TABLE_STEPS:
            flux[i] += behind[i] * lensed_excess(table, size_over_reach[i], farness[i])
