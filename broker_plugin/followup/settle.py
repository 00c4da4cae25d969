"""Burn in: find the posterior's islands, and share the walkers among them by their weights."""

from functools import partial

import numpy as np

from broker_plugin.followup import islands, moves, sampler
from broker_plugin.followup.atlas import Atlas
from broker_plugin.followup.posterior import WALKERS, Advance, Posterior
from broker_plugin.lightcurve import Floats

_COOLNESSES = np.array([0.4, 0.4, 0.5, 0.63, 0.8, 1.0, 1.0])  # powers of the likelihood


def settle(
    posterior: Posterior, found: Floats, steps: int, rng: np.random.Generator, advance: Advance
) -> tuple[Floats, Atlas]:
    """The walkers, and the map by which they can go on crossing between islands. `found` are the search's binaries."""
    stage_steps = steps // len(_COOLNESSES)
    peaks = islands.find_peaks(posterior, found, 3 * steps, rng, lambda: advance(steps // islands.ROUNDS))
    atlases = islands.atlases(posterior, peaks, _COOLNESSES)
    points = np.concatenate([peaks, atlases[0].draw(12 * WALKERS, rng)])
    log_weights = posterior.log_density(points, _COOLNESSES[0])
    log_weights -= np.concatenate([atlases[0].log_density(part) for part in np.array_split(points, 24)])
    # A few lucky draws must not take all the walkers.
    log_weights = np.minimum(log_weights, np.quantile(log_weights[np.isfinite(log_weights)], 0.98))
    for coolness, cooling, atlas in zip(_COOLNESSES, np.diff(_COOLNESSES, append=1), atlases, strict=True):
        points = points[sampler.resample(log_weights, WALKERS, rng)]
        density = partial(posterior.log_density, coolness=coolness)
        mix = moves.mix(atlas, posterior.space.choices, posterior.space.chart)
        points = sampler.run_chain(density, points, stage_steps, mix, rng)[0][-1]
        log_weights = cooling * posterior.terms(points)[1]
        advance(stage_steps)
    return points, atlases[-1]
