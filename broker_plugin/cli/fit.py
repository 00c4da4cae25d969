"""`selflens fit`."""

import argparse
from dataclasses import fields
from pathlib import Path

from broker_plugin.cli.match_option import add_match_option
from broker_plugin.cli.read_options import add_read_options
from broker_plugin.cli.sources import one_curve
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.io.text import show
from broker_plugin.search.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default = FitOptions()
    parser.add_argument("inputs", nargs="*", metavar="FILE", help="light curves, as for `selflens search`")
    parser.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    add_match_option(parser)
    parser.add_argument("--object-id", metavar="ID", help="which object, if there are several")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the intervals, samples and plots")
    model = parser.add_argument_group("the model")
    model.add_argument(
        "--finite-source", action=argparse.BooleanOptionalAction, help="lens disks, not points; default on"
    )
    model.add_argument(
        "--unequal-masses", action=argparse.BooleanOptionalAction, help="free the mass ratio; default on"
    )
    model.add_argument("--noise", choices=NOISE_MODELS, help=f"for the intervals; default {default.noise}")
    model.add_argument("--redshift", type=float, metavar="Z", help="fix it; default the table's, or else free")
    model.add_argument("--log-mass", type=float, metavar="M", help="an outside estimate; default the table's, if any")
    model.add_argument("--log-mass-err", type=float, metavar="DEX", help=f"its error; default {default.log_mass_err}")
    model.add_argument("--min-light-share", type=float, metavar="S", help=f"default {default.min_light_share}")
    model.add_argument("--min-period-days", type=float, metavar="DAYS", help="as for `selflens search`")
    model.add_argument("--max-period-days", type=float, metavar="DAYS", help="as for `selflens search`")
    parser.add_argument("--steps", type=int, metavar="N", help=f"of each walker; default {default.steps}")
    parser.add_argument("--seed", type=int, metavar="N", help=f"default {default.seed}")
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    given = {field.name: getattr(args, field.name, None) for field in fields(FitOptions)}
    options = FitOptions(**{name: value for name, value in given.items() if value is not None})
    limits = {name: getattr(args, name) for name in ("min_period_days", "max_period_days")}
    settings = Settings(**{name: value for name, value in limits.items() if value is not None})

    from tqdm import tqdm

    from broker_plugin.followup.fit import fit_curve, total_steps
    from broker_plugin.followup.output import FILES, write_fit
    from broker_plugin.io.atomic import check_writable, refuse_overwrite

    curve = one_curve(args)
    for name in FILES:
        refuse_overwrite(args.out / name, args.inputs)
        check_writable(args.out / name)
    with tqdm(total=total_steps(options), desc="steps", disable=None, leave=False) as bar:
        fit = fit_curve(curve, options, settings, bar.update)
    write_fit(args.out, fit)
    show(f"{fit}\n{', '.join(FILES)} are in {args.out}")
