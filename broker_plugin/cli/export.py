"""`selflens export`: a store's light curves as a table."""

import argparse
import sys
from pathlib import Path

from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", type=Path, required=True, metavar="DIR")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=".parquet or .csv; fluxes are in nJy")


def run(args: argparse.Namespace) -> None:
    suffix = args.out.suffix.lower()
    if suffix not in (".parquet", ".pq", ".csv"):
        raise InputError(f"{args.out}: the format is not known; end the name with .parquet or .csv")
    from broker_plugin.io.atomic import replacing
    from broker_plugin.io.text import count
    from broker_plugin.store.export import export
    from broker_plugin.store.store import Store

    with Store(args.store, read_only=True) as store, replacing(args.out) as temporary:
        counts = export(store, temporary, lambda line: print(f"selflens: {line}", file=sys.stderr), suffix == ".csv")
    skipped = f"; skipped {count(counts['skipped'], 'object')}" if counts["skipped"] else ""
    print(f"Wrote {count(counts['epochs'], 'epoch')} of {count(counts['objects'], 'object')} to {args.out}{skipped}.")
