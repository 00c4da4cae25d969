"""The peers of benchmarks/search.py. Each takes a light curve and returns a score and a period."""

import multiprocessing.dummy
import sys

import numpy as np
from astropy.timeseries import BoxLeastSquares, LombScargle

from broker_plugin.noise.brightness import brightness_of

SHORTEST_DAYS, LONGEST_DAYS = 60, 1826
DURATIONS_DAYS = np.array([3.0, 6, 12, 24])


def periods_days(mjd, drift_days=1.5):
    """Each step is this much drift over the baseline."""
    return np.exp(
        np.arange(np.log(SHORTEST_DAYS), np.log(min(LONGEST_DAYS, np.ptp(mjd) / 2)), drift_days / np.ptp(mjd))
    )


def box_least_squares(curve):
    """On the residuals from a 60-day running median, with errors widened to their scatter."""
    data = brightness_of(curve)
    edges = np.searchsorted(data.mjd, data.mjd[::8, None] + [-30, 30])
    trend = np.interp(data.mjd, data.mjd[::8], [np.median(data.value[a:b]) for a, b in edges])
    dips = trend - data.value
    err = np.hypot(data.err, 1.48 * np.median(np.abs(dips)))
    power = BoxLeastSquares(data.mjd, dips, err).power(periods_days(data.mjd), DURATIONS_DAYS, oversample=3)
    best = np.nanargmax(power.power)
    return power.power[best], power.period[best]


def lomb_scargle(curve):
    data = brightness_of(curve)
    frequency, power = LombScargle(data.mjd, data.value, data.err).autopower(
        minimum_frequency=1 / LONGEST_DAYS, maximum_frequency=1 / SHORTEST_DAYS
    )
    return power.max(), 1 / frequency[power.argmax()]


def nuance(curve, noise):
    """Given the true noise. Its model is a dip, so the curve is turned over. The full grid would take minutes."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from nuance import core
    from nuance.linear_search import linear_search
    from nuance.periodic_search import periodic_search
    from tinygp import GaussianProcess, kernels

    sys.modules["nuance.periodic_search"].mp = multiprocessing.dummy  # threads: forking under JAX can deadlock
    data = brightness_of(curve)
    days = data.mjd - data.mjd[0]
    diagonal = (noise.error_scale * data.err) ** 2 + noise.own_share * noise.sigma_mag**2 + 0.01**2
    gp = GaussianProcess(kernels.quasisep.Exp(noise.tau_days, noise.sigma_mag), days, diag=diagonal)
    offsets, epochs = np.eye(data.group.max() + 1)[:, data.group], np.arange(0, days[-1], 3.0)
    single = linear_search(days, -data.value, gp=gp, X=offsets, progress=False)(epochs, DURATIONS_DAYS)
    snr = jax.jit(core.snr(days, -data.value, X=offsets, gp=gp))
    scores, best = periodic_search(epochs, DURATIONS_DAYS, single, snr, progress=False)(periods_days(days, 6.0))
    return np.nanmax(scores), best[np.nanargmax(scores), 2]
