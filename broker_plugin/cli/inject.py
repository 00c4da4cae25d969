"""`selflens inject`: what share of binaries would the search find in your light curves, and so how rare are they?"""

import argparse
from pathlib import Path

from broker_plugin.cli.read_options import read_options
from broker_plugin.cli.run_options import add_run_options, run_options
from broker_plugin.cli.search import stopping_gently
from broker_plugin.cli.search_options import search_settings
from broker_plugin.io.text import show

_RANGES = {
    "period_days": "default: all that are searched",
    "log_mass": "default 5 to 10.5, or 7 to 10 with --flat",
    "mass_ratio": "default 0.1 to 1",
    "eccentricity": "default 0 to 0.79",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("selflens-inject"), metavar="DIR", help="default %(default)s")
    parser.add_argument("--injections", type=int, default=1, metavar="N", help="into each object; default 1")
    parser.add_argument("--results", metavar="FILE", help="count the candidates of this search, which CURVES samples")
    parser.add_argument("--candidates", type=int, metavar="N", help="how many are left after your own vetting")
    which = parser.add_argument_group("the binaries that the limit is of")
    for name, default in _RANGES.items():
        which.add_argument(f"--{name.replace('_', '-')}", type=float, nargs=2, metavar=("LOW", "HIGH"), help=default)
    which.add_argument("--flat", action="store_true", help="spread them evenly, and not as the population has them")
    which.add_argument(
        "--accretion", action=argparse.BooleanOptionalAction, help="binlite's; default: half have uneven pulses"
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> None:
    options, settings = read_options(args), search_settings(args)
    from broker_plugin.catalog.inject import PLOT, inject
    from broker_plugin.io.atomic import replacing
    from broker_plugin.report.completeness import completeness_figure
    from broker_plugin.report.style import house_style

    own = {name: getattr(args, name) for name in (*_RANGES, "flat", "accretion", "injections", "results", "candidates")}
    with stopping_gently():
        found = inject(args.inputs, args.out, settings, options, **own, **run_options(args))
    with replacing(args.out / PLOT) as temporary, house_style():
        completeness_figure(found.completeness).savefig(temporary, format="png", dpi=110)
    show(f"{found}\nthe tables and the plot: {args.out}")
