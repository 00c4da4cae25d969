"""The bank as points in the binary's coordinates, and the choice of the best among many points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from broker_plugin.inference import orbits
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.priors import Priors
from broker_plugin.lightcurve import Floats
from broker_plugin.model.bank import Bank
from broker_plugin.model.orbit import speed_c
from broker_plugin.model.population import Population, lensing_cos_inclination

_FEWEST_SHAPES = 4096  # a smaller bank is repeated, with other draws of what it does not hold
_ECCENTRICITY_STEP = 0.1  # of the bundled banks' grid. Each value stands for its neighbourhood
_KEPLERIAN_SHAPES = 1 / 8  # guessed: this share stay as the bank has them, with equal holes on a fixed orbit
_MINIDISKS_SHARE = 0.7  # guessed: of the light of a bank's three disks
_LEAST_SCALE, _MOST_SHARE = 0.05, 0.93  # guessed: a template is scaled within these, to start inside the prior
_SHOWN_SIGMAS = 0.5  # measured: binaries whose flares show are heavier than their prior's centre by this much
_BANK_LOG_MASS, _BANK_MASS_SPREAD = 8.9, 0.8  # measured: of log M (1 + z) in the wide bank


@dataclass(frozen=True, eq=False)
class Trials:
    """The best templates of one step, which are starts for Step 3."""

    points: Floats
    snr: float | None = None  # of the best of all
    period_days: float | None = None


def bank_shapes(bank: Bank, priors: Priors) -> Floats:
    """The bank's binaries as points with no period. Every other one has its mass moved to this object's own prior."""
    points, (prior,) = _bank_points(bank, priors.population).copy(), priors.record
    sigmas = np.clip((points[::2, orbits.MASS] - _BANK_LOG_MASS) / _BANK_MASS_SPREAD, -2, 2)
    points[:, orbits.MASS] = (points[:, orbits.MASS] - prior["mass_centre"]) / prior["mass_spread"]
    points[::2, orbits.MASS] = _SHOWN_SIGMAS + sigmas
    return points


@lru_cache(maxsize=4)
def _bank_points(bank: Bank, population: Population) -> Floats:
    """In place of the mass's coordinate they hold log M (1 + z).

    What a bank does not hold (the mass ratio, the disks, their colour) is drawn from the prior.
    """
    from scipy.special import logit, ndtri

    count, rng = max(len(bank), _FEWEST_SHAPES), np.random.default_rng(0)
    given = {name: np.resize(column, count) for name, column in bank.parameters.items()}
    points = 0.8 * rng.standard_normal((count, orbits.ROW_LENGTH))  # a little inside the prior, where its modes lie
    is_round, is_keplerian = (draws := rng.random(count)) < population.round_share, draws > 1 - _KEPLERIAN_SHAPES
    points[:, orbits.KIND] = np.select([is_keplerian, is_round], [orbits.KEPLERIAN, orbits.ROUND], orbits.ECCENTRIC)
    is_round &= ~is_keplerian
    eccentricity = np.maximum(given["eccentricity"] + _ECCENTRICITY_STEP * (rng.random(count) - 0.5), 0.01)
    length = BinaryModel(Priors(population, (1, 2))).eccentricity_length(eccentricity, False)
    vector = np.where(is_round, 1.0, length) * np.exp(1j * np.radians(90 - given["omega_deg"]))
    points[:, orbits.E_COS], points[:, orbits.E_SIN] = vector.real, vector.imag
    points[:, orbits.MASS] = given["log_mass"] + np.log10(1 + given["redshift"])
    edge = lensing_cos_inclination(speed_c(given["period_days"], given["log_mass"], given["redshift"]), 1.0)
    points[:, orbits.IMPACT] = ndtri(np.clip(np.cos(np.radians(given["inclination_deg"])) / edge / 2, 0.01, 0.5))
    share = _MINIDISKS_SHARE * given["light_share"]
    points[:, orbits.SHARE] = (logit(share) - orbits.SHARE_CENTRE) / orbits.SHARE_SPREAD
    points[:, [orbits.ADVANCE, orbits.DOPPLER]] *= 0.5  # these matter little, and the optimiser finds them at once
    points[:, orbits.THIN] = points[is_keplerian, orbits.MASS_RATIO] = 0
    return points


def best_of(model: BinaryModel, likelihood: Likelihood, groups: list[Floats], count: int) -> Trials:
    """The likeliest few of each group, each scaled to its best amplitude, as the matched filter does."""
    groups = [points for points in groups if len(points)]
    if not groups:
        return Trials(np.empty((0, orbits.ROW_LENGTH)))
    points = np.vstack(groups)
    cross, norm, log_prior = likelihood.match(model, points)
    old, share = points[:, orbits.SHARE].copy(), model.orbits(points)["share"]
    scale = np.minimum(np.fmax(cross / norm, _LEAST_SCALE), _MOST_SHARE / share)
    points[:, orbits.SHARE] += np.log(scale * (1 - share) / (1 - scale * share)) / orbits.SHARE_SPREAD  # of the logit
    merit = scale * cross - scale**2 * norm / 2 + log_prior + (old**2 - points[:, orbits.SHARE] ** 2) / 2
    merit, rows, start = np.where(np.isnan(merit), -np.inf, merit), [], 0
    for group in groups:
        order = start + np.argsort(-merit[start : start + len(group)], kind="stable")
        # No optimiser can change a binary's kind, so the best of each kind goes on.
        for kind in orbits.KINDS:
            rows += [*order[points[order, orbits.KIND] == kind][: count - 1 if kind == orbits.ECCENTRIC else 1]]
        start += len(group)
    top = int(merit.argmax())
    period_days = (points[top, orbits.LAST_DAY] - points[top, orbits.FIRST_DAY]) / points[top, orbits.ORBITS]
    return Trials(points[rows], float(cross[top] / np.sqrt(norm[top])), float(period_days))
