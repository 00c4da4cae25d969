"""The light curves of many binaries, each given by one row of a table keyed by the fields of `Binary`."""

from functools import cache

import numpy as np

from broker_plugin.compiled import Ints, Singles
from broker_plugin.followup import kernels
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.model import accretion, orbit
from broker_plugin.model.binary import DISK_FIELDS
from broker_plugin.model.disk import Disk, disks
from broker_plugin.model.lensing import EDGES, FAR

Table = dict[str, np.ndarray]

_LOG_DEPTHS = np.linspace(-12, 6, 16_000)  # ln(h nu / kT)


class Batch:
    """What depends on neither the angles nor the host's light. Arrays are indexed [binary, hole, ...]."""

    def __init__(self, table: Table, wavelength_angstrom: Floats) -> None:
        *minidisks, outer = _disks(table, wavelength_angstrom)
        series = accretion.fourier_series(table["eccentricity"])
        series = np.where(table["swap_accretion"][:, None, None], series[:, ::-1], series)
        means = series[..., 0].real
        self.series = series / means[..., None]
        rates = means * np.column_stack((np.ones(len(means)), accretion.lighter_holes_gain(table["mass_ratio"])))
        rates *= (means.sum(axis=1) / rates.sum(axis=1))[:, None]
        light = np.stack([_flux(disk) for disk in minidisks], axis=1) * rates[..., None]
        self.light = light / (light.sum(axis=1) + _flux(outer))[:, None]  # each group's share of the binary's light
        self.rates, self._wavelength_angstrom = rates, wavelength_angstrom

    def brightening_mag(
        self, table: Table, mjd: Floats, group: Ints, finite_source: bool, rows: np.ndarray | slice = slice(None)
    ) -> Singles:
        """[binary, epoch], for these rows. `table` is the one that made this, with every other field."""
        table = {name: column[rows] for name, column in table.items()}
        axis_cm = orbit.semi_major_axis_cm(table["period_days"] / (1 + table["redshift"]), table["log_mass"])
        speed_c = np.sqrt(orbit.gravitational_radius_cm(table["log_mass"]) / axis_cm)
        orbits = np.column_stack((
            table["period_days"], table["periapsis_mjd"], table["eccentricity"], np.radians(table["omega_deg"]),
            np.radians(table["inclination_deg"]), speed_c, table["mass_ratio"], table["accretion"],
        ))  # fmt: skip
        radius, strips = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))
        if finite_source:
            parts = (disk.strips() for disk in _disks(table, self._wavelength_angstrom)[:2])
            radius, strips = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
            radius = radius / axis_cm[:, None, None]
        light = self.light[rows] * table["light_share"][:, None, None]
        series, light, radius, strips = map(np.ascontiguousarray, (self.series[rows], light, radius, strips))
        flux = kernels.minidisk_flux(mjd, group, orbits, series, light, radius, strips, EDGES, FAR)
        np.log(np.maximum(flux, np.float32(0.01), out=flux), out=flux)
        flux *= np.float32(MAG_PER_EFOLD)
        return flux


def _disks(table: Table, wavelength_angstrom: Floats) -> tuple[Disk, Disk, Disk]:
    return disks(wavelength_angstrom=wavelength_angstrom, **{name: table[name][:, None] for name in DISK_FIELDS})


def _flux(disk: Disk) -> Floats:
    """`Disk.flux` from a table: the integral cost more than the light curve."""
    inner, outer = (
        kernels.interpolate(_log_light_beyond(), _LOG_DEPTHS, 0.75 * np.log(radius_cm / disk.warm_cm))
        for radius_cm in (disk.inner_cm, disk.outer_cm)
    )
    return disk.warm_cm**2 * (np.exp(inner) - np.exp(outer))


@cache
def _log_light_beyond() -> Floats:
    """The light of an endless disk outside each of `_LOG_DEPTHS`, with `warm_cm` as the unit of length."""
    radii = np.exp(_LOG_DEPTHS / 0.75)
    rings = Disk(radii, np.append(radii[1:], np.inf), 1.0).flux()
    return np.log(np.cumsum(rings[::-1])[::-1])
