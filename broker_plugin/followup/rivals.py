"""Weigh the search's period against its multiples and fractions, with the full model.

The search has only a few eccentricities. When none accretes like the binary, twice the period can fit it better.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from broker_plugin.errors import InputError
from broker_plugin.followup import islands
from broker_plugin.followup.options import FitOptions
from broker_plugin.followup.posterior import Posterior
from broker_plugin.followup.start import start
from broker_plugin.followup.suspects import Suspects
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.brightness import Brightness
from broker_plugin.noise.drw import Mask, Noise, Whitener
from broker_plugin.noise.fit import fit_noise
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.pipeline import analyse
from broker_plugin.search.settings import Settings

RATIOS = (1 / 3, 1 / 2, 2, 3)
_WINDOW = 1.02  # either side of a rival period


@dataclass(frozen=True, eq=False)
class Rival:
    posterior: Posterior
    points: Floats  # the walkers' first places
    probability: float


def weigh_periods(analysis: Analysis, options: FitOptions, settings: Settings, rng: np.random.Generator) -> list[Rival]:
    """The search's period and its rivals, the most probable first."""
    starts = [start(analysis, options, settings, rng)]
    data, searched_days = starts[0][0].data, starts[0][0].space.period_days
    shortest, longest = settings.period_range_days(data.baseline_days)
    for ratio in RATIOS:
        days = ratio * searched_days
        with suppress(InputError):  # the search sees no binary there, or none that the priors allow
            if shortest < days < searched_days:
                starts.append(start(analysis, options, settings, rng, ratio))
            elif searched_days < days < longest:  # which of the flares remain is for the search to say
                near = replace(settings, min_period_days=days / _WINDOW, max_period_days=min(days * _WINDOW, longest))
                starts.append(start(analyse(analysis.curve, replace(near, exhaustive=False)), options, settings, rng))
    if len(starts) == 1:
        return [Rival(*starts[0], 1.0)]

    peaks = [
        islands.find_peaks(posterior, points, options.steps // 2, rng, lambda: None) for posterior, points in starts
    ]
    # Each sets aside the epochs that it cannot explain, so their own likelihoods are of different data.
    ignored = np.any([posterior.ignored for posterior, _ in starts], axis=0)
    log_evidences = np.array([
        _log_likelihood(data, posterior.median_signal(own[:1]), posterior.walk, ignored, posterior.unusable)
        + islands.log_occam(posterior, own)
        for (posterior, _), own in zip(starts, peaks, strict=True)
    ])  # fmt: skip
    rivals = [
        Rival(posterior, np.concatenate([own, points[len(own) :]]), float(probability))
        for (posterior, points), own, probability in zip(starts, peaks, softmax(log_evidences), strict=True)
    ]
    return sorted(rivals, key=lambda rival: -rival.probability)


def _log_likelihood(data: Brightness, signal: Floats, walk: Noise, ignored: Mask, unusable: Mask) -> float:
    residual = data.value - signal
    noise = fit_noise(data, residual - Whitener(data, walk, ignored).offsets(residual), walk, ignored)
    suspects = Suspects(data, noise, ignored, ignored & ~unusable).log_likelihood(residual[:, None]).item()
    return Whitener(data, noise, ignored).log_likelihood(residual) + suspects
