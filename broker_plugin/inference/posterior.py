"""Equal-weight samples of a binary's posterior, over all of its solutions, and the physical quantities of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from broker_plugin.compiled import Records
from broker_plugin.inference.intervals import TEMPERATURE
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.sample import sample, shared_out
from broker_plugin.inference.solution import Solution
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import log_mass_at

KEPT_STEPS = 10  # of each chain, spread over its second half


@dataclass(frozen=True, eq=False)
class Posterior:
    """Samples run through the walkers, step after step."""

    points: Floats
    orbits: Records
    redshift: Floats
    is_pulsed: np.ndarray

    @classmethod
    def at(cls, model: BinaryModel, points: Floats, is_pulsed: np.ndarray, rng: np.random.Generator) -> "Posterior":
        orbits = model.orbits(points)
        redshifted = log_mass_at(orbits["speed_c"], orbits["period_days"], 0.0)
        return cls(points, orbits, model.priors.redshifts(redshifted, rng), is_pulsed)

    @classmethod
    def joined(cls, parts: Sequence["Posterior"]) -> "Posterior":
        """With the walkers of all the parts side by side in each step."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        stacked = (
            np.concatenate([each.reshape(KEPT_STEPS, -1, *each.shape[1:]) for each in own], axis=1) for own in columns
        )
        return cls(*(column.reshape(-1, *column.shape[2:]) for column in stacked))

    @property
    def log_mass(self) -> Floats:
        return log_mass_at(self.orbits["speed_c"], self.orbits["period_days"], self.redshift)

    @property
    def source_is_lighter(self) -> np.ndarray:
        return self.orbits["lens_mass"] >= 0.5

    def binaries(self, start_mjd: float) -> dict[str, np.ndarray]:
        """The fields of `model.binary.Binary`, whose secondary is the lighter hole. A Binary cannot hold our pulses."""
        orbits, lighter, count = self.orbits, self.source_is_lighter, len(self.points)
        ratio = orbits["lens_mass"] / (1 - orbits["lens_mass"])
        return {
            "period_days": orbits["period_days"].copy(),
            "eccentricity": orbits["eccentricity"].copy(),
            "inclination_deg": np.degrees(np.arccos(orbits["cos_inclination"])),
            "omega_deg": (np.degrees(orbits["omega"]) + 180 * ~lighter) % 360,
            "periapsis_mjd": start_mjd + orbits["periapsis_day"],
            "log_mass": self.log_mass,
            "redshift": self.redshift,
            "light_share": orbits["share"].copy(),
            "accretion": self.is_pulsed,
            "mass_ratio": np.minimum(ratio, 1 / ratio),
            "finite_source": orbits["disk_radius"] > 0,
            "swap_accretion": np.full(count, False),
            "relativistic": np.full(count, True),
            "advance_factor": np.minimum(orbits["advance_factor"], 100),
            "secondary_share": np.where(lighter, orbits["source_light"], 1 - orbits["source_light"]),
            "colour_slope": orbits["colour_slope"].copy(),
            "disk_radius": orbits["disk_radius"].copy(),
            "doppler_index": orbits["doppler_index"].copy(),
            "feeding_eccentricity": np.minimum(orbits["eccentricity"], 0.8),
            "disk_slope": orbits["size_slope"].copy(),
            "thin_share": orbits["thin_share"].copy(),
        }


def draw_posterior(
    solutions: Sequence[Solution], walkers: int, steps: int, rng: np.random.Generator,
    advance: Callable[[int], object] = lambda steps: None,
) -> Posterior:  # fmt: skip
    """Each solution has walkers in proportion to its evidence. They are those that `for_intervals` gives."""
    log_weights = np.array([each.log_evidence for each in solutions])
    counts = np.bincount(shared_out(log_weights, walkers), minlength=len(solutions))
    kept, parts = np.linspace(steps // 2, steps, KEPT_STEPS).astype(int), list[Posterior]()
    for each, count in zip(solutions, counts, strict=True):
        if count:
            progress = advance if not parts else lambda steps: None
            chain = sample(each.model, each.likelihood(TEMPERATURE), each.modes, count, steps, rng, progress)
            points = chain[kept].reshape(-1, chain.shape[2])
            parts.append(Posterior.at(each.model, points, np.full(len(points), each.pulses is not None), rng))
    return Posterior.joined(parts)
