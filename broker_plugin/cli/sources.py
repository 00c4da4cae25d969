"""The results that `report`, `plan`, `check` and `mark` start from: a file or a store."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.read_options import read_options
from broker_plugin.errors import InputError
from broker_plugin.search.settings import Settings

if TYPE_CHECKING:
    from broker_plugin.catalog.saved import SavedResults
    from broker_plugin.io.results import Provenance


def add_result_sources(
    parser: argparse.ArgumentParser, results: str = "a file from `selflens search`", required: bool = True
) -> None:
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("results", nargs="?", type=Path, metavar="RESULTS", help=results)
    source.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    parser.add_argument("--object-id", action="append", metavar="ID", help="only this object; may be repeated")


@contextmanager
def saved_results(args: argparse.Namespace) -> Iterator["SavedResults"]:
    from broker_plugin.catalog.saved import ResultsFile, StoredResults
    from broker_plugin.store.store import Store

    if args.store:
        with Store(args.store, read_only=True) as store:
            yield StoredResults(store)
    else:
        yield ResultsFile(args.results)


def searched_inputs(args: argparse.Namespace, cure: str, are_needed: bool = True) -> "Provenance":
    """What the search of a results file read, and how. `args.curves` and the reading flags overrule it."""
    from broker_plugin.io.results import Provenance, read_provenance

    run = read_provenance(args.results)
    inputs, options = args.curves or (list(run.inputs) if run else []), read_options(args)
    if run:
        given = {field.name: value for field in fields(options) if (value := getattr(options, field.name))}
        options = replace(run.options, **given)
    if are_needed and not args.curves:
        if not inputs:
            raise InputError(f"{args.results} does not say which light curves were searched: {cure}")
        if gone := [path for path in inputs if "://" not in path and not Path(path).exists()]:
            raise InputError(f"{args.results} came from {gone[0]}, which is no longer there: {cure}")
    radius_arcsec = args.match_radius_arcsec
    if radius_arcsec is None and run and len(inputs) > 1:
        radius_arcsec = run.match_radius_arcsec
    return Provenance(tuple(inputs), options, run.settings if run else Settings(), radius_arcsec)
