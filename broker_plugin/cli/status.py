"""`selflens status`: what a store holds."""

import argparse
import json
from typing import Any

from broker_plugin.io.text import aligned, date_text, printable, probability_text, show

_MOST_PRINTED = 20  # of the candidates, and of the watch list: a screenful


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--store", required=True, metavar="DIR")
    parser.add_argument("--json", action="store_true", help="for programs to read, with every listed object")


def run(args: argparse.Namespace) -> None:
    from broker_plugin.store.listing import followed_objects
    from broker_plugin.store.store import Store
    from broker_plugin.stream.ops.status import status

    facts = status(args.store)
    with Store(args.store, read_only=True) as store:
        lists = followed_objects(store)
    if args.json:
        print(json.dumps(facts | lists, indent=2))
        return
    for name, value in facts.items():
        if not isinstance(value, dict):
            print(f"{name.replace('_', ' '):24}{'none' if value is None else value}")
        elif value:
            print(name.replace("_", " "))
            show("\n".join(f"  {count:>12}  {what}" for what, count in value.items()))
    for title, name in (("The candidates", "candidate_list"), ("The watch list", "watch_list")):
        if rows := lists[name]:
            show(f"\n{title}, best first:\n{_table(rows[:_MOST_PRINTED])}")
            if len(rows) > _MOST_PRINTED:
                print(f"... and {len(rows) - _MOST_PRINTED:,} more, which --json lists")


def _table(objects: list[dict[str, Any]]) -> str:
    rows = [("object", "p_binary", "fap", "period (d)", "next flare", "mark")]
    for each in objects:
        rows.append((
            printable(each["object_id"]),
            "" if each["p_binary"] is None else probability_text(each["p_binary"]),
            "" if each["fap"] is None else f"{each['fap']:.1g}",
            "" if each["period_days"] is None else f"{each['period_days']:.2f}",
            "" if each["next_flare_mjd"] is None else date_text(each["next_flare_mjd"]),
            printable(": ".join(filter(None, (each["mark"], each["comment"])))),
        ))  # fmt: skip
    return aligned(rows)
