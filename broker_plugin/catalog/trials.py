"""One object's part in `inject`: add binaries to its light curve, one at a time, and search for each."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.bands import filter_name
from broker_plugin.catalog.chunks import Experiment, search_one
from broker_plugin.catalog.experiment import generator
from broker_plugin.lightcurve import AB_ZERO_POINT_NJY, LightCurve
from broker_plugin.model.binary import Binary
from broker_plugin.search.result import Result
from broker_plugin.simulate import quasars
from broker_plugin.simulate.binaries import Lit, lit_binary
from broker_plugin.simulate.injection import ideal_lensing_snr, light_njy, with_binary
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.orbits import PROPOSALS, Hosts, Orbit, Ranges, Sampling, random_orbit
from broker_plugin.simulate.variability import Noise

PERIOD_TOLERANCE = 0.02
NOT_SEARCHED = "does_not_lens"  # the status of a row that stands for the orientations that could not be a recovery
# Guessed: less than `simulate --oversample`, since the share that is missed matters as much as the share that is found.
_OVERSAMPLING = 0.5
_MASS_ERROR_DEX = 0.4  # of a catalogue's single-epoch masses


@dataclass(frozen=True, kw_only=True)
class Injections(Experiment):
    accretion: bool | None = None  # as in `Options`
    ranges: Ranges = field(default_factory=Ranges)

    def outcome(self, curve: LightCurve) -> dict[str, Any] | Result:
        host, magnitude = search_one(curve, self), _magnitude(curve)
        if host.status != "ok":
            return host
        if magnitude is None:
            return {"unused": "with no total flux to magnify"}
        if (ranges := self.ranges_for(curve)) is None:
            return {"unused": "too short for those periods"}
        rows = []
        for number in range(0 if host.is_candidate else self.trials):  # a candidate would be found whatever was added
            rows += self._trial(generator(self.seed, curve.object_id, number), curve, host, magnitude, ranges)
        return {
            "object_id": curve.object_id,
            "magnitude": magnitude if curve.in_njy else None,
            "longest_period_days": ranges.period_days[1],
            "is_candidate": host.is_candidate,
            "period_days": host.period_days,
            "trials": rows,
        }

    def ranges_for(self, curve: LightCurve) -> Ranges | None:
        """With only the periods that are searched in this light curve. None if it has none of them."""
        shortest, longest = self.period_range_days(float(curve.mjd[-1] - curve.mjd[0]))
        shortest, longest = max(shortest, self.ranges.period_days[0]), min(longest, self.ranges.period_days[1])
        return replace(self.ranges, period_days=(shortest, longest)) if shortest <= longest else None

    def _trial(
        self, rng: np.random.Generator, curve: LightCurve, host: Result, magnitude: float, ranges: Ranges
    ) -> list[dict[str, Any]]:
        """A row for a binary that lenses, and one for the same binary at all other inclinations."""
        options = Options(accretion=self.accretion, population=self.population)
        if (drawn := random_injection(rng, curve, magnitude, ranges, options)) is None:
            return []
        orbit, lit = drawn
        lensed = with_binary(rng, curve, lit)
        if curve.log_mass is not None:  # the search weighs it, so it must be this binary's
            lensed = replace(lensed, log_mass=lit.binary.log_mass + rng.normal(0, _MASS_ERROR_DEX))
        result = search_one(lensed, self)
        searched = _row(lit.binary, orbit, orbit.cos_inclination, orbit.weight) | {
            "status": result.status,
            "fap": result.fap,
            "is_candidate": result.is_candidate,
            "period_is_right": period_is_right(result, lit.binary, curve),
            "lenses": True,
            "lensing_snr": ideal_lensing_snr(curve, lit.binary, _noise_of(host)),
            "pulse_rms": lit.pulses.rms if lit.pulses else None,
        }
        others = orbit.weight * (1 / orbit.lensing_share - 1)
        return [searched, _row(lit.binary, orbit, rng.uniform(orbit.lensing_share, 1), others)]


def random_injection(
    rng: np.random.Generator,
    curve: LightCurve,
    magnitude: float,
    ranges: Ranges,
    options: Options,
) -> tuple[Orbit, Lit] | None:
    """A lensing binary for this quasar, whose brightness and redshift set its mass. What is unknown is drawn."""
    population = options.drawn_from
    i_mags = np.full(PROPOSALS, magnitude - quasars.R_LESS_I_MAG)
    if not curve.in_njy:
        i_mags = quasars.random_magnitudes(rng, population, PROPOSALS, oversample=False)[0]
    redshifts = quasars.random_redshifts(rng, population, i_mags) if not curve.redshift else max(curve.redshift, 0.01)
    error_share = np.median(curve.flux_err) / max(np.median(light_njy(curve)), np.finfo(float).tiny)
    depth_mag = float(np.median(i_mags) - 2.5 * np.log10(5 * error_share))
    sampling = Sampling(span_days=float(np.ptp(curve.mjd)), n_visits=len(curve), depth_mag=depth_mag)
    hosts = Hosts(i_mag=i_mags, redshift=redshifts)
    orbit = random_orbit(rng, population, hosts, ranges, sampling, oversampling=_OVERSAMPLING)
    return None if orbit is None else (orbit, lit_binary(rng, population, orbit, curve.mjd[0], options))


def period_is_right(result: Result, binary: Binary, curve: LightCurve) -> bool:
    """Whether a candidate's period is one of the binary's own, or lies between them, to `PERIOD_TOLERANCE`.

    An orbit that precesses and shrinks has several: from periapsis to periapsis, and the mean time between either
    hole's flares around the data. An alias is far from all of them.
    """
    if not result.is_candidate or result.period_days is None:
        return False
    reach_days = binary.period_days
    both = binary.conjunctions_between(curve.mjd[0] - reach_days, curve.mjd[-1] + reach_days)
    periods = [binary.period_days, *(np.diff(own).mean() for own in both)]
    return bool((1 - PERIOD_TOLERANCE) * min(periods) < result.period_days < (1 + PERIOD_TOLERANCE) * max(periods))


def _row(binary: Binary, orbit: Orbit, cos_i: float, weight: float) -> dict[str, Any]:
    # An equal-mass binary's Einstein radius over its separation, at the semi-latus rectum.
    einstein_angle = binary.speed_c * np.sqrt(2 / (1 - binary.eccentricity**2))
    return asdict(binary) | {
        "period_days": orbit.flare_period_days,
        "inclination_deg": float(np.degrees(np.arccos(cos_i))),
        "radial_period_days": binary.period_days,
        "impact": float(cos_i / einstein_angle),
        "weight": weight,
        "status": NOT_SEARCHED,
        "is_candidate": False,
        "period_is_right": False,
        "lenses": False,
    }


def trial_schema(text_ids: bool) -> pa.Schema:
    flags = "is_candidate", "period_is_right", "lenses"
    types = {"object_id": pa.string() if text_ids else pa.int64(), "magnitude": pa.float64()}
    types |= {each.name: pa.bool_() if each.type is bool else pa.float64() for each in fields(Binary)}
    types |= dict.fromkeys(("radial_period_days", "impact", "weight"), pa.float64()) | {"status": pa.string()}
    types |= {"fap": pa.float64()} | dict.fromkeys(flags, pa.bool_())
    return pa.schema((types | dict.fromkeys(("lensing_snr", "pulse_rms"), pa.float64())).items())


def _noise_of(host: Result) -> Noise:
    """As the search fitted it, before any binary was added."""
    sigma_mag, tau_days = min(host.drw_sigma_mag or 0, 4), host.drw_tau_days or Noise.tau_days
    return Noise(sigma_mag=sigma_mag, tau_days=tau_days, error_scale=host.error_scale or 1)


def _magnitude(curve: LightCurve) -> float | None:
    """The median in r, or else in every band. None if there is no total flux."""
    total = ~curve.is_difference
    in_r = total & np.array([filter_name(label) == "r" for label in curve.bands], dtype=bool)[curve.band_index]
    flux = np.median(curve.flux[in_r if in_r.any() else total]) if total.any() else 0
    return float(AB_ZERO_POINT_NJY - 2.5 * np.log10(flux)) if flux > 0 else None
