"""Where a report finds its light curves: a search's inputs, or a store."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.search.settings import Settings

if TYPE_CHECKING:
    from broker_plugin.io.results import Provenance
    from broker_plugin.store.store import Store


def curves_of_run(run: "Provenance", ids: list[ObjectId]) -> Iterator[LightCurve]:
    from broker_plugin.catalog.reading import searched_curves

    curves = searched_curves(run.inputs, run.options, run.match_radius_arcsec, ids)
    return (curve for curve in curves if isinstance(curve, LightCurve))


def stored_curve(store: "Store", object_id: ObjectId) -> LightCurve:
    if (curve := store.curve(object_id)) is None:
        raise InputError(f"{store.folder}: no object {object_id} is there; check --object-id")
    return curve


def report_store(folder: str | Path, store: "Store", settings: Settings, top: int | None = None) -> Path:
    from broker_plugin.catalog.saved import StoredResults
    from broker_plugin.report.page import write_report

    saved = StoredResults(store)
    return write_report(folder, saved, saved.curves, settings, top)
