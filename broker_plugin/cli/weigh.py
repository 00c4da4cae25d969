"""`selflens weigh`: score your own period, ephemeris or binary, beside its rivals."""

import argparse
from dataclasses import replace
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.read_options import add_read_options
from broker_plugin.cli.sources import one_curve
from broker_plugin.errors import InputError
from broker_plugin.io.text import mjd_of, show
from broker_plugin.search.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="*", metavar="FILE", help="light curves, as for `selflens search`")
    parser.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    add_match_option(parser)
    parser.add_argument("--object-id", metavar="ID", help="which object, if there are several")
    parser.add_argument("--out", type=Path, metavar="FILE", help="save the result, as .parquet, .csv or .ecsv")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the folded data, as .png or .pdf")
    parser.add_argument("--until", metavar="DATE", help="leave out later epochs")
    parser.add_argument("--population", metavar="FILE", help="the priors, as a TOML file; default the bundled ones")
    own = parser.add_argument_group("the hypothesis")
    own.add_argument("--period-days", type=float, metavar="DAYS", help="the time between flares, as observed")
    own.add_argument("--period-err-days", type=float, metavar="DAYS", help="default 1%% of the period")
    own.add_argument("--epoch", metavar="DATE", help="the peak of any one flare, as a date, an MJD or a JD")
    own.add_argument("--epoch-err-days", type=float, metavar="DAYS", help="default 1%% of the period")
    own.add_argument("--binary", type=Path, metavar="FILE", help="or a whole binary: a fit.json, or its fields in JSON")
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    settings = Settings(until_mjd=None if args.until is None else mjd_of(args.until, "--until"))
    settings = replace(settings, population=args.population or settings.population)
    if args.plot and args.plot.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"{args.plot}: the plot is written as .png or .pdf; end the name with one of those")

    from broker_plugin.followup.hypothesis import read_binary, weigh_hypothesis
    from broker_plugin.io.atomic import refuse_overwrite, replacing
    from broker_plugin.io.results import check_name, write_results
    from broker_plugin.report.summary import result_text

    if args.out:
        check_name(args.out)
        refuse_overwrite(args.out, args.inputs)
    binary = read_binary(args.binary) if args.binary else None
    ephemeris = args.period_days, args.period_err_days, args.epoch, args.epoch_err_days
    weighed = weigh_hypothesis(one_curve(args), settings, binary, *ephemeris)
    show(result_text(weighed.result))
    if args.out:
        write_results([weighed.result], args.out)
    if args.plot:
        from broker_plugin.report.figure import figures
        from broker_plugin.report.style import house_style

        with replacing(args.plot) as temporary, house_style():
            next(figures(weighed))[1].savefig(temporary, format=args.plot.suffix[1:].lower(), dpi=150)
