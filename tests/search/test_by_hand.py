"""One object's score, recomputed from docs/method.md with dense matrices and the plain model of the light.

The search supplies only what it fitted (the variances, the modes and the scan's weak peaks) and the priors' tables.
Every likelihood, determinant and Laplace integral is worked out again here. The comments name the manual's sections.
"""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, least_squares
from scipy.special import logsumexp
from scipy.stats import norm, t
from search.made_up import DRIFTING, quasar

from broker_plugin.bands import R_ANGSTROM
from broker_plugin.inference import flares, orbits, scan, strays
from broker_plugin.inference.posterior import Posterior
from broker_plugin.inference.priors import LOG_MASSES, lensing_share, log_binary_rate
from broker_plugin.inference.rivals import log_chance_as_quasar
from broker_plugin.model.bank import load_bank
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.noise import fit, outliers
from broker_plugin.noise.covariance import COLOUR_SLOPE, TREND_DAYS
from broker_plugin.noise.nights import HOST_SLOPE
from broker_plugin.search.pipeline import find
from broker_plugin.search.settings import Settings

DAYS = orbits.FIRST_DAY, orbits.LAST_DAY  # the two coordinates that have no normal prior


def covariance(noise):
    """'The noise': C, and the column that each disturbance adds to the data."""
    nights, tau, alpha = noise.nights, noise.design.tau_days, noise.design.colour_slope
    errors, sky, floor, host_floor, band_rate, nightly, host_nightly, sky_nightly, rough, smooth = noise.variances
    colour, count = np.exp(nights.log_wavelength), len(nights.days)
    host, bright_sky = colour ** (2 * HOST_SLOPE), nights.sky_excess * nights.err**2
    in_night = 1.0 * (nights.night[:, None] == np.arange(count))
    gap = np.append(1e9, np.diff(nights.days))
    a, b = np.exp(-gap / tau), np.exp(-gap / TREND_DAYS)
    walk, kick = tau / 2 * (1 - a**2), TREND_DAYS / 2 * (1 - b**2)
    lag = (1 - b) * np.sqrt(walk / gap)
    variances = (
        errors * nights.err**2 + sky * bright_sky + floor + host_floor * host,
        band_rate * np.maximum(nights.band_gap_days, 0) * colour ** (2 * COLOUR_SLOPE),
        nightly + (host_nightly * host + sky_nightly * bright_sky) @ in_night / in_night.sum(axis=0),
        rough * walk + smooth * walk / gap * (gap - 2 * TREND_DAYS * (1 - b) + kick),
    )
    level, trend, levels = np.zeros(2 * count), np.zeros(2 * count), []  # as sums of the jumps, and then of the kicks
    for n in range(count):
        level, trend = a[n] * level + lag[n] * trend, b[n] * trend
        level[n] = trend[count + n] = 1
        levels.append(level)
    jumps, kicks = np.hsplit(colour[:, None] ** alpha * np.array(levels)[nights.night], 2)
    columns = np.eye(len(colour)), np.tril(nights.band_state[:, None] == nights.band_state), in_night, jumps
    every = np.hstack(columns)
    cross = jumps * (smooth * TREND_DAYS / 2 * (1 - b) * lag) @ kicks.T
    own = every * (np.concatenate(variances) + noise.excess + noise.allowance) @ every.T
    return own + cross + cross.T + kicks * (smooth * kick) @ kicks.T, columns


def log_noise_evidence(noise, residual, free):
    """'The evidence for the noise': ln Z_noise(r), and r less the biases at their best sizes."""
    (matrix, columns), biases = covariance(noise), np.hstack((noise.nights.biases, free))
    whole, inverse = matrix + biases @ biases.T, np.linalg.inv(matrix)
    solved = np.linalg.solve(whole, residual)
    total = -(residual @ solved + np.linalg.slogdet(2 * np.pi * whole)[1]) / 2
    for x, excess, share in zip(columns, noise.design.by_kind(noise.excess), noise.tail_shares, strict=True):
        var = 1 / np.einsum("ij,ij->j", x, inverse @ x)
        size, usual = var * (solved @ x), np.sqrt(var - excess)
        density = (1 - share) * norm.pdf(size, 0, usual) + share * t.pdf(size, 2, 0, outliers.TAIL_WIDTH * usual)
        gaussian = -np.minimum(size**2 / var, outliers._MOST_CHI2) / 2 - np.log(2 * np.pi * var) / 2
        total += np.sum(np.log(density) - gaussian)
    total -= (np.log(noise.design.tau_days / fit._TYPICAL_TAU_DAYS) / fit._LOG_TAU_ERR) ** 2 / 2
    total -= ((noise.design.colour_slope - COLOUR_SLOPE) / fit._COLOUR_ERR) ** 2 / 2
    return total, matrix @ solved


def whitener(matrix):
    return solve_triangular(np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True)


def log_volume(jacobian):
    """Laplace's factor, for the Jacobian of the whitened residuals and of the prior's unit normals."""
    return -np.linalg.slogdet(jacobian.T @ jacobian / (2 * np.pi))[1] / 2


def log_strays(found, log_ratios):
    """'Stray flares': ln S. The classes' rates depend only on each peak's width and height."""
    prior = strays.StrayPrior.of(found)
    return logsumexp(prior.log_weights + np.logaddexp(0, prior.log_rates + log_ratios).sum(axis=1))


def flare_light(z, shape, nights):
    """'Stray flares': one lens or one outburst."""
    late = nights.days[nights.night] - z[0]
    asymmetry = np.tanh(flares._LOPSIDED_CENTRES[shape] + flares._LOPSIDED_SPREADS[shape] * z[4])
    x = 2 * late / (flares.TYPICAL_WIDTH_DAYS * np.exp(flares.LOG_WIDTH_ERR * z[1]) * (1 + np.sign(late) * asymmetry))
    if shape == flares.LENS:

        def excess(u2):
            return (u2 + 2) / np.sqrt(u2 * (u2 + 4)) - 1

        closest = np.exp(2 * z[5]) / 4
        half = brentq(lambda u2: excess(u2) - excess(closest) / 2, closest, 1e6)
        profile = excess(closest + (half - closest) * x**2) / excess(closest)
    else:
        power, round_top = 5 / 3 * np.exp(0.7 * z[5]), (np.hypot(x, 0.2) - 0.2) / (np.hypot(1, 0.2) - 0.2)
        profile = np.where(x < 0, 2 ** -(x**2), (1 + (2 ** (1 / power) - 1) * round_top) ** -power)
    cooling = flares.TYPICAL_COOLING * np.exp(flares.LOG_COOLING_ERR * z[6]) * (shape == flares.OUTBURST)
    colour = flares.COLOUR_CENTRE + flares.COLOUR_SPREAD * z[3] + cooling * (0.5 + x / np.hypot(2, x))
    tint = np.exp(colour * nights.log_wavelength)
    return 2.5 * np.log10(1 + flares.TYPICAL_HEIGHT * np.exp(flares.LOG_HEIGHT_ERR * z[2]) * tint * profile)


def log_flare_ratio(data, white, start, shape, nights):
    """ln B of one flare in one shape, under the reference prior, which is flat in ln width and ln height."""
    best = least_squares(lambda z: np.append(white @ (flare_light(z, shape, nights) - data), z[1:]), start)
    flat = flares.LOG_WIDTH_ERR * flares.LOG_HEIGHT_ERR / (scan.LOG_WIDTH_RANGE * scan.LOG_HEIGHT_RANGE)
    log_likelihood = (np.sum((white @ data) ** 2) - np.sum(best.fun[:-6] ** 2)) / 2
    return log_likelihood + np.log(flat) + norm.logpdf(best.x[3:]).sum() + log_volume(best.jac)


def log_random_flares(alone):
    """The best rival: a single quasar with a stray on each of the flares."""
    noise, nights = alone.noise, alone.noise.nights
    lights = [flare_light(point, int(point[flares.SHAPE]), nights) for point in alone.points]
    total, rest = log_noise_evidence(noise, nights.value - sum(lights), np.empty((len(nights.value), 0)))
    white, log_ratios = whitener(covariance(noise)[0]), alone.scan.peaks["log_ratio"].copy()
    for j, light in enumerate(lights):
        total -= (white @ light) @ (white @ (rest + light / 2))
        each = [log_flare_ratio(rest + light, white, alone.points[j, :7], shape, nights) for shape in (0, 1)]
        log_ratios[j] = logsumexp(each, b=[strays.LENS_LIKE_SHARE, 1 - strays.LENS_LIKE_SHARE])
    return total + log_strays(alone.scan, log_ratios) + log_chance_as_quasar(noise)


def binary_at(model, point):
    fields = Posterior.at(model, point[None], np.array([False]), np.random.default_rng(0)).binaries(0.0)
    return Binary(**{name: values[0].item() for name, values in fields.items()})


def log_prior(model, point):
    """'Priors': the density of the 14 coordinates, among the survey's lensing binaries."""
    binary, priors, population = binary_at(model, point), model.priors, model.priors.population
    log_mass = binary.log_mass + np.log10(1 + binary.redshift)
    density = np.exp(np.interp(log_mass, LOG_MASSES, priors.log_mass_density))
    rate = population.binary_fraction * np.exp(
        log_binary_rate(priors.record[0], density, log_mass, binary.years_to_merger)
    )
    aligned = 4 * binary.speed_c / np.sqrt(1 + binary.mass_ratio)
    kind = population.round_share if point[orbits.KIND] == orbits.ROUND else 1 - population.round_share
    period_days = (point[orbits.LAST_DAY] - point[orbits.FIRST_DAY]) / point[orbits.ORBITS]
    normals = np.delete(point[: orbits.COORDINATES], [*DAYS, orbits.MASS])
    weight = 2 * rate * aligned * kind * priors.record["mass_spread"][0] / (point[orbits.ORBITS] * period_days**2)
    return np.log(weight / lensing_share(population)) + norm.logpdf(normals).sum()


def log_binary(solution):
    """'The evidence for a binary', which is fed steadily."""
    model, noise, nights, free = solution.model, solution.noise, solution.noise.nights, solution.free
    white, data = whitener(covariance(noise)[0] + free @ free.T), nights.value - noise.bias

    def light(point):
        wavelengths = R_ANGSTROM * np.exp(nights.log_wavelength)
        return brightening_mag(binary_at(model, point), nights.days[nights.night], wavelengths)

    def log_likelihood(signal):
        return (white @ signal) @ (white @ (data - signal / 2))

    modes, steps = [], np.eye(orbits.COORDINATES, orbits.ROW_LENGTH) / 100
    for point in solution.modes.points:
        own = light(point)
        slopes = white @ np.transpose([100 * (light(point + step) - own) for step in steps])
        jacobian = np.vstack((slopes, np.delete(np.eye(orbits.COORDINATES), DAYS, axis=0)))
        modes.append(log_likelihood(own) + log_prior(model, point) + log_volume(jacobian))
    best, left = light(solution.modes.points[0]), solution.strays.scan
    total = log_noise_evidence(noise, nights.value - best, free)[0] + log_strays(left, left.peaks["log_ratio"])
    total += logsumexp(modes) - log_likelihood(best) + np.log(1 - model.priors.population.pulsed_share)
    return total + log_chance_as_quasar(noise)


def test_the_manuals_equations_give_the_searchs_score():
    found = find(quasar(1, DRIFTING, days=1100, count=300), Settings(), load_bank("wide"))
    best, alone, evidences = found.steps.solutions[0], found.weighed.single, found.weighed.evidences
    assert best.pulses is None and not best.strays.count and alone.count > 2, "the example is no longer the plain case"

    assert orbits.KEPLERIAN not in best.modes.points[:, orbits.KIND]

    binary, rival = log_binary(best), log_random_flares(alone)
    assert rival == pytest.approx(evidences.random_flares, abs=1)
    assert binary - rival == pytest.approx(found.weighed.score, abs=1)
    assert binary - rival > 10
