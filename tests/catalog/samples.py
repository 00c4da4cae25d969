"""Small tables, and a way to compare the light curves that come of them."""

import numpy as np
import pandas as pd

from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.tables.read import read_curves


def photometry(ids=(11, 12, 13), n=40, seed=0):
    """Noise, rounded as a text file would hold it."""
    rng = np.random.default_rng(seed)
    size = len(ids) * n
    return pd.DataFrame(
        {
            "object_id": np.repeat(ids, n),
            "mjd": np.sort(rng.uniform(58000, 60000, (len(ids), n))).ravel().round(5),
            "band": rng.choice(list("gri"), size),
            "mag": rng.normal(19, 0.1, size).round(3),
            "mag_err": rng.uniform(0.01, 0.05, size).round(3),
        }
    )


def in_flux(table):
    flux = 10 ** (0.4 * (31.4 - table["mag"]))
    return table.drop(columns=["mag", "mag_err"]).assign(flux=flux, flux_err=flux * table["mag_err"] * np.log(10) / 2.5)


def read(inputs, said=None, **options):
    curves = list(read_curves(inputs, ReadOptions(**options), say=None if said is None else said.append))
    found = {curve.object_id: curve for curve in curves}
    assert len(found) == len(curves), "an object came twice"
    return found


def assert_holds(curves, table, n_dropped=0, days=1e-8):
    """The curves hold the table's rows, by a plain calculation."""
    assert set(curves) == set(table["object_id"])
    for object_id, rows in in_flux(table).sort_values(["mjd", "band"]).groupby("object_id"):
        curve = curves[object_id]
        np.testing.assert_allclose(curve.mjd, rows["mjd"], rtol=0, atol=days)
        assert list(curve.band) == list(rows["band"])
        np.testing.assert_allclose(curve.flux, rows["flux"], rtol=1e-5)
        np.testing.assert_allclose(curve.flux_err, rows["flux_err"], rtol=1e-5)
    assert sum(curve.n_dropped for curve in curves.values()) == n_dropped


def nest(table):
    """A row for each object, with its epochs in lists."""
    return table.groupby("object_id", sort=False).agg(list).reset_index()
