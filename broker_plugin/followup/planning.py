"""From whatever the user has in hand to an observing plan. `selflens plan` and `selflens.plan` both start here."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from broker_plugin.catalog.saved import open_results
from broker_plugin.errors import InputError
from broker_plugin.followup.record import Fit
from broker_plugin.io.text import mjd_of
from broker_plugin.lightcurve import ObjectId
from broker_plugin.plan.given import EPHEMERIS, Ephemeris, fit_result, placed, read_fit
from broker_plugin.plan.options import PlanOptions
from broker_plugin.plan.plan import Plan, make_plan
from broker_plugin.report.words import is_given
from broker_plugin.search.analysis import Analysis


def plan_for(
    source: Any,
    options: PlanOptions,
    only: Sequence[ObjectId] = (),
    ephemeris: Ephemeris | None = None,
    position: tuple[float | None, float | None] = (None, None),
) -> Plan:
    """`source` is what `open_results` takes, a `Fit` or a fit.json. With an ephemeris it is None; `only` names that."""
    if (source is None) == (ephemeris is None):
        raise InputError("give one thing to plan for: results, a store, a fit, or a period and an epoch")
    if ephemeris:
        given = ephemeris.result(only[0] if only else EPHEMERIS, options)
    elif isinstance(source, Fit):
        given = fit_result(source.summary())
    elif isinstance(source, Analysis) and is_given(source.result):  # it is on no list, yet the user asks for it
        given = replace(source.result, is_candidate=True, method=EPHEMERIS)
    elif is_fit_file(source):
        given = read_fit(Path(source))
    else:
        if position != (None, None):
            raise InputError("ra and dec go with a fit, or with a period and an epoch; results have their own")
        with open_results(source) as whole:
            saved = whole.only(only)
            return make_plan(saved.followed(), options, saved.marks())
    return make_plan([placed(given, *position)], options)


def is_fit_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".json"


def ephemeris_of(period_days: float | None, epoch: object, **rest: float | None) -> Ephemeris | None:
    """None if the user gave no part of one."""
    given = {name: value for name, value in rest.items() if value is not None}
    if period_days is None and epoch is None and not given:
        return None
    if period_days is None or epoch is None:
        raise InputError("an ephemeris needs both a period and an epoch, which is the time of any one flare")
    return Ephemeris(period_days, mjd_of(epoch, "the epoch"), **given)
