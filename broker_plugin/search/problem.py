"""What Steps 1-3 work on: one object's data, noise and priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.lightcurve import Floats
from broker_plugin.model import template_kernels as row
from broker_plugin.model.templates import MAX_SPEED_C, log_mass_at
from broker_plugin.noise.drw import Whitener
from broker_plugin.search.coordinates import LOG_IMPACT, LOG_SHARE, LOG_STRETCH, PERIOD, Coordinates
from broker_plugin.search.matched_filter import match

LOG_MASS_RANGE = (7.0, 10.0)
MAX_IMPACT = 4.0
MASS_SCATTER_DEX = 0.4  # of catalogue masses, from single-epoch spectra


@dataclass(frozen=True, eq=False)
class Problem(Coordinates):
    whitener: Whitener
    value: Floats
    periods_days: tuple[float, float]
    redshift: float | None = None
    log_mass: float | None = None

    @cached_property
    def white(self) -> Floats:
        return self.whitener.whiten(self.value)

    @property
    def log_stretch_prior(self) -> tuple[float, float]:
        """The mean and width of ln(1 + redshift)."""
        return (np.log(2.3), 0.3) if self.redshift is None else (np.log1p(self.redshift), 0.003)

    def render(self, points: Floats, lensing: bool = True) -> Singles:
        data = self.whitener.data
        return self.templates.render(self.rows(points), data.mjd, data.group, data.wavelength_angstrom, lensing)

    def signal(self, point: Floats, lensing: bool = True) -> Floats:
        return self.render(point[None], lensing)[:, 0].astype(np.float64)

    def match(self, points: Floats) -> tuple[Floats, Floats]:
        return match(self.templates, self.rows(points), self.whitener, self.white)

    def log_posterior(self, points: Floats, softening: float) -> Floats:
        rows = self.rows(points)
        cross, norm = match(self.templates, rows, self.whitener, self.white)
        return (cross - norm / 2) / softening + self.log_prior(points, rows)

    def log_prior(self, points: Floats, rows: Floats) -> Floats:
        """Uniform in period, phase, log mass, cos(inclination) and omega."""
        return np.log(rows[:, row.COS_I] / rows[:, row.PERIOD]) - (self.strains(points, rows) ** 2).sum(axis=0) / 2

    def strains(self, points: Floats, rows: Floats) -> Floats:
        """How far each point is, in standard deviations, from each normal prior and beyond each soft wall."""
        log_mass = log_mass_at(rows[:, row.SPEED], rows[:, row.PERIOD], np.expm1(points[:, LOG_STRETCH]))
        mean, width = self.log_stretch_prior

        def beyond(x: Floats, low: float, high: float) -> Floats:
            return x - np.minimum(np.maximum(x, low), high)

        return np.array([
            (points[:, LOG_STRETCH] - mean) / width,
            (points[:, LOG_SHARE] - np.log(0.6)) / 0.7,
            beyond(points[:, LOG_SHARE], -9, 0 if self.whitener.data.in_magnitudes else 3) / 0.15,
            beyond(log_mass, *LOG_MASS_RANGE) / 0.15
            if self.log_mass is None
            else (log_mass - self.log_mass) / MASS_SCATTER_DEX,
            beyond(points[:, LOG_IMPACT], -4, np.log(MAX_IMPACT)) / 0.1,
            beyond(points[:, PERIOD], *self.periods_days) / (0.003 * points[:, PERIOD]),
            beyond(np.log(rows[:, row.SPEED]), -9, np.log(MAX_SPEED_C)) / 0.02,
        ])  # fmt: skip
