"""The `selflens` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from broker_plugin.errors import InputError, one_line
from broker_plugin.interrupts import interrupted_by
from broker_plugin.version import __version__

# The three uses come first, as `selflens --help` lists them.
GROUPS = {
    "To search light curves that you have": {
        "search": "search light-curve tables or a catalogue",
        "fetch": "get photometry from the Rubin Science Platform or a broker",
        "calibrate": "measure what chance gives on your own catalogue",
        "inject": "add binaries to your light curves, to learn how many you would find",
    },
    "To filter Rubin's alerts": {
        "stream": "run the filter live on Kafka",
        "replay": "run recorded alerts through the filter",
        "status": "say what a store holds, and list its candidates",
        "backfill": "load archive light curves into a store",
        "export": "write a store's light curves as a table",
        "rekey": "re-key a Kafka topic by object, for several workers",
    },
    "To follow up what either has found": {
        "report": "make a page of plots from a search's results",
        "mark": "keep your own verdict on an object",
        "weigh": "score your own period or binary, beside its rivals",
        "check": "test each forecast on the data that came after it",
        "fit": "fit one candidate with the full model",
        "table": "write the candidates as a table for a journal",
        "plan": "list the coming flares, and whether they can be observed",
    },
    "Other commands": {
        "demo": "simulate a ten-year stream, search it, and plot what is found",
        "simulate": "draw mock quasars and binaries",
        "paper": "reproduce Park et al. (arXiv:2512.08427)",
        "bank": "build a template bank",
        "compile": "compile the kernels ahead of time, for an image or a cluster",
    },
}
COMMANDS = {name: summary for group in GROUPS.values() for name, summary in group.items()}
# Watching for kernels that compile loads numba, which these may not need. `search` watches where it searches.
_UNWATCHED = ("search", "table", "plan", "fetch", "status", "mark")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, which a screen of usage would bury."""
        self.exit(2, f"{self.prog}: {message}; see `{self.prog} --help`\n")


def _overview() -> str:
    parts = ["Find self-lensing black hole binaries."]
    for title, group in GROUPS.items():
        parts.append("\n".join([f"{title}:", *(f"  {name:11}{summary}" for name, summary in group.items())]))
    return "\n\n".join(parts)


def main(argv: Sequence[str] | None = None) -> int:
    try:
        with interrupted_by():
            _run(list(sys.argv[1:] if argv is None else argv))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, ImportError, OSError, MemoryError) as error:
        print(f"selflens: {one_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("selflens: interrupted", file=sys.stderr)
        return 130
    return 0


def _run(words: list[str]) -> None:
    # Our matrices are tiny: BLAS threads would only fight the worker processes for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = _Parser(
        prog="selflens",
        usage="selflens COMMAND ...",
        description=_overview(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="Start with `selflens demo`. `selflens COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"selflens {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", prog="selflens", help=argparse.SUPPRESS
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, description=summary, allow_abbrev=False)
        if words[:1] == [name]:  # import only the command that was asked for
            module = importlib.import_module(f"broker_plugin.cli.{name}")
            module.add_arguments(command)
    args, unknown = parser.parse_known_args(words or ["--help"])
    if unknown:
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    args.words = words  # outputs record the command that made them
    if args.command not in _UNWATCHED:
        importlib.import_module("broker_plugin.workers.compiling").watch()
    module.run(args)
