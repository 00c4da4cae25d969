"""A run's finished results, kept beside its output until it ends, so that it can be resumed."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from broker_plugin import interrupts
from broker_plugin.errors import InputError, raise_if_machine_trouble
from broker_plugin.io.atomic import replacing
from broker_plugin.io.results import to_table
from broker_plugin.search.result import Result

FORMAT_VERSION = 1
SAVE_EVERY_SECONDS = 5.0
_SAVE_EVERY_RESULTS = 2048
_OWN_FILE = re.compile(r"lock|\.?(\d{12}\.parquet|run\.json|faults\.json)(\.\w+\.tmp)?")


class Journal:
    """Use it in a `with` block. A run's order is fixed, so `position`, a count of its steps, says what is done.

    Only a run with the same `fingerprint` resumes. `discarded` says that another run's results were thrown away.
    """

    def __init__(self, out: Path, fingerprint: str, as_table: Callable[[list[Any]], pa.Table] = to_table) -> None:
        self._as_table = as_table
        self.folder = out.with_name(f"{out.name}.partial")
        self.folder.mkdir(exist_ok=True)
        self._lock = _lock(self.folder, out)
        self._waiting: list[Result] = []
        self._saved_at = time.monotonic()
        try:
            self.discarded = self._begin({"format_version": FORMAT_VERSION, "fingerprint": fingerprint})
        except BaseException:
            self._lock.close()
            raise
        self.position = self._saved = max((int(part.stem) for part in self._parts()), default=0)

    def _begin(self, mine: dict[str, Any]) -> bool:
        stored = {}
        with suppress(OSError, ValueError):
            stored = json.loads((self.folder / "run.json").read_text())
        if stored.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{self.folder}: was left by a newer selflens; upgrade, or delete it")
        parts = self._parts()
        n_kept = next((k for k, part in enumerate(parts) if not _is_whole(part)), len(parts)) if stored == mine else 0
        for part in reversed(parts[n_kept:]):
            part.unlink()
        if not n_kept:
            (self.folder / "faults.json").unlink(missing_ok=True)
        with replacing(self.folder / "run.json") as temporary:
            temporary.write_text(json.dumps(mine))
        return bool(parts) and stored != mine

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.save()
            if not self._parts():
                self.remove()
        finally:
            self._lock.close()

    def add(self, results: list[Result], steps: int) -> None:
        interrupts.check()
        # One assignment: an interruption between the two would repeat or lose rows on resuming.
        self._waiting, self.position = self._waiting + results, self.position + steps
        if len(self._waiting) >= _SAVE_EVERY_RESULTS or time.monotonic() - self._saved_at > SAVE_EVERY_SECONDS:
            self.save()

    def save(self) -> None:
        if self.position > self._saved:
            with replacing(self.folder / f"{self.position:012d}.parquet") as temporary:
                pq.write_table(self._as_table(self._waiting), temporary)
            self._waiting, self._saved, self._saved_at = [], self.position, time.monotonic()

    def note_fault(self, line: str) -> None:
        """Remember a file that was skipped: a resumed run does not meet it again."""
        lines = json.dumps(list(dict.fromkeys([*self.faults(), line])))
        with replacing(self.folder / "faults.json") as temporary:
            temporary.write_text(lines)

    def faults(self) -> list[str]:
        path = self.folder / "faults.json"
        return json.loads(path.read_text()) if path.exists() else []

    def tables(self) -> Iterator[pa.Table]:
        self.save()
        for part in self._parts():
            with pq.ParquetFile(part) as file:
                yield file.read(use_threads=False)

    def has_text_ids(self) -> bool:
        self.save()
        return any(pq.read_schema(part).field("object_id").type == pa.string() for part in self._parts())

    def remove(self) -> None:
        """Only our own files go, the newest first."""
        if self.folder.is_dir():
            for path in sorted(self.folder.iterdir(), reverse=True):
                if _OWN_FILE.fullmatch(path.name):
                    with suppress(PermissionError):  # Windows keeps the open lock
                        path.unlink()
            with suppress(OSError):
                self.folder.rmdir()

    def _parts(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9]" * 12 + ".parquet"))


def _is_whole(part: Path) -> bool:
    try:
        pq.read_schema(part)
    except (OSError, pa.ArrowException) as error:
        raise_if_machine_trouble(error)
        return False
    return True


def _lock(folder: Path, out: Path) -> Any:
    file = (folder / "lock").open("w")
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(f"{out}: another search is writing it; wait, or give another name") from None
        except OSError:  # some cluster file systems have no locks
            pass
    return file
