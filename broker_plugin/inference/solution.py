"""The posterior's peaks, and the noise that was fitted around the highest."""

from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.compiled import Singles
from broker_plugin.inference.climb import Peaks, climb
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import ORBITS, Orbits, Priors
from broker_plugin.inference.train import Train
from broker_plugin.noise.fit import Noise, fit_noise, with_free_colour, with_misfit

_TIED_LOG_ODDS = 1.0  # about what rounding moves an evidence by
_STEPS = 6  # of the climb after the noise has changed


@dataclass(frozen=True, eq=False)
class Solution:
    priors: Priors
    noise: Noise
    train: Train  # of the highest peak
    peaks: Peaks  # highest first, under `likelihood()`
    flicker: Singles  # of the train that the noise was fitted around. Heights under another's cannot be compared

    def likelihood(self, quiet: bool = False) -> Likelihood:
        value = self.train.nights.value - self.noise.bias
        return Likelihood(self.noise.covariance(quiet), value, self.flicker)

    def log_occam(self) -> float:
        """ln of the evidence, summed over the peaks, less ln L at the highest."""
        cross, norm, _ = self.likelihood().match(self.priors, self.train.orbit.points)
        return float(np.logaddexp.reduce(self.peaks.log_evidence) - (cross[0] - norm[0] / 2))

    def shorter_if_tied(self) -> "Solution":
        """Evenly spaced flares may be one hole's, or both holes' by turns. Rounding should not choose between those.

        So the shorter period goes first, unless the longer wins clearly.
        """
        periods_days, evidence = Orbits(self.priors, self.peaks.points).flare_period_days, self.peaks.log_evidence
        own, half = (np.abs(np.log(k * periods_days / periods_days[0])) < 0.02 for k in (1, 2))
        half &= self.peaks.points[:, ORBITS] % 1 == 0
        if not half.any() or evidence[half].max() < evidence[own].max() - _TIED_LOG_ODDS:
            return self
        peaks = self.peaks[np.argsort(~half, kind="stable")]
        return replace(self, peaks=peaks, train=Train(self.priors, peaks.points[0], self.noise.covariance()))


def settle(noise: Noise, priors: Priors, peaks: Peaks) -> Solution:
    """Refit the noise around the first peak, and climb from them all again under it."""
    train = Train(priors, peaks.points[0], noise.covariance(quiet=True))
    value = train.nights.value
    noise = fit_noise(with_misfit(with_free_colour(noise), train.lensing), value - train.signal, train.flicker)
    covariance = noise.covariance()
    starts = np.vstack((train.pinned_point(), peaks.points[1:]))
    likelihood = Likelihood(covariance, value - noise.bias, train.flicker)
    peaks = climb(likelihood, priors, starts, _STEPS).distinct(len(peaks))
    if peaks.points[0, ORBITS] % 1:  # pinned on both holes' flares, it has no period to report
        starts = Train(priors, peaks.points[0], covariance).pinned_point()[None]
        peaks = climb(likelihood, priors, starts, 2) + peaks[1:]
    return Solution(priors, noise, Train(priors, peaks.points[0], covariance), peaks, train.flicker)
