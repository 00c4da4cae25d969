"""Mock objects as tables."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from broker_plugin.csv_files import CsvWriter
from broker_plugin.simulate.draw import Mock

_OBJECTS_PER_BATCH = 250
_CONDITIONS = "depth_mag", "seeing"
_COLUMNS = pa.schema(
    {"object_id": pa.int64(), "mjd": pa.float64(), "band": pa.string(), "flux": pa.float32(), "flux_err": pa.float32()}
)


def curves_table(mocks: Iterable[Mock]) -> pd.DataFrame:
    """The long table that `selflens search` reads: total flux in nJy.

    >>> list(selflens.curves_table([selflens.draw(1, index) for index in range(3)]))
    ['object_id', 'mjd', 'band', 'flux', 'flux_err']
    """
    curves = [mock.curve for mock in mocks]
    columns = {"object_id": pd.Series([curve.object_id for curve in curves]).repeat([len(c) for c in curves]).array}
    conditions = [name for name in _CONDITIONS if curves and all(getattr(c, name) is not None for c in curves)]
    for name in ("mjd", "band", "flux", "flux_err", *conditions):
        columns[name] = np.concatenate([getattr(curve, name) for curve in curves] or [[]])
    return pd.DataFrame(columns)


def truth_table(mocks: Iterable[Mock]) -> pd.DataFrame:
    return pd.DataFrame([mock.truth.row() for mock in mocks]).astype({"flares_seen": "Int64"})


def write_curves(path: Path, mocks: Iterable[Mock], as_csv: bool = False, conditions: bool = False) -> None:
    """Write the long table a few objects at a time, as Parquet or as CSV."""
    remaining = iter(mocks)
    schema = pa.schema([*_COLUMNS, *((name, pa.float32()) for name in _CONDITIONS if conditions)])
    with CsvWriter(path, schema.names) if as_csv else parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        while batch := list(islice(remaining, _OBJECTS_PER_BATCH)):
            writer.write_table(pa.Table.from_pandas(curves_table(batch), schema, preserve_index=False))
