"""A whole binary from its orbit: the disks, their light and its unevenness. And the paper's own binary."""

from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import YEAR_DAYS
from broker_plugin.model.binary import Binary
from broker_plugin.model.disk import tidal_radius
from broker_plugin.model.lensing import THIN_HALF_LIGHT_RADIUS
from broker_plugin.model.population import EDDINGTON_LOG_ERG_S, FEEDING_POWER, Population
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS, Cadence
from broker_plugin.simulate.look_alikes import log_uniform
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.orbits import Orbit
from broker_plugin.simulate.pulses import Pulses, random_pulses

_ROUND_SHARE = 0.25  # guessed: of binaries have thick or tilted disks; the rest are thin, in the orbit's plane
_WIDEST_DISK = 0.57  # derived: the half-light radius of a hot thin disk that fills its tidal radius


@dataclass(frozen=True)
class Lit:
    """A binary, and what differs from one of its orbits to the next."""

    binary: Binary
    flicker: float = 0.0  # the scatter of the flares' heights, as a share
    pulses: Pulses | None = None


def lit_binary(
    rng: np.random.Generator, population: Population, orbit: Orbit, first_mjd: float, options: Options
) -> Lit:
    """Nobody has measured a binary's disks, so these ranges are guesses."""
    quasar = orbit.quasar
    log_eddington = population.log_luminosity(quasar.i_mag, quasar.redshift) - EDDINGTON_LOG_ERG_S - quasar.log_mass
    binary = Binary(
        period_days=orbit.radial_period_days,
        eccentricity=orbit.eccentricity,
        inclination_deg=float(np.degrees(np.arccos(orbit.cos_inclination))),
        omega_deg=rng.uniform(0, 360),
        periapsis_mjd=float(first_mjd + orbit.radial_period_days * rng.random()),
        log_mass=quasar.log_mass,
        redshift=quasar.redshift,
        eddington_ratio=float(10 ** np.clip(log_eddington, -3, 1)),
        mass_ratio=orbit.mass_ratio,
        relativistic=True,
        accretion=False,
        light_share=rng.beta(4, 2),  # the rest is the host's and the emission lines'
        secondary_share=1 / (1 + orbit.mass_ratio**FEEDING_POWER * rng.lognormal()),
        doppler_index=rng.uniform(2, 4),  # 3 less the spectral slope
        finite_source=True,
    )
    larger, slope, is_round = log_uniform(rng, 1, 3), rng.uniform(-0.8, 0), rng.random() < _ROUND_SHARE
    if is_round:
        binary = _with_round_disks(binary, larger, slope)
    pulses, is_pulsed = random_pulses(rng, orbit.eccentricity), rng.random() < population.pulsed_share
    flicker = log_uniform(rng, 0.07, 0.25)
    return Lit(with_options(binary, options), flicker, pulses if is_pulsed and options.accretion is None else None)


def _with_round_disks(binary: Binary, larger: float, colour_slope: float) -> Binary:
    """Gaussians `larger` times the size of the secondary's thin disk, since microlensing finds larger disks."""
    half_light_cm = larger * THIN_HALF_LIGHT_RADIUS * binary.disks(R_ANGSTROM)[1].warm_cm
    radius = min(float(half_light_cm / (binary.axis_cm * tidal_radius(binary.mass_ratio))), _WIDEST_DISK)
    share = binary.light_share * float(BAND_WAVELENGTHS[0] / R_ANGSTROM) ** -colour_slope  # so it is under 1 in u too
    return replace(binary, finite_source=False, disk_radius=radius, colour_slope=colour_slope, light_share=share)


def fiducial_binary(cadence: Cadence, options: Options) -> Binary:
    """The paper's Table 1, timed so that the flare at periapsis falls in the middle of each season."""
    binary = Binary(
        period_days=YEAR_DAYS,
        eccentricity=0.4,
        inclination_deg=88.0,
        omega_deg=90.0,
        periapsis_mjd=cadence.mid_season_mjd,
        log_mass=9.0,
        redshift=0.5,
        eddington_ratio=0.2,
    )
    return with_options(binary, options)


def with_options(binary: Binary, options: Options) -> Binary:
    names = "accretion", "mass_ratio", "finite_source", "swap_accretion", "relativistic"
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.accretion is False:
        given["doppler_index"] = None
    if options.finite_source is not None:
        given["disk_radius"] = None
    return replace(binary, **given)
