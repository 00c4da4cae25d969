"""Our own search, from a light curve to a result. methods.py chooses between it and the paper's."""

import logging
from collections.abc import Callable

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.inference.orbits import BinaryModel
from broker_plugin.inference.priors import Priors
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.bank import Bank, load_bank
from broker_plugin.model.population import load_population
from broker_plugin.noise.nights import nights_of
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.record import bare_result, evidence_of, result_of
from broker_plugin.search.result import Result
from broker_plugin.search.screen.first_pass import FirstPass, first_pass
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.effort import Effort
from broker_plugin.search.steps.run import three_steps
from broker_plugin.search.steps.templates import bank_shapes
from broker_plugin.search.verdict.decision import Findings, decide

_DEFAULTS = Settings()
_log = logging.getLogger(__name__)


def search(curve: LightCurve, settings: Settings = _DEFAULTS) -> Result:
    """The same curve always gives the same result. A bad curve gets a status, never an exception."""
    return _analyse(curve, settings, keep_evidence=False).result


def analyse(curve: LightCurve, settings: Settings = _DEFAULTS) -> Analysis:
    """`search`, keeping the evidence."""
    return _analyse(curve, settings, keep_evidence=True)


def find(curve: LightCurve, settings: Settings, bank: Bank) -> Findings:
    """The screen, Steps 1-3 if it promotes the object, and the verdict."""
    first, steps = screen(curve, settings), None
    if settings.exhaustive or first.is_promising:
        effort = Effort(bank_shapes(bank, first.priors), len(first.nights.value), settings.exhaustive)
        steps = three_steps(first, BinaryModel(first.priors), effort)
    return decide(first, steps, settings, load_calibration(settings.calibration))


def screen(curve: LightCurve, settings: Settings, log_mass_err: float = Priors.log_mass_err) -> FirstPass:
    nights, periods_days = nights_of(curve), settings.period_range_days(float(curve.mjd[-1] - curve.mjd[0]))
    population = load_population(settings.population)
    priors = Priors(population, periods_days, nights.epochs.median_mag, curve.redshift, curve.log_mass, log_mass_err)
    return first_pass(nights, priors, settings.period_range_days(np.inf)[1])


def _analyse(curve: LightCurve, settings: Settings, keep_evidence: bool) -> Analysis:
    if settings.method != _DEFAULTS.method:
        raise TypeError(f"the method {settings.method} is run by broker_plugin.methods")

    def method(own: LightCurve, bank: Bank) -> Analysis:
        with np.errstate(all="ignore"):
            findings = find(own, settings, bank)
            result = result_of(own, findings, bank.version)
            return Analysis(own, result, evidence_of(findings) if keep_evidence else None)

    return guarded(curve, settings, method)


def guarded(curve: LightCurve, settings: Settings, method: Callable[[LightCurve, Bank], Analysis]) -> Analysis:
    """Run the method on a curve that can be searched. Any other curve, and any that it fails on, gets a status."""
    curve, bank = curve.until(settings.until_mjd), load_bank(settings.bank)
    load_calibration(settings.calibration)  # a bad file is the run's fault, not this object's
    load_population(settings.population)
    status, notes = status_of(curve, settings), []
    try:
        if status == "ok":
            return method(curve, bank)
    except (ArithmeticError, LookupError, ValueError) as error:  # one bad object never stops a run
        _log.debug("object %s: the search failed", curve.object_id, exc_info=True)
        status = "error"
        notes = [str(error) if isinstance(error, InputError) else f"the search failed: {type(error).__name__}: {error}"]
    return Analysis(curve, bare_result(curve, status, bank.version, *notes, method=settings.method))


def status_of(curve: LightCurve, settings: Settings) -> str:
    if len(curve) - len(curve.bands) + 1 < settings.min_epochs:  # each further band's offset uses one up
        return "too_few_epochs"
    shortest, longest = settings.period_range_days(float(curve.mjd[-1] - curve.mjd[0]))
    if longest <= shortest:
        return "short_baseline"
    example = np.empty(len(curve.bands))
    example[curve.band_index] = curve.flux
    return "constant" if (curve.flux == example[curve.band_index]).all() else "ok"


def warm_up(settings: Settings = _DEFAULTS) -> None:
    """Check the bank and the calibration, and compile or load the usual kernels, by searching a small binary."""
    load_bank(settings.bank)
    load_calibration(settings.calibration)
    mjd = np.arange(0.0, 420.0, 3.0)
    mag = 20 + 0.01 * np.sin(mjd**2) - 0.5 / (1 + ((mjd % 70 - 30) / 4) ** 2)
    search(LightCurve.from_columns("warm-up", mjd, "r", mag=mag, mag_err=0.01), Settings(bank=settings.bank))
