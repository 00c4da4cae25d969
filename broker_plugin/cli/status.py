"""`selflens status`: what a store holds."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", required=True, metavar="DIR")
    parser.add_argument("--json", action="store_true", help="for programs to read")


def run(args: argparse.Namespace) -> None:
    from broker_plugin.stream.ops.status import status

    facts = status(args.store)
    if args.json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if not isinstance(value, dict):
            print(f"{name.replace('_', ' '):24}{'none' if value is None else value}")
        elif value:
            print(name.replace("_", " "))
            print(*(f"  {count:>12}  {what}" for what, count in value.items()), sep="\n")
