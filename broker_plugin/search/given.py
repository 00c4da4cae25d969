"""Weigh the user's own hypothesis, beside the same rivals as in a search: a period, an ephemeris, or a whole binary.

The score is the log Bayes factor of that hypothesis against a single object. It has no `fap`, because the background
was measured for a search of every period, and a hypothesis that was read off these same data has been searched for
unseen.
"""

from dataclasses import replace

import numpy as np

from broker_plugin.bands import R_ANGSTROM, wavelength_angstrom
from broker_plugin.errors import InputError
from broker_plugin.inference import rivals
from broker_plugin.inference.orbits import BinaryModel, GivenEphemeris
from broker_plugin.inference.priors import lensing_share
from broker_plugin.inference.rivals import log_chance_as_quasar
from broker_plugin.inference.strays import weigh_strays
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.bank import load_bank
from broker_plugin.model.binary import Binary, brightening_mag
from broker_plugin.noise.fit import fit_noise, with_misfit
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.pipeline import screen, status_of
from broker_plugin.search.record import bare_result, evidence_of, result_of
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.settings import SHORTEST_PERIOD_DAYS, Settings
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.run import three_steps
from broker_plugin.search.steps.templates import bank_shapes
from broker_plugin.search.verdict.decision import decide
from broker_plugin.search.verdict.hypotheses import against_singles, with_waves

_PERIOD_ERR = 0.01  # guessed: the share of a period that it is taken to be good to, unless the user says
_EPOCH_ERR = 0.01  # and the same for an epoch, in periods
_SEARCHED_SIGMAS = 4.0  # derived: periods further from the given one hold under 1e-4 of its prior
_NOTE = "this weighs a given hypothesis, so it has no fap and is on no list"


def analyse_period(
    curve: LightCurve, settings: Settings, period_days: float, period_err_days: float | None = None,
    flare_mjd: float | None = None, flare_err_days: float | None = None,
) -> Analysis:  # fmt: skip
    """A lensing binary whose flares are this far apart, and perhaps one of which peaked at `flare_mjd`."""
    given = {"period_err_days": period_err_days, "flare_err_days": flare_err_days}
    if not SHORTEST_PERIOD_DAYS * 1.1 <= period_days <= 36_525:
        raise InputError(f"period_days is {period_days}: give {SHORTEST_PERIOD_DAYS * 1.1:g} to 36525")
    for name, err_days in given.items():
        if err_days is not None and not 0 < err_days <= period_days / 5:
            raise InputError(f"{name} is {err_days}: give more than 0, and at most a fifth of the period")
    if flare_mjd is not None and not np.isfinite(flare_mjd):
        raise InputError(f"the flare's time is {flare_mjd}: give an MJD")
    err_days = period_err_days or _PERIOD_ERR * period_days
    reach = 1 + max(_SEARCHED_SIGMAS * err_days / period_days, 0.02)
    shortest = max(period_days / reach, SHORTEST_PERIOD_DAYS)
    settings = replace(settings, min_period_days=shortest, max_period_days=period_days * reach, exhaustive=True)
    curve, bank = curve.until(settings.until_mjd), load_bank(settings.bank)
    if (status := status_of(curve, settings)) != "ok":
        return Analysis(curve, bare_result(curve, status, bank.version))
    with np.errstate(all="ignore"):
        first = _at_given_period_only(screen(curve, settings))
        day, day_err = None, flare_err_days or _EPOCH_ERR * period_days
        if flare_mjd is not None:  # an epoch outside the data is carried into them, and the period's error with it
            day = flare_mjd - first.nights.start_mjd
            orbits = round((np.clip(day, 0, first.nights.baseline_days) - day) / period_days)
            day, day_err = day + orbits * period_days, float(np.hypot(day_err, orbits * err_days))
        model = BinaryModel(first.priors, ephemeris=GivenEphemeris(period_days, err_days, day, day_err))
        steps = three_steps(first, model, Effort(bank_shapes(bank, first.priors), len(first.nights.value), True))
        findings = decide(first, steps, settings, load_calibration(settings.calibration))
        result = result_of(curve, replace(findings, is_candidate=False, is_watch=False), bank.version)
        unrated = replace(result, fap=None, fap_upper=None, fap_extrapolated=False, calibration=None)
        return Analysis(curve, replace(unrated, notes=(*result.notes, _NOTE)), evidence_of(findings))


def analyse_binary(curve: LightCurve, settings: Settings, binary: Binary) -> Analysis:
    """This binary exactly, with no free parameter. Only the noise and any stray flares are fitted beside it."""
    curve, bank = curve.until(settings.until_mjd), load_bank(settings.bank)
    if (status := status_of(curve, settings)) != "ok":
        return Analysis(curve, bare_result(curve, status, bank.version))
    with np.errstate(all="ignore"):
        first = _at_given_period_only(screen(curve, settings))
        nights = first.nights
        places = nights.start_mjd + nights.days[nights.night], R_ANGSTROM * np.exp(nights.log_wavelength)
        light, unlensed = (brightening_mag(binary, *places, lensing) for lensing in (True, False))
        start = with_misfit(first.noise, light - unlensed)
        beside, without = (
            weigh_strays(fit_noise(start, nights.value - each), nights.value - each) for each in (light, unlensed)
        )
        lensing, periodic = (each.log_evidence + log_chance_as_quasar(each.noise) for each in (beside, without))
        unfitted = fit_noise(start, nights.value)
        first = replace(first, noise=unfitted, strays=(strays := weigh_strays(unfitted, nights.value)))
        log_share = np.log(lensing_share(first.priors.population))
        singles = replace(against_singles(first, None).evidences, jet=rivals.jet(unfitted))
        evidences = replace(singles, lensing_binary=lensing + log_share, periodic=periodic + log_share)
        chances = with_waves(evidences, [rivals.wave(strays, first.priors, 1 / binary.period_days)]).probabilities()
        plain = evidence_of(decide(first, None, settings, load_calibration(settings.calibration)))
    flares_mjd = max(
        binary.conjunctions_between(curve.mjd[0], curve.mjd[-1]),
        key=lambda mjd: np.sum(
            brightening_mag(binary, mjd, R_ANGSTROM) - brightening_mag(binary, mjd, R_ANGSTROM, False)
        ),
    )
    result = bare_result(
        curve, "ok", bank.version, _NOTE, score=lensing - singles.single, p_binary=chances["lensing_binary"],
        explanation=next(iter(chances)), hypotheses=tuple(chances), hypothesis_probabilities=tuple(chances.values()),
        period_days=np.diff(flares_mjd).mean() if len(flares_mjd) > 1 else binary.period_days,
        radial_period_days=binary.period_days, median_mag=nights.epochs.median_mag,
    )  # fmt: skip
    unmeasured, noise = np.full(len(flares_mjd), np.nan), beside.noise
    evidence = replace(
        plain,
        brightness=nights.epochs.value - noise.bias[nights.point_of_epoch],
        is_outlier=noise.is_outlier[nights.point_of_epoch],
        red_noise=noise.red_noise()[nights.point_of_epoch],
        signal=lambda mjd, band: brightening_mag(binary, mjd, wavelength_angstrom(band)),
        flares_mjd=flares_mjd,
        flares_snr=unmeasured,
        flares_expected_snr=unmeasured,
        flares_measured_mjd=unmeasured,
        flares_measured_err_days=unmeasured,
    )
    return Analysis(curve, result, evidence)


def _at_given_period_only(first: FirstPass) -> FirstPass:
    """A binary of some other period is no part of the hypothesis."""
    return replace(first, ephemerides=replace(first.ephemerides, beyond_odds=0.0, lone_odds=lambda: 0.0))
