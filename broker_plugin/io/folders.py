"""What a folder of inputs holds, for tables and alerts alike."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from broker_plugin.errors import InputError


def existing(name: str | Path) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the name")
    return path


def files_under(
    folder: Path, entries: Callable[[Path], list[Path]], within: frozenset[Path] = frozenset()
) -> Iterator[Path]:
    """At any depth, 9 before 10. `entries` gives what to look at in each folder. Links are followed, but not round."""
    if folder.resolve() not in within:
        within |= {folder.resolve(), *folder.resolve().parents}
        for path in sorted(entries(folder), key=_natural_order):
            yield from files_under(path, entries, within) if path.is_dir() else [path]


def _natural_order(path: Path) -> list[Any]:
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d+)", path.name))]
