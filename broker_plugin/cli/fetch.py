"""selflens fetch: photometry from the Rubin Science Platform or a broker, as a table for `search` and `backfill`."""

import argparse
import sys
from pathlib import Path

from broker_plugin.csv_files import CsvWriter
from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--ids", nargs="+", metavar="ID", help="the objects' ids")
    which.add_argument("--ids-from", type=Path, metavar="FILE", help="a table with a column of ids, or one id a line")
    which.add_argument("--cone", nargs=3, type=float, metavar=("RA", "DEC", "ARCSEC"), help="every object in a cone")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the photometry, as .parquet or .csv")
    parser.add_argument(
        "--broker", choices=("fink", "alerce", "lasair", "antares"), help="ask a broker, and not the Science Platform"
    )
    parser.add_argument("--survey", choices=("rubin", "ztf"), help="whose objects a broker's cone holds; default rubin")
    parser.add_argument("--release", help="the platform's data release; default dp1")
    parser.add_argument("--table", choices=("dia", "object"), help="the platform's DiaObject (the default) or Object")
    parser.add_argument("--url", help="the service's address; a token is read from RSP_TOKEN or LASAIR_TOKEN")


def run(args: argparse.Namespace) -> None:
    import pyarrow.parquet
    from tqdm import tqdm

    from broker_plugin.io.atomic import refuse_overwrite, replacing
    from broker_plugin.io.fetching import open_fetch
    from broker_plugin.io.tables.objects import read_ids
    from broker_plugin.io.text import count

    writers = {".parquet": pyarrow.parquet.ParquetWriter, ".csv": lambda path, schema: CsvWriter(path, schema.names)}
    if args.out.suffix.lower() not in writers:
        raise InputError(f"{args.out}: photometry is written as .parquet or .csv; end the name with one of those")
    refuse_overwrite(args.out, [args.ids_from or ""])
    ids = read_ids(args.ids_from) if args.ids_from else args.ids
    options = {name: getattr(args, name) for name in ("cone", "broker", "survey", "release", "table", "url")}
    n_rows = n_objects = 0
    with replacing(args.out) as temporary, tqdm(unit=" objects", disable=None, leave=False) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        fetching = open_fetch(ids, say=lambda line: tqdm.write(line, sys.stderr), progress=progress, **options)
        with writers[args.out.suffix.lower()](str(temporary), fetching.schema) as writer:
            for table in fetching.tables:
                writer.write_table(table)
                n_rows, n_objects = n_rows + len(table), n_objects + len(table["object_id"].unique())
    print(f"{count(n_rows, 'epoch')} of {count(n_objects, 'object')}: {args.out}")
    if fetching.missed:
        missed = args.out.with_name(f"{args.out.name}.missed.txt")
        with replacing(missed) as temporary:
            temporary.write_text("".join(f"{object_id}\n" for object_id in fetching.missed))
        raise OSError(f"{count(len(fetching.missed), 'object')} not fetched; ask again with --ids-from {missed}")
