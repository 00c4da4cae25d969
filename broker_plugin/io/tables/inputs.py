"""From what the user names (files, folders, HATS catalogues) to a list of files."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from broker_plugin.errors import InputError, import_extra, raise_if_machine_trouble
from broker_plugin.io.folders import existing, files_under

_URL = re.compile(r"[a-z][a-z0-9+]+://\S+")
_TABLE_SUFFIX = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|data|lc|ecsv|tbl|ipac|ascii|mrt|tex|xlsx|fits?|fts|vot|votable|xml|jsonl?|ndjson|parquet|parq|pq))?(\.(gz|bz2|xz))?$",
    re.IGNORECASE,
)
_NOT_DATA = re.compile(
    r"^[._]|^~\$|^(readme|licen[cs]e)\b|\.(md|rst|png|jpe?g|svg|pdf|html?|py|ipynb|log|toml|ya?ml|partial)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class File:
    path: Any  # a Path, or a remote one
    name: str  # the id of its object, if it has no ids
    constants: dict[str, str] = field(default_factory=dict)  # the columns in a path such as band=r/part-0.parquet
    in_hats: bool = False

    @property
    def title(self) -> str:
        return without_secrets(str(self.path))


def is_url(name: object) -> bool:
    return bool(_URL.match(str(name)))


def without_secrets(name: str) -> str:
    """A URL without its user, password and query."""
    return re.sub(r"(?<=://)[^/?#]*@|[?#].*", "", name) if is_url(name) else name


@contextmanager
def blaming(title: str) -> Iterator[None]:
    """Whatever goes wrong in reading a file becomes one line that names it."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(f"{title}: ") else InputError(f"{title}: {error}") from None
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise_if_machine_trouble(error)
        text = _URL.sub(lambda url: without_secrets(url[0]), " ".join(str(error).split()))
        cause = getattr(error, "strerror", None) or text[:200] or type(error).__name__
        # A traceback would show the first error's text, with the whole address.
        raise InputError(f"{title}: cannot be read ({cause}); check that it is whole") from (
            None if is_url(title) else error
        )


def list_files(inputs: Sequence[str | os.PathLike[str]]) -> list[File]:
    files: dict[Any, File] = {}
    for given in inputs:
        for file in _remote_catalogue(str(given)) if is_url(given) else _local(existing(os.fspath(given))):
            files.setdefault(file.title if is_url(given) else os.path.realpath(file.path), file)
    # Files of one name in two folders need not be one object.
    uses = Counter(file.name for file in files.values())
    return [file if uses[file.name] == 1 else replace(file, name=file.title) for file in files.values()]


def _local(path: Path) -> list[File]:
    if path.is_file():
        return [File(path, _stem(path.name))]
    if not path.is_dir():
        raise InputError(f"{path}: is a pipe or a device; save it to a file")
    files = [_in_folder(file, path) for file in files_under(path, _entries)]
    if not files:
        raise InputError(f"{path}: the folder holds no tables; check the name")
    return [file for file in files if file.path.suffix.lower() != ".json"] or files  # beside tables, JSON is about them


def _entries(folder: Path) -> list[Path]:
    if (folder / "collection.properties").is_file():  # its margins and indexes repeat the objects
        return [_primary_catalogue(folder)]
    if _is_hats(folder):
        return list((folder / "dataset").glob("Norder=*"))
    return [path for path in folder.iterdir() if not _NOT_DATA.search(path.name)]


def _primary_catalogue(collection: Path) -> Path:
    """It is named by a relative path, an absolute one or an address, and may since have been copied here."""
    text = (collection / "collection.properties").read_text(encoding="utf-8")
    found = re.search(r"^\s*hats_primary_table_url\s*[=:]\s*(\S.*)$", text, re.M)
    if not found:
        raise InputError(f"{collection}: the collection names no primary table; give its catalogue's folder")
    name = re.sub(r"\\(.)", r"\1", found[1].strip()).rstrip("/")
    for path in (collection / name, collection / without_secrets(name).rpartition("/")[2]):
        if path.is_dir():
            return path
    raise InputError(f"{collection}: its primary table, {without_secrets(name)}, is not here; give that catalogue")


def _is_hats(folder: Path) -> bool:
    return (folder / "dataset").is_dir() and any(
        (folder / name).is_file() for name in ("hats.properties", "properties")
    )


def _in_folder(path: Path, top: Path) -> File:
    parts = Path(os.path.relpath(path, top)).parts
    in_hats = any(folder.name == "dataset" and _is_hats(folder.parent) for folder in path.parents)
    pairs = [part.partition("=") for part in parts[:-1] if "=" in part and not in_hats]
    constants = {unquote(column): unquote(value) for column, _, value in pairs}
    return File(path, _stem("/".join(parts)), constants, in_hats)


def _remote_catalogue(url: str) -> list[File]:
    hats = import_extra("hats", "lsdb")
    try:
        return list(_partitions(hats, hats.read_hats(url)))
    except Exception as error:  # fsspec's file systems each have their own
        raise InputError(
            f"{without_secrets(url)}: cannot be opened as a HATS catalogue ({type(error).__name__}); "
            "check the address, or download the table"
        ) from None


def _partitions(hats: Any, catalogue: Any) -> Iterator[File]:
    catalogue = getattr(catalogue, "main_catalog", catalogue)
    suffix = catalogue.catalog_info.npix_suffix
    for pixel in sorted(catalogue.get_healpix_pixels(), key=lambda pixel: (pixel.order, pixel.pixel)):
        path = hats.io.paths.pixel_catalog_file(catalogue.catalog_base_dir, pixel, npix_suffix=suffix)
        leaves = sorted(leaf for leaf in path.iterdir() if not _NOT_DATA.search(leaf.name)) if suffix == "/" else [path]
        yield from (File(leaf, f"Norder={pixel.order}/{_stem(leaf.name)}", in_hats=True) for leaf in leaves)


def _stem(name: str) -> str:
    # A name that is not valid text cannot be written to a table.
    return os.fsencode(_TABLE_SUFFIX.sub("", name, count=1) or name).decode(errors="backslashreplace")
