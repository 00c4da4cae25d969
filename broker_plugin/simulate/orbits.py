"""The orbits of binaries, drawn from the population.

The population makes some orbits thousands of times as common as others. So a draw proposes a few thousand orbits from
simple distributions, weighs each by the population's density, and picks one by weight. To draw detectable binaries
more often, the weights are multiplied by a rough chance of detection, and the one that is picked is divided by it.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import orbit
from broker_plugin.model.lensing import point_magnification
from broker_plugin.model.population import (
    LENSING_RINGS,
    ROUND_ECCENTRICITY,
    Population,
    eccentricity_at,
    lensing_cos_inclination,
)
from broker_plugin.simulate.quasars import LOG_MASSES, Quasar, median_log_masses

PROPOSALS = 8192  # measured: worth 50 or more equal ones, so the pick is off the population by 2% at most
PERIODS_DAYS = 60.0, 5 * YEAR_DAYS  # those of the default search
MOST_ECCENTRICITY = 0.79  # the last of binlite's tables, which the disks' temperatures need
_CLOSEST_RADII = 20.0  # in gravitational radii: any closer, the holes would have no minidisks
_MASS_SIGMAS = -5.0, 3.0  # proposals reach further below the median mass, since light binaries last longer
_LEAST_FAVOUR = 0.002  # guessed: hopeless binaries are still drawn, or their number would be unknown
_LIMITS = {"period_days": (1, 1e5), "log_mass": LOG_MASSES, "mass_ratio": (0.01, 1), "eccentricity": (0, 0.79)}


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """Which binaries to draw. The period is the observed time between one hole's flares. None: the population's."""

    period_days: tuple[float, float] = PERIODS_DAYS
    log_mass: tuple[float, float] | None = None
    mass_ratio: tuple[float, float] | None = None
    eccentricity: tuple[float, float] | None = None
    # Flat in the eccentricity and in the logarithm of the rest, and as likely in one quasar as in another.
    flat: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in _LIMITS.items():
            if (given := getattr(self, name)) is not None:
                if len(given) != 2 or not low <= given[0] <= given[1] <= high:
                    raise InputError(f"{name} is {given}: give two numbers from {low:g} to {high:g}, the lower first")
                object.__setattr__(self, name, (float(given[0]), float(given[1])))

    def filled(self, population: Population) -> "Ranges":
        """With every range stated."""
        return Ranges(
            period_days=self.period_days,
            log_mass=self.log_mass or ((7.0, 10.0) if self.flat else LOG_MASSES),
            mass_ratio=self.mass_ratio or (population.least_mass_ratio, 1.0),
            eccentricity=self.eccentricity or (0.0, MOST_ECCENTRICITY),
            flat=self.flat,
        )


@dataclass(frozen=True, kw_only=True)
class Hosts:
    """The quasars that the proposals are put in: one for all, or one for each."""

    i_mag: Any
    redshift: Any
    weight: Any = 1.0


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """What the rough chance of detection needs to know of a light curve."""

    span_days: float
    n_visits: int
    depth_mag: float  # of a typical visit, at 5 sigma


@dataclass(frozen=True, kw_only=True)
class Orbit:
    """One orbit, or arrays of them."""

    quasar: Quasar
    flare_period_days: Any
    radial_period_days: Any
    mass_ratio: Any
    eccentricity: Any
    cos_inclination: Any
    lensing_share: Any  # of such orbits, pointing every way
    # Averaged over many draws, this is the share of all quasars that are binaries of the kind that was asked for.
    weight: Any


def random_orbit(
    rng: np.random.Generator,
    population: Population,
    hosts: Hosts,
    ranges: Ranges,
    sampling: Sampling,
    lenses: bool = True,
    oversampling: float = 0.0,
) -> Orbit | None:
    """One that lenses, or one that does not. None if no binary within the ranges could last in these hosts.

    `oversampling` is the power of the chance of detection by which orbits are favoured.
    """
    proposed = _proposals(rng, population, hosts, ranges.filled(population), sampling.span_days, lenses)
    favour = _chance_of_detection(proposed, sampling, lenses, max(oversampling, 1)) ** oversampling
    chances = np.cumsum(proposed.weight * favour)
    if not chances[-1] > 0:
        return None
    k = chances.searchsorted(rng.uniform(0, chances[-1]), side="right")

    def picked(record: Any) -> dict[str, Any]:
        names = (each.name for each in fields(record) if each.name != "quasar")
        return {name: float(np.broadcast_to(getattr(record, name), PROPOSALS)[k]) for name in names}

    weight = float(chances[-1] / PROPOSALS / favour[k])
    return replace(Orbit(quasar=Quasar(**picked(proposed.quasar)), **picked(proposed)), weight=weight)


def _proposals(
    rng: np.random.Generator, population: Population, hosts: Hosts, ranges: Ranges, span_days: float, lenses: bool
) -> Orbit:
    """Arrays of `PROPOSALS` orbits. Each weight is the population's density over that of the proposal."""
    assert ranges.log_mass and ranges.mass_ratio and ranges.eccentricity
    flare_days, mass_ratio = (
        low * (high / low) ** rng.random(PROPOSALS) for low, high in (ranges.period_days, ranges.mass_ratio)
    )
    if ranges.flat:
        log_mass, eccentricity = (rng.uniform(*own, PROPOSALS) for own in (ranges.log_mass, ranges.eccentricity))
    else:
        log_mass, mass_weight = _masses(rng, population, hosts, ranges.log_mass)
        eccentricity = _eccentricities(rng, population, ranges.eccentricity)

    period_days = flare_days
    for _ in range(2):  # flares come 1 + k times in a radial period, and k depends weakly on that period
        speed = orbit.speed_c(period_days, log_mass, hosts.redshift)
        period_days = flare_days * (1 + orbit.advance_per_radian(speed, eccentricity))
    speed = orbit.speed_c(period_days, log_mass, hosts.redshift)
    life_days = orbit.orbits_to_merger(speed, eccentricity, mass_ratio) * period_days
    # The truth table follows the orbit for five more periods, and our model of it holds for half its life.
    lasts = life_days > np.maximum(population.least_years_to_merger * YEAR_DAYS, 2 * (span_days + 5 * period_days))
    weight = hosts.weight * (lasts & ((1 - eccentricity) / speed**2 > _CLOSEST_RADII))
    if not ranges.flat:
        share_of_life = life_days / (1 + hosts.redshift) / YEAR_DAYS / population.lifetime_years
        e_folds = np.log(ranges.period_days[1] / ranges.period_days[0]) or 1.0
        in_an_e_fold = population.binary_fraction * 8 / 3 * share_of_life * (share_of_life < 1)
        weight = weight * mass_weight * in_an_e_fold * e_folds

    edge = lensing_cos_inclination(speed, mass_ratio)
    return Orbit(
        quasar=Quasar(i_mag=hosts.i_mag, redshift=hosts.redshift, log_mass=log_mass),  # type: ignore[arg-type]
        flare_period_days=flare_days,
        radial_period_days=period_days,
        mass_ratio=mass_ratio,
        eccentricity=eccentricity,
        cos_inclination=rng.uniform(0, edge) if lenses else rng.uniform(edge, 1),
        lensing_share=edge,
        weight=weight * (edge if lenses else 1 - edge),
    )


def _masses(
    rng: np.random.Generator, population: Population, hosts: Hosts, limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Evenly spread, and the weights that make them log-normal about each host's median."""
    median, scatter = median_log_masses(population, hosts.i_mag, hosts.redshift), population.log_eddington_scatter
    low, high = (np.clip(median + sigmas * scatter, *limits) for sigmas in _MASS_SIGMAS)
    log_mass = rng.uniform(low, high, PROPOSALS)
    density = np.exp(-(((log_mass - median) / scatter) ** 2) / 2) / (scatter * np.sqrt(2 * np.pi))
    return log_mass, density * (high - low if limits[0] < limits[1] else 1.0)


def _eccentricities(rng: np.random.Generator, population: Population, limits: tuple[float, float]) -> Floats:
    grid, lengths = np.linspace(0, MOST_ECCENTRICITY, 400), np.linspace(0, 8, 400)
    round_ones, others = (
        np.interp(grid, eccentricity_at(lengths, median), 1 - np.exp(-(lengths**2) / 2))
        for median in (ROUND_ECCENTRICITY, population.median_eccentricity)
    )
    below = population.round_share * round_ones + (1 - population.round_share) * others
    low, high = np.interp(limits, grid, below)
    return np.clip(np.interp(rng.uniform(low, high, PROPOSALS), below, grid), *limits)


def _chance_of_detection(proposed: Orbit, sampling: Sampling, lenses: bool, margin: float) -> Floats:
    """From a rough signal-to-noise ratio. It only decides which binaries are drawn more often, so it can be crude.

    Its numbers were chosen to follow the ideal ratio of 300 mocks. A `margin` over 1 asks for a louder binary.
    """
    period_days, quasar = proposed.flare_period_days, proposed.quasar
    if lenses:  # the lensed disk has a fifth of the light, and a size that caps its magnification
        rings = LENSING_RINGS * proposed.cos_inclination / proposed.lensing_share
        height: Any = (point_magnification(np.hypot(rings, 0.035 / proposed.lensing_share)) - 1) / 5
        width_days = period_days * proposed.lensing_share / 5
    else:  # only its pulses and its boost can show
        height, width_days = 0.15, period_days / 3
    visits = width_days * sampling.n_visits / max(sampling.span_days, 1)
    error = 0.2 * 10 ** (0.4 * (quasar.i_mag - sampling.depth_mag))
    wander = 0.015 * np.sqrt(width_days)  # a faint quasar's, in magnitudes
    each = height / np.sqrt(error**2 / np.maximum(visits, 1) + wander**2)
    flares = sampling.span_days / period_days * 0.7 * np.minimum(visits, 1)  # the rest fall between seasons
    loud = np.minimum(each * np.sqrt(flares) / (10 * margin), 1) ** 2 * np.minimum(each / 3, 1) ** 0.5
    return np.maximum(loud * np.minimum(flares / (4 * margin**0.5), 1) ** 2, _LEAST_FAVOUR / margin**3)
