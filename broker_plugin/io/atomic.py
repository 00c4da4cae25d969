"""Outputs appear whole or not at all, and never in an input's place."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from broker_plugin.errors import InputError, writing_to


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` if the block ends well."""
    path = Path(os.path.realpath(path))
    check_writable(path)
    temporary = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with writing_to(path):
            yield temporary
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.filename == str(temporary):  # the user knows it by its final name
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not an ordinary file; give the output a file's name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make its folder ({error.strerror}); write somewhere else") from None
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder is read-only; write somewhere else")


def refuse_overwrite(out: str | Path, inputs: Iterable[str | Path]) -> None:
    if os.path.exists(out) and any(os.path.exists(path) and os.path.samefile(out, path) for path in inputs):
        raise InputError(f"{out}: is also an input; give the output another name")
