"""The slopes of compiled_light.py's light m, by the chain rule, from the last step of its calculation to the first.

    dm / d(coordinate) = sum over the orbit's fields of  dm / d(field) * d(field) / d(coordinate)

Here `by_x` is dm / dx, and `by_log_x` is dm / d ln x. That costs a quarter of what finite differences of the light do,
and the tests hold it to those.
"""

from typing import Any

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.lanes import BLOCK, block_row, set_block_row
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model.compiled_light import (
    CHUNK,
    LAST_TERM,
    LIGHT_FIELDS,
    SHARE_SOFTNESS,
    TRACK,
    motion,
    shine,
    take_epochs,
    thin_sizes,
)
from broker_plugin.model.lensing import THICKNESS
from broker_plugin.model.magnification import (
    WITH_LENGTH,
    WITH_LOG_REACH,
    WITH_OFFSET,
    WITH_SIZE,
    farthest,
    read_round,
    read_thin,
)

_FIELD_COUNT = len(LIGHT_FIELDS)
# The orbit's fields come first. The rest are the slopes with what lies between them and the light.
_BETWEEN = "flux", "log_reach", "size", "length", "offset", "along", "across", "approach", "distance", "axis"
_SLOPES = np.dtype([(name, "f8", (CHUNK,)) for name in (*LIGHT_FIELDS, *_BETWEEN)])
_SLOPE_COUNT = len(LIGHT_FIELDS) + len(_BETWEEN)


@kernel
def linearised_light(
    orbits: Records, changes: Floats, days: Floats, log_wavelength: Floats, pulse: Floats,
    round_table: Floats, thin_table: Floats, lensing: bool,
) -> Floats:  # fmt: skip
    """(binaries, epochs, 16): the light, and then its slope with each coordinate.

    `changes` is (binaries, fields, 16), with each field's slope with those coordinates in the same places.
    """
    blocks, tracks, table = (
        np.empty((len(orbits), len(days), BLOCK)),
        np.zeros(1, TRACK),
        np.zeros(_SLOPE_COUNT * CHUNK),
    )
    track, by = tracks[0], table.view(_SLOPES)[0]
    for start in range(0, len(days), CHUNK):
        count = take_epochs(track, days, log_wavelength, pulse, start)
        for m in range(len(orbits)):
            shine(orbits[m], track, round_table, thin_table, lensing)
            _through_share(orbits[m], track, by)
            _through_tables(orbits[m], track, round_table, thin_table, by)
            _through_lens(orbits[m], track, by)
            _through_boost(orbits[m], track, by)
            _through_orbit(orbits[m], track, by)
            block, change = blocks[m, start:], changes[m]
            for i in range(count):
                total = block_row(change, 0) * table[i]
                for field in range(1, _FIELD_COUNT):
                    total += block_row(change, field) * table[field * CHUNK + i]
                set_block_row(block, i, total)
                block[i, 0] = track.light[i]
    return blocks


@also_in_kernels
def _through_share(orbit: Any, track: Any, by: Any) -> None:
    share = orbit.share
    for i in range(CHUNK):
        fed, change, tint, dimming = track.fed_share[i], track.flux[i] - 1, track.tint[i], track.dimming[i]
        total, softness = 1 + fed * change, SHARE_SOFTNESS * (dimming - 1)
        by_total = MAG_PER_EFOLD / total if total > 0.01 else 0.0
        by.share[i] = by_share = by_total * change * tint * dimming * fed * fed / (fed * fed + softness * softness / 4)
        by.colour_slope[i], by.flux[i] = by_share * share * track.log_wavelength[i], by_total * fed


@also_in_kernels
def _through_tables(orbit: Any, track: Any, round_table: Floats, thin_table: Floats, by: Any) -> None:
    """For now, these four are the slopes of the mixed tables' value, and not of the light."""
    thin_share = orbit.thin_share
    for i in range(CHUNK):
        by_log_reach = by_size = by_length = by_offset = 0.0
        size, length, offset, farness = track.size[i], track.length[i], track.offset[i], track.farness[i]
        if farness < farthest(size):
            by_log_reach = (1 - thin_share) * read_round(round_table, WITH_LOG_REACH, size, farness)
            by_size = (1 - thin_share) * read_round(round_table, WITH_SIZE, size, farness)
        if len(thin_table):
            by_log_reach += thin_share * read_thin(thin_table, WITH_LOG_REACH, length, offset, farness)
            by_length = thin_share * read_thin(thin_table, WITH_LENGTH, length, offset, farness)
            by_offset = thin_share * read_thin(thin_table, WITH_OFFSET, length, offset, farness)
        by.log_reach[i], by.size[i], by.length[i], by.offset[i] = by_log_reach, by_size, by_length, by_offset


@also_in_kernels
def _through_lens(orbit: Any, track: Any, by: Any) -> None:
    """The magnified flux is  the further disk's flux * (einstein / reach) * the tables' value."""
    cos_i, mass, thin_share, speed = orbit.cos_inclination, orbit.lens_mass, orbit.thin_share, orbit.speed_c
    source_size, lens_size = orbit.source_size + 1e-9, orbit.lens_size + 1e-9
    for i in range(CHUNK):
        along, across, reach = track.along[i], track.across[i], track.reach[i]
        is_source, (length2, off2) = across > 0, thin_sizes(track, cos_i, i)
        source, lens, thinner = track.source_flux[i], track.lens_flux[i], track.thin[i] - track.round[i]
        by_value = by.flux[i] * (source if is_source else lens) * track.einstein[i] / reach
        by_log_einstein = by_value * (track.round[i] + thin_share * thinner - by.log_reach[i])
        by_log_size, by_log_length = by_value * by.size[i] * track.size[i], by_value * by.length[i] * track.length[i]
        by_log_offset, sigma2 = by_value * by.offset[i] * track.offset[i], track.sigma[i] ** 2
        # Twice the slopes with reach^2, with x^2 + l^2 and with y^2 + h^2.
        by_reach2 = -(by_log_einstein + by_log_size + by_log_offset / 2) / (reach * reach)
        by_line2, by_off2 = -by_log_length / (along * along + length2), by_log_offset / (2 * off2)
        by_log_sigma = by_log_size + by_log_length + by_line2 * length2 + (by_reach2 + THICKNESS**2 * by_off2) * sigma2
        by_impact = (by_reach2 + by_off2) * across * cos_i
        by.along[i] = (by_reach2 + by_line2) * along
        by.across[i] = by_impact * cos_i + by_log_einstein * across / (2 * across * across + 1e-12)
        by.cos_inclination[i] = by_impact * across - by_log_einstein * (cos_i / (2 * (1 - cos_i * cos_i)))
        by.lens_mass[i] = by_log_einstein * (0.5 / mass if is_source else -0.5 / (1 - mass))
        by.speed_c[i], by.axis[i] = by_log_einstein / speed, -0.5 * by_log_einstein / track.axis[i]
        by.source_size[i] = by_log_sigma / source_size if is_source else 0.0
        by.lens_size[i] = 0.0 if is_source else by_log_sigma / lens_size
        by.size_slope[i], by.thin_share[i] = by_log_sigma * track.log_wavelength[i], by_value * thinner


@also_in_kernels
def _through_boost(orbit: Any, track: Any, by: Any) -> None:
    index, light, mass, cos_i = orbit.doppler_index, orbit.source_light, orbit.lens_mass, orbit.cos_inclination
    sin_i, speed0, other = np.sqrt(1 - cos_i * cos_i), orbit.speed_c, 1 - mass
    for i in range(CHUNK):
        (speed, towards, speed2), source, lens = motion(orbit, track, i), track.source_flux[i], track.lens_flux[i]
        by_log_source = by.flux[i] * (track.flux[i] - lens if track.across[i] > 0 else source)
        by_log_lens = by.flux[i] * track.flux[i] - by_log_source
        by.source_light[i] = by_log_source / light - by_log_lens / (1 - light)
        by.doppler_index[i] = by_log_source * track.source_shift[i] + by_log_lens * track.lens_shift[i]
        source_sight, source_whole = _doppler_slopes(index * by_log_source, -mass * towards, mass * mass * speed2)
        lens_sight, lens_whole = _doppler_slopes(index * by_log_lens, other * towards, other * other * speed2)
        by_towards = other * lens_sight - mass * source_sight
        by_speed2 = mass * mass * source_whole + other * other * lens_whole
        by_log_speed = by_towards * towards + 2 * by_speed2 * speed2
        by.lens_mass[i] += 2 * speed2 * (mass * source_whole - other * lens_whole) - towards * (
            source_sight + lens_sight
        )
        by.speed_c[i] += by_log_speed / speed0
        by.axis[i] -= 0.5 * by_log_speed * speed0 / speed
        by.cos_inclination[i] -= by_towards * towards * (cos_i / (sin_i * sin_i))
        by.approach[i], by.distance[i] = by_towards * speed * sin_i, -2 * by_speed2 * (speed / track.distance[i]) ** 2


@also_in_kernels
def _doppler_slopes(by_shift: float, towards: float, speed2: float) -> tuple[float, float]:
    """With one hole's speed along our sight, and with the square of its whole speed."""
    by_towards = by_shift * (1 + towards * (1 + towards * (1 + 4 * LAST_TERM * towards)))
    return by_towards, -by_shift * (0.5 + 2 * LAST_TERM * speed2)


@also_in_kernels
def _through_orbit(orbit: Any, track: Any, by: Any) -> None:
    """With u = f + omega and b = sqrt(1 - e^2), the three projections of the orbit and the slopes of f and r are

    along = r cos u          across = r sin u                        approach = (cos u + e cos omega) / b
    df / dM = b / r^2        df / de = sin f (2 + e cos f) / b^2     dr / dM = e sin f / b       dr / de = -cos f
    """
    turn, advance, advance_change, chirp = 2 * np.pi, orbit.advance, orbit.advance_change, orbit.chirp
    e0, e_change, period_days, chirp_change = (
        orbit.eccentricity,
        orbit.eccentricity_change,
        orbit.period_days,
        orbit.chirp_change,
    )
    for i in range(CHUNK):
        along, across, e, x, n = (
            track.along[i],
            track.across[i],
            track.eccentricity[i],
            track.periods[i],
            track.orbits[i],
        )
        over_r, over_b, turns = 1 / track.distance[i], 1 / np.sqrt(1 - e * e), track.turns[i]
        b, by_approach = (1 - e * e) * over_b, by.approach[i] * over_b
        sin_f, cos_f = b * track.sin_anomaly[i] * over_r, (track.cos_anomaly[i] - e) * over_r
        by_r = by.distance[i] + (by.along[i] * along + by.across[i] * across) * over_r
        by_u = by.across[i] * along - (by.along[i] + by_approach * over_r) * across
        by_omega = by_u - by_approach * e * track.sin_omega[i]
        by_f = by_u + by_omega * advance * (1 + advance_change * turns)
        by_e = by_approach * (track.cos_omega[i] + track.approach[i] * e * over_b) - by_r * cos_f
        by_e += by_f * sin_f * (2 + e * cos_f) * over_b * over_b
        by_n = turn * (by_f * b * over_r * over_r + by_r * e * sin_f * over_b) + by_e * e0 * e_change
        by_day = -by_n * (1 + x * (2 * chirp + 3 * x * chirp_change)) / period_days
        by.periapsis_day[i], by.period_days[i] = by_day, by_day * x
        by.chirp[i], by.chirp_change[i] = by_n * x * x, by_n * x * x * x
        by.eccentricity[i], by.eccentricity_change[i] = by_e * (1 + e_change * n), by_e * e0 * n
        by.omega[i], by.advance[i] = by_omega, by_omega * turn * turns * (1 + 0.5 * advance_change * turns)
        by.advance_change[i], by.axis_change[i] = by_omega * turn * advance * turns * turns / 2, by.axis[i] * n
