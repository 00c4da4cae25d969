"""A binary's light curve: accretion, Doppler boost and self-lensing (Park et al., Eq. 4).

This plain NumPy form is the reference: compiled forms are tested against it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model import accretion, orbit
from broker_plugin.model.disk import Disk, disks, tidal_radius
from broker_plugin.model.evolution import LAST_SHARE, Elements, evolve
from broker_plugin.model.lensing import (
    CLOSEST,
    FAR,
    HALF_LIGHT_SIGMAS,
    THICKNESS,
    disk_magnification,
    gaussian_magnification,
    line_magnification,
    point_magnification,
)

DISK_FIELDS = "period_days", "eccentricity", "log_mass", "redshift", "eddington_ratio", "mass_ratio", "swap_accretion"
_LIMITS = {
    "period_days": (0.01, 1e7), "eccentricity": (0, accretion.MAX_ECCENTRICITY), "inclination_deg": (0, 180),
    "omega_deg": (-1e4, 1e4), "periapsis_mjd": (-1e8, 1e8), "log_mass": (3, 12), "redshift": (0, 12),
    "eddington_ratio": (1e-4, 100), "light_share": (0, 1), "mass_ratio": (0.01, 1), "advance_factor": (0, 100),
    "secondary_share": (0, 1), "colour_slope": (-10, 10), "disk_radius": (0, 10), "doppler_index": (-10, 10),
    "feeding_eccentricity": (0, accretion.MAX_ECCENTRICITY), "disk_slope": (0, 2), "thin_share": (0, 1),
}  # fmt: skip
_TIMING_DAYS = 1e-7  # conjunctions are found to a hundredth of a second


@dataclass(frozen=True, kw_only=True)
class Binary:
    """Two black holes, their orbit and their disks. Times are as observed. docs/model.md explains each field.

    >>> orbit = dict(period_days=365.25, eccentricity=0.4, inclination_deg=88, omega_deg=90, periapsis_mjd=61000)
    >>> binary = selflens.Binary(**orbit, log_mass=9, redshift=0.5, relativistic=True)
    >>> primary_behind_mjd, secondary_behind_mjd = binary.conjunctions_between(60900, 61100)
    >>> secondary_behind_mjd.round().tolist()
    [61000.0]
    """

    period_days: float  # as observed, from periapsis to periapsis
    eccentricity: float
    inclination_deg: float  # 90 is edge-on
    omega_deg: float  # at 90 the secondary is behind the primary at periapsis
    periapsis_mjd: float
    log_mass: float  # of both holes, in solar masses
    redshift: float
    eddington_ratio: float = 0.2
    light_share: float = 1.0  # of the mean light; the rest is the host's, and steady
    accretion: bool = True  # False: the flares alone, with no accretion or Doppler modulation
    mass_ratio: float = 1.0  # the secondary's over the primary's
    finite_source: bool = False  # lens the minidisks, not points
    swap_accretion: bool = False  # give each hole the accretion that binlite gives the other

    relativistic: bool = False  # the orbit advances and shrinks; the elements above hold at `periapsis_mjd`
    advance_factor: float = 1.0  # multiplies r_g / a in the advance and the shrinking, but not in the light
    secondary_share: float | None = None  # of the minidisks' mean light, in every band
    colour_slope: float | None = None  # the minidisks have light_share * (wavelength / r band)^this of the mean light
    disk_radius: float | None = None  # lens round Gaussians, whose half-light radii are this many tidal radii
    doppler_index: float | None = None  # the power of the Doppler factor: by default 4 with `accretion`, else 0
    feeding_eccentricity: float | None = None  # that of binlite's accretion pattern: by default the orbit's
    disk_slope: float = 0.0  # `disk_radius` holds in the r band, and goes as wavelength to this power
    thin_share: float = 0.0  # the share of the light of `disk_radius`'s disks that comes from thin ones

    def __post_init__(self) -> None:
        own_feeding = {} if self.feeding_eccentricity is None else {"eccentricity": (0, orbit.MAX_ECCENTRICITY)}
        for name, (low, high) in (_LIMITS | own_feeding).items():
            if getattr(self, name) is not None and not low <= getattr(self, name) <= high:
                raise InputError(f"{name} is {getattr(self, name)}: give {low:g} to {high:g}")

    @property
    def axis_cm(self) -> float:
        return float(orbit.semi_major_axis_cm(self.period_days / (1 + self.redshift), self.log_mass))

    @property
    def speed_c(self) -> float:
        return float(orbit.speed_c(self.period_days, self.log_mass, self.redshift))

    @property
    def advance_deg_per_orbit(self) -> float:
        """Of the periapsis, in one radial period. It is 0 unless the binary is `relativistic`."""
        return 360 * orbit.advance_per_radian(self._drift_speed_c, self.eccentricity)

    @property
    def years_to_merger(self) -> float:
        """From `periapsis_mjd`, as observed. It is infinite unless the binary is `relativistic`."""
        if not self._drift_speed_c:
            return np.inf
        orbits = orbit.orbits_to_merger(self._drift_speed_c, self.eccentricity, self.mass_ratio)
        return orbits * self.period_days / YEAR_DAYS

    @property
    def _drift_speed_c(self) -> float:
        return self.speed_c * self.advance_factor**0.5 if self.relativistic else 0.0

    def disks(self, wavelength_angstrom: Any) -> tuple[Disk, Disk, Disk]:
        return disks(wavelength_angstrom=wavelength_angstrom, **{name: getattr(self, name) for name in DISK_FIELDS})

    def elements(self, first_mjd: float, last_mjd: float) -> Callable[[Floats], Elements]:
        """The orbit as a function of the MJD, between two dates."""
        end_mjd = self.periapsis_mjd + LAST_SHARE * self.years_to_merger * YEAR_DAYS
        if last_mjd > end_mjd:
            raise InputError(f"the binary is merging by MJD {end_mjd:.0f}: give earlier times, or a lower mass")
        first, last = (np.array([first_mjd, last_mjd]) - self.periapsis_mjd) / self.period_days
        at = evolve(self._drift_speed_c, self.eccentricity, np.radians(self.omega_deg), self.mass_ratio, first, last)
        return lambda mjd: at((mjd - self.periapsis_mjd) / self.period_days)

    def conjunctions_mjd(self) -> tuple[float, float]:
        """When the primary is behind, and when the secondary is: each within half an orbit of `periapsis_mjd`."""
        if self.relativistic:
            now, reach = self.periapsis_mjd, 0.6 * self.period_days  # more than half, as the period was longer
            both = self.conjunctions_between(now - reach, now + reach)
            primary, secondary = (times[np.argmin(np.abs(times - now))] for times in both)
        else:
            phases = orbit.phase_at(np.radians(np.array([270, 90]) - self.omega_deg), self.eccentricity)
            primary, secondary = self.periapsis_mjd + self.period_days * phases
        return float(primary), float(secondary)

    def conjunctions_between(self, first_mjd: float, last_mjd: float) -> tuple[Floats, Floats]:
        """The MJDs at which the primary is behind, and those at which the secondary is: f + omega is 270 or 90 deg."""
        elements = self.elements(first_mjd, last_mjd)

        def half_turns(mjd: Floats) -> Floats:
            now = elements(mjd)
            return (orbit.true_anomaly(now.phase, now.eccentricity) + now.omega) / np.pi - 0.5

        start, end = half_turns(np.array([first_mjd, last_mjd], dtype=np.float64))
        wanted = np.arange(np.ceil(start), np.floor(end) + 1)
        mjd, step = np.full(len(wanted), (first_mjd + last_mjd) / 2), (last_mjd - first_mjd) / 4
        while len(wanted) and step > _TIMING_DAYS:  # bisection: the angle only grows
            mjd, step = mjd + np.where(half_turns(mjd) < wanted, step, -step), step / 2
        return mjd[wanted % 2 == 1], mjd[wanted % 2 == 0]


def brightening_mag(binary: Binary, mjd: ArrayLike, wavelength_angstrom: ArrayLike, lensing: bool = True) -> Floats:
    """Magnitudes above the mean light of the disks at rest. `lensing=False` keeps the accretion and the boost.

    The flux is 1 + the sum over the holes of share * (feeding * boost * magnification - 1). A hole's Einstein radius
    is sqrt(4 G m_other d / c^2) when it is a distance d behind the other (D'Orazio & Di Stefano 2018).

    >>> binary = selflens.fiducial(1).truth.binary
    >>> selflens.brightening_mag(binary, [61000, 61001, 61002], wavelength_angstrom=6222).shape
    (3,)
    """
    times, wavelength = np.broadcast_arrays(np.asarray(mjd, dtype=np.float64), np.asarray(wavelength_angstrom))
    known = times[np.isfinite(times)]
    if not known.size:
        return np.full(times.shape, np.nan)
    now = binary.elements(known.min(), known.max())(times.ravel())
    wavelengths, band = np.unique(wavelength.ravel(), return_inverse=True)
    feeding, mean_rates = _feeding(binary, now.phase)
    shares = _mean_shares(binary, wavelengths, mean_rates)
    along, across, approach = orbit.relative_orbit(now.phase, now.eccentricity, now.omega)
    sin_i, cos_i = np.sin(np.radians(binary.inclination_deg)), np.cos(np.radians(binary.inclination_deg))
    speed_c = binary.speed_c / np.sqrt(now.axis)
    index = orbit.DOPPLER_INDEX * binary.accretion if binary.doppler_index is None else binary.doppler_index

    flux = np.ones(times.size)
    for hole, side in enumerate((1, -1)):
        other_mass = (binary.mass_ratio, 1)[hole] / (1 + binary.mass_ratio)
        speed_squared = (other_mass * speed_c) ** 2 * (2 / np.hypot(along, across) - 1)  # vis-viva
        light = feeding[hole] * orbit.doppler_boost(
            side * other_mass * speed_c * sin_i * approach, speed_squared, index
        )
        if lensing:
            einstein = 2 * speed_c * np.sqrt(other_mass * np.maximum(-side * across * sin_i, 1e-30))
            place = along / einstein, across * cos_i / einstein
            light *= _magnification(binary, hole, wavelengths, band, *place, einstein * now.axis)
        flux += shares[hole, band] * (light - 1)
    # Between two rows of binlite's tables where the holes change roles, a rate can dip below zero.
    return 2.5 * np.log10(np.maximum(flux, 0.01)).reshape(times.shape)


def _feeding(binary: Binary, phase: Floats) -> tuple[Floats, Floats]:
    """Each hole's accretion rate at each phase over its own mean, and that mean."""
    e = binary.eccentricity if binary.feeding_eccentricity is None else binary.feeding_eccentricity
    means = np.array(accretion.mean_rates(e))
    feeding = np.array(accretion.accretion_rates(e, phase)) / means[:, None] if binary.accretion else np.ones((2, 1))
    if binary.swap_accretion:
        feeding, means = feeding[::-1], means[::-1]
    gain = np.array([1, accretion.lighter_holes_gain(binary.mass_ratio)])
    return feeding, means * gain * means.sum() / (gain @ means)


def _mean_shares(binary: Binary, wavelengths: Floats, mean_rates: Floats) -> Floats:
    """Each minidisk's share of all the mean light, as a (hole, wavelength) array."""
    if binary.colour_slope is None:
        *minidisks, outer_disk = binary.disks(wavelengths)
        light = np.array([disk.flux() for disk in minidisks]) * mean_rates[:, None]
        shares = light / (light.sum(axis=0) + outer_disk.flux())
    else:
        shares = np.outer(mean_rates / mean_rates.sum(), (wavelengths / R_ANGSTROM) ** binary.colour_slope)
    if binary.secondary_share is not None:
        shares = np.outer([1 - binary.secondary_share, binary.secondary_share], shares.sum(axis=0))
    return binary.light_share * shares


def _magnification(
    binary: Binary, hole: int, wavelengths: Floats, band: Any, along: Floats, impact: Floats, einstein: Floats
) -> Floats:
    """`along` and `impact` are in Einstein radii, and `einstein` is that radius over `binary.axis_cm`."""
    separation, behind = np.hypot(along, impact), einstein > CLOSEST
    magnification = np.where(behind, point_magnification(separation), 1.0)
    if binary.disk_radius is not None:
        half_light = binary.disk_radius * tidal_radius(binary.mass_ratio ** (-1, 1)[hole]) / einstein[behind]
        half_light *= (wavelengths[band[behind]] / R_ANGSTROM) ** binary.disk_slope
        magnification[behind] = gaussian_magnification(separation[behind], sigma := half_light / HALF_LIGHT_SIGMAS)
        if binary.thin_share:
            line = along[behind], np.hypot(impact[behind], THICKNESS * sigma), np.sqrt(1 - THICKNESS**2) * sigma
            magnification[behind] += binary.thin_share * (line_magnification(*line) - magnification[behind])
    elif binary.finite_source:
        radius_cm, strips = binary.disks(wavelengths)[hole].strips()
        radius = radius_cm[band] / binary.axis_cm / einstein
        near = (np.hypot(np.maximum(np.abs(along) - radius, 0), impact) < FAR) & behind
        magnification[near] = disk_magnification(along[near], impact[near], radius[near], strips[band[near]])
    return magnification
