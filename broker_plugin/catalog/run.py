"""A search of many objects, from files to a file."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from broker_plugin.catalog.chunks import Here, Searcher, chunk_size, chunks_of, failure
from broker_plugin.catalog.cluster import Cluster
from broker_plugin.catalog.join.dataset import Joined
from broker_plugin.catalog.journal import Journal
from broker_plugin.catalog.summary import Summary
from broker_plugin.catalog.workers import Workers
from broker_plugin.errors import InputError, writing_to
from broker_plugin.io import results
from broker_plugin.io.atomic import check_writable, refuse_overwrite
from broker_plugin.io.provenance import files_digest, run_record
from broker_plugin.io.tables.dataset import Dataset, Say, open_reader
from broker_plugin.io.tables.inputs import File, blaming, is_url, list_files, without_secrets
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.tables.read import lost_objects
from broker_plugin.model.population import load_population
from broker_plugin.search.chance import calibration_warnings, load_calibration
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.version import __version__

MAX_WORKERS = 1024


def searcher(settings: Settings, workers: int, scheduler: str | None = None) -> AbstractContextManager[Any]:
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers is {workers}: give 1 to {MAX_WORKERS}")
    if settings.bank != Settings().bank:  # a slip should not wait until the inputs have been read
        from broker_plugin.model.bank import load_bank

        load_bank(settings.bank)
    load_calibration(settings.calibration)
    load_population(settings.population)
    if scheduler:
        return Cluster(scheduler, settings)
    return Workers(workers, settings) if workers > 1 else nullcontext(Here(settings))


def search_dataset(dataset: Dataset, where: Searcher, settings: Settings, skip: int = 0) -> Iterator[list[Result]]:
    """A row for every object but the first `skip`."""
    lost, as_text = lost_objects(dataset)
    if lost[skip:]:
        yield [failure(bad.object_id, bad.reason) for bad in lost[skip:]]
    n_objects, n_workers = dataset.n_objects, where.n_workers

    def size(n_before: int) -> int:
        return chunk_size(n_objects - n_before, n_workers, settings)

    yield from where.search(chunks_of(dataset.objects(as_text), size, max(0, skip - len(lost))))


def search_files(
    inputs: list[str],
    out: Path,
    options: ReadOptions,
    settings: Settings,
    *,
    match_radius_arcsec: float | None = None,
    command: Sequence[str] | None = None,
    **how: Any,
) -> Summary:
    """`command` holds the words after `selflens`, for the record. `how` is as for `finished_run`."""
    results.check_name(out)
    with finished_run(inputs, out, options, settings, match_radius_arcsec=match_radius_arcsec, **how) as (
        journal,
        n_bad,
    ):
        summary = Summary(settings.fap_level, n_bad_files=n_bad)
        names = tuple(without_secrets(name) if is_url(name) else os.path.abspath(name) for name in inputs)
        paths: dict[str, Any] = {name: getattr(settings, name) for name in ("bank", "calibration", "population")}
        paths = {name: os.path.abspath(path) for name, path in paths.items() if os.path.isfile(path)}
        record = run_record(command, files_digest(files_to_read(inputs, out, options, settings), options.objects))
        provenance = results.Provenance(
            names, _absolute(options), replace(settings, **paths), match_radius_arcsec, record
        )
        for table in journal.tables():
            summary.add(table)
        results.write_tables(journal.tables(), out, journal.has_text_ids(), provenance, summary.fdr())
    return summary


@contextmanager
def finished_run(
    inputs: list[str],
    out: Path,
    options: ReadOptions,
    settings: Settings,
    *,
    match_radius_arcsec: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    say: Say = lambda line: None,
    progress: bool = False,
    as_table: Callable[[list[Any]], Any] = results.to_table,
) -> Iterator[tuple[Journal, int]]:
    """The whole run's journal, which is deleted if the block ends well, and the number of files that were skipped."""
    files = files_to_read(inputs, out, options, settings)
    check_writable(out)
    partitions = _partitions(files, options, say) if scheduler and match_radius_arcsec is None else []
    groups = [] if match_radius_arcsec is None else [(n, files_to_read([n], out, options, settings)) for n in inputs]
    layout = bool(partitions), match_radius_arcsec, [len(own) for _, own in groups]
    fingerprint = _fingerprint(files, options, settings, layout)
    with (
        writing_to(out),
        Journal(out, fingerprint, as_table) as journal,
        searcher(settings, workers, scheduler) as where,
    ):
        for warning in calibration_warnings(settings) if getattr(settings, "needs_fap", True) else ():
            say(warning)
        if journal.discarded:
            say("starting afresh: the inputs or settings are not those of the interrupted run")
        if journal.position:
            say(f"resuming after {journal.position:,} {'partitions' if partitions else 'objects'}")
        if partitions:
            n_bad_files = _search_partitions(partitions, _absolute(options), where, journal, say, progress)
        elif match_radius_arcsec is None:
            with Dataset(files, options, journal.folder) as dataset:
                search_objects(dataset, settings, where, journal, say, progress)
            n_bad_files = len(dataset.bad_files)
        else:
            with Joined(groups, options, match_radius_arcsec, journal.folder) as joined:
                search_objects(joined, settings, where, journal, say, progress, joined.annotated)
            n_bad_files = len(joined.bad_files) + joined.n_bad_later_files
        yield journal, n_bad_files
        journal.remove()


def search_objects(
    dataset: Dataset,
    settings: Settings,
    where: Searcher,
    journal: Journal,
    say: Say,
    shown: bool,
    annotated: Callable[[Result], Result] = lambda result: result,
) -> None:
    with progress_bar(shown, desc="reading", unit=" rows", unit_scale=True) as bar:
        dataset.scan(say, bar.update)
    with progress_bar(
        shown, desc="searching", unit=" objects", total=dataset.n_objects, initial=journal.position
    ) as bar:
        for found in search_dataset(dataset, where, settings, journal.position):
            journal.add(list(map(annotated, found)), len(found))
            bar.update(len(found))


def _search_partitions(
    files: list[File], options: ReadOptions, cluster: Cluster, journal: Journal, say: Say, shown: bool
) -> int:
    with progress_bar(shown, desc="searching", unit=" partitions", total=len(files), initial=journal.position) as bar:
        for found, remarks, fault in cluster.search_partitions(files[journal.position :], options):
            for line in remarks if bar.n < 10 else ():
                say(line)
            if fault:
                journal.note_fault(fault)
            journal.add(found, 1)
            bar.update()
    for fault in journal.faults():
        say(f"skipped {fault}")
    return len(journal.faults())


def progress_bar(shown: bool, **look: Any) -> tqdm:
    """A log gets a line now and then, where a terminal gets a moving bar."""
    in_log = not sys.stderr.isatty() and not type(sys.stderr).__module__.startswith("ipykernel")
    pace: dict[str, Any] = {"delay": 10, "mininterval": 30, "maxinterval": 60} if in_log else {"leave": False}
    return tqdm(disable=not shown, smoothing=0.02, **pace, **look)


def files_to_read(inputs: list[str], out: Path, options: ReadOptions, settings: Settings) -> list[File]:
    refuse_overwrite(out, [*inputs, options.objects or "", *_named_files(settings)])
    files = list_files(inputs)
    # A folder of light curves may also hold its table of objects, and the results of an earlier run.
    others = {os.path.realpath(options.objects)} if options.objects and len(files) > 1 else set()
    if out.is_file() and results.holds_results(out):
        others.add(os.path.realpath(out))
    files = [file for file in files if is_url(file.path) or os.path.realpath(file.path) not in others]
    refuse_overwrite(out, [str(file.path) for file in files])
    if not files:
        raise InputError(f"{inputs[0]}: the folder holds no light curves; check the name")
    return files


def _partitions(files: list[File], options: ReadOptions, say: Say) -> list[File]:
    """The files, if they are one nested HATS catalogue's: then no object is in two, and each can be searched alone."""
    if options.one_object or not all(file.in_hats for file in files):
        return []
    if len({str(file.path).rpartition("Norder=")[0] for file in files}) > 1:
        return []
    with blaming(files[0].title):
        reader = open_reader(files[0], None, options)
    if reader.parts[0].nest is None or reader.parts[0].in_alert:
        return []
    say(f"{files[0].title}: {reader.description}")
    return [file if is_url(file.path) else replace(file, path=file.path.absolute()) for file in files]


def _named_files(settings: Settings) -> tuple[str, ...]:
    return settings.bank, settings.calibration, settings.population


def _absolute(options: ReadOptions) -> ReadOptions:
    return replace(options, objects=os.path.abspath(options.objects)) if options.objects else options


def _fingerprint(files: list[File], options: ReadOptions, settings: Settings, layout: object) -> str:
    digest = hashlib.sha256(repr((__version__, results.schema(False).names, options, settings, layout)).encode())
    for name in [*(file.title for file in files), options.objects or "", *_named_files(settings)]:
        status = os.stat(name) if os.path.isfile(name) else None
        digest.update(repr((os.path.realpath(name), status.st_size, status.st_mtime_ns) if status else name).encode())
    return digest.hexdigest()
