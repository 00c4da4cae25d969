"""A run's inputs: as they are, or joined by position."""

from collections.abc import Iterable, Iterator, Sequence

from broker_plugin.catalog.join.dataset import Joined
from broker_plugin.io.tables.curves.assembly import BadObject, curves_of
from broker_plugin.io.tables.dataset import Say
from broker_plugin.io.tables.inputs import list_files
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.tables.read import read_curves
from broker_plugin.lightcurve import LightCurve


def searched_curves(
    inputs: Sequence[str],
    options: ReadOptions,
    match_radius_arcsec: float | None,
    only: Iterable[object] | None = None,
    say: Say | None = None,
) -> Iterator[LightCurve | BadObject]:
    """The light curves that a search of these inputs sees."""
    if match_radius_arcsec is None:
        yield from read_curves(list(inputs), options, only=only, say=say)
        return
    with Joined([(name, list_files([name])) for name in inputs], options, match_radius_arcsec, only=only) as dataset:
        dataset.scan(say)
        for epochs in dataset.objects():
            yield from curves_of(epochs)
