"""Points as the fields of `model.binary.Binary`, in which the secondary is the lighter hole."""

import numpy as np

from broker_plugin.inference.orbits import PATTERN, PATTERN_ECCENTRICITIES, Orbits
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import log_mass_at


def binaries(orbits: Orbits, redshift: Floats, start_mjd: float) -> dict[str, np.ndarray]:
    pattern, source_is_lighter = orbits.points[:, PATTERN].astype(int), orbits.lens_over_source >= 1
    count, fed = len(pattern), pattern > 0
    return {
        "period_days": orbits.period_days,
        "eccentricity": orbits.eccentricity,
        "inclination_deg": np.degrees(np.arccos(orbits.cos_i)),
        "omega_deg": (np.degrees(orbits.omega) + 180 * ~source_is_lighter) % 360,
        "periapsis_mjd": start_mjd + orbits.periapsis_day,
        "log_mass": log_mass_at(orbits.speed, orbits.period_days, redshift),
        "redshift": redshift,
        "light_share": orbits.share,
        "accretion": fed,
        "mass_ratio": np.minimum(orbits.lens_over_source, 1 / orbits.lens_over_source),
        "finite_source": np.full(count, orbits.priors.finite_source),
        "swap_accretion": fed & ((pattern % 2 == 0) == source_is_lighter),
        "relativistic": np.full(count, True),
        "advance_factor": (orbits.drift_speed / orbits.speed) ** 2,
        "secondary_share": np.where(source_is_lighter, orbits.source_light, 1 - orbits.source_light),
        "colour_slope": orbits.colour_slope,
        "disk_radius": orbits.disk_radius,
        "doppler_index": orbits.doppler_index,
        "feeding_eccentricity": np.where(fed, PATTERN_ECCENTRICITIES[pattern], np.minimum(orbits.eccentricity, 0.8)),
    }
