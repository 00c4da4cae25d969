"""Find the posterior's islands, by climbing from many orbits.

binlite's accretion changes character about a hundred times as the eccentricity rises, and the search tries only a few
of them. Walkers that start from its answer seldom stumble on the right island, and the noise swallows what they miss.
"""

from collections.abc import Callable

import numpy as np

from broker_plugin.followup import guesses
from broker_plugin.followup.atlas import Atlas
from broker_plugin.followup.posterior import Posterior
from broker_plugin.followup.space import N_FLARE, Space
from broker_plugin.lightcurve import Floats

ROUNDS = 4
_PEAKS = 192
_LENIENCE = 10.0  # in log density: a peak this far below the best is varied 1/e as often


def find_peaks(
    posterior: Posterior, found: Floats, effort: int, rng: np.random.Generator, advance: Callable[[], object]
) -> Floats:
    """The best first. Each round varies the best so far, climbs from `effort` guesses, and refits the noise."""
    space = posterior.space
    peaks = _climb(posterior, _distinct(posterior, found, effort // 8), 6)
    for round_ in range(ROUNDS):
        heights = posterior.log_density(peaks)
        odds = np.exp((heights - heights.max()) / _LENIENCE)
        parents = found if round_ == 0 else rng.choice(peaks, len(found), p=odds / odds.sum())
        kinds = guesses.FAR if round_ == 0 else guesses.NEAR
        climbers = []
        for vary in kinds:
            tried = vary(space, rng.choice(parents, (16 if round_ == 0 else 4) * effort // len(kinds)), rng)
            started = _climb(posterior, _distinct(posterior, tried, effort // len(kinds)), 3)
            climbers.append(_distinct(posterior, started, len(started) // 4))
        climbers.append(peaks[: effort // 16])
        peaks = _distinct(posterior, np.concatenate([_climb(posterior, np.concatenate(climbers), 6), peaks]), _PEAKS)
        posterior.refit_noise(peaks[:1])
        advance()
    return _distinct(posterior, _climb(posterior, peaks, 3), _PEAKS)


def atlases(posterior: Posterior, peaks: Floats, coolnesses: Floats) -> list[Atlas]:
    """One for the likelihood raised to each of these powers."""
    space, curvatures = posterior.space, _slopes(posterior, peaks)[1]
    log_prior, log_likelihood = posterior.terms(peaks)
    return [
        Atlas(peaks, log_prior + coolness * log_likelihood, coolness * curvatures + _stiffness(space), space.choices)
        for coolness in coolnesses
    ]


def log_occam(posterior: Posterior, peaks: Floats) -> float:
    """The log evidence, by Laplace's approximation, less the first peak's log likelihood and a constant."""
    log_prior, log_likelihood = posterior.terms(peaks)
    log_volumes = -np.linalg.slogdet(_slopes(posterior, peaks)[1] + _stiffness(posterior.space))[1] / 2
    log_prior += (peaks[:, posterior.space.choices] ** 2).sum(axis=1) / 2  # only their signs matter
    return float(np.logaddexp.reduce(log_prior + log_likelihood + log_volumes) - log_likelihood[0])


def _distinct(posterior: Posterior, points: Floats, most: int) -> Floats:
    """The best points, but only one of each small patch of orbits."""
    space, heights = posterior.space, posterior.log_density(points)
    points = points[np.argsort(-heights)[: np.isfinite(heights).sum()]]
    patches = np.column_stack((points[:, space.choices] > 0, points[:, space.chart] // [0.008, 0.15]))
    return points[np.sort(np.unique(patches, axis=0, return_index=True)[1])[: max(most, 1)]]


def _climb(posterior: Posterior, points: Floats, steps: int) -> Floats:
    """Levenberg and Marquardt's method, for every point at once."""
    if not len(points):
        return points
    space, points, heights = posterior.space, points.copy(), posterior.log_density(points)
    damping = np.full((len(points), 1, 1), 0.01)
    for _ in range(steps):
        slopes, curvatures = _slopes(posterior, points)
        curvatures += _stiffness(space)
        curvatures *= 1 + damping * np.eye(len(space.smooth))
        tried = points.copy()
        tried[:, space.smooth] += np.linalg.solve(curvatures, slopes[..., None])[..., 0]
        reached = posterior.log_density(tried)
        if (outside := np.isinf(reached)).any():
            tried[outside] = space.brought_inside(tried[outside])
            reached[outside] = posterior.log_density(tried[outside])
        better = reached > heights
        points[better], heights[better] = tried[better], reached[better]
        damping *= np.where(better, 0.15, 20)[:, None, None]
    return points


def _slopes(posterior: Posterior, points: Floats) -> tuple[Floats, Floats]:
    """The gradient of the log density, and Gauss and Newton's curvature of the log likelihood."""
    space, slopes, curvatures = posterior.space, [], []
    for part in np.array_split(points, 1 + len(points) // 28):
        nudges = np.full(part.shape, -0.01)  # down, since a flare's coordinates are mostly bounded above
        nudges[:, space.chart] = 0.001
        nudges[:, 1] = 0.01 * np.exp(part[:, 2] + np.clip(part[:, 3], -3, 0))
        nudges[:, 0] = nudges[:, 1] / posterior.data.baseline_days
        nudged = part[:, None] + nudges[:, None] * np.eye(part.shape[1])[space.smooth]
        log_prior, white = posterior.whitened(
            np.concatenate((part[:, None], nudged), axis=1).reshape(-1, part.shape[1])
        )
        log_prior, white = log_prior.reshape(len(part), -1), white.T.reshape(len(part), len(space.smooth) + 1, -1)
        changes, nudges = (white[:, 1:] - white[:, :1]).astype(np.float64, order="C"), nudges[:, space.smooth]
        pulls = np.nan_to_num(log_prior[:, 1:] - log_prior[:, :1], neginf=0)
        slopes.append((pulls - (changes @ white[:, 0, :, None])[..., 0]) / nudges)
        curvatures.append(changes @ changes.mT / (nudges[:, None] * nudges[..., None]))
    return np.concatenate(slopes), np.concatenate(curvatures)


def _stiffness(space: Space) -> Floats:
    """The least curvature: the prior's, and in eccentricity that of a tooth of the comb."""
    widths = np.ones(N_FLARE + len(space.others))
    widths[:2], widths[space.chart] = (0.02, space.period_days / 8), (0.04, 0.5)
    return np.diag(widths[space.smooth] ** -2)
