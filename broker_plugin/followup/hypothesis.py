"""The user's own hypothesis, weighed and folded. `selflens weigh` and `selflens.weigh` both start here."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.io.folders import existing
from broker_plugin.io.text import mjd_of
from broker_plugin.lightcurve import LightCurve
from broker_plugin.methods import search
from broker_plugin.model.binary import Binary
from broker_plugin.plan.given import flare_size
from broker_plugin.report.fold import Fold, FoldedAnalysis
from broker_plugin.report.words import OTHER_PERIOD
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.check import DECISIVE_LOG_ODDS
from broker_plugin.search.given import analyse_binary, analyse_period
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

_SAME_FLARE_ORBITS = 0.1  # guessed: no flare strays further than this from its ephemeris
_SAME_PERIOD = 0.02  # guessed: two fits of one binary differ by a smaller share than this
_MOST_BYTES = 1 << 20  # a fit.json has a few thousand


def weigh_hypothesis(
    curve: LightCurve,
    settings: Settings,
    binary: Binary | None = None,
    period_days: float | None = None,
    period_err_days: float | None = None,
    epoch: object = None,
    epoch_err_days: float | None = None,
) -> FoldedAnalysis:
    if settings.method == "paper":
        raise InputError("the paper's method weighs no rivals, so it cannot test a hypothesis; leave out the method")
    if binary is not None and all(part is None for part in (period_days, period_err_days, epoch, epoch_err_days)):
        found = _with_flare_size(analyse_binary(curve, settings, binary), binary)
        fold = Fold(binary.period_days, None)
    elif binary is None and period_days is not None and (epoch is not None or epoch_err_days is None):
        fold = Fold(period_days, None if epoch is None else mjd_of(epoch, "the epoch"))
        found = analyse_period(curve, settings, period_days, period_err_days, fold.flare_mjd, epoch_err_days)
        found = _with_epoch_note(found, fold)
    else:
        raise InputError("give one hypothesis: a period, a period and an epoch, or a binary")
    result = _against_other_periods(found.result, search(curve, settings), fold)
    return FoldedAnalysis(found.curve, result, found.evidence, fold=fold)


def _against_other_periods(given: Result, free: Result, fold: Fold) -> Result:
    """A binary's flares also fit a simple fraction of its period better than noise does, so a search is a rival too."""
    if given.score is None or free.score is None or free.period_days is None or free.explanation != "lensing_binary":
        return given
    is_same = abs(free.period_days / (given.period_days or fold.period_days) - 1) < _SAME_PERIOD
    if is_same or free.score - given.score < DECISIVE_LOG_ODDS:
        return given
    veto = f"a search of every period prefers {free.period_days:.2f} days, which scores {free.score:.1f}"
    return replace(given, vetoes=(veto, *given.vetoes), veto_codes=(OTHER_PERIOD, *given.veto_codes))


def _with_flare_size(found: Analysis, binary: Binary) -> Analysis:
    if found.evidence is None or not len(flares_mjd := found.evidence.flares_mjd):
        return found
    width_days, height_mag = flare_size(binary, flares_mjd[len(flares_mjd) // 2])
    return replace(found, result=replace(found.result, flare_width_days=width_days, flare_height_mag=height_mag))


def _with_epoch_note(found: Analysis, fold: Fold) -> Analysis:
    """The epoch may be either hole's. So a wrong one can pass as a second flare that is too weak to see."""
    result = found.result
    if fold.flare_mjd is None or not result.period_days or not found.evidence or not len(found.evidence.flares_mjd):
        return found
    nearest_mjd = found.evidence.flares_mjd[np.abs(found.evidence.flares_mjd - fold.flare_mjd).argmin()]
    orbits = (fold.flare_mjd - nearest_mjd) / result.period_days
    off_days = abs(orbits - round(orbits)) * result.period_days
    if off_days < max(result.flare_width_days or 0, _SAME_FLARE_ORBITS * result.period_days):
        return found
    note = f"your epoch is {off_days:.0f} days from the main flare, so it fits only as the other hole's flare"
    return replace(found, result=replace(result, notes=(note, *result.notes)))


def read_binary(path: Path) -> Binary:
    """The best binary of a fit.json; or a JSON file of a Binary's fields."""
    with existing(path).open("rb") as file:
        text = file.read(_MOST_BYTES)
    names = [field.name for field in fields(Binary)]
    try:
        given = json.loads(text)
        return Binary(**given.get("best", given))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: is not a binary; give a fit.json, or a JSON object with {', '.join(names[:7])} "
            "and any other fields of a Binary"
        ) from None
