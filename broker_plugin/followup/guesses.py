"""Ways to vary a binary that keep what the data may fix, and change what they may not."""

import numpy as np
from scipy.special import ndtr, ndtri

from broker_plugin.followup.space import LOG_MASS, N_FLARE, Space, flare_scales, lensed_share
from broker_plugin.lightcurve import Floats
from broker_plugin.model import orbit
from broker_plugin.model.accretion import MAX_ECCENTRICITY

Rng = np.random.Generator


def same_main_flare(space: Space, points: Floats, rng: Rng) -> Floats:
    """From any orbit."""
    return space.brought_inside(_reblended(_any_orbit(points, rng), rng))


def same_period(space: Space, points: Floats, rng: Rng) -> Floats:
    """Any accreting binary: what the search took for a flare may be a burst of accretion."""
    points, accretion = _any_orbit(points, rng), space.axes("accretion")
    points[:, accretion] = np.abs(points[:, accretion])
    points[:, 1] = space.period_days * rng.uniform(-0.25, 0.25, len(points))
    return _any_flare(space, points, rng.uniform(0.05, 1, len(points)), rng)


def same_flare_times(space: Space, points: Floats, rng: Rng) -> Floats:
    """The time from one conjunction to the other depends only on e sin(anomaly) / sqrt(1 - e^2)."""
    table, points = space.binaries(points)[0], _reblended(_any_choices(space, points, 0.3, rng), rng)
    x, y, _ = orbit.relative_orbit(table["flare_phase"], table["eccentricity"], 0.0)
    tangent = np.tan(np.arcsin(table["eccentricity"])) * np.exp(1j * np.arctan2(y, x))
    tangent += 10 ** rng.uniform(-1.5, 0, len(points)) * rng.standard_normal(len(points))
    eccentricity = np.minimum(np.sin(np.arctan(np.abs(tangent))), MAX_ECCENTRICITY)
    points[:, space.chart[0]] = _normal(eccentricity / MAX_ECCENTRICITY)
    return space.brought_inside(_at_phase(space, points, orbit.phase_at(np.angle(tangent), eccentricity)))


def same_phase(space: Space, points: Floats, rng: Rng) -> Floats:
    """The main flare and periapsis stay, on another tooth of the comb."""
    return space.brought_inside(_other_tooth(space, points, rng))


def same_periapsis(space: Space, points: Floats, rng: Rng) -> Floats:
    """The accretion stays, and the flares go anywhere."""
    table, points = space.binaries(points)[0], _other_tooth(space, points, rng)
    shift_days = space.period_days * rng.uniform(-0.25, 0.25, len(points))
    shift_days = np.where(rng.random(len(points)) < 0.3, points[:, 1], shift_days)
    points = _at_phase(space, points, table["flare_phase"] + (shift_days - points[:, 1]) / table["period_days"])
    points[:, 1] = shift_days
    return _any_flare(space, points, table["light_share"], rng)


FAR = (same_main_flare, same_flare_times, same_period)
NEAR = (same_flare_times, same_phase, same_periapsis)


def _any_orbit(points: Floats, rng: Rng) -> Floats:
    return np.column_stack((points[:, :N_FLARE], rng.standard_normal(points[:, N_FLARE:].shape)))


def _any_choices(space: Space, points: Floats, chance: float, rng: Rng) -> Floats:
    points = points.copy()
    points[:, space.choices] *= np.where(rng.random((len(points), len(space.choices))) < chance, -1, 1)
    return points


def _other_tooth(space: Space, points: Floats, rng: Rng) -> Floats:
    points, axis = _any_choices(space, points, 0.3, rng), space.chart[0]
    fraction = ndtr(points[:, axis]) + 10 ** rng.uniform(-2.3, -0.5, len(points)) * rng.standard_normal(len(points))
    points[:, axis] = _normal(1 - np.abs(1 - np.abs(fraction)))
    return points


def _reblended(points: Floats, rng: Rng) -> Floats:
    """A wider pass looks like more of the light lensed for less long."""
    points[:, 2:N_FLARE] += np.outer(rng.normal(0.2, 0.6, len(points)), [-1, 1, 1])
    return points


def _at_phase(space: Space, points: Floats, flare_phase: Floats) -> Floats:
    points[:, space.chart[1]] = _normal((flare_phase - space.flare_phase + 0.5) % 1)
    return points


def _any_flare(space: Space, points: Floats, light_share: Floats, rng: Rng) -> Floats:
    points[:, 2] = np.log(flare_scales(space.binaries(points)[0], rng.uniform(*LOG_MASS, len(points)))[0])
    points[:, 3] = np.log(rng.uniform(0.05, 2, len(points)))
    points[:, 4] = np.log(light_share * lensed_share(*space.binaries(points)[:2]))
    return space.brought_inside(points)


def _normal(fraction: Floats) -> Floats:
    return ndtri(np.clip(fraction, 1e-3, 1 - 1e-3))
