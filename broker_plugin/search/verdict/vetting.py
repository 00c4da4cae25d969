"""Measurements that a binary must pass, and reasons in plain words not to spend telescope time on an object."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.likelihood import Grid
from broker_plugin.inference.orbits import FIRST, LAST, Orbits
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.train import FLICKER, Train, split
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.noise.sky import SYNODIC_MONTH_DAYS
from broker_plugin.search.tuning import TUNING

_MOST_MEASURED = 64  # flares; with more, the weakest add nothing


@dataclass(frozen=True, eq=False)
class Measured:
    """Each of a train's flares, measured with the others' heights and times free too."""

    snr: Floats
    expected_snr: Floats
    late_days: Floats  # NaN where there are no data
    late_err_days: Floats
    asymmetry: float
    asymmetry_err: float
    flare_scatter: float
    band_scatter: float
    nights: int
    between_snr: float  # of the Doppler boost and the accretion

    @property
    def seen(self) -> np.ndarray:
        return self.snr > TUNING.seen_snr

    @property
    def missed(self) -> np.ndarray:
        return (self.expected_snr > 2 * TUNING.seen_snr) & (self.snr < 0.3 * self.expected_snr)


def profile(train: Train, flare: int) -> tuple[float, float]:
    """One flare's full width at half height, in days, and its height, in magnitudes of r."""
    days = train.days[flare] + train.orbit.period_days[0] / 4 * np.sinh(np.linspace(-6, 6, 241)) / np.sinh(6)
    lensing = (train.orbit.light(Grid(days)) - train.orbit.light(Grid(days), lensing=False))[:, 0].astype(np.float64)
    half, top = lensing[len(days) // 2] / 2, len(days) // 2
    # Outwards from the peak the light falls, until the orbit's other flare begins.
    sides = [np.minimum.accumulate(side)[::-1] for side in (lensing[top::-1], lensing[top:])]
    return float(np.interp(half, sides[1], days[top:][::-1]) - np.interp(half, sides[0], days[: top + 1])), 2 * half


def measure(solution: Solution, width_days: float) -> Measured:
    train, covariance = solution.train, solution.noise.covariance()
    nights, count, later = train.nights, len(train.days), train.orbit.points.copy()
    rest = covariance.white(nights.value - solution.noise.bias - train.signal)
    later[:, [FIRST, LAST]] += (nudge_days := width_days / 100)
    moved = Orbits(solution.priors, later)
    delay = ((moved.light(nights) - moved.light(nights, lensing=False))[:, 0] - train.lensing) / nudge_days
    # Stretching the fall and squeezing the rise delays each point by its distance from the peak.
    lopsided = delay * np.abs(nights.days[nights.night] - train.days[train.flare_of_point])
    rows = np.argsort(-train.norms)[:_MOST_MEASURED]
    delays = split(delay, train.flare_of_point, count)[:, rows]
    heights = covariance.whiten(train.columns[:, rows]).astype(np.float64)
    white: Floats = np.hstack((FLICKER * heights, covariance.whiten(np.column_stack((delays * width_days, lopsided)))))
    errors = np.linalg.inv(white.T @ white + np.eye(white.shape[1]))
    sizes, errs = errors @ (rest @ white), np.sqrt(errors.diagonal())

    snr, expected, late = np.zeros(count), np.sqrt(train.norms), np.full((2, count), np.nan)
    snr[rows] = expected[rows] + rest @ heights / np.maximum(expected[rows], 1e-6)
    snr *= expected > 1  # a flare that the data could not show is not seen, whatever lies there
    late[:, rows] = width_days * np.array([sizes, errs])[:, len(rows) : -1]
    bands = covariance.whiten(split(train.lensing, nights.colour, len(nights.log_wavelengths))).astype(np.float64)
    band_errors = np.linalg.inv(bands.T @ bands + 1e-6 * np.eye(bands.shape[1]))
    stands_out = (
        train.lensing > np.where(snr > TUNING.seen_snr, train.columns.max(axis=0) / 3, np.inf)[train.flare_of_point]
    )
    late[:, snr <= TUNING.seen_snr] = np.nan
    return Measured(
        snr, expected, late[0], late[1], sizes[-1], errs[-1],
        _least_scatter((snr / expected - 1)[expected > 2], expected[expected > 2] ** -2.0),
        _least_scatter(band_errors @ (rest @ bands), band_errors.diagonal()), len(np.unique(nights.night[stands_out])),
        float(np.linalg.norm(covariance.white(train.signal - train.lensing))),
    )  # fmt: skip


def _least_scatter(misses: Floats, variances: np.ndarray) -> float:
    """The least extra scatter that brings chi-squared within two sigma of its mean."""
    scatters = np.linspace(0, 2, 201)
    chi2 = (misses**2 / (variances + scatters[:, None] ** 2)).sum(axis=1)
    return float(scatters[min((chi2 > len(misses) + 2 * np.sqrt(2 * len(misses))).sum(), 200)])


def train_vetoes(
    train: Train, measured: Measured, lens_log_odds: float, wave_log_odds: float, other_flares: int
) -> list[str]:
    seen = [int(measured.seen[own].sum()) for own in (train.is_main, ~train.is_main)]
    reasons = {
        "too little came back: it takes three flares, or two and the light between them": sum(seen)
        + (measured.between_snr > TUNING.second_flare_snr)
        < 3,
        "flares that should have been seen were not": measured.missed.sum() > sum(seen) / 4,
        "the flares rest on fewer than three nights": measured.nights < 3,
        "it also flares off the period": other_flares >= max(sum(seen) / 2, 3),
        "the flares differ in height": measured.flare_scatter > 2.5 * FLICKER,
        "the bands disagree about the flares": measured.band_scatter > 2.5 * FLICKER,
        "the flares rise faster than they fall, unlike a lens's": lens_log_odds < -TUNING.decisive_log_odds,
        "a smooth wave, such as a pulsating star's, fits better": wave_log_odds < -TUNING.decisive_log_odds,
    }
    return [reason for reason, holds in reasons.items() if holds]


def alias_notes(solution: Solution, period_days: float, width_days: float) -> list[str]:
    """The fit allows for the Moon and the seasons. Say so when the flares keep time with either through these data."""
    train, notes = solution.train, []
    weight = train.lensing**2 / train.nights.err**2
    for cycle_days, name in ((YEAR_DAYS, "years"), (SYNODIC_MONTH_DAYS, "lunar months")):
        angles = 2 * np.pi * train.days[train.is_main & (train.norms > 1)] / cycle_days
        if len(angles) > 2 and width_days < cycle_days / 2 and np.abs(np.exp(1j * angles).mean()) > 0.9:
            moonlit = name != "years" and weight @ train.nights.murk > 2 * weight.sum() * train.nights.murk.mean()
            where = ", and the flares come under a bright sky" if moonlit else ""
            count = max(round(period_days / cycle_days), 1)
            notes.append(
                f"the period is close to {count} {name}{where}: check that neighbouring objects do not flare too"
            )
    return notes
