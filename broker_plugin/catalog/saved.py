"""Results that are ready to follow up, with their marks: in a file, in a store, or in memory.

A file or a store may hold millions. Only the few thousand that are asked for become `Result`s.
"""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from broker_plugin.catalog.ranking import RANKED_BY, Ranking, kinds, rank, rank_rows
from broker_plugin.errors import InputError
from broker_plugin.io.locks import holding
from broker_plugin.io.marks import Mark, in_time_order
from broker_plugin.io.marks_csv import marks_beside, path_beside, write_marks
from broker_plugin.io.provenance import files_digest
from broker_plugin.io.records import to_result
from broker_plugin.io.results import from_frame, from_table, read_provenance, result_batches
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.merit import WATCHED, merit
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.store import marks as stored_marks
from broker_plugin.store.database import FILE_NAME
from broker_plugin.store.store import Message, Store


class SavedResults(ABC):
    name = "the results"  # for messages

    @abstractmethod
    def ranking(self, fewest: int = 0) -> Ranking:
        """The best, with at least `fewest` rows if there are so many."""

    @abstractmethod
    def followed(self) -> list[Result]:
        """Every candidate and every watched object, best first."""

    @abstractmethod
    def find(self, ids: Sequence[str]) -> list[Result]:
        """The results of whichever of these objects are there."""

    def marks(self) -> list[Mark]:
        return []

    def add_marks(self, marks: Sequence[Mark]) -> None:
        raise InputError("results in memory keep no marks; give the path of a results file or of a store")

    def alerts(self, object_id: ObjectId) -> list[Message]:
        """The candidate alerts and watch alerts about an object. Only a store has any."""
        return []

    def record(self) -> dict[str, Any]:
        """How the search was run, as `run_record` has it. Only a file can say."""
        return {}

    def digest(self) -> str | None:
        return None

    def absent(self, ids: Iterable[ObjectId]) -> list[str]:
        wanted = list(dict.fromkeys(map(str, ids)))
        found = {str(result.object_id) for result in self.find(wanted)}
        return [name for name in wanted if name not in found]

    def only(self, ids: Iterable[ObjectId] | None) -> "SavedResults":
        """These objects, or all if there are none."""
        if not (wanted := list(dict.fromkeys(map(str, () if ids is None else ids)))):
            return self
        chosen = ResultsInMemory(self.find(wanted), chosen_from=self)
        if absent := chosen.absent(wanted):
            raise InputError(f"{self.name}: no object {absent[0]} is there; check --object-id")
        return chosen


class ResultsInMemory(SavedResults):
    def __init__(self, results: Iterable[Result], chosen_from: SavedResults | None = None) -> None:
        self._results, self._whole = list(results), chosen_from

    def ranking(self, fewest: int = 0) -> Ranking:
        return rank(self._results, fewest, is_selection=self._whole is not None)

    def followed(self) -> list[Result]:
        return sorted((result for result in self._results if result.is_candidate or result.is_watch), key=merit)

    def find(self, ids: Sequence[str]) -> list[Result]:
        wanted = set(ids)
        return [result for result in self._results if str(result.object_id) in wanted]

    def marks(self) -> list[Mark]:
        return self._whole.marks() if self._whole else []

    def alerts(self, object_id: ObjectId) -> list[Message]:
        return self._whole.alerts(object_id) if self._whole else []

    def record(self) -> dict[str, Any]:
        return self._whole.record() if self._whole else {}

    def digest(self) -> str | None:
        return self._whole.digest() if self._whole else None


class ResultsFile(SavedResults):
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path}: no such file; give the file that `selflens search` wrote")
        if path.is_dir() or path.suffix.lower() in (".avro", ".sqlite"):
            raise InputError(f"{path}: is not a table of results; after `replay` or `stream`, give --store DIR")
        next(result_batches(path, ["object_id"]), None)  # so that another kind of table is refused at once
        self.path, self.name = path, str(path)

    def ranking(self, fewest: int = 0) -> Ranking:
        return rank_rows(result_batches(self.path, RANKED_BY), self._take, fewest)

    def followed(self) -> list[Result]:
        return sorted(self._where(lambda batch: kinds(batch) <= WATCHED), key=merit)

    def find(self, ids: Sequence[str]) -> list[Result]:
        wanted = pa.array(ids, pa.string())
        return self._where(lambda batch: pc.is_in(batch["object_id"].cast(pa.string()), wanted))

    def marks(self) -> list[Mark]:
        return in_time_order(marks_beside(self.path))

    def add_marks(self, marks: Sequence[Mark]) -> None:
        with holding(self.path.absolute().parent):  # or one of two people's marks would be lost
            write_marks(path_beside(self.path), [*self.marks(), *marks])

    def record(self) -> dict[str, Any]:
        run = read_provenance(self.path)
        return (run and run.record) or {}

    def digest(self) -> str:
        return files_digest([], str(self.path))

    def _where(self, is_wanted: Callable[[pa.RecordBatch], Any]) -> list[Result]:
        wanted = [np.asarray(is_wanted(batch), dtype=bool) for batch in result_batches(self.path, RANKED_BY[:4])]
        return self._take(np.flatnonzero(np.concatenate([np.empty(0, dtype=bool), *wanted])))

    def _take(self, rows: NDArray[np.int64]) -> list[Result]:
        batches = result_batches(self.path, rows=rows) if len(rows) else ()
        return [result for batch in batches for result in from_table(batch)]


class StoredResults(SavedResults):
    def __init__(self, store: Store) -> None:
        self.store, self.name = store, str(store.folder)

    def ranking(self, fewest: int = 0) -> Ranking:
        keys: list[NDArray[np.int64]] = [np.empty(0, dtype=np.int64)]

        def batches() -> Iterator[pa.RecordBatch]:
            paths = ", ".join(f"'$.{name}'" for name in RANKED_BY)
            for rows in self.store.db.pages("verdicts", f"json_extract(result, {paths})", size=20_000):
                keys.append(np.array([key for key, _ in rows]))
                ids, *rest = zip(*json.loads(f"[{','.join(text for _, text in rows)}]"), strict=True)
                yield pa.record_batch([pa.array(map(str, ids)), *map(pa.array, rest)], list(RANKED_BY))

        def take(rows: NDArray[np.int64]) -> Iterator[Result]:
            for key in np.concatenate(keys)[rows].tolist():
                yield to_result(json.loads(self.store.db.value("SELECT result FROM verdicts WHERE key = ?", (key,))))

        with self.store.db.transaction(write=False):  # a stream may be writing
            return rank_rows(batches(), take, fewest)

    def followed(self) -> list[Result]:
        return self.store.candidates() + self.store.watched()

    def find(self, ids: Sequence[str]) -> list[Result]:
        """An object that the stream has not yet had cause to search is searched now."""
        found = []
        for object_id in ids:
            if result := self.store.result(object_id):
                found.append(result)
            elif (curve := self.store.curve(object_id)) is not None:
                from broker_plugin.methods import search

                found.append(search(curve, self.settings()))
        return found

    def absent(self, ids: Iterable[ObjectId]) -> list[str]:
        return [name for name in dict.fromkeys(map(str, ids)) if self.store.entry(name) is None]

    def marks(self) -> list[Mark]:
        return stored_marks.every(self.store.db)

    def add_marks(self, marks: Sequence[Mark]) -> None:
        with Store(self.store.folder) as writable:
            stored_marks.add(writable.db, marks)

    def alerts(self, object_id: ObjectId) -> list[Message]:
        both = self.store.messages(object_id, watch=True) + self.store.messages(object_id)
        return sorted(both, key=alert_mjd)

    def curves(self, ids: Iterable[ObjectId]) -> Iterator[LightCurve]:
        return (curve for curve in map(self.store.curve, ids) if curve is not None)

    def settings(self) -> Settings:
        """Those that the store's verdicts were made with."""
        stored = self.store.get("settings") or {}
        return Settings(**{name: value for name, value in stored.items() if name in Settings.__dataclass_fields__})


def alert_mjd(message: Message) -> float:
    """The newest epoch that an alert rests on. Alerts hold no time of sending, so that a repeat is the same alert."""
    return max(message["flare_mjd"] or 0.0, message["last_mjd"] or 0.0)


@contextmanager
def open_results(given: Any) -> Iterator[SavedResults]:
    """A results file, a store's folder, a table from `search_table`, or any number of `Result`s and `Finding`s."""
    if isinstance(given, SavedResults):
        yield given
    elif isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if (path / FILE_NAME).is_file():
            with Store(path, read_only=True) as store:
                yield StoredResults(store)
        else:
            yield ResultsFile(path)
    elif isinstance(given, pd.DataFrame):
        if not {"object_id", "status"} <= set(given.columns):
            raise InputError("the table has no columns object_id and status; give one that search_table returned")
        yield ResultsInMemory(from_frame(given))
    else:
        items = given if isinstance(given, Iterable) else [given]
        yield ResultsInMemory(map(_result_of, items))


def _result_of(item: object) -> Result:
    if not isinstance(item, Result | Analysis):
        raise InputError(
            f"a {type(item).__name__} is not a result; give a Finding, a Result, a table of results or its path"
        )
    return item.result if isinstance(item, Analysis) else item
