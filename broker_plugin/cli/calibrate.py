"""`selflens calibrate`: measure what chance gives on your own catalogue."""

import argparse
from pathlib import Path

from broker_plugin.cli.read_options import read_options
from broker_plugin.cli.run_options import add_run_options, run_options
from broker_plugin.cli.search import stopping_gently
from broker_plugin.cli.search_options import search_settings
from broker_plugin.io.text import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="for `search --calibration`; JSON")
    parser.add_argument("--slides", type=int, default=10, metavar="N", help="of each object; default 10")
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    options, settings = read_options(args), search_settings(args)
    from broker_plugin.catalog.calibrate import calibrate
    from broker_plugin.io.atomic import refuse_overwrite, replacing
    from broker_plugin.report.chance import chance_figure
    from broker_plugin.report.style import house_style

    plot = args.out.with_name(f"{args.out.name}.png")
    refuse_overwrite(plot, args.inputs)
    with stopping_gently():
        found = calibrate(args.inputs, args.out, settings, options, slides=args.slides, **run_options(args))
    with replacing(plot) as temporary, house_style():
        chance_figure(found.counts, settings.fap_level, found.calibration).savefig(temporary, format="png", dpi=110)
    show(f"{found}\ncalibration: {args.out}; its plot: {plot}")
