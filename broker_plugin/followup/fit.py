"""Fit one candidate: the search's own inference, run for longer and with the noise free."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.followup.options import NOISE_MODELS, FitOptions
from broker_plugin.followup.record import Fit, binary_at
from broker_plugin.inference.binaries import binaries
from broker_plugin.inference.forecast import mean_periods_days, misfit_days, nearest_flare
from broker_plugin.inference.orbits import Orbits, Priors
from broker_plugin.inference.sample import effective_samples, sample
from broker_plugin.inference.solution import Solution, settle
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.model.bank import load_bank
from broker_plugin.model.binary import Binary
from broker_plugin.noise.covariance import SMOOTH
from broker_plugin.noise.fit import Noise, drawn
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.pipeline import search
from broker_plugin.search.screen.first_pass import first_pass
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.run import three_steps
from broker_plugin.search.verdict import rivals, vetting
from broker_plugin.search.verdict.judge import timing

MAX_EPOCHS = 20_000
NOISE_DRAWS = 4  # each has a chain of its own
WALKERS = 100
KEPT_STEPS = 10  # of each chain, from its second half, which makes 4,000 samples
_THINNING = 2
ENOUGH_SAMPLES = 300  # the ends of a 68% interval are then good to a tenth of its half width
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
    nights = nights_of(curve)
    if not nights.epochs.in_magnitudes:
        raise InputError(f"object {curve.object_id}: it has no total flux; give total flux or magnitudes to fit it")
    with np.errstate(all="ignore"):
        first = first_pass(nights, settings.period_range_days(float(curve.mjd[-1] - curve.mjd[0])))
        given = {
            name: getattr(options, name) for name in (field.name for field in fields(Priors)) if hasattr(options, name)
        }
        found = three_steps(
            first, Priors(first.periods_days, **given), load_bank(settings.bank), exhaustive=True
        ).solution
        assert found is not None  # an exhaustive search never gives up
        names = NOISE_MODELS if options.both_evidences else (options.noise,)
        solutions = {name: settle(_under(name, found.noise), found.priors, found.peaks) for name in names}
        evidences = {name: rivals.evidences(_under(name, first.noise), solutions[name]) for name in names}
        solution = solutions[options.noise].shorter_if_tied()
        samples, effective = _samples(solution, options, advance)
    best = binaries(solution.train.orbit, np.median(samples["redshift"], keepdims=True), nights.start_mjd)
    notes = _notes(samples["flare_period_days"], effective, result.period_days)
    if not result.is_candidate:
        vetoes = f" ({', '.join(result.vetoes)})" if result.vetoes else ""
        notes.insert(0, f"the search does not call this a candidate{vetoes}: the intervals assume that it is a binary")
    noise, point = solution.noise, nights.point_of_epoch
    return Fit(
        object_id=curve.object_id,
        curve=curve,
        options=options,
        samples=samples,
        best=binary_at(best | {"eddington_ratio": np.array([Binary.eddington_ratio])}, 0),
        log_bayes_factors={
            name: binary.log_evidence - alone.log_evidence for name, (binary, alone) in evidences.items()
        },
        log_evidences={
            name + part: strays.log_evidence
            for name, pair in evidences.items()
            for part, strays in zip(("+binary", ""), pair, strict=True)
        },
        noise=noise.summary(),
        red_noise=(noise.red_noise(nights.value - solution.train.signal) + noise.bias)[point],
        ignored=noise.is_outlier[point],
        effective_samples=effective,
        notes=tuple(notes),
    )


def total_steps(options: FitOptions) -> int:
    return NOISE_DRAWS * options.steps


def _with_catalogue(options: FitOptions, curve: LightCurve) -> FitOptions:
    if options.redshift is None:
        options = replace(options, redshift=curve.redshift)
    if options.log_mass is None and curve.log_mass is not None:
        options = replace(options, log_mass=float(np.clip(curve.log_mass, 6, 11)))
    return options


def _under(name: str, noise: Noise) -> Noise:
    """The search's red noise is an overdamped oscillator. Without its smooth part it is a damped random walk."""
    variances = noise.variances.copy()
    variances[SMOOTH] *= name == "oscillator"
    return replace(noise, variances=variances)


def _samples(
    solution: Solution, options: FitOptions, advance: Callable[[int], object]
) -> tuple[dict[str, Floats], float]:
    rng, train, priors = np.random.default_rng(options.seed), solution.train, solution.priors
    chains = []
    for _ in range(NOISE_DRAWS):
        likelihood = replace(solution, noise=drawn(solution.noise, rng)).likelihood()
        chain = sample(likelihood, priors, solution.peaks, WALKERS, options.steps, rng, _THINNING, advance)
        chains.append(chain[np.linspace(options.steps // 2, options.steps - 1, KEPT_STEPS).astype(int)])
    points = np.concatenate(chains, axis=1).reshape(-1, solution.peaks.points.shape[1])
    orbits, main = Orbits(priors, points), train.loudest(train.is_main)
    width_days, start_mjd = vetting.profile(train, main)[0], train.nights.start_mjd
    coming_mjd = timing(solution, vetting.measure(solution, width_days), orbits, width_days)["next_flare_mjd"]
    samples = binaries(orbits, priors.redshifts(points, rng), start_mjd)
    source_is_main = nearest_flare(orbits, train.days[main])[0] % 1 == 0
    samples |= {
        "eddington_ratio": 10 ** rng.uniform(-2, 0, len(points)),  # its prior: the disks' sizes and colours are free
        "flare_period_days": mean_periods_days(orbits, train.days[main], train.nights.baseline_days, width_days),
        "next_flare_mjd": start_mjd
        + nearest_flare(orbits, coming_mjd - start_mjd)[1]
        + misfit_days(width_days, len(points)),
        "advance_deg_per_orbit": 360 * orbits.advance,
        "years_to_merger": orbits.years_to_merger,
        "source_out_accretes": (orbits.source_light > 0.5) == source_is_main,
        "primary_behind": (orbits.lens_over_source < 1) == source_is_main,
    }
    mixing = (samples[name].reshape(KEPT_STEPS, -1) for name in ("flare_period_days", "inclination_deg", "log_mass"))
    return samples, min(map(effective_samples, mixing))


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
