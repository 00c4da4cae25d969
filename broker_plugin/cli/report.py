"""`selflens report`: a page of plots from a results file or a store."""

import argparse
from functools import partial
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.plan_options import add_plan_options, plan_options
from broker_plugin.cli.read_options import add_read_options
from broker_plugin.cli.search_options import add_search_options, search_settings
from broker_plugin.cli.sources import add_result_sources, saved_results, searched_inputs
from broker_plugin.errors import InputError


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
            searched = searched_inputs(args, cure="add --curves FILE", are_needed=args.top != 0)
            curve_of, settings = partial(curves_of_run, searched), search_settings(args, searched.settings)
        chosen = saved.only(args.object_id)
        page = write_report(args.out, chosen, curve_of, settings, args.top, args.pdf, plan, args.words)
    print(f"report: {page}")
