"""What an output records of how it was made, so that someone else can make it again."""

import hashlib
import platform
import shlex
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from broker_plugin.io.tables.inputs import File, is_url, without_secrets
from broker_plugin.version import __version__

_LIBRARIES = "numpy", "scipy", "numba", "pandas", "pyarrow", "astropy"


def run_record(command: Sequence[str] | None, input_digest: str | None) -> dict[str, Any]:
    """`command` holds the words after `selflens`. It is None for a call from Python."""
    return {
        "command": None if command is None else shlex.join(["selflens", *map(_without_secrets, command)]),
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"selflens": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
        "input_sha256": input_digest,
    }


def _without_secrets(word: str) -> str:
    flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
    return flag + equals + without_secrets(value)


def files_digest(files: Iterable[File], *others: str | None) -> str:
    """One file's SHA-256, as `sha256sum` prints it. For several, the SHA-256 of their digests, one to a line.

    A remote file is not fetched twice: its address stands for its content.
    """
    names = [*(file.title if is_url(file.path) else file.path for file in files), *filter(None, others)]
    digests = [_digest(name) for name in names]
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(f"{d}\n" for d in digests).encode()).hexdigest()


def _digest(name: Any) -> str:
    try:
        if not is_url(name) and Path(name).is_file():
            with open(name, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except PermissionError:  # the run itself skips this file, and says so
        pass
    return hashlib.sha256(without_secrets(str(name)).encode(errors="backslashreplace")).hexdigest()
