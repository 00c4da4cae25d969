"""The bank as points in the binary's coordinates, and the choice of the best among many points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logit

from broker_plugin.inference import orbits
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import Priors, eccentricity_vector
from broker_plugin.lightcurve import Floats
from broker_plugin.model.accretion import ECCENTRICITIES
from broker_plugin.model.bank import Bank
from broker_plugin.model.orbit import speed_c


@dataclass(frozen=True, eq=False)
class Trials:
    """The best templates of one step, which are starts for Step 3."""

    points: Floats
    snr: float | None = None  # of the best of all
    period_days: float | None = None


@lru_cache(maxsize=4)
def bank_points(bank: Bank) -> Floats:
    """The bank's shapes, with no period. What a bank does not hold (mass ratio, disks, colour) comes from the prior."""
    given, rng = bank.parameters, np.random.default_rng(0)
    points = 0.8 * rng.standard_normal((len(bank), orbits.WIDTH))
    # A bank's eccentricities stand for their neighbourhoods, and one in six for the orbits that gas has made round.
    is_round = rng.random(len(bank)) < 1 / 6
    e = np.where(is_round, 0.05, given["eccentricity"]) + rng.uniform(-0.05, 0.05, len(bank))
    points[:, orbits.E_COS], points[:, orbits.E_SIN] = eccentricity_vector(e, np.radians(90 - given["omega_deg"]))
    mean, err = Priors((1, 2)).stretched_mass
    points[:, orbits.MASS] = 2 * np.tanh((given["log_mass"] + np.log10(1 + given["redshift"]) - mean) / err / 2)
    ring = np.sqrt(2) * speed_c(given["period_days"], given["log_mass"], given["redshift"])
    points[:, orbits.IMPACT] = 1.5 * np.tanh(np.cos(np.radians(given["inclination_deg"])) / ring / 2)
    points[:, orbits.SHARE], points[:, orbits.DOPPLER] = (
        logit(given["light_share"] / 2),
        0.5 * points[:, orbits.DOPPLER],
    )
    points[:, orbits.PATTERN] = given["accretion"] * pattern_near(e, rng)
    # One in four stays near the bank's own binary, whose holes are equal points on a fixed orbit.
    plain = np.flatnonzero(rng.random(len(bank)) < 1 / 4)
    points[plain[:, None], [orbits.MASS_RATIO, orbits.SIZE, orbits.ADVANCE]] = 0, -1.3, -2
    points[plain, orbits.IMPACT] *= rng.random(len(plain))
    alone = plain[given["accretion"][plain] == 0]
    points[alone[:, None], [orbits.SIZE, orbits.ADVANCE, orbits.DOPPLER, orbits.PATTERN]] = 0, 0, 0, orbits.FLARES_ALONE
    return points


def pattern_near(eccentricity: Floats, rng: np.random.Generator) -> Floats:
    """The accretion pattern of each eccentricity, with either hole as the source."""
    nearest = np.abs(eccentricity[:, None] - np.array(ECCENTRICITIES)).argmin(axis=1)
    return 1.0 + 2 * nearest + rng.integers(2, size=len(nearest))


def best_of(likelihood: Likelihood, priors: Priors, groups: list[Floats], count: int) -> Trials:
    """The likeliest few of each group, each scaled to its best amplitude as the matched filter does."""
    best, snr, period_days = [np.empty((0, orbits.WIDTH))], None, None
    for points in filter(len, groups):
        cross, norm, prior = likelihood.match(priors, points)
        share = expit(orbits.SHARE_SPREAD * points[:, orbits.SHARE] + orbits.SHARE_CENTRE)
        scale = np.clip(np.nan_to_num(cross / norm), 0.02, 0.95 / share)
        rows = np.argsort(-np.nan_to_num(scale * cross - scale**2 * norm / 2 + prior, nan=-np.inf))[:count]
        best.append(points[rows])
        best[-1][:, orbits.SHARE] = (logit(scale * share)[rows] - orbits.SHARE_CENTRE) / orbits.SHARE_SPREAD
        top, own_snr = best[-1][0], float(cross[rows[0]] / np.sqrt(norm[rows[0]]))
        if snr is None or own_snr > snr:
            snr, period_days = own_snr, float((top[orbits.LAST] - top[orbits.FIRST]) / top[orbits.ORBITS])
    return Trials(np.concatenate(best), snr, period_days)
