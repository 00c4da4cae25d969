"""Run an experiment on every object of a catalogue, as a search is run: resumably, here, on workers or on Dask."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from broker_plugin.catalog.chunks import Experiment
from broker_plugin.catalog.run import finished_run
from broker_plugin.errors import InputError
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.lightcurve import ObjectId
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

MOST_TRIALS = 10_000  # for each object: all of them are one task, and are lost if it is interrupted


@dataclass
class Outcomes:
    """What the experiment gave for each object that it could use, and why it could not use the others."""

    used: list[dict[str, Any]] = field(default_factory=list)
    unused: Counter[str] = field(default_factory=Counter)
    n_bad_files: int = 0

    def __str__(self) -> str:
        parts = [f"{len(self.used):,} used", *(f"{n:,} {why}" for why, n in sorted(self.unused.items()))]
        skipped = f"; {count(self.n_bad_files, 'file')} skipped" if self.n_bad_files else ""
        return f"{count(len(self.used) + self.unused.total(), 'object')}: {', '.join(parts)}{skipped}"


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


@contextmanager
def run_experiment(
    inputs: list[str], out: Path, options: ReadOptions, experiment: Experiment, **how: Any
) -> Iterator[Outcomes]:
    """The work stays beside `out` until the block ends well. `how` is as for `finished_run`."""
    with finished_run(inputs, out, options, experiment, as_table=_as_table, **how) as (journal, n_bad_files):
        outcomes = Outcomes(n_bad_files=n_bad_files)
        for table in journal.tables():
            for outcome in map(json.loads, table["outcome"].to_pylist()):
                if "unused" in outcome:
                    outcomes.unused[outcome["unused"]] += 1
                else:
                    outcomes.used.append(outcome)
        yield outcomes


def _as_table(outcomes: list[dict[str, Any] | Result]) -> pa.Table:
    plain = ({"unused": each.status} if isinstance(each, Result) else each for each in outcomes)
    return pa.table({"outcome": pa.array(map(json.dumps, plain), pa.string())})
