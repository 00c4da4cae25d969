"""Searching on a Dask cluster."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from broker_plugin.catalog.chunks import chunks_of, search_chunk
from broker_plugin.catalog.workers import CHUNKS_AHEAD, in_order
from broker_plugin.errors import InputError, MachineError, import_extra
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.dataset import Dataset
from broker_plugin.io.tables.inputs import File, without_secrets
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.version import __version__

CONNECT_SECONDS = 10
Partition = tuple[list[Result], list[str], str | None]  # its results, its remarks, and why it could not be read


class Cluster:
    """Use it in a `with` block. Dask runs a dead worker's tasks again elsewhere."""

    def __init__(self, address: str, settings: Settings) -> None:
        self._dask = import_extra("distributed", "lsdb")
        self.settings, self._title = settings, without_secrets(address)
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(f"{self._title}: no Dask scheduler answers; check the address") from None

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    @property
    def n_workers(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def search(self, chunks: Iterable[Epochs]) -> Iterator[list[Result]]:
        """For tables that only this machine can read: the epochs are sent to the workers."""
        return self._map(search_chunk, chunks)

    def search_partitions(self, files: Iterable[File], options: ReadOptions) -> Iterator[Partition]:
        """For a catalogue that the workers can read for themselves."""
        return self._map(_search_partition, files, options)

    def _map(self, function: Callable[..., Any], tasks: Iterable[Any], *arguments: Any) -> Iterator[Any]:
        def submit(task: Any) -> Any:
            # Dask looks inside its arguments for tasks and futures, so they travel sealed.
            call = _Call(function, task, *arguments, self.settings)
            return self._client.submit(call, key=f"selflens-{uuid.uuid4().hex}")

        for _, future in in_order(submit, tasks, CHUNKS_AHEAD * max(self.n_workers, 32)):
            try:
                yield future.result()
            except self._dask.KilledWorker:  # Dask ends a worker that is short of memory, which is no object's fault
                cure = "give them more memory, and run the command again to resume"
                raise MachineError(f"{self._title}: one task has ended every worker that tried it; {cure}") from None
            except self._dask.client.FutureCancelledError:
                raise MachineError(f"{self._title}: lost the scheduler; run the command again to resume") from None


class _Call:
    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments, self.version = function, arguments, __version__

    def __call__(self) -> Any:
        if self.version != __version__:
            raise InputError(f"a Dask worker has selflens {__version__}, not {self.version}; install the same on all")
        return self.function(*self.arguments)


def _search_partition(file: File, options: ReadOptions, settings: Settings) -> Partition:
    if not file.path.exists():
        raise InputError(f"{file.title}: a Dask worker cannot see it; put the catalogue where every worker can")
    with Dataset([file], options) as dataset:
        try:
            dataset.scan()
        except InputError as error:
            return [], [], str(error)
        chunks = chunks_of(dataset.objects(), lambda _: 1024)
        return [result for chunk in chunks for result in search_chunk(chunk, settings)], dataset.remarks, None
