"""Step 3: optimise the best templates, refit the noise around the winners, and try other orbits on their flares."""

from dataclasses import replace

import numpy as np

from broker_plugin.compiled import Records
from broker_plugin.inference import flares, orbits
from broker_plugin.inference.flares import LENS, FlareModel, flare_points
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import Modes, optimise
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.pulses import Pulses
from broker_plugin.inference.scan import PEAK, Scan
from broker_plugin.inference.solution import distinct, pinned_alike
from broker_plugin.inference.strays import LOUD_SNR, StrayPrior, Strays
from broker_plugin.inference.train import FLICKER, Train
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import NoiseFit
from broker_plugin.search.steps.timing import Association

_FEW_STEPS, _MORE_STEPS = 3, 14  # measured: from every start, which is enough to rank them; and then from the leaders
_LEADERS = 10  # guessed: about as many modes as hold a share of the evidence
# Measured: a start that is this far behind after the few steps, or a fifth of the way, never wins.
_HOPELESS_LOG_ODDS = 15.0
_MOST_GAIN = 2.5  # measured: the further steps seldom add more to the log odds of a weak signal
_EVEN_PHASE = 0.05  # derived: a second flare further than this from half-way is many widths off
_HINT_SNR = 3.5  # guessed: a peak that the binary leaves is tried as the other hole's flare, if it is this loud


class Ranking:
    """Compares modes under one fit of the noise. A peak that a binary leaves is still explained, as a stray."""

    def __init__(self, likelihood: Likelihood, scan: Scan, baseline: Floats) -> None:
        """`scan` is of the data less the `baseline` light."""
        peaks, covariance = scan.peaks, likelihood.covariance
        self.likelihood, self.prior, self.peaks, self.baseline = likelihood, StrayPrior.of(scan), peaks, baseline
        points = flare_points(peaks["day"], np.exp(peaks["log_width"]), np.exp(peaks["log_height"]), (LENS,))
        points[:, flares.COLOUR] = (peaks["colour_slope"] - flares.COLOUR_CENTRE) / flares.COLOUR_SPREAD
        white = covariance.whiten(FlareModel().evaluate(points, likelihood.places).light.T)
        self.unit_flares = white / np.sqrt(np.square(white).sum(axis=0) + 1e-30)

    @classmethod
    def beside(cls, noise: NoiseFit, strays: Strays | None, scan: Scan, pulses: Pulses | None) -> "Ranking":
        """Each fitted flare's height is left free, so a binary that misses one pays only about what a stray costs."""
        fitted = strays.light if strays else np.empty((0, len(noise.bias)))
        free = FLICKER * fitted.T if pulses is None else np.hstack((FLICKER * fitted.T, pulses.columns))
        likelihood = Likelihood(noise.search_covariance(), noise.nights.value - noise.bias, free)
        return cls(likelihood, replace(scan, peaks=scan.peaks[len(fitted) :]), fitted.sum(axis=0))

    def snr_left(self, model: BinaryModel, points: Floats) -> Floats:
        """Of each peak, once each binary's light is taken out: (points, peaks)."""
        change = model.evaluate(points, self.likelihood.places).light - self.baseline
        taken = self.likelihood.covariance.whiten(change.T).T @ self.unit_flares
        return np.minimum(np.maximum(self.peaks["snr"] - taken, 0), self.peaks["snr"])

    def log_evidences(self, model: BinaryModel, modes: Modes) -> Floats:
        """Each mode's, with strays for what it leaves, over that of strays alone."""
        left = self.peaks["log_ratio"] + (self.snr_left(model, modes.points) ** 2 - self.peaks["snr"] ** 2) / 2
        return modes.log_evidence + self.prior.log_evidence(left) - self.prior.log_evidence(self.peaks["log_ratio"])


def best_modes(
    model: BinaryModel, ranking: Ranking, starts: Floats, wanted_log_odds: float = -np.inf
) -> tuple[Modes, Floats]:
    """A few steps from every start, and more from the leaders, unless they cannot reach the odds that are wanted.

    Returns the modes, best first, and their log odds.
    """
    modes = distinct(optimise(model, ranking.likelihood, starts, _FEW_STEPS), len(starts))
    log_odds = ranking.log_evidences(model, modes)
    leaders = np.argsort(-log_odds, kind="stable")[:_LEADERS]
    if log_odds.max() + _MOST_GAIN < wanted_log_odds:
        return modes[leaders], log_odds[leaders]
    leaders = leaders[log_odds[leaders] >= log_odds.max() - max(_HOPELESS_LOG_ODDS, log_odds.max() / 5)]
    modes = distinct(optimise(model, ranking.likelihood, modes.points[leaders], _MORE_STEPS))
    order = np.argsort(-(log_odds := ranking.log_evidences(model, modes)), kind="stable")
    return modes[order], log_odds[order]


def retimed(train: Train, strays: Records) -> list[Association]:
    """Other ways through a binary's own flares: on their period, on half of it and on twice it."""
    is_seen = train.expected_snr > LOUD_SNR
    is_seen[np.argsort(np.where(train.is_main, -train.expected_snr, 1))[:2]] = True
    numbers, is_main = (train.numbers - train.numbers[train.loudest(train.is_main)])[is_seen], train.is_main[is_seen]
    peaks = np.zeros(len(numbers), PEAK)
    peaks["day"], peaks["snr"] = train.days[is_seen], train.expected_snr[is_seen]
    for own in (train.is_main, ~train.is_main):
        width_days, height_mag = train.profile(train.numbers[train.loudest(own)])
        peaks["log_width"][own[is_seen]] = np.log(max(width_days, 0.1))
        peaks["log_height"][own[is_seen]] = np.log(max(height_mag, 1e-3))
    peaks["day_var"] = (np.exp(peaks["log_width"]) / np.clip(peaks["snr"], 1, 10)) ** 2
    peaks["log_width_var"] = peaks["log_height_var"] = 0.3**2  # each hole's loudest stands for all of its flares

    strays, (shortest, longest) = strays[strays["snr"] > _HINT_SNR][:4], train.model.priors.periods_days
    # The second hole's flares, like the strays, go to whichever flare each new orbit puts nearest.
    peaks, numbers = (
        np.concatenate((peaks, strays)),
        np.append(np.where(is_main, numbers, np.nan), np.full(len(strays), np.nan)),
    )
    found = [Association(peaks, numbers)]
    if train.period_days / 2 > shortest:
        found.append(Association(peaks, 2 * numbers))
    if 2 * train.period_days < longest:
        found.append(Association(peaks, numbers / 2))
    return found


def halved(train: Train, likelihood: Likelihood) -> Floats:
    """If the two holes flare at even intervals, binaries of half the period in which one hole makes all those flares.

    They lie far from the bank's shapes, since the other hole must be faint, so they are optimised here first.
    """
    main, second = train.loudest(train.is_main), train.loudest(~train.is_main)
    phase, model = (train.days[second] - train.days[main]) / train.period_days % 1, train.model
    is_even = abs(phase - 0.5) < _EVEN_PHASE and np.linalg.norm(train.expected_snr[~train.is_main]) > _HINT_SNR
    if not is_even or train.period_days / 2 < model.priors.periods_days[0]:
        return np.empty((0, orbits.ROW_LENGTH))
    starts = np.tile(pinned_alike(model, train.point[None], *train.best_pins()), (4, 1))
    starts[:, orbits.ORBITS] *= 2
    starts[:, [orbits.MASS_RATIO, orbits.SOURCE_LIGHT]] = 1.2, 0.8  # a heavy lens, and a bright source
    starts[:, orbits.KIND] = orbits.ROUND, orbits.ECCENTRIC, orbits.ECCENTRIC, orbits.KEPLERIAN
    starts[1:, orbits.E_COS], starts[1:, orbits.E_SIN] = (1, -1, -1), 0  # with the flares at periapsis, or at apoapsis
    return optimise(model, likelihood, starts, _MORE_STEPS).points
