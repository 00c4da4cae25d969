"""`selflens report`: a page of plots from a results file or a store."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.read_options import add_read_options, read_options
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("results", nargs="?", type=Path, metavar="RESULTS", help="a file from `selflens search`")
    source.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for index.html and its figures")
    parser.add_argument(
        "--curves", nargs="+", metavar="FILE", help="the light curves that were searched; Parquet results remember them"
    )
    parser.add_argument("--top", type=int, metavar="N", help="plot the best N; default the candidates, from 5 to 100")
    parser.add_argument("--pdf", action="store_true", help="also save each figure as a PDF")
    add_match_option(parser)
    add_search_options(parser)
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    print(f"report: {_from_store(args) if args.store else _from_results(args)}")


def _from_store(args: argparse.Namespace) -> Path:
    from broker_plugin.report.sources import report_store, store_settings
    from broker_plugin.store.store import Store

    if args.curves:
        raise InputError("a store holds its own light curves: drop --curves")
    with Store(args.store, read_only=True) as store:
        return report_store(args.out, store, search_settings(args, store_settings(store)), args.top, args.pdf)


def _from_results(args: argparse.Namespace) -> Path:
    from broker_plugin.io.results import Provenance, read_provenance, read_results
    from broker_plugin.report.sources import report_results

    if not args.results.exists():
        raise InputError(f"{args.results}: no such file; give the file that `selflens search` wrote")
    if args.results.is_dir() or args.results.suffix.lower() in (".avro", ".sqlite"):
        raise InputError(f"{args.results}: is not a table of results; after `replay` or `stream`, give --store DIR")
    next(read_results(args.results), None)  # refuse another kind of table before asking for its light curves
    run = read_provenance(args.results)
    inputs, options = args.curves or (list(run.inputs) if run else []), read_options(args)
    if run:  # what the search was told still holds, unless a flag says otherwise
        given = {field.name: value for field in fields(options) if (value := getattr(options, field.name))}
        options = replace(run.options, **given)
    if args.top != 0 and not args.curves:
        if not inputs:
            raise InputError(f"{args.results} does not say which light curves were searched: add --curves FILE")
        if gone := [path for path in inputs if "://" not in path and not Path(path).exists()]:
            raise InputError(f"{args.results} came from {gone[0]}, which is no longer there: add --curves FILE")
    settings = search_settings(args, run.settings if run else None)
    radius_arcsec = args.match_radius_arcsec
    if radius_arcsec is None and run and len(inputs) > 1:
        radius_arcsec = run.match_radius_arcsec
    searched = Provenance(tuple(inputs), options, settings, radius_arcsec)
    return report_results(args.out, args.results, searched, args.top, args.pdf)
