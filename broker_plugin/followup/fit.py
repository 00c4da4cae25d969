"""Fit one candidate with the full model, starting from what the search found."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup import sampler
from broker_plugin.followup.batch import Table
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.followup.posterior import WALKERS, Posterior
from broker_plugin.followup.record import CHOICES, PARAMETERS, Fit, binary_at
from broker_plugin.followup.rivals import best_period
from broker_plugin.followup.settle import settle
from broker_plugin.followup.space import LOG_MASS, PERIOD_REACH
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.noise.brightness import Brightness
from broker_plugin.noise.drw import Whitener
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.pipeline import analyse
from broker_plugin.search.settings import Settings

MAX_EPOCHS = 20_000
ENOUGH_SAMPLES = 1.25 * WALKERS  # walkers that never move count once each
_KEPT_STEPS = 5
_CLOSE_LOG_ODDS = -5.0


def fit_curve(
    curve: LightCurve,
    options: FitOptions | None = None,
    settings: Settings | None = None,
    advance: Callable[[int], object] = lambda steps: None,
) -> Fit:
    """Search the curve, and fit the best binary in it. `advance` is told of progress, out of `total_steps`."""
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
    curve, rng = analysis.curve, np.random.default_rng(options.seed)
    posterior, points, rivals = best_period(analysis, _with_catalogue(options, curve), settings, rng)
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
        options=posterior.space.options,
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
        notes=_notes(analysis, posterior.space.period_days, rivals, effective_samples),
    )


def _with_catalogue(options: FitOptions, curve: LightCurve) -> FitOptions:
    if options.redshift is None:
        options = replace(options, redshift=curve.redshift)
    if options.log_mass is None and curve.log_mass is not None:
        options = replace(options, log_mass=float(np.clip(curve.log_mass, *LOG_MASS)))
    return options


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


def _notes(
    analysis: Analysis, period_days: float, rivals: dict[float, float], effective_samples: float
) -> tuple[str, ...]:
    result, notes = analysis.result, []
    if not result.is_candidate:
        vetoes = f" ({', '.join(result.vetoes)})" if result.vetoes else ""
        notes.append(f"the search does not call this a candidate{vetoes}: the intervals assume that it is a binary")
    if result.period_days and abs(np.log(period_days / result.period_days)) > PERIOD_REACH:
        notes.append(f"the full model prefers this period to the search's {result.period_days:.2f} days")
    for rival_days, log_odds in rivals.items():
        if log_odds > _CLOSE_LOG_ODDS:
            notes.append(
                f"a period of {rival_days:.2f} days has odds of about {np.exp(log_odds):.1g} against this one, and the "
                "intervals leave it out; fit that too, with --min-period-days and --max-period-days"
            )
    if effective_samples < ENOUGH_SAMPLES:
        notes.append(f"only {effective_samples:.0f} effective samples: the walkers mixed slowly; give more steps")
    return tuple(notes)
