"""The call that tests the user's own hypothesis."""

from typing import Any

from broker_plugin.api.finding import Finding
from broker_plugin.api.options import split
from broker_plugin.api.searching import only_curve
from broker_plugin.errors import InputError
from broker_plugin.followup.hypothesis import weigh_hypothesis
from broker_plugin.interrupts import interrupted_by
from broker_plugin.lightcurve import FACT_RANGES, LightCurve, ObjectId, usable_fact
from broker_plugin.model.binary import Binary
from broker_plugin.search.settings import Settings
from broker_plugin.workers import compiling


@interrupted_by()
def weigh(
    data: Any,
    settings: Settings | None = None,
    *,
    period_days: float | None = None,
    period_err_days: float | None = None,
    epoch: Any = None,
    epoch_err_days: float | None = None,
    binary: Binary | None = None,
    object_id: ObjectId | None = None,
    **options: Any,
) -> Finding:
    """Score a lensing binary of your own choosing, beside the same rivals as in a search.

    Give its period; or that and an `epoch`, the date or MJD of any one flare; or a whole `Binary`. Each error is 1% of
    the period by default. `data` is a `Finding`, a `LightCurve`, or a table or a path as for `search_object`, whose
    `options` this takes too. In the answer, `score` is ln of the Bayes factor against a single object, `hypotheses` and
    `hypothesis_probabilities` give the rivals, and `plot()` folds the data on your period.

    >>> selflens.weigh(selflens.fiducial(1).curve, period_days=365).explanation
    'lensing_binary'
    """
    if not isinstance(binary, Binary | None):
        raise InputError("binary takes a selflens.Binary, such as a fit's `best`")
    facts = {name: options.pop(name) for name in FACT_RANGES if name in options}
    for name, value in facts.items():
        if value is not None and usable_fact(name, value) is None:
            raise InputError(f"{name} is {value}: give {FACT_RANGES[name][0]} to {FACT_RANGES[name][1]}")
    if isinstance(data, Finding):
        data, settings = data.curve, settings or data.settings
    settings, reading = split(settings, options, FACT_RANGES)
    curve = (data if isinstance(data, LightCurve) else only_curve(data, reading, object_id)).with_facts(**facts)
    compiling.watch()
    found = weigh_hypothesis(curve, settings, binary, period_days, period_err_days, epoch, epoch_err_days)
    return Finding(found.curve, found.result, found.evidence, settings, fold=found.fold)
