"""The optional catalogue of quasars, which limits the search to them and lends it their redshifts and masses."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.io.alerts.alert import Alert
from broker_plugin.store.sky import SkyIndex, check_radius


class Quasar(NamedTuple):
    redshift: float | None = None
    log_mass: float | None = None


class Quasars:
    def __init__(self, path: str | Path, radius_arcsec: float = 1.0) -> None:
        from broker_plugin.io.tables.objects import read_objects

        check_radius(radius_arcsec)
        self.remarks: list[str] = []
        frame = read_objects(path, say=self.remarks.append)
        table = frame.reindex(columns=["ra", "dec", "redshift", "log_mass"]).to_numpy(float, na_value=np.nan)
        table = table[np.isfinite(table[:, :2]).all(axis=1)]
        if not len(table):
            raise InputError(f"{path}: it holds no positions; give columns ra and dec, in degrees")
        self._index, self._known = SkyIndex(table[:, 0], table[:, 1]), table[:, 2:].copy()
        self._radius_arcsec = radius_arcsec

    def __len__(self) -> int:
        return len(self._known)

    def match(self, alerts: Sequence[Alert]) -> list[Quasar | None]:
        ra, dec = np.array([(alert.ra, alert.dec) for alert in alerts], dtype=float).reshape(-1, 2).T
        return [
            None if row < 0 else Quasar(*(None if math.isnan(value) else value for value in self._known[row].tolist()))
            for row in self._index.nearest(ra, dec, self._radius_arcsec)
        ]
