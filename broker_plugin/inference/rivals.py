"""What an object could be instead of a lensing binary. Each rival has its own fit of the noise, and so an evidence.

A single quasar may flare at random (strays.py). The rest are here: a jet, a star, a wave that repeats, and outbursts
that repeat. Every function returns ln of the evidence times the prior share of such objects, so that they can be added.
"""

from dataclasses import dataclass, replace

import numpy as np

from broker_plugin.inference import flares
from broker_plugin.inference.flares import FlareModel
from broker_plugin.inference.likelihood import Likelihood, split
from broker_plugin.inference.optimise import optimise
from broker_plugin.inference.priors import Priors, lensing_share
from broker_plugin.inference.pulses import Pulses, fit_pulses
from broker_plugin.inference.strays import Strays, weigh_strays
from broker_plugin.lightcurve import Floats
from broker_plugin.noise.covariance import ROUGH, SMOOTH
from broker_plugin.noise.fit import ITERATIONS, NoiseFit, fit_noise

# Guessed: the shares of the objects that are searched which are blazars; variable stars; pulsating stars, in each
# e-fold of period; and nuclei with outbursts on a period, such as a star that is disrupted a little in each orbit.
JET_SHARE, STAR_SHARE, _PULSATING_SHARE, _REPEATING_SHARE = 0.01, 0.01, 1e-4, 3e-6
_REGULAR_SHARE = 0.01  # guessed: of variable stars have outbursts that keep a period
# Measured on the quasars of ZTF and Stripe 82: nearly all change by less than the first number in a month, as an rms,
# and the rest thin out as a normal of the second. From night to night, the same for what the errors do not explain.
_MONTHLY_MAG, _MONTHLY_ERR = 0.11, 0.04
_OVERNIGHT_MAG, _OVERNIGHT_ERR = 0.12, 0.06
# Guessed: all but this share of quasars wander by more than this many mag^2 a day, a sixth of a usual one's rate.
_QUIETEST_RATE, _QUIET_SHARE = 1.5e-5, 0.01
_JET_GROWTHS = 0.6, 1.2  # guessed: ln of a step's variance grows by this for each sigma of the brightness before it
_JET_MEMORY_DAYS = 60.0  # guessed: after a longer gap, the brightness before it says little
# Guessed: this share of accretion pulses are sharper than the harmonics can follow. Their width is then this share of
# the period, with this scatter in ln. A lens's flare is several times narrower.
_SHARP_SHARE, _PULSE_DUTY, _PULSE_DUTY_ERR = 0.1, 0.2, 0.4
_NARROWEST_PULSE = 0.06  # derived: three of those scatters under that width. A narrower flare is no part of a wave
# Guessed from binlite's patterns, which swing by up to 2 mag if the minidisks have all the light: deeper ones thin out.
_DEEPEST_PULSE_MAG, _DEEPEST_PULSE_ERR = 2.0, 0.3
_OUTBURST_SCATTER, _MOST_FREE = 0.3, 32  # guessed: of each outburst's height; and how many are given that freedom
_SHORTEST_TRAIN_DAYS = 10.0  # derived: the least period that can be searched. An optimiser that is lost may go under it
_JET_SIGMAS = -1.5, 3.0  # guessed: past these, a step's variance stops following the brightness
_STEPS = 8  # measured: of the optimiser


def log_chance_as_quasar(noise: NoiseFit) -> float:
    """ln of the prior of this much variability in a quasar, over that of a usual one's. It is 0 for a quiet object."""
    nights, tau_days = noise.nights, noise.design.tau_days
    if not nights.epochs.in_magnitudes:
        return 0.0
    monthly = np.sqrt(noise.wander_rate * tau_days * -np.expm1(-30 / tau_days))
    overnight2 = noise.variances[ROUGH] * tau_days * -np.expm1(-1 / tau_days) + 2 * noise.floor_variance
    overnight = np.sqrt(max(overnight2 - 4 * nights.mean_err**2, 0))
    sigmas = max(monthly - _MONTHLY_MAG, 0) / _MONTHLY_ERR, max(overnight - _OVERNIGHT_MAG, 0) / _OVERNIGHT_ERR
    return -float(sigmas[0] ** 2 + sigmas[1] ** 2) / 2


def log_chance_of_quiet_host(noise: NoiseFit) -> float:
    """ln of the chance that a quasar varies as little as this. A supernova's host, or a lensed star, does not vary."""
    if noise.wander_rate >= _QUIETEST_RATE:
        return 0.0
    variances = noise.variances.copy()
    variances[SMOOTH] += _QUIETEST_RATE - noise.wander_rate
    loss = replace(noise, variances=variances).covariance().log_likelihood(noise.rest)
    return float(np.logaddexp(min(loss - noise.covariance().log_likelihood(noise.rest), 0), np.log(_QUIET_SHARE)))


def log_chance_as_star(noise: NoiseFit) -> float:
    """The same for a star, with the stars' share. Only those that vary more than a quasar can be told from one.

    The cube is guessed: it keeps a quasar that is only a little too lively from being called a star.
    """
    return float(np.log(STAR_SHARE * -(np.expm1(log_chance_as_quasar(noise)) ** 3) + 1e-300))


def log_chance_as_single(noise: NoiseFit) -> float:
    return float(np.logaddexp(log_chance_as_quasar(noise), log_chance_as_star(noise)))


def jet(noise: NoiseFit) -> float:
    """A blazar, whose steps grow with its brightness (Uttley et al. 2005). `noise` was fitted to the data alone.

    Each step's variance follows the night before it, so this is a likelihood of the data and not a second fit to them.
    """
    nights = noise.nights
    level = nights.nightly_mean(nights.value - noise.bias)
    memory = np.exp(-np.diff(nights.days) / _JET_MEMORY_DAYS)
    before = np.append(0, memory * np.clip((level[:-1] - np.median(level)) / (level.std() + 1e-9), *_JET_SIGMAS))
    designs = (noise.design.with_volatility(np.exp(growth * before)) for growth in _JET_GROWTHS)
    fits = [fit_noise(replace(noise, design=design, excess=noise.excess / 2), nights.value) for design in designs]
    return float(np.logaddexp.reduce([fit.log_evidence for fit in fits]) + np.log(JET_SHARE / len(fits)))


@dataclass(frozen=True, eq=False)
class Wave:
    """A wave, with its evidence as the accretion of a binary that does not lens, and as a star's pulsation."""

    pulses: Pulses
    strays: Strays  # the flares that stand on it, and the noise
    as_binary: float
    as_pulsation: float

    @property
    def period_days(self) -> float:
        return 1 / self.pulses.frequency

    @property
    def period_err_days(self) -> float:
        return self.pulses.frequency_err * self.period_days**2


def wave(start: Strays, priors: Priors, frequency: float) -> Wave:
    """Flares are searched for afresh on top of the wave, since those of `start` may be its own crests."""
    value, is_narrow = start.noise.nights.value, flares.width_days(start.points) * frequency < _NARROWEST_PULSE
    pulses, noise = _fit_wave(start.noise, value - start.light[is_narrow].sum(axis=0), frequency, ITERATIONS // 2)
    strays = weigh_strays(fit_noise(noise, value, pulses.columns, ITERATIONS // 2), value, pulses.columns)
    # The wave is fitted again without the flares, which may have bent it.
    return _weighed(strays, priors, *_fit_wave(strays.noise, value - strays.light.sum(axis=0), pulses, ITERATIONS // 2))


def wave_beside(strays: Strays, priors: Priors, near: Pulses | float) -> Wave:
    """The wave in what these flares leave, near an earlier fit or a frequency."""
    value = strays.noise.nights.value - strays.light.sum(axis=0)
    return _weighed(strays, priors, *_fit_wave(strays.noise, value, near, ITERATIONS))


def _fit_wave(noise: NoiseFit, value: Floats, near: Pulses | float, iterations: int) -> tuple[Pulses, NoiseFit]:
    pulses = fit_pulses(noise.covariance(), value - noise.bias, near)
    return pulses, fit_noise(noise, value, pulses.columns, iterations)


def _weighed(strays: Strays, priors: Priors, pulses: Pulses, noise: NoiseFit) -> Wave:
    """The strays add as much to the evidence under the wave's noise as they did under their own."""
    strays = replace(
        strays, noise=noise, log_evidence=noise.log_evidence + strays.log_evidence - strays.noise.log_evidence
    )
    log_evidence = strays.log_evidence + pulses.log_frequency_share
    as_binary = _log_pulsed_rate(priors, 1 / pulses.frequency) + pulses.log_weight + log_chance_as_quasar(noise)
    as_binary -= (max(pulses.swing_mag - _DEEPEST_PULSE_MAG, 0) / _DEEPEST_PULSE_ERR) ** 2 / 2
    as_pulsation = np.log(_PULSATING_SHARE) + pulses.star_log_weight
    return Wave(pulses, strays, float(log_evidence + as_binary), float(log_evidence + as_pulsation))


def _log_pulsed_rate(priors: Priors, period_days: float) -> float:
    """Of the binaries that are fed in pulses, as a share of quasars in each e-fold of period."""
    share = lensing_share(priors.population) * priors.population.pulsed_share
    return float(priors.log_periodic_rate(period_days) + np.log(share))


@dataclass(frozen=True)
class Outbursts:
    """Outbursts on a period that may change, and their evidence as a binary's sharp pulses, and as anything else."""

    log_evidence: float  # with no share, and a prior that is flat in ln P
    as_binary: float
    as_outbursts: float
    period_days: float
    period_err_days: float
    asymmetry: float
    asymmetry_err: float


def outbursts(known: Strays, priors: Priors, starts: Floats, pulses: Pulses | None) -> Outbursts:
    """`starts` are points of `FlareModel`.

    If the binary that they are held against has `pulses`, they have them too.
    """
    noise, model = known.noise, FlareModel(priors.periods_days)
    value = noise.nights.value - known.light.sum(axis=0)
    smooth = np.empty((len(value), 0)) if pulses is None else pulses.columns
    likelihood = Likelihood(noise.search_covariance(), value - noise.bias, smooth)
    found = optimise(model, likelihood, starts, _STEPS)
    for _ in range(2):
        point = found.points[found.log_evidence.argmax(), None]
        light = model.evaluate(point, likelihood.places).light[0]
        period_days = max(float(flares.period_days(point)[0]), _SHORTEST_TRAIN_DAYS)
        since_days = likelihood.places.days - point[0, flares.DAY]
        turns = np.floor(since_days / period_days + flares.RISE_SHARE).astype(np.int64)
        each = _OUTBURST_SCATTER * split(light, turns - turns.min(), np.ptp(turns) + 1)
        free = np.hstack((smooth, each[:, np.argsort(-np.square(each).sum(axis=0))[:_MOST_FREE]]))
        noise = fit_noise(noise, value - light, free, ITERATIONS // 2)
        likelihood = Likelihood(noise.covariance(), value - noise.bias, free)
        found = optimise(model, likelihood, point, _STEPS)
    log_evidence = noise.log_evidence + found.log_evidence[0] - likelihood.match(model, point).log_likelihood[0]
    log_evidence += known.log_evidence - known.noise.log_evidence
    log_evidence += 0 if pulses is None else max(pulses.log_weight, pulses.star_log_weight)

    # The model's prior is flat in ln P and wide in the width. A binary's pulses have their own.
    duty_sigmas = np.log(flares.width_days(found.points)[0] / period_days / _PULSE_DUTY) / _PULSE_DUTY_ERR
    as_binary = (
        _log_pulsed_rate(priors, period_days)
        + np.log(_SHARP_SHARE * model.efolds * flares.LOG_WIDTH_ERR / _PULSE_DUTY_ERR)
        + (found.points[0, flares.LOG_WIDTH] ** 2 - duty_sigmas**2) / 2
        + log_chance_as_quasar(noise)
    )
    as_outbursts = np.logaddexp(np.log(_REPEATING_SHARE), log_chance_as_star(noise) + np.log(_REGULAR_SHARE))
    both = found.points.repeat(2, axis=0)
    both[1, flares.LOPSIDED] += found.errors(0)[flares.LOPSIDED]
    asymmetry, higher = flares.asymmetry(both).tolist()
    return Outbursts(
        log_evidence=float(log_evidence),
        as_binary=float(log_evidence + as_binary),
        as_outbursts=float(log_evidence + as_outbursts),
        period_days=float(flares.period_days(found.points)[0]),
        period_err_days=float(np.hypot(*found.errors(0)[[flares.DAY, flares.LAST_DAY]]) / point[0, flares.ORBITS]),
        asymmetry=asymmetry,
        asymmetry_err=higher - asymmetry,
    )
