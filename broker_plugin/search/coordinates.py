"""Templates in coordinates that the data constrain almost one at a time.

A point holds one flare's time, duration and closeness in place of the periapsis time, mass and inclination.
The eccentricity and omega can then change while that flare stays put.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.compiled import also_in_kernels, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.model import template_kernels as row
from broker_plugin.model.orbit import phase_at
from broker_plugin.model.templates import Templates, log_heat, log_mass_at

# A point's columns. The first seven are continuous. SIDE is +1 if the flare is the secondary's, -1 if the primary's.
PERIOD, FLARE, LOG_CROSSING, LOG_IMPACT, OMEGA, LOG_STRETCH, LOG_SHARE, ORBIT, SIDE, ACCRETION = range(10)
N_CONTINUOUS = 7

also_in_kernels(phase_at)  # here, so that the plain model loads without the compiler


@dataclass(frozen=True, eq=False)
class Coordinates:
    templates: Templates
    middle_mjd: float  # a flare's time is least tied to the period there

    def rows(self, points: Floats) -> Floats:
        """Template rows for points."""
        return _rows(np.ascontiguousarray(points), self.templates.eccentricities)

    def points(self, rows: Floats, side: Floats, log_stretch: Floats) -> Floats:
        """The inverse of `rows`, for the flare of the given side that is nearest the middle of the data."""
        period = rows[:, row.PERIOD]
        phase, distance, pace = self._conjunction(rows[:, row.ORBIT], rows[:, row.OMEGA], side)
        einstein = rows[:, row.SPEED] * np.sqrt(2 * distance)
        columns = np.broadcast_arrays(
            period,
            self.central(rows[:, row.PERIAPSIS] + phase * period, period),
            np.log(einstein * period / pace),
            np.log(np.maximum(rows[:, row.COS_I], 1e-6) * distance / einstein),
            rows[:, row.OMEGA],
            log_stretch,
            np.log(rows[:, row.SHARE]),
            rows[:, row.ORBIT],
            side,
            rows[:, row.ACCRETION],
        )
        return np.column_stack(columns)

    def other_flare(self, points: Floats) -> Floats:
        """The same binaries, described by the other flare of their orbits."""
        return self.points(self.rows(points), -points[:, SIDE], points[:, LOG_STRETCH])

    def lag(self, points: Floats) -> Floats:
        """From each point's flare to its orbit's other one, in orbits."""
        own, other = (self._conjunction(points[:, ORBIT], points[:, OMEGA], s * points[:, SIDE])[0] for s in (1, -1))
        return (other - own) % 1

    def with_lag(self, points: Floats, lag: float) -> Floats:
        """The points with the nearest omega that gives this lag. Orbits too round for it become others."""
        eccentricities, points = self.templates.eccentricities, points.copy()
        # The two flares lie 2x - sin 2x apart in mean anomaly, where tan x = sqrt(1 - e^2) / (e cos omega).
        angles = np.linspace(0, np.pi, 257)
        x = np.interp(2 * np.pi * lag, 2 * angles - np.sin(2 * angles), angles)
        cosine = -np.sqrt(1 - eccentricities**2) / np.maximum(eccentricities, 1e-3) / np.tan(x)
        able = np.flatnonzero(np.abs(cosine) <= max(np.abs(cosine).min(), 1.15))
        orbit = points[:, ORBIT].astype(np.int64)
        orbit = np.where(np.isin(orbit, able), orbit, able[np.arange(len(orbit)) % len(able)])
        omega = np.arccos(np.clip(points[:, SIDE] * cosine[orbit], -1, 1))
        points[:, ORBIT], points[:, OMEGA] = orbit, np.where(np.sin(points[:, OMEGA]) > 0, omega, -omega)
        return points

    def central(self, flare_mjd: Floats, period_days: Floats) -> Floats:
        return flare_mjd + period_days * np.rint((self.middle_mjd - flare_mjd) / period_days)

    def _conjunction(self, orbit: Floats, omega: Floats, side: Floats) -> tuple[Floats, Floats, Floats]:
        return _conjunction(self.templates.eccentricities[orbit.astype(np.int64)], omega, side)


@also_in_kernels
def _conjunction(e: Any, omega: Any, side: Any) -> Any:
    """Its phase, the holes' distance in semi-major axes, and their speed across the sky in those an orbit."""
    anomaly = side * (np.pi / 2) - omega
    distance = (1 - e * e) / (1 + e * np.cos(anomaly))
    return phase_at(anomaly, e), distance, 2 * np.pi * np.sqrt(1 - e * e) / distance


@kernel
def _rows(points: Floats, eccentricities: Floats) -> Floats:
    rows = np.empty((len(points), row.ACCRETION + 1))
    for k in range(len(points)):
        point, own = points[k], rows[k]
        period, redshift = np.maximum(point[PERIOD], 1.0), np.expm1(point[LOG_STRETCH])
        phase, distance, pace = _conjunction(eccentricities[int(point[ORBIT])], point[OMEGA], point[SIDE])
        einstein = np.exp(point[LOG_CROSSING]) * pace / period
        speed = einstein / np.sqrt(2 * distance)
        own[row.PERIOD], own[row.PERIAPSIS] = period, point[FLARE] - phase * period
        own[row.ORBIT], own[row.OMEGA] = point[ORBIT], point[OMEGA]
        own[row.COS_I] = np.minimum(np.exp(point[LOG_IMPACT]) * einstein / distance, 1.0)
        own[row.SPEED] = np.minimum(speed, 0.4)
        own[row.LOG_HEAT] = log_heat(speed, log_mass_at(speed, period, redshift), redshift)
        own[row.SHARE], own[row.ACCRETION] = np.exp(point[LOG_SHARE]), point[ACCRETION]
    return rows


def rough_width_days(points: Floats) -> Floats:
    """A flare's full width at half height, from its crossing time and impact."""
    impact = np.exp(points[..., LOG_IMPACT])
    return np.exp(points[..., LOG_CROSSING]) * (1.15 * impact + 0.9 * np.sqrt(impact) / (1 + impact) ** 2 * 1.6)
