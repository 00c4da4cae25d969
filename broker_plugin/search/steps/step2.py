"""Step 2: the light between the flares gives the period, and the bank's shapes are tried on it at every phase."""

import numpy as np

from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.inference.orbits import FIRST_DAY, LAST_DAY, ORBITS, BinaryModel
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.templates import Trials, best_of

_GROUPS = 4  # measured: of shapes, each of which gives its own starts
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly round a circle


def step2(model: BinaryModel, likelihood: Likelihood, period_days: float, effort: Effort) -> Trials:
    """`period_days` is the wave's. Pulses come once in a radial period, and the Doppler boost once between flares."""
    baseline_days, groups = likelihood.covariance.nights.baseline_days, []
    for _ in range(_GROUPS):
        points = effort.next_shapes().copy()
        points[:, ORBITS] = orbits = max(round(0.6 * baseline_days / period_days), 1)
        middle_days = baseline_days / 2 + period_days * (np.arange(len(points)) * _GOLDEN % 1 - 0.5)
        if model.ephemeris and model.ephemeris.day is not None:  # then only one phase is wanted
            middle_days[:] = model.ephemeris.day + period_days * (
                round((middle_days.mean() - model.ephemeris.day) / period_days) + orbits % 2 / 2
            )
        span_days = np.full(len(points), orbits * period_days)
        for _ in range(3 if model.pulses else 1):  # the advance depends a little on the period
            points[:, FIRST_DAY], points[:, LAST_DAY] = middle_days - span_days / 2, middle_days + span_days / 2
            span_days = span_days * period_days / model.orbits(points)["period_days"]
        groups.append(points)
    return best_of(model, likelihood, groups, effort.starts)
