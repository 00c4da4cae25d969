"""The prior, in coordinates in which the posterior is as round as we can make it.

A flare fixes five things well, whatever the orbit: its period, time, duration, closest approach, and the share of the
light that is lensed. Those are the first five coordinates, and the mass, the inclination and the host's light follow
from them. The others have unit normal priors, and are mapped onto their ranges; a choice goes by the sign.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from broker_plugin.followup.batch import Batch, Table
from broker_plugin.followup.options import FitOptions
from broker_plugin.lightcurve import Floats
from broker_plugin.model import orbit
from broker_plugin.model.accretion import MAX_ECCENTRICITY

LOG_MASS = (6.0, 11.0)
REDSHIFT = (0.05, 5.0)  # flat in ln(1 + z)
EDDINGTON_RATIO = (0.01, 1.0)  # flat in the logarithm, as is the next
MASS_RATIO = (0.1, 1.0)
CLOSEST_PERIAPSIS = 12.0  # in gravitational radii of the total mass: any closer, no disk could survive
PERIOD_REACH = 0.05  # the fit stays with one of the rival periods
N_FLARE = 5


@dataclass(frozen=True, eq=False)
class Space:
    options: FitOptions
    period_days: float
    period_range_days: tuple[float, float]  # of the search, which the evidence must pay for
    flare_mjd: float  # of a main flare near the middle of the data
    flare_phase: float  # a likely one, in orbits since periapsis: the circle is cut opposite it
    wavelength_angstrom: Floats  # of each group

    @property
    def others(self) -> list[str]:
        names = ["eccentricity", "swapped", "flare_phase", "eddington_ratio", "accretion"]
        names += ["redshift"] * (self.options.redshift is None)
        return names + ["mass_ratio", "primary_behind"] * self.options.unequal_masses

    @property
    def choices(self) -> list[int]:
        """The coordinates whose signs alone matter."""
        return self.axes("swapped", "accretion", "primary_behind")

    @property
    def smooth(self) -> list[int]:
        return [axis for axis in range(N_FLARE + len(self.others)) if axis not in self.choices]

    @property
    def chart(self) -> list[int]:
        """The coordinates that, with the choices, tell the posterior's islands apart."""
        return self.axes("eccentricity", "flare_phase")

    def axes(self, *names: str) -> list[int]:
        """Of those that are free."""
        return [N_FLARE + self.others.index(name) for name in names if name in self.others]

    def binaries(self, points: Floats) -> tuple[Table, Batch, Floats]:
        """The binary at each point, and the log of the prior's density there."""
        log_period, shift_days, log_duration, log_impact, log_lensed = np.clip(points[:, :N_FLARE], -1e4, 1e4).T
        table = self._others(points[:, N_FLARE:])
        period_days = table["period_days"] = self.period_days * np.exp(np.clip(log_period, -1, 1))
        table["flare_mjd"] = self.flare_mjd + shift_days
        table["periapsis_mjd"] = table["flare_mjd"] - period_days * table["flare_phase"]
        unit_duration, unit_angle = flare_scales(table, 9.0)
        log_mass = 9 + 3 * (log_duration - np.log(unit_duration)) / np.log(10)
        table["log_mass"] = np.clip(log_mass, *LOG_MASS)
        log_cos_i = log_impact + np.log(unit_angle) + (table["log_mass"] - 9) * np.log(10) / 3
        table["inclination_deg"] = np.degrees(np.arccos(np.exp(np.minimum(log_cos_i, 0))))
        batch = Batch(table, self.wavelength_angstrom)
        log_share = log_lensed - np.log(lensed_share(table, batch))
        least_share = self.options.min_light_share
        table["light_share"] = np.exp(np.clip(log_share, np.log(least_share), 0))

        allowed = (np.abs(log_period) < PERIOD_REACH) & (np.abs(shift_days) < period_days / 4) & (log_cos_i < 0)
        allowed &= (log_mass == table["log_mass"]) & (np.log(least_share) < log_share) & (log_share < 0)
        allowed &= _speed_c(table, table["log_mass"]) ** 2 * CLOSEST_PERIAPSIS < 1 - table["eccentricity"]
        shortest, longest = self.period_range_days
        log_prior = (
            -np.log(np.log(longest / shortest))
            + np.log(2 / period_days)  # either of an orbit's two conjunctions may be the main flare
            + np.log(3 / np.log(10)) + self._log_mass_prior(table["log_mass"])
            + log_cos_i
            + np.log(np.sqrt(1 - table["eccentricity"] ** 2) / table["flare_separation"] ** 2)  # omega is uniform
            + log_share - np.log(1 - least_share)
            - (points[:, N_FLARE:] ** 2 + np.log(2 * np.pi)).sum(axis=1) / 2
        )  # fmt: skip
        return table, batch, np.where(allowed, log_prior, -np.inf)

    def cut_away_from(self, samples: Table) -> "Space":
        phase = orbit.phase_at(self._main_flares(samples)[2], samples["eccentricity"])
        return replace(self, flare_phase=float(np.angle(np.exp(2j * np.pi * phase).sum()) / (2 * np.pi)))

    def points_near(self, samples: Table, rng: np.random.Generator) -> Floats:
        """Points with the same flares as the search's samples, as far as the prior allows. What it fixes is drawn."""
        size = len(samples["period_days"])
        shift_days, turned, anomaly = self._main_flares(samples)
        fractions = {name: rng.random(size) for name in self.others} | {
            "eccentricity": samples["eccentricity"] / MAX_ECCENTRICITY + rng.normal(0, 0.004, size),
            "flare_phase": (orbit.phase_at(anomaly, samples["eccentricity"]) - self.flare_phase + 0.5) % 1,
            "accretion": (samples["accretion"] + rng.random(size)) / 2,
            "swapped": (turned + rng.random(size)) / 2,
            "mass_ratio": rng.uniform(0.7, 1, size),
        }
        others = ndtri(np.clip(np.column_stack([fractions[name] for name in self.others]), 1e-3, 1 - 1e-3))
        found = samples | {"mass_ratio": np.ones(size), "swap_accretion": np.zeros(size, dtype=bool)}
        found |= _flare_geometry(samples["eccentricity"], anomaly, turned)
        duration, angle = flare_scales(found, samples["log_mass"])
        impact = np.maximum(np.cos(np.radians(samples["inclination_deg"])) / angle, 1e-3)
        lensed = samples["light_share"] * lensed_share(found, Batch(found, self.wavelength_angstrom))
        logs = np.log([samples["period_days"] / self.period_days, duration, impact, lensed])
        return self.brought_inside(np.column_stack((logs[0], shift_days, *logs[1:], others)))

    def brought_inside(self, points: Floats) -> Floats:
        """Change the flares just enough that the mass, the inclination and the host's light are allowed."""
        points, table = points.copy(), self.binaries(points)[0]
        fastest = np.sqrt((1 - table["eccentricity"]) / CLOSEST_PERIAPSIS)
        heaviest = np.minimum(9 + 3 * np.log10(fastest / _speed_c(table, 9.0)), LOG_MASS[1])
        duration, angle = flare_scales(table, np.clip(table["log_mass"], LOG_MASS[0] + 0.01, heaviest - 0.01))
        points[:, 2], points[:, 3] = np.log(duration), np.minimum(points[:, 3], np.log(0.99 / angle))
        table, batch, _ = self.binaries(points)  # which clips the host's light to the prior's edges
        light_share = np.clip(table["light_share"], self.options.min_light_share + 0.01, 0.99)
        points[:, 4] = np.log(light_share * lensed_share(table, batch))
        return points

    def _main_flares(self, samples: Table) -> tuple[Floats, np.ndarray, Floats]:
        """Each binary's conjunction nearest `flare_mjd`: the days after it, if the primary is behind, the anomaly."""
        primary, secondary = (_nearest_conjunction(samples, self.flare_mjd, hole) - self.flare_mjd for hole in (0, 1))
        turned = np.abs(primary) < np.abs(secondary)
        return (
            np.where(turned, primary, secondary),
            turned,
            np.radians(np.where(turned, 270, 90) - samples["omega_deg"]),
        )

    def _others(self, points: Floats) -> Table:
        size, options = len(points), self.options
        fraction = dict(zip(self.others, ndtr(points.T), strict=True))
        turned = fraction.get("primary_behind", np.zeros(size)) > 0.5
        eccentricity = MAX_ECCENTRICITY * fraction["eccentricity"]
        x, y, _ = orbit.relative_orbit(self.flare_phase + fraction["flare_phase"] - 0.5, eccentricity, 0.0)
        anomaly = np.arctan2(y, x)
        if options.redshift is None:
            redshift = _log_uniform(fraction["redshift"], 1 + REDSHIFT[0], 1 + REDSHIFT[1]) - 1
        else:
            redshift = np.full(size, options.redshift)
        return _flare_geometry(eccentricity, anomaly, turned) | {
            "eccentricity": eccentricity,
            "omega_deg": (np.where(turned, 270, 90) - np.degrees(anomaly)) % 360,
            "redshift": redshift,
            "eddington_ratio": _log_uniform(fraction["eddington_ratio"], *EDDINGTON_RATIO),
            "mass_ratio": _log_uniform(fraction.get("mass_ratio", np.ones(size)), *MASS_RATIO),
            "accretion": fraction["accretion"] > 0.5,
            # So that changing which hole is behind leaves the flare's accretion as it was.
            "swap_accretion": (fraction["swapped"] > 0.5) != turned,
        }

    def _log_mass_prior(self, log_mass: Floats) -> Floats | float:
        centre, width = self.options.log_mass, self.options.log_mass_err
        if centre is None:
            return -np.log(np.ptp(LOG_MASS))
        inside = np.ptp(ndtr((np.array(LOG_MASS) - centre) / width))
        return -(((log_mass - centre) / width) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * width * inside)


def _nearest_conjunction(table: Table, mjd: float, hole: int) -> Floats:
    phase = orbit.phase_at(np.radians((270, 90)[hole] - table["omega_deg"]), table["eccentricity"])
    one = table["periapsis_mjd"] + table["period_days"] * phase
    return one + table["period_days"] * np.round((mjd - one) / table["period_days"])


def _flare_geometry(eccentricity: Floats, anomaly: Floats, primary_behind: np.ndarray) -> Table:
    return {
        "primary_behind": primary_behind,
        "flare_phase": orbit.phase_at(anomaly, eccentricity),
        "flare_separation": (1 - eccentricity**2) / (1 + eccentricity * np.cos(anomaly)),
    }


def _speed_c(table: Table, log_mass: Floats | float) -> Floats:
    axis_cm = orbit.semi_major_axis_cm(table["period_days"] / (1 + table["redshift"]), log_mass)
    return np.sqrt(orbit.gravitational_radius_cm(log_mass) / axis_cm)


def flare_scales(table: Table, log_mass: Floats | float) -> tuple[Floats, Floats]:
    """The days taken to cross an Einstein radius, and its angle seen from the source. Both go as mass^(1/3)."""
    separation = table["flare_separation"]
    lens_mass = np.where(table["primary_behind"], table["mass_ratio"], 1) / (1 + table["mass_ratio"])
    angle = 2 * _speed_c(table, log_mass) * np.sqrt(lens_mass / separation)
    return angle * table["period_days"] * separation**2 / (2 * np.pi * np.sqrt(1 - table["eccentricity"] ** 2)), angle


def lensed_share(table: Table, batch: Batch) -> Floats:
    """Roughly, the share of the binary's light that comes from the hole behind, as it flares."""
    rows, hole = np.arange(len(batch.light)), 1 - table["primary_behind"]
    turns = np.vander(np.exp(2j * np.pi * table["flare_phase"]), batch.series.shape[2], increasing=True)
    rate = np.where(table["accretion"], (batch.series[rows, hole] * turns).real.sum(axis=1), 1)
    light = batch.light.mean(axis=2)[rows, hole]
    own = light * np.maximum(rate, 0.1)
    return np.maximum(own / (own + 1 - light), 1e-30)


def _log_uniform(fraction: Floats, low: float, high: float) -> Floats:
    return np.minimum(low * (high / low) ** fraction, high)
