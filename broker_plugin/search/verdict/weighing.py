"""The binary's mass, twice over: from the drift of its flares, and from their shapes."""

from dataclasses import replace
from typing import Any

import numpy as np

from broker_plugin.inference.climb import climb
from broker_plugin.inference.orbits import ADVANCE, PATTERN, UNTIED_SPREAD, Orbits
from broker_plugin.inference.sample import sample
from broker_plugin.inference.solution import Solution
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import log_mass_at
from broker_plugin.search.tuning import TUNING

QUANTILES = 0.5, 0.16, 0.84


def interval(values: Floats, *names: str) -> dict[str, float]:
    """The median, and the ends of the central 68%, under three names."""
    return dict(zip(names, np.quantile(values, QUANTILES).tolist(), strict=True))


def two_masses(solution: Solution, rng: np.random.Generator) -> dict[str, Any]:
    """Sample again with the advance untied from the speed that shapes the flares, so that each gives its own mass."""
    priors, likelihood, starts = (
        replace(solution.priors, tied=False),
        solution.likelihood(),
        solution.peaks.points[:3].copy(),
    )
    starts[:, ADVANCE] = np.maximum(np.log(Orbits(solution.priors, starts).advance_factor) / UNTIED_SPREAD, -3)
    starts[:, PATTERN] = np.maximum(starts[:, PATTERN], 0)  # flares alone have no advance to measure
    peaks = climb(likelihood, priors, starts, TUNING.climbing_steps[0])
    points = sample(likelihood, priors, peaks, TUNING.walkers // 2, TUNING.steps // 8, rng).reshape(-1, starts.shape[1])
    orbits, redshift = Orbits(priors, points), priors.redshifts(points, rng)
    by_advance, by_width = (
        log_mass_at(speed, orbits.period_days, redshift) for speed in (orbits.drift_speed, orbits.speed)
    )
    # Measured means known at least three times better than the untied prior has it.
    is_measured = bool(np.log(orbits.advance + 1e-12).std() < UNTIED_SPREAD / 3)
    apart = by_advance - by_width
    return {
        **interval(by_advance, *(f"log_mass_from_advance{end}" for end in ("", "_low", "_high"))),
        **interval(by_width, *(f"log_mass_from_width{end}" for end in ("", "_low", "_high"))),
        "advance_is_measured": is_measured,
        "masses_agree": bool(abs(apart.mean()) < 2.5 * np.hypot(apart.std(), TUNING.mass_misfit_dex))
        if is_measured
        else None,
    }
