"""Light curves from any table."""

from collections.abc import Iterable, Iterator
from typing import Any

from broker_plugin.io.tables.columns import ids
from broker_plugin.io.tables.curves.assembly import BadObject, curves_of
from broker_plugin.io.tables.dataset import Dataset, Say
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.lightcurve import LightCurve

__all__ = ["BadObject", "lost_objects", "read_curves"]


def read_curves(
    inputs: Any, options: ReadOptions | None = None, *, only: Iterable[object] | None = None, say: Say | None = None
) -> Iterator[LightCurve | BadObject]:
    """Each object once, from paths, DataFrames, astropy or Arrow tables, or dicts of arrays.

    `only` keeps just those ids. `say` is told how each file was understood, and what was left out.
    """
    with Dataset(inputs, options or ReadOptions(), only=only) as dataset:
        dataset.scan(say)
        lost, as_text = lost_objects(dataset)
        for epochs in dataset.objects(as_text):
            yield from curves_of(epochs)
        yield from lost if only is None else ()


def lost_objects(dataset: Dataset) -> tuple[list[BadObject], bool]:
    """Where each file is an object, the objects whose files were bad; and whether the run's ids are text."""
    bad = dataset.bad_files if dataset.named_by_file and not dataset.options.one_object else []
    names = ids.from_texts([file.name for file, _ in bad], not dataset.text_ids)
    lost = [BadObject(name, reason) for name, (_, reason) in zip(names.tolist(), bad, strict=True)]
    return lost, names.dtype == object
