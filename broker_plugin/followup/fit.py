"""Fit one candidate with the full model, starting from what the search found."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup import sampler
from broker_plugin.followup.atlas import Atlas
from broker_plugin.followup.batch import Table
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.followup.posterior import WALKERS, Posterior
from broker_plugin.followup.record import CHOICES, PARAMETERS, Fit, binary_at
from broker_plugin.followup.rivals import Rival, weigh_periods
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
_SAMPLED_PROBABILITY = 0.02  # a rival period with less cannot reach a 95% interval
_NOTED_PROBABILITY = 0.005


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
    winner, *rivals = weigh_periods(analysis, _with_catalogue(options, curve), settings, rng)
    posterior = winner.posterior
    chain, log_densities, atlas = _walk(winner, options, rng, advance)
    (samples, best), data = _samples(posterior, chain), posterior.data
    noise, residual = posterior.noise.whitener, data.value - _signal(best, data)
    mixing = [samples[name].reshape(-1, WALKERS) for name in ("period_days", "inclination_deg", "log_mass")]
    effective_samples = min(map(sampler.effective_samples, mixing))

    evidences = {options.noise: posterior.log_evidences(chain, log_densities, rng)}
    for other in set(NOISE_MODELS) - {options.noise} if options.both_evidences else ():
        evidences[other] = posterior.under(other, chain[-1], atlas, options.steps // 4, rng, advance)
    notes = _notes(analysis, posterior.space.period_days, effective_samples)
    if rivals and rivals[0].probability >= _SAMPLED_PROBABILITY:
        second = rivals.pop(0)
        others, _ = _samples(second.posterior, _walk(second, options, rng, lambda steps: None)[0])
        samples = _mixed(samples, others, second.probability / (second.probability + winner.probability), rng)
        notes.append(_rival_note(second, "the intervals take it in, and the plots leave it out"))
    notes += [_rival_note(one, "the intervals leave it out") for one in rivals if one.probability >= _NOTED_PROBABILITY]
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
        notes=tuple(notes),
    )


def _walk(
    rival: Rival, options: FitOptions, rng: np.random.Generator, advance: Callable[[int], object]
) -> tuple[Floats, Floats, Atlas]:
    discarded = _discarded(options)
    points, atlas = settle(rival.posterior, rival.points, discarded, rng, advance)
    return *rival.posterior.sample(points, atlas, options.steps - discarded, rng, advance), atlas


def _mixed(samples: Table, others: Table, others_share: float, rng: np.random.Generator) -> Table:
    size = len(samples["period_days"])
    from_others = rng.permutation(size) < others_share * size
    return {name: np.where(from_others, others[name], column) for name, column in samples.items()}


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


def _notes(analysis: Analysis, period_days: float, effective_samples: float) -> list[str]:
    result, notes = analysis.result, []
    if not result.is_candidate:
        vetoes = f" ({', '.join(result.vetoes)})" if result.vetoes else ""
        notes.append(f"the search does not call this a candidate{vetoes}: the intervals assume that it is a binary")
    if result.period_days and abs(np.log(period_days / result.period_days)) > PERIOD_REACH:
        notes.append(f"the full model prefers this period to the search's {result.period_days:.2f} days")
    if effective_samples < ENOUGH_SAMPLES:
        notes.append(f"only {effective_samples:.0f} effective samples: the walkers mixed slowly; give more steps")
    return notes


def _rival_note(rival: Rival, treatment: str) -> str:
    return (
        f"a period of {rival.posterior.space.period_days:.2f} days has a probability of about {rival.probability:.0%}: "
        f"{treatment}; to fit one period alone, give --min-period-days and --max-period-days"
    )
