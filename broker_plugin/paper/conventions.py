"""binlite has no redshift, and the paper does not say how it adds one. Each way gives its own flare and magnitude."""

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.model.accretion import mean_rates
from broker_plugin.model.disk import PLANCK_CGS
from broker_plugin.model.orbit import C_CGS
from broker_plugin.paper.mock import observe

# Whether the period, and whether the frequency, is moved to the rest frame.
CONVENTIONS = {"neither": (False, False), "period": (True, False), "frequency": (False, True), "both": (True, True)}


def compare_conventions(seed: int) -> list[dict[str, str | float]]:
    from astropy.cosmology import Planck18

    rows: list[dict[str, str | float]] = []
    for name, (moves_period, moves_frequency) in CONVENTIONS.items():
        emitted_angstrom = R_ANGSTROM / (1.5 if moves_frequency else 1)
        redshift = 0.5 if moves_period else 0.0
        mock = observe(seed, wavelength_angstrom=emitted_angstrom * (1 + redshift), redshift=redshift)
        binary, wavelength = mock.binary, mock.data.wavelength_angstrom
        # The paper's Eq. 3, with its factor of cos I.
        area = np.array([disk.flux() for disk in binary.disks(wavelength)]) @ [*mean_rates(binary.eccentricity), 1]
        planck = 2 * PLANCK_CGS * C_CGS / (emitted_angstrom * 1e-8) ** 3
        distance_cm = Planck18.luminosity_distance(0.5).to_value("cm")
        flux = 2 * np.pi * np.cos(np.radians(binary.inclination_deg)) * planck * area / distance_cm**2
        rows.append({
            "redshifted": name,
            "flare_mag": mock.flare_height_mag,
            "magnitude": float(-2.5 * np.log10(flux) - 48.6),
            "magnitude_with_bandwidth": float(-2.5 * np.log10(1.5 * flux) - 48.6),
            "true_snr": float(mock.snr()),
        })  # fmt: skip
    return rows
