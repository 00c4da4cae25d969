"""The prior, the moves and the evidence, each against an answer that is known."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from broker_plugin.followup import space as priors
from broker_plugin.followup.atlas import Atlas
from broker_plugin.followup.noise import DRW_PRIOR, best_noise
from broker_plugin.followup.options import FitOptions
from broker_plugin.followup.record import binary_at
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.noise.brightness import Brightness
from broker_plugin.noise.drw import Noise, Whitener
from broker_plugin.noise.oscillator import Oscillator


@pytest.fixture
def sampler(need):
    need("emcee")
    return need("broker_plugin.followup.sampler")


def space_for(flare_mjd=60200.0, **options):
    return priors.Space(FitOptions(**options), 400.0, (60.0, 1800.0), flare_mjd, 0.1, np.array([6222.0]))


def test_the_coordinates_carry_the_stated_prior():
    """Weighting points spread over the coordinates by the density must give back the physical prior, normalised."""
    rng, size, space = (
        np.random.default_rng(0),
        200_000,
        space_for(unequal_masses=True, redshift=0.0, min_light_share=0.2),
    )
    low, high = np.array([-0.05, -100, -4.5, -6, -9]), np.array([0.05, 100, 5.5, 5.5, 0])
    others = rng.standard_normal((size, len(space.others)))
    points = np.column_stack((rng.uniform(low, high, (size, 5)), others))
    parts = [space.binaries(part) for part in np.split(points, 40)]
    table = {name: np.concatenate([part[0][name] for part in parts]) for name in parts[0][0]}
    log_weights = np.concatenate([part[2] for part in parts]) - stats.norm.logpdf(others).sum(axis=1)
    # Only light binaries: some heavy ones are too tight to be allowed.
    weights = np.exp(log_weights) * np.prod(high - low) / size * (table["log_mass"] < 9)

    # Three fifths of the masses; this window of period; and a half of each orbit for each of two conjunctions.
    assert weights.sum() == pytest.approx(0.6 * 0.1 / np.log(30), rel=0.1)
    uniform = {
        "log_mass": (table["log_mass"] - 6) / 3,
        "inclination": np.cos(np.radians(table["inclination_deg"])),
        "omega": table["omega_deg"] % 180 / 180,
        "eccentricity": table["eccentricity"] / 0.8,
        "light_share": (table["light_share"] - 0.2) / 0.8,
    }
    for name, values in uniform.items():
        quartiles = np.percentile(values, [25, 50, 75], weights=weights, method="inverted_cdf")
        np.testing.assert_allclose(quartiles, [0.25, 0.5, 0.75], atol=0.06, err_msg=name)


@pytest.mark.parametrize("hole", [0, 1])
def test_the_walkers_start_on_the_searchs_light_curve(hole):
    binary = Binary(
        period_days=401.0, eccentricity=0.0, inclination_deg=87, omega_deg=40, periapsis_mjd=59000, log_mass=8.5,
        redshift=1.0, light_share=0.4, accretion=False,
    )  # fmt: skip
    flare_mjd = binary.conjunctions_mjd()[hole] + 3 * 401
    space, samples = space_for(flare_mjd + 0.5), {name: np.full(8, value) for name, value in asdict(binary).items()}
    table, _, log_prior = space.binaries(space.points_near(samples, np.random.default_rng(0)))
    table["finite_source"], near = samples["finite_source"], flare_mjd + np.linspace(-30, 30, 61)
    assert np.isfinite(log_prior).all()
    assert np.ptp(table["redshift"]) > 1  # which the flare does not depend on
    curves = [brightening_mag(binary_at(table, k), near, 6222.0) for k in range(8)]
    np.testing.assert_allclose(np.median(curves, axis=0), brightening_mag(binary, near, 6222.0), atol=0.01)


def two_islands(points):
    """Of different widths, a quarter on the first. The third coordinate is a choice, true on the second island."""
    second = points[:, 2] > 0
    centre, width = np.where(second, 1, 0)[:, None], np.where(second, 0.02, 0.1)[:, None]
    inside = stats.norm.logpdf(points[:, :2], centre, width).sum(axis=1)
    return np.log(np.where(second, 3, 1)) + inside + stats.norm.logpdf(points[:, 2])


@pytest.mark.parametrize("crossing", ["atlas", "districts"])
def test_the_moves_weigh_islands(sampler, need, crossing):
    """By a wrong map when the heavier island has no walker, and by the other walkers when it has too few."""
    moves, rng = need("broker_plugin.followup.moves"), np.random.default_rng(0)
    start = np.column_stack((rng.normal(0, 0.1, (400, 2)), -np.abs(rng.standard_normal(400))))
    if crossing == "atlas":
        peaks, curvatures = np.array([[0.05, 0, -1], [1, 1.01, 1]]), np.multiply.outer([50, 1000], np.eye(2))
        move = moves.AtlasMove(Atlas(peaks, np.zeros(2), curvatures, [2]))
    else:
        start[:100] = start[:100] * [0.2, 0.2, -1] + [1, 1, 0]
        move = moves.CrossingMove([2], [0, 1])
    chain = sampler.run_chain(two_islands, start, 500, [(moves.LocalMove([2], [0, 1]), 0.5), (move, 0.5)], rng)[0][300:]
    second = chain[..., 2] > 0
    assert second.mean() == pytest.approx(0.75, abs=0.04)
    spreads = chain[second][:, :2].std(), chain[~second][:, :2].std(), np.sqrt(np.mean(chain[..., 2] ** 2))
    assert spreads == pytest.approx((0.02, 0.1, 1), rel=0.06)


def test_bridge_sampling_finds_a_known_integral(sampler):
    rng, shape = np.random.default_rng(0), stats.gamma(3, scale=[1e-4, 1, 50, 2])

    def log_density(points):
        return shape.logpdf(points).sum(axis=-1) + 123.0

    chain = shape.rvs((40, 60, 4), random_state=rng)
    assert sampler.log_integral(log_density, chain, log_density(chain), rng) == pytest.approx(123, abs=0.06)


def test_stuck_walkers_count_once(sampler):
    rng = np.random.default_rng(0)
    assert sampler.effective_samples(np.tile(rng.random(80), (50, 1))) == pytest.approx(80, rel=0.05)
    assert sampler.effective_samples(rng.random((50, 80))) == pytest.approx(4000, rel=0.4)


def noise_fits(oscillator):
    rng = np.random.default_rng(2)
    mjd = np.sort(rng.uniform(0, 3000, 300))
    value = oscillator.draw(mjd, rng) + rng.normal(0, 0.01, 300)
    data = Brightness(mjd, np.zeros(300, dtype=np.int64), np.array([6222.0]), value, np.full(300, 0.01))
    start, none = Noise(0.1, 300, 0, 0.1, 1, 0.004), np.zeros(300, dtype=bool)
    fits = {model: best_noise(model, data, value, none, start, 200.0) for model in ("drw", "oscillator")}
    return data, fits, {model: fit.whitener.log_likelihood(value) + fit.log_occam for model, fit in fits.items()}


def test_ringing_noise_is_told_from_a_random_walk():
    _, fits, evidence = noise_fits(Oscillator(0.1, 150, 5))
    assert evidence["oscillator"] > evidence["drw"] + 20
    assert fits["oscillator"].whitener.oscillator.period_days == pytest.approx(150, rel=0.1)


def test_the_noises_evidence_equals_a_sum_over_its_prior():

    data, _, evidence = noise_fits(Oscillator(0.1, 380, 0.2, 0.042))  # a walk of 300 days
    assert abs(evidence["oscillator"] - evidence["drw"]) < 4
    draws = np.random.default_rng(0).normal(*np.array(DRW_PRIOR).T, (6000, 6))
    walks = (Noise(*np.exp(x[:2]), x[2], *np.exp(x[3:])) for x in draws)
    summed = logsumexp([Whitener(data, walk).log_likelihood(data.value) for walk in walks]) - np.log(len(draws))
    assert evidence["drw"] == pytest.approx(summed, abs=1)


def test_any_flare_can_be_brought_inside_the_prior():
    rng, space = np.random.default_rng(0), space_for(unequal_masses=True, redshift=4.0)
    flares = rng.uniform([-0.04, -50, -8, -8, -15], [0.04, 50, 8, 8, 3], (500, 5))
    points = np.column_stack((flares, rng.standard_normal((500, len(space.others)))))
    assert np.isfinite(space.binaries(points)[2]).mean() < 0.2
    assert np.isfinite(space.binaries(space.brought_inside(points))[2]).all()
