"""Many binaries at once, as rows of numbers that a kernel turns into light curves.

A row holds the orbital speed and the disks' heat in place of the mass and the redshift: they alone set the shape.
"""

from functools import cache
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.compiled import Floats32
from broker_plugin.lightcurve import Floats
from broker_plugin.model import orbit
from broker_plugin.model.accretion import accretion_rates, mean_rates
from broker_plugin.model.disk import flux_shares
from broker_plugin.model.orbit import speed_c
from broker_plugin.paper.procedure.template_kernels import (
    ACCRETION,
    COS_I,
    LOG_HEAT,
    LOG_HEATS,
    LOG_SPEEDS,
    OMEGA,
    ORBIT,
    PERIOD,
    SHARE,
    SPEED,
    look_up,
    render_shape,
)

EDDINGTON_RATIO = 0.2  # it acts only through the heat, which the redshift also moves
_PHASE_STEPS = 4096  # under half a day for the longest period


def log_heat(speed: Any, log_mass: Any, redshift: Any, eddington_ratio: Any = EDDINGTON_RATIO) -> Any:
    """ln(kT / h nu) in the r band, at the holes' separation, but for a constant."""
    heat = (speed / 0.3) ** 6 * (eddington_ratio / EDDINGTON_RATIO) / (1 + redshift) ** 4
    return (np.log(heat) + np.log(10.0) * (9 - log_mass)) / 4


class Templates:
    """The tables for some eccentricities. A row's ORBIT column says which of them it has."""

    def __init__(self, eccentricities: tuple[float, ...]) -> None:
        self.eccentricities = np.array(eccentricities, dtype=np.float64)
        self.tables = (
            self.eccentricities,
            np.array([_orbit_table(e) for e in eccentricities]),
            np.array([mean_rates(e) for e in eccentricities]),
            np.array([_share_table(e) for e in eccentricities]),
        )

    def rows(self, **binary: Any) -> Floats:
        """From arrays named like the fields of a Binary. Each eccentricity must be one of the tabulated ones."""
        period, mass, redshift = binary["period_days"], binary["log_mass"], binary["redshift"]
        speed = speed_c(period, mass, redshift)
        columns = {
            PERIOD: period,
            ORBIT: np.abs(np.subtract.outer(binary["eccentricity"], self.eccentricities)).argmin(axis=-1),
            OMEGA: np.radians(binary["omega_deg"]),
            COS_I: np.cos(np.radians(binary["inclination_deg"])),
            SPEED: speed,
            LOG_HEAT: log_heat(speed, mass, redshift, binary.get("eddington_ratio", EDDINGTON_RATIO)),
            SHARE: binary.get("light_share", 1.0),
            ACCRETION: binary.get("accretion", True),
        }
        return np.column_stack(np.broadcast_arrays(*(columns[k] for k in range(len(columns))))).astype(np.float64)

    def shapes(self, rows: Floats, steps: int, wavelength_angstrom: float) -> Floats32:
        """Brightenings in magnitudes at evenly spaced phases from periapsis, as a (templates, steps) array."""
        shapes, track = np.empty((len(rows), steps), np.float32), np.empty((4, steps), np.float32)
        for row, shape in zip(np.ascontiguousarray(rows), shapes, strict=True):
            look_up(self.tables[1][int(row[ORBIT])], steps, track)
            render_shape(row, np.log(wavelength_angstrom / R_ANGSTROM), self.tables, track, shape)
        return shapes


@cache
def templates_for(eccentricities: tuple[float, ...]) -> Templates:
    return Templates(eccentricities)


def _orbit_table(eccentricity: float) -> Floats32:
    """At each phase: the separation's two components and both accretion rates, then the step to the next of each."""
    phase = np.arange(_PHASE_STEPS + 2) / _PHASE_STEPS
    anomaly = orbit.eccentric_anomaly(phase, eccentricity)
    position = np.cos(anomaly) - eccentricity, np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    values = np.column_stack([*position, *accretion_rates(eccentricity, phase)])
    return np.hstack([values[:-1], np.diff(values, axis=0)]).astype(np.float32)


def _share_table(eccentricity: float) -> Floats:
    """Each minidisk's light for a unit accretion rate, over the mean light of the whole."""
    speed = np.exp(LOG_SPEEDS)[:, None]
    primary, secondary, outer = flux_shares(
        period_days=(speed_c(1.0, 9.0, 0.0) / speed) ** 3,
        eccentricity=eccentricity,
        log_mass=9.0,
        redshift=0.0,
        eddington_ratio=EDDINGTON_RATIO,
        wavelength_angstrom=R_ANGSTROM * np.exp(LOG_HEATS - log_heat(speed, 9.0, 0.0)),
    )
    rate1, rate2 = mean_rates(eccentricity)
    return np.stack([primary, secondary], axis=-1) / (primary * rate1 + secondary * rate2 + outer)[..., None]
