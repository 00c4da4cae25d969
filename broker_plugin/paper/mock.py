"""The paper's fiducial binary, observed in r on one field's visits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats, flux_njy
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.paper.procedure.band import Band
from broker_plugin.paper.procedure.matched_filter import best_shifts
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener
from broker_plugin.paper.procedure.templates import templates_for
from broker_plugin.paper.walks import SIGMA_MAG, TAU_DAYS, draw_walks
from broker_plugin.simulate.cadence import bundled_field
from broker_plugin.simulate.draw import FIDUCIAL_FIELD, fiducial
from broker_plugin.simulate.photometry import flux_error_njy

MAGNITUDE = 20.0
# Only binlite run at the rest-frame period but the observed frequency gives the paper's flare: see conventions.py.
# Our model redshifts both, so it gives the same at a wavelength longer by 1 + z.
PAPER_ANGSTROM = 1.5 * R_ANGSTROM


@dataclass(frozen=True, eq=False)
class Mock:
    binary: Binary
    whitener: Whitener  # of the true noise; it holds the data

    @property
    def data(self) -> Band:
        return self.whitener.data

    @property
    def flare_height_mag(self) -> float:
        peak = np.array(self.binary.conjunctions_mjd()[1])
        return float(self.signal(peak) - self.signal(peak, lensing=False))

    def signal(self, mjd: Floats, binary: Binary | None = None, lensing: bool = True) -> Floats:
        return brightening_mag(binary or self.binary, mjd, self.data.wavelength_angstrom, lensing)

    def snr(self, **changes: Any) -> Floats:
        """At the best shift, of templates that differ from the truth in the given parameters, which broadcast."""
        parameters = vars(self.binary) | changes
        shape = np.broadcast_shapes(*map(np.shape, parameters.values()))
        columns = {name: np.broadcast_to(value, shape).ravel() for name, value in parameters.items()}
        templates = templates_for(tuple(np.unique(columns["eccentricity"]).tolist()))
        return best_shifts(templates, templates.rows(**columns), self.whitener)[0].reshape(shape)

    def snr_with_plain_means(self) -> float:
        """The paper's formula to the letter, at no shift: means subtracted, and a dense inverse."""
        mjd, signal = self.data.mjd, self.signal(self.data.mjd)
        covariance = SIGMA_MAG**2 * np.exp(-np.abs(mjd - mjd[:, None]) / TAU_DAYS) + np.diag(self.data.err**2)
        weighted = np.linalg.solve(covariance, signal - signal.mean())
        return float(
            weighted @ (self.data.value - self.data.value.mean()) / np.sqrt(weighted @ (signal - signal.mean()))
        )


def observe(
    seed: int, field: str = FIDUCIAL_FIELD, wavelength_angstrom: float = PAPER_ANGSTROM, **changes: Any
) -> Mock:
    """Whatever is changed about the binary, its main flare stays in the middle of the season."""
    rng, cadence = np.random.default_rng(seed), bundled_field(field).select("r")
    truth = fiducial(seed, field=field).truth.binary
    assert truth is not None
    binary = replace(truth, **changes)
    binary = replace(binary, periapsis_mjd=2 * truth.periapsis_mjd - binary.conjunctions_mjd()[1])
    value = brightening_mag(binary, cadence.mjd, wavelength_angstrom) + draw_walks(cadence.mjd, 1, rng)[:, 0]
    flux = flux_njy(MAGNITUDE - value)
    err = MAG_PER_EFOLD * flux_error_njy(flux, cadence) / flux
    value += err * rng.standard_normal(len(err))
    data = Band(cadence.mjd, value - value.mean(), err, wavelength_angstrom)
    return Mock(binary, Whitener(data, WalkNoise(SIGMA_MAG, TAU_DAYS)))
