"""The posterior's peaks, and the noise that was fitted around the highest."""

from dataclasses import dataclass

import numpy as np

from broker_plugin.inference.climb import Peaks, climb
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import ORBITS, Priors
from broker_plugin.inference.train import Train
from broker_plugin.noise.fit import Noise, fit_noise, with_misfit

_STEPS = 6  # of the climb after the noise has changed


@dataclass(frozen=True, eq=False)
class Solution:
    priors: Priors
    noise: Noise
    train: Train  # of the highest peak
    peaks: Peaks  # highest first, under `likelihood()`

    def likelihood(self, quiet: bool = False) -> Likelihood:
        value = self.train.nights.value - self.noise.bias
        return Likelihood(self.noise.covariance(quiet), value, self.train.flicker)

    def log_occam(self) -> float:
        """ln of the evidence, summed over the peaks, less ln L at the highest."""
        cross, norm, _ = self.likelihood().match(self.priors, self.train.orbit.points)
        return float(np.logaddexp.reduce(self.peaks.log_evidence) - (cross[0] - norm[0] / 2))


def settle(noise: Noise, priors: Priors, peaks: Peaks) -> Solution:
    """Refit the noise around the first peak, and climb from them all again under it."""
    train = Train(priors, peaks.points[0], noise.covariance(quiet=True))
    value = train.nights.value
    noise = fit_noise(with_misfit(noise, train.lensing), value - train.signal, train.flicker)
    covariance = noise.covariance()
    starts = np.vstack((train.pinned_point(), peaks.points[1:]))
    likelihood = Likelihood(covariance, value - noise.bias, train.flicker)
    peaks = climb(likelihood, priors, starts, _STEPS).distinct(len(peaks))
    if peaks.points[0, ORBITS] % 1:  # pinned on both holes' flares, it has no period to report
        starts = Train(priors, peaks.points[0], covariance).pinned_point()[None]
        peaks = climb(likelihood, priors, starts, 2) + peaks[1:]
    return Solution(priors, noise, Train(priors, peaks.points[0], covariance), peaks)
