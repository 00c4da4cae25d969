"""Reports on what a command left behind: a results file, or a store."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.report.page import write_report
from broker_plugin.search.settings import Settings

if TYPE_CHECKING:
    from broker_plugin.io.results import Provenance
    from broker_plugin.store.store import Store


def report_results(
    folder: str | Path,
    results_path: str | Path,
    run: "Provenance",
    top: int | None = None,
    pdf: bool = False,
) -> Path:
    """`run` is the search that wrote the results."""
    from broker_plugin.catalog.reading import searched_curves
    from broker_plugin.io.results import read_results

    def curve_of(ids: list[ObjectId]) -> Iterator[LightCurve]:
        curves = searched_curves(run.inputs, run.options, run.match_radius_arcsec, ids)
        return (curve for curve in curves if isinstance(curve, LightCurve))

    return write_report(folder, read_results(results_path), curve_of, run.settings, top, pdf)


def store_settings(store: "Store") -> Settings:
    """Those that the store's verdicts were made with."""
    stored = store.get("settings") or {}
    return Settings(**{name: value for name, value in stored.items() if name in Settings.__dataclass_fields__})


def report_store(
    folder: str | Path, store: "Store", settings: Settings, top: int | None = None, pdf: bool = False
) -> Path:
    def curve_of(ids: list[ObjectId]) -> Iterator[LightCurve]:
        return (curve for curve in map(store.curve, ids) if curve is not None)

    return write_report(folder, store.results(), curve_of, settings, top, pdf)
