"""Sampling with emcee, and the integral of the posterior by bridge sampling."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from broker_plugin.errors import import_extra
from broker_plugin.lightcurve import Floats

emcee = import_extra("emcee", "fit")

LogDensity = Callable[[Floats], Floats]  # of each row


def run_chain(
    log_density: LogDensity, start: Floats, steps: int, moves: Any, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The positions, [step, walker, coordinate], and the log density at each."""
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    with np.errstate(invalid="ignore"):  # emcee subtracts infinities at the prior's edges
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return sampler.get_chain(), sampler.get_log_prob()


def resample(log_weights: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, spaced evenly so that as few as possible are lost."""
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(total, (np.arange(size) + rng.random()) / size * total[-1])


def effective_samples(series: Floats) -> float:
    """Of a quantity indexed [step, walker], from the scatter of the walkers' means: stuck walkers count once."""
    ranks = np.argsort(np.argsort(series, axis=None)).reshape(series.shape)
    return float(series.shape[1] * ranks.var() / ranks.mean(axis=0).var(ddof=1))


def log_integral(log_density: LogDensity, chain: Floats, log_densities: Floats, rng: np.random.Generator) -> float:
    """Bridge sampling (Meng & Wong 1996): half the walkers shape a proposal, and the rest are weighed against it."""
    size = chain.shape[2]
    shaping, held = chain[:, ::2].reshape(-1, size), chain[:, 1::2].reshape(-1, size)
    centre, spread = shaping.mean(axis=0), shaping.std(axis=0)
    proposal = multivariate_t(np.zeros(size), np.corrcoef(shaping.T) + 1e-9 * np.eye(size), df=8, seed=rng)
    drawn = proposal.rvs(8000)
    at_drawn = np.concatenate([log_density(centre + spread * part) for part in np.split(drawn, 80)])
    at_drawn -= proposal.logpdf(drawn)
    at_held = log_densities[:, 1::2].ravel() - proposal.logpdf((held - centre) / spread)
    estimate = float(np.median(at_held))
    for _ in range(200):
        above = logsumexp(at_drawn - np.logaddexp(at_drawn, estimate)) - np.log(len(at_drawn))
        estimate = above - logsumexp(-np.logaddexp(at_held, estimate)) + np.log(len(at_held))
    return estimate + float(np.log(spread).sum())
