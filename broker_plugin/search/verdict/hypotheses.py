"""Weigh every hypothesis in one way: its prior share of objects, times its evidence under its own fit of the noise.

    score = ln [ Z(lensing binary whose period the data give) / sum over the single objects h of  share_h Z_h ]
    p_binary = share Z(any lensing binary) / sum over all hypotheses h of  share_h Z_h

The single objects are a quiet quasar, a quasar with random flares, a jet and a star. The other rivals repeat: a binary
that does not lens, a pulsating star, and outbursts on a period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from broker_plugin.inference import flares, rivals
from broker_plugin.inference.flares import LENS, OUTBURST, flare_points
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.priors import lensing_share
from broker_plugin.inference.rivals import (
    Outbursts,
    Wave,
    log_chance_as_quasar,
    log_chance_as_single,
    log_chance_as_star,
    log_chance_of_quiet_host,
)
from broker_plugin.inference.solution import Solution, refit
from broker_plugin.inference.strays import (
    Strays,
    fit_flares,
    likely_flares,
    with_more_flares,
    without_flares,
)
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import fit_noise, on_other_errors
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.steps.found import Steps

REPEATING = "periodic", "outbursts", "pulsation"
SINGLES = "quasar", "random_flares", "jet", "star"
# Derived: under this score p_binary is below 1% whatever the rivals, so the costly ones are spared.
_WORTH_A_RIVAL = 1.0
_STEPS = 6  # measured: of the optimiser, from the binary's own modes
_MOST_FLARES = 12  # a single quasar tries a binary's flares as strays, up to this many
_SEEN_SNR = 3.0  # guessed: and takes those that are this loud. The scan's weak peaks stand for the rest
_DROPPED_ERR_MAG = 5.0  # a point with this error says nothing


@dataclass(frozen=True)
class Evidences:
    """ln of each hypothesis's share times its evidence, or -inf if it was not weighed.

    The names are those of results.
    """

    lensing_binary: float
    quasar: float
    random_flares: float = -np.inf
    jet: float = -np.inf
    star: float = -np.inf
    periodic: float = -np.inf
    outbursts: float = -np.inf
    pulsation: float = -np.inf

    @property
    def single(self) -> float:
        return float(np.logaddexp.reduce([getattr(self, name) for name in SINGLES]))

    def probabilities(self, binary_scale: float = 1.0) -> dict[str, float]:
        """Likeliest first. `binary_scale` is the binary fraction over the population's."""
        logs = {each.name: getattr(self, each.name) for each in fields(self) if getattr(self, each.name) > -np.inf}
        for name in logs.keys() & {"lensing_binary", "periodic"}:
            logs[name] += np.log(binary_scale)
        total = np.logaddexp.reduce(list(logs.values()))
        return {name: float(np.exp(logs[name] - total)) for name in sorted(logs, key=lambda name: -logs[name])}


@dataclass(frozen=True, eq=False)
class Weighed:
    evidences: Evidences
    score: float
    with_period_share: float  # of the binary's evidence, which comes from periods that the data give
    single: Strays | None  # the single quasar's flares, if they were fitted
    outbursts: Outbursts | None = None
    waves: tuple[Wave, ...] = ()

    @property
    def best_repeating(self) -> Wave | Outbursts | None:
        """The likeliest fit that has a period but no lens."""
        fits: dict[Wave | Outbursts, float] = {wave: max(wave.as_binary, wave.as_pulsation) for wave in self.waves}
        if self.outbursts:
            fits[self.outbursts] = max(self.outbursts.as_binary, self.outbursts.as_outbursts)
        return max(fits, key=fits.__getitem__, default=None)


def weigh(first: FirstPass, steps: Steps | None) -> Weighed:
    weighed = against_singles(first, steps)
    if steps is None:
        return weighed
    weighed = replace(weighed, waves=tuple(steps.waves))
    if steps.solutions and (steps.log_evidence - weighed.evidences.single > _WORTH_A_RIVAL or steps.effort.exhaustive):
        weighed = _with_repeating(weighed, first, steps.solutions[0])
    return replace(weighed, evidences=with_waves(weighed.evidences, weighed.waves))


def against_singles(first: FirstPass, steps: Steps | None) -> Weighed:
    """All that the score needs."""
    best = steps.solutions[0] if steps and steps.solutions else None
    single = _as_single(first, best) if best else first.strays
    noise, log_evidence = (single.noise, single.log_evidence) if single else (first.noise, first.single_log_evidence)

    # A binary that no template was refitted for is known by its odds against this quasar with its strays.
    as_quasar = log_evidence + log_chance_as_quasar(noise)
    if steps and best:
        with_period = steps.log_evidence
    else:
        with_period = as_quasar + min(steps.rough_log_odds if steps else np.inf, first.with_period_log_odds)
    no_period = -np.inf
    if first.flare_count or steps:
        no_period = as_quasar + first.ephemerides.no_period_log_odds + log_chance_of_quiet_host(noise)
    lensing = float(np.logaddexp(with_period, no_period))

    if single is not None:
        quasar, flaring = (
            single.unfitted_log_evidence + log_chance_as_quasar(first.noise),
            as_quasar if single.count else -np.inf,
        )
    elif len(likely_flares(first.scan)):  # so many that they were not fitted
        quasar, flaring = -np.inf, as_quasar
    else:
        quasar, flaring = as_quasar, -np.inf
    share = lensing_share(first.priors.population)
    evidences = Evidences(
        lensing + float(np.log(share)), quasar, flaring, star=log_evidence + log_chance_as_star(noise)
    )
    if lensing > evidences.single and (first.flare_count or best):  # else no jet could change a verdict
        evidences = replace(evidences, jet=rivals.jet(first.noise))
    return Weighed(evidences, float(with_period - evidences.single), float(np.exp(with_period - lensing)), single)


def score_without(first: FirstPass, solution: Solution, is_dropped: np.ndarray) -> float:
    """This solution's score once some points are left out: it and the single quasar are both fitted again."""
    nights = replace(first.nights, err=np.where(is_dropped, _DROPPED_ERR_MAG, first.nights.err))
    again = refit(solution.model, on_other_errors(solution.noise, nights), solution.modes.points[:2], solution.pulses)
    strays = first.strays and replace(first.strays, noise=on_other_errors(first.strays.noise, nights))
    single = _as_single(replace(first, noise=on_other_errors(first.noise, nights), strays=strays), again)
    return again.log_evidence - single.log_evidence - log_chance_as_single(single.noise)


def _as_single(first: FirstPass, best: Solution) -> Strays:
    """The noise and its strays, fitted so that they can be held against this binary."""
    value, train = first.nights.value, best.train
    # It distrusts the same points as the binary, so that neither gains by fitting a loud flare's shape a little better.
    unfitted = without_flares(fit_noise(replace(first.noise, allowance=best.noise.allowance), value))
    tried = [unfitted]
    if first.strays and first.strays.count:
        noise = replace(first.strays.noise, allowance=best.noise.allowance)
        tried.append(fit_flares(replace(unfitted, noise=noise), first.strays.points, value))
    # The single quasar must not lose for what only the binary's fit has found. So it starts again from that fit's noise
    # and strays, with one more stray in place of each of the binary's flares.
    loudest = np.argsort(-train.expected_snr)[:_MOST_FLARES]
    seen = loudest[train.expected_snr[loudest] > _SEEN_SNR]
    widths_days, heights_mag = np.reshape([train.profile(number) for number in train.numbers[seen]], (-1, 2)).T
    in_place = flare_points(train.days[seen], np.maximum(widths_days, 0.3), heights_mag, (LENS,))
    if len(points := np.vstack((in_place, best.strays.points))):
        tried.append(fit_flares(replace(unfitted, noise=best.strays.noise), points, value))
    else:
        tried.append(without_flares(fit_noise(best.noise, value)))
    return with_more_flares(max(tried, key=lambda strays: strays.log_evidence), value)


def with_waves(evidences: Evidences, waves: Sequence[Wave]) -> Evidences:
    """Several fits describe a binary that does not lens, so the best of them stands for it."""
    periodic = max([evidences.periodic, *(wave.as_binary for wave in waves)])
    pulsation = max([evidences.pulsation, *(wave.as_pulsation for wave in waves)])
    return replace(evidences, periodic=periodic, pulsation=pulsation)


def _with_repeating(weighed: Weighed, first: FirstPass, best: Solution) -> Weighed:
    """Add the best binary's rivals on its own period: a wave, outbursts, and itself without lensing.

    The first two are given the strays that were found beside the binary, with what those add to its evidence.
    """
    strays, priors = best.strays, first.priors
    wave = rivals.wave_beside(strays, priors, best.pulses or 1 / best.train.period_days)
    outbursts = rivals.outbursts(strays, priors, _outburst_starts(best), best.pulses)

    # Without lensing it keeps the binary's noise, so that weak flares are not judged by the difference of two fits.
    likelihood, pulse_columns = best.likelihood(), best.pulses.columns if best.pulses else None
    plain = Likelihood(likelihood.covariance, first.nights.value - best.noise.bias, pulse_columns)
    modes = optimise(replace(best.model, lensing=False), plain, best.modes.points[:2], _STEPS)
    unlensed = best.log_evidence - best.modes.total_log_evidence - likelihood.log_evidence_of_nothing
    unlensed += modes.log_evidence.max() + plain.log_evidence_of_nothing + np.log(lensing_share(priors.population))
    evidences = replace(
        weighed.evidences, periodic=max(unlensed, outbursts.as_binary), outbursts=outbursts.as_outbursts
    )
    return replace(weighed, evidences=evidences, outbursts=outbursts, waves=(*weighed.waves, wave))


def _outburst_starts(best: Solution) -> Floats:
    """On the main flares, with a period that shortens, stays and lengthens; and on both holes' flares by turns."""
    train = best.train
    (first_day, last_day), (width_days, height_mag) = (
        train.best_pins(),
        train.profile(train.numbers[train.loudest(train.is_main)]),
    )
    start = flare_points(np.array([first_day]), np.array([max(width_days, 0.5)]), np.array([height_mag]), (OUTBURST,))
    starts, orbits = start.repeat(4, axis=0), max(round((last_day - first_day) / train.period_days), 1)
    starts[:, flares.LAST_DAY], starts[:, flares.ORBITS] = last_day, (orbits, orbits, orbits, 2 * orbits)
    starts[:, flares.PERIOD_CHANGE] = -1, 0, 1, 0
    return starts
