"""`--method paper`: the paper's procedure on a user's light curve."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.bank import Bank, build_bank
from broker_plugin.model.binary import brightening_mag
from broker_plugin.paper.procedure.band import Band, band_of, rows_in_filter
from broker_plugin.paper.procedure.noise import WalkNoise, Whitener, fit_quiet
from broker_plugin.paper.procedure.steps import Step, exact_walks, three_steps
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

FEWEST_EFFECTIVE_TEMPLATES = 5
OVERSAMPLING = 5  # frequencies across a periodogram's peak


def search_by_paper(curve: LightCurve, settings: Settings, bank: Bank) -> Result:
    rows = rows_in_filter(curve, settings.paper_band)
    result = Result(
        object_id=curve.object_id, status="ok", n_epochs=len(rows), n_dropped=curve.n_dropped, ra=curve.ra,
        dec=curve.dec, notes=curve.notes, method="paper",
    )  # fmt: skip
    if len(rows) < settings.min_epochs:
        note = f"{len(rows)} epochs in band {settings.paper_band}: choose another with --paper-band"
        return replace(result, status="too_few_epochs", notes=(*curve.notes, note))
    data, bank = band_of(curve, rows), _with_known(bank, curve.log_mass, curve.redshift)
    result = replace(result, first_mjd=float(data.mjd[0]), last_mjd=float(data.mjd[-1]), bank_version=bank.version)
    if not data.value.any():
        return replace(result, status="constant")
    if np.ptp(data.mjd) < 2 * bank.priors.period_days[0]:
        return replace(result, status="short_baseline")

    noise, notes = _noise(data, settings)
    whitener = Whitener(data, noise)
    steps = three_steps(whitener, bank, exact_walks(data.mjd, noise.tau_days, np.random.default_rng(0)))
    ls_period_days, ls_power = _lomb_scargle(whitener, bank.priors.period_days)
    if steps.third.effective_templates < FEWEST_EFFECTIVE_TEMPLATES:
        notes += ("the paper's weights fall on too few templates to give intervals",)
    return replace(
        result,
        score=float(steps.first.snr.max() / steps.first.null_snr.max()),
        is_candidate=bool(steps.first.above_null.any()),
        promoted=True,
        notes=curve.notes + notes,
        snr=float(steps.third.snr.max()),
        step1_snr=float(steps.first.snr.max()),
        step1_period_days=steps.first.binary().period_days,
        step2_snr=float(steps.second.snr.max()),
        step2_period_days=steps.second.binary().period_days,
        ls_period_days=ls_period_days,
        ls_power=ls_power,
        drw_sigma_mag=noise.sigma_mag,
        drw_tau_days=noise.tau_days,
        error_scale=noise.error_scale,
        **_parameters(steps.third, data),
    )


def _lomb_scargle(whitener: Whitener, periods_days: tuple[float, float]) -> tuple[float, float]:
    """The period and the power of the highest peak."""
    from astropy.timeseries import LombScargle

    data, grid_days = whitener.data, OVERSAMPLING * np.ptp(whitener.data.mjd)
    first = np.ceil(grid_days / periods_days[1])
    frequencies = np.arange(first, max(grid_days // periods_days[0], first) + 1) / grid_days
    powers = LombScargle(data.mjd, data.value, np.sqrt(whitener.variance)).power(frequencies, method="cython")
    return float(1 / frequencies[np.nanargmax(powers)]), float(np.nanmax(powers))


@lru_cache(maxsize=4)
def _with_known(bank: Bank, log_mass: float | None, redshift: float | None) -> Bank:
    """The paper takes the mass and the redshift as known: the object's, or else the fiducial binary's."""
    known = {"log_mass": log_mass and min(max(log_mass, 5), 11), "redshift": redshift}
    ranges: dict[str, Any] = {name: (value, value) for name, value in known.items() if value is not None}
    priors = replace(bank.priors, **ranges)
    return bank if priors == bank.priors else build_bank(bank.name, priors, len(bank))


def _noise(data: Band, settings: Settings) -> tuple[WalkNoise, tuple[str, ...]]:
    if settings.drw_sigma_mag is not None and settings.drw_tau_days is not None:
        return WalkNoise(settings.drw_sigma_mag, settings.drw_tau_days), ()
    return fit_quiet(data), ("the noise was not given, so it was fitted to the quiet epochs",)


def _parameters(step: Step, data: Band) -> dict[str, Any]:
    """Those of the best template, with intervals if enough others share the weight."""
    best, columns = step.binary(), step.bank.parameters
    conjunctions = np.array(best.conjunctions_mjd())
    lensed, unlensed = (brightening_mag(best, conjunctions, data.wavelength_angstrom, on) for on in (True, False))
    flare_mjd = conjunctions[(lensed - unlensed).argmax()]
    found = {name: getattr(best, name) for name in ("period_days", "eccentricity", "inclination_deg", "omega_deg")}
    found |= {
        "log_mass": best.log_mass,
        "flare_height_mag": (lensed - unlensed).max(),
        "next_flare_mjd": flare_mjd + best.period_days * (np.floor((data.mjd[-1] - flare_mjd) / best.period_days) + 1),
    }
    if step.effective_templates >= FEWEST_EFFECTIVE_TEMPLATES:
        found["period_err_days"] = np.ptp(step.percentiles(columns["period_days"])) / 2
        found["omega_err_deg"] = np.ptp(step.percentiles((columns["omega_deg"] - best.omega_deg + 180) % 360)) / 2
        found["eccentricity_low"], _, found["eccentricity_high"] = step.percentiles(columns["eccentricity"])
        found["inclination_low_deg"], _, found["inclination_high_deg"] = step.percentiles(columns["inclination_deg"])
    return {name: float(value) for name, value in found.items()}
