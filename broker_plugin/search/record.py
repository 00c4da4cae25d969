"""Put what the search found into a Result, and into the Evidence that plots need."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from broker_plugin.bands import R_ANGSTROM, wavelength_angstrom
from broker_plugin.inference.likelihood import Grid
from broker_plugin.inference.train import Train
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.noise.covariance import ERRORS
from broker_plugin.noise.fit import Noise
from broker_plugin.search.analysis import Evidence
from broker_plugin.search.result import Result
from broker_plugin.search.screen import singles
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.steps.run import affordable
from broker_plugin.search.tuning import TUNING
from broker_plugin.search.verdict.decision import Findings


def bare_result(curve: LightCurve, status: str, bank_version: str, *notes: str, **fields: Any) -> Result:
    return Result(
        object_id=curve.object_id,
        status=status,
        n_epochs=len(curve),
        n_dropped=curve.n_dropped,
        first_mjd=float(curve.mjd[0]) if len(curve) else None,
        last_mjd=float(curve.mjd[-1]) if len(curve) else None,
        ra=curve.ra,
        dec=curve.dec,
        notes=curve.notes + notes,
        bank_version=bank_version,
        **fields,
    )


def result_of(curve: LightCurve, findings: Findings, bank_version: str) -> Result:
    first, steps, verdict = findings.first, findings.steps, findings.verdict
    fields, notes = _screen_fields(first, findings.noise) | verdict.fields, list(verdict.notes)
    if steps is not None:
        fields |= {"promoted": True, "cut_short": affordable(first) < 1}
        for name, trials in (("step1", steps.step1), ("step2", steps.step2)):
            fields[f"{name}_snr"], fields[f"{name}_period_days"] = trials.snr, trials.period_days
    if not first.nights.epochs.in_magnitudes:
        notes.append("searched in flux, with no reference: heights in magnitudes are unknown")
    if fields.get("cut_short"):
        notes.append(
            f"cut short: past {TUNING.budget_points} points (a night in one band is one), fewer templates are tried"
        )
    plain = {name: _plain(value) for name, value in fields.items()}
    return bare_result(curve, "ok", bank_version, *notes, vetoes=tuple(verdict.vetoes), **plain)


def evidence_of(findings: Findings) -> Evidence:
    first, verdict, noise = findings.first, findings.verdict, findings.noise
    nights, point = first.nights, first.nights.point_of_epoch
    train = verdict.solution.train if verdict.solution else None
    signal = train.signal if train else 0.0
    order = np.argsort(periods := np.append(first.ephemerides.periods_days, first.pulses.periods_days))
    evidence = Evidence(
        brightness=nights.epochs.value - noise.bias[point],
        brightness_err=np.sqrt(noise.variances[ERRORS] * nights.epochs.err**2 + noise.floor_variance),
        in_magnitudes=nights.epochs.in_magnitudes,
        is_outlier=noise.is_outlier[point],
        red_noise=noise.red_noise(nights.value - signal)[point],
        periods_days=periods[order],
        period_scores=np.maximum(
            np.append(first.ephemerides.log_odds, first.pulses.log_odds), TUNING.hopeless_log_odds
        )[order],
        ls_periods_days=first.periodogram.periods_days,
        ls_powers=first.periodogram.powers,
    )
    if train is None or verdict.measured is None:
        return evidence
    measured, reach_days = verdict.measured, verdict.fields["flare_width_days"]
    inside = train.is_main & (train.days > -reach_days) & (train.days < nights.baseline_days + reach_days)
    mjd = nights.start_mjd + train.days[inside]
    return replace(
        evidence,
        signal=partial(_signal, train),
        flares_mjd=mjd,
        flares_snr=measured.snr[inside],
        flares_expected_snr=measured.expected_snr[inside],
        flares_measured_mjd=mjd + measured.late_days[inside],
        flares_measured_err_days=measured.late_err_days[inside],
        samples=verdict.samples,
    )


def _screen_fields(first: FirstPass, noise: Noise) -> dict[str, Any]:
    nights, periodogram, peaks = first.nights, first.periodogram, first.singles.peaks
    peak = periodogram.powers.argmax()
    fields = {
        "n_outliers": noise.is_outlier[nights.point_of_epoch].sum(),
        "first_pass_score": first.score,
        "period_days": first.period_days,
        "ls_period_days": periodogram.periods_days[peak],
        "ls_power": periodogram.powers[peak],
        "median_mag": nights.epochs.median_mag,
        "drw_sigma_mag": noise.sigma_mag if nights.epochs.in_magnitudes else None,
        "drw_tau_days": noise.design.tau_days,
        "error_scale": np.sqrt(noise.variances[ERRORS]),
    }
    if len(peaks) and peaks[0, singles.SNR] > TUNING.watch_snr:
        fields["strongest_flare_mjd"], fields["strongest_flare_snr"] = (
            nights.start_mjd + peaks[0, singles.DAY],
            peaks[0, singles.SNR],
        )
        fields["strongest_flare_width_days"] = np.exp(peaks[0, singles.LOG_WIDTH])
    return fields


def _signal(train: Train, mjd: Floats, band: str) -> Floats:
    grid = Grid(
        np.asarray(mjd, dtype=np.float64) - train.nights.start_mjd, np.log(wavelength_angstrom(band) / R_ANGSTROM)
    )
    return train.orbit.light(grid)[:, 0].astype(np.float64)


def _plain(value: Any) -> Any:
    """Python's own types, and None for what is not finite."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
