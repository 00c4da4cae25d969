"""Run an experiment on every object of a catalogue, as a search is run: resumably, here, on workers or on Dask."""

import hashlib
import json
import os
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.catalog.chunks import Experiment
from broker_plugin.catalog.journal import Journal
from broker_plugin.catalog.run import files_to_read, finished_run, search_objects, searcher
from broker_plugin.errors import InputError
from broker_plugin.io.provenance import files_digest
from broker_plugin.io.tables.dataset import Dataset, Say
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.lightcurve import ObjectId
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

MOST_TRIALS = 10_000  # for each object: all of them are one task, and are lost if it is interrupted


class Outcomes:
    """What the experiment gave. It stays on disk, and can be read a batch at a time, as often as is needed."""

    def __init__(self, journal: Journal, n_bad_files: int) -> None:
        self._journal, self.n_bad_files, self.n_used = journal, n_bad_files, 0
        self.unused: Counter[str] = Counter()  # why objects could not be used
        for table in journal.tables():
            self.n_used += table["unused"].null_count
            self.unused.update(table["unused"].drop_null().to_pylist())

    def batches(self) -> Iterator[list[dict[str, Any]]]:
        """The outcomes of the objects that could be used."""
        for table in self._journal.tables():
            if used := table["outcome"].drop_null().to_pylist():
                yield list(map(json.loads, used))

    def __str__(self) -> str:
        parts = [f"{self.n_used:,} used", *(f"{n:,} {why}" for why, n in sorted(self.unused.items()))]
        skipped = f"; {count(self.n_bad_files, 'file')} skipped" if self.n_bad_files else ""
        return f"{count(self.n_used + self.unused.total(), 'object')}: {', '.join(parts)}{skipped}"


def experiment_fields(settings: Settings, trials: int, seed: int) -> dict[str, Any]:
    """The arguments of any `Experiment`."""
    if settings.method == "paper":
        raise InputError("the paper's method has no false-alarm probability to measure: drop --method")
    if not 0 <= trials <= MOST_TRIALS or seed < 0:
        raise InputError(
            f"{trials} trials an object, with seed {seed}: give 0 to {MOST_TRIALS}, and a seed of 0 or more"
        )
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    own = {each.name: getattr(settings, each.name) for each in fields(Settings)}
    return own | {"trials": trials, "seed": seed, "code": code.hexdigest()}


def generator(seed: int, object_id: ObjectId, trial: int) -> np.random.Generator:
    """The same wherever the object comes in a run, and whichever worker gets it."""
    return np.random.default_rng([seed, trial, *hashlib.sha256(str(object_id).encode()).digest()[:16]])


def file_names(data: Any) -> list[str]:
    """Empty if `data` is a table in memory."""
    given = data if isinstance(data, list | tuple) else [data]
    return list(map(os.fspath, given)) if all(isinstance(name, str | os.PathLike) for name in given) else []


def input_digest(data: Any, out: Path, options: ReadOptions, settings: Settings) -> str | None:
    """None for a table in memory."""
    names = file_names(data)
    return files_digest(files_to_read(names, out, options, settings), options.objects) if names else None


@contextmanager
def run_experiment(
    data: Any,
    out: Path,
    options: ReadOptions,
    experiment: Experiment,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    say: Say = lambda line: None,
    progress: bool = False,
) -> Iterator[Outcomes]:
    """The work stays beside `out` until the block ends well. A run on files resumes; one on a table starts afresh."""
    if names := file_names(data):
        how: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "say": say, "progress": progress}
        with finished_run(names, out, options, experiment, as_table=_as_table, **how) as (journal, n_bad_files):
            yield Outcomes(journal, n_bad_files)
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    with Journal(out, uuid.uuid4().hex, _as_table) as journal:
        with searcher(experiment, workers, scheduler) as where, Dataset(data, options, journal.folder) as dataset:
            search_objects(dataset, experiment, where, journal, say, progress)
        yield Outcomes(journal, len(dataset.bad_files))
        journal.remove()


def _as_table(outcomes: list[dict[str, Any] | Result]) -> pa.Table:
    unused = [each.status if isinstance(each, Result) else each.get("unused") for each in outcomes]
    texts = [None if why else json.dumps(each) for each, why in zip(outcomes, unused, strict=True)]
    return pa.table({"unused": pa.array(unused, pa.string()), "outcome": pa.array(texts, pa.string())})
