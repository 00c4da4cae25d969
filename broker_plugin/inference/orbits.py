"""The binary's coordinates and their prior.

Two main flares, a whole number of orbits apart, pin the timing. Every other coordinate is a unit normal under the
prior, and can change without moving those two flares.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from broker_plugin.compiled import Singles
from broker_plugin.inference.likelihood import Places, in_magnitudes
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import compiled_light, orbit
from broker_plugin.model.accretion import ECCENTRICITIES
from broker_plugin.model.disk import tidal_radius
from broker_plugin.model.lensing import HALF_LIGHT_SIGMAS

# The days of the two flares; the eccentricity as a vector, whose angle is the true anomaly at conjunction half-way
# between them; and so on. Then two labels: the orbits between those flares, and the pattern of accretion.
FIRST, LAST, E_COS, E_SIN, MASS, IMPACT, MASS_RATIO, SOURCE_LIGHT, SHARE, COLOUR, SIZE, ADVANCE, DOPPLER = range(13)
ORBITS, PATTERN, WIDTH = 13, 14, 15  # and the width of a row

MAX_ECCENTRICITY = 0.85  # flat up to here: binlite's patterns end at 0.8
MAX_SPEED_C = 0.3  # faster than this, the tides would cut the minidisks inside their last stable orbits
TYPICAL_REDSHIFT, _LOG_STRETCH_ERR = 1.3, 0.13  # of Rubin's quasars, and the scatter of log10(1 + z)
_TYPICAL_LOG_MASS, _LOG_MASS_ERR = 8.7, 0.6  # SDSS quasars (Shen et al. 2011), a little widened
_IMPACT_RINGS = 0.9  # cos i is uniform, but past two Einstein radii there are no flares to find
SHARE_CENTRE, SHARE_SPREAD = -0.8, 1.3  # the logit of the minidisks' share of the light: 10% to 60%, mostly
COLOUR_CENTRE, COLOUR_SPREAD = -0.5, 0.6  # that share goes as wavelength to this power: they are bluer than the rest
UNTIED_SPREAD = 1.5  # in ln of the advance, which is a factor of ten in mass
_LARGEST_DISK = 0.8  # a half-light radius, in tidal radii: an evenly bright disk has 0.71
_SHORT_LIFE_YEARS = 50.0  # few binaries are met with less than this left
FED_SHARE = 0.5  # of binaries are fed in pulses, and the rest steadily
_PATTERN_REACH = 0.06  # each of binlite's patterns stands for eccentricities about this far from its own
_PERIOD_SLACK = 1.02  # the period between two flares may pass the range searched by this much
# This pattern is the bank's template without accretion: point flares on a fixed period, with nothing between them. No
# binary is quite that, but it keeps a train that the fuller model has wrong.
FLARES_ALONE, _FLARES_ALONE_SHARE = -1, 0.03
PATTERN_ECCENTRICITIES = np.append(np.nan, np.repeat(ECCENTRICITIES, 2))


@dataclass(frozen=True, eq=False)
class Priors:
    periods_days: tuple[float, float]
    redshift: float | None = None
    log_mass: float | None = None
    log_mass_err: float = 0.4  # of a mass from one broad line
    finite_source: bool = True
    unequal_masses: bool = True
    min_light_share: float = 0.0
    tied: bool = True  # the advance is general relativity's for the speed that shapes the flares

    nudges = np.array([0.03, 0.03, *[0.01] * 11])

    @cached_property
    def stretched_mass(self) -> tuple[float, float]:
        """The mean and the width of log10(M (1 + z)), which is what a light curve measures."""
        mean, err = (_TYPICAL_LOG_MASS, _LOG_MASS_ERR) if self.log_mass is None else (self.log_mass, self.log_mass_err)
        if self.redshift is None:
            return mean + np.log10(1 + TYPICAL_REDSHIFT), float(np.hypot(err, _LOG_STRETCH_ERR))
        return mean + np.log10(1 + self.redshift), err

    def redshifts(self, points: Floats, rng: np.random.Generator) -> Floats:
        """A draw for each point, given its M (1 + z)."""
        if self.redshift is not None:
            return np.full(len(points), self.redshift)
        tie = _LOG_STRETCH_ERR / self.stretched_mass[1]
        z = tie * points[:, MASS] + np.sqrt(1 - tie**2) * rng.standard_normal(len(points))
        return np.maximum((1 + TYPICAL_REDSHIFT) * 10 ** (_LOG_STRETCH_ERR * z) - 1, 0.01)

    def evaluate(self, points: Floats, places: Places) -> tuple[Singles, Floats, Floats]:
        orbits = Orbits(self, points)
        return orbits.light(places), *orbits.prior()


class Orbits:
    """Points as physical binaries. The "source" is the hole that is lensed in the flares that pin the timing."""

    def __init__(self, priors: Priors, points: Floats) -> None:
        self.priors, self.points, z = priors, points, points.T
        whole = z[PATTERN] != FLARES_ALONE
        self.flare_period_days = np.maximum((z[LAST] - z[FIRST]) / z[ORBITS], 1.0)
        self.eccentricity = e = MAX_ECCENTRICITY * -np.expm1(-(z[E_COS] ** 2 + z[E_SIN] ** 2) / 2)
        mean, err = priors.stretched_mass
        speed = orbit.speed_c(self.flare_period_days, mean + err * z[MASS], 0.0)
        self.speed = speed / (1 + (speed / MAX_SPEED_C) ** 6) ** (1 / 6)
        self.lens_over_source = 10 ** ((2 * ndtr(z[MASS_RATIO]) - 1) * priors.unequal_masses * whole)
        self.lens_mass = self.lens_over_source / (1 + self.lens_over_source)
        self.cos_i = np.minimum(np.abs(2 * _IMPACT_RINGS * z[IMPACT]) * self.speed * np.sqrt(self.lens_mass), 0.9)
        # The lighter hole tends to be the better fed (Duffell et al. 2020).
        self.source_light = expit(np.where(whole, 1, 2) * z[SOURCE_LIGHT] + 0.7 * np.log(self.lens_over_source))
        self.share = priors.min_light_share + (1 - priors.min_light_share) * expit(
            SHARE_SPREAD * z[SHARE] + SHARE_CENTRE
        )
        self.colour_slope = COLOUR_SPREAD * z[COLOUR] + COLOUR_CENTRE
        self.disk_radius = _LARGEST_DISK * ndtr(z[SIZE]) ** 1.5 * priors.finite_source * whole
        self.doppler_index = (3.6 + 1.4 * z[DOPPLER]) * whole  # 3 less the spectral slope, which lines and dust blur
        # General relativity has 1. The long tails are for gas, spins and a flare's shape that the model has wrong.
        log_factor = 0.15 * z[ADVANCE] + 0.25 * z[ADVANCE] ** 3 if priors.tied else UNTIED_SPREAD * z[ADVANCE]
        self.advance_factor = np.exp(np.where(whole, np.clip(log_factor, -20, 4), -20))
        self.drift_speed = np.minimum(self.speed * np.sqrt(self.advance_factor), MAX_SPEED_C)
        self.advance = k = orbit.advance_per_radian(self.drift_speed, e)
        # P goes as a^(3/2). The cap only keeps the phase rising for binaries that the prior rules out.
        chirp = -0.75 * orbit.shrinking_per_orbit(self.drift_speed, e, self.lens_over_source)[0]
        self.chirp = np.minimum(chirp, 0.05 / (z[ORBITS] + 2))
        self._middle, self._turn = np.floor(z[ORBITS] / 2), 2 * np.pi / (1 + k)
        self._anomaly = np.arctan2(z[E_SIN], z[E_COS]) + (z[ORBITS] / 2 - self._middle) * k * self._turn
        self.omega = np.pi / 2 - (1 + k) * self._anomaly
        first, last = self._periods_to(np.array([np.zeros(len(e)), z[ORBITS]]))
        self.period_days = self.flare_period_days * z[ORBITS] / (last - first)  # from periapsis to periapsis
        self.periapsis_day = z[FIRST] - self.period_days * first

    def true_anomaly(self, flare: Any) -> Floats:
        """Flares are counted from the first that pins the timing, along the last axis. Halves are the other hole's."""
        return self._anomaly + (flare - self._middle) * self._turn

    def _periods_to(self, flare: Any) -> Floats:
        anomaly = self.true_anomaly(flare)
        phase = orbit.phase_at(anomaly, self.eccentricity)
        phase += np.rint(anomaly / (2 * np.pi) - phase)
        return 2 * phase / (1 + np.sqrt(np.maximum(1 + 4 * self.chirp * phase, 0)))

    def flare_day(self, flare: Any) -> Floats:
        return self.periapsis_day + self.period_days * self._periods_to(flare)

    def rough_width_days(self, flare: Any) -> Floats:
        """Of the source's flares, to about 30%: the time to cross the ring, softened by the miss and the disk."""
        e = self.eccentricity
        distance = (1 - e**2) / (1 + e * np.cos(self.true_anomaly(flare)))
        ring = 2 * self.speed * np.sqrt(self.lens_mass * distance)
        miss = np.hypot(distance * self.cos_i, self.disk_radius * tidal_radius(1 / self.lens_over_source))
        return (
            miss * (1.5 + 2 * ring / (ring + 3 * miss)) * distance * self.period_days / (2 * np.pi * np.sqrt(1 - e**2))
        )

    @property
    def years_to_merger(self) -> Floats:
        orbits = orbit.orbits_to_merger(self.drift_speed + 1e-6, self.eccentricity, self.lens_over_source)
        return orbits * self.period_days / YEAR_DAYS

    def light(self, places: Places, lensing: bool = True) -> Singles:
        """In magnitudes, as a (places, binaries) array whose columns are padded to a multiple of 8."""
        sigma = self.disk_radius / HALF_LIGHT_SIGMAS
        rows = np.array([
            self.period_days, self.periapsis_day, self.chirp, self.eccentricity, self.omega, self.advance, self.speed,
            self.cos_i, self.lens_mass, self.source_light, sigma * tidal_radius(1 / self.lens_over_source),
            sigma * tidal_radius(self.lens_over_source), self.doppler_index, self.points[:, PATTERN],
        ])  # fmt: skip
        flux = compiled_light.minidisk_flux(rows.T.copy(), places.days, *compiled_light.tables(), float(lensing))
        return in_magnitudes(flux, self.share, self.colour_slope, places)

    def prior(self) -> tuple[Floats, Floats]:
        """Terms whose squares are -2 ln prior, and ln of its constant. The period is flat in its logarithm."""
        points, (shortest, longest), period_days = self.points, self.priors.periods_days, self.flare_period_days
        fed = points[:, PATTERN] > 0
        off_pattern = (
            np.maximum(self.eccentricity, ECCENTRICITIES[0]) - PATTERN_ECCENTRICITIES[points[:, PATTERN].astype(int)]
        )
        doomed = np.logaddexp(0, 2 * np.log(_SHORT_LIFE_YEARS / self.years_to_merger))
        outside = np.maximum(np.maximum(shortest / period_days, period_days / longest) - _PERIOD_SLACK, 0) * 1000
        terms = np.column_stack(
            (points[:, E_COS:ORBITS], np.where(fed, off_pattern / _PATTERN_REACH, 0), doomed, outside)
        )
        # Two patterns share the fed binaries at each eccentricity, as do their neighbours.
        steady = np.where(points[:, PATTERN] == FLARES_ALONE, _FLARES_ALONE_SHARE, 1 - FED_SHARE - _FLARES_ALONE_SHARE)
        weight = np.where(fed, FED_SHARE / 2 * 0.1 / (np.sqrt(2 * np.pi) * _PATTERN_REACH), steady)
        density = weight / (points[:, ORBITS] * period_days**2 * max(np.log(longest / shortest), 0.01))
        return terms, np.log(density) - (ORBITS - E_COS) / 2 * np.log(2 * np.pi)


def eccentricity_vector(eccentricity: Any, anomaly: Any) -> tuple[Floats, Floats]:
    """E_COS and E_SIN, for a conjunction at this true anomaly."""
    radius = np.sqrt(-2 * np.log1p(-np.clip(eccentricity / MAX_ECCENTRICITY, 0, 0.99)))
    return radius * np.cos(anomaly), radius * np.sin(anomaly)
