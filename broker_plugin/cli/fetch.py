"""selflens fetch: forced photometry from the Rubin Science Platform, as a table for `search` and `backfill`."""

import argparse
import sys
from pathlib import Path

from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--ids", nargs="+", metavar="ID", help="the objects' ids")
    which.add_argument("--ids-from", type=Path, metavar="FILE", help="a table with a column of ids, or one id a line")
    which.add_argument("--cone", nargs=3, type=float, metavar=("RA", "DEC", "ARCSEC"), help="every object in a cone")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the photometry, as .parquet or .csv")
    parser.add_argument("--release", default="dp1", help="the data release; default dp1")
    parser.add_argument("--table", choices=("dia", "object"), default="dia", help="DiaObject (the default) or Object")
    parser.add_argument("--url", help="the TAP service, when not on the platform; the token is read from RSP_TOKEN")


def run(args: argparse.Namespace) -> None:
    import pyarrow.csv
    import pyarrow.parquet
    from tqdm import tqdm

    from broker_plugin.io.atomic import refuse_overwrite, replacing
    from broker_plugin.io.tables.objects import read_ids
    from broker_plugin.io.tap.photometry import SCHEMA, fetch
    from broker_plugin.io.text import count

    writers = {".parquet": pyarrow.parquet.ParquetWriter, ".csv": pyarrow.csv.CSVWriter}
    if args.out.suffix.lower() not in writers:
        raise InputError(f"{args.out}: photometry is written as .parquet or .csv; end the name with one of those")
    refuse_overwrite(args.out, [args.ids_from or ""])
    ids = read_ids(args.ids_from) if args.ids_from else args.ids
    n_rows = n_objects = 0
    with (
        replacing(args.out) as temporary,
        writers[args.out.suffix.lower()](str(temporary), SCHEMA) as writer,
        tqdm(unit=" objects", disable=None, leave=False) as bar,
    ):

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        for table in fetch(
            ids, cone=args.cone, release=args.release, table=args.table, url=args.url,
            say=lambda line: tqdm.write(line, sys.stderr), progress=progress,
        ):  # fmt: skip
            writer.write_table(table)
            n_rows, n_objects = n_rows + len(table), n_objects + len(table["object_id"].unique())
    print(f"{count(n_rows, 'epoch')} of {count(n_objects, 'object')}: {args.out}")
