"""The light of the two minidisks and the circumbinary disk: thin, and black bodies. Everything broadcasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import also_in_kernels
from broker_plugin.lightcurve import Floats
from broker_plugin.model.accretion import heating_ratio, lighter_holes_gain
from broker_plugin.model.lensing import EDGES, RINGS_TO_STRIPS
from broker_plugin.model.orbit import C_CGS, gravitational_radius_cm, semi_major_axis_cm

# binlite's values, as in orbit.py.
PLANCK_CGS, _BOLTZMANN, _STEFAN, _THOMSON, _PROTON_G = 6.626e-27, 1.38e-16, 5.67e-5, 6.6524587e-25, 1.6726231e-24
_EFFICIENCY = 0.1
# From sigma T^4 = 3 G M Mdot / (8 pi r^3): warm_cm^3 over (Eddington ratio * r_g^2 * rest wavelength^4).
HEATING = (
    1.5 * _PROTON_G * C_CGS**3 / (_EFFICIENCY * _THOMSON * _STEFAN) * (1e-8 * _BOLTZMANN / (PLANCK_CGS * C_CGS)) ** 4
)
WIDEST_MINIDISK = 0.6  # in semi-major axes: about the Roche lobe of a hole ten times the other's mass
# Rings where h nu / kT is this much above its value at the inner edge give no light, and under 0.1% of it.
_DARK, DIM = 30.0, 12.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Disk:
    """A disk seen at one frequency, at which h nu / kT = (r / warm_cm)^(3/4)."""

    inner_cm: Any
    outer_cm: Any
    warm_cm: Any

    def lit_edge_cm(self, depth: float = _DARK) -> Any:
        dark_cm = self.warm_cm * ((self.inner_cm / self.warm_cm) ** 0.75 + depth) ** (4 / 3)
        return np.minimum(self.outer_cm, dark_cm)

    def brightness(self, radius_cm: Any) -> Any:
        """The Planck function, but for a factor that depends on the frequency alone."""
        return 1 / np.expm1(np.minimum((radius_cm / self.warm_cm) ** 0.75, 600))

    def flux(self) -> Floats:
        """The integral of brightness times r dr."""
        span = np.log(self.lit_edge_cm() / self.inner_cm)
        nodes = (_NODES.reshape(-1, *[1] * np.ndim(span)) + 1) / 2
        radius = self.inner_cm * np.exp(span * nodes)
        return span / 2 * np.tensordot(_WEIGHTS, self.brightness(radius) * radius**2, 1)

    def strips(self) -> tuple[Floats, Floats]:
        """The disk seen edge-on: its radius, and the share of its light in each pair of strips (the last axis)."""
        radius_cm = np.asarray(self.lit_edge_cm(DIM))
        edges_cm = np.maximum(np.multiply.outer(EDGES, radius_cm), self.inner_cm)
        rings = self.brightness((edges_cm[1:] + edges_cm[:-1]) / 2) * np.diff(edges_cm**2, axis=0)
        return radius_cm, np.tensordot(rings / rings.sum(axis=0), RINGS_TO_STRIPS, (0, 0))


@also_in_kernels
def tidal_radius(mass_over_other: Any) -> Any:
    """Where the companion cuts a minidisk off, in semi-major axes: 0.27 (m / m_other)^0.3 (Roedig et al. 2014)."""
    return 0.27 * mass_over_other**0.3


def disks(
    *,
    period_days: Any,
    eccentricity: Any,
    log_mass: Any,
    redshift: Any,
    eddington_ratio: Any,
    wavelength_angstrom: Any,
    mass_ratio: Any = 1.0,
    swap_accretion: Any = False,
) -> tuple[Disk, Disk, Disk]:
    """The primary's, the secondary's and the circumbinary disk. The period and the wavelength are as observed."""
    radius_cm = gravitational_radius_cm(log_mass)
    axis_cm = semi_major_axis_cm(period_days / (1 + redshift), log_mass)
    warm_cm = np.cbrt(HEATING * eddington_ratio * radius_cm**2 * (wavelength_angstrom / (1 + redshift)) ** 4)
    ratio = heating_ratio(eccentricity) ** np.where(swap_accretion, -1, 1) * lighter_holes_gain(mass_ratio)

    def minidisk(mass_over_other: Any, rate_share: Any) -> Disk:
        mass_share = mass_over_other / (1 + mass_over_other)
        inner_cm = 6 * mass_share * radius_cm
        # In the tightest binaries the tides reach the last stable orbit: a thin ring is left there.
        outer_cm = np.maximum(axis_cm * np.minimum(tidal_radius(mass_over_other), WIDEST_MINIDISK), 1.01 * inner_cm)
        return Disk(inner_cm, outer_cm, warm_cm * np.cbrt(mass_share * rate_share))

    primary, secondary = minidisk(1 / mass_ratio, 1 / (1 + ratio)), minidisk(mass_ratio, ratio / (1 + ratio))
    return primary, secondary, Disk(2 * axis_cm, 100 * axis_cm, warm_cm)


def flux_shares(**parameters: Any) -> tuple[Floats, Floats, Floats]:
    """Each disk's share of the light, before the accretion rates scale it. Takes the arguments of `disks`."""
    primary, secondary, outer = (disk.flux() for disk in disks(**parameters))
    total = primary + secondary + outer
    return primary / total, secondary / total, outer / total
