"""Ranking in Arrow and in SQL gives what sorting every Result gives."""

import numpy as np
import pytest

from broker_plugin.catalog import ranking
from broker_plugin.catalog.saved import open_results
from broker_plugin.io import results as results_file
from broker_plugin.search.merit import merit
from broker_plugin.search.result import Result
from broker_plugin.store.store import Store
from broker_plugin.stream.schedule import interest


def drawn(n):
    """With many ties and nulls."""
    rng = np.random.default_rng(1)

    def maybe():
        return None if rng.random() < 0.2 else float(rng.integers(4) / 4)

    return [
        Result(
            object_id=2**60 + k, status="constant" if kind == 3 else "ok", is_candidate=kind == 0, is_watch=kind == 1,
            fap=maybe(), score=maybe(), p_binary=maybe(), watch_score=maybe(),
        )
        for k, kind in enumerate(rng.integers(4, size=n).tolist())
    ]  # fmt: skip


@pytest.mark.parametrize("name", ["results.parquet", "results.csv", "store"])
def test_the_best_rows_are_those_of_a_full_sort(tmp_path, monkeypatch, name):
    monkeypatch.setattr(ranking, "MOST_ROWS", 20)
    monkeypatch.setattr(results_file, "_GROUP_ROWS", 64)
    results = drawn(400)
    if name == "store":
        with Store(tmp_path / name) as store, store.db.transaction():
            for result in results:
                entry = store.new_entry(result.object_id)
                entry.interest = interest(result)
                store.save_entry(entry, True)
                store.save_result(entry, result)
    else:
        results_file.write_results(results, tmp_path / name)
    candidates, watched, *rest = ([r for r in sorted(results, key=merit) if merit(r)[0] == kind] for kind in range(4))
    with open_results(tmp_path / name) as saved:
        found = saved.ranking(fewest=200)
        assert found.best == candidates[:20] + watched[:20] + (rest[0] + rest[1])[:160]
        assert (found.n_objects, found.n_candidates, found.n_watched) == (400, len(candidates), len(watched))
        assert found.counts.at(0.1) == sum(result.fap == 0 for result in results)
        assert saved.followed() == candidates + watched
        assert saved.only([2**60 + 399]).ranking().best == results[399:]
