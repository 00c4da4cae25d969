"""The search by whichever method the settings name: our own, in search/, or the paper's, in paper/procedure/."""

from dataclasses import replace

from broker_plugin.lightcurve import LightCurve
from broker_plugin.search import pipeline
from broker_plugin.search.analysis import Analysis
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

_DEFAULTS = Settings()


def search(curve: LightCurve, settings: Settings = _DEFAULTS) -> Result:
    """The same curve always gives the same result. A bad curve gets a status, never an exception."""
    return _by_paper(curve, settings).result if settings.method == "paper" else pipeline.search(curve, settings)


def analyse(curve: LightCurve, settings: Settings = _DEFAULTS) -> Analysis:
    """`search`, keeping the evidence. The paper's method has none to keep."""
    return _by_paper(curve, settings) if settings.method == "paper" else pipeline.analyse(curve, settings)


def _by_paper(curve: LightCurve, settings: Settings) -> Analysis:
    from broker_plugin.paper.procedure.method import search_by_paper  # most runs never need it

    settings = replace(settings, bank="paper") if settings.bank == _DEFAULTS.bank else settings
    return pipeline.guarded(curve, settings, lambda own, bank: Analysis(own, search_by_paper(own, settings, bank)))
