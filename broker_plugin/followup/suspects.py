"""The likelihood of the epochs that the noise's fit sets aside: each is an outlier, or a flare that was missed."""

import numpy as np

from broker_plugin.lightcurve import Floats
from broker_plugin.noise.brightness import Brightness
from broker_plugin.noise.drw import Mask, Noise, Whitener

# Outliers follow a Cauchy distribution. With these, one is as likely as an honest error at about `WILD_SIGMA`.
OUTLIER_RATE, OUTLIER_SIGMA = 0.01, 10.0


class Suspects:
    """Each is judged on its own, against what the trusted epochs predict."""

    def __init__(self, data: Brightness, noise: Noise, ignored: Mask, suspect: Mask) -> None:
        self._to_deviations = np.empty((suspect.sum(), len(ignored)), dtype=np.float32)
        for row, epoch in enumerate(np.flatnonzero(suspect)):
            this = np.arange(len(ignored)) == epoch
            weights = Whitener(data, noise, ignored & ~this).solve(this.astype(np.float64))
            self._to_deviations[row] = weights / np.sqrt(max(weights[epoch], 1e-12))

    def log_likelihood(self, residuals: np.ndarray) -> Floats:
        """Of each column of an (epochs, many) array, but for a constant."""
        squares = (self._to_deviations @ residuals).astype(np.float64) ** 2
        honest = (1 - OUTLIER_RATE) * np.exp(-squares / 2) / np.sqrt(2 * np.pi)
        return np.log(honest + OUTLIER_RATE * OUTLIER_SIGMA / (np.pi * (OUTLIER_SIGMA**2 + squares))).sum(axis=0)
