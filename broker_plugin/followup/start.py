"""From the search's answer to the fit's coordinates and first walkers."""

from dataclasses import MISSING, fields, replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup.batch import Table
from broker_plugin.followup.options import FitOptions
from broker_plugin.followup.posterior import WALKERS, Posterior
from broker_plugin.followup.space import PERIOD_REACH, Space
from broker_plugin.lightcurve import Floats
from broker_plugin.model.binary import Binary
from broker_plugin.noise.brightness import brightness_of
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.settings import Settings


def start(
    analysis: Analysis, options: FitOptions, settings: Settings, rng: np.random.Generator, fraction: float = 1.0
) -> tuple[Posterior, Floats]:
    """The posterior, centred on this fraction of the search's best period, and the walkers' first places."""
    curve, evidence = analysis.curve, analysis.evidence
    if evidence is None or not evidence.samples:
        raise InputError(
            f"object {curve.object_id}: the search found nothing to fit (status {analysis.result.status}); "
            "give a longer light curve"
        )
    if not evidence.in_magnitudes:
        raise InputError(f"object {curve.object_id}: a flare's height needs total flux; add the reference flux")
    found, data = evidence.samples, brightness_of(curve)
    periods, reported = found["period_days"], analysis.result.period_days
    nearest = periods[np.abs(periods - (reported or np.median(periods))).argmin()]
    rows = rng.choice(np.flatnonzero(np.abs(np.log(periods / nearest)) < PERIOD_REACH / 2), WALKERS)
    defaults: Table = {field.name: np.array(field.default) for field in fields(Binary) if field.default is not MISSING}
    chosen = {name: np.broadcast_to(column, periods.shape)[rows] for name, column in (defaults | found).items()}
    period_days = float(np.median(chosen["period_days"]))
    middle_mjd = np.average(data.mjd, weights=data.err**-2)
    flares = chosen["flare_mjd"] + chosen["period_days"] * np.round((middle_mjd - chosen["flare_mjd"]) / period_days)
    flare_mjd = float(np.quantile(flares, 0.5, method="lower"))
    shortest, longest = settings.period_range_days(data.baseline_days)
    space = Space(
        options, period_days, (shortest, max(longest, 1.2 * shortest)), flare_mjd, 0.0, data.wavelength_angstrom
    )
    space = space.cut_away_from(chosen)
    points = space.points_near(chosen, rng)
    points += 0.02 * np.maximum(points.std(axis=0), 1e-6) * rng.standard_normal(points.shape)
    space = replace(space, period_days=fraction * period_days)  # the same main flare, more often
    points = space.brought_inside(points)
    allowed = np.flatnonzero(np.isfinite(space.binaries(points)[2]))
    if len(allowed) < 4:
        raise InputError(
            f"object {curve.object_id}: no binary within the fit's priors (docs/fit.md) has the search's "
            "flares; check the redshift, or leave it free"
        )
    points = points[np.resize(allowed, WALKERS)]
    return Posterior(space, curve, evidence.is_outlier, options.noise, points), points
