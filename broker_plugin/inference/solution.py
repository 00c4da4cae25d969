"""One explanation by a binary: modes of the posterior that explain the same flares, and the noise around them.

The noise is fitted to the data less the best mode's light s. With that noise held fixed,

    ln Z = ln Z(noise and strays | data - s)  +  ln sum over the modes of Z_mode  -  ln L(s)  +  ln prior(feeding)

where the second term is Laplace's evidence for each mode, and the last is the share of binaries that are fed steadily,
or in pulses of this spectrum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import Modes, optimise
from broker_plugin.inference.orbits import COORDINATES, E_COS, BinaryModel, nearest_flares
from broker_plugin.inference.pulses import Pulses, fit_pulses
from broker_plugin.inference.rivals import log_chance_as_quasar
from broker_plugin.inference.strays import Strays, weigh_strays
from broker_plugin.inference.train import Train
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import NoiseFit, fit_noise, with_misfit

MOST_MODES = 12  # measured: they hold all but a trace of the posterior
_STEPS = 14  # measured: of the optimiser, after the noise has changed
_STALE_LOG_ODDS = 3.0  # guessed: if the light then fits better by more than this, the noise is fitted again
_MOST_REFITS = 3  # guessed: a bound on the time, since the noise and the light can trade for ever
_PULSED_FLICKER = 2.0  # guessed: pulses feed the two holes unevenly, so their flares' heights stray this much further
_SAME_MODE_SIGMAS = 2.0  # guessed: two modes that are closer than this, in the prior's sigmas, are one ridge


@dataclass(frozen=True, eq=False)
class Solution:
    model: BinaryModel
    noise: NoiseFit
    free: Floats  # the columns that the noise was fitted with: each flare's height, and the pulses
    strays: Strays  # beside s
    modes: Modes  # likeliest first
    train: Train  # of the first
    log_occam: float  # the last three terms above

    @property
    def pulses(self) -> Pulses | None:
        return self.model.pulses

    def likelihood(self, temperature: float = 1.0) -> Likelihood:
        """Raised to the power 1 / temperature, which multiplies the noise's variances by that."""
        return Likelihood(self.noise.covariance(temperature), self.noise.nights.value - self.noise.bias, self.free)

    def with_modes(self, points: Floats) -> "Solution":
        """With these binaries optimised under the same noise, and added if they are new."""
        likelihood = self.likelihood()
        more = optimise(self.model, likelihood, pinned_alike(self.model, points, *self.train.best_pins()), _STEPS)
        modes = distinct(self.modes + more[self.train.is_matched_by(more.points, likelihood.places)])
        log_occam = self.log_occam + modes.total_log_evidence - self.modes.total_log_evidence
        return replace(self, modes=modes, train=Train(self.model, modes.points[0], likelihood), log_occam=log_occam)

    def led_by(self, mode: int) -> "Solution":
        """With this mode first, and so with its train."""
        if not mode:
            return self
        modes = self.modes[np.argsort(np.arange(len(self.modes)) != mode, kind="stable")]
        return replace(self, modes=modes, train=Train(self.model, modes.points[0], self.likelihood()))

    @cached_property
    def log_evidence(self) -> float:
        """With the prior of the noise that the binary leaves, which must be a quasar's."""
        return self.strays.log_evidence + self.log_occam + log_chance_as_quasar(self.strays.noise)


def refit(model: BinaryModel, noise: NoiseFit, points: Floats, pulses: Pulses | None = None) -> Solution:
    """Fit the noise and any pulses around the first of the points, and optimise them all again under those."""
    model = model if pulses else replace(model, pulses=None)
    value, pulsed_share = noise.nights.value, model.priors.population.pulsed_share
    likelihood = Likelihood(noise.search_covariance(), value - noise.bias)
    for left in range(_MOST_REFITS - 1, -1, -1):
        train = Train(model, points[0], likelihood)
        free, log_feeding = train.flicker, np.log(1 - pulsed_share)
        if pulses is not None:
            rest = value - noise.bias - train.signal
            pulses = fit_pulses(likelihood.covariance, rest, pulses, _PULSED_FLICKER * free)
            model = replace(model, pulses=pulses)
            train = Train(model, points[0], likelihood)
            free = np.hstack((_PULSED_FLICKER * train.flicker, pulses.columns))
            log_feeding = np.log(pulsed_share) + pulses.log_weight
        noise = with_misfit(noise, train.lensing)
        noise = fit_noise(noise, value - train.signal, free)
        # A flare that the light fits poorly is taken for outliers, and only the search's covariance still shows it.
        likelihood = Likelihood(noise.search_covariance(), value - noise.bias, free)
        better = optimise(model, likelihood, points[:1], _STEPS)
        if not left or better.log_posterior[0] < likelihood.match(model, points[:1]).log_posterior[0] + _STALE_LOG_ODDS:
            break
        points = np.vstack((better.points, points[1:]))
    likelihood = Likelihood(noise.covariance(), value - noise.bias, free)
    before = likelihood.match(model, points[:1])
    modes = optimise(model, likelihood, pinned_alike(model, points, *train.best_pins()), _STEPS)
    modes = distinct(train.matching(modes, likelihood.places))
    log_occam = modes.total_log_evidence - float(before.log_likelihood[0]) + log_feeding
    strays = weigh_strays(noise, value - train.signal, free)
    return Solution(model, noise, free, strays, modes, Train(model, modes.points[0], likelihood), log_occam)


def pinned_alike(model: BinaryModel, points: Floats, first_day: float, last_day: float) -> Floats:
    """Pin each binary on its flares nearest to these days, if one hole makes both.

    Equal binaries are then equal points.
    """
    orbits = model.orbits(points)
    first, last = (nearest_flares(points, orbits, day)[0] for day in (first_day, last_day))
    can, moved = (last > first) & ((last - first) % 1 == 0), points.copy()
    if can.any():
        moved[can] = model.repinned(points[can], first[can], last[can])
    return moved


def distinct(modes: Modes, most: int = MOST_MODES) -> Modes:
    """Likeliest first, without those that are another's twin: within its errors, or close by on the same ridge."""
    ranked = modes[np.argsort(-modes.log_evidence, kind="stable")]
    apart = ranked.points - ranked.points[:, None]
    chi2 = ((apart[..., :COORDINATES] @ ranked.hessian) * apart[..., :COORDINATES]).sum(axis=2)
    is_near = np.square(apart[..., E_COS:COORDINATES]).sum(axis=2) < _SAME_MODE_SIGMAS**2
    day_vars = np.linalg.inv(ranked.hessian).diagonal(axis1=1, axis2=2)[:, None, :E_COS]
    is_near &= (apart[..., :E_COS] ** 2 < 9 * day_vars).all(axis=2)
    is_near |= chi2 < COORDINATES
    is_twin = np.triu((is_near | is_near.T) & (apart[..., COORDINATES:] == 0).all(axis=2), 1)
    return ranked[np.flatnonzero(~is_twin.any(axis=0))[:most]]
