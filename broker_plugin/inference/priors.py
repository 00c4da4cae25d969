"""What the population says of one object before its light curve is searched.

A light curve measures only the redshifted mass M_z = M (1 + z). Its prior follows from the object's magnitude m:

    p(log M_z | m) = integral over z of  p(z | m) N(log M_z - log(1 + z); median log M(m, z), the Eddington scatter)

A known redshift replaces the integral, and a known mass the normal. With no magnitude, the integral runs over the
number counts too. `log_binary_rate` then gives the share of such quasars that are binaries of each period.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Records, also_in_kernels
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import orbit
from broker_plugin.model.disk import HEATING
from broker_plugin.model.lensing import THIN_HALF_LIGHT_RADIUS
from broker_plugin.model.population import ROUND_ECCENTRICITY, Population, eccentricity_at, lensing_cos_inclination

_LOG_MASS_STEP = 0.1
_MAG_STEP, _SHARED_TABLES = 0.05, 256  # derived: half a step moves a prior by under 3%; they cover 13 magnitudes
LOG_MASSES = np.arange(4, 12.01, _LOG_MASS_STEP)  # of M_z: the grid on which its prior is kept
MAX_SPEED_C = 0.3  # derived: any faster, the tides would cut the minidisks inside their last stable orbits
# Guessed: the binaries that the population does not expect have this log M_z, and periods over this many e-folds.
_UNEXPECTED_LOG_MASS, _UNEXPECTED_MASS_ERR, _UNEXPECTED_EFOLDS = 8.8, 0.8, 4.0
_REDSHIFT_NODES = np.linspace(-2.9, 3.1, 31)  # in sigmas of ln(1 + z)
_FINE_ERR, _SIGMAS = 0.25, np.linspace(-40, 40, 321)  # a known mass with less error has its own grid, in its sigmas
_TYPICAL_MASS_RATIO = 0.35  # derived: near the population's median. The range of inclinations hardly depends on it
_ECCENTRICITY_QUANTILES = (np.arange(12) + 0.5) / 12  # measured: enough for the mean rates to 10%, as are these
_MASS_RATIO_QUANTILES = (np.arange(3) + 0.5) / 3
_SURVEY_PERIODS_DAYS = 60.0, 5 * YEAR_DAYS  # the default search's

# A flare's full width is about this many periods, times the orbital speed over light's, with this scatter in ln.
# Measured on the population's binaries, as is the log-normal of their flares' heights.
WIDTH_OVER_SPEED, WIDTH_SCATTER = 0.4, 0.65
TYPICAL_HEIGHT_MAG, HEIGHT_SCATTER = 0.1, 1.3
# The grid of `Priors.flare_table`, in ln of days.
LOG_PERIODS, LOG_WIDTHS = np.linspace(np.log(10), np.log(36_525), 25), np.linspace(np.log(0.5), np.log(256), 13)

_FIELDS = (
    "shortest_days", "longest_days", "mass_centre", "mass_spread", "one_plus_z", "disk_scale", "disk_power",
    "lifetime_years", "least_years", "mass_ratio_dex", "median_eccentricity", "round_share", "unexpected_share",
    "log_scale", "first_log_mass", "log_mass_step",  # of `Priors.log_mass_density`
)  # fmt: skip
PRIOR = np.dtype([(name, "f8") for name in _FIELDS])


@also_in_kernels
def log_binary_rate(
    prior: Any, mass_density: Any, log_mass: Any, years_to_merger: Any, unexpected_weight: float = 1.0
) -> Any:
    """ln of the density of binaries in ln P and in log M_z, over the binary fraction. Both cut-offs are soft."""
    stay = years_to_merger / (prior["one_plus_z"] * prior["lifetime_years"])
    expected = (1 - prior["unexpected_share"]) * mass_density * 8 / 3 * stay / (1 + stay**4)
    unexpected = np.exp(-(((log_mass - _UNEXPECTED_LOG_MASS) / _UNEXPECTED_MASS_ERR) ** 2) / 2)
    unexpected *= prior["unexpected_share"] / (np.sqrt(2 * np.pi) * _UNEXPECTED_MASS_ERR * _UNEXPECTED_EFOLDS)
    too_close = np.minimum(prior["least_years"] / years_to_merger, 20) ** 2
    return np.log(expected + unexpected_weight * unexpected + 1e-300) - too_close


@dataclass(frozen=True, eq=False)
class Priors:
    """Evidences for binaries are given over `lensing_share`, so that they are Bayes factors for the survey's."""

    population: Population
    periods_days: tuple[float, float]
    mag: float | None = None
    redshift: float | None = None
    log_mass: float | None = None
    log_mass_err: float = 0.4  # measured: of a mass from one broad line (Shen et al. 2008)

    @property
    def _known(self) -> tuple[Any, ...]:
        """All that the masses depend on. Objects of nearly one brightness share their tables."""
        mag = None if self.mag is None else round(self.mag / _MAG_STEP) * _MAG_STEP
        return self.population, mag, self.redshift, self.log_mass, self.log_mass_err

    @property
    def _joint(self) -> tuple[Floats, Floats]:
        return _joint(*self._known)

    @cached_property
    def mass_density(self) -> Floats:
        return _mass_density(*self._known)

    @property
    def is_mass_known(self) -> bool:
        """So well that LOG_MASSES is too coarse for it. The user's word is then taken, however unexpected."""
        return self.log_mass is not None and self.redshift is not None and self.log_mass_err < _FINE_ERR

    @cached_property
    def log_mass_density(self) -> Floats:
        """On the grid that `record` gives."""
        if self.is_mass_known:
            return -(_SIGMAS**2) / 2 - np.log(np.sqrt(2 * np.pi) * self.log_mass_err)
        return np.log(self.mass_density)

    @cached_property
    def record(self) -> Records:
        """The prior as kernels take it. Binaries are lighter than quasars at large, so its centre is theirs."""
        record = _record(self.is_mass_known, *self._known).copy()
        record["shortest_days"], record["longest_days"] = self.periods_days
        return record

    @cached_property
    def _one_plus_z(self) -> float:
        """1 + z of this object's binaries, rounded so that objects share their tables."""
        return round(float(self.record["one_plus_z"][0]), 1)

    @cached_property
    def flare_table(self) -> Floats:
        """(2, LOG_PERIODS, LOG_WIDTHS): ln of the density of lensing binaries, and their mean ln speed."""
        return _flare_table(self._one_plus_z, *self._known)

    def log_periodic_rate(self, period_days: Any) -> Any:
        """ln of the density in ln P of all binaries, lensing or not."""
        return self._log_rate(*_rates(self.population, self._one_plus_z), period_days)

    def log_lensing_rate(self, period_days: Any) -> Any:
        return self._log_rate(*_lensing_rates(self.population, self._one_plus_z), period_days)

    def _log_rate(self, unexpected: Floats, each: Floats, period_days: Any) -> Any:
        rates = (unexpected.sum(axis=1) + each @ self.mass_density) * _LOG_MASS_STEP
        scale = self.population.binary_fraction / lensing_share(self.population)
        return np.interp(np.log(period_days), LOG_PERIODS, np.log(scale * rates + 1e-300))

    def redshifts(self, log_redshifted_mass: Floats, rng: np.random.Generator) -> Floats:
        """A draw for each of these values of log M_z."""
        redshifts, joint = self._joint
        if len(redshifts) == 1:
            return np.full(len(log_redshifted_mass), redshifts[0])
        columns = np.abs(log_redshifted_mass[:, None] - LOG_MASSES).argmin(axis=1)
        shares = np.cumsum(joint[:, columns] + 1e-300, axis=0)
        nodes = (shares < rng.random(len(columns)) * shares[-1]).sum(axis=0) + rng.uniform(-0.5, 0.5, len(columns))
        return np.interp(nodes, np.arange(len(redshifts)), redshifts)


@lru_cache(maxsize=_SHARED_TABLES)
def _joint(
    population: Population, mag: float | None, redshift: float | None, log_mass: float | None, err: float
) -> tuple[Floats, Floats]:
    """Redshifts, and the density of log M_z together with each: (redshifts, LOG_MASSES)."""
    redshifts, weights = _redshifts(population, redshift)
    if log_mass is not None:
        return redshifts, weights[:, None] * _normal(log_mass + np.log10(1 + redshifts), err)
    mags = np.linspace(population.brightest_mag, population.faintest_mag, 18) if mag is None else [mag]
    joint = np.sum(
        [population.counts(each) * _joint_density(population, each, redshifts, weights) for each in mags], axis=0
    )
    return redshifts, joint / (np.sum(joint) * _LOG_MASS_STEP)


@lru_cache(maxsize=_SHARED_TABLES)
def _record(
    is_mass_known: bool,
    population: Population,
    mag: float | None,
    redshift: float | None,
    log_mass: float | None,
    err: float,
) -> Records:
    redshifts, joint = _joint(population, mag, redshift, log_mass, err)
    tilt = _lensing_rates(population, 1 + population.median_redshift)[1].mean(axis=0, where=_is_surveyed()[:, None])
    weights = joint * tilt / (joint @ tilt).sum()
    centre = weights.sum(axis=0) @ LOG_MASSES
    record = _plain_record(population, _SURVEY_PERIODS_DAYS, weights.sum(axis=1) @ (1 + redshifts))
    record["mass_centre"] = centre
    record["mass_spread"] = np.sqrt(weights.sum(axis=0) @ (LOG_MASSES - centre) ** 2 + _LOG_MASS_STEP**2 / 12)
    if log_mass is None:
        # A disk's size follows its luminosity. As far as a lower mass means a higher Eddington ratio, and not a nearer
        # and dimmer quasar, the disk stays as large as that of the median mass.
        masses = joint.sum(axis=0) / joint.sum()
        median = masses @ LOG_MASSES
        by_ratio = min(population.log_eddington_scatter**2 / (masses @ (LOG_MASSES - median) ** 2), 1)
        record["disk_scale"] *= 10 ** (2 / 3 * by_ratio * median)
        record["disk_power"] += 2 / 3 * by_ratio
    elif is_mass_known:
        record["mass_centre"] = centre = log_mass + np.log10(1 + redshifts[0])
        record["mass_spread"], record["log_mass_step"] = err, err * np.diff(_SIGMAS[:2])
        record["first_log_mass"], record["unexpected_share"] = centre + err * _SIGMAS[0], 0
    record["log_scale"] = np.log(population.binary_fraction / lensing_share(population))
    return record


@lru_cache(maxsize=_SHARED_TABLES)
def _mass_density(*known: Any) -> Floats:
    return _joint(*known)[1].sum(axis=0) + 1e-30


@lru_cache(maxsize=_SHARED_TABLES)
def _flare_table(one_plus_z: float, population: Population, *known: Any) -> Floats:
    (widths, log_speeds), (unexpected, each) = _widths_and_speeds(), _lensing_rates(population, one_plus_z)
    rates = (unexpected + each * _mass_density(population, *known)) * population.binary_fraction * _LOG_MASS_STEP
    density = (rates[:, None] @ widths)[:, 0] + 1e-300
    mean_log_speed = ((rates * log_speeds)[:, None] @ widths)[:, 0] / density
    return np.array([np.log(density / lensing_share(population)), mean_log_speed])


@cache
def lensing_share(population: Population) -> float:
    """The share of the survey's quasars that are lensing binaries, with periods of 60 days to five years."""
    unexpected, each = _lensing_rates(population, 1 + population.median_redshift)
    rates = (unexpected + each * _mass_density(population, None, None, None, 0.0)).sum(axis=1) * _LOG_MASS_STEP
    log_periods = np.log(np.geomspace(*_SURVEY_PERIODS_DAYS, 200))
    each_period = np.exp(np.interp(log_periods, LOG_PERIODS, np.log(rates)))
    return float(population.binary_fraction * np.trapezoid(each_period, log_periods))


def _plain_record(population: Population, periods_days: tuple[float, float], one_plus_z: float) -> Records:
    record = np.zeros(1, PRIOR)
    # A thin disk's half-light radius over the total r_g is disk_scale / M_z^disk_power, for a hole with half of the
    # mass and half of the gas.
    heating = HEATING * population.eddington_ratio / 4 * R_ANGSTROM**4 / orbit.gravitational_radius_cm(0.0)
    record[0] = (
        *periods_days, 0, 0, one_plus_z, THIN_HALF_LIGHT_RADIUS * np.cbrt(heating) / one_plus_z, 1 / 3,
        population.lifetime_years, population.least_years_to_merger, -np.log10(population.least_mass_ratio),
        population.median_eccentricity, population.round_share, population.unexpected_share, 0, LOG_MASSES[0],
        _LOG_MASS_STEP,
    )  # fmt: skip
    return record


def _is_surveyed() -> np.ndarray:
    return np.abs(LOG_PERIODS - np.log(YEAR_DAYS)) < 1  # the periods at which most binaries can be found


def _redshifts(population: Population, known: float | None) -> tuple[Floats, Floats]:
    if known is not None:
        return np.array([max(known, 1e-3)]), np.ones(1)
    redshifts = (1 + population.median_redshift) * np.exp(population.log_stretch_scatter * _REDSHIFT_NODES) - 1
    weights = np.exp(-(_REDSHIFT_NODES**2) / 2)
    return np.maximum(redshifts, 0.005), weights / weights.sum()


def _normal(centres: Floats, err: float) -> Floats:
    err = max(err, 0.07)  # derived: the grid cannot hold a narrower one
    return np.exp(-(((LOG_MASSES - centres[:, None]) / err) ** 2) / 2) / (np.sqrt(2 * np.pi) * err)


def _joint_density(population: Population, mag: Any, redshifts: Floats, weights: Floats) -> Floats:
    """A quasar is never under the least luminosity, which rules out the lowest redshifts for a faint one."""
    over_least = population.log_luminosity(mag, redshifts) - population.least_log_luminosity
    weights = weights / (1 + np.exp(-np.maximum(over_least, -5) / 0.1))
    centres = np.clip(population.median_log_mass(mag, redshifts) + np.log10(1 + redshifts), 5, 10.5)
    return weights[:, None] * _normal(centres, population.log_eddington_scatter)


@cache
def _speeds() -> Floats:
    return np.minimum(orbit.speed_c(np.exp(LOG_PERIODS)[:, None], LOG_MASSES, 0.0), MAX_SPEED_C)


@cache
def _years_to_merger(population: Population) -> tuple[Floats, Floats]:
    """Kinds of orbit: the share of each, and its time to merger on (LOG_PERIODS, LOG_MASSES)."""
    eccentric = eccentricity_at(np.sqrt(-2 * np.log(_ECCENTRICITY_QUANTILES)), population.median_eccentricity)
    shares = np.r_[population.round_share, np.full(len(eccentric), (1 - population.round_share) / len(eccentric))]
    ratios = population.least_mass_ratio**_MASS_RATIO_QUANTILES
    orbits = [orbit.orbits_to_merger(_speeds(), e, q) for e in (ROUND_ECCENTRICITY, *eccentric) for q in ratios]
    return shares.repeat(len(ratios)) / len(ratios), np.array(orbits) * np.exp(LOG_PERIODS)[:, None] / YEAR_DAYS


@cache
def _rates(population: Population, one_plus_z: float) -> tuple[Floats, Floats]:
    """`log_binary_rate` is linear in the masses' density. Its two terms, on (LOG_PERIODS, LOG_MASSES)."""
    prior, (shares, years) = (
        _plain_record(population, _SURVEY_PERIODS_DAYS, one_plus_z)[0],
        _years_to_merger(population),
    )
    without, whole = (
        np.tensordot(shares, np.exp(log_binary_rate(prior, density, LOG_MASSES, years)), 1) for density in (0.0, 1.0)
    )
    return without, np.maximum(whole - without, 1e-300)


@cache
def _lensing_rates(population: Population, one_plus_z: float) -> tuple[Floats, Floats]:
    aligned = lensing_cos_inclination(_speeds(), _TYPICAL_MASS_RATIO)
    unexpected, each = _rates(population, one_plus_z)
    return unexpected * aligned, each * aligned


@cache
def _widths_and_speeds() -> tuple[Floats, Floats]:
    """The density of ln width, (periods, masses, widths), and ln speed, (periods, masses)."""
    expected = np.log(WIDTH_OVER_SPEED * _speeds()) + LOG_PERIODS[:, None]
    misses = (LOG_WIDTHS - expected[..., None]) / WIDTH_SCATTER
    return np.exp(-(misses**2) / 2) / (np.sqrt(2 * np.pi) * WIDTH_SCATTER), np.log(_speeds())
