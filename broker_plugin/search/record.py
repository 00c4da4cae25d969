"""Put what the search found into a Result, and into the Evidence that plots need. Each field is set in one place."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM, wavelength_angstrom
from broker_plugin.inference.likelihood import Places
from broker_plugin.inference.solution import Solution
from broker_plugin.inference.strays import LOUD_SNR
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.model.orbit import unwrapped_deg
from broker_plugin.noise.covariance import ERRORS
from broker_plugin.search.analysis import Evidence
from broker_plugin.search.result import Result
from broker_plugin.search.steps.effort import BUDGET_POINTS
from broker_plugin.search.verdict.decision import VETOES, Findings
from broker_plugin.search.verdict.describe import Description
from broker_plugin.search.verdict.hypotheses import REPEATING
from broker_plugin.search.verdict.vetting import moon_notes

Columns = dict[str, Any]
_LOWEST_PLOTTED = -6.0  # the first pass lists no ephemeris under these log odds


def bare_result(curve: LightCurve, status: str, bank_version: str, *notes: str, **columns: Any) -> Result:
    return Result(
        object_id=curve.object_id,
        status=status,
        n_epochs=len(curve),
        n_dropped=curve.n_dropped,
        first_mjd=float(curve.mjd[0]) if len(curve) else None,
        last_mjd=float(curve.mjd[-1]) if len(curve) else None,
        ra=curve.ra,
        dec=curve.dec,
        redshift=curve.redshift,
        notes=curve.notes + notes,
        bank_version=bank_version,
        **{name: _plain(value) for name, value in columns.items()},
    )


def result_of(curve: LightCurve, findings: Findings, bank_version: str) -> Result:
    """The groups of columns are passed as keywords, so Python itself refuses one that two groups set."""
    described = findings.description
    return bare_result(
        curve,
        "ok",
        bank_version,
        *_notes(findings),
        **_light_curve(findings),
        **_verdict(findings),
        **_watch_list(findings),
        **_symmetry(findings),
        **(_undescribed(findings) if described is None else _flares(findings, described)),
        **({} if described is None else _forecast(findings, described)),
        **({} if described is None else _orbit(described)),
    )


def _notes(findings: Findings) -> list[str]:
    notes, described, nights = [], findings.description, findings.first.nights
    if described is not None:
        notes += moon_notes(described.solution, _period(described)[0], described.timing.width_days)
        if (rival_day := described.timing.coming[0].when.rival_day) is not None:
            notes.append(
                f"the forecast has two peaks: the next flare may come at MJD {nights.start_mjd + rival_day:.1f}"
            )
    if not nights.epochs.in_magnitudes:
        notes.append("searched in flux, with no reference: heights in magnitudes are unknown")
    if findings.steps and findings.steps.effort.is_cut_short:
        notes.append(f"cut short: past {BUDGET_POINTS} points (a night in one band is one), fewer templates are tried")
    return notes


def _light_curve(findings: Findings) -> Columns:
    first, noise, nights = findings.first, findings.noise, findings.first.nights
    top, peaks = first.lomb_scargle.powers.argmax(), first.scan.peaks
    strongest = peaks[0] if len(peaks) and peaks[0]["snr"] > LOUD_SNR else None
    return {
        "n_outliers": noise.is_outlier[nights.point_of_epoch].sum(),
        "ls_period_days": first.lomb_scargle.periods_days[top],
        "ls_power": first.lomb_scargle.powers[top],
        "median_mag": nights.epochs.median_mag,
        "drw_sigma_mag": noise.sigma_mag if nights.epochs.in_magnitudes else None,
        "drw_tau_days": noise.design.tau_days,
        "error_scale": np.sqrt(noise.variances[ERRORS]),
        "strongest_flare_mjd": None if strongest is None else nights.start_mjd + strongest["day"],
        "strongest_flare_width_days": None if strongest is None else np.exp(strongest["log_width"]),
        "strongest_flare_snr": None if strongest is None else strongest["snr"],
    }


def _verdict(findings: Findings) -> Columns:
    steps, chance, chances = findings.steps, findings.chance, findings.probabilities
    one, two = (steps.step1, steps.step2) if steps else (None, None)
    return {
        "score": findings.weighed.score,
        "first_pass_score": findings.first.score,
        "fap": chance.fap,
        "fap_extrapolated": chance.is_extrapolated,
        "fap_upper": chance.fap_upper,
        "calibration": chance.calibration,
        "population_version": findings.first.priors.population.version,
        "p_binary": chances["lensing_binary"] if steps or findings.first.flare_count else None,
        "explanation": next(iter(chances)),
        "hypotheses": tuple(chances),
        "hypothesis_probabilities": tuple(chances.values()),
        "is_candidate": findings.is_candidate,
        "veto_codes": findings.veto_codes,
        "vetoes": tuple(VETOES[code] for code in findings.veto_codes),
        "promoted": steps is not None,
        "cut_short": steps is not None and steps.effort.is_cut_short,
        "step1_snr": one and one.snr,
        "step1_period_days": one and one.period_days,
        "step2_snr": two and two.snr,
        "step2_period_days": two and two.period_days,
    }


def _watch_list(findings: Findings) -> Columns:
    watched, start_mjd = findings.watch, findings.first.nights.start_mjd
    if findings.is_candidate:
        return {}
    columns: Columns = {"is_watch": findings.is_watch, "watch_score": watched and watched.score}
    if not findings.is_watch:
        return columns
    columns["watch_reason"] = (watched and watched.reason) or "its flares could be a binary's, but do not yet prove it"
    if watched and (third := watched.third) is not None:
        columns["watch_periods_days"], columns["watch_period_probabilities"] = third.periods_days, third.chances
        columns["watch_next_flares_mjd"], columns["watch_next_flares_err_days"] = start_mjd + third.days, third.err_days
    if watched and watched.excluded_days is not None:
        columns["excluded_periods_from_days"], columns["excluded_periods_to_days"] = watched.excluded_days.T
    return columns


def _symmetry(findings: Findings) -> Columns:
    weighed, outbursts = findings.weighed, findings.weighed.outbursts
    if outbursts is None:
        return {}
    lens_log_odds = weighed.score + weighed.evidences.single - outbursts.log_evidence
    # Where outbursts fit better, the binary has fitted their decay with its pulses, and its own flares say little.
    own = findings.description.measured if findings.description and lens_log_odds > 0 else outbursts
    return {"lens_log_odds": lens_log_odds, "asymmetry": own.asymmetry, "asymmetry_err": own.asymmetry_err}


def _undescribed(findings: Findings) -> Columns:
    """The period and the flares of an object whose binary was not worth describing."""
    found, steps = findings.watch.flares if findings.watch else [], findings.steps
    rival = findings.weighed.best_repeating if set(findings.veto_codes) & set(REPEATING) else None
    if rival is not None:
        period_days = rival.period_days
    elif "one_flare" in findings.veto_codes:
        period_days = None
    elif findings.is_watch and findings.watch and findings.watch.third:
        period_days = findings.watch.third.periods_days[0]
    elif steps and steps.solutions:
        period_days = steps.solutions[0].train.period_days
    else:
        period_days = (steps and steps.period_days) or findings.first.period_days
    has_heights = findings.is_watch and findings.first.nights.epochs.in_magnitudes
    return {
        "period_days": period_days,
        "period_err_days": rival and rival.period_err_days,
        "flares_seen": len(found) or None,
        "flare_width_days": np.mean([flare.width_days for flare in found]) if findings.is_watch else None,
        "flare_height_mag": np.mean([flare.height_mag for flare in found]) if has_heights else None,
    }


def _period(described: Description) -> tuple[float, float]:
    """The median and the error, among the samples at the likeliest period."""
    periods_days = described.timing.periods_days
    own = periods_days[np.abs(np.log(periods_days / described.solution.train.period_days)) < 0.1]
    middle, low, high = _interval(own if len(own) else periods_days)
    return middle, (high - low) / 2


def _flares(findings: Findings, described: Description) -> Columns:
    measured, timing = described.measured, described.timing
    has_heights, (period_days, period_err_days) = findings.first.nights.epochs.in_magnitudes, _period(described)
    (own, half, twice), (shortest, longest) = described.period_chances, findings.first.priors.periods_days
    return {
        "period_days": period_days,
        "period_err_days": period_err_days,
        "half_period_odds": half / own if period_days / 2 >= shortest else None,
        "double_period_odds": twice / own if 2 * period_days <= longest else None,
        "flare_width_days": timing.width_days,
        "flare_height_mag": timing.height_mag if has_heights else None,
        "second_flare_phase": timing.second_phase,
        "second_flare_height_mag": timing.second_height_mag if has_heights else None,
        "snr": measured.total_snr,
        "lensing_snr": measured.lensing_snr,
        "has_accretion_signal": described.solution.pulses is not None,
        "flares_seen": measured.is_seen.sum(),
        "second_flares_seen": measured.is_seen[~described.solution.train.is_main].sum(),
        "flares_missed": measured.is_missed.sum(),
        "flare_nights": measured.nights,
        "flare_scatter": measured.flare_scatter,
        "band_scatter": measured.band_scatter,
        "other_flares": described.solution.strays.count,
        "score_without_strongest": described.score_without_strongest,
    }


def _forecast(findings: Findings, described: Description) -> Columns:
    nights, coming = findings.first.nights, described.timing.coming
    soonest = coming[0].when
    return {
        "next_flare_mjd": nights.start_mjd + soonest.day,
        "next_flare_err_days": soonest.err_days,
        "next_flare_rival_mjd": None if soonest.rival_day is None else nights.start_mjd + soonest.rival_day,
        "next_flare_rival_probability": soonest.rival_share,
        "coming_flares_mjd": [nights.start_mjd + flare.when.day for flare in coming],
        "coming_flares_err_days": [flare.when.err_days for flare in coming],
        "coming_flares_width_days": [flare.width_days for flare in coming],
        "coming_flares_height_mag": [flare.height_mag for flare in coming if nights.epochs.in_magnitudes],
        "coming_flares_hole": ["main" if flare.is_main else "second" for flare in coming],
    }


def _orbit(described: Description) -> Columns:
    orbits, masses = described.posterior.orbits, described.masses
    binaries = described.posterior.binaries(0.0)
    intervals = {  # each name has a place for `_low` and `_high`
        "eccentricity{}": orbits["eccentricity"],
        "inclination{}_deg": binaries["inclination_deg"],
        "radial_period{}_days": orbits["period_days"],
        "advance{}_deg_per_orbit": 360 * orbits["advance"],
        "log_mass{}": binaries["log_mass"],
        "mass_ratio{}": binaries["mass_ratio"],
        "years_to_merger{}": orbits["years_to_merger"],
        "log_mass_from_advance{}": masses.by_advance,
        "log_mass_from_width{}": masses.by_width,
    }
    omega_deg, low, high = _interval(unwrapped_deg(binaries["omega_deg"]))
    return {
        **{
            name.format(end): value
            for name, samples in intervals.items()
            for end, value in zip(("", "_low", "_high"), _interval(samples), strict=True)
        },
        "omega_deg": omega_deg % 360,
        "omega_err_deg": (high - low) / 2,
        "advance_is_measured": masses.advance_is_measured,
        "masses_agree": masses.agree,
        "from_prior": described.from_prior,
    }


def _interval(samples: Floats) -> list[float]:
    """The median, and the ends of the central 68%."""
    places = np.array([0.5, 0.16, 0.84]) * len(samples) - 0.5
    return np.interp(places, np.arange(len(samples)), np.sort(samples)).tolist()


def _plain(value: Any) -> Any:
    """Python's own types, and None for what is not finite."""
    if isinstance(value, list | np.ndarray):
        return tuple(np.asarray(value).tolist())
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def evidence_of(findings: Findings) -> Evidence:
    first, described, noise = findings.first, findings.description, findings.noise
    nights, point = first.nights, first.nights.point_of_epoch
    periods_days = np.append(first.ephemerides.periods_days, first.waves.periods_days)
    order = np.argsort(periods_days)
    evidence = Evidence(
        brightness=nights.epochs.value - noise.bias[point],
        brightness_err=np.sqrt(noise.variances[ERRORS] * nights.epochs.err**2 + noise.floor_variance),
        in_magnitudes=nights.epochs.in_magnitudes,
        is_outlier=noise.is_outlier[point],
        red_noise=noise.red_noise()[point],
        periods_days=periods_days[order],
        period_scores=np.maximum(np.append(first.ephemerides.log_odds, first.wave_log_odds), _LOWEST_PLOTTED)[order],
        ls_periods_days=first.lomb_scargle.periods_days,
        ls_powers=first.lomb_scargle.powers,
    )
    if described is None:
        return evidence
    train, measured, reach_days = described.solution.train, described.measured, described.timing.width_days
    inside = train.is_main & (train.days > -reach_days) & (train.days < nights.baseline_days + reach_days)
    mjd = nights.start_mjd + train.days[inside]
    return replace(
        evidence,
        signal=partial(_signal, described.solution),
        flares_mjd=mjd,
        flares_snr=measured.snr[inside],
        flares_expected_snr=measured.expected_snr[inside],
        flares_measured_mjd=mjd + measured.late_days[inside],
        flares_measured_err_days=measured.late_err_days[inside],
        samples=described.posterior.binaries(nights.start_mjd) | {"flare_period_days": described.timing.periods_days},
    )


def _signal(solution: Solution, mjd: Floats, band: str) -> Floats:
    nights, log_wavelength = solution.noise.nights, float(np.log(wavelength_angstrom(band) / R_ANGSTROM))
    places = Places.in_band(np.asarray(mjd, dtype=np.float64) - nights.start_mjd, log_wavelength)
    return solution.model.light(solution.train.point, places) + (
        solution.pulses.light(places) if solution.pulses else 0
    )
