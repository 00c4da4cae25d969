"""`selflens mark`: keep a person's verdict with a results file or in a store."""

import argparse
from pathlib import Path

from broker_plugin.cli.sources import add_result_sources, saved_results
from broker_plugin.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_result_sources(parser)
    action = parser.add_mutually_exclusive_group()
    action.add_argument(
        "--as", dest="mark", choices=("good", "bad", "none"), help="bad rejects the objects; none takes a mark back"
    )
    action.add_argument("--load", type=Path, metavar="FILE", help="or take in the marks.csv that a report saved")
    parser.add_argument("--comment", default="", metavar="TEXT", help="why, to keep with the mark")


def run(args: argparse.Namespace) -> None:
    if args.mark and not args.object_id:
        raise InputError("say which object to mark, with --object-id ID")
    if args.comment and not args.mark:
        raise InputError("a comment goes with a mark: add --as good or --as bad")

    from broker_plugin.followup.marking import add_marks, load_marks, marks_text
    from broker_plugin.io.marks import Mark
    from broker_plugin.io.text import show

    with saved_results(args) as saved:
        if args.mark:
            show(add_marks(saved, [Mark(object_id, args.mark, args.comment) for object_id in args.object_id]))
        elif args.load:
            show(load_marks(saved, args.load, args.object_id))
        else:
            show(marks_text(saved.marks(), args.object_id))
