"""Write the manual's reference tables from the code: python docs/tools/reference.py"""

import argparse
import importlib
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from broker_plugin.cli.main import COMMANDS
from broker_plugin.io import results

DOCS = Path(__file__).parents[1]
_NOTICE = "<!-- Written by docs/tools/reference.py. -->"
_TYPES = {"double": "float", "int64": "integer", "string": "text", "bool": "bool"}


def pages() -> dict[str, str]:
    return {"commands.md": commands(), "outputs.md": outputs((DOCS / "outputs.md").read_text())}


def commands() -> str:
    """A group of flags that several commands take is listed once."""
    parsers = []
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(description=summary)
        importlib.import_module(f"broker_plugin.cli.{name}").add_arguments(parser)
        parsers += _with_subcommands(name, parser)
    uses = Counter(group for _, parser in parsers for group in _groups(parser))
    shared = {group: group[0].partition(" (")[0].capitalize() for group, count in uses.items() if count > 1}
    shared = {group: title for group, title in shared.items() if group[0] not in ("options", "positional arguments")}
    endings = (
        "Each also has `--help`. Bad input ends it with status 1, a bad flag with 2, and Ctrl-C with 130. Trouble of "
        "the\nmachine, such as a full disk or too little memory, also gives 1, and is never recorded as an object's "
        "result."
    )
    parts = ["# Commands", _NOTICE, endings]
    for name, parser in parsers:
        also = [
            f"[{shared[g].lower()}](#{shared[g].lower().replace(' ', '-')})" for g in _groups(parser) if g in shared
        ]
        own = [line for group in _groups(parser) if group not in shared for line in group[1]]
        parts += [f"## {name}", "\n".join(own), f"Also: {', '.join(also)}." if also else ""]
    for (_, lines), title in shared.items():
        parts += [f"## {title}", "\n".join(lines)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _with_subcommands(name: str, parser: argparse.ArgumentParser) -> list[tuple[str, argparse.ArgumentParser]]:
    inner = [action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction)]
    return [(f"{name} {word}", each) for word, each in inner[0].items()] if inner else [(name, parser)]


def _groups(parser: argparse.ArgumentParser) -> Iterator[tuple[str, tuple[str, ...]]]:
    formatter = parser._get_formatter()
    for group in parser._action_groups:
        lines = []
        for action in group._group_actions:
            if action.dest != "help" and action.help != argparse.SUPPRESS:
                values = formatter._format_args(action, action.dest.upper())
                values = re.sub(r" \[\S+ \.\.\.\]", "...", values)
                usage = f"{', '.join(action.option_strings)} {values}".strip()
                said = formatter._expand_help(action) if action.help else ""
                lines.append(f"- `{usage}`" + (f": {said}" if said else ""))
        if lines:
            yield group.title or "", tuple(lines)


def outputs(page: str) -> str:
    """The page, with each row's types. It must explain every column once, and no other."""
    kinds = {c.name: _TYPES.get(str(c.type), "list") for c in results.schema(False)} | {"object_id": "id"}
    explained = Counter[str]()

    def typed(row: re.Match[str]) -> str:
        names = re.findall(r"`(\w+)`", row[1])
        explained.update(names)
        return f"| {row[1]} | {', '.join(dict.fromkeys(kinds.get(name, '?') for name in names))} |"

    page = re.sub(r"^\| (`[^|]*`) \|[^|]*\|", typed, page, flags=re.M)
    if wrong := (explained - Counter(list(kinds))) + (Counter(list(kinds)) - explained):
        raise SystemExit(f"docs/outputs.md must explain each result column once, and no other: see {', '.join(wrong)}")
    return page


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text)
