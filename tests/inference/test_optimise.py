"""The optimiser and the sampler, on a linear model whose posterior is known exactly."""

import numpy as np
import pytest
from search.made_up import quasar

from broker_plugin.inference.likelihood import Evaluated, Likelihood, by_differences
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.sample import effective_samples, sample
from broker_plugin.noise.fit import first_guess
from broker_plugin.noise.nights import nights_of

SIZE = 5


class Linear:
    """Correlated bumps, whose heights have unit normal priors."""

    scales, linearise = np.ones(SIZE), by_differences

    def __init__(self, nights):
        self.bumps = 0.3 * np.exp(-(((nights.days[nights.night, None] - 200 - 12 * np.arange(SIZE)) / 15) ** 2))

    def evaluate(self, points, places):
        return Evaluated(points @ self.bumps.T, points.copy(), np.full(len(points), -SIZE / 2 * np.log(2 * np.pi)))


@pytest.fixture(scope="module", params=[0, 2], ids=["nothing free", "free columns"])
def problem(request):
    nights = nights_of(quasar(0, days=500, count=150))
    model, covariance = Linear(nights), first_guess(nights).covariance()
    value, free = nights.value + model.bumps @ [1, -0.5, 0.5, 1, 0], 0.2 * model.bumps[:, : request.param]
    bumps, data, white = (covariance.whiten(x) for x in (model.bumps, value[:, None], free))
    solved = np.linalg.solve(np.eye(len(data)) + white @ white.T, bumps)
    curvature, pull = bumps.T @ solved + np.eye(SIZE), data[:, 0] @ solved
    mean = np.linalg.solve(curvature, pull)
    log_evidence = (mean @ pull - np.linalg.slogdet(curvature)[1]) / 2
    return Likelihood(covariance, value, free), model, mean, curvature, log_evidence


def test_every_start_reaches_the_mode_and_laplaces_evidence_is_exact(problem):
    likelihood, model, mean, curvature, log_evidence = problem
    # More starts than one batch holds.
    modes = optimise(
        model, likelihood, np.random.default_rng(0).standard_normal((2 * likelihood.most_blocks, SIZE)), 10
    )
    assert (((modes.points - mean) @ curvature) * (modes.points - mean)).sum(axis=1).max() < 0.1
    assert modes.hessian[-1] == pytest.approx(curvature, rel=0.01, abs=0.05)
    assert modes.log_evidence == pytest.approx(log_evidence, abs=0.05)
    assert likelihood.match(model, modes.points).log_posterior == pytest.approx(modes.log_posterior, abs=0.01)


def test_the_sampler_draws_from_the_posterior(problem):
    likelihood, model, mean, curvature, _ = problem
    modes = optimise(model, likelihood, np.zeros((1, SIZE)), 10)
    chain = sample(model, likelihood, modes, 200, 800, np.random.default_rng(0))
    unit = (chain - mean) @ np.linalg.cholesky(curvature)
    for part, tolerance in ((unit[0], 0.3), (unit[100:].reshape(-1, SIZE), 0.12)):
        assert part.mean(axis=0) == pytest.approx(0, abs=tolerance)
        assert np.cov(part.T) == pytest.approx(np.eye(SIZE), abs=tolerance)
    assert np.abs(np.mean(unit[0] * unit[-1])) < 0.15  # the walkers have forgotten their starts


def test_free_columns_are_marginalised_with_their_occam_factor(problem):
    likelihood = problem[0]
    matrix, data = np.eye(len(likelihood.data)) + likelihood.white_free @ likelihood.white_free.T, likelihood.data
    expected = -(data @ np.linalg.solve(matrix, data) + np.linalg.slogdet(matrix)[1]) / 2
    assert likelihood.log_evidence_of_nothing == pytest.approx(expected, abs=0.01)


def test_effective_samples_counts_independent_draws_and_stuck_walkers():
    draws = np.random.default_rng(0).standard_normal((10, 400))
    assert effective_samples(draws) == pytest.approx(4000, rel=0.2)
    assert effective_samples(np.tile(draws[0], (10, 1))) == pytest.approx(400)


def test_a_few_walkers_do_not_draw_together(problem):
    likelihood, model, mean, curvature, _ = problem
    chain = sample(model, likelihood, optimise(model, likelihood, mean[None], 2), 5, 3000, np.random.default_rng(0))
    assert ((chain - mean) @ np.linalg.cholesky(curvature)).std() == pytest.approx(1, abs=0.1)
