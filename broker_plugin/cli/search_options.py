"""The search's flags, shared by every command that searches."""

import argparse
from dataclasses import fields, replace

from broker_plugin.search.settings import METHODS, Settings


def add_search_options(parser: argparse.ArgumentParser) -> None:
    default = Settings()
    group = parser.add_argument_group("the search")
    group.add_argument("--min-period-days", type=float, metavar="DAYS", help=f"default {default.min_period_days:g}")
    group.add_argument("--max-period-days", type=float, metavar="DAYS", help="default half the baseline, at most 1826")
    group.add_argument("--fap-level", type=float, metavar="P", help=f"for a candidate; default {default.fap_level:g}")
    group.add_argument("--calibration", metavar="FILE", help="from `selflens calibrate`; default the bundled one")
    group.add_argument("--population", metavar="FILE", help="the priors, as a TOML file; default the bundled ones")
    group.add_argument("--binary-fraction", type=float, metavar="SHARE", help="of quasars, for p_binary; default 0.1")
    group.add_argument("--min-epochs", type=int, metavar="N", help=f"default {default.min_epochs}")
    group.add_argument("--exhaustive", action="store_const", const=True, help="run Steps 1-3 on every object")
    group.add_argument("--bank", metavar="BANK", help="wide (the default), paper, or a file from `selflens bank build`")
    group.add_argument("--method", choices=METHODS, help="paper: the exact procedure of Park et al., in one band")
    group.add_argument("--paper-band", metavar="BAND", help=f"for --method paper; default {default.paper_band}")
    group.add_argument("--drw-sigma-mag", type=float, metavar="MAG", help="for --method paper: the known noise")
    group.add_argument("--drw-tau-days", type=float, metavar="DAYS", help="for --method paper: the known noise")


def search_settings(args: argparse.Namespace, base: Settings | None = None) -> Settings:
    """`base`, with the flags that were given laid over it."""
    given = {field.name: getattr(args, field.name, None) for field in fields(Settings)}
    return replace(base or Settings(), **{name: value for name, value in given.items() if value is not None})
