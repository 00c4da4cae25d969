"""The first input's objects, each with the other inputs' curves from the same place."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from broker_plugin.catalog.join import hats
from broker_plugin.catalog.join.matches import Matches, directions, some
from broker_plugin.catalog.join.rows import adopted, reconciled
from broker_plugin.errors import InputError, MachineError
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.curves import grouping
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.dataset import Dataset, Say
from broker_plugin.io.tables.inputs import File, without_secrets
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.search.result import Result
from broker_plugin.store.sky import check_radius

_CURE = "add ra and dec columns, or give them with --objects FILE"
Progress = Callable[[int], object] | None


class Joined(Dataset):
    """`inputs` are the user's names, each with its files. Epochs and matches are kept on disk."""

    def __init__(
        self,
        inputs: Sequence[tuple[str, list[File]]],
        options: ReadOptions,
        radius_arcsec: float,
        scratch: Path | None = None,
        only: Iterable[object] | None = None,
    ) -> None:
        check_radius(radius_arcsec)
        if len(inputs) < 2 or options.one_object:
            raise InputError("--match-radius-arcsec joins later inputs to the first: give several, and no --one-object")
        super().__init__(inputs[0][1], options, scratch)  # every object counts as a neighbour, wanted or not
        self.inputs, self.radius_arcsec = inputs, radius_arcsec
        self.titles = [without_secrets(name) for name, _ in inputs]
        self.n_bad_later_files = 0
        self._wanted_ids = None if only is None else [str(object_id) for object_id in only]
        self._near = grouping.Spool(scratch, 32 << 20)  # the curves near any target, in the order of their numbers
        self._has_errors = False
        self.matches = Matches(self.titles, radius_arcsec)

    def __exit__(self, *raised: object) -> None:
        self._near.close()
        self.matches.close()
        super().__exit__()
        if trouble := next((error for error in raised if isinstance(error, sqlite3.OperationalError)), None):
            raise MachineError(
                f"the temporary folder cannot hold the join's matches ({trouble}); free some space, or set TMPDIR"
            )

    def scan(self, say: Say | None = None, progress: Progress = None) -> None:
        say = say or (lambda line: None)
        super().scan(say, progress)
        n_unplaced = 0
        for epochs in super().objects():
            vectors = directions(epochs)
            self.matches.add_targets(epochs, vectors)
            n_unplaced += int(np.isnan(vectors[:, 0]).sum())
            self._has_errors |= _has_errors(epochs)
        if not self.matches.n_targets:
            raise InputError(f"{self.titles[0]}: has no positions to match; {_CURE}")
        if n_unplaced:
            say(f"{self.titles[0]}: {count(n_unplaced, 'object')} with no position, searched alone")
        for source in range(1, len(self.inputs)):
            self._match(source, say, progress)
        self.matches.settle()
        for line in self._tally():
            say(line)

    def _match(self, source: int, say: Say, progress: Progress) -> None:
        (name, files), only = self.inputs[source], None
        options = replace(self.options, objects=None)  # surveys reuse ids, so a position of its own comes first
        if hats.can_cross_match(name, files):
            n_files = len(files)
            files, only = hats.near_targets(name, files, options, self.matches.target_positions(), self.radius_arcsec)
            say(f"{self.titles[source]}: LSDB's cross-match leaves {len(files):,} of {count(n_files, 'file')} to read")
            if not files:
                return
        n_placed = n_unplaced = n_far = n_with_errors = 0
        with Dataset(files, options, self.scratch, only) as dataset:
            dataset.scan(say, progress)
            self.n_bad_later_files += len(dataset.bad_files)
            for epochs in dataset.objects():
                epochs = self._facts.added_to(epochs) if self._facts and "ra" not in epochs.columns else epochs
                vectors = directions(epochs)
                is_placed, is_near = ~np.isnan(vectors[:, 0]), self.matches.add_curves(epochs, vectors, source)
                n_with_errors += _has_errors(epochs)
                n_placed, n_unplaced = n_placed + int(is_placed.sum()), n_unplaced + int((~is_placed).sum())
                n_far += int((is_placed & ~is_near).sum())
                if is_near.any():
                    self._near.add(epochs.where(is_near))
        if n_unplaced and not n_placed:
            raise InputError(f"{self.titles[source]}: has no positions to match; {_CURE}")
        if n_placed and bool(n_with_errors) != self._has_errors:  # the rows without would all be dropped
            bare = self.titles[0 if n_with_errors else source]
            raise InputError(f"{bare}: has no errors, so it cannot be weighed against another survey; add them")
        for number, why in ((n_far, f"near no object of {self.titles[0]}"), (n_unplaced, "with no position")):
            if number:
                say(f"{self.titles[source]}: {count(number, 'curve')} {why}, left out")

    def _tally(self) -> Iterator[str]:
        for source, title in enumerate(self.titles[1:], start=1):
            n_curves, n_objects, arcsec = self.matches.tally(source)
            apart = f", {arcsec:.2f} arcsec apart (median)" if n_curves else ""
            objects = f"{n_objects:,} of {count(self.n_objects, 'object')}"
            yield f"{title}: {count(n_curves, 'curve')} joined to {objects}{apart}"
        if n := self.matches.n_ambiguous:
            named = some(self.matches.first_ambiguous, n)
            yield f"{count(n, 'object')} with ambiguous matches, told in the notes: {named}"

    def objects(self, as_text: bool = False) -> Iterator[Epochs]:
        batches: Iterator[Epochs] = chain(super().objects(as_text), self._later_curves(as_text))
        if (wanted := self._wanted_ids) is not None:
            batches = filter(len, (e.where(pd.Index(ids.as_text(e.ids)).isin(wanted)) for e in batches))
        return map(reconciled, grouping.regroup(batches, self._n_kept + self._near.n_rows, self.scratch))

    def _later_curves(self, as_text: bool) -> Iterator[Epochs]:
        start = 0
        for epochs in self._near.read():
            if joined := self.matches.joined(start, len(epochs)):
                curves, names, sources, copies = zip(*joined, strict=True)
                kept = epochs.where(np.isin(start + np.arange(len(epochs)), curves))
                own_ids = np.array(names, object) if as_text or self.text_ids else np.array(list(map(int, names)))
                yield adopted(kept, own_ids, np.array(copies), f"input{sources[0] + 1}")
            start += len(epochs)

    def annotated(self, result: Result) -> Result:
        """With a note that says which curves were joined to it, and which were not."""
        note = self.matches.note(str(result.object_id))
        return replace(result, notes=(*result.notes, note)) if note else result


def _has_errors(epochs: Epochs) -> bool:
    return any(np.isfinite(epochs.columns[name]).any() for name in epochs.columns.keys() & {"err", "spare_err"})
