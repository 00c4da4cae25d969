"""`selflens check`: test each forecast on the data that came after it."""

import argparse
import sys
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.read_options import add_read_options
from broker_plugin.cli.sources import searched_inputs
from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help="a file from `selflens search`, or a store")
    parser.add_argument(
        "curves", nargs="*", metavar="CURVES", help="the later data, best with the earlier; default the search's inputs"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the outcomes, as .parquet or .csv")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="plot the best 100 forecasts over their later data")
    parser.add_argument("--object-id", action="append", metavar="ID", help="only this object; may be repeated")
    add_match_option(parser)
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from broker_plugin.catalog.saved import ResultsFile, open_results
    from broker_plugin.cli.read_options import read_options
    from broker_plugin.followup.check_run import check_name, check_table, checks_text, later_curves, write_checks
    from broker_plugin.io.atomic import check_writable, refuse_overwrite
    from broker_plugin.io.provenance import run_record
    from broker_plugin.io.text import show

    with open_results(args.results) as saved:
        results, digest = saved.only(args.object_id).followed(), saved.digest()
    inputs, options, radius_arcsec = args.curves, read_options(args), args.match_radius_arcsec
    if not inputs:
        if not isinstance(saved, ResultsFile):
            raise InputError("a stream has already searched all that its store holds; give the later light curves")
        searched = searched_inputs(args, cure="give the light curves after its name")
        inputs, options, radius_arcsec = searched.inputs, searched.options, searched.match_radius_arcsec
    if args.out:
        check_name(args.out)
        refuse_overwrite(args.out, [args.results, *inputs])
        check_writable(args.out)
    curves = later_curves(results, inputs, options, radius_arcsec, lambda line: tqdm.write(line, file=sys.stderr))
    with tqdm(total=len(results), desc="checking", unit=" objects", disable=None, leave=False) as bar:
        table = check_table(results, curves, radius_arcsec, args.plots, bar.update)
    if args.out:
        write_checks(table, args.out, run_record(args.words, digest))
    written = [f"{name}: {path}" for name, path in (("outcomes", args.out), ("plots", args.plots)) if path]
    show("\n".join([checks_text(table), *written]))
