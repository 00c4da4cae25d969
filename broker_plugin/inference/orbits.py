"""The binary as a model: its coordinates, their prior, and the orbit that they stand for.

Two flares of one hole, a whole number of orbits apart, *pin* the timing: their days are the first two coordinates.
Every other coordinate is close to a unit normal under the prior, and can change without moving those two flares. That
keeps the posterior nearly Gaussian where the data are good, and nearly the prior where they are not. The prior's
density is

    p = 2 rate(P, M_z, q, e) * (the share of such orbits that lens) * (the share of its kind) / (n P^2)
        * the unit normals of the other coordinates

where n is the number of orbits between the pins. The 2 is there because either hole may be the one that is pinned.
If the binary is fed in pulses, two more terms hold its radial period to theirs, and its periapsis near their peak.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from broker_plugin.compiled import Records, also_in_kernels, kernel
from broker_plugin.inference.likelihood import Evaluated, Linearised, Places, differences, displaced
from broker_plugin.inference.priors import MAX_SPEED_C, Priors, log_binary_rate
from broker_plugin.inference.pulses import Pulses
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import orbit as kepler
from broker_plugin.model.compiled_light import ORBIT, brightening
from broker_plugin.model.disk import tidal_radius
from broker_plugin.model.lensing import HALF_LIGHT_SIGMAS
from broker_plugin.model.light_slopes import linearised_light
from broker_plugin.model.magnification import NO_TABLE, round_table, thin_table
from broker_plugin.model.population import (
    FEEDING_POWER,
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
SOURCE_LIGHT, SHARE, COLOUR, SIZE, DOPPLER, THIN = range(8, 14)  # of the minidisks
COORDINATES = 14
ORBITS, KIND = 14, 15  # labels: the orbits between the pins, and one of these kinds of binary
ROW_LENGTH = 16
# Gas has left the orbit eccentric, or has made it round. Or it is one of Park et al.'s templates: an eccentric orbit
# that neither turns nor shrinks, whose light has no Doppler boost unless it is fed in pulses.
ECCENTRIC, ROUND, KEPLERIAN = KINDS = range(3)

SHARE_CENTRE, SHARE_SPREAD = 0.0, 1.3  # guessed: the logit of the minidisks' share of the light, 20% to 80% mostly
COLOUR_CENTRE, COLOUR_SPREAD = -0.25, 0.55  # guessed: that share's power of wavelength, as they are bluer than the host
# Measured on disk.py's thin disks: in a fast orbit the minidisks are small, and the circumbinary disk takes over the
# red light. Well above this speed, those two centres are lower by the last two numbers; at it, by half as much.
_CUT_SPEED_C, _CUT_SHARE, _CUT_COLOUR = 0.115, 1.3, 1.8
_DOPPLER_CENTRE, _DOPPLER_SPREAD = 3.6, 0.65  # guessed: the power of the Doppler factor is 3 less the spectral slope
_THIN_SPREAD = 3.0  # guessed: of the logit of a disk's thin share, which is then mostly near 0 or near 1
_LARGEST_DISK = 0.8  # derived: a half-light radius in tidal radii, where an evenly bright disk has 0.71
_THIN_DISK_REACH = 1.7  # guessed: and over the thin disk's. Under the smaller of these limits, all sizes are as likely
_PERIOD_SLACK = 1.02  # guessed: flares drift, so the pins' period may pass the range that is searched by this factor
_WALL_WIDTH = 1e-3  # guessed: and beyond that, its prior falls as a normal of this width
_LARGEST_SHRINKING = 0.12  # derived: in ln a, from an orbit before the pins to one after. The prior allows far less
# Guessed: nature has no Keplerian binaries, but the search must find the paper's own. They have this share of the
# prior of the binaries that the population does not expect, and the second share of that for those that it does.
_KEPLERIAN_SHARE, _KEPLERIAN_IF_EXPECTED = 0.1, 0.03
_KEPLERIAN_IF_PULSED = 0.1  # guessed: less still, since a heavy one's boost and wide flares can copy any pulse
_KEPLERIAN_LIFE = 0.6  # derived: it never merges, so its life is taken as this share of the least, at a cost of e^-3
# Measured on binlite's patterns: a pulse's first harmonic peaks this share of an orbit after periapsis, give or take
# the second. Guessed from them: a round orbit is this much less likely to have pulses that show.
_PULSE_LAG, _PULSE_LAG_ERR, _ROUND_IF_PULSED = 0.08, 0.14, 0.4
_LAG_LOG_WEIGHT = float((kappa := (2 * np.pi * _PULSE_LAG_ERR) ** -2) - np.log(np.i0(kappa)))  # von Mises's norm
# Guessed: the scatter, in ln, of the advance about general relativity's. Tied, it allows for gas and spins; untied, it
# spans a factor of ten in mass.
_TIED_SPREAD, UNTIED_SPREAD = 0.15, 1.5
_ADVANCE_SPREADS = {"tied": _TIED_SPREAD, "untied": UNTIED_SPREAD, "none": 0.0}
_SCALES = np.array([3.0, 3.0, *[1.0] * (COORDINATES - 2)])  # guessed: a pin moves by about half of a narrow flare
_DIFFERENCE_STEP = 1e-6  # derived: the orbit is exact to float64, so its slopes are then good to about six digits
_ANGLE_CUT = 3.0  # radians. A start may lie exactly on the usual cut at pi, where omega would jump in a difference
_OPTION_FIELDS = (
    "advance_spread", "least_share", "unexpected_weight", "finite_source", "unequal_masses", "thin_disks", "lensing",
    "is_pulsed", "frequency", "frequency_err", "peak_day",
)  # fmt: skip
_OPTIONS = np.dtype([(name, "f8") for name in _OPTION_FIELDS])


class GivenEphemeris(NamedTuple):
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
    pulses: Pulses | None = None  # those that were found, if the binary is not fed steadily
    ephemeris: GivenEphemeris | None = None  # in place of the prior on the period, and perhaps on the phase
    finite_source: bool = True
    unequal_masses: bool = True
    thin_disks: bool = False  # whether a disk may be seen as a line. That matters to the mass, but not to the score
    min_light_share: float = 0.0
    unexpected_weight: float = 1.0  # scales the prior of the binaries that the population does not expect

    scales = _SCALES

    @cached_property
    def _arguments(self) -> tuple[Records, Records, Floats]:
        flags, pulses = (self.finite_source, self.unequal_masses, self.thin_disks, self.lensing), self.pulses
        feeding = (
            (False, 0, 1, 0) if pulses is None else (True, pulses.frequency, pulses.frequency_err, pulses.peak_day)
        )
        options = np.array(
            [(_ADVANCE_SPREADS[self.advance], self.min_light_share, self.unexpected_weight, *flags, *feeding)],
            _OPTIONS,
        )
        return self.priors.record, options, self.priors.log_mass_density

    def _epochs_and_tables(self, places: Places) -> tuple[Floats, ...]:
        pulse = np.zeros(len(places.days)) if self.pulses is None else self.pulses.light(places)
        return places.days, places.log_wavelength, pulse, round_table(), thin_table() if self.thin_disks else NO_TABLE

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
        return Evaluated(brightening(orbits, *self._epochs_and_tables(places), self.lensing), terms, log_weight)

    def linearise(self, points: Floats, places: Places) -> Linearised:
        """The orbit's slopes are finite differences, and the light's follow from them by the chain rule."""
        orbits, terms, log_weight = self.orbits_and_prior(displaced(points, _SCALES, _DIFFERENCE_STEP))
        values = orbits.view(np.float64).reshape(len(orbits), -1), terms, log_weight[:, None]
        changes, *prior = (differences(each, COORDINATES, _DIFFERENCE_STEP) for each in values)
        own = np.ascontiguousarray(values[0][COORDINATES :: COORDINATES + 1]).view(ORBIT)[:, 0]
        return Linearised(linearised_light(own, changes, *self._epochs_and_tables(places), self.lensing), *prior)

    def light(self, point: Floats, places: Places, lensing: bool = True) -> Floats:
        """Of one point, without any pulses. `lensing=False` leaves its Doppler boost alone."""
        return brightening(self.orbits(point[None]), *self._epochs_and_tables(places), lensing and self.lensing)[0]

    def lensing_light(self, points: Floats, places: Places) -> Floats:
        """What lensing adds to each point's light, as (points, places)."""
        orbits, rest = self.orbits(points), self._epochs_and_tables(places)
        return brightening(orbits, *rest, self.lensing) - brightening(orbits, *rest, False)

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
        longer = (moved[:, LAST_DAY] - moved[:, FIRST_DAY]) / moved[:, ORBITS] / orbits["flare_period_days"]
        moved[:, MASS] += np.log10(np.maximum(longer, 0.1)) / self.priors.record["mass_spread"]  # this keeps the speed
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
    terms, log_weight = np.zeros((len(points), COORDINATES + 1)), np.empty(len(points))
    for m in range(len(points)):
        z, is_new = points[m], m == 0
        for j in range(ROW_LENGTH if m else 0):  # half of the optimiser's differences leave the holes where they are
            is_new |= (j < IMPACT or j >= COORDINATES) and z[j] != points[m - 1, j]
        log_mass = prior.mass_centre + prior.mass_spread * z[MASS]
        if is_new:
            _set_motion(orbits[m], z, log_mass, prior, option)
            log_weight[m] = _log_weight(orbits[m], z, log_mass, prior, option, log_mass_density)
        else:
            orbits[m], log_weight[m] = orbits[m - 1], log_weight[m - 1]
        orbit = orbits[m]
        _set_disks(orbit, z, log_mass, prior, option)

        # The two pins have no normal prior. Their places hold a steep wall round the range of periods, and the pulses'.
        for j in range(E_COS, COORDINATES):
            terms[m, j] = z[j]
        outside = max(prior.shortest_days / orbit.flare_period_days, orbit.flare_period_days / prior.longest_days)
        terms[m, 0] = max(outside - _PERIOD_SLACK, 0.0) / _WALL_WIDTH
        if option.is_pulsed:
            terms[m, 1] = (1 / orbit.period_days - option.frequency) / option.frequency_err
            lag = (option.peak_day - orbit.periapsis_day) / orbit.period_days - _PULSE_LAG
            terms[m, COORDINATES] = math.sin(math.pi * lag) / (math.pi * _PULSE_LAG_ERR)
    return orbits, terms, log_weight


@also_in_kernels
def _set_motion(orbit: Any, z: Floats, log_mass: float, prior: Any, option: Any) -> None:
    """The fields that say where the holes are."""
    orbit.flare_period_days = max((z[LAST_DAY] - z[FIRST_DAY]) / z[ORBITS], 1.0)
    median = ROUND_ECCENTRICITY if z[KIND] == ROUND else prior.median_eccentricity
    orbit.eccentricity = eccentricity_at(math.sqrt(z[E_COS] ** 2 + z[E_SIN] ** 2), median)
    speed = math.exp((log_mass * math.log(10) + math.log(kepler.SUN_ORBIT_DAYS / orbit.flare_period_days)) / 3)
    orbit.speed_c = speed = speed / math.sqrt(math.sqrt(math.sqrt(1 + (speed / MAX_SPEED_C) ** 8)))  # a soft ceiling
    ratio = math.exp((2 * _uniform(z[MASS_RATIO]) - 1) * prior.mass_ratio_dex * math.log(10) * option.unequal_masses)
    orbit.lens_mass = ratio / (1 + ratio)
    is_fixed = option.advance_spread == 0 or (z[KIND] == KEPLERIAN and option.advance_spread == _TIED_SPREAD)
    orbit.advance_factor = (
        0.0 if is_fixed else min(math.exp(option.advance_spread * z[ADVANCE]), (MAX_SPEED_C / speed) ** 2)
    )
    _set_changes(orbit, ratio, z[ORBITS])
    anomaly = math.atan2(z[E_SIN], z[E_COS])
    _pin(orbit, z[FIRST_DAY], z[LAST_DAY], z[ORBITS], anomaly - 2 * math.pi * (anomaly > _ANGLE_CUT))
    orbit.years_to_merger = kepler.orbits_to_merger(speed, orbit.eccentricity, ratio) * orbit.period_days / YEAR_DAYS


@also_in_kernels
def _lensing_edge(orbit: Any) -> float:
    lighter = min(orbit.lens_mass, 1 - orbit.lens_mass)
    return lensing_cos_inclination(orbit.speed_c, lighter / (1 - lighter))


@also_in_kernels
def _set_disks(orbit: Any, z: Floats, log_mass: float, prior: Any, option: Any) -> None:
    """The inclination, and the fields that say how the minidisks shine."""
    edge, place, ratio = _lensing_edge(orbit), _uniform(z[IMPACT]), orbit.lens_mass / (1 - orbit.lens_mass)
    orbit.cos_inclination = edge * place if option.lensing else edge + (1 - edge) * place
    orbit.source_light = _logistic(z[SOURCE_LIGHT] + FEEDING_POWER * math.log(ratio))
    cut = 1 / (1 + (_CUT_SPEED_C / orbit.speed_c) ** 3)
    share = _logistic(SHARE_CENTRE - _CUT_SHARE * cut + SHARE_SPREAD * z[SHARE])
    orbit.share = option.least_share + (1 - option.least_share) * share
    orbit.colour_slope = COLOUR_CENTRE - _CUT_COLOUR * cut + COLOUR_SPREAD * z[COLOUR]
    has_boost = z[KIND] != KEPLERIAN or option.is_pulsed
    orbit.doppler_index = _DOPPLER_CENTRE + _DOPPLER_SPREAD * z[DOPPLER] if has_boost else 0.0
    orbit.thin_share = _logistic(_THIN_SPREAD * z[THIN]) if option.thin_disks and option.finite_source else 0.0

    # A disk is as large as a thin disk at that wavelength, which goes as its 4/3 power, unless the tides cut it.
    untruncated = _THIN_DISK_REACH * prior.disk_scale * math.exp(-prior.disk_power * log_mass * math.log(10))
    untruncated *= orbit.speed_c**2 / tidal_radius(1.0)
    uncut, place = 1 / (1 + (untruncated / _LARGEST_DISK) ** 2), _uniform(z[SIZE])
    place = place**3 if z[KIND] == KEPLERIAN else place  # the paper's disks are points, so these are mostly small
    orbit.disk_radius, orbit.size_slope = untruncated * math.sqrt(uncut) * place * option.finite_source, 4 / 3 * uncut
    sigma, wider = orbit.disk_radius * tidal_radius(1.0) / HALF_LIGHT_SIGMAS, tidal_radius(ratio) / tidal_radius(1.0)
    orbit.source_size, orbit.lens_size = sigma / wider, sigma * wider


@also_in_kernels
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-min(max(x, -30.0), 30.0)))  # within these limits it is never exactly 0 or 1


@also_in_kernels
def _log_weight(orbit: Any, z: Floats, log_mass: float, prior: Any, option: Any, log_mass_density: Floats) -> float:
    """ln of the prior's density, but for the terms. The mass has its own density, so its unit normal is taken out."""
    at = min(max((log_mass - prior.first_log_mass) / prior.log_mass_step, 1.0), len(log_mass_density) - 2.0)
    k = int(at + 0.5) if at > 1 else 1  # which is also so for a NaN
    below, own, above = log_mass_density[k - 1], log_mass_density[k], log_mass_density[k + 1]
    density = math.exp(own + (at - k) * (above - below + (at - k) * (above - 2 * own + below)) / 2)  # a parabola
    years, round_share = orbit.years_to_merger, prior.round_share * (_ROUND_IF_PULSED if option.is_pulsed else 1.0)
    share = round_share if z[KIND] == ROUND else 1 - round_share
    if z[KIND] == KEPLERIAN:
        share = _KEPLERIAN_SHARE * (_KEPLERIAN_IF_PULSED if option.is_pulsed else 1.0)
        years = math.hypot(years, _KEPLERIAN_LIFE * prior.least_years)
        log_rate = log_binary_rate(prior, _KEPLERIAN_IF_EXPECTED * density, log_mass, years, 1.0)
    else:
        log_rate = log_binary_rate(prior, density, log_mass, years, option.unexpected_weight)
    share *= _lensing_edge(orbit) if option.lensing else 1 - _lensing_edge(orbit)
    return (
        prior.log_scale
        + log_rate
        + math.log(2 * share * prior.mass_spread / (z[ORBITS] * orbit.flare_period_days**2))
        + z[MASS] ** 2 / 2
        - (COORDINATES - 3) / 2 * math.log(2 * math.pi)
        + _LAG_LOG_WEIGHT * option.is_pulsed
    )


@also_in_kernels
def _set_changes(orbit: Any, mass_ratio: float, orbits_apart: float) -> None:
    """The advance of periapsis, and the changes in each orbit by gravitational waves (Peters 1964)."""
    speed, e = orbit.speed_c * math.sqrt(orbit.advance_factor), orbit.eccentricity
    orbit.advance = kepler.advance_per_radian(speed, e)
    axis, rounding = kepler.shrinking_per_orbit(speed, e, mass_ratio)
    limit = 1 / math.sqrt(1 + (axis * (orbits_apart + 2) / _LARGEST_SHRINKING) ** 4) ** 0.5
    orbit.axis_change, orbit.eccentricity_change = axis * limit, rounding * limit
    of_minor_axis = 2 * e * e / (1 - e * e) * orbit.eccentricity_change  # the change of -ln(1 - e^2)
    orbit.advance_change = of_minor_axis - orbit.axis_change
    # The frequency goes as a^(-3/2), and the shrinking in an orbit as a^(-5/2) times a function of e.
    quickening = -1.5 * orbit.axis_change
    of_shrinking = (
        -2.5 * orbit.axis_change
        + 3.5 * of_minor_axis
        + 73 / 12 * e * e / (1 + 73 / 24 * e * e) * orbit.eccentricity_change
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
