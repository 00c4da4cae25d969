"""One damped random walk and white noise: C_ij = sigma^2 exp(-|t_i - t_j| / tau) + variance_i delta_ij.

A scalar Kalman filter factors C in O(epochs), so that s' C^-1 d is a plain product of whitened series.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker_plugin.compiled import Floats32, kernel
from broker_plugin.lightcurve import Floats
from broker_plugin.paper.procedure.band import Band

Mask = NDArray[np.bool_]

WILD_SIGMA = 4.0  # Gaussian noise puts one epoch in 16,000 beyond
_IGNORED_VARIANCE = 1e12
# Weak normal priors, about real quasars, on the logarithms of sigma / sqrt(tau), tau, the error scale and the jitter.
_PRIOR_MEAN = np.array([np.log(0.007), np.log(400), 0.1, np.log(0.004)])
_PRIOR_WIDTH = np.array([2.0, 1.2, 0.5, 1.5])


@dataclass(frozen=True)
class WalkNoise:
    sigma_mag: float
    tau_days: float
    error_scale: float = 1.0
    jitter_mag: float = 0.0


class Whitener:
    """The factored covariance of a band's epochs. Each group's offset is projected out of every product."""

    def __init__(self, data: Band, noise: WalkNoise, ignored: Mask | None = None) -> None:
        self.data, self.noise = data, noise
        self.ignored = np.zeros(len(data.mjd), dtype=bool) if ignored is None else ignored
        self.variance = np.where(
            self.ignored, _IGNORED_VARIANCE, (noise.error_scale * data.err) ** 2 + noise.jitter_mag**2
        )
        self.decay = np.exp(np.diff(data.mjd, append=data.mjd[-1]) / -noise.tau_days)
        self.gain, self.weight = _factor(self.decay, noise.sigma_mag**2, self.variance)
        group = np.zeros(len(data.mjd), dtype=np.int64) if data.group is None else data.group
        self.offset_basis = np.linalg.qr(self._innovations(np.eye(group.max() + 1)[group]))[0]
        level = self._innovations(np.ones((len(group), 1)))[:, 0]
        self.mean_basis = level / np.linalg.norm(level)

    def whiten(self, value: Floats) -> Floats:
        white = self._innovations(value.astype(np.float64)[:, None])[:, 0]
        return white - self.offset_basis @ (white @ self.offset_basis)

    def snr(self, columns: Floats32) -> Floats:
        """s' C^-1 d / sqrt(s' C^-1 s) (the paper's Eq. 12) for each column s, which it overwrites."""
        white = self._innovations(columns)
        along = np.vstack([self.whiten(self.data.value), self.offset_basis.T]).astype(np.float32) @ white
        norm = np.einsum("ij,ij->j", white, white) - (along[1:].astype(np.float64) ** 2).sum(axis=0)
        return along[0] / np.sqrt(np.maximum(norm, 1e-12))

    def log_likelihood(self) -> float:
        """Of the epochs that are not ignored, at the best offsets, but for a constant."""
        return float(np.log(self.weight[~self.ignored]).sum() - (self.whiten(self.data.value) ** 2).sum() / 2)

    def deviations(self) -> Floats:
        """How far each epoch lies from what all the others predict, in sigmas: (C^-1 d)_i / sqrt(C^-1_ii)."""
        return _deviations(self.decay, self.gain, self.weight, self.whiten(self.data.value))

    def _innovations(self, columns: np.ndarray) -> np.ndarray:
        _whiten(*(factor.astype(columns.dtype) for factor in (self.decay, self.gain, self.weight)), columns)
        return columns


def fit_quiet(data: Band) -> WalkNoise:
    """The most probable noise of the epochs that are neither flares nor outliers."""
    from scipy.optimize import minimize

    def noise_at(x: Floats) -> WalkNoise:
        return WalkNoise(*np.exp([x[0] + x[1] / 2, *x[1:]]).tolist())

    def cost(x: Floats, ignored: Mask) -> float:
        strain = (x - _PRIOR_MEAN) / _PRIOR_WIDTH
        return strain @ strain / 2 - Whitener(data, noise_at(x), ignored).log_likelihood()

    # A fit to every epoch would swallow the flares, so it starts from a typical quasar's noise.
    x, bounds = _PRIOR_MEAN, _PRIOR_MEAN[:, None] + np.outer(_PRIOR_WIDTH, [-6, 6])
    for _ in range(3):
        x = minimize(cost, x, (_wild_epochs(data, noise_at(x)),), method="L-BFGS-B", bounds=bounds).x
    return noise_at(x)


def _wild_epochs(data: Band, noise: WalkNoise) -> Mask:
    """Worst first, since an outlier makes its neighbours look wild. At least half of the epochs are kept."""
    from scipy.ndimage import maximum_filter1d

    ignored = np.zeros(len(data.mjd), dtype=bool)
    for _ in range(6):
        loudness = np.abs(Whitener(data, noise, ignored).deviations())
        wider = ignored | ((loudness > WILD_SIGMA) & (loudness == maximum_filter1d(loudness, 9)))
        if wider.sum() == ignored.sum() or wider.mean() > 0.5:
            break
        ignored = wider
    return ignored


@kernel
def _factor(decay: Floats, walk_variance: float, variance: Floats) -> tuple[Floats, Floats]:
    """Each epoch's gain, and one over its innovation's standard deviation. `decay[i]` leads to epoch i + 1."""
    gain, weight, state = np.empty(len(decay)), np.empty(len(decay)), walk_variance
    for i in range(len(decay)):
        spread = state + variance[i]
        gain[i], weight[i] = state / spread, 1 / np.sqrt(spread)
        state = walk_variance + decay[i] ** 2 * (state * (1 - gain[i]) - walk_variance)
    return gain, weight


@kernel
def _whiten(decay: np.ndarray, gain: np.ndarray, weight: np.ndarray, columns: np.ndarray) -> None:
    state = np.zeros(columns.shape[1], dtype=columns.dtype)
    for i in range(len(decay)):
        row, keep, push, scale = columns[i], decay[i], gain[i], weight[i]
        for k in range(len(state)):
            surprise = row[k] - state[k]
            row[k], state[k] = scale * surprise, keep * (state[k] + push * surprise)


@kernel
def _deviations(decay: Floats, gain: Floats, weight: Floats, white: Floats) -> Floats:
    """The smoother's backward pass (de Jong 1989)."""
    out, pull, information = np.empty(len(decay)), 0.0, 0.0
    for i in range(len(decay) - 1, -1, -1):
        pull, information = decay[i] * pull, decay[i] ** 2 * information
        solved = weight[i] * white[i] - gain[i] * pull
        out[i] = solved / np.sqrt(weight[i] ** 2 + gain[i] ** 2 * information)
        pull, information = pull + solved, weight[i] ** 2 + (1 - gain[i]) ** 2 * information
    return out
