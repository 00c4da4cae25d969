"""Measurements that let a reader judge a binary: each flare's height and time, and how well they agree with the model.

They are linear fits about the best binary, with the noise held fixed. Only the count of flares seen decides anything.
"""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.likelihood import split
from broker_plugin.inference.orbits import FIRST_DAY, LAST_DAY
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.train import FLICKER
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.sky import SYNODIC_MONTH_DAYS

SEEN_SNR = 2.5  # derived: at a known time, noise passes this once in 160
_MOST_MEASURED = 64  # flares; with more, the weakest add nothing


@dataclass(frozen=True, eq=False)
class Measured:
    """Each of a train's flares, measured with the others' heights and times free too."""

    snr: Floats
    expected_snr: Floats
    late_days: Floats  # NaN where the flare was not seen
    late_err_days: Floats
    asymmetry: float
    asymmetry_err: float
    flare_scatter: float
    band_scatter: float | None
    nights: int  # on which a seen flare stands out
    total_snr: float  # the matched filter's, of the whole template
    lensing_snr: float  # and of its flares alone

    @property
    def is_seen(self) -> np.ndarray:
        return self.snr > SEEN_SNR

    @property
    def is_missed(self) -> np.ndarray:
        return (self.expected_snr > 2 * SEEN_SNR) & (self.snr < 0.3 * self.expected_snr)


def measure(solution: Solution, width_days: float) -> Measured:
    train, likelihood, nights = solution.train, solution.likelihood(), solution.noise.nights
    covariance, places, count = likelihood.covariance, likelihood.places, len(train.days)
    pulses = solution.pulses.light(places) if solution.pulses else 0.0
    rest = covariance.white(nights.value - solution.noise.bias - train.signal - pulses)
    later, step_days = train.point.copy(), width_days / 100
    later[[FIRST_DAY, LAST_DAY]] += step_days
    moved = train.model.light(later, places) - train.model.light(later, places, lensing=False)
    delay = (moved - train.lensing) / step_days
    # Stretching the fall and squeezing the rise delays each point by its distance from the peak.
    lopsided = delay * np.abs(places.days - train.days[train.flare_of_point])
    rows = np.argsort(-train.expected_snr)[:_MOST_MEASURED]
    heights = covariance.whiten(train.columns[:, rows])
    delays = split(delay * width_days, train.flare_of_point, count)[:, rows]
    white = np.hstack((FLICKER * heights, covariance.whiten(np.column_stack((delays, lopsided)))))
    errors = np.linalg.inv(white.T @ white + np.eye(white.shape[1]))
    sizes, errs = errors @ (rest @ white), np.sqrt(errors.diagonal())

    snr, expected, late = np.zeros(count), train.expected_snr, np.full((2, count), np.nan)
    snr[rows] = expected[rows] + rest @ heights / np.maximum(expected[rows], 1e-6)
    snr *= expected > 1  # a flare that the data could not show is not seen, whatever lies there
    late[:, rows] = width_days * np.array([sizes, errs])[:, len(rows) : -1]
    late[:, snr <= SEEN_SNR] = np.nan
    bands = covariance.whiten(split(train.lensing, nights.colour, nights.colour.max() + 1))
    band_errors = np.linalg.inv(bands.T @ bands + 1e-6 * np.eye(bands.shape[1]))
    stands_out = train.lensing > np.where(snr > SEEN_SNR, train.columns.max(axis=0) / 3, np.inf)[train.flare_of_point]
    signal, lensing, shown = covariance.white(train.signal + pulses), bands.sum(axis=1), expected > 2
    has_colours = np.ptp(nights.colour) > 0
    return Measured(
        snr=snr,
        expected_snr=expected,
        late_days=late[0],
        late_err_days=late[1],
        asymmetry=sizes[-1],
        asymmetry_err=errs[-1],
        flare_scatter=_least_scatter(snr[shown] / expected[shown] - 1, expected[shown] ** -2.0),
        band_scatter=_least_scatter(band_errors @ (rest @ bands), band_errors.diagonal()) if has_colours else None,
        nights=len(np.unique(nights.night[stands_out])),
        total_snr=float(signal @ (rest + signal) / np.linalg.norm(signal)),
        lensing_snr=lensing @ (rest + lensing) / np.linalg.norm(lensing),
    )


def _least_scatter(misses: Floats, variances: np.ndarray) -> float:
    """The least extra scatter that brings chi-squared within two sigma of its mean."""
    scatters = np.linspace(0, 2, 201)
    chi2 = (misses**2 / (variances + scatters[:, None] ** 2)).sum(axis=1)
    return float(scatters[min((chi2 > len(misses) + 2 * np.sqrt(2 * len(misses))).sum(), 200)])


def moon_notes(solution: Solution, period_days: float, width_days: float) -> list[str]:
    """The fit allows for the Moon. Say so if the flares keep time with it through these data, all the same."""
    train, sky = solution.train, solution.noise.nights.sky_excess
    angles = 2 * np.pi * train.days[train.is_main & (train.expected_snr > 1)] / SYNODIC_MONTH_DAYS
    if len(angles) < 4 or width_days > SYNODIC_MONTH_DAYS / 2 or np.abs(np.exp(1j * angles).mean()) < 0.9:
        return []
    weight = train.lensing**2 / train.nights.err**2
    where = ", and the flares come under a bright sky" if weight @ sky > 2 * weight.sum() * sky.mean() else ""
    months = max(round(period_days / SYNODIC_MONTH_DAYS), 1)
    cycles = "one lunar month" if months == 1 else f"{months} lunar months"
    return [f"the period is close to {cycles}{where}: check that neighbouring objects do not flare too"]
