"""The best results of a run of any size, and how many of its candidates chance would explain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from broker_plugin.catalog.counts import FapCounts
from broker_plugin.lightcurve import Floats
from broker_plugin.search.merit import CANDIDATE, SEARCHED, UNSEARCHED, WATCHED, merit
from broker_plugin.search.result import Result

MOST_ROWS = 2000  # of candidates, and of the watch list: a browser still sorts so many at once
FEWEST_ROWS = 100  # enough of the rest to show where chance begins
# All that decides an object's rank. The other columns are read only for the rows that are kept.
RANKED_BY = ("object_id", "status", "is_candidate", "is_watch", "fap", "score", "p_binary", "watch_score")
_ORDER = [(name, "ascending") for name in ("kind", "first", "second", "name")]


@dataclass
class Ranking:
    best: list[Result] = field(default_factory=list)  # in the order of `merit`
    n_objects: int = 0
    n_searched: int = 0
    n_candidates: int = 0
    n_watched: int = 0
    is_selection: bool = False  # a few objects that were asked for, which say nothing of their run
    fdr: dict[float | None, float] = field(default_factory=dict)  # a candidate's fap -> its false-discovery rate
    counts: FapCounts = field(default_factory=FapCounts)  # of every object that has a fap


def rank(results: Iterable[Result], fewest: int = 0, is_selection: bool = False) -> Ranking:
    """`rank_rows`, for results that are in memory."""
    listed = list(results)
    columns = {name: [getattr(result, name) for result in listed] for name in RANKED_BY}
    batch = pa.record_batch(columns | {"object_id": list(map(str, columns["object_id"]))})
    return rank_rows([batch], lambda rows: [listed[row] for row in rows], fewest, is_selection)


def rank_rows(
    batches: Iterable[pa.RecordBatch],
    take: Callable[[NDArray[np.int64]], Iterable[Result]],
    fewest: int = 0,
    is_selection: bool = False,
) -> Ranking:
    """Keep the candidates and the watch list, up to `MOST_ROWS` of each, and enough of the rest to fill a table.

    `batches` have the columns `RANKED_BY`, and `take` gives the results in some rows, which are counted from 0.
    """
    ranking, fewest = Ranking(is_selection=is_selection), max(fewest, FEWEST_ROWS)
    candidates_faps = [np.empty(0)]
    kept: dict[int, pa.Table] = {}
    for batch in filter(len, batches):
        keys, fap = _merits(batch, ranking.n_objects), _numbers(batch, "fap", np.nan)
        kind = keys["kind"].to_numpy()
        ranking.n_objects += len(batch)
        ranking.n_searched += pc.sum(pc.equal(batch["status"], "ok")).as_py() or 0
        ranking.n_candidates += int((kind == CANDIDATE).sum())
        ranking.n_watched += int((kind == WATCHED).sum())
        ranking.counts.add(fap)
        candidates_faps.append(fap[np.isfinite(fap) & (kind == CANDIDATE)])
        for group, most in ((CANDIDATE, MOST_ROWS), (WATCHED, MOST_ROWS), (SEARCHED, fewest)):
            own = keys.filter(np.minimum(kind, SEARCHED) == group)
            own = pa.concat_tables([kept.get(group, own[:0]), own]).combine_chunks()
            kept[group] = own.take(pc.select_k_unstable(own, most, _ORDER)) if len(own) > most else own
    rows = np.array([row for own in kept.values() for row in own["row"].to_pylist()], dtype=np.int64)
    n_followed = min(ranking.n_candidates, MOST_ROWS) + min(ranking.n_watched, MOST_ROWS)
    ranking.best = sorted(take(rows), key=merit)[: max(n_followed, fewest)]
    if not is_selection:
        ranking.fdr = false_discovery_rates(np.concatenate(candidates_faps).tolist(), ranking.n_searched)
    return ranking


def kinds(batch: pa.RecordBatch) -> NDArray[np.int64]:
    """The first part of each row's `merit`."""
    is_searched = pc.equal(batch["status"], "ok").fill_null(False).to_numpy(zero_copy_only=False)
    conditions = [_numbers(batch, "is_candidate", 0) > 0, _numbers(batch, "is_watch", 0) > 0, is_searched]
    return np.select(conditions, [CANDIDATE, WATCHED, SEARCHED], UNSEARCHED)


def _merits(batch: pa.RecordBatch, first_row: int) -> pa.Table:
    """`merit` for every row at once."""
    kind = kinds(batch)
    return pa.table({
        "kind": kind,
        "first": np.where(kind == WATCHED, -_numbers(batch, "p_binary", -1), _numbers(batch, "fap", 1)),
        "second": -np.where(kind == WATCHED, _numbers(batch, "watch_score", 0), _numbers(batch, "score", 0)),
        "name": batch["object_id"].cast(pa.string()),
        "row": first_row + np.arange(len(batch)),
    })  # fmt: skip


def _numbers(batch: pa.RecordBatch, name: str, missing: float) -> Floats:
    """An older release's results lack some columns."""
    if name not in batch.schema.names:
        return np.full(len(batch), float(missing))
    values = batch[name].cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isnan(values), missing, values)


def false_discovery_rates(candidates_faps: Sequence[float], n_searched: int) -> dict[float | None, float]:
    """Benjamini and Hochberg's q-value for each fap: the least share of chance in any list that goes down so far.

    Of N objects, chance puts N p under a fap of p. If k candidates lie there, at most N p / k of them are expected
    to be false. Vetoed objects do not count towards k, which errs on the safe side.
    """
    faps = np.sort(candidates_faps)
    shares = n_searched * faps / np.arange(1, len(faps) + 1)
    rates = np.minimum(np.minimum.accumulate(shares[::-1])[::-1], 1)
    return dict(zip(faps.tolist(), rates.tolist(), strict=True))
