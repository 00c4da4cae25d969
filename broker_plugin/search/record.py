"""Put what the search found into a Result, and into the Evidence that plots need."""

import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from broker_plugin.bands import wavelength_angstrom
from broker_plugin.lightcurve import YEAR_DAYS, Floats, LightCurve
from broker_plugin.noise.drw import Whitener
from broker_plugin.search import forecast
from broker_plugin.search.analysis import Evidence
from broker_plugin.search.chance import Calibration
from broker_plugin.search.coordinates import ACCRETION
from broker_plugin.search.first_pass import FirstPass
from broker_plugin.search.posterior import aligned, sample
from broker_plugin.search.problem import Problem
from broker_plugin.search.result import Result
from broker_plugin.search.screen import Periodogram
from broker_plugin.search.seeds import PROMOTION_SCORE
from broker_plugin.search.steps import Fitted
from broker_plugin.search.vetoes import locked_to, star_vetoes, train_vetoes
from broker_plugin.search.vetting import check

LONE_FLARE_SCORE = 1.0  # under this, a period found through one loud flare means nothing


@dataclass(frozen=True, eq=False)
class Findings:
    periodogram: Periodogram
    first: FirstPass
    fitted: Fitted | None  # None if the object was not promoted

    @property
    def whitener(self) -> Whitener:
        return self.first.flares.whitener if self.fitted is None else self.fitted.train.whitener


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


def result_of(
    curve: LightCurve, findings: Findings, fap_level: float, bank_version: str, calibration: Calibration
) -> Result:
    whitener, fitted = findings.whitener, findings.fitted
    screened, unlike_quasar = _screen_fields(findings), star_vetoes(whitener)
    fields, vetoes, notes = dict(screened), list(unlike_quasar), []
    if not whitener.data.in_magnitudes:
        notes.append("searched in flux, with no reference: heights in magnitudes are unknown")
    if fitted is not None:
        checks = check(fitted.train, fitted.odds)
        fields |= _fitted_fields(fitted, findings.first) | asdict(checks)
        vetoes += train_vetoes(fitted.train, fitted.odds, checks, fields["period_days"])
        if locked_to(YEAR_DAYS, fields["period_days"], whitener.data.baseline_days, 45):
            notes.append("the period is a whole number of years: check that neighbouring objects do not flare too")
    if fields["score"] < LONE_FLARE_SCORE and _one_flare(findings.first):
        vetoes = [*unlike_quasar, "one flare only, which gives no period"]
        fields = screened | {"score": fields["score"], "promoted": fitted is not None, "flares_seen": 1}
        fields["period_days"] = None
    if not math.isfinite(fields["score"]):
        raise FloatingPointError("the score is not a number")
    fields["fap"], fields["fap_extrapolated"] = calibration.fap(fields["score"])
    fields["calibration"] = calibration.name
    fields["is_candidate"] = fitted is not None and fields["fap"] < fap_level and not vetoes
    plain = {name: _plain(value) for name, value in fields.items()}
    return bare_result(curve, "ok", bank_version, *notes, vetoes=tuple(vetoes), **plain)


def evidence_of(findings: Findings) -> Evidence:
    whitener, fitted = findings.whitener, findings.fitted
    data = whitener.data
    residual = data.value if fitted is None else data.value - fitted.train.signal
    offsets = whitener.offsets(residual)
    evidence = Evidence(
        brightness=data.value - offsets,
        brightness_err=np.sqrt(whitener.noise.variance(data.err)),
        in_magnitudes=data.in_magnitudes,
        is_outlier=whitener.ignored,
        red_noise=residual - offsets - whitener.residuals(residual),
        periods_days=findings.first.periods_days,
        period_scores=findings.first.scores,
        ls_periods_days=findings.periodogram.periods_days,
        ls_powers=findings.periodogram.powers,
    )
    if fitted is None:
        return evidence
    main = fitted.train.main
    samples = sample(fitted.problem, fitted.peaks, fitted.train.snr) if fitted.samples is None else fitted.samples
    inside = (data.mjd[0] - main.width_days <= main.mjd) & (main.mjd <= data.mjd[-1] + main.width_days)
    return replace(
        evidence,
        signal=partial(_signal, fitted.problem, main.point),
        flares_mjd=main.mjd[inside],
        flares_snr=main.snr[inside],
        flares_expected_snr=np.sqrt(main.norm[inside]),
        samples=forecast.binaries(fitted.problem, aligned(fitted.problem, samples, main.point)),
    )


def _one_flare(first: FirstPass) -> bool:
    """Whether one flare towers over everything else."""
    snr = [stray.snr for stray in first.flares.strays if stray.epoch < 0] + [0.0, 0.0]
    return snr[0] > 8 and snr[1] < min(snr[0] / 2, 6)


def _screen_fields(findings: Findings) -> dict[str, Any]:
    first, periodogram, whitener = findings.first, findings.periodogram, findings.whitener
    peak = periodogram.powers.argmax()
    fields = {
        "n_outliers": whitener.ignored.sum(),
        "score": min(first.score, PROMOTION_SCORE),  # more than that takes a template
        "first_pass_score": first.score,
        "period_days": first.period_days,
        "ls_period_days": periodogram.periods_days[peak],
        "ls_power": periodogram.powers[peak],
        "drw_sigma_mag": whitener.noise.sigma_mag if whitener.data.in_magnitudes else None,
        "drw_tau_days": whitener.noise.tau_days,
        "error_scale": whitener.noise.error_scale,
    }
    flare = first.flares.strongest()
    if flare is not None:
        fields["strongest_flare_mjd"], fields["strongest_flare_snr"] = flare.mjd, flare.snr
        fields["strongest_flare_width_days"] = flare.width_days
    return fields


def _fitted_fields(fitted: Fitted, first: FirstPass) -> dict[str, Any]:
    problem, train = fitted.problem, fitted.train
    lensing = train.main.signal + train.second.signal
    fields: dict[str, Any] = {
        "promoted": True,
        "score": fitted.odds.score,
        "snr": train.snr,
        "lensing_snr": train.whitener.snr(lensing, train.value - train.signal + lensing),
        "has_accretion_signal": bool(train.main.point[ACCRETION]),
    }
    for step, all_trials in (("step1", fitted.step1), ("step2", fitted.step2)):
        best = max((trials.best for trials in all_trials if len(trials.snr)), default=(None, None))
        fields[f"{step}_snr"], fields[f"{step}_period_days"] = best
    if fitted.samples is None:
        orbit = forecast.binaries(problem, fitted.peaks.points[:1])
        return fields | {
            name: orbit[name][0] for name in ("period_days", "eccentricity", "inclination_deg", "omega_deg")
        }
    fields |= forecast.forecast(problem, train, fitted.samples)
    fields |= forecast.orbit_intervals(problem, fitted.peaks, fitted.samples, train.snr)
    return fields | forecast.rival_odds(fitted.peaks, first, problem.periods_days)


def _signal(problem: Problem, point: Floats, mjd: Floats, band: str) -> Floats:
    group, wavelength = np.zeros(len(mjd), dtype=np.int64), np.array([wavelength_angstrom(band)])
    return problem.templates.render(problem.rows(point[None]), mjd, group, wavelength)[:, 0].astype(np.float64)


def _plain(value: Any) -> Any:
    """Python's own types, and None for what is not finite."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
