"""Fit one candidate with the full model, starting from what the search found."""

from collections.abc import Callable
from dataclasses import MISSING, asdict, fields, replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup import sampler
from broker_plugin.followup.batch import Table
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.followup.posterior import WALKERS, Posterior
from broker_plugin.followup.record import CHOICES, PARAMETERS, Fit, binary_at
from broker_plugin.followup.settle import settle
from broker_plugin.followup.space import LOG_MASS, PERIOD_REACH, Space
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.noise.brightness import Brightness, brightness_of
from broker_plugin.noise.drw import Whitener
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.settings import Settings

MAX_EPOCHS = 20_000
ENOUGH_SAMPLES = 1.25 * WALKERS  # walkers that never move count once each
_KEPT_STEPS = 5


def fit_curve(
    curve: LightCurve,
    options: FitOptions | None = None,
    settings: Settings | None = None,
    advance: Callable[[int], object] = lambda steps: None,
) -> Fit:
    """Search the curve, and fit the best binary in it. `advance` is told of progress, out of `total_steps`."""
    from broker_plugin.search.pipeline import analyse

    if len(curve) > MAX_EPOCHS:
        raise InputError(f"object {curve.object_id}: {len(curve)} epochs, over fit's limit of {MAX_EPOCHS}; bin them")
    settings = replace(settings or Settings(), method="selflens")
    analysis = analyse(curve, settings)
    if analysis.evidence is not None and not analysis.evidence.samples:  # the first pass saw nothing in it
        analysis = analyse(curve, replace(settings, exhaustive=True))
    return fit_analysis(analysis, options or FitOptions(), settings, advance)


def total_steps(options: FitOptions) -> int:
    """Finding the islands takes about as long as the steps that are discarded."""
    return options.steps + _discarded(options) + options.both_evidences * (options.steps // 4)


def _discarded(options: FitOptions) -> int:
    return round(0.7 * options.steps)


def fit_analysis(analysis: Analysis, options: FitOptions, settings: Settings, advance: Callable[[int], object]) -> Fit:
    curve, evidence, rng = analysis.curve, analysis.evidence, np.random.default_rng(options.seed)
    if evidence is None or not evidence.samples:
        raise InputError(
            f"object {curve.object_id}: the search found nothing to fit (status {analysis.result.status}); "
            "give a longer light curve"
        )
    if not evidence.in_magnitudes:
        raise InputError(f"object {curve.object_id}: a flare's height needs total flux; add the reference flux")
    data = brightness_of(curve)
    space, points = _start(analysis, evidence.samples, data, _with_catalogue(options, curve), settings, rng)
    posterior = Posterior(space, curve, evidence.is_outlier, options.noise, points)
    discarded = _discarded(options)
    points, atlas = settle(posterior, points, discarded, rng, advance)
    chain, log_densities = posterior.sample(points, atlas, options.steps - discarded, rng, advance)
    (samples, best), data = _samples(posterior, chain), posterior.data
    noise, residual = posterior.noise.whitener, data.value - _signal(best, data)
    mixing = [samples[name].reshape(-1, WALKERS) for name in ("period_days", "inclination_deg", "log_mass")]
    effective_samples = min(map(sampler.effective_samples, mixing))

    evidences = {options.noise: posterior.log_evidences(chain, log_densities, rng)}
    for other in set(NOISE_MODELS) - {options.noise} if options.both_evidences else ():
        evidences[other] = posterior.under(other, chain[-1], atlas, options.steps // 4, rng, advance)
    return Fit(
        object_id=curve.object_id,
        options=space.options,
        samples=samples,
        best=best,
        log_bayes_factors={name: with_binary - alone for name, (with_binary, alone) in evidences.items()},
        log_evidences={
            n + part: x for n, pair in evidences.items() for part, x in zip(("+binary", ""), pair, strict=True)
        },
        noise=asdict(noise.noise) | (asdict(noise.oscillator) if hasattr(noise, "oscillator") else {}),
        red_noise=residual - Whitener(data, posterior.walk, posterior.ignored).residuals(residual),
        ignored=posterior.ignored,
        effective_samples=effective_samples,
        notes=_notes(analysis, effective_samples),
    )


def _with_catalogue(options: FitOptions, curve: LightCurve) -> FitOptions:
    if options.redshift is None:
        options = replace(options, redshift=curve.redshift)
    if options.log_mass is None and curve.log_mass is not None:
        options = replace(options, log_mass=float(np.clip(curve.log_mass, *LOG_MASS)))
    return options


def _start(
    analysis: Analysis,
    found: Table,
    data: Brightness,
    options: FitOptions,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Space, Floats]:
    """The coordinates, centred on the search's best period, and the walkers' first places."""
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
    points = space.brought_inside(points)
    allowed = np.flatnonzero(np.isfinite(space.binaries(points)[2]))
    if len(allowed) < 4:
        raise InputError(
            f"object {analysis.curve.object_id}: no binary within the fit's priors (docs/fit.md) has the search's "
            "flares; check the redshift, or leave it free"
        )
    return space, points[np.resize(allowed, WALKERS)]


def _samples(posterior: Posterior, chain: Floats) -> tuple[Table, Binary]:
    points = chain[np.linspace(0, len(chain) - 1, _KEPT_STEPS).astype(int)].reshape(-1, chain.shape[2])
    table, batch, _ = posterior.space.binaries(points)
    orbits_left = np.floor((posterior.data.mjd[-1] - posterior.space.flare_mjd) / np.median(table["period_days"])) + 1
    table["next_flare_mjd"] = table["flare_mjd"] + orbits_left * table["period_days"]
    table["source_out_accretes"] = (batch.rates[:, 0] > batch.rates[:, 1]) == table["primary_behind"]
    if not posterior.space.options.unequal_masses:  # for equal masses, a swap is only a change of names
        swapped = table["swap_accretion"]
        table |= {"omega_deg": (table["omega_deg"] + 180 * swapped) % 360, "primary_behind": swapped}
        table["swap_accretion"] = np.zeros(len(points), dtype=bool)
    table["finite_source"] = np.full(len(points), posterior.space.options.finite_source)
    samples = {name: table[name] for name in (*PARAMETERS, *CHOICES, *(field.name for field in fields(Binary)))}
    log_likelihood = np.concatenate([posterior.terms(part)[1] for part in np.split(points, _KEPT_STEPS)])
    return samples, binary_at(samples, int(log_likelihood.argmax()))


def _signal(binary: Binary, data: Brightness) -> Floats:
    return brightening_mag(binary, data.mjd, data.wavelength_angstrom[data.group])


def _notes(analysis: Analysis, effective_samples: float) -> tuple[str, ...]:
    result, notes = analysis.result, []
    if not result.is_candidate:
        vetoes = f" ({', '.join(result.vetoes)})" if result.vetoes else ""
        notes.append(f"the search does not call this a candidate{vetoes}: the intervals assume that it is a binary")
    for name, odds in (("half", result.half_period_odds), ("double", result.double_period_odds)):
        if odds is not None and odds > 0.01:
            notes.append(
                f"the search gives odds of {odds:.2g} on {name} this period, which the intervals leave out; "
                "fit that too, with --min-period-days and --max-period-days"
            )
    if effective_samples < ENOUGH_SAMPLES:
        notes.append(f"only {effective_samples:.0f} effective samples: the walkers mixed slowly; give more steps")
    return tuple(notes)
