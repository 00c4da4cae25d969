"""Add binaries to a user's own light curves, and see which are found."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from broker_plugin.bands import filter_name
from broker_plugin.catalog.chunks import Experiment, search_one
from broker_plugin.catalog.experiment import generator
from broker_plugin.lightcurve import AB_ZERO_POINT_NJY, LightCurve
from broker_plugin.search.result import Result
from broker_plugin.simulate import population
from broker_plugin.simulate.injection import with_binary
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.truth import timing_facts

ALIGNED_SHARE = 0.75  # of the trials: few orbits lens, so isotropic ones alone would measure almost nothing
ALIGNED_ANGLES = 2.0  # Einstein angles, within which those trials pass: further out a flare is under 6%
PERIOD_TOLERANCE = 0.02
_MASS_ERROR_DEX = 0.4  # of a catalogue's single-epoch masses


@dataclass(frozen=True, kw_only=True)
class Injections(Experiment):
    accretion: bool | None = None  # as in `Options`

    @property
    def periods_days(self) -> tuple[float, float]:
        """The same for every object, whatever its baseline, so that the share is of one population."""
        return self.min_period_days, self.max_period_days or max(population.PERIODS_DAYS[1], self.min_period_days * 2)

    def outcome(self, curve: LightCurve) -> dict[str, Any] | Result:
        result, magnitude = search_one(curve, self), _magnitude(curve)
        if result.status != "ok":
            return result
        if magnitude is None:
            return {"unused": "with no total flux to magnify"}
        trials = range(0 if result.is_candidate else self.trials)  # it would be found whatever was added
        shared = {"object_id": str(curve.object_id), "magnitude": magnitude}
        return {"is_candidate": result.is_candidate, "trials": [shared | self._trial(curve, k) for k in trials]}

    def _trial(self, curve: LightCurve, number: int) -> dict[str, Any]:
        rng = generator(self.seed, curve.object_id, number)
        redshift = population.random_redshift(rng) if curve.redshift is None else curve.redshift
        binary = population.random_binary(
            rng, curve.mjd, redshift, Options(accretion=self.accretion), self.periods_days
        )
        angle = population.einstein_angle(binary.speed_c, binary.eccentricity)
        cos_i, weight = random_orientation(rng, min(ALIGNED_ANGLES * angle, 1))
        binary = replace(binary, inclination_deg=float(np.degrees(np.arccos(cos_i))))
        lensed = with_binary(rng, curve, binary, population.random_flicker(rng))
        if curve.log_mass is not None:  # the search weighs it, so it must be this binary's
            lensed = replace(lensed, log_mass=binary.log_mass + rng.normal(0, _MASS_ERROR_DEX))
        result = search_one(lensed, self)
        period_days = timing_facts(binary, curve.mjd[0], curve.mjd[-1])["period_days"]
        return asdict(binary) | {
            "period_days": period_days,
            "radial_period_days": binary.period_days,
            "impact": cos_i / angle,
            "weight": weight,
            "status": result.status,
            "fap": result.fap,
            "is_candidate": result.is_candidate,
            "period_is_right": bool(abs((result.period_days or 0) / period_days - 1) < PERIOD_TOLERANCE),
        }


def random_orientation(rng: np.random.Generator, aligned_cos: float) -> tuple[float, float]:
    """The cosine of an inclination, mostly under `aligned_cos`, and the weight that makes the draws isotropic."""
    cos_i = rng.uniform(0, aligned_cos if rng.random() < ALIGNED_SHARE else 1)
    return cos_i, 1 / (1 - ALIGNED_SHARE + ALIGNED_SHARE * (cos_i < aligned_cos) / aligned_cos)


def _magnitude(curve: LightCurve) -> float | None:
    """The median in r, or else in every band. None if there is no total flux."""
    total = ~curve.is_difference
    in_r = total & np.array([filter_name(label) == "r" for label in curve.bands], dtype=bool)[curve.band_index]
    flux = np.median(curve.flux[in_r if in_r.any() else total]) if total.any() else 0
    return float(AB_ZERO_POINT_NJY - 2.5 * np.log10(flux)) if flux > 0 else None
