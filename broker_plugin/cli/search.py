"""selflens search: tables of light curves in, one row for each object out."""

import argparse
import atexit
import gc
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.read_options import add_read_options, read_options
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.errors import InputError
from broker_plugin.interrupts import interrupted_by
from broker_plugin.io.text import mjd_of, printable, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="FILE", help="tables, folders of tables, or a HATS catalogue")
    parser.add_argument("--out", type=Path, metavar="FILE", help=".parquet, .csv or .ecsv; else results are printed")
    parser.add_argument("--report", type=Path, metavar="DIR", help="also make a page of plots of the best")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="processes to search with; default 1")
    where.add_argument("--scheduler", metavar="ADDRESS", help="search on this Dask cluster")
    parser.add_argument("--explain", action="store_true", help="show how the inputs are read, and do not search")
    parser.add_argument("--no-progress", action="store_true", help="show no progress bar")
    parser.add_argument("--until", metavar="DATE", help="leave out later epochs, for `selflens check` to test on")
    add_match_option(parser)
    add_search_options(parser)
    add_read_options(parser)


@contextmanager
def _importing_quickly() -> Iterator[None]:
    """Modules are never garbage, yet looking among them, now and at exit, takes a fifth of a small run's time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def stopping_gently() -> AbstractContextManager[None]:
    """A batch system's SIGTERM saves the work, as Ctrl-C does."""
    return interrupted_by(signal.SIGTERM)


def run(args: argparse.Namespace) -> None:
    options, settings = read_options(args), search_settings(args)
    if args.until is not None:
        settings = replace(settings, until_mjd=mjd_of(args.until, "--until"))
    if args.explain:
        from broker_plugin.io.tables.explain import explain

        show("\n".join(explain(args.inputs, options)))
        return

    with _importing_quickly():
        from tqdm import tqdm

        from broker_plugin.catalog.run import search_files

        if args.workers == 1 and not args.scheduler:
            import broker_plugin.methods  # noqa: F401

    def say(line: str) -> None:
        write = tqdm.write if sys.stderr.isatty() else print
        write(line if line.isprintable() else repr(line)[1:-1], file=sys.stderr)

    if args.report:  # better to fail now than after the search
        from broker_plugin.io.atomic import check_writable
        from broker_plugin.report.page import check_folder

        check_writable(check_folder(args.report))
    with ExitStack() as stack:
        out = args.out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="selflens-")), "results.parquet")
        if not args.out:
            say("with no --out, the results are printed and not saved")
        with stopping_gently():
            summary = search_files(
                args.inputs, out, options, settings, match_radius_arcsec=args.match_radius_arcsec, command=args.words,
                workers=args.workers, scheduler=args.scheduler, say=say, progress=not args.no_progress,
            )  # fmt: skip
        show(f"{summary}\nresults: {out}" if args.out else f"{summary.totals()}\n{_answer(out)}")
        if args.report:
            from broker_plugin.catalog.saved import ResultsFile
            from broker_plugin.io.results import Provenance
            from broker_plugin.report.page import write_report
            from broker_plugin.report.sources import curves_of_run

            searched = Provenance(tuple(args.inputs), options, settings, args.match_radius_arcsec)
            page = write_report(
                args.report, ResultsFile(out), lambda ids: curves_of_run(searched, ids), settings, command=args.words
            )
            print(f"report: {page}")
    if 0 < summary.statuses["error"] == summary.statuses.total():
        raise InputError(f"every object failed; the first: {printable(summary.first_error)}")


def _answer(results: Path) -> str:
    from broker_plugin.catalog.saved import ResultsFile
    from broker_plugin.report.summary import ranking_text

    return ranking_text(ResultsFile(results).ranking())
