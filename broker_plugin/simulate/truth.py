"""What a mock object really is, and how well a search could possibly do on it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.lightcurve import Floats, ObjectId
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.model.orbit import MEAN_PERIOD_MARGIN_ORBITS
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.variability import Noise, covariance_mag2

SEEN_SNR = 3.0
COMING_ORBITS = 3
_MOST_ROWS = 3000  # of a dense covariance


@dataclass(frozen=True, kw_only=True)
class Truth:
    object_id: ObjectId
    kind: str
    traits: tuple[str, ...] = ()
    field: str
    ra: float
    dec: float
    magnitude: float
    redshift: float | None = None
    period_days: float | None = None  # a star's, or the mean time between a binary's main flares, as in a result
    # The next main flare, in r: that of the hole whose flares were the taller on average.
    next_flare_mjd: float | None = None
    flare_width_days: float | None = None  # full, at half height
    flare_height_mag: float | None = None
    lensing_snr: float | None = None  # of the flares alone, for a search that knew their shape and the noise
    flares_seen: int | None = None  # orbits whose flares alone reach SEEN_SNR
    noise: Noise | None = None
    binary: Binary | None = None
    flicker: float | None = None
    # Both holes' flares in the orbits after the last visit, in time order, and without their flicker.
    coming_flares_mjd: tuple[float, ...] = ()
    coming_widths_days: tuple[float, ...] = ()
    coming_heights_mag: tuple[float, ...] = ()
    pulse_rms: float | None = None  # of the logarithm of the disks' light, if they are fed in uneven pulses
    # Its mean over many draws of one kind is the share of all quasars that they stand for: 1 for single quasars.
    weight: float | None = None

    def row(self) -> dict[str, Any]:
        """Flat, and with the same keys for every kind. Released columns keep their places."""
        row = {field.name: getattr(self, field.name) for field in fields(self)}
        row |= {name: " ".join(map(str, value)) for name, value in row.items() if isinstance(value, tuple)}
        last = {name: row.pop(name) for name in list(row)[list(row).index("flicker") :]}
        for name, kind in (("noise", Noise), ("binary", Binary)):
            part = row.pop(name)
            for field in fields(kind):
                row.setdefault(field.name, getattr(part, field.name, None))
        row["radial_period_days"] = getattr(self.binary, "period_days", None)
        for name in ("advance_deg_per_orbit", "years_to_merger"):
            row[name] = getattr(self.binary, name) if self.binary and self.binary.relativistic else None
        return row | last


def timing_facts(binary: Binary, first_mjd: float, last_mjd: float) -> dict[str, Any]:
    """The fields of `Truth` that need no noise: when the flares come, and how they look."""
    period = binary.period_days
    both = binary.conjunctions_between(first_mjd - 3 * period, last_mjd + (COMING_ORBITS + 1) * period)
    past = [own[own <= last_mjd] for own in both]
    past = [own[min(own.searchsorted(first_mjd), len(own) - 2) :] for own in past]  # two, however short the survey
    main = int(np.argmax([lensing_mag(binary, own, R_ANGSTROM).mean() for own in past]))
    coming = [_flares(binary, own[own > last_mjd][:COMING_ORBITS]) for own in both]
    mjd, widths, heights = zip(*sorted(coming[0] + coming[1]), strict=True)
    first, last = both[main].searchsorted((first_mjd, last_mjd))
    around = both[main][max(first - MEAN_PERIOD_MARGIN_ORBITS, 0) : last + MEAN_PERIOD_MARGIN_ORBITS]
    return {
        "period_days": float(np.diff(around).mean()) if binary.relativistic else period,
        **dict(zip(("next_flare_mjd", "flare_width_days", "flare_height_mag"), coming[main][0], strict=True)),
        "coming_flares_mjd": mjd,
        "coming_widths_days": widths,
        "coming_heights_mag": heights,
    }


def flare_facts(binary: Binary, cadence: Cadence, noise: Noise, error_mag: Floats) -> dict[str, Any]:
    """The fields of `Truth` that describe the flares."""
    facts = timing_facts(binary, cadence.mjd[0], cadence.mjd[-1])
    both = binary.conjunctions_between(cadence.mjd[0] - binary.period_days, cadence.mjd[-1] + 2 * binary.period_days)
    main = min(both, key=lambda own: np.abs(own - facts["next_flare_mjd"]).min())
    orbit_number = np.searchsorted((main[1:] + main[:-1]) / 2, cadence.mjd)
    signal = lensing_mag(binary, cadence.mjd, cadence.wavelength_angstrom)
    each_orbit = signal[:, None] * (orbit_number[:, None] == np.unique(orbit_number))
    total, *each = ideal_snr(np.column_stack((signal, each_orbit)), cadence, noise, error_mag)
    return facts | {"lensing_snr": float(total), "flares_seen": int(np.sum(np.array(each) >= SEEN_SNR))}


def lensing_mag(binary: Binary, mjd: Floats, wavelength_angstrom: Floats | float) -> Floats:
    return brightening_mag(binary, mjd, wavelength_angstrom) - brightening_mag(
        binary, mjd, wavelength_angstrom, lensing=False
    )


def ideal_snr(signals: Floats, cadence: Cadence, noise: Noise, error_mag: Floats) -> Floats:
    """sqrt(s' C^-1 s) for each column s, under the true Gaussian noise and with each band's mean unknown."""
    from scipy.linalg import cholesky, solve_triangular

    rows = _coadded_rows(cadence)
    weight = error_mag**-2
    total_weight = np.bincount(rows, weight)
    mjd, band, *columns = (
        np.bincount(rows, weight * column) / total_weight for column in (cadence.mjd, cadence.band_index, *signals.T)
    )
    band_index = np.round(band).astype(np.int64)
    covariance = covariance_mag2(noise, mjd, band_index) + np.diag(1 / total_weight)
    offsets = band_index[:, None] == np.unique(band_index)
    white = solve_triangular(cholesky(covariance, lower=True), np.column_stack((offsets, *columns)), lower=True)
    basis, white = np.linalg.qr(white[:, : offsets.shape[1]])[0], white[:, offsets.shape[1] :]
    return np.linalg.norm(white - basis @ (basis.T @ white), axis=0)


def _coadded_rows(cadence: Cadence) -> np.ndarray:
    """A row for each visit; in a deep field, for each band's visits within hours, or as long as it takes."""
    rows, bin_days = np.arange(len(cadence)), 0.5
    while rows.max() >= _MOST_ROWS:
        rows = np.unique(6 * np.floor((cadence.mjd - 0.7) / bin_days) + cadence.band_index, return_inverse=True)[1]
        bin_days *= 2
    return rows


def _flares(binary: Binary, conjunctions_mjd: Floats) -> list[tuple[float, float, float]]:
    """Each one's peak time, width and height, from a grid that is finest at conjunction."""
    mjd = conjunctions_mjd[:, None] + binary.period_days / 2 * np.sinh(np.linspace(-7, 7, 401)) / np.sinh(7)
    return list(map(_flare, mjd, lensing_mag(binary, mjd, R_ANGSTROM)))


def _flare(mjd: Floats, shape: Floats) -> tuple[float, float, float]:
    peak = 200
    for step in (1, -1):  # climb from conjunction, since the other flare may be taller
        while 0 < peak < 400 and shape[peak + step] > shape[peak]:
            peak += step
    half = shape[peak] / 2
    before, after = (np.interp(-half, -np.minimum.accumulate(shape[peak::way]), mjd[peak::way]) for way in (-1, 1))
    return float(mjd[peak]), float(after - before), float(shape[peak])
