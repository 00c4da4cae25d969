"""What the follow-up commands start from: results in a file or a store, and their light curves."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.read_options import read_options
from broker_plugin.errors import InputError
from broker_plugin.search.settings import Settings

if TYPE_CHECKING:
    from broker_plugin.catalog.saved import SavedResults
    from broker_plugin.io.results import Provenance
    from broker_plugin.lightcurve import LightCurve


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


def one_curve(args: argparse.Namespace) -> "LightCurve":
    """For the commands that work on one object, from files or from a store."""
    from broker_plugin.catalog.reading import searched_curves
    from broker_plugin.io.tables.read import BadObject

    if bool(args.inputs) == bool(args.store) or (args.store and args.object_id is None):
        raise InputError("give either files of light curves, or --store DIR with --object-id ID")
    if args.store:
        from broker_plugin.report.sources import stored_curve
        from broker_plugin.store.store import Store

        with Store(args.store, read_only=True) as store:
            return stored_curve(store, args.object_id)
    only, source = None if args.object_id is None else [args.object_id], ", ".join(args.inputs[:3])
    curves = searched_curves(
        args.inputs, read_options(args), args.match_radius_arcsec, only, lambda line: print(line, file=sys.stderr)
    )
    found = list(islice(curves, 2))
    if not found:
        raise InputError(f"{source}: no object {args.object_id or 'at all'} is there; check the file and --object-id")
    if len(found) > 1:
        raise InputError(f"{source}: there are several objects; choose one, as in --object-id {found[0].object_id}")
    if isinstance(found[0], BadObject):
        raise InputError(found[0].reason)
    return found[0]
