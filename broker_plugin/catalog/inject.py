"""Add binaries to a user's own light curves, see which are found, and so limit how common they are."""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from broker_plugin.catalog.completeness import COLUMNS, Completeness, measure_completeness
from broker_plugin.catalog.experiment import Outcomes, experiment_fields, file_names, input_digest, run_experiment
from broker_plugin.catalog.limits import Share, limits_by_period, n_within, share_of_quasars
from broker_plugin.catalog.ranking import kinds
from broker_plugin.catalog.trials import Injections, trial_schema
from broker_plugin.csv_files import write_frame
from broker_plugin.errors import InputError, raise_if_machine_trouble
from broker_plugin.io.atomic import refuse_overwrite, replacing
from broker_plugin.io.provenance import run_record
from broker_plugin.io.results import in_groups, result_batches
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.model.population import load_population
from broker_plugin.search.chance import load_calibration, search_record
from broker_plugin.search.merit import CANDIDATE
from broker_plugin.search.settings import Settings
from broker_plugin.simulate.orbits import PERIODS_DAYS, Ranges

FORMAT_VERSION = 1
TRIALS, TABLE, MAP, LIMITS, SHARE, PLOT = FILES = (
    "injections.parquet", "completeness.csv", "period_mass.csv", "limits.csv", "share.json", "completeness.png",
)  # fmt: skip
_KEY = b"selflens"
_GROUP_ROWS = 32_768
Range = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Injected:
    """What `inject` measured. Printing it gives the command's account."""

    share: Share
    completeness: Completeness
    limits: pd.DataFrame  # the upper limit in each period bin
    population: str  # in words: the binaries that the share is of
    objects: str  # in words: how many could be used

    def __str__(self) -> str:
        columns = ["quantity", "low", "high", "injected", "found", "period_right", "completeness", "aligned"]
        tables = self.completeness.table[columns], self.limits
        binned, limits = (own.to_string(index=False, float_format="{:.4g}".format, na_rep="") for own in tables)
        return "\n\n".join([self.objects, binned, limits, f"{self.population}\n{self.share}"])


def inject(
    data: Any,
    out: str | Path | None = None,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
    *,
    injections: int = 1,
    seed: int = 1,
    period_days: Range = None,
    log_mass: Range = None,
    mass_ratio: Range = None,
    eccentricity: Range = None,
    flat: bool = False,
    accretion: bool | None = None,
    results: str | Path | None = None,
    candidates: int | None = None,
    command: Sequence[str] | None = None,
    **how: Any,
) -> Injected:
    """Measure the completeness on these light curves, and the share of quasars that are binaries.

    `data` is a path, a list of paths or a table in memory. The tables are written to the folder `out`, if it is given.
    The other arguments are the flags of `selflens inject`. `how` is `workers`, `scheduler`, `progress` and `say`.
    """
    if injections < 1 or (candidates or 0) < 0:
        raise InputError("give --injections 1 or more, and --candidates 0 or more")
    settings, options = settings or Settings(), options or ReadOptions()
    searched_days = settings.min_period_days, settings.max_period_days or max(PERIODS_DAYS[1], settings.min_period_days)
    ranges = Ranges(
        period_days=period_days or searched_days, log_mass=log_mass, mass_ratio=mass_ratio, eccentricity=eccentricity,
        flat=flat,
    ).filled(load_population(settings.population))  # fmt: skip
    if ranges.period_days[1] < searched_days[0] or ranges.period_days[0] > searched_days[1]:
        raise InputError("those periods are not searched: widen --min-period-days and --max-period-days to hold them")
    experiment = Injections(**experiment_fields(settings, injections, seed), accretion=accretion, ranges=ranges)
    whole_run = _candidates_in(results) if results else None
    with tempfile.TemporaryDirectory(prefix="selflens-") as spare:
        folder = Path(out or spare)
        for name in FILES:
            refuse_overwrite(folder / name, [*file_names(data), results or "", options.objects or ""])
        run = _finished_trials(data, folder / TRIALS, options, experiment, command, how)
        n_searched, periods = whole_run or (run["n_used"], run["candidate_periods_days"])
        found = _injected(folder / TRIALS, run, experiment, n_searched, periods, candidates)
        about = {"format_version": FORMAT_VERSION, "periods_days": run["periods_days"], **search_record(settings)}
        about |= {"accretion": accretion, "seed": seed, "fap_level": settings.fap_level}
        about |= {"calibration": load_calibration(settings.calibration).name, "population": found.population}
        about |= {"ranges": asdict(ranges), "provenance": run_record(command, run["provenance"]["input_sha256"])}
        _write(folder, found, about)
    return found


def _finished_trials(
    data: Any, path: Path, options: ReadOptions, experiment: Injections, command: Sequence[str] | None, how: Any
) -> dict[str, Any]:
    """What the file of trials records of its run. If the same run has already made it, it is not made again."""
    digest = input_digest(data, path, options, experiment)
    made_with = digest, options, experiment, search_record(experiment), load_calibration(experiment.calibration).name
    fingerprint = hashlib.sha256(repr(made_with).encode()).hexdigest()
    if digest and (earlier := _recorded(path)).get("fingerprint") == fingerprint:
        how.get("say", lambda line: None)(f"{path}: holds this run's injections already, so they are not made again")
        return earlier
    with run_experiment(data, path, options, experiment, **how) as outcomes:
        run = _summed_up(outcomes, experiment) | {"fingerprint": fingerprint, "provenance": run_record(command, digest)}
        types = trial_schema(bool(run["text_ids"])).with_metadata({_KEY: json.dumps(run)})
        with replacing(path) as temporary, pq.ParquetWriter(temporary, types, compression="zstd") as writer:
            for group in in_groups((_trials_table(batch, types) for batch in outcomes.batches()), types, _GROUP_ROWS):
                writer.write_table(group)
    return run


def _trials_table(batch: list[dict[str, Any]], types: pa.Schema) -> pa.Table:
    as_id = str if types.field("object_id").type == pa.string() else int
    rows = [
        trial | {"object_id": as_id(each["object_id"]), "magnitude": each["magnitude"]}
        for each in batch
        for trial in each["trials"]
    ]
    return pa.Table.from_pylist(rows, types)


def _summed_up(outcomes: Outcomes, experiment: Injections) -> dict[str, Any]:
    n_trials, text_ids, periods, least_days, most_days = 0, False, [], float("inf"), 0.0
    for batch in outcomes.batches():
        n_trials += sum(len(each["trials"]) for each in batch)
        text_ids |= any(isinstance(each["object_id"], str) or abs(each["object_id"]) >= 2**63 for each in batch)
        periods += [each["period_days"] for each in batch if each["is_candidate"]]
        longest = [each["longest_period_days"] for each in batch]
        least_days, most_days = min(least_days, *longest), max(most_days, *longest)
    if not n_trials:
        raise InputError(
            f"{outcomes}. None can take such a binary: give quasars with total flux that are no candidates, "
            "or widen the ranges"
        )
    return {
        "format_version": FORMAT_VERSION,
        "objects": str(outcomes),
        "n_used": outcomes.n_used,
        "text_ids": text_ids,
        "candidate_periods_days": periods,
        "periods_days": [max(experiment.ranges.period_days[0], experiment.min_period_days), most_days],
        "longest_period_in_all_days": least_days,
    }


def _recorded(path: Path) -> dict[str, Any]:
    try:
        return json.loads((pq.read_schema(path).metadata or {}).get(_KEY, "{}"))
    except (OSError, ValueError, pa.ArrowException) as error:
        raise_if_machine_trouble(error)
        return {}


def _injected(
    trials: Path, run: dict[str, Any], experiment: Injections, n_searched: int, periods: list[Any], vetted: int | None
) -> Injected:
    with pq.ParquetFile(trials) as file:
        batches = (batch.to_pandas() for batch in file.iter_batches(_GROUP_ROWS, columns=COLUMNS, use_threads=False))
        found = measure_completeness(batches, run["periods_days"])
    known, level = [period for period in periods if period is not None], experiment.fap_level
    n_unknown = len(periods) - len(known)
    n_candidates = n_within(known, *run["periods_days"]) + n_unknown if vetted is None else vetted
    n_unknown += max(n_candidates - len(periods), 0)
    overall = found.overall["completeness"], found.overall["completeness_err"]
    return Injected(
        share=share_of_quasars(*overall, n_searched, n_candidates, level),
        completeness=found,
        limits=limits_by_period(found.table, n_searched, known, n_unknown, n_candidates, level),
        population=_in_words(experiment, run),
        objects=run["objects"],
    )


def _in_words(experiment: Injections, run: dict[str, Any]) -> str:
    ranges, (shortest, longest) = experiment.ranges, run["periods_days"]
    periods = f"periods of {shortest:.4g} to {longest:.4g} days"
    if (least := run["longest_period_in_all_days"]) < 0.99 * longest:
        periods += f" (or to the longest that is searched in each object, which is {least:.4g} or more)"
    names = {"log_mass": "log masses", "mass_ratio": "mass ratios", "eccentricity": "eccentricities"}
    others = ", ".join("{} of {:g} to {:g}".format(words, *getattr(ranges, name)) for name, words in names.items())
    law = f"as common as the {experiment.population} population makes them in each quasar"
    if ranges.flat:
        law = "flat in the eccentricity and in the logarithm of the rest, and as likely in one quasar as in another"
    return f"the binaries point every way, and have {periods}, {others}; within those they are {law}"


def _write(folder: Path, found: Injected, about: dict[str, Any]) -> None:
    tables = {TABLE: found.completeness.table, MAP: found.completeness.period_mass, LIMITS: found.limits}
    for name, table in tables.items():
        with replacing(folder / name) as temporary:
            write_frame(temporary, table, digits=4)
    with replacing(folder / SHARE) as temporary:
        temporary.write_text(json.dumps(asdict(found.share) | about, indent=1) + "\n", encoding="utf-8")


def _candidates_in(results: str | Path) -> tuple[int, list[float | None]]:
    """How many objects a run searched, and its candidates' periods."""
    n_searched, periods = 0, []
    for batch in result_batches(results, ["object_id", "status", "is_candidate", "period_days"]):
        n_searched += pc.sum(pc.equal(batch["status"], "ok")).as_py() or 0
        periods += [row.get("period_days") for row in batch.filter(kinds(batch) == CANDIDATE).to_pylist()]
    if not n_searched:
        raise InputError(f"{results}: no object in it was searched; give the results of the whole survey")
    return n_searched, periods
