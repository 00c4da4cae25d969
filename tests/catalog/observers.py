"""One quasar with narrow flares, as an observer would have measured it."""

import numpy as np
import pandas as pd
from catalog.samples import in_flux

from broker_plugin.bands import filter_name


def quasar(seed=0, bands=("B", "V"), n=240, mag=16.5):
    """A damped random walk of 0.12 mag and 200 days, with a flare every 290 days."""
    rng = np.random.default_rng(seed)
    mjd = (58300 + np.cumsum(rng.uniform(2, 8, n))).round(5)
    walk, kept = rng.normal(0, 0.12, n), np.exp(-np.diff(mjd) / 200)
    for k in range(1, n):
        walk[k] = kept[k - 1] * walk[k - 1] + np.sqrt(1 - kept[k - 1] ** 2) * walk[k]
    flare = 0.5 * np.exp(-0.5 * (((mjd + 37 * seed) % 290 - 145) / 5) ** 2)
    index, err = np.arange(n) % len(bands), rng.uniform(0.015, 0.025, n).round(3)
    measured = (mag - 0.15 * index + walk - flare + err * rng.normal(size=n)).round(3)
    return pd.DataFrame({"mjd": mjd, "band": np.array(bands)[index], "mag": measured, "mag_err": err})


def assert_is(curve, table, zero_points=0.0):
    """The curve has the table's rows, and one label for each band and zero point. `table` is without the latter."""
    np.testing.assert_allclose(curve.mjd, table["mjd"], rtol=0, atol=2e-5)
    assert list(map(filter_name, curve.band)) == list(table["band"].str.lower())
    shifted = in_flux(table.assign(mag=table["mag"] + zero_points))
    np.testing.assert_allclose([curve.flux, curve.flux_err], [shifted["flux"], shifted["flux_err"]], rtol=1e-5)
    groups = pd.DataFrame({"band": table["band"].to_numpy(), "zero": zero_points, "label": curve.band})
    assert len(groups.drop_duplicates()) == len(curve.bands) == len(groups[["band", "zero"]].drop_duplicates())
