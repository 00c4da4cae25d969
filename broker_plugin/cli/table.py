"""`selflens table`: the candidates as a table for a paper."""

import argparse
from pathlib import Path

from broker_plugin.io.text import count, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, metavar="RESULTS", help="a file from `search`, or a store's folder")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="AASTeX .tex, the AAS's .mrt, or .ecsv")


def run(args: argparse.Namespace) -> None:
    from broker_plugin.catalog.publishing import write_candidates
    from broker_plugin.catalog.saved import open_results
    from broker_plugin.io.atomic import refuse_overwrite
    from broker_plugin.io.provenance import files_digest, run_record
    from broker_plugin.io.results import read_provenance

    refuse_overwrite(args.out, [args.results])
    with open_results(args.results) as saved:
        is_file = args.results.is_file()
        record = run_record(args.words, files_digest([], str(args.results)) if is_file else None)
        if is_file and (searched := read_provenance(args.results)) and searched.record:
            record["search"] = searched.record
        show(f"{count(write_candidates(saved, args.out, record), 'candidate')}: {args.out}")
