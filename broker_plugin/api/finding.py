"""What `search_object` returns."""

from dataclasses import dataclass, field
from typing import Any

from broker_plugin.report.fold import FoldedAnalysis
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Finding(FoldedAnalysis):
    """One object's `curve`, its `result`, and the `evidence`. The result's fields are attributes here too.

    Print it for the result in words. The evidence holds the arrays behind `plot()`, in days and magnitudes, and its
    fields may change between releases.

    >>> found = selflens.search_object(selflens.fiducial(1).curve)
    >>> found.period_days == found.result.period_days
    True
    >>> figure = found.plot()
    """

    settings: Settings = field(default_factory=Settings)  # of the search that made it

    def __getattr__(self, name: str) -> Any:
        if name in Result.__dataclass_fields__:
            return getattr(self.result, name)
        raise AttributeError(f"a Finding has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *Result.__dataclass_fields__]

    def plot(self, ax: Any = None, panel: str | None = None) -> Any:
        """A new matplotlib Figure of the light curve and the evidence; or one panel, drawn on `ax`, which is returned.

        `panel` is "light_curve" (the default), "folded_orbit", "folded_flare", "timing", "mirror", "strongest_flare",
        "period_scores" or "lomb_scargle".
        """
        from broker_plugin.report.figure import plot

        return plot(self, ax, panel)

    def __repr__(self) -> str:
        from broker_plugin.report.summary import result_line

        return f"<Finding {result_line(self.result)}>"

    def __str__(self) -> str:
        from broker_plugin.report.summary import result_text

        return result_text(self.result)

    def _repr_html_(self) -> str:
        from broker_plugin.report.summary import result_html

        return result_html(self.result)
