"""The best results of a run of any size, and how many of its candidates chance would explain."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from broker_plugin.search.result import Result

MOST_ROWS = 2000  # of candidates, and of the watch list: a browser still sorts so many at once
FEWEST_ROWS = 100  # enough of the rest to show where chance begins


@dataclass
class Ranking:
    best: list[Result] = field(default_factory=list)  # in the order of `merit`
    n_objects: int = 0
    n_searched: int = 0
    n_candidates: int = 0
    n_watched: int = 0
    is_selection: bool = False  # a few objects that were asked for, which say nothing of their run
    fdr: dict[float | None, float] = field(default_factory=dict)  # a candidate's fap -> its false-discovery rate


def merit(result: Result) -> tuple[int, float, float, str]:
    """A key to sort by: the candidates, the watch list, the rest by false-alarm probability, and the unsearched."""
    fap = 1.0 if result.fap is None else result.fap
    kind = 0 if result.is_candidate else 1 if result.is_watch else 2 if result.status == "ok" else 3
    return kind, -(result.watch_score or 0) if kind == 1 else fap, -(result.score or 0), str(result.object_id)


def rank(results: Iterable[Result], fewest: int = 0, is_selection: bool = False) -> Ranking:
    """Keep the candidates and the watch list, up to `MOST_ROWS` of each, and enough of the rest to fill a table."""
    ranking, faps = Ranking(is_selection=is_selection), []
    kept: tuple[list[Result], ...] = ([], [], [])
    for result in results:
        kind = min(merit(result)[0], 2)
        ranking.n_objects += 1
        ranking.n_searched += result.status == "ok"
        ranking.n_candidates += kind == 0
        ranking.n_watched += kind == 1
        if kind == 0 and result.fap is not None:
            faps.append(result.fap)
        kept[kind].append(result)
        if len(kept[kind]) > 2 * MOST_ROWS:
            kept[kind][:] = sorted(kept[kind], key=merit)[:MOST_ROWS]
    candidates, watched, rest = (sorted(own, key=merit)[:MOST_ROWS] for own in kept)
    ranking.best = (candidates + watched + rest)[: max(len(candidates) + len(watched), FEWEST_ROWS, fewest)]
    ranking.fdr = {} if is_selection else false_discovery_rates(faps, ranking.n_searched)
    return ranking


def false_discovery_rates(candidates_faps: Sequence[float], n_searched: int) -> dict[float | None, float]:
    """Benjamini and Hochberg's q-value for each fap: the least share of chance in any list that goes down so far.

    Of N objects, chance puts N p under a fap of p. If k candidates lie there, at most N p / k of them are expected
    to be false. Vetoed objects do not count towards k, which errs on the safe side.
    """
    faps = np.sort(candidates_faps)
    shares = n_searched * faps / np.arange(1, len(faps) + 1)
    rates = np.minimum(np.minimum.accumulate(shares[::-1])[::-1], 1)
    return dict(zip(faps.tolist(), rates.tolist(), strict=True))
