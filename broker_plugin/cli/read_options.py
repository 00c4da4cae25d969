"""The flags of every command that reads tables of photometry."""

import argparse
from dataclasses import fields

from broker_plugin.io.tables.options import TIME_FORMATS, ReadOptions, parse_columns


def add_read_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables (seldom needed)")
    group.add_argument(
        "--columns",
        action="append",
        metavar="ROLE=NAME,...",
        help="which column is which, by name or number: object_id, mjd, band, mag, mag_err, flux, flux_err, flag, ...",
    )
    group.add_argument("--objects", metavar="FILE", help="a table of object_id with ra, dec, redshift or log_mass")
    group.add_argument("--one-object", metavar="NAME", help="every row of every input belongs to this object")
    group.add_argument("--flux-kind", choices=("total", "difference"), help="where the table does not say")
    group.add_argument("--keep-flagged", action="store_true", help="ignore the survey's quality flags")
    group.add_argument("--time-format", metavar="FORMAT", help=f"{', '.join(TIME_FORMATS)}, or like %%d/%%m/%%Y")
    group.add_argument("--time-zero", type=float, metavar="JD", help="from which short times count, such as 2450000")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    group.add_argument("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")


def read_options(args: argparse.Namespace) -> ReadOptions:
    given = {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    given["columns"] = parse_columns(",".join(args.columns or ()))
    return ReadOptions(**given)
