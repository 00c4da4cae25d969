"""`selflens backfill`: archive light curves into a store."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.cli.read_options import add_read_options, read_options
from broker_plugin.errors import InputError

if TYPE_CHECKING:
    from broker_plugin.lightcurve import LightCurve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="anything that `selflens search` reads")
    parser.add_argument("--store", type=Path, required=True, metavar="DIR", help="made if need be")
    parser.add_argument(
        "--survey", metavar="NAME", help="each survey gets its own offsets; default: as the file says, else its name"
    )
    parser.add_argument("--match-radius-arcsec", type=float, default=1.0, metavar="R", help="default 1")
    add_read_options(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from broker_plugin.io.folders import existing
    from broker_plugin.io.text import count
    from broker_plugin.store.backfill import backfill
    from broker_plugin.store.store import Store

    if args.survey is not None and not re.fullmatch(r"\w[\w-]{0,39}", args.survey):
        raise InputError(f"--survey is {args.survey!r}: give a short name of letters, digits, _ and -")
    args.files = [existing(path) for path in args.files]
    skipped = Counter[str]()
    with Store(args.store) as store:
        curves = tqdm(_curves(args, skipped), "loading", unit=" curves", disable=None)
        counts = backfill(store, curves, args.match_radius_arcsec)
    asides = "".join(f" Skipped {n:,} {what}." for what, n in skipped.items())
    print(
        f"Loaded {count(counts['epochs'], 'epoch')} of {count(counts['curves'], 'curve')}.{asides} The next stream or "
        f"replay searches the {count(counts['joined'], 'object')} that they join; any others wait for a first alert."
    )


def _curves(args: argparse.Namespace, skipped: Counter[str]) -> Iterator[tuple[str, "LightCurve"]]:
    from broker_plugin.io.alerts.alert import FIRST_MJD, LAST_MJD
    from broker_plugin.io.tables.read import BadObject, read_curves

    def say(line: str) -> None:
        print(line, file=sys.stderr)

    # With a survey's name the files are one table; without, each may be another survey's.
    for paths in [args.files] if args.survey else [[path] for path in args.files]:
        for curve in read_curves(paths, read_options(args), say=say):
            if isinstance(curve, BadObject):
                say(f"selflens: {curve.reason}")
                skipped["unreadable curves"] += 1
            elif not len(curve):
                skipped["empty curves"] += 1
            elif not (curve.mjd[0] > FIRST_MJD / 4 and curve.mjd[-1] < LAST_MJD):
                say(f"selflens: object {curve.object_id}: its times are not MJDs, as alerts' are; convert them")
                skipped["curves whose times are not MJDs"] += 1
            else:
                yield (args.survey or _survey(curve, paths[0])).lower(), curve


def _survey(curve: "LightCurve", path: Path) -> str:
    named = {band.partition(":")[0] if ":" in band else "" for band in curve.bands}
    if len(named) == 1 and "" not in named:
        return named.pop()
    return re.sub(r"\W+", "_", path.resolve().name.partition(".")[0])[:40] or "archive"
