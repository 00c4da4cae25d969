"""Reading a store from Python."""

import os
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from broker_plugin.catalog.saved import StoredResults
from broker_plugin.io.results import to_frame, to_table
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.report.sources import stored_curve
from broker_plugin.store.store import Store
from broker_plugin.stream.ops.status import status

_ROWS_AT_ONCE = 4096  # a Result takes far more memory than a row of a table


class StoreReader:
    """Each call reads the store as it is at that moment, so it works beside a running stream. Nothing needs closing."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._opened().close()  # so that a wrong folder is refused at once

    def candidates(self) -> pd.DataFrame:
        """The standing candidates, best first, with the columns of docs/outputs.md."""
        with self._opened() as store:
            return to_frame(store.candidates())

    def watched(self) -> pd.DataFrame:
        """The watch list, best first."""
        with self._opened() as store:
            return to_frame(store.watched())

    def results(self) -> pd.DataFrame:
        """The latest result of every object that has been searched."""
        with self._opened() as store:
            rest = store.results()
            text_ids = bool(store.db.value("SELECT typeof(max(object_id)) = 'text' FROM objects"))
            tables = [to_table(group, text_ids) for group in iter(lambda: list(islice(rest, _ROWS_AT_ONCE)), [])]
        return to_frame(pa.concat_tables(tables) if tables else [])

    def curve(self, object_id: ObjectId) -> LightCurve:
        """An object's alert photometry, joined to its archive light curves."""
        with self._opened() as store:
            return stored_curve(store, object_id)

    def alerts(self, object_id: ObjectId) -> list[dict[str, Any]]:
        """The candidate alerts and watch alerts that were made about an object, oldest first."""
        with self._opened() as store:
            return StoredResults(store).alerts(object_id)

    def status(self) -> dict[str, Any]:
        """The counts that `selflens status` prints."""
        return status(self.folder)

    def _opened(self) -> Store:
        return Store(self.folder, read_only=True)

    def __fspath__(self) -> str:
        """So that `plan`, `check` and `mark` take it as they take the folder."""
        return str(self.folder)

    def __repr__(self) -> str:
        return f"<Store {self.folder}>"


def read_store(folder: str | os.PathLike[str]) -> StoreReader:
    """The store that `replay` or `stream` keeps in this folder.

    It has `candidates()`, `watched()` and `results()` as DataFrames, `curve(id)`, `alerts(id)` and `status()`.

    >>> store = selflens.read_store("store")  # doctest: +SKIP
    >>> found = selflens.search_object(store.curve(store.candidates()["object_id"][0]))  # doctest: +SKIP
    """
    return StoreReader(folder)
