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


def curves_in_store(store: "Store", ids: list[ObjectId]) -> Iterator[LightCurve]:
    return (curve for curve in map(store.curve, ids) if curve is not None)


def stored_curve(store: "Store", object_id: ObjectId) -> LightCurve:
    if (curve := store.curve(object_id)) is None:
        raise InputError(f"{store.folder}: no object {object_id} is there; check --object-id")
    return curve


def store_settings(store: "Store") -> Settings:
    """Those that the store's verdicts were made with."""
    stored = store.get("settings") or {}
    return Settings(**{name: value for name, value in stored.items() if name in Settings.__dataclass_fields__})


def report_store(folder: str | Path, store: "Store", settings: Settings, top: int | None = None) -> Path:
    from broker_plugin.report.page import write_report

    return write_report(folder, store.results(), lambda ids: curves_in_store(store, ids), settings, top)
