"""`selflens plan`: the coming flares, and whether they can be observed."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from broker_plugin.cli.plan_options import add_plan_options, plan_options
from broker_plugin.cli.sources import add_result_sources, saved_results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_sources(parser, "a file from `selflens search`, or a fit.json from `selflens fit`", required=False)
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write plan.csv and plan.ics here")
    add_plan_options(parser, site="rubin")
    own = parser.add_argument_group("your own ephemeris, in place of results")
    own.add_argument("--period-days", type=float, metavar="DAYS", help="the time between flares, as observed")
    own.add_argument("--epoch", metavar="DATE", help="the peak of any one flare, as a date, an MJD or a JD")
    own.add_argument("--period-err-days", type=float, metavar="DAYS", help="default 0")
    own.add_argument("--epoch-err-days", type=float, metavar="DAYS", help="default 0")
    own.add_argument("--width-days", type=float, metavar="DAYS", help="a flare's full width at half height")
    own.add_argument("--ra", type=float, metavar="DEG", help="the position, also for a fit.json that has none")
    own.add_argument("--dec", type=float, metavar="DEG")


def run(args: argparse.Namespace) -> None:
    options = plan_options(args)

    from broker_plugin.followup.planning import ephemeris_of, plan_for
    from broker_plugin.io.atomic import refuse_overwrite
    from broker_plugin.io.text import show
    from broker_plugin.plan.output import FILES, plan_text, write_plan

    details = {name: getattr(args, name) for name in ("period_err_days", "epoch_err_days", "width_days")}
    ephemeris = ephemeris_of(args.period_days, args.epoch, **details)
    for name in FILES if args.out and args.results else ():
        refuse_overwrite(args.out / name, [args.results])
    with saved_results(args) if args.store else nullcontext(args.results) as source:
        plan = plan_for(source, options, args.object_id or (), ephemeris, (args.ra, args.dec))
    if args.out:
        write_plan(args.out, plan)
    show(plan_text(plan) + f"\n{' and '.join(FILES)} are in {args.out}" * bool(args.out))
