"""Fit one candidate: the search's own inference, run for longer and with the noise free."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.followup.record import Fit, binary_at
from broker_plugin.inference.forecast import flares_near
from broker_plugin.inference.intervals import DIRECTIONS, for_intervals
from broker_plugin.inference.likelihood import Places
from broker_plugin.inference.orbits import BinaryModel, nearest_flares
from broker_plugin.inference.posterior import KEPT_STEPS, Posterior, draw_posterior
from broker_plugin.inference.sample import effective_samples
from broker_plugin.inference.solution import Solution, refit
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.methods import search
from broker_plugin.model.bank import load_bank
from broker_plugin.noise.covariance import SMOOTH
from broker_plugin.noise.fit import NoiseFit, drawn
from broker_plugin.search.pipeline import screen
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.found import Steps
from broker_plugin.search.steps.run import three_steps
from broker_plugin.search.steps.templates import bank_shapes
from broker_plugin.search.verdict.describe import closest_fit, from_prior, likeliest_period, time_flares
from broker_plugin.search.verdict.hypotheses import against_singles

MAX_EPOCHS = 20_000
NOISE_DRAWS = 4  # each has a chain of its own
WALKERS = 100  # with the steps that each chain keeps, they make 4,000 samples
ENOUGH_SAMPLES = 300  # the ends of a 68% interval are then good to a tenth of its half width
_DIRECTIONS = 3 * DIRECTIONS  # guessed: of periapsis, since time matters less here than in a search
_NO_ORBIT = "the data do not show two flares of one orbit, so no parameter is given; samples.csv holds guesses only"
_RIVAL_PERIOD = 0.05  # in ln: periods further apart than this are different solutions


def fit_curve(
    curve: LightCurve,
    options: FitOptions | None = None,
    settings: Settings | None = None,
    advance: Callable[[int], object] = lambda steps: None,
) -> Fit:
    """Search the curve, and fit the best binary in it. `advance` is told of progress, out of `total_steps`.

    The fit has `samples`, `interval(name)`, `best` (a `Binary`) and `summary()`, in days, degrees and solar masses.

    >>> fit = selflens.fit_curve(selflens.fiducial(1).curve, selflens.FitOptions(redshift=0.5, steps=100))
    >>> round(fit.interval("period_days")["median"])
    365
    """
    if len(curve) > MAX_EPOCHS:
        raise InputError(f"object {curve.object_id}: {len(curve)} epochs, over fit's limit of {MAX_EPOCHS}; bin them")
    options, settings = (
        _with_catalogue(options or FitOptions(), curve),
        replace(settings or Settings(), method="selflens"),
    )
    result = search(curve, settings)
    if result.status != "ok":
        raise InputError(f"object {curve.object_id}: the search's status is {result.status}; give a longer light curve")
    with np.errstate(all="ignore"):
        steps = _exhaustive_steps(curve, options, settings)
        names = NOISE_MODELS if options.both_evidences else (options.noise,)
        under = {name: _under(name, steps) for name in names}
        weighed = {name: against_singles(own.first, own) for name, own in under.items()}
        solutions = for_intervals(under[options.noise].solutions, _DIRECTIONS)
        solution = closest_fit(under[options.noise], likeliest_period(solutions)[0])
        rng = np.random.default_rng(options.seed)
        posterior = Posterior.joined(
            [
                draw_posterior(_with_drawn_noise(solutions, rng), WALKERS, options.steps, rng, advance)
                for _ in range(NOISE_DRAWS)
            ]
        )
        samples, flares_seen = _samples(solution, posterior, rng)
    mixing = (samples[name].reshape(KEPT_STEPS, -1) for name in ("flare_period_days", "inclination_deg", "log_mass"))
    effective, own = min(map(effective_samples, mixing)), weighed[options.noise]
    has_orbit = bool(flares_seen > 1 and own.with_period_share > 0.5 and own.score > 0)
    notes = _notes(samples["flare_period_days"], effective, result.period_days) if has_orbit else [_NO_ORBIT]
    if not result.is_candidate:
        vetoes = f" ({'; '.join(result.vetoes)})" if result.vetoes else ""
        notes.insert(0, f"the search does not call this a candidate{vetoes}: any intervals assume that it is a binary")
    noise, nights = solution.noise, solution.noise.nights
    best = Posterior.at(solution.model, solution.train.point[None], np.zeros(1, dtype=bool), rng)
    best = replace(best, redshift=np.median(posterior.redshift, keepdims=True))
    # A Binary lacks the pulses, and the height that they add to its flares, so those go with the red noise.
    unfed = replace(solution.model, pulses=None).light(solution.train.point, Places.of(nights))
    beside = noise.red_noise() + noise.mean + (solution.train.signal - unfed if solution.pulses else 0)
    return Fit(
        object_id=curve.object_id,
        curve=curve,
        options=options,
        samples=samples,
        best=binary_at(
            best.binaries(nights.start_mjd) | {"eddington_ratio": np.median(samples["eddington_ratio"], keepdims=True)},
            0,
        ),
        log_bayes_factors={name: each.score for name, each in weighed.items()},
        log_evidences={
            name + part: each.evidences.single + more
            for name, each in weighed.items()
            for part, more in (("+binary", each.score), ("", 0))
        },
        noise=noise.summary(),
        red_noise=beside[nights.point_of_epoch],
        ignored=noise.is_outlier[nights.point_of_epoch],
        effective_samples=effective,
        notes=tuple(notes),
        has_orbit=has_orbit,
        from_prior=(*from_prior(posterior), "eddington_ratio", *["redshift"] * (options.redshift is None)),
    )


def total_steps(options: FitOptions) -> int:
    return NOISE_DRAWS * options.steps


def _with_catalogue(options: FitOptions, curve: LightCurve) -> FitOptions:
    if options.redshift is None:
        options = replace(options, redshift=curve.redshift)
    if options.log_mass is None and curve.log_mass is not None:
        options = replace(options, log_mass=float(np.clip(curve.log_mass, 6, 11)))
    return options


def _exhaustive_steps(curve: LightCurve, options: FitOptions, settings: Settings) -> Steps:
    known = replace(curve.until(settings.until_mjd), redshift=options.redshift, log_mass=options.log_mass)
    first = screen(known, settings, options.log_mass_err)
    if not first.nights.epochs.in_magnitudes:
        raise InputError(f"object {curve.object_id}: it has no total flux; give total flux or magnitudes to fit it")
    model = BinaryModel(
        first.priors,
        finite_source=options.finite_source,
        unequal_masses=options.unequal_masses,
        min_light_share=options.min_light_share,
    )
    shapes = bank_shapes(load_bank(settings.bank), first.priors)
    return three_steps(first, model, Effort(shapes, len(first.nights.value), exhaustive=True))


def _under(name: str, steps: Steps) -> Steps:
    """The search's red noise is an overdamped oscillator. Without its smooth part it is a damped random walk."""
    if name == "oscillator":
        return steps

    def rough(noise: NoiseFit) -> NoiseFit:
        return replace(noise, variances=np.where(np.arange(len(noise.variances)) == SMOOTH, 0, noise.variances))

    first = steps.first
    strays = first.strays and replace(first.strays, noise=rough(first.strays.noise))
    solutions = [refit(each.model, rough(each.noise), each.modes.points, each.pulses) for each in steps.solutions]
    first = replace(first, noise=rough(first.noise), strays=strays)
    return replace(steps, first=first, solutions=sorted(solutions, key=lambda each: each.log_evidence, reverse=True))


def _with_drawn_noise(solutions: list[Solution], rng: np.random.Generator) -> list[Solution]:
    return [replace(each, noise=drawn(each.noise, rng)) for each in solutions]


def _samples(solution: Solution, posterior: Posterior, rng: np.random.Generator) -> tuple[dict[str, Floats], int]:
    """The columns of samples.csv, and the number of flares that were seen."""
    (measured, timing), train, orbits = time_flares(solution, posterior), solution.train, posterior.orbits
    population, start_mjd, soonest = solution.model.priors.population, train.nights.start_mjd, timing.coming[0]
    source_is_main = nearest_flares(posterior.points, orbits, train.days[train.loudest(train.is_main)])[0] % 1 == 0
    # The disks' sizes and colours are free, so the light says nothing of the Eddington ratio.
    eddington = population.eddington_ratio * 10 ** rng.normal(0, population.log_eddington_scatter, len(orbits))
    samples = posterior.binaries(start_mjd) | {
        "eddington_ratio": np.clip(eddington, 1e-4, 100),
        "flare_period_days": timing.periods_days,
        "next_flare_mjd": start_mjd + flares_near(posterior, soonest.when.day, soonest.width_days),
        "advance_deg_per_orbit": 360 * orbits["advance"],
        "years_to_merger": orbits["years_to_merger"].copy(),
        "source_out_accretes": (orbits["source_light"] > 0.5) == source_is_main,
        "primary_behind": ~posterior.source_is_lighter == source_is_main,
    }
    return samples, int(measured.is_seen.sum())


def _notes(periods_days: Floats, effective: float, searched_days: float | None) -> list[str]:
    notes, period_days = [], float(np.quantile(periods_days, 0.5, method="nearest"))
    if searched_days and abs(np.log(period_days / searched_days)) > _RIVAL_PERIOD:
        notes.append(f"the longer run prefers this period to the search's {searched_days:.2f} days")
    if len(others := periods_days[np.abs(np.log(periods_days / period_days)) > _RIVAL_PERIOD]):
        notes.append(
            f"other periods, such as {np.quantile(others, 0.5, method='nearest'):.2f} days, have a chance of about "
            f"{len(others) / len(periods_days):.0%}; to fit one alone, give --min-period-days and --max-period-days"
        )
    if effective < ENOUGH_SAMPLES:
        notes.append(f"only {effective:.0f} effective samples: the walkers mixed slowly; give more steps")
    return notes
