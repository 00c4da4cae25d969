"""The flags of the commands that make an observing plan."""

import argparse

from broker_plugin.plan.options import PlanOptions, start_mjd
from broker_plugin.plan.sites import find_site


def add_plan_options(parser: argparse.ArgumentParser, site: str | None) -> None:
    group = parser.add_argument_group("the observing plan")
    group.add_argument(
        "--site", default=site, metavar="NAME", help=f"an observatory, or lat=DEG,lon=DEG; default {site or 'none'}"
    )
    group.add_argument("--from", dest="start", metavar="DATE", help="as 2027-03-01, or an MJD; default today")
    group.add_argument("--days", type=float, default=PlanOptions.days, metavar="N", help="to look ahead; default 365")


def plan_options(args: argparse.Namespace) -> PlanOptions:
    return PlanOptions(start_mjd(args.start), args.days, None if args.site is None else find_site(args.site))
