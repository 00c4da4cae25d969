"""What a single quasar could do instead: flare at random, or burst on a period. Each rival refits the noise."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.special import ndtr

from broker_plugin.compiled import Singles
from broker_plugin.inference import flares
from broker_plugin.inference.climb import climb
from broker_plugin.inference.flares import LENS, OUTBURST, Flares, flare_points
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST, LAST, ORBITS, Orbits
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.train import FLICKER, split
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.fit import ITERATIONS, Noise, fit_noise, with_free_colour
from broker_plugin.search.screen import singles
from broker_plugin.search.screen.ephemerides import BLAZAR_RATE_PER_DAY, kinship, stray_log_odds
from broker_plugin.search.screen.first_pass import FirstPass, rival_trains
from broker_plugin.search.screen.singles import find_singles
from broker_plugin.search.tuning import TUNING

STRAY_COST = (
    10.0  # about what a single quasar pays, in ln of the evidence, for one loud flare: its day, width and height
)
_BENDS = -1.0, 0.0, 1.0  # of the starts of a train of outbursts, in sigmas
_STEPS = 8  # of each climb: a single flare has few coordinates


@dataclass(frozen=True, eq=False)
class Strays:
    log_evidence: float
    snr: Floats  # of each flare that was fitted
    calm_log_evidence: float = -np.inf  # with no flares at all


def starts_at(peaks: Floats, shapes: tuple[int, ...]) -> Floats:
    widths_days, heights_mag = np.exp(peaks[:, singles.LOG_WIDTH]), np.exp(peaks[:, singles.LOG_HEIGHT])
    return flare_points(peaks[:, singles.DAY], widths_days, heights_mag, shapes)


def random_flares(
    start: Noise, value: Floats, free: Singles | None = None, first_snr: float = TUNING.loud_snr
) -> Strays:
    """The evidence for noise and any number of flares at random times, each a lens or an outburst.

    `start` was fitted to these data. Loud flares are fitted, a few at a time, and the scan sums over the rest.
    """
    nights, model = start.design.nights, Flares()
    fitted, occam, best = np.empty((0, singles.LOG_ODDS + 1)), 0.0, Strays(-np.inf, np.empty(0))
    noise, log_evidences = start, []
    for left in range(TUNING.stray_rounds, -1, -1):
        weak = find_singles(noise.covariance(), value - noise.mean).peaks
        both = np.vstack((fitted, weak))
        rates = stray_log_odds(
            weak[:, singles.LOG_ODDS] + (kin := kinship(both))[len(fitted) :], nights.baseline_days, len(fitted)
        )
        log_evidences.append(noise.log_evidence + occam + kin[: len(fitted)].sum() + np.logaddexp.reduce(rates))
        if log_evidences[-1] > best.log_evidence:
            best = Strays(log_evidences[-1], fitted[:, singles.SNR])
        quiet = noise.covariance(quiet=True)
        peaks = find_singles(quiet, value - noise.mean).peaks
        least_snr = TUNING.loud_snr if len(fitted) else first_snr
        peaks = peaks[peaks[:, singles.SNR] > max(least_snr, peaks[:, singles.SNR].max(initial=0) / 4)][
            : TUNING.strays_a_round
        ]
        if not left or not len(peaks):
            break
        likelihood = Likelihood(quiet, value - noise.mean)
        found = climb(likelihood, model, starts_at(peaks, (LENS, OUTBURST)), _STEPS)
        each = found.log_evidence.reshape(2, -1)
        rows = each.argmax(axis=0) * len(peaks) + np.arange(len(peaks))
        light = model.evaluate(found.points[rows], nights)[0][:, : len(rows)]
        white = likelihood.whiten(light.copy()).astype(np.float64)
        gains = likelihood.data @ white - (white**2).sum(axis=0) / 2
        # Two climbs may have reached the same flare.
        products = white.T @ white
        kept = ~np.triu(products > 0.3 * np.sqrt(np.outer(products.diagonal(), products.diagonal())), 1).any(axis=0)
        log_odds = np.logaddexp(*each) - np.log(2)
        kept &= log_odds + np.log(BLAZAR_RATE_PER_DAY) > -1  # the others cost even a blazar more than they gain
        if not kept.any():
            break
        occam += (log_odds - gains)[kept].sum()
        value, fitted = value - light[:, kept].sum(axis=1), np.vstack((fitted, peaks[kept]))
        noise = fit_noise(noise, value, free)
    return replace(best, log_evidence=float(np.logaddexp.reduce(log_evidences)), calm_log_evidence=start.log_evidence)


def evidences(first_noise: Noise, solution: Solution) -> tuple[Strays, Strays]:
    """For the binary and for a single quasar, either of which may flare at random too.

    Both distrust the same points, so that neither gains by fitting a loud flare's shape a little better.
    """
    train, value = solution.train, solution.train.nights.value
    rest = value - train.signal
    beside = random_flares(fit_noise(solution.noise, rest, train.flicker, ITERATIONS // 2), rest, train.flicker)
    # The noise's fit has several peaks of its own, and the single quasar must not lose for being on a lower one.
    # So it starts from its own noise, and also from the binary's, in which the binary's flares stand out as strays.
    own = fit_noise(replace(with_free_colour(first_noise), misfit=solution.noise.misfit), value)
    lent = fit_noise(solution.noise, value, None, 1)
    both = random_flares(own, value), random_flares(lent, value, None, TUNING.lent_snr)
    alone = max(both, key=lambda strays: strays.log_evidence)
    alone = Strays(float(np.logaddexp(alone.log_evidence, _jet(own, value))), alone.snr, own.log_evidence)
    occam = solution.log_occam()
    return Strays(beside.log_evidence + occam, beside.snr, beside.calm_log_evidence + occam), alone


def _jet(noise: Noise, value: Floats) -> float:
    """ln of the evidence for a blazar, whose steps grow with its brightness (Uttley et al. 2005).

    Each step's variance follows the night before it, so this is a likelihood of the data and not a second fit to them.
    """
    nights = noise.design.nights
    level = nights.nightly_mean(value - noise.bias)
    memory = np.exp(-np.diff(nights.days) / TUNING.jet_memory_days)
    before = np.append(0, memory * np.clip((level[:-1] - np.median(level)) / level.std(), -1.5, 3))
    calm = replace(noise, wild=noise.wild / 2)
    fits = [
        fit_noise(replace(calm, design=noise.design.with_volatility(np.exp(growth * before))), value)
        for growth in TUNING.jet_growths
    ]
    return float(np.logaddexp.reduce([fit.log_evidence for fit in fits]) + np.log(TUNING.jet_share / len(fits)))


def outburst_train(first: FirstPass, solution: Solution, calm: float) -> tuple[float, float, float, float]:
    """ln of the evidence for outbursts on a period that may change; that period; and their asymmetry, with its error.

    They start on the binary's flares, and on the peaks of the best ephemeris.
    """
    train, value, model = solution.train, solution.train.nights.value, Flares(solution.priors.periods_days)
    point, nights = train.pinned_point(), train.nights
    width_days = Orbits(solution.priors, point[None]).rough_width_days(0.0)
    starts = flare_points(point[[FIRST]], width_days, train.lensing.max(keepdims=True), (OUTBURST,))
    starts[:, [flares.LAST_DAY, flares.ORBITS]] = point[[LAST, ORBITS]]
    for peaks, numbers in islice(rival_trains(first, first.ephemerides), 1):
        peaks, numbers = peaks[numbers % 1 == 0], numbers[numbers % 1 == 0]
        own = starts_at(np.median(peaks, axis=0, keepdims=True), (OUTBURST,))
        own[:, [flares.DAY, flares.LAST_DAY, flares.ORBITS]] = (
            peaks[0, singles.DAY],
            peaks[-1, singles.DAY],
            numbers[-1],
        )
        starts = np.vstack((starts, own))
    starts = np.repeat(starts, len(_BENDS), axis=0)
    starts[:, flares.BEND] = np.resize(_BENDS, len(starts))
    noise, free = replace(with_free_colour(first.noise), misfit=solution.noise.misfit), None
    for quiet in (True, True, False):
        likelihood = Likelihood(noise.covariance(quiet), value - noise.bias, free)
        found = climb(likelihood, model, starts, _STEPS).distinct(2 if quiet else 1)
        starts, signal = found.points, model.evaluate(found.points, nights)[0][:, 0].astype(np.float64)
        period_days = (starts[0, flares.LAST_DAY] - starts[0, flares.DAY]) / starts[0, flares.ORBITS]
        turns = np.floor((nights.days - starts[0, flares.DAY]) / period_days + 0.35).astype(int)[nights.night]
        free = FLICKER * split(signal, turns - turns[0], turns[-1] - turns[0] + 1)
        free = free[:, np.argsort(-(free**2).sum(axis=0))[: train.flicker.shape[1]]]
        noise = fit_noise(noise, value - signal, free, ITERATIONS // 2)
    cross, norm, _ = likelihood.match(model, starts)
    rival = noise.log_evidence + found.log_evidence[0] - (cross[0] - norm[0] / 2)
    starts = np.repeat(starts, 2, axis=0)
    starts[1, flares.LOPSIDED] += np.sqrt(np.linalg.inv(found.curvature[0])[flares.LOPSIDED, flares.LOPSIDED])
    asymmetry, higher = flares.asymmetry(starts)
    # Real outbursts take more shapes than this one profile, and an accretion pulse can copy them. So a train that is
    # plainly lopsided is credited with more than it gained over `calm`, the evidence for no flares at all.
    is_lopsided = ndtr((asymmetry - TUNING.lopsided_asymmetry) / (higher - asymmetry + 1e-6) - 2)
    rival += TUNING.outburst_credit * is_lopsided * max(rival - calm, 0)
    return rival, period_days, asymmetry, higher - asymmetry


def pulsation(solution: Solution) -> float:
    """ln of the evidence for a smooth wave of any shape on the binary's period, as a pulsating or spotted star has."""
    nights, orbit, evidences = solution.train.nights, solution.train.orbit, []
    colour = np.exp(orbit.colour_slope[0] * nights.log_wavelengths)[nights.colour, None]
    for period_days, count in zip(
        (orbit.flare_period_days[0], orbit.period_days[0]), TUNING.wave_harmonics, strict=True
    ):
        harmonics = np.arange(1, count + 1)
        angles = 2 * np.pi * np.outer(nights.days[nights.night], harmonics) / period_days
        sizes = solution.train.signal.std() / harmonics * colour
        waves = np.hstack((sizes * np.cos(angles), sizes * np.sin(angles))).astype(np.float32)
        evidences.append(fit_noise(solution.noise, nights.value, waves).log_evidence)
    return float(np.logaddexp.reduce(evidences)) - TUNING.period_cost
