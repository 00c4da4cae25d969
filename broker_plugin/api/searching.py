"""The calls that read and search light curves."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import pandas as pd
import pyarrow as pa

from broker_plugin.api.finding import Finding
from broker_plugin.api.options import split, warn_of_calibration
from broker_plugin.catalog.run import progress_bar, search_dataset, searcher
from broker_plugin.catalog.summary import Summary
from broker_plugin.errors import InputError
from broker_plugin.interrupts import interrupted_by
from broker_plugin.io import results
from broker_plugin.io.tables.curves.assembly import BadObject, curves_of
from broker_plugin.io.tables.curves.doubts import OWN_ZERO
from broker_plugin.io.tables.curves.reader import FLAGGED
from broker_plugin.io.tables.dataset import Dataset
from broker_plugin.io.tables.options import FACT_ROLES, ROLES, ReadOptions
from broker_plugin.lightcurve import LightCurve, ObjectId
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings
from broker_plugin.workers import compiling

_log = logging.getLogger("broker_plugin")


def search_table(
    data: Any, settings: Settings | None = None, *, workers: int = 1, progress: bool = False, **options: Any
) -> pd.DataFrame:
    """Search every object, and return a row for each, with the columns of docs/outputs.md.

    `data` is a DataFrame (long or nested), an astropy or Arrow table, a dict of arrays, a path, or a list of those.
    It needs times (MJD, JD or dates), and magnitudes or fluxes (nJy, unless the table gives a unit).
    `options` are the fields of `Settings` and the reading options, as in `exhaustive=True, columns={"mjd": "t"}`.
    A bad object gets a `status`, and stops nothing. `attrs` has `summary`, `expected_by_chance` and `read_as`.

    >>> curves = selflens.curves_table([selflens.fiducial(1, 0), selflens.draw(1, 1, "single")])
    >>> selflens.search_table(curves, min_period_days=100)["is_candidate"].tolist()
    [True, False]
    """
    settings, reading = split(settings, options)
    warn_of_calibration(settings)
    said: list[str] = []
    with Dataset(data, reading) as dataset, searcher(settings, workers) as where:
        dataset.scan(said.append)
        _tell(said, dataset)
        tables: list[pa.Table] = []
        waiting: list[Result] = []
        with progress_bar(progress, desc="searching", unit=" objects", total=dataset.n_objects) as bar:
            for found in search_dataset(dataset, where, settings):
                waiting += found
                bar.update(len(found))
                if len(waiting) > 4096:
                    tables, waiting = [*tables, results.to_table(waiting)], []
    tables.append(results.to_table(waiting, dataset.text_ids or any(t.schema.types[0] == pa.string() for t in tables)))
    summary = Summary(settings.fap_level, n_bad_files=len(dataset.bad_files))
    frame = results.to_frame(summary.add(pa.concat_tables(tables)))
    if isinstance(data, pd.DataFrame) and str(data.index.name).startswith("_healpix"):
        return _on_spatial_index(frame, data, dataset)
    frame.attrs = {"read_as": said, "summary": str(summary), "expected_by_chance": summary.expected_by_chance}
    return frame


def _on_spatial_index(frame: pd.DataFrame, partition: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """LSDB wants a partition's results to keep its index, and its positions under their own names."""
    rows = pd.Series(range(len(partition)))[: len(frame)]
    if len(frame) and dataset.id_column:
        rows = pd.Series(range(len(partition)), partition[dataset.id_column].astype(str).str.strip())
        rows = rows[~rows.index.duplicated()][frame["object_id"].astype(str)]
    positions = partition[dataset.position_columns].iloc[rows.to_numpy()]
    frame = frame.assign(**{name: positions[name].array for name in positions})
    return frame.set_axis(positions.index).sort_index(kind="stable")


@interrupted_by()
def search_object(
    data: Any = None, settings: Settings | None = None, *, object_id: ObjectId | None = None, **options: Any
) -> Finding:
    """Search one object, and keep the evidence for `.plot()`.

    `data` is a `LightCurve`, or whatever `search_table` takes, with `object_id` to choose among several. Or give
    arrays: `mjd=`, `mag=` and `mag_err=` (or `flux=`, `flux_err=`), `band=`. Either may have `redshift=`, `log_mass=`.

    Times are MJD or JD, fluxes are nJy, and `log_mass` is log10 of solar masses. Astropy units are converted.

    >>> curve = selflens.fiducial(1).curve
    >>> found = selflens.search_object(mjd=curve.mjd, flux=curve.flux, flux_err=curve.flux_err, band="r", redshift=0.5)
    >>> round(found.period_days)
    365
    """
    from broker_plugin.methods import analyse

    arrays = {role: options.pop(role) for role in ROLES if role in options}
    settings, reading = split(settings, options, ROLES)
    warn_of_calibration(settings)
    if data is None:
        # A table's reader takes a wild value for a catalogue's "unknown". As an argument it is a slip, to be told of.
        facts = {name: arrays.pop(name) for name in FACT_ROLES if isinstance(arrays.get(name), Real)}
        curve = only_curve(arrays, reading, None).with_facts(**facts)
        curve = replace(curve, object_id=curve.object_id if object_id is None else object_id)
    else:
        curve = data if isinstance(data, LightCurve) else only_curve(data, reading, object_id)
        curve = curve.with_facts(**arrays)
    compiling.watch()
    analysis = analyse(curve, settings)
    return Finding(analysis.curve, analysis.result, analysis.evidence, settings)


def only_curve(data: Any, reading: ReadOptions, object_id: ObjectId | None) -> LightCurve:
    found = list(islice(_curves(data, reading, None if object_id is None else [object_id]), 2))
    if len(found) > 1:
        raise InputError("the table has several objects; choose one with object_id=, or call search_table")
    if not found:
        raise InputError("the table is empty" if object_id is None else f"object {object_id}: is not in the table")
    if isinstance(found[0], BadObject):
        raise InputError(found[0].reason)
    return found[0]


def read_curves(data: Any, *, only: Iterable[ObjectId] | None = None, **options: Any) -> Iterator[LightCurve]:
    """Each object's clean light curve, in MJD and nJy. One that cannot be made is left out with a warning.

    `data` and the reading `options` are those of `search_table`. `only` lists the ids that are wanted.

    >>> table = {"object_id": [7, 7, 8], "mjd": [60000, 60003, 60001], "mag": [20, 20.1, 19], "mag_err": [0.1] * 3}
    >>> [(curve.object_id, len(curve)) for curve in selflens.read_curves(table)]
    [(7, 2), (8, 1)]
    """
    for curve in _curves(data, ReadOptions(**options), only):
        if isinstance(curve, BadObject):
            warnings.warn(curve.reason, stacklevel=2)
        else:
            yield curve


def _curves(data: Any, reading: ReadOptions, only: Any) -> Iterator[LightCurve | BadObject]:
    said: list[str] = []
    with Dataset(data, reading, only=only) as dataset:
        dataset.scan(said.append)
        _tell(said, dataset)
        for epochs in dataset.objects():
            yield from curves_of(epochs)


def fetch_photometry(
    ids: Iterable[ObjectId] | None = None, *, cone: tuple[float, float, float] | None = None, **options: Any
) -> pd.DataFrame:
    """Photometry from the Rubin Science Platform or a broker, by `ids` or in a `cone` (ra, dec, radius_arcsec).

    For the platform, `options` are `release`, `table`, and either `service` (a pyvo TAP service) or `url` and `token`.
    For a broker they are `broker`, `survey`, `url` and `token`; `attrs["missed"]` lists the objects that failed.

    `ra` and `dec` are in degrees. The table is as `selflens fetch` writes it, and `search_table` reads it.

    >>> table = selflens.fetch_photometry(cone=(10.0, -30.0, 2), broker="fink", survey="ztf")  # doctest: +SKIP
    """
    from broker_plugin.io.fetching import open_fetch

    fetching = open_fetch(ids, cone=cone, say=warnings.warn, **options)
    frame = pa.concat_tables([fetching.schema.empty_table(), *fetching.tables]).to_pandas()
    frame.attrs["missed"] = fetching.missed
    return frame


def _tell(said: list[str], dataset: Dataset) -> None:
    for line in said:
        if line.startswith("skipped ") or (line in dataset.remarks and FLAGGED not in line and OWN_ZERO not in line):
            warnings.warn(line, stacklevel=3)
        else:
            _log.info("%s", line)
