"""The results that `report`, `plan`, `check` and `mark` start from: a file or a store."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from broker_plugin.catalog.saved import SavedResults


def add_result_sources(
    parser: argparse.ArgumentParser, results: str = "a file from `selflens search`", required: bool = True
) -> None:
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("results", nargs="?", type=Path, metavar="RESULTS", help=results)
    source.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    parser.add_argument("--object-id", action="append", metavar="ID", help="only this object; may be repeated")


@contextmanager
def saved_results(args: argparse.Namespace) -> Iterator["SavedResults"]:
    from broker_plugin.catalog.saved import ResultsFile, StoredResults
    from broker_plugin.store.store import Store

    if args.store:
        with Store(args.store, read_only=True) as store:
            yield StoredResults(store)
    else:
        yield ResultsFile(args.results)
