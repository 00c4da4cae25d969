"""The survey's quasars and the binaries among them. The search takes its priors from here, and the simulator its draws.

A quasar of apparent magnitude m at redshift z has the luminosity and the mass

    L = K 4 pi D_L(z)^2 nu F_nu(m)            M = L / (lambda 1.26e38 erg/s) solar masses

where K is the bolometric correction and the Eddington ratio lambda is log-normal. A share f of quasars are binaries
in the last T years before they merge. Gravitational waves bring a binary of period P to merger in a time t, which goes
as P^(8/3), so the share of quasars that are binaries in one e-fold of period is

    dn / d ln P = f (8/3) t(P, M, q, e) / T           while t < T

Orbits point every way. One *lenses* if at conjunction a hole passes within `LENSING_RINGS` Einstein radii of the other.
docs/population.md gives the source of each number.
"""

import hashlib
import tomllib
from dataclasses import astuple, dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.compiled import also_in_kernels
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import C_CGS, MAX_ECCENTRICITY

FORMAT_VERSION = 1
BUNDLED_POPULATION = "bundled"
LENSING_RINGS = 2.0  # derived: a point that passes further out is magnified by under 6%
ROUND_ECCENTRICITY = 0.03  # guessed: the median of the orbits that gas has made round
# The lighter hole is the better fed, by about q to minus this power for q over 0.1 (Duffell et al. 2020). The ratio of
# the two disks' light is taken to scatter about that by a factor of e, which is a guess.
FEEDING_POWER = 0.7
RAYLEIGH_MEDIAN = float(np.sqrt(2 * np.log(2)))  # of the length of two unit normals
EDDINGTON_LOG_ERG_S = 38.1  # derived: for one solar mass
_I_BAND_HZ = C_CGS / 7546e-8
_HUBBLE_CM, _MATTER_SHARE = 1.367e28, 0.31  # c / H0 and Omega_m of a flat universe (Planck 2018)
_MOST_BYTES = 100_000


@dataclass(frozen=True, kw_only=True)
class Population:
    """Masses are log10 of solar masses, luminosities log10 of erg/s, and magnitudes AB in the i band.

    >>> selflens.Population(binary_fraction=0.01).lifetime_years
    10000000.0
    """

    # The number counts, dN/dm = 1 / (10^(-bright (m - break)) + 10^(-faint (m - break))), and the redshifts.
    # Measured: fitted to counts that were made from the luminosity function of Shen et al. (2020).
    brightest_mag: float = 16.0
    faintest_mag: float = 24.5
    break_mag: float = 19.4
    bright_count_slope: float = 0.77
    faint_count_slope: float = 0.014
    median_redshift: float = 1.55
    log_stretch_scatter: float = 0.32  # of ln(1 + z), which is normal
    least_log_luminosity: float = 44.0  # derived: those counts end at an absolute magnitude of -20

    # Measured on the virial masses of Stripe 82's quasars (Shen et al. 2008), whose own error of 0.3 dex is added.
    bolometric_correction: float = 5.0
    eddington_ratio: float = 0.15  # the median
    log_eddington_scatter: float = 0.45

    # The binaries. Nobody has measured these.
    binary_fraction: float = 0.1  # guessed: of quasars, at any period
    lifetime_years: float = 1e7  # a quasar's, which is taken to end at the merger
    least_years_to_merger: float = 50.0  # guessed: any closer, the orbit changes too fast for our model of it
    least_mass_ratio: float = 0.1  # the ratio is flat in its logarithm, from this to 1
    round_share: float = 0.3  # guessed: gas makes some orbits round, and drives the rest towards one eccentricity
    median_eccentricity: float = 0.45  # of the rest
    pulsed_share: float = 0.5  # guessed: of binaries are fed in pulses, once an orbit
    # Guessed: this share obey none of the above. Their periods and masses are spread widely, so that the search does
    # not miss a loud binary for being of a kind that nobody expected.
    unexpected_share: float = 0.03

    def __post_init__(self) -> None:
        for field in fields(self):
            value, (low, high) = getattr(self, field.name), _LIMITS[field.name]
            if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
                raise InputError(f"{field.name} is {value!r}: give a number from {low:g} to {high:g}")
        if self.faintest_mag <= self.brightest_mag:
            raise InputError(f"faintest_mag is {self.faintest_mag:g}: give more than {self.brightest_mag:g}")

    @cached_property
    def version(self) -> str:
        """A digest of the numbers."""
        return hashlib.sha256(repr([float(value) for value in astuple(self)]).encode()).hexdigest()[:8]

    def counts(self, mag: Any) -> Floats:
        """Quasars in each magnitude, to a constant factor, before the least luminosity is applied."""
        fainter = np.asarray(mag) - self.break_mag
        return 1 / (10 ** (-self.bright_count_slope * fainter) + 10 ** (-self.faint_count_slope * fainter))

    def log_luminosity(self, mag: Any, redshift: Any) -> Floats:
        """nu F_nu is taken to be the same at every frequency, so no K-correction is needed."""
        area_cm2 = 4 * np.pi * luminosity_distance_cm(redshift) ** 2
        return np.log10(self.bolometric_correction * area_cm2 * _I_BAND_HZ) - 0.4 * (mag + 48.6)

    def median_log_mass(self, mag: Any, redshift: Any) -> Floats:
        return self.log_luminosity(mag, redshift) - EDDINGTON_LOG_ERG_S - np.log10(self.eddington_ratio)


_LIMITS = {
    "brightest_mag": (8, 30), "faintest_mag": (8, 30), "break_mag": (8, 30), "bright_count_slope": (-2, 2),
    "faint_count_slope": (-2, 2), "median_redshift": (0.01, 7), "log_stretch_scatter": (0.02, 1),
    "least_log_luminosity": (38, 47), "bolometric_correction": (1, 100), "eddington_ratio": (1e-4, 10),
    "log_eddington_scatter": (0.1, 2), "binary_fraction": (1e-9, 1), "lifetime_years": (1e3, 1e10),
    "least_years_to_merger": (10, 1e3), "least_mass_ratio": (0.01, 1), "round_share": (0.001, 0.999),
    "median_eccentricity": (0.05, 0.7), "pulsed_share": (0.001, 0.999), "unexpected_share": (1e-9, 0.999),
}  # fmt: skip


def luminosity_distance_cm(redshift: Any) -> Floats:
    return (1 + np.asarray(redshift)) * np.interp(redshift, *_comoving_distances_cm())


@cache
def _comoving_distances_cm() -> tuple[Floats, Floats]:
    """The integral of c dz / H(z). astropy's cosmology would take a second to import."""
    edges = np.linspace(0, 12, 2401)
    expansion = np.sqrt(_MATTER_SHARE * (1 + (edges[1:] + edges[:-1]) / 2) ** 3 + 1 - _MATTER_SHARE)
    return edges, _HUBBLE_CM * np.append(0, np.cumsum(np.diff(edges) / expansion))


@also_in_kernels
def eccentricity_at(length: Any, median: Any) -> Any:
    """The eccentricities' distribution, as a function of the `length` of a pair of unit normals.

    With a median of 0.45, the central 68% lie from 0.24 to 0.64.
    """
    return MAX_ECCENTRICITY * np.tanh(np.arctanh(median / MAX_ECCENTRICITY) * length / RAYLEIGH_MEDIAN)


@also_in_kernels
def lensing_cos_inclination(speed_c: Any, mass_ratio: Any) -> Any:
    """The orbit lenses if cos i is under this, so it is also the share of such orbits that lens.

    The heavier hole's Einstein radius is sqrt(4 G m a / c^2), which is 2 beta sqrt(m / M) of the separation a.
    """
    return np.minimum(LENSING_RINGS * 2 * speed_c / np.sqrt(1 + mass_ratio), 0.95)


@cache
def load_population(name_or_path: str) -> Population:
    """The bundled population by its name, or a TOML file of the fields that differ from it."""
    if name_or_path == BUNDLED_POPULATION:
        return Population()
    cure = f"give {BUNDLED_POPULATION}, or a TOML file with lines such as binary_fraction = 0.01"
    if not Path(name_or_path).is_file():
        raise InputError(f"{name_or_path}: there is no such population; {cure}")
    with open(name_or_path, "rb") as file:
        content = file.read(_MOST_BYTES)
    try:
        given = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{name_or_path}: this is not a population ({error}); {cure}") from None
    if (version := given.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"{name_or_path}: format {version} is from a newer selflens; upgrade")
    if unknown := sorted(given.keys() - _LIMITS.keys()):
        raise InputError(f"{name_or_path}: a population has no field {unknown[0]!r}; choose from {', '.join(_LIMITS)}")
    try:
        return Population(**given)
    except InputError as error:
        raise InputError(f"{name_or_path}: {error}") from None
