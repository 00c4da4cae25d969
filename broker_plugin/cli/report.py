"""`selflens report`: a page of plots from a results file or a store."""

import argparse
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.plan_options import add_plan_options, plan_options
from broker_plugin.cli.read_options import add_read_options, read_options
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.cli.sources import add_result_sources, saved_results
from broker_plugin.errors import InputError

if TYPE_CHECKING:
    from broker_plugin.io.results import Provenance


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_sources(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for index.html and its figures")
    parser.add_argument(
        "--curves", nargs="+", metavar="FILE", help="the light curves that were searched; Parquet results remember them"
    )
    parser.add_argument("--top", type=int, metavar="N", help="plot the best N; default the candidates and watch list")
    parser.add_argument("--pdf", action="store_true", help="also save each figure as a PDF")
    add_match_option(parser)
    add_plan_options(parser, site=None)
    add_search_options(parser)
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    plan = plan_options(args)

    from broker_plugin.catalog.saved import StoredResults
    from broker_plugin.report.page import write_report
    from broker_plugin.report.sources import curves_of_run

    with saved_results(args) as saved:
        if isinstance(saved, StoredResults):
            if args.curves:
                raise InputError("a store holds its own light curves: drop --curves")
            curve_of, settings = partial(saved.curves), search_settings(args, saved.settings())
        else:
            searched = _the_search(args)
            curve_of, settings = partial(curves_of_run, searched), searched.settings
        chosen = saved.only(args.object_id)
        page = write_report(args.out, chosen, curve_of, settings, args.top, args.pdf, plan, args.words)
    print(f"report: {page}")


def _the_search(args: argparse.Namespace) -> "Provenance":
    from broker_plugin.io.results import Provenance, read_provenance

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
    return Provenance(tuple(inputs), options, settings, radius_arcsec)
