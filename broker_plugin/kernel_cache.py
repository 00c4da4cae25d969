"""Where compiled kernels are kept: one file for each, named by everything that its machine code depends on.

Numba's own cache ignores a folder that is read-only, raises when the disk is full, and does not notice a change to a
kernel or a constant in another file. This one takes its place. Trouble with it costs time, and never a result.
"""

import getpass
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from broker_plugin import interrupts

_PACKAGE = Path(__file__).parent
_BESIDE_SOURCE = _PACKAGE / "__pycache__" / "kernels"
# Only imports at the top of a file, since a kernel can use only its module's global names.
_IMPORT = re.compile(rb"^(?:from|import) (broker_plugin[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

warn: Callable[[str], object] = cache(logging.getLogger(__name__).warning)  # told when a kernel cannot be kept
used_folders: set[Path] = set()  # those that this process has read a kernel from, or written one to


class KernelCache:
    """What a Numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._stem = re.sub(r"[^\w.]", "", f"{function.__module__}.{function.__qualname__}")
        # Now, and not at the first call: by then the file may hold other code than was imported.
        self._sources = _digest_of_sources(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        interrupts.check()  # compiling takes long, and a Ctrl-C is easily lost in it
        if self._sources is None:
            return None
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):
                data = (folder / name).read_bytes()
                checksum, packed = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if hashlib.sha256(packed).digest() == checksum:
                    used_folders.add(folder)
                    return CompileResult._rebuild(context, *pickle.loads(packed))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        interrupts.check()
        if self._sources is None or compiled.library.has_dynamic_globals:  # it holds this process's addresses
            return
        name, packed, faults = self._name(signature, compiled.codegen), dumps(compiled._reduce()), []
        for folder in _folders():
            try:
                _write(folder / name, hashlib.sha256(packed).digest() + packed)
            except OSError as error:
                faults.append(f"{folder}: compiled kernels cannot be kept here ({error.strerror})")
                continue
            used_folders.add(folder)
            if folder == _BESIDE_SOURCE:  # any other may also serve another version of the source
                self._remove_outdated(folder)
            return
        warn(f"{faults[0]}, so every run must compile them; set NUMBA_CACHE_DIR to a writable folder with room")

    def flush(self) -> None:
        """Nothing here can be out of date."""

    def _name(self, signature: Any, codegen: Any) -> str:
        config: Any = numba.config
        versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__, np.__version__
        options = {name: sorted(value) if isinstance(value, set) else value for name, value in self._options.items()}
        target = codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT), options
        enclosed = [dumps(cell.cell_contents) for cell in self._function.__closure__ or ()]
        identity = self._function.__code__.co_firstlineno, enclosed, str(signature), versions, target
        return f"{self._stem}-{self._sources}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:16]}"

    def _remove_outdated(self, folder: Path) -> None:
        with suppress(OSError):
            for path in folder.glob(f"{self._stem}-*"):
                if f"-{self._sources}-" not in path.name:
                    path.unlink()


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _folders() -> list[Path]:
    """Each is read, and the first that can be written gets the new kernels."""
    if asked := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(asked)]
    own = Path(AppDirs(appname="selflens", appauthor=False).user_cache_dir)
    return [_BESIDE_SOURCE, own, *_private_temporary_folder()]


@cache
def _private_temporary_folder() -> list[Path]:
    """One or none. A cache holds code that we run, so nobody else may be able to write to it."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"selflens-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return []
    is_shared = isinstance(user, int) and (status.st_uid != user or status.st_mode & 0o077)
    return [] if is_shared else [folder]


@cache
def _digest_of_sources(path: Path) -> str | None:
    """Of a file and all of ours that it imports, directly or not. None for code with no file, such as a notebook's."""
    if not path.is_file():
        return None
    waiting = [path, Path(__file__)]  # this file sets how a kernel is stored
    seen = set(waiting)
    while waiting:
        new = _read_source(waiting.pop())[1] - seen
        seen |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_read_source(each)[0] for each in seen))).hexdigest()[:16]


@cache
def _read_source(path: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the files of the package that it imports."""
    source, imported = path.read_bytes(), set()
    for module, names in _IMPORT.findall(source):
        base = _PACKAGE.parent.joinpath(*module.decode().split("."))
        imported |= {base.with_suffix(".py"), base / "__init__.py"}
        imported |= {base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
    return hashlib.sha256(source).digest(), {each for each in imported if each.is_file()}
