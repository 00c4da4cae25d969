"""The first input's objects, each with the other inputs' curves from the same place."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from broker_plugin.catalog.join import hats
from broker_plugin.catalog.join.matches import PAIR_TYPES, Targets, has_errors, positions, settle
from broker_plugin.catalog.join.rows import adopted, reconciled
from broker_plugin.errors import InputError
from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.curves import grouping
from broker_plugin.io.tables.curves.epochs import Epochs
from broker_plugin.io.tables.dataset import Dataset, Say
from broker_plugin.io.tables.inputs import File, without_secrets
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.lightcurve import canonical_id
from broker_plugin.search.result import Result
from broker_plugin.store.sky import check_radius

_MOST_NAMED = 5  # in a line or a note
_CURE = "add ra and dec columns, or give them with --objects FILE"
Progress = Callable[[int], object] | None


class Joined(Dataset):
    """`inputs` are the user's names, each with its files. Positions and matches stay in memory; epochs do not."""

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
        self._n_near = 0

    def __exit__(self, *_: object) -> None:
        self._near.close()
        super().__exit__()

    def scan(self, say: Say | None = None, progress: Progress = None) -> None:
        say = say or (lambda line: None)
        super().scan(say, progress)
        self.targets = Targets(super().objects())
        if not len(self.targets.ids):
            raise InputError(f"{self.titles[0]}: has no positions to match; {_CURE}")
        if self.targets.n_unplaced:
            say(f"{self.titles[0]}: {count(self.targets.n_unplaced, 'object')} with no position, searched alone")
        found = [pd.DataFrame(columns=list(PAIR_TYPES))]
        for source in range(1, len(self.inputs)):
            found += self._match(source, say, progress)
        self.pairs = settle(pd.concat(found).astype(PAIR_TYPES), self.radius_arcsec)
        matched, self._first_pairs = np.unique(self.pairs["target"], return_index=True)
        self._matched = pd.Index(self.targets.ids[matched])
        self._columns = {name: self.pairs[name].to_numpy() for name in self.pairs}  # far quicker to slice
        for line in self._tally():
            say(line)

    def _match(self, source: int, say: Say, progress: Progress) -> Iterator[pd.DataFrame]:
        (name, files), only = self.inputs[source], None
        options = replace(self.options, objects=None)  # surveys reuse ids, so a position of its own comes first
        if hats.can_cross_match(name, files):
            n_files = len(files)
            files, only = hats.near_targets(name, files, options, self.targets, self.radius_arcsec)
            say(f"{self.titles[source]}: LSDB's cross-match leaves {len(files):,} of {count(n_files, 'file')} to read")
            if not files:
                return
        n_placed = n_unplaced = n_far = n_with_errors = 0
        with Dataset(files, options, self.scratch, only) as dataset:
            dataset.scan(say, progress)
            self.n_bad_later_files += len(dataset.bad_files)
            for epochs in dataset.objects():
                epochs = self._facts.added_to(epochs) if self._facts and "ra" not in epochs.columns else epochs
                ra, dec = positions(epochs)
                n_with_errors += has_errors(epochs)
                n_placed, n_unplaced = n_placed + int(np.isfinite(ra).sum()), n_unplaced + int(np.isnan(ra).sum())
                pairs = self.targets.pairs(epochs, ra, dec, self.radius_arcsec)
                near, numbers = np.unique(pairs["curve"], return_inverse=True)
                n_far += int(np.isfinite(ra).sum()) - len(near)
                if len(near):
                    yield pairs.assign(source=source, curve=self._n_near + numbers)
                    self._near.add(epochs.where(np.isin(np.arange(len(epochs)), near)))
                    self._n_near += len(near)
        if n_unplaced and not n_placed:
            raise InputError(f"{self.titles[source]}: has no positions to match; {_CURE}")
        if n_placed and bool(n_with_errors) != self.targets.has_errors:  # the rows without would all be dropped
            bare = self.titles[0 if n_with_errors else source]
            raise InputError(f"{bare}: has no errors, so it cannot be weighed against another survey; add them")
        for number, why in ((n_far, f"near no object of {self.titles[0]}"), (n_unplaced, "with no position")):
            if number:
                say(f"{self.titles[source]}: {count(number, 'curve')} {why}, left out")

    def _tally(self) -> Iterator[str]:
        for source, title in enumerate(self.titles[1:], start=1):
            own = self.pairs[self.pairs["is_joined"] & (self.pairs["source"] == source)]
            apart = f", {own['arcsec'].median():.2f} arcsec apart (median)" if len(own) else ""
            objects = f"{own['target'].nunique():,} of {count(self.n_objects, 'object')}"
            yield f"{title}: {count(len(own), 'curve')} joined to {objects}{apart}"
        if doubtful := list(map(str, self.targets.ids[self.pairs["target"][self.pairs["is_ambiguous"]].unique()])):
            yield f"{count(len(doubtful), 'object')} with ambiguous matches, told in the notes: {_some(doubtful)}"

    def objects(self, as_text: bool = False) -> Iterator[Epochs]:
        batches: Iterator[Epochs] = chain(super().objects(as_text), self._later_curves(as_text))
        if (wanted := self._wanted_ids) is not None:
            batches = filter(len, (e.where(pd.Index(ids.as_text(e.ids)).isin(wanted)) for e in batches))
        return map(reconciled, grouping.regroup(batches, self._n_kept + self._near.n_rows, self.scratch))

    def _later_curves(self, as_text: bool) -> Iterator[Epochs]:
        joined, start = self.pairs[self.pairs["is_joined"]].set_index("curve").sort_index(), 0
        for epochs in self._near.read():
            own = joined.loc[start : start + len(epochs) - 1]
            if len(own):
                names, survey = self.targets.ids[own["target"]], f"input{own['source'].iloc[0] + 1}"
                kept = epochs.where(np.isin(start + np.arange(len(epochs)), own.index))
                yield adopted(kept, ids.as_text(names) if as_text else names, own["copy"].to_numpy(), survey)
            start += len(epochs)

    def annotated(self, result: Result) -> Result:
        """With notes that say which curves were joined to it, and which were not."""
        # A run's ids turn to text if a lost file lends its name to an object.
        key = str(result.object_id) if self.text_ids else canonical_id(result.object_id)
        if key not in self._matched:
            return result
        first, targets = self._first_pairs[self._matched.get_loc(key)], self._columns["target"]
        rows = slice(first, targets.searchsorted(targets[first], "right"))
        own = {name: column[rows] for name, column in self._columns.items()}
        joined: list[str] = []
        left: list[str] = []
        for source, name, arcsec, is_joined in zip(
            own["source"], own["curve_id"], own["arcsec"], own["is_joined"], strict=True
        ):
            said = f"{name} of {Path(self.titles[source]).name} at {arcsec:.2f} arcsec"
            (joined if is_joined else left).append(said)
        said = "; ".join(f"{what} {_some(names)}" for what, names in (("joined", joined), ("left out", left)) if names)
        return replace(result, notes=(*result.notes, "ambiguous match: " * bool(own["is_ambiguous"].any()) + said))


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
