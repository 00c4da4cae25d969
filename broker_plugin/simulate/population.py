"""The distributions that mock objects are drawn from. docs/simulating.md tabulates them."""

from dataclasses import replace
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import MAG_PER_EFOLD, YEAR_DAYS, Floats
from broker_plugin.model import orbit
from broker_plugin.model.binary import Binary
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS, Cadence
from broker_plugin.simulate.look_alikes import log_uniform
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.variability import Noise

_LYMAN_ALPHA_ANGSTROM = 1216.0
PERIODS_DAYS = 60.0, 5 * YEAR_DAYS  # those of the default search
_MOST_TRIES = 10_000
LOG_MASSES = 7.0, 10.0
SHORTEST_LIFE_YEARS = 100.0  # binaries closer to merger are too rare to meet
CLOSEST_RADII = 20.0  # in gravitational radii: any closer, the holes would have no minidisks


def random_magnitude(rng: np.random.Generator, brightest: float = 17.5, faintest: float = 23.0) -> float:
    """With counts that rise by 0.25 dex a magnitude."""
    return brightest + 4 * float(np.log10(rng.uniform(1, 10 ** ((faintest - brightest) / 4))))


def random_redshift(rng: np.random.Generator) -> float:
    return min(0.1 + rng.gamma(3.5, 0.4), 4.5)


def random_error_scale(rng: np.random.Generator) -> float:
    """Rubin's first alerts scatter by 1 to 4.3 times their errors."""
    return min(1 + rng.lognormal(np.log(0.15), 0.9), 4.3)


def power_law_colours_mag(slope: float) -> Floats:
    """Each band's magnitude less r's, when the flux goes as wavelength ** slope."""
    return -MAG_PER_EFOLD * slope * np.log(BAND_WAVELENGTHS / R_ANGSTROM)


def quasar_colours_mag(rng: np.random.Generator, redshift: float) -> Floats:
    """A power law, dimmed by the forest to the blue of Lyman alpha."""
    forest = 6 * np.maximum(1 - BAND_WAVELENGTHS / (_LYMAN_ALPHA_ANGSTROM * (1 + redshift)), 0)
    return power_law_colours_mag(rng.normal(0.5, 0.3)) + forest


def random_noise(rng: np.random.Generator, redshift: float, smooth: bool) -> Noise:
    """Chosen by hand. docs/simulating.md sets them beside real quasars."""
    tau_days = float(np.clip(rng.lognormal(np.log(170), 0.85) * (1 + redshift), 25, 5000))
    return Noise(
        sigma_mag=float(np.clip(rng.lognormal(np.log(0.14), 0.45) * (tau_days / 400) ** 0.2, 0.02, 0.6)),
        tau_days=tau_days,
        colour_slope=rng.normal(-0.5, 0.25),
        own_share=log_uniform(rng, 0.002, 0.08),
        smooth_days=min(log_uniform(rng, 2, 40), tau_days / 3) if smooth else 0.0,
        error_scale=random_error_scale(rng),
    )


def random_oscillator(rng: np.random.Generator, noise: Noise) -> Noise:
    """From overdamped, as most quasars are, to ringing for a few cycles."""
    return replace(noise, oscillator_days=log_uniform(rng, 100, 3000), oscillator_quality=log_uniform(rng, 0.05, 5))


def random_binary(
    rng: np.random.Generator,
    mjd: Floats,
    redshift: float,
    options: Options,
    periods_days: tuple[float, float] | None = None,
) -> Binary:
    """A binary that a search of these times covers, near enough to edge-on to lens. It may be too faint to find."""
    shortest, longest = periods_days or (PERIODS_DAYS[0], np.clip(np.ptp(mjd) / 2, *PERIODS_DAYS))
    for _ in range(_MOST_TRIES):
        flare_days, log_mass = log_uniform(rng, shortest, longest), rng.uniform(*LOG_MASSES)
        eccentricity, mass_ratio = rng.uniform(0, 0.79), log_uniform(rng, 0.1, 1)
        mass_ratio, period_days = options.mass_ratio or mass_ratio, flare_days
        for _ in range(3):  # flares come 1 + k times in a radial period, and k depends weakly on that period
            speed = orbit.speed_c(period_days, log_mass, redshift)
            period_days = flare_days * (1 + orbit.advance_per_radian(speed, eccentricity))
        speed = orbit.speed_c(period_days, log_mass, redshift)
        life_days = orbit.orbits_to_merger(speed, eccentricity, mass_ratio) * period_days
        lasts = life_days > max(SHORTEST_LIFE_YEARS * YEAR_DAYS, 2 * (np.ptp(mjd) + 5 * period_days))
        if lasts and (1 - eccentricity) / speed**2 > CLOSEST_RADII:
            break
    else:
        raise InputError(f"no binary of {shortest:g} to {longest:g} days lasts at redshift {redshift:g}: allow longer")
    # Orbits point every way, so those that lens pass at a distance that is uniform in Einstein radii.
    binary = Binary(
        period_days=float(period_days),
        eccentricity=eccentricity,
        inclination_deg=float(np.degrees(np.arccos(rng.uniform(0.05, 1.2) * einstein_angle(speed, eccentricity)))),
        omega_deg=rng.uniform(0, 360),
        periapsis_mjd=float(mjd[0] + period_days * rng.random()),
        log_mass=log_mass,
        redshift=redshift,
        mass_ratio=mass_ratio,
        relativistic=True,
        **_random_light(rng),
    )
    return _with_options(binary, options)


def einstein_angle(speed: float, eccentricity: float) -> float:
    """An equal-mass binary's Einstein radius over its separation, at the semi-latus rectum: sqrt(2 r_g / p)."""
    return float(speed * np.sqrt(2 / (1 - eccentricity**2)))


def random_flicker(rng: np.random.Generator) -> float:
    """How much a flare's height changes from orbit to orbit, as its disk's light does."""
    return rng.uniform(0.1, 0.2)


def _random_light(rng: np.random.Generator) -> dict[str, Any]:
    """Half follow thin-disk theory. The rest are round, since lensed quasars' disks are larger than it says."""
    light = {
        "eddington_ratio": log_uniform(rng, 0.03, 1),
        "light_share": rng.uniform(0.3, 1),
        "accretion": bool(rng.random() < 0.5),
        "secondary_share": rng.uniform(0.15, 0.85),
        "doppler_index": rng.uniform(2, 4),  # 3 less the spectral slope
    }
    slope, radius = rng.uniform(-0.8, 0), log_uniform(rng, 0.1, 0.7)
    if rng.random() < 0.5:
        return light | {"finite_source": True}
    share = light["light_share"] * float(BAND_WAVELENGTHS[0] / R_ANGSTROM) ** -slope  # so that it is under 1 in u too
    return light | {"light_share": share, "colour_slope": slope, "disk_radius": radius}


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
    return _with_options(binary, options)


def _with_options(binary: Binary, options: Options) -> Binary:
    names = "accretion", "mass_ratio", "finite_source", "swap_accretion", "relativistic"
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    if options.accretion is False:
        given["doppler_index"] = None
    if options.finite_source is not None:
        given["disk_radius"] = None
    return replace(binary, **given)
