"""The user's own hypothesis, weighed and folded. `selflens weigh` and `selflens.weigh` both start here."""

import json
from dataclasses import fields
from pathlib import Path

from broker_plugin.errors import InputError
from broker_plugin.io.folders import existing
from broker_plugin.io.text import mjd_of
from broker_plugin.lightcurve import LightCurve
from broker_plugin.model.binary import Binary
from broker_plugin.report.fold import Fold, FoldedAnalysis
from broker_plugin.search.given import analyse_binary, analyse_period
from broker_plugin.search.settings import Settings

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
        found = analyse_binary(curve, settings, binary)
        fold = Fold(binary.period_days, None)
    elif binary is None and period_days is not None and (epoch is not None or epoch_err_days is None):
        fold = Fold(period_days, None if epoch is None else mjd_of(epoch, "the epoch"))
        found = analyse_period(curve, settings, period_days, period_err_days, fold.flare_mjd, epoch_err_days)
    else:
        raise InputError("give one hypothesis: a period, a period and an epoch, or a binary")
    return FoldedAnalysis(found.curve, found.result, found.evidence, fold=fold)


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
