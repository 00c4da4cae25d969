"""When a place on the sky is visited, in which band, and how deeply."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import LSST_BANDS, WAVELENGTH_ANGSTROM
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import YEAR_DAYS, Floats

BAND_WAVELENGTHS = np.array([WAVELENGTH_ANGSTROM[band] for band in LSST_BANDS])


@dataclass(frozen=True, eq=False)
class Cadence:
    """One field's visits, in time order. With `sky` and `seeing_arcsec`, errors follow the paper's model."""

    name: str
    ra: float
    dec: float
    mjd: Floats
    band: NDArray[np.str_]  # letters of "ugrizy"
    m5: Floats  # the 5-sigma depth, AB
    sky: Floats | None = None  # AB magnitudes per square arcsecond
    seeing_arcsec: Floats | None = None
    exposure_seconds: Floats | None = None  # None: 30

    def __post_init__(self) -> None:
        if not len(self.mjd) == len(self.band) == len(self.m5) or (np.diff(self.mjd) < 0).any():
            raise InputError(f"field {self.name}: give one band and depth for each visit, in time order")

    def __len__(self) -> int:
        return len(self.mjd)

    @cached_property
    def band_index(self) -> NDArray[np.int64]:
        """Into `LSST_BANDS`."""
        matches = np.asarray(self.band)[:, None] == np.array(list(LSST_BANDS))
        if not matches.any(axis=1).all():
            raise InputError(f"field {self.name}: a band is not Rubin's; use only {LSST_BANDS}")
        return matches.argmax(axis=1)

    @cached_property
    def wavelength_angstrom(self) -> Floats:
        return BAND_WAVELENGTHS[self.band_index]

    @cached_property
    def mid_season_mjd(self) -> float:
        """The middle of the first observing season: the visits' mean time of year."""
        turns = np.angle(np.exp(2j * np.pi * (self.mjd - self.mjd[0]) / YEAR_DAYS).sum()) / (2 * np.pi)
        return float(self.mjd[0] + YEAR_DAYS * (turns % 1))

    def matching(self, bands: str, years: float | None) -> NDArray[np.bool_]:
        """Which visits are in these bands, and in the field's first `years`."""
        keep = np.array([band in bands for band in LSST_BANDS])[self.band_index]
        return keep if years is None else keep & (self.mjd <= self.mjd[:1] + years * YEAR_DAYS)

    def select(self, bands: str = LSST_BANDS, years: float | None = None) -> "Cadence":
        keep = self.matching(bands, years)
        return self if keep.all() else self.take(keep)

    def take(self, keep: np.ndarray, **changes: Any) -> "Cadence":
        """Some of the visits, by a mask or by their rows."""
        columns = {
            name: getattr(self, name) for name in ("mjd", "band", "m5", "sky", "seeing_arcsec", "exposure_seconds")
        }
        return replace(self, **{name: column[keep] for name, column in columns.items() if column is not None} | changes)


@cache
def bundled_fields() -> dict[str, Cadence]:
    """Twelve wide-fast-deep fields (`wfd...`) and two sparse ones. data/README.md gives the credit."""
    with files(__package__).joinpath("data/cadences.npz").open("rb") as stream, np.load(stream) as tables:
        fields = {}
        for name, ra, dec in tables["fields"].tolist():
            visits = tables[name]
            mjd, band, m5 = visits["mjd"].copy(), visits["band"].astype(str), visits["m5"].astype(float)
            fields[name] = Cadence(name, ra, dec, mjd, band, m5)
    return fields


def bundled_field(name: str) -> Cadence:
    fields = bundled_fields()
    if name not in fields:
        raise InputError(f"no bundled field is called {name!r}; choose from {', '.join(fields)}")
    return fields[name]
