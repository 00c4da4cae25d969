"""The one sampler: differential evolution within each mode, from starts that perturbed data have scattered.

Each walker starts at the optimum of a posterior whose data and prior have had noise added, which would be a draw from
the posterior were the model linear (Oliver et al. 1996). It then makes Metropolis steps, along the difference of two
other walkers of its mode (ter Braak 2006) or drawn from the mode's own covariance. Modes have walkers in proportion to
their evidence, and keep them.
"""

from collections.abc import Callable

import numpy as np

from broker_plugin.inference.likelihood import Likelihood, Model
from broker_plugin.inference.optimise import Modes, optimise
from broker_plugin.lightcurve import Floats

_SCATTER_STEPS = 7  # measured: of the optimiser, to each walker's start
_LOG_STEP_RANGE = -2.8, -0.5  # measured: of each step's length, in sigmas. A curved ridge needs short steps too


def shared_out(log_weights: Floats, count: int) -> np.ndarray:
    """The index that each of `count` equal shares falls to, in rising order."""
    weights = np.exp(log_weights - log_weights.max())
    return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)


def sample(
    model: Model, likelihood: Likelihood, modes: Modes, walkers: int, steps: int, rng: np.random.Generator,
    advance: Callable[[int], object] = lambda steps: None,
) -> Floats:  # fmt: skip
    """A chain of the shape (steps + 1, walkers, coordinates and labels), which begins with the starts."""
    home, size = shared_out(modes.log_evidence, walkers), len(model.scales)
    shifts = rng.standard_normal((walkers, model.evaluate(modes.points[:1], likelihood.places).terms.shape[1]))
    data = likelihood.perturbed_data(walkers, rng)
    points = optimise(model, likelihood, modes.points[home], _SCATTER_STEPS, data, shifts).points

    # All the draws are made at once. A step along a walker's own difference from another would not be symmetric.
    first, count, itself = np.searchsorted(home, home), np.bincount(home)[home], np.arange(walkers)
    ones, others = first + (rng.random((2, steps, walkers)) * count).astype(int)
    is_alone = (
        (ones == others) | (ones == itself) | (others == itself) | (count < 4) | (np.arange(steps) % 4 == 0)[:, None]
    )
    roots = np.linalg.inv(np.linalg.cholesky(modes.hessian)).mT[home]
    lengths = np.exp(rng.uniform(*_LOG_STEP_RANGE, (steps, walkers)))
    own_steps = (roots @ rng.standard_normal((walkers, size, steps))).transpose(2, 0, 1)
    own_steps *= (lengths * np.where(is_alone, 1, 0.02))[..., None]
    lengths, thresholds = lengths * ~is_alone, -rng.exponential(size=(steps, walkers))

    chain, log_posterior = np.empty((steps + 1, *points.shape)), likelihood.match(model, points).log_posterior
    chain[0] = points
    for step in range(steps):
        trials = points + lengths[step, :, None] * (points[ones[step]] - points[others[step]])  # labels cancel
        trials[:, :size] += own_steps[step]
        proposed = likelihood.match(model, trials).log_posterior
        moved = proposed - log_posterior > thresholds[step]
        points[moved], log_posterior[moved] = trials[moved], proposed[moved]
        chain[step + 1] = points
        advance(1)
    return chain


def effective_samples(chain: Floats) -> float:
    """Of a (steps, walkers) array: the whole variance over that of the walkers' means, for each walker."""
    return float(chain.shape[1] * min(chain.var() / (chain.mean(axis=0).var() + 1e-300), len(chain)))
