"""The binary as a model: its coordinates, their prior, and the orbit that they stand for.

Two flares of one hole, a whole number of orbits apart, *pin* the timing: their days are the first two coordinates.
Every other coordinate is close to a unit normal under the prior, and can change without moving those two flares. That
keeps the posterior nearly Gaussian where the data are good, and nearly the prior where they are not. The prior's
density is

    p = 2 rate(P, M_z, q, e) * (the share of such orbits that lens) * (the share that are round, or not) / (n P^2)
        * the unit normals of the other coordinates

where n is the number of orbits between the pins. The 2 is there because either hole may be the one that is pinned.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.inference.likelihood import Evaluated, Places
from broker_plugin.inference.priors import MAX_SPEED_C, Priors, log_binary_rate
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import orbit as kepler
from broker_plugin.model.compiled_light import ORBIT, brightening, magnification_table
from broker_plugin.model.disk import tidal_radius
from broker_plugin.model.lensing import HALF_LIGHT_SIGMAS
from broker_plugin.model.population import (
    RAYLEIGH_MEDIAN,
    ROUND_ECCENTRICITY,
    eccentricity_at,
    lensing_cos_inclination,
)

# The coordinates of a point. The "source" is the hole that is lensed in the pinned flares.
FIRST_DAY, LAST_DAY = 0, 1  # of those two flares
E_COS, E_SIN = 2, 3  # a vector whose length gives e, and whose angle is the true anomaly of a flare half-way between
MASS, MASS_RATIO = 4, 5
ADVANCE = 6  # how far the advance of periapsis departs from general relativity's
IMPACT = 7  # the inclination, within the range that lenses. From here on, no coordinate moves the holes
SOURCE_LIGHT, SHARE, COLOUR, SIZE, DOPPLER = 8, 9, 10, 11, 12  # of the minidisks
COORDINATES = 13
ORBITS, IS_ROUND = 13, 14  # labels: the orbits between the pins, and whether gas has made the orbit round
ROW_LENGTH = 15

SHARE_CENTRE, SHARE_SPREAD = -0.2, 1.3  # guessed: the logit of the minidisks' share of the light, 20% to 75% mostly
COLOUR_CENTRE, COLOUR_SPREAD = -0.4, 0.6  # guessed: that share's power of wavelength, as they are hotter than the rest
_FEEDING_POWER = 0.7  # the lighter hole is the better fed, by about q^-0.7 for q over 0.1 (Duffell et al. 2020)
# Guessed: the power of the Doppler factor is 3 less the spectral slope. Its long tail reaches 0, for a flare with no
# boost.
_DOPPLER_CENTRE, _DOPPLER_SPREAD, _DOPPLER_TAIL = 3.7, 0.6, 0.1
_LARGEST_DISK = 0.8  # derived: a half-light radius in tidal radii, where an evenly bright disk has 0.71
_THIN_DISK_REACH = 1.7  # guessed: and over the thin disk's. Under the smaller of these limits, all sizes are as likely
_PERIOD_SLACK = 1.02  # the period between the pins may pass the range that is searched by this factor
_LARGEST_SHRINKING = 0.03  # derived: in ln a between the pins. No binary that the prior allows comes near it
# ln of the advance over general relativity's is  offset + linear * z + cubic * z^3.  Guessed: the tied form has long
# tails, for gas and spins; the untied one spans a factor of ten in mass.
_ADVANCES = {"tied": (0.0, 0.1, 0.09), "untied": (0.0, 1.5, 0.0), "none": (-20.0, 0.0, 0.0)}
UNTIED_SPREAD = _ADVANCES["untied"][1]
_NUDGES = np.array([0.003, 0.003, *[0.001] * (COORDINATES - 2)])
_OPTIONS = np.dtype(
    [(name, "f8") for name in ("advance_offset", "advance_linear", "advance_cubic", "least_share", "frequency")]
    + [(name, "f8") for name in ("frequency_weight", "finite_source", "unequal_masses", "lensing")]
)


class Ephemeris(NamedTuple):
    """What is known from elsewhere: the time between flares, and perhaps the day of one of either hole's."""

    period_days: float
    period_err_days: float
    day: float | None
    day_err: float


@dataclass(frozen=True, eq=False)
class BinaryModel:
    priors: Priors
    lensing: bool = True  # False: the binaries that are too far from edge-on to lens
    advance: Literal["tied", "untied", "none"] = "tied"
    # If accretion pulses were found: their frequency and its error, a day. The radial period must agree with them.
    pulse_frequency: tuple[float, float] | None = None
    ephemeris: Ephemeris | None = None  # in place of the prior on the period, and perhaps on the phase
    finite_source: bool = True
    unequal_masses: bool = True
    min_light_share: float = 0.0

    nudges = _NUDGES

    @cached_property
    def _arguments(self) -> tuple[Records, Records, Floats]:
        frequency, err = self.pulse_frequency or (0.0, np.inf)
        flags = self.finite_source, self.unequal_masses, self.lensing
        options = np.array([(*_ADVANCES[self.advance], self.min_light_share, frequency, 1 / err, *flags)], _OPTIONS)
        return self.priors.record, options, self.priors.log_mass_density

    def orbits(self, points: Floats) -> Records:
        return self.orbits_and_prior(points)[0]

    def orbits_and_prior(self, points: Floats) -> tuple[Records, Floats, Floats]:
        orbits, terms, log_weight = _orbits(np.ascontiguousarray(points), *self._arguments)
        if (known := self.ephemeris) is None:
            return orbits, terms, log_weight
        more = [(orbits["flare_period_days"] - known.period_days) / known.period_err_days]
        log_weight += np.log(known.period_days / (np.sqrt(2 * np.pi) * known.period_err_days))
        log_weight -= self.priors.log_lensing_rate(known.period_days)
        if known.day is not None:
            more.append((nearest_flares(points, orbits, known.day)[1] - known.day) / known.day_err)
            log_weight += np.log(known.period_days / 2 / (np.sqrt(2 * np.pi) * known.day_err))
        return orbits, np.column_stack((terms, *more)), log_weight

    def evaluate(self, points: Floats, places: Places) -> Evaluated:
        orbits, terms, log_weight = self.orbits_and_prior(points)
        light = brightening(orbits, places.days, places.log_wavelength, magnification_table(), self.lensing)
        return Evaluated(light, terms, log_weight)

    def light(self, point: Floats, places: Places, lensing: bool = True) -> Floats:
        """Of one point. `lensing=False` leaves its Doppler boost alone."""
        orbits, table = self.orbits(point[None]), magnification_table()
        return brightening(orbits, places.days, places.log_wavelength, table, lensing and self.lensing)[0]

    def lensing_light(self, points: Floats, places: Places) -> Floats:
        """What lensing adds to each point's light, as (points, places)."""
        orbits, table = self.orbits(points), magnification_table()
        lensed, plain = (
            brightening(orbits, places.days, places.log_wavelength, table, on) for on in (self.lensing, False)
        )
        return lensed - plain

    def eccentricity_length(self, eccentricity: Any, is_round: Any) -> Any:
        """The length of (E_COS, E_SIN) that gives this eccentricity."""
        median = np.where(is_round, ROUND_ECCENTRICITY, self.priors.population.median_eccentricity)
        ratio = np.arctanh(np.minimum(eccentricity / kepler.MAX_ECCENTRICITY, 0.99))
        return RAYLEIGH_MEDIAN * ratio / np.arctanh(median / kepler.MAX_ECCENTRICITY)

    def repinned(self, points: Floats, first: Floats, last: Floats) -> Floats:
        """The same binaries, pinned on the flares of these numbers. If they are halves, the holes change roles."""
        orbits, moved = self.orbits(points), points.copy()
        moved[:, FIRST_DAY], moved[:, LAST_DAY] = flare_days(orbits, np.column_stack((first, last))).T
        slip = 2 * np.pi * orbits["advance"] / (1 + orbits["advance"])
        turn = 2 * np.pi * (first % 1) - slip * (first + last - points[:, ORBITS]) / 2
        vector = (points[:, E_COS] + 1j * points[:, E_SIN]) * np.exp(1j * turn)
        moved[:, E_COS], moved[:, E_SIN], moved[:, ORBITS] = vector.real, vector.imag, last - first
        moved[:, [MASS_RATIO, SOURCE_LIGHT]] *= np.where(first % 1, -1, 1)[:, None]
        stretch = (moved[:, LAST_DAY] - moved[:, FIRST_DAY]) / moved[:, ORBITS] / orbits["flare_period_days"]
        moved[:, MASS] += np.log10(np.maximum(stretch, 0.1)) / self.priors.record["mass_spread"]  # this keeps the speed
        return moved


@also_in_kernels
def _uniform(z: float) -> float:
    """The normal's integral, which is uniform from 0 to 1 under the prior."""
    return 0.5 * math.erfc(-z / math.sqrt(2))


@kernel
def _orbits(
    points: Floats, priors: Records, options: Records, log_mass_density: Floats
) -> tuple[Records, Floats, Floats]:
    """Each point's orbit, the terms of its prior and its log weight."""
    prior, option, orbits = priors[0], options[0], np.empty(len(points), ORBIT)
    terms, log_weight = np.empty((len(points), COORDINATES)), np.empty(len(points))
    for m in range(len(points)):
        z, orbit = points[m], orbits[m]
        period_days = max((z[LAST_DAY] - z[FIRST_DAY]) / z[ORBITS], 1.0)
        median = ROUND_ECCENTRICITY if z[IS_ROUND] else prior.median_eccentricity
        e = eccentricity_at(math.sqrt(z[E_COS] ** 2 + z[E_SIN] ** 2), median)
        log_mass = prior.mass_centre + prior.mass_spread * z[MASS]
        cube_root_mass = math.exp(log_mass * math.log(10) / 3)
        speed = cube_root_mass * (kepler.SUN_ORBIT_DAYS / period_days) ** (1 / 3)
        speed /= math.sqrt(math.sqrt(math.sqrt(1 + (speed / MAX_SPEED_C) ** 8)))  # a soft ceiling
        log_ratio = (2 * _uniform(z[MASS_RATIO]) - 1) * prior.mass_ratio_dex * math.log(10) * option.unequal_masses
        ratio = math.exp(log_ratio)  # the lens's mass over the source's
        edge = lensing_cos_inclination(speed, min(ratio, 1 / ratio))
        orbit.flare_period_days, orbit.eccentricity, orbit.speed_c = period_days, e, speed
        orbit.lens_mass, place = ratio / (1 + ratio), _uniform(z[IMPACT])
        orbit.cos_inclination = edge * place if option.lensing else edge + (1 - edge) * place

        orbit.source_light = 1 / (1 + math.exp(-z[SOURCE_LIGHT] - _FEEDING_POWER * log_ratio))
        share = 1 / (1 + math.exp(-SHARE_CENTRE - SHARE_SPREAD * z[SHARE]))
        orbit.share = option.least_share + (1 - option.least_share) * share
        orbit.colour_slope = COLOUR_CENTRE + COLOUR_SPREAD * z[COLOUR]
        orbit.doppler_index = _DOPPLER_CENTRE + _DOPPLER_SPREAD * z[DOPPLER] + _DOPPLER_TAIL * min(z[DOPPLER], 0.0) ** 3
        # A disk is as large as a thin disk at that wavelength, which goes as its 4/3 power, unless the tides cut it.
        thin = _THIN_DISK_REACH * prior.disk_scale * math.exp(-prior.disk_power * log_mass * math.log(10))
        thin *= speed**2 / tidal_radius(1.0)
        uncut = 1 / (1 + (thin / _LARGEST_DISK) ** 2)
        orbit.disk_radius = thin * math.sqrt(uncut) * _uniform(z[SIZE]) * option.finite_source
        orbit.size_slope, wider = 4 / 3 * uncut, tidal_radius(ratio) / tidal_radius(1.0)
        sigma = orbit.disk_radius * tidal_radius(1.0) / HALF_LIGHT_SIGMAS
        orbit.source_size, orbit.lens_size = sigma / wider, sigma * wider

        departure = option.advance_offset + option.advance_linear * z[ADVANCE] + option.advance_cubic * z[ADVANCE] ** 3
        orbit.advance_factor = min(math.exp(min(departure, 9.0)), (MAX_SPEED_C / speed) ** 2)
        _set_changes(orbit, ratio, z[ORBITS])
        _pin(orbit, z[FIRST_DAY], z[LAST_DAY], z[ORBITS], math.atan2(z[E_SIN], z[E_COS]))
        orbit.years_to_merger = kepler.orbits_to_merger(speed, e, ratio) * orbit.period_days / YEAR_DAYS

        at = min(max((log_mass - prior.first_log_mass) / prior.log_mass_step, 0.0), len(log_mass_density) - 1.001)
        k = int(at) if at > 0 else 0  # which is also so for a NaN
        density = math.exp(log_mass_density[k] + (at - k) * (log_mass_density[k + 1] - log_mass_density[k]))
        shares = (edge if option.lensing else 1 - edge) * (prior.round_share if z[IS_ROUND] else 1 - prior.round_share)
        # The mass has its own density, so its unit normal is taken out again, and gives only a curvature.
        log_weight[m] = (
            prior.log_scale
            + log_binary_rate(prior, density, log_mass, orbit.years_to_merger)
            + math.log(2 * shares * prior.mass_spread / (z[ORBITS] * period_days**2))
            + z[MASS] ** 2 / 2
            - (COORDINATES - 3) / 2 * math.log(2 * math.pi)
        )
        for j in range(E_COS, COORDINATES):
            terms[m, j] = z[j]
        outside = max(prior.shortest_days / period_days, period_days / prior.longest_days) - _PERIOD_SLACK
        terms[m, 0] = 1000 * max(outside, 0.0)
        terms[m, 1] = (1 / orbit.period_days - option.frequency) * option.frequency_weight
    return orbits, terms, log_weight


@also_in_kernels
def _set_changes(orbit: Any, mass_ratio: float, orbits_apart: float) -> None:
    """The advance of periapsis, and the changes in each orbit by gravitational waves (Peters 1964)."""
    speed, e = orbit.speed_c * math.sqrt(orbit.advance_factor), orbit.eccentricity
    orbit.advance = kepler.advance_per_radian(speed, e)
    axis, rounding = kepler.shrinking_per_orbit(speed, e, mass_ratio)
    held = 1 / math.sqrt(1 + (axis * (orbits_apart + 2) / (4 * _LARGEST_SHRINKING)) ** 4) ** 0.5
    orbit.axis_change, orbit.eccentricity_change = axis * held, rounding * held
    of_squash = 2 * e * e / (1 - e * e) * orbit.eccentricity_change  # the change of -ln(1 - e^2)
    orbit.advance_change = of_squash - orbit.axis_change
    # The frequency goes as a^(-3/2), and the shrinking in an orbit as a^(-5/2) times a function of e.
    quickening = -1.5 * orbit.axis_change
    of_shrinking = (
        -2.5 * orbit.axis_change + 3.5 * of_squash + 73 / 12 * e * e / (1 + 73 / 24 * e * e) * orbit.eccentricity_change
    )
    orbit.chirp, orbit.chirp_change = quickening / 2, quickening * (2 * quickening + of_shrinking) / 6


@also_in_kernels
def _pin(orbit: Any, first_day: float, last_day: float, orbits_apart: float, anomaly: float) -> None:
    """Choose omega, the radial period and the periapsis so that the two flares fall on their days."""
    between = 2 * math.pi / (1 + orbit.advance)  # the true anomaly from one flare to the next
    middle = math.floor(orbits_apart / 2)
    anomaly += (orbits_apart / 2 - middle) * (2 * math.pi - between)  # of the flare of the number `middle`
    orbit.omega = math.pi / 2 - (1 + orbit.advance) * anomaly
    orbit.first_flare_anomaly = anomaly - middle * between
    first, last = flare_place(orbit, 0.0)[0], flare_place(orbit, orbits_apart)[0]
    orbit.period_days = (last_day - first_day) / (last - first) if last_day > first_day else orbit.flare_period_days
    orbit.periapsis_day = first_day - orbit.period_days * first


@also_in_kernels
def flare_place(orbit: Any, number: float) -> tuple[float, float]:
    """A flare's time, in periods since the periapsis, and the holes' distance then, in semi-major axes.

    The first pinned flare has the number 0. Whole numbers are the source's flares, and halves are the other hole's.
    """
    anomaly = orbit.first_flare_anomaly + number * 2 * math.pi / (1 + orbit.advance)
    anomaly -= orbit.advance * orbit.advance_change * anomaly**2 / (4 * math.pi * (1 + orbit.advance))
    turns = anomaly / (2 * math.pi)
    e = min(max(orbit.eccentricity * (1 + orbit.eccentricity_change * turns), 0.0), 0.95)
    phase = kepler.phase_at(anomaly, e)
    made = phase + math.floor(turns - phase + 0.5)
    periods = made
    for _ in range(2):  # Newton's method on the series of the number of orbits
        miss = periods * (1 + periods * (orbit.chirp + periods * orbit.chirp_change)) - made
        periods -= miss / max(1 + periods * (2 * orbit.chirp + 3 * periods * orbit.chirp_change), 0.1)
    return periods, (1 - e * e) / (1 + e * math.cos(anomaly))


@kernel
def _flare_days(orbits: Records, numbers: Floats) -> Floats:
    days = np.empty(numbers.shape)
    for m in range(len(orbits)):
        for k in range(numbers.shape[1]):
            days[m, k] = orbits[m].periapsis_day + orbits[m].period_days * flare_place(orbits[m], numbers[m, k])[0]
    return days


def flare_days(orbits: Records, numbers: Floats) -> Floats:
    """As (orbits, flares). `numbers` has a row for each orbit, or one row for them all."""
    return _flare_days(orbits, numbers + np.zeros((len(orbits), 1)))


def nearest_flares(points: Floats, orbits: Records, day: Any) -> tuple[Floats, Floats]:
    """For each binary, the number and the day of the conjunction nearest to this day."""
    guess = np.rint(2 * (day - points[:, FIRST_DAY]) / orbits["flare_period_days"]) / 2
    numbers = guess[:, None] + np.arange(-1, 1.1, 0.5)
    days = flare_days(orbits, numbers)
    nearest = np.arange(len(days)), np.abs(days - np.reshape(day, (-1, 1))).argmin(axis=1)
    return numbers[nearest], days[nearest]
