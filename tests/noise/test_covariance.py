"""The Kalman recursions against a dense covariance, which is built here from the variances alone."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.stats import multivariate_normal
from search.made_up import lenses, quasar

from broker_plugin.inference import scan
from broker_plugin.noise import covariance as c
from broker_plugin.noise.nights import HOST_SLOPE, nights_of

TAU_DAYS = 140.0
VARIANCES = np.array([1.3, 0.4, 1e-4, 5e-5, 2e-6, 2e-4, 1e-4, 0.3, 4e-5, 7e-5])


def level_responses(days):
    """Of the level on each night (rows), to a jump and to a kick of the trend on each night (columns)."""
    gaps, count = np.diff(days, prepend=-1e9), len(days)
    damping = -TAU_DAYS / 2 * np.expm1(-2 * gaps / TAU_DAYS) / gaps
    jump, kick, state = np.zeros((count, count)), np.zeros((count, count)), np.zeros((2, 2, count))
    for n, gap in enumerate(gaps):
        fading = np.exp(-gap / c.TREND_DAYS)
        step = np.array([[np.exp(-gap / TAU_DAYS), (1 - fading) * np.sqrt(damping[n])], [0, fading]])
        state = np.einsum("ab,bkn->akn", step, state)
        state[:, :, n] = np.eye(2)
        jump[n], kick[n] = state[0]
    return gaps, damping, jump, kick


def red_noise(days, rough, smooth):
    gaps, damping, jump, kick = level_responses(days)
    total = rough * TAU_DAYS / 2 * np.exp(-np.abs(days - days[:, None]) / TAU_DAYS)
    for n, gap in enumerate(gaps):
        # White noise drives the trend throughout the gap, and the level integrates the trend.
        ago = np.append(0, np.geomspace(1e-4, gap, 4000))
        left = np.exp(-ago / c.TREND_DAYS)
        pushes = np.array([(1 - left) * np.sqrt(damping[n]), left])
        both = np.array([jump[:, n], kick[:, n]])
        total += smooth * both.T @ np.trapezoid(pushes * pushes[:, None], ago) @ both
    return total


def dense(nights, variances, excess):
    """The covariance, and the shape that each disturbance has in the data."""
    v, points, ratio = variances, np.arange(len(nights.value)), np.exp(nights.log_wavelength)
    coupling, host, days = ratio**c.COLOUR_SLOPE, ratio ** (2 * HOST_SLOPE), nights.days[nights.night]
    in_night = (nights.night[:, None] == np.arange(len(nights.days))).astype(float)
    later = (nights.band_state[:, None] == nights.band_state) & (points[:, None] >= points)
    shapes = np.hstack(
        (np.eye(len(points)), later, in_night, coupling[:, None] * level_responses(nights.days)[2][nights.night])
    )
    moon = nights.err**2 * nights.sky_excess
    visit = v[c.ERRORS] * nights.err**2 + v[c.SKY_ERRORS] * moon + v[c.JITTER] + v[c.HOST_JITTER] * host
    previous = [np.flatnonzero(row)[:-1] for row in later]
    own = [
        v[c.BAND_WALK] * coupling[i] ** 2 * (days[i] - days[p[-1]]) if len(p) else 1.0 for i, p in enumerate(previous)
    ]
    night = v[c.NIGHTLY] + (v[c.HOST_NIGHTLY] * host + v[c.SKY_NIGHTLY] * moon) @ in_night / in_night.sum(axis=0)
    sizes = np.concatenate((visit, own, night, np.zeros(len(night)))) + excess
    red = red_noise(nights.days, v[c.ROUGH], v[c.SMOOTH])[np.ix_(nights.night, nights.night)]
    return shapes * sizes @ shapes.T + np.outer(coupling, coupling) * red, shapes


@pytest.fixture(scope="module", params=["r", "ugrizyVI"], ids=["one band", "more bands than walks"])
def both(request):
    rng = np.random.default_rng(1)
    nights = nights_of(quasar(0, lambda mjd: lenses(mjd, [60_100]), days=250, count=150, bands=request.param))
    design = c.Design.of(nights, 30.0).with_tau(TAU_DAYS)
    excess = 0.01 * (rng.random(design.loadings.shape[1]) < 0.05)
    return c.Covariance(design, VARIANCES, excess + design.fixed_variances()), *dense(nights, VARIANCES, excess)


def test_the_likelihood_is_the_gaussians(both):
    fast, matrix, _ = both
    value = fast.nights.value
    assert fast.filter[3]["weight"] ** -2.0 == pytest.approx(np.linalg.cholesky(matrix).diagonal() ** 2, rel=1e-4)
    assert fast.log_likelihood(value) == pytest.approx(multivariate_normal(cov=matrix).logpdf(value), abs=0.01)


@pytest.mark.parametrize(
    ("count", "dtype", "order"), [(1, "f8", "C"), (8, "f4", "C"), (16, "f4", "F"), (19, "f4", "C")]
)
def test_whitening_solves_by_choleskys_factor(both, count, dtype, order):
    fast, matrix, _ = both
    columns = np.random.default_rng(count).normal(0, 0.1, (len(matrix), count))
    expected = solve_triangular(np.linalg.cholesky(matrix), columns, lower=True)
    assert fast.whiten(columns.astype(dtype, order=order)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("kind", range(4), ids=["visits", "bands", "nights", "jumps"])
def test_the_smoother_gives_each_disturbances_slope_and_curvature(both, kind):
    fast, matrix, shapes = both
    value, own = fast.nights.value, fast.design.by_kind(shapes.T)[kind].T
    smoothed, solved = fast.smooth(fast.white(value)), np.linalg.solve(matrix, own)
    assert fast.design.by_kind(smoothed.slope)[kind] == pytest.approx(value @ solved, rel=1e-3, abs=0.01)
    assert fast.design.by_kind(smoothed.curvature)[kind] == pytest.approx((own * solved).sum(axis=0), rel=1e-3)


def test_the_smoother_gives_the_trends_too(both):
    fast, matrix, shapes = both
    kicks = fast.design.points["coupling"][:, None] * level_responses(fast.nights.days)[3][fast.nights.night]
    smoothed, solved = fast.smooth(fast.white(fast.nights.value)), np.linalg.solve(matrix, kicks)
    assert smoothed.entries["trend_slope"] == pytest.approx(fast.nights.value @ solved, rel=1e-3, abs=0.01)
    for name, own in (("cross_curvature", fast.design.by_kind(shapes.T)[-1].T), ("trend_curvature", kicks)):
        assert smoothed.entries[name] == pytest.approx((own * solved).sum(axis=0), rel=1e-3, abs=0.01)


def test_the_flare_scan_is_the_matched_filter(both):
    fast, matrix, _ = both
    nights, found = fast.nights, scan.scan_flares(fast, fast.nights.value)
    loudest = (0.0, 0.0)
    for w, width_days in enumerate(scan.WIDTHS_DAYS):
        norm = found.norm[found.first_cell[w] : found.first_cell[w + 1]]
        centres = np.arange(len(norm)) * width_days / scan.CELLS_A_WIDTH
        half_widths = 2 * (nights.days[nights.night, None] - centres) / width_days
        flares = (
            np.exp(scan.COLOUR_SLOPES[0] * nights.log_wavelength[:, None])
            / (1 + (np.sqrt(2) - 1) * half_widths**2) ** 2
        )
        solved = np.linalg.solve(matrix, flares)
        expected = (flares * solved).sum(axis=0)
        assert centres[-1] >= nights.baseline_days
        assert norm == pytest.approx(expected, rel=0.02, abs=0.005 * expected.max())  # the scan cuts the wings off
        snr = nights.value @ solved / np.sqrt(expected)
        loudest = max(loudest, (snr.max(), centres[snr.argmax()]))
    assert found.peaks[0]["snr"] == pytest.approx(loudest[0], rel=0.02)
    assert found.peaks[0]["day"] == pytest.approx(loudest[1], abs=2)
