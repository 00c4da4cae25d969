"""The one sampler: differential evolution within each peak, from starts that perturbed data have scattered."""

from collections.abc import Callable

import numpy as np

from broker_plugin.inference.climb import Peaks, climb
from broker_plugin.inference.likelihood import Likelihood, Model
from broker_plugin.lightcurve import Floats

# Laplace's evidence for a bent peak, under a model that is not exact, is good to a factor of a few. So the odds
# between peaks are taken to this power.
_PEAK_ODDS_POWER = 0.6
_SCATTER_STEPS = 6


def sample(
    likelihood: Likelihood, model: Model, peaks: Peaks, walkers: int, steps: int, rng: np.random.Generator,
    thinning: int = 1, advance: Callable[[int], object] = lambda steps: None,
) -> Floats:  # fmt: skip
    """A (steps, walkers, coordinates) chain. Each peak has walkers in proportion to its evidence, and keeps them.

    Each walker starts at the peak of a posterior whose data and prior have had noise added, which is a draw from
    the posterior were the model linear (Oliver et al. 1996). It then steps by the difference of two others of its
    peak (ter Braak 2006), or by the peak's own covariance.
    """
    weight = np.exp(_PEAK_ODDS_POWER * (peaks.log_evidence - peaks.log_evidence.max()))
    home = np.searchsorted(np.cumsum(weight) / weight.sum(), (np.arange(walkers) + 0.5) / walkers)
    points, size = climb(likelihood, model, peaks.points[home], _SCATTER_STEPS, rng).points, len(model.nudges)
    first, count = np.searchsorted(home, home), np.bincount(home)[home]
    itself = np.arange(walkers)
    roots = np.linalg.inv(np.linalg.cholesky(peaks.curvature)).mT[home]
    height, chain = likelihood.log_posterior(model, points), np.empty((steps, *points.shape))
    for step in range(steps * thinning):
        one, other = first + (rng.random((2, walkers)) * count).astype(int)
        own = (roots @ rng.standard_normal((walkers, size, 1)))[..., 0]
        # A step along a walker's own difference from another would not be symmetric.
        alone = (one == other) | (one == itself) | (other == itself) | (count < 4) | (step % 4 == 0)
        jump = np.where(alone[:, None], own, (points[one] - points[other])[:, :size] + 0.02 * own)
        trial = points.copy()
        trial[:, :size] += jump * np.exp(rng.uniform(-2.8, -0.5, (walkers, 1)))  # a bent peak needs short steps too
        new_height = likelihood.log_posterior(model, trial)
        moved = new_height - height > -rng.exponential(size=walkers)
        points[moved], height[moved] = trial[moved], new_height[moved]
        chain[step // thinning] = points
        advance(step % thinning == 0)
    return chain


def effective_samples(chain: Floats) -> float:
    """Of a (steps, walkers) array: the whole variance over that of the walkers' means, for each walker."""
    return float(chain.shape[1] * min(chain.var() / (chain.mean(axis=0).var() + 1e-300), len(chain)))
