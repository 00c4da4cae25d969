"""What the commands that experiment on a catalogue share."""

import argparse
import sys
from typing import Any

from broker_plugin.cli.read_options import add_read_options
from broker_plugin.cli.search_options import add_search_options
from broker_plugin.io.text import printable


def add_run_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="CURVES", help="tables, folders of tables, or a HATS catalogue")
    parser.add_argument("--seed", type=int, default=1, help="default 1")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=1, metavar="N", help="processes to search with; default 1")
    where.add_argument("--scheduler", metavar="ADDRESS", help="search on this Dask cluster")
    parser.add_argument("--no-progress", action="store_true", help="show no progress bar")
    add_search_options(parser)
    add_read_options(parser)


def run_options(args: argparse.Namespace) -> dict[str, Any]:
    from tqdm import tqdm

    def say(line: str) -> None:
        tqdm.write(printable(line), sys.stderr)

    where = {"workers": args.workers, "scheduler": args.scheduler}
    return where | {"seed": args.seed, "command": args.words, "say": say, "progress": not args.no_progress}
