"""A quasar's own wandering, drawn exactly at any times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats
from broker_plugin.simulate.cadence import BAND_WAVELENGTHS, Cadence
from broker_plugin.simulate.oscillator import Oscillator


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A mock quasar's own variability, in magnitudes and observed days.

    The defaults are the paper's: one damped random walk (DRW), the same in every band, and honest errors.

    >>> mock = selflens.fiducial(seed=1, noise=selflens.Noise(sigma_mag=0.2, tau_days=100))
    """

    sigma_mag: float = 0.1  # the long-term rms in r
    tau_days: float = 300.0  # as observed
    colour_slope: float = 0.0  # the rms goes as wavelength to this power
    own_share: float = 0.0  # the share of the variance that is each band's own DRW
    smooth_days: float = 0.0  # the shared walk passes through an exponential filter this long
    oscillator_days: float = 0.0  # the shared walk is instead a damped oscillator with this period
    oscillator_quality: float = 0.5  # which rings above 1/2
    error_scale: float = 1.0  # the true scatter over the quoted error

    def __post_init__(self) -> None:
        if not (0 <= self.sigma_mag < 5 and 0 < self.tau_days < np.inf and 0 < self.error_scale < np.inf):
            raise InputError(f"{self}: give sigma_mag from 0 to 5, and tau_days and error_scale above 0")
        if not (0 <= self.own_share <= 1 and 0 <= self.smooth_days < self.tau_days and abs(self.colour_slope) < 5):
            raise InputError(f"{self}: give own_share 0 to 1, smooth_days under tau_days and colour_slope -5 to 5")
        if self.smooth_days and self.oscillator:
            raise InputError(f"{self}: give smooth_days or oscillator_days, not both")

    @property
    def oscillator(self) -> Oscillator | None:
        """Of unit variance."""
        return Oscillator(1.0, self.oscillator_days, self.oscillator_quality) if self.oscillator_days else None

    @property
    def band_sigmas_mag(self) -> Floats:
        return self.sigma_mag * (BAND_WAVELENGTHS / R_ANGSTROM) ** self.colour_slope


def wander_mag(rng: np.random.Generator, noise: Noise, cadence: Cadence) -> Floats:
    """The brightening at each visit."""
    if noise.oscillator:
        walk = noise.oscillator.draw(cadence.mjd, rng)
    elif noise.smooth_days:
        walk = smoothed_walk(rng, cadence.mjd, noise.tau_days, noise.smooth_days)
    else:
        walk = damped_walk(rng, cadence.mjd, noise.tau_days)
    if noise.own_share:
        by_band = np.argsort(cadence.band_index, kind="stable")
        # One pass draws every band's own walk: a gap of many damping times parts each from the next.
        stride = np.ptp(cadence.mjd) + 50 * noise.tau_days
        own = damped_walk(rng, (cadence.mjd + stride * cadence.band_index)[by_band], noise.tau_days)
        walk *= np.sqrt(1 - noise.own_share)
        walk[by_band] += np.sqrt(noise.own_share) * own
    return walk * noise.band_sigmas_mag[cadence.band_index]


def covariance_mag2(noise: Noise, mjd: Floats, band_index: NDArray[np.int64]) -> Floats:
    """The dense covariance of what `wander_mag` draws."""
    lag = np.abs(mjd[:, None] - mjd)
    shared = walk = np.exp(lag / -noise.tau_days)
    if noise.oscillator:
        shared = np.array([noise.oscillator.covariance(row) for row in lag])
    elif noise.smooth_days:
        ratio = noise.smooth_days / noise.tau_days
        shared = (walk - ratio * np.exp(-np.minimum(lag / noise.smooth_days, 50))) / (1 - ratio)
    sigma = noise.band_sigmas_mag[band_index]
    own = walk * (band_index[:, None] == band_index)
    return ((1 - noise.own_share) * shared + noise.own_share * own) * np.outer(sigma, sigma)


def damped_walk(rng: np.random.Generator, mjd: Floats, tau_days: float) -> Floats:
    """A stationary DRW of unit variance."""
    decay = np.exp(-_gaps_days(mjd) / tau_days)
    return _recur(decay, np.sqrt(1 - decay**2) * rng.standard_normal(len(mjd)))


def smoothed_walk(rng: np.random.Generator, mjd: Floats, tau_days: float, smooth_days: float) -> Floats:
    """A DRW x followed with a lag, dy/dt = (x - y) / smooth_days: an overdamped oscillator of unit variance."""
    gaps = _gaps_days(mjd)
    slow, fast = np.exp(-gaps / tau_days), np.exp(-gaps / smooth_days)
    pull, k = tau_days / (tau_days - smooth_days) * (slow - fast), tau_days / (tau_days + smooth_days)
    # Each step adds the covariance P - A P A', with A = [[slow, 0], [pull, fast]] and P = [[1, k], [k, k]].
    xx = 1 - slow**2
    xy = k - slow * (pull + fast * k)
    yy = k - (pull**2 + 2 * pull * fast * k + fast**2 * k)
    first, second = rng.standard_normal((2, len(mjd)))
    shared = np.divide(xy, np.sqrt(xx), out=np.zeros(len(mjd)), where=xx > 0)
    x = _recur(slow, np.sqrt(xx) * first)
    kicks = pull * np.r_[0, x[:-1]] + shared * first + np.sqrt(np.maximum(yy - shared**2, 0)) * second
    return _recur(fast, kicks) / np.sqrt(k)


def _gaps_days(mjd: Floats) -> Floats:
    """The first gap is infinite, which starts a walk from its stationary distribution."""
    return np.diff(mjd, prepend=-np.inf)


def _recur(decay: Floats, kicks: Floats) -> Floats:
    value = 0.0
    return np.array([value := keep * value + kick for keep, kick in zip(decay.tolist(), kicks.tolist(), strict=True)])
