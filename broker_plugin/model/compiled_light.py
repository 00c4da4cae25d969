"""The light of binary.py for many binaries at once, compiled, with round or thin disks. light_slopes.py has its slopes.

    brightening = 2.5 log10(1 + fed share * (sum over the holes of light * boost * magnification - 1))
    fed share = 1 - (1 - share * (wavelength / r band)^colour_slope) * 10^(-0.4 pulse)

A `pulse` of accretion, in magnitudes, is not itself part of this light. It brightens the minidisks alone, so it raises
their share of the light, and the flares with it.

The "source" is the hole that is behind when f + omega is 90 degrees, and the "lens" is the other. Gravitational waves
change the orbit slowly, so the elements are short series in the number of orbits since the reference periapsis.
"""

from typing import Any

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.lensing import THICKNESS
from broker_plugin.model.magnification import VALUE, farthest, read_round, read_thin
from broker_plugin.model.series import exp, log, sin_cos

LIGHT_FIELDS = (
    # x periods after `periapsis_day`, the binary has made  n = x + chirp x^2 + chirp_change x^3  orbits.
    "period_days", "periapsis_day", "chirp", "chirp_change",
    # Each of these three then differs from its value at n = 0 by n times its `_change`, as a share.
    "eccentricity", "eccentricity_change", "advance", "advance_change", "axis_change",
    "omega",  # in radians; it gains `advance` for each radian of true anomaly
    "speed_c", "cos_inclination",
    "lens_mass", "source_light",  # as shares of both holes'
    "share", "colour_slope",
    "source_size", "lens_size", "size_slope",  # Gaussian sigmas in semi-major axes, in r; and their power of wavelength
    "thin_share", "doppler_index",
)  # fmt: skip
# The light does not need these, which inference/orbits.py keeps beside it.
_OTHER_FIELDS = "flare_period_days", "first_flare_anomaly", "advance_factor", "disk_radius", "years_to_merger"
ORBIT = np.dtype([(name, "f8") for name in (*LIGHT_FIELDS, *_OTHER_FIELDS)])

CHUNK = 64  # measured: epochs are taken this many at a time, so that all that is known of them stays in the first cache
_TRACK_FIELDS = (
    "day", "log_wavelength", "dimming",  # the last is 10^(-0.4 pulse)
    "periods", "orbits", "turns",  # x, n, and the true anomaly f in turns
    "eccentricity", "axis",  # a over its value at n = 0
    "sin_anomaly", "cos_anomaly", "lead",  # of the eccentric anomaly E; and E less the mean anomaly
    "sin_omega", "cos_omega", "along", "across", "approach", "distance",  # as `orbit.relative_orbit` has them
    "source_shift", "lens_shift", "source_flux", "lens_flux",  # ln of each Doppler factor, and the boosted light
    "sigma", "einstein", "reach", "farness", "size", "length", "offset",  # as magnification.py has them, in axes
    "round", "thin",  # the tables' values
    "flux", "tint", "fed_share", "light",
)  # fmt: skip
TRACK = np.dtype([(name, "f8", (CHUNK,)) for name in _TRACK_FIELDS])
LAST_TERM = 0.27  # derived: 1/4 in each series of the Doppler factor, raised to stand for the terms that are left out
SHARE_SOFTNESS = 0.3  # guessed: a trough that is deeper than the minidisks' share leaves them a little light, not none


@kernel
def brightening(
    orbits: Records, days: Floats, log_wavelength: Floats, pulse: Floats, round_table: Floats, thin_table: Floats,
    lensing: bool,
) -> Floats:  # fmt: skip
    """In magnitudes, as (binaries, epochs). `thin_table` is empty if no disk is thin."""
    light, tracks = np.empty((len(orbits), len(days))), np.zeros(1, TRACK)
    for start in range(0, len(days), CHUNK):
        count = take_epochs(tracks[0], days, log_wavelength, pulse, start)
        for m in range(len(orbits)):
            shine(orbits[m], tracks[0], round_table, thin_table, lensing)
            own, found = light[m, start:], tracks[0].light
            for i in range(count):
                own[i] = found[i]
    return light


@also_in_kernels
def take_epochs(track: Any, days: Floats, log_wavelength: Floats, pulse: Floats, start: int) -> int:
    """Put a chunk of epochs on the track, filled out with the last one. Returns how many are real."""
    for i in range(CHUNK):
        k = min(start + i, len(days) - 1)
        track.day[i], track.log_wavelength[i] = days[k], log_wavelength[k]
        track.dimming[i] = exp(-pulse[k] / MAG_PER_EFOLD)
    return min(len(days) - start, CHUNK)


@also_in_kernels
def shine(orbit: Any, track: Any, round_table: Floats, thin_table: Floats, lensing: bool) -> None:
    """Fill in the rest of the track."""
    _follow_orbit(orbit, track)
    _boost(orbit, track)
    _lens(orbit, track, round_table, thin_table, lensing)
    share, colour_slope = orbit.share, orbit.colour_slope
    for i in range(CHUNK):
        tint = exp(colour_slope * track.log_wavelength[i])
        fed, softness = 1 - (1 - share * tint) * track.dimming[i], SHARE_SOFTNESS * (track.dimming[i] - 1)
        fed = (fed + np.sqrt(fed * fed + softness * softness)) / 2
        total = 1 + fed * (track.flux[i] - 1)
        track.tint[i], track.fed_share[i], track.light[i] = (
            tint,
            fed,
            MAG_PER_EFOLD * log(total if total > 0.01 else 0.01),
        )


@also_in_kernels
def _follow_orbit(orbit: Any, track: Any) -> None:
    start, frequency, chirp, chirp_change = orbit.periapsis_day, 1 / orbit.period_days, orbit.chirp, orbit.chirp_change
    turn, e0, e_change, axis_change = 2 * np.pi, orbit.eccentricity, orbit.eccentricity_change, orbit.axis_change
    for i in range(CHUNK):
        x = (track.day[i] - start) * frequency
        n = x * (1 + x * (chirp + x * chirp_change))
        e = e0 * (1 + e_change * n)
        track.periods[i], track.orbits[i], track.axis[i] = x, n, 1 + axis_change * n
        track.eccentricity[i] = e = e if e < 0.95 else 0.95
        sin, cos = sin_cos(n)
        track.lead[i] = e * sin / np.sqrt(1 - 2 * e * cos + e * e)  # a close guess

    for i in range(CHUNK):  # Kepler's equation, E - e sin E = M, by one step of Halley's method
        e, lead = track.eccentricity[i], track.lead[i]
        sin, cos = sin_cos(track.orbits[i] + lead / turn)
        miss, slope = lead - e * sin, 1 - e * cos
        step = -miss * slope / (slope * slope - 0.5 * miss * e * sin)
        keep = 1 - 0.5 * step * step
        track.sin_anomaly[i], track.cos_anomaly[i] = sin * keep + cos * step, cos * keep - sin * step
        track.lead[i] = lead + step

    for i in range(CHUNK):
        sin, cos, e = track.sin_anomaly[i], track.cos_anomaly[i], track.eccentricity[i]
        top, bottom = e * sin, 1 + np.sqrt(1 - e * e) - e * cos  # f - E = 2 atan(top / bottom), by Pade's approximant
        top2, bottom2 = top * top, bottom * bottom
        ahead = 2 * top * (15 * bottom2 + 4 * top2) / (bottom * (15 * bottom2 + 9 * top2))
        track.turns[i] = track.orbits[i] + (track.lead[i] + ahead) / turn

    omega, advance, advance_change = orbit.omega / turn, orbit.advance, orbit.advance_change
    for i in range(CHUNK):
        sin, cos, e, turns = track.sin_anomaly[i], track.cos_anomaly[i], track.eccentricity[i], track.turns[i]
        sin_omega, cos_omega = sin_cos(omega + advance * turns * (1 + 0.5 * advance_change * turns))
        minor_axis = np.sqrt(1 - e * e)
        x, y, distance = cos - e, minor_axis * sin, 1 - e * cos
        track.along[i], track.across[i] = x * cos_omega - y * sin_omega, x * sin_omega + y * cos_omega
        track.approach[i] = (minor_axis * cos * cos_omega - sin * sin_omega) / distance
        track.sin_omega[i], track.cos_omega[i], track.distance[i] = sin_omega, cos_omega, distance


@also_in_kernels
def motion(orbit: Any, track: Any, i: int) -> tuple[float, float, float]:
    """Over light's speed: sqrt(GM / a), the holes' relative speed along our sight, and the square of the whole."""
    speed = orbit.speed_c * (1.5 - 0.5 * track.axis[i])  # it goes as a^(-1/2)
    towards = speed * np.sqrt(1 - orbit.cos_inclination**2) * track.approach[i]
    return speed, towards, speed * speed * (2 / track.distance[i] - 1)  # vis-viva


@also_in_kernels
def _boost(orbit: Any, track: Any) -> None:
    index, light, mass = orbit.doppler_index, orbit.source_light, orbit.lens_mass
    for i in range(CHUNK):
        _, towards, speed2 = motion(orbit, track, i)
        track.source_shift[i] = source = _log_doppler(-mass * towards, mass * mass * speed2)
        track.lens_shift[i] = lens = _log_doppler((1 - mass) * towards, (1 - mass) * (1 - mass) * speed2)
        track.source_flux[i], track.lens_flux[i] = light * exp(index * source), (1 - light) * exp(index * lens)


@also_in_kernels
def _log_doppler(towards: float, speed2: float) -> float:
    """ln of sqrt(1 - v^2) / (1 - v_los), by the series of the logarithms."""
    shift = towards * (1 + towards * (0.5 + towards * (1 / 3 + towards * LAST_TERM)))
    return shift - speed2 * (0.5 + speed2 * LAST_TERM)


@also_in_kernels
def _lens(orbit: Any, track: Any, round_table: Floats, thin_table: Floats, lensing: bool) -> None:
    """Sum both disks' light, the further one's magnified. A hole d in front has the Einstein radius sqrt(4 r_g d)."""
    cos_i, mass, size_slope, thin_share = orbit.cos_inclination, orbit.lens_mass, orbit.size_slope, orbit.thin_share
    source_size, lens_size = orbit.source_size, orbit.lens_size
    ring = 4 * orbit.speed_c**2 * np.sqrt(1 - cos_i**2) * lensing
    for i in range(CHUNK):
        along, across = track.along[i], track.across[i]
        sigma = (source_size if across > 0 else lens_size) * exp(size_slope * track.log_wavelength[i]) + 1e-9
        einstein = np.sqrt(ring * (mass if across > 0 else mass - 1) * across / track.axis[i])
        reach = np.sqrt(along * along + (across * cos_i) ** 2 + sigma * sigma)
        track.sigma[i], track.einstein[i], track.reach[i] = sigma, einstein, reach
        track.size[i], track.farness[i], track.round[i], track.thin[i] = sigma / reach, reach / (reach + einstein), 0, 0
    for i in range(CHUNK):
        if track.farness[i] < farthest(track.size[i]):
            track.round[i] = read_round(round_table, VALUE, track.size[i], track.farness[i])
    if len(thin_table):
        for i in range(CHUNK):
            length2, off2 = thin_sizes(track, cos_i, i)
            track.length[i] = np.sqrt(length2 / (track.along[i] ** 2 + length2))
            track.offset[i] = np.sqrt(np.sqrt(off2) / track.reach[i])
        for i in range(CHUNK):
            track.thin[i] = read_thin(thin_table, VALUE, track.length[i], track.offset[i], track.farness[i])
    for i in range(CHUNK):
        source, lens = track.source_flux[i], track.lens_flux[i]
        excess = (track.round[i] + thin_share * (track.thin[i] - track.round[i])) * track.einstein[i] / track.reach[i]
        track.flux[i] = source + lens + (source if track.across[i] > 0 else lens) * excess


@also_in_kernels
def thin_sizes(track: Any, cos_inclination: float, i: int) -> tuple[float, float]:
    """l^2 and y^2 + h^2, as magnification.py has them."""
    sigma2 = track.sigma[i] ** 2
    return (1 - THICKNESS**2) * sigma2, (track.across[i] * cos_inclination) ** 2 + THICKNESS**2 * sigma2
