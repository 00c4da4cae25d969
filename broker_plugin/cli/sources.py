"""The results that `report` and `plan` start from: a file or a store, whole or a few objects of it."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from broker_plugin.errors import InputError
from broker_plugin.search.result import Result


def add_result_sources(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("results", nargs="?", type=Path, metavar="RESULTS", help="a file from `selflens search`")
    source.add_argument("--store", type=Path, metavar="DIR", help="or a store, from `replay` or `stream`")
    parser.add_argument("--object-id", action="append", metavar="ID", help="only this object; may be repeated")


def check_results(path: Path) -> None:
    from broker_plugin.io.results import read_results

    if not path.exists():
        raise InputError(f"{path}: no such file; give the file that `selflens search` wrote")
    if path.is_dir() or path.suffix.lower() in (".avro", ".sqlite"):
        raise InputError(f"{path}: is not a table of results; after `replay` or `stream`, give --store DIR")
    next(read_results(path), None)


def chosen_results(args: argparse.Namespace) -> Iterator[Result]:
    wanted = dict.fromkeys(args.object_id or ())
    if args.store:
        yield from _of_a_store(args, list(wanted))
        return
    from broker_plugin.io.results import read_results

    absent = set(wanted)
    for result in read_results(args.results):
        if not wanted or str(result.object_id) in wanted:
            absent.discard(str(result.object_id))
            yield result
    if absent:
        raise InputError(f"{args.results}: no object {min(absent)} is there; check --object-id")


def _of_a_store(args: argparse.Namespace, wanted: list[str]) -> Iterator[Result]:
    from broker_plugin.store.store import Store

    with Store(args.store, read_only=True) as store:
        if not wanted:
            yield from store.results()
        for object_id in wanted:
            if result := store.result(object_id):
                yield result
                continue
            from broker_plugin.report.sources import store_settings, stored_curve
            from broker_plugin.search.pipeline import search

            yield search(stored_curve(store, object_id), store_settings(store))  # the stream has not yet had cause to
