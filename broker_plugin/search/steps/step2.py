"""Step 2: the light between the flares fixes the periapsis, and the bank's shapes are tried around it."""

import numpy as np

from broker_plugin.inference import orbits
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import PATTERN_ECCENTRICITIES, Orbits, Priors, eccentricity_vector
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.steps.templates import Trials, best_of
from broker_plugin.search.tuning import TUNING


def step2(first: FirstPass, likelihood: Likelihood, priors: Priors, shapes: Floats) -> Trials:
    pulses, groups = first.pulses, []
    least = max(pulses.score - TUNING.rival_log_odds, min(first.score - TUNING.rival_log_odds, 0))
    chosen: list[tuple[float, int]] = []
    for k in np.argsort(-pulses.log_odds):
        if len(chosen) == TUNING.rival_pulses or (chosen and pulses.log_odds[k] < least):
            break
        period_days, pattern = pulses.periods_days[k], pulses.patterns[k]
        if any(abs(period_days / other - 1) < 0.03 and pattern == same for other, same in chosen):
            continue
        chosen.append((period_days, pattern))
        points = shapes[: len(shapes) // 8].copy()
        points[:, orbits.PATTERN], points[:, orbits.SOURCE_LIGHT] = pattern, points[:, orbits.SOURCE_LIGHT] + 1
        anomaly = np.arctan2(points[:, orbits.E_SIN], points[:, orbits.E_COS])
        vector = eccentricity_vector(PATTERN_ECCENTRICITIES[pattern], anomaly)
        points[:, orbits.E_COS], points[:, orbits.E_SIN] = vector
        groups.append(
            around_periapsis(priors, points, period_days, pulses.periapsis_days[k], first.nights.baseline_days)
        )
    return best_of(likelihood, priors, groups, TUNING.starts_each)


def around_periapsis(
    priors: Priors, points: Floats, period_days: float, periapsis_day: float, baseline_days: float
) -> Floats:
    """Give the points this radial period and periapsis, wherever that puts their flares."""
    points[:, orbits.ORBITS] = max(round(0.6 * baseline_days / period_days), 1)
    points[:, orbits.FIRST], points[:, orbits.LAST] = 0, period_days * points[:, orbits.ORBITS]
    periapsis_day += period_days * np.rint((baseline_days / 2 - periapsis_day) / period_days)
    for _ in range(2):  # the advance depends a little on the period
        now = Orbits(priors, points)
        for column in (orbits.FIRST, orbits.LAST):
            points[:, column] = periapsis_day + (points[:, column] - now.periapsis_day) * period_days / now.period_days
    return points
