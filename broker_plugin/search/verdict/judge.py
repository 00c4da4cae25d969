"""A fitted binary's score, its vetting, its forecast and its intervals, as the fields of a Result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from broker_plugin.inference.binaries import binaries
from broker_plugin.inference.forecast import COMING, coming_flares, mean_periods_days
from broker_plugin.inference.orbits import PATTERN, Orbits
from broker_plugin.inference.sample import sample
from broker_plugin.inference.solution import Solution
from broker_plugin.lightcurve import Floats
from broker_plugin.model.orbit import unwrapped_deg
from broker_plugin.noise.covariance import Covariance
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.tuning import TUNING
from broker_plugin.search.verdict import rivals, vetting
from broker_plugin.search.verdict.vetting import Measured
from broker_plugin.search.verdict.weighing import interval, two_masses


@dataclass(frozen=True, eq=False)
class Verdict:
    fields: dict[str, Any]
    vetoes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    solution: Solution | None = None  # None unless the score made it worth describing, as the rest are
    measured: Measured | None = None
    samples: dict[str, Floats] = field(default_factory=dict)


def judge(first: FirstPass, solution: Solution, share_of_work: float, describe: bool) -> Verdict:
    """A binary that a single quasar explains as well is described only if asked."""
    train, rng = solution.train, np.random.default_rng(0)
    beside, alone = rivals.evidences(first.noise, solution)
    score = beside.log_evidence - alone.log_evidence
    if score < TUNING.described_score and first.score < TUNING.described_first_score and not describe:
        return Verdict({"score": score, "period_days": train.orbit.flare_period_days[0]})
    solution = solution.shorter_if_tied()
    train = solution.train
    main = train.loudest(train.is_main)
    width_days, height_mag = vetting.profile(train, main)
    measured, other_flares = vetting.measure(solution, width_days), int((beside.snr > TUNING.watch_snr).sum())
    outbursts, outburst_period_days, *lopsided = rivals.outburst_train(first, solution, alone.calm_log_evidence)
    lens_log_odds, wave_log_odds = beside.calm_log_evidence - np.array([outbursts, rivals.pulsation(solution)])
    # Where outbursts fit better, the binary has bent its accretion to their decay, and its own flares say little.
    asymmetry, asymmetry_err = lopsided if lens_log_odds < 0 else (measured.asymmetry, measured.asymmetry_err)
    steps = max(int(share_of_work * TUNING.steps), 2)
    points = sample(solution.likelihood(), solution.priors, solution.peaks, TUNING.walkers, steps, rng)[steps // 3 :: 2]
    orbits = Orbits(solution.priors, points.reshape(-1, points.shape[2]))
    samples = binaries(orbits, solution.priors.redshifts(orbits.points, rng), train.nights.start_mjd)
    fields = {
        "score": score,
        "score_without_strongest": score - min(measured.snr.max() ** 2 / 2, rivals.STRAY_COST),
        "lens_log_odds": lens_log_odds,
        "asymmetry": asymmetry,
        "asymmetry_err": asymmetry_err,
        "flares_seen": measured.seen.sum(),
        "flares_missed": measured.missed.sum(),
        "flare_nights": measured.nights,
        "flare_scatter": measured.flare_scatter,
        "band_scatter": measured.band_scatter,
        "other_flares": other_flares,
        "flare_width_days": width_days,
        "flare_height_mag": height_mag,
        **_strengths(solution),
        **timing(solution, measured, orbits, width_days),
        **_orbit(orbits, samples),
        **two_masses(solution, rng),
    }
    if lens_log_odds < 0:
        fields["period_days"] = outburst_period_days
    if not train.nights.epochs.in_magnitudes:
        fields |= {"flare_height_mag": None, "second_flare_height_mag": None}
    notes = vetting.alias_notes(solution, fields["period_days"], width_days)
    if fields["next_flare_rival_mjd"] is not None:
        notes.append(f"the forecast has two peaks: the next flare may come at MJD {fields['next_flare_rival_mjd']:.1f}")
    return Verdict(
        fields,
        vetting.train_vetoes(train, measured, lens_log_odds, wave_log_odds, other_flares),
        notes,
        solution,
        measured,
        samples,
    )


def timing(solution: Solution, measured: Measured, orbits: Orbits, width_days: float) -> dict[str, Any]:
    train, nights = solution.train, solution.train.nights
    main, second = train.loudest(train.is_main), train.loudest(~train.is_main)
    periods_days = mean_periods_days(orbits, train.days[main], nights.baseline_days, width_days)
    best_days = train.orbit.flare_period_days[0]
    own = periods_days[np.abs(np.log(periods_days / best_days)) < 0.15]
    period_days, low, high = np.quantile(own if len(own) else periods_days, [0.5, 0.16, 0.84])
    fields: dict[str, Any] = {"period_days": period_days, "period_err_days": (high - low) / 2}
    evidence = solution.peaks.log_evidence
    ratio = np.log(Orbits(solution.priors, solution.peaks.points).flare_period_days / best_days)
    at = {k: np.logaddexp.reduce(evidence[np.abs(ratio - np.log(k)) < 0.05], initial=-np.inf) for k in (0.5, 1, 2)}
    for name, k in (("half_period_odds", 0.5), ("double_period_odds", 2)):
        if solution.priors.periods_days[0] <= k * period_days <= solution.priors.periods_days[1]:
            fields[name] = np.exp(at[k] - at[1])
    others = ~train.is_main
    is_double = measured.snr[others] @ measured.expected_snr[others] > TUNING.second_flare_snr * np.sqrt(
        train.norms[others].sum()
    )
    if is_double:
        fields["second_flare_phase"] = (train.days[second] - train.days[main]) / best_days % 1
        fields["second_flare_height_mag"] = vetting.profile(train, second)[1]
    latest = train.numbers[train.is_main & (train.days < nights.baseline_days)][-1]
    guesses = train.orbit.flare_day(latest + np.arange(0, COMING + 3, 0.5 if is_double else 1))
    coming = coming_flares(orbits, guesses, nights.epochs.mjd[-1] - nights.start_mjd, width_days)
    return fields | {
        "next_flare_mjd": nights.start_mjd + coming[0].day,
        "next_flare_err_days": coming[0].err_days,
        "next_flare_rival_mjd": None if coming[0].rival_day is None else nights.start_mjd + coming[0].rival_day,
        "next_flare_rival_probability": coming[0].rival_share,
        "coming_flares_mjd": tuple(nights.start_mjd + flare.day for flare in coming),
        "coming_flares_err_days": tuple(flare.err_days for flare in coming),
    }


def _strengths(solution: Solution) -> dict[str, Any]:
    """The matched filter's SNR, as the paper has it: with the template taken as exact."""
    train, noise = solution.train, solution.noise
    covariance = Covariance(noise.design, noise.variances, noise.wild)
    signal, lensing, data = covariance.whiten(
        np.column_stack((train.signal, train.lensing, train.nights.value - noise.bias))
    ).T
    return {
        "snr": signal @ data / np.linalg.norm(signal),
        "lensing_snr": lensing @ (data - signal + lensing) / np.linalg.norm(lensing),
        "has_accretion_signal": bool(train.orbit.points[0, PATTERN] > 0),
    }


def _orbit(orbits: Orbits, samples: dict[str, Floats]) -> dict[str, Any]:
    omega_deg = np.quantile(unwrapped_deg(samples["omega_deg"]), [0.5, 0.16, 0.84])
    return {
        **interval(orbits.eccentricity, "eccentricity", "eccentricity_low", "eccentricity_high"),
        **interval(samples["inclination_deg"], "inclination_deg", "inclination_low_deg", "inclination_high_deg"),
        **interval(orbits.period_days, "radial_period_days", "radial_period_low_days", "radial_period_high_days"),
        **interval(360 * orbits.advance, *(f"advance{end}_deg_per_orbit" for end in ("", "_low", "_high"))),
        **interval(samples["mass_ratio"], "mass_ratio", "mass_ratio_low", "mass_ratio_high"),
        **interval(orbits.years_to_merger, "years_to_merger", "years_to_merger_low", "years_to_merger_high"),
        "omega_deg": omega_deg[0] % 360,
        "omega_err_deg": (omega_deg[2] - omega_deg[1]) / 2,
        "log_mass": np.median(samples["log_mass"]),
    }
