"""The noise's evidence, its heavy tails and its updates, against dense matrices and the docstrings' equations."""

from dataclasses import replace

import numpy as np
import pytest
from noise.test_covariance import TAU_DAYS, VARIANCES, dense
from numba import njit
from scipy.stats import multivariate_normal, norm
from scipy.stats import t as student
from search.made_up import quasar

from broker_plugin.noise import covariance as c
from broker_plugin.noise import fit, outliers
from broker_plugin.noise.nights import nights_of


def core_and_tail(z, share):
    return (1 - share) * norm.pdf(z), share * student.pdf(z, 2, scale=outliers.TAIL_WIDTH)


def log_density(z, share):
    return np.log(sum(core_and_tail(z, share)))


def tails_sum(size, usual_var, excess, share):
    exchanged = log_density(size / np.sqrt(usual_var), share) - np.log(usual_var) / 2
    return (exchanged - norm.logpdf(size, 0, np.sqrt(usual_var + excess))).sum()


@njit
def reweigh(slope, curvature, share, excess, is_outlier, power):
    return outliers.reweigh(slope, curvature, share, excess, is_outlier, power)


@pytest.fixture(scope="module")
def nights():
    return nights_of(quasar(0, days=200, count=60, bands="gri"))


@pytest.fixture(scope="module")
def start(nights):
    return replace(fit.first_guess(nights), design=c.Design.of(nights, TAU_DAYS), variances=VARIANCES)


@pytest.mark.parametrize("size", [1, 2, 7, 40])
def test_ridge_solves_and_gives_the_determinant(size):
    rng = np.random.default_rng(size)
    columns = rng.standard_normal((30, size)) * np.geomspace(0.01, 100, size)
    products, cross = columns.T @ columns, rng.standard_normal(size)
    sizes, log_determinant = fit.ridge(products.copy(), cross)
    assert sizes == pytest.approx(np.linalg.solve(np.eye(size) + products, cross), rel=1e-6, abs=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(np.eye(size) + products)[1], abs=1e-6)


@pytest.mark.parametrize("share", [0.001, 0.2])
def test_the_tails_exchange_each_normal_for_the_mixture(share):
    z = np.array([-40, -6, -3.5, -1, 0.1, 2, 2.9, 4, 12])
    usual_var = np.geomspace(1e-4, 1e-2, len(z))
    size, excess = z * np.sqrt(usual_var), usual_var * z**2 / 7
    moved, chance, power = excess.copy(), np.empty(len(z)), np.empty(len(z))
    found = reweigh(size / (usual_var + excess), 1 / (usual_var + excess), share, moved, chance, power)
    core, tail = core_and_tail(z, share)
    assert chance == pytest.approx(tail / (core + tail), rel=1e-3)
    assert found == pytest.approx((tails_sum(size, usual_var, excess, share), chance.sum()), abs=1e-3)
    pull = (log_density(z - 1e-5, share) - log_density(z + 1e-5, share)) / 2e-5
    needed_var = usual_var * z / pull  # at which a normal would pull as hard
    assert usual_var + moved == pytest.approx(np.sqrt((usual_var + excess) * needed_var), rel=1e-3)


def dense_evidence(noise, residual, columns, shares):
    matrix, shapes = dense(noise.nights, noise.variances, noise.excess)
    whole = matrix + columns @ columns.T
    solved = np.linalg.solve(whole, residual)
    whole_var = 1 / (shapes * np.linalg.solve(matrix, shapes)).sum(axis=0)
    size, usual_var = solved @ shapes * whole_var, whole_var - noise.excess
    each_kind = zip(*map(noise.design.by_kind, (size, usual_var, noise.excess)), shares, strict=True)
    return multivariate_normal(cov=whole).logpdf(residual) + sum(tails_sum(*own) for own in each_kind), solved


@pytest.mark.parametrize("free_columns", [0, 3])
def test_the_evidence_is_the_dense_marginal_with_the_tails_sum(nights, start, free_columns):
    free = np.random.default_rng(0).normal(0, 0.03, (len(nights.value), free_columns)).astype(np.float32)
    residual, columns = nights.value + free.sum(axis=1), np.hstack((nights.biases, free)).astype(float)
    residual[20] += 0.5
    noise = start
    for _ in range(8):  # so few iterations leave the damping time and the colour alone, as `dense` needs
        noise = fit.fit_noise(noise, residual, free, 2)
    last = fit.fit_noise(noise, residual, free, 1)
    expected, solved = dense_evidence(last, residual, columns, noise.tail_shares)
    expected -= (np.log(TAU_DAYS / fit._TYPICAL_TAU_DAYS) / fit._LOG_TAU_ERR) ** 2 / 2
    assert last.is_outlier[20]
    assert last.log_evidence == pytest.approx(expected, abs=0.02)
    assert last.solved == pytest.approx(solved, rel=0.01, abs=0.02)
    assert last.mean == pytest.approx(columns @ (solved @ columns), abs=1e-4)


def improved(noise, rest):
    """The variances, the tails' shares and the excess after one update."""
    covariance, new = noise.covariance(), [own.copy() for own in (noise.variances, noise.tail_shares, noise.excess)]
    smoothed = covariance.smooth(covariance.white(rest))
    fit._improve(noise.design.steps, noise.design.loadings, *smoothed, *new, np.empty(len(noise.excess)))
    return new


def test_each_variance_is_scaled_by_the_power_seen_over_the_power_expected(nights, start):
    matrix = dense(nights, VARIANCES, 0)[0]
    rest = np.linalg.cholesky(matrix) @ np.random.default_rng(0).standard_normal(len(matrix))
    inverse, expected = np.linalg.inv(matrix), []
    for k, variance in enumerate(VARIANCES):
        part = dense(nights, VARIANCES * (1 + (np.arange(len(VARIANCES)) == k)), 0)[0] - matrix
        seen, usual = rest @ inverse @ part @ inverse @ rest, np.trace(inverse @ part)
        count = fit._PRIOR_COUNTS[k]
        expected.append((seen + count * fit._PRIOR_VALUES[k] / variance) / (usual + count))
    variances, shares, _ = improved(replace(start, tail_shares=np.full(4, 1e-9)), rest)
    assert variances / VARIANCES == pytest.approx(np.array(expected) ** fit._OVERSHOOT, rel=2e-3)
    counts = np.array([len(own) for own in start.design.by_kind(start.excess)])
    assert shares == pytest.approx(outliers.USUAL_SHARES / (1 + counts / outliers.SHARES_WORTH), rel=1e-3)


@pytest.mark.parametrize("sigmas", [8, 16, 32])
def test_a_wild_visit_costs_what_the_tail_says_and_no_more(sigmas):
    """Far out the tail falls as z^-3, so a visit that is twice as wild costs 3 ln 2 more.

    It must share its night: a lone one is credited to the night's tail too, and costs about half as much.
    """
    nights = nights_of(quasar(2, days=400, count=300))
    shares_night = np.flatnonzero(np.bincount(nights.night)[nights.night] == 2)
    is_wild = np.arange(len(nights.value)) == shares_night[shares_night >= 150][0]
    near, far = (
        fit.fit_noise(fit.first_guess(nights), nights.value + 0.03 * own * is_wild, iterations=30).log_evidence
        for own in (sigmas, 2 * sigmas)
    )
    assert near - far == pytest.approx(3 * np.log(2), abs=0.6)
