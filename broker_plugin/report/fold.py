"""What to fold a light curve on, when the user has given a period."""

from dataclasses import dataclass, field
from typing import NamedTuple

from broker_plugin.search.analysis import Analysis


class Fold(NamedTuple):
    """The period that the user gave, and the time of a flare if that was given too."""

    period_days: float
    flare_mjd: float | None


@dataclass(frozen=True, eq=False)
class FoldedAnalysis(Analysis):
    """With a `fold`, the plots fold the data on it even if no binary fits there."""

    fold: Fold | None = field(default=None, kw_only=True)
