"""`selflens plan`: the coming flares, and whether they can be observed."""

import argparse
from pathlib import Path

from broker_plugin.cli.plan_options import add_plan_options, plan_options
from broker_plugin.cli.sources import add_result_sources, check_results, chosen_results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_sources(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write plan.csv and plan.ics here")
    add_plan_options(parser, site="rubin")


def run(args: argparse.Namespace) -> None:
    options = plan_options(args)

    from broker_plugin.io.atomic import refuse_overwrite
    from broker_plugin.io.text import show
    from broker_plugin.plan.output import FILES, plan_text, write_plan
    from broker_plugin.plan.plan import make_plan

    if args.results:
        check_results(args.results)
        for name in FILES if args.out else ():
            refuse_overwrite(args.out / name, [args.results])
    plan = make_plan(chosen_results(args), options)
    if args.out:
        write_plan(args.out, plan)
    show(plan_text(plan) + f"\n{' and '.join(FILES)} are in {args.out}" * bool(args.out))
