"""`model.binary.brightening_mag` for many binaries at once. The loops over epochs vectorise."""

from math import factorial

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.model.template_kernels import fast_log

# Single precision doubles the epochs in a vector. A plain number would promote a loop to double.
_HALF, _ONE, _TWO, _FOUR, _TINY = np.array([0.5, 1, 2, 4, 1e-18], dtype=np.float32)
_SIN = tuple(np.float32((-1) ** k / factorial(2 * k + 1)) for k in range(6, -1, -1))
_COS = tuple(np.float32((-1) ** k / factorial(2 * k)) for k in range(6, -1, -1))
_NEAR_WIDTHS = np.float32(8)


@kernel
def sin_cos(x: np.float32) -> tuple[np.float32, np.float32]:
    """For |x| < 4. A call to the C library would stop the loop around it from vectorising."""
    half = _HALF * x
    sin, cos = half * _polynomial(_SIN, half * half), _polynomial(_COS, half * half)
    return _TWO * sin * cos, _ONE - _TWO * sin * sin


@kernel
def _polynomial(c: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return (((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]


@kernel
def interpolate(table: Floats, grid: Floats, x: Floats) -> Floats:
    """`np.interp` for an even grid, which needs no search, and a matrix of `x`."""
    found, spacing = np.empty(x.shape), grid[1] - grid[0]
    for i, j in np.ndindex(x.shape):
        place = min((x[i, j] - grid[0]) / spacing, len(grid) - 1.001) if x[i, j] > grid[0] else 0.0
        row = int(place)
        found[i, j] = table[row] + (place - row) * (table[row + 1] - table[row])
    return found


@kernel
def sums_of_squares(columns: np.ndarray) -> Floats:
    """In double precision."""
    total = np.zeros(columns.shape[1])
    for i in range(len(columns)):
        for k in range(len(total)):
            total[k] += columns[i, k] ** 2
    return total


@kernel
def point_magnification(u_squared: float) -> float:
    return (u_squared + _TWO) / np.sqrt(u_squared * (u_squared + _FOUR) + _TINY)


@kernel
def relative_orbit(mean: Singles, eccentricity: float, omega: float) -> tuple[Singles, Singles, Singles]:
    """As `model.orbit.relative_orbit`, from mean anomalies within [-pi, pi]."""
    anomaly, e, lead = np.empty_like(mean), np.float32(eccentricity), np.float32(0.85 * eccentricity)
    for i in range(len(mean)):
        anomaly[i] = mean[i] + np.copysign(lead, mean[i])
    for _ in range(3):
        for i in range(len(mean)):
            sin, cos = sin_cos(anomaly[i])
            miss, slope = anomaly[i] - e * sin - mean[i], _ONE - e * cos
            anomaly[i] -= miss * slope / (slope * slope - _HALF * miss * e * sin)
    along, across, approach = np.empty_like(mean), np.empty_like(mean), np.empty_like(mean)
    squash, sin_w, cos_w = np.sqrt(_ONE - e * e), np.float32(np.sin(omega)), np.float32(np.cos(omega))
    for i in range(len(mean)):
        sin, cos = sin_cos(anomaly[i])
        along[i] = (cos - e) * cos_w - squash * sin * sin_w
        across[i] = (cos - e) * sin_w + squash * sin * cos_w
        approach[i] = (squash * cos * cos_w - sin * sin_w) / (_ONE - e * cos)
    return along, across, approach


@kernel
def accretion_rate(mean: Singles, series: np.ndarray) -> Singles:
    """Sum a Fourier series by Horner's rule."""
    real, imag, sin, cos = np.zeros_like(mean), np.zeros_like(mean), np.empty_like(mean), np.empty_like(mean)
    for i in range(len(mean)):
        sin[i], cos[i] = sin_cos(mean[i])
    for k in range(len(series) - 1, -1, -1):
        a, b = np.float32(series[k].real), np.float32(series[k].imag)
        for i in range(len(mean)):
            real[i], imag[i] = real[i] * cos[i] - imag[i] * sin[i] + a, real[i] * sin[i] + imag[i] * cos[i] + b
    return real


@kernel
def disk_magnification(
    along: Singles, impact: Singles, radius: Singles, group: Ints, strips: Floats, edges: Floats, grazing: bool
) -> Singles:
    """As `model.lensing.disk_magnification`, for many epochs, but a strip that is far from the lens counts as a point.

    Every strip is far unless the lens is `grazing`: within a radius of the disk.
    """
    total, weight = np.zeros_like(along), np.empty_like(along)
    for k in range(strips.shape[1]):
        for i in range(len(along)):
            weight[i] = strips[np.uint64(group[i]), k] / 2
        width = np.float32(edges[k + 1] - edges[k])
        for middle in (np.float32(edges[k] + width / 2), np.float32(-edges[k] - width / 2)):
            if grazing:
                for i in range(len(along)):
                    total[i] += weight[i] * _strip_magnification(
                        radius[i] * middle - along[i], impact[i], radius[i] * width
                    )
            else:
                for i in range(len(along)):
                    total[i] += weight[i] * point_magnification((radius[i] * middle - along[i]) ** 2 + impact[i] ** 2)
    return total


@kernel
def _strip_magnification(x: np.float32, impact: np.float32, width: np.float32) -> np.float32:
    """A point's magnification is 1 / u and a smooth rest. Near the lens, the first is averaged along the strip."""
    u_squared = x * x + impact * impact
    u, root = np.sqrt(u_squared), np.sqrt(u_squared + _FOUR)
    rest = u * (u_squared + _ONE + _TWO) / (root * (u_squared + _TWO + root))
    spike = fast_log(_exp_arcsinh((x + _HALF * width) / impact) / _exp_arcsinh((x - _HALF * width) / impact)) / width
    return rest + (spike if u < _NEAR_WIDTHS * width else _ONE / u)


@kernel
def _exp_arcsinh(x: np.float32) -> np.float32:
    large = abs(x) + np.sqrt(x * x + _ONE)
    return large if x > 0 else _ONE / large


@kernel
def lens_disks(
    lensed: Singles,
    along: Singles,
    impact: Singles,
    einstein: Singles,
    group: Ints,
    radius: Floats,
    strips: Floats,
    edges: Floats,
    far: float,
) -> None:
    """Replace a point's magnification at the epochs where the disk's size matters."""
    chosen, counts = np.empty((2, len(along)), np.int64), np.zeros(2, np.int64)
    for i in range(len(along)):
        size = radius[group[i]]
        gap_squared = max(abs(along[i]) - size, 0.0) ** 2 + impact[i] ** 2
        if gap_squared < (far * einstein[i]) ** 2:
            grazing = int(gap_squared <= size**2)
            chosen[grazing, counts[grazing]] = i
            counts[grazing] += 1
    for grazing in range(2):
        at = chosen[grazing, : counts[grazing]]
        x, y, sizes = np.empty(len(at), np.float32), np.empty(len(at), np.float32), np.empty(len(at), np.float32)
        for j, i in enumerate(at):
            x[j], y[j], sizes[j] = (
                along[i] / einstein[i],
                max(abs(impact[i]) / einstein[i], 1e-9),
                radius[group[i]] / einstein[i],
            )
        lensed[at] = disk_magnification(x, y, sizes, group[at], strips, edges, grazing == 1)


@kernel
def minidisk_flux(
    mjd: Floats,
    group: Ints,
    orbits: Floats,  # [binary]: period, time of periapsis, e, omega, inclination, speed / c, mass ratio, accretion
    series: np.ndarray,  # [binary, hole, mode]: the accretion rate over its mean
    light: Floats,  # [binary, hole, group]: the share of the mean light
    radius: Floats,  # [binary, hole, group], in semi-major axes; empty for point sources
    strips: Floats,  # [binary, hole, group, strip]
    edges: Floats,
    far: float,
) -> Singles:
    """[binary, epoch]: the flux over its mean."""
    n = len(mjd)
    flux, mean, lensed = np.ones((len(orbits), n), np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    for b in range(len(orbits)):
        period, periapsis, e, omega, inclination, speed, mass_ratio, accretes = orbits[b]
        sin_i, cos_i, out = np.sin(inclination), np.float32(np.cos(inclination)), flux[b]
        for i in range(n):
            phase = (mjd[i] - periapsis) / period
            mean[i] = 2 * np.pi * (phase - np.floor(phase + 0.5))
        along, across, approach = relative_orbit(mean, e, omega)
        for hole in range(2):
            side, other_mass = 1.0 - 2 * hole, (1.0 if hole else mass_ratio) / (1 + mass_ratio)
            reach = np.float32(-4 * side * speed**2 * other_mass * sin_i)
            for i in range(n):
                u_squared = (along[i] ** 2 + (across[i] * cos_i) ** 2) / max(reach * across[i], _TINY)
                lensed[i] = point_magnification(min(u_squared, np.float32(1e6)))
            if len(radius):
                einstein = np.sqrt(np.maximum(reach * across, np.float32(0)))
                lens_disks(lensed, along, across * cos_i, einstein, group, radius[b, hole], strips[b, hole], edges, far)
            if accretes:
                rate, own = accretion_rate(mean, series[b, hole]), np.float32(other_mass * speed)
                towards = np.float32(side * own * sin_i)
                for i in range(n):
                    slowed = max(_ONE - own**2 * (_TWO / np.sqrt(along[i] ** 2 + across[i] ** 2) - _ONE), _TINY)
                    lensed[i] *= rate[i] * (slowed / max(_ONE - towards * approach[i], np.float32(1e-3)) ** 2) ** 2
            shares = light[b, hole].astype(np.float32)
            for i in range(n):
                out[i] += shares[np.uint64(group[i])] * (lensed[i] - _ONE)  # unsigned: no check for wrapping
    return flux
