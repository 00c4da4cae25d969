"""emcee moves for a posterior of many islands.

`choices` are the coordinates whose signs alone matter, and `chart` are those that tell islands apart.
"""

from abc import abstractmethod
from itertools import permutations
from typing import Any

import numpy as np

from broker_plugin.errors import import_extra
from broker_plugin.followup.atlas import Atlas
from broker_plugin.lightcurve import Floats

emcee = import_extra("emcee", "fit")


class Districts:
    """A random division of the space, by the choices and then by the nearest of a few walkers.

    It is made from the walkers that are standing still, so that those that move can use it and keep detailed balance.
    """

    def __init__(self, others: Floats, choices: list[int], chart: list[int], random: Any) -> None:
        self._choices, self._chart = choices, chart
        self._scale = others[:, chart].std(axis=0) + 1e-12
        count = round(max(len(others) / 24, 1) ** random.uniform(0.2, 1))
        self._centres = self._places(others[random.choice(len(others), count, replace=False)])
        labels = self.of(others)
        self._members, self.sizes = others[np.argsort(labels, kind="stable")], np.bincount(labels, minlength=count)
        self._starts = np.cumsum(self.sizes) - self.sizes

    def of(self, points: Floats) -> np.ndarray:
        return ((self._centres**2).sum(axis=1) - 2 * self._places(points) @ self._centres.T).argmin(axis=1)

    def member(self, labels: np.ndarray, random: Any) -> Floats:
        """One at random from each of these districts."""
        rows = self._starts[labels] + (random.rand(len(labels)) * self.sizes[labels]).astype(int)
        return self._members[np.minimum(rows, len(self._members) - 1)]

    def _places(self, points: Floats) -> Floats:
        return np.hstack((points[:, self._chart] / self._scale, 20.0 * (points[:, self._choices] > 0)))


class _Move(emcee.moves.Move):  # type: ignore[name-defined]
    """Half the walkers at a time, guided by the rest. Unlike emcee's own, it spends no likelihood on a sure refusal."""

    def propose(self, model: Any, state: Any) -> tuple[Any, np.ndarray]:
        random, accepted = model.random, np.zeros(len(state.coords), dtype=bool)
        for rows, still in permutations(np.array_split(random.permutation(len(accepted)), 2)):
            proposed, log_ratio = self.suggest(state.coords[rows], state.coords[still], random)
            rows, proposed, log_ratio = (part[log_ratio > -np.inf] for part in (rows, proposed, log_ratio))
            if len(rows):
                log_density = model.compute_log_prob_fn(proposed)[0]
                taken = log_density - state.log_prob[rows] + log_ratio > -random.exponential(size=len(rows))
                rows = rows[taken]
                state.coords[rows], state.log_prob[rows], accepted[rows] = proposed[taken], log_density[taken], True
        return state, accepted

    @abstractmethod
    def suggest(self, walkers: Floats, others: Floats, random: Any) -> tuple[Floats, Floats]:
        """New places, and the log of the chance of the way back over that of the way there."""


class _DistrictMove(_Move):
    def __init__(self, choices: list[int], chart: list[int]) -> None:
        self.choices, self.chart = choices, chart


class LocalMove(_DistrictMove):
    """Differential evolution within a district, along all or a random few of the coordinates, at a random scale."""

    def suggest(self, walkers: Floats, others: Floats, random: Any) -> tuple[Floats, Floats]:
        districts, (count, size) = Districts(others, self.choices, self.chart, random), walkers.shape
        home = districts.of(walkers)
        moved = random.rand(count, size) < random.choice([0.15, 1.0, 1.0, 1.0], size=(count, 1))
        moved[np.arange(count), random.choice(np.setdiff1d(np.arange(size), self.choices), count)] = True
        moved[:, self.choices] = False
        scale = 2.38 / np.sqrt(2 * moved.sum(axis=1)) * 10 ** random.uniform(-0.6, 0.1, count)
        step = (districts.member(home, random) - districts.member(home, random)) * random.normal(1, 0.01, (count, size))
        proposed = walkers + moved * scale[:, None] * step
        proposed[:, self.choices] = np.copysign(random.randn(count, len(self.choices)), walkers[:, self.choices])
        log_ratio = ((proposed[:, self.choices] ** 2 - walkers[:, self.choices] ** 2) / 2).sum(axis=1)
        return proposed, np.where(districts.of(proposed) == home, log_ratio, -np.inf)


class CrossingMove(_DistrictMove):
    """To another district, by the step from a member of this one to a member of that."""

    def suggest(self, walkers: Floats, others: Floats, random: Any) -> tuple[Floats, Floats]:
        districts = Districts(others, self.choices, self.chart, random)
        home, away = districts.of(walkers), random.randint(len(districts.sizes), size=len(walkers))
        start, end = districts.member(home, random), districts.member(away, random)
        proposed = walkers + end - start
        proposed[:, self.choices] = walkers[:, self.choices] * np.sign(start * end)[:, self.choices]
        return proposed, np.where(districts.of(proposed) == away, 0, -np.inf)


class AtlasMove(_Move):
    """To a fresh draw from the map of the islands, which can reach one that has no walker."""

    def __init__(self, atlas: Atlas) -> None:
        self.atlas = atlas

    def suggest(self, walkers: Floats, others: Floats, random: Any) -> tuple[Floats, Floats]:
        proposed = self.atlas.draw(len(walkers), random)
        return proposed, self.atlas.log_density(walkers) - self.atlas.log_density(proposed)


def mix(atlas: Atlas, choices: list[int], chart: list[int]) -> list[tuple[object, float]]:
    return [(LocalMove(choices, chart), 0.7), (CrossingMove(choices, chart), 0.1), (AtlasMove(atlas), 0.2)]
