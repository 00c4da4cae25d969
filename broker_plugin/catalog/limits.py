"""From completeness and a run's candidates to the share of quasars that are binaries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from broker_plugin.catalog.trials import PERIOD_TOLERANCE

CONFIDENCE = 0.95  # of an upper limit
EXCESS_CHANCE = 0.00135  # three sigmas: candidates less likely than this to be all chance give a measurement


@dataclass(frozen=True, kw_only=True)
class Share:
    """Of quasars that are binaries of the injected population, at any inclination. What is unknown is None."""

    n_searched: int
    n_candidates: int
    expected_by_chance: float
    completeness: float
    completeness_err: float
    share: float | None = None
    share_low: float | None = None
    share_high: float | None = None
    share_upper_limit: float | None = None

    def __str__(self) -> str:
        lines = [
            f"completeness over all orientations: {self.completeness:.2%} ± {self.completeness_err:.2%}",
            f"candidates: {self.n_candidates:,} of {self.n_searched:,}; chance gives {self.expected_by_chance:.2g}",
        ]
        if self.share_upper_limit is None:
            verdict = "unknown, as no injection was recovered; raise --injections"
        elif self.share_upper_limit == 1:
            verdict = "not limited, since all of them could be and give no more candidates; search more quasars"
        else:
            verdict = f"under {self.share_upper_limit:.2g}, with {CONFIDENCE:.0%} confidence"
        lines.append(f"the share of quasars that are such binaries: {verdict}")
        if self.share is not None:
            lines.append(
                f"if the excess over chance is real, the share is {self.share:.2g} "
                f"(68%: {self.share_low:.2g} to {self.share_high:.2g})"
            )
        return "\n".join(lines)


def share_of_quasars(found: float, error: float, n_searched: int, n_candidates: int, fap_level: float) -> Share:
    """share = (n - b) / (N c), for n candidates among N objects, of which chance gives b = N fap_level.

    `found` is the completeness c, and `error` its error. The Poisson limits on n are gamma quantiles (Gehrels 1986).
    The completeness is in effect a count too, so the limits on their ratio are those of an F distribution. The upper
    limit takes no background off, which is cautious.
    """
    n, chance = n_candidates, n_searched * fap_level
    shares: dict[str, float] = {}
    if found > 0:
        freedom = 2 * (found / error) ** 2

        def at(quantile: float, count: int, background: float) -> float:
            expected = count * stats.f.ppf(quantile, 2 * count, freedom) - background
            return float(np.clip(expected / (n_searched * found), 0, 1))

        shares["share_upper_limit"] = at(CONFIDENCE, n + 1, 0)
        if stats.poisson.sf(n - 1, chance) < EXCESS_CHANCE:
            shares["share"] = min((n - chance) / (n_searched * found), 1.0)
            shares |= {"share_low": at(0.16, n, chance), "share_high": at(0.84, n + 1, chance)}
    return Share(
        n_searched=n_searched, n_candidates=n, expected_by_chance=chance, completeness=float(found),
        completeness_err=float(error), **shares,
    )  # fmt: skip


def n_within(periods_days: Sequence[float], low_days: float, high_days: float) -> int:
    """The candidates that could be recoveries in this range. One near an edge counts on both sides of it."""
    return sum((1 - PERIOD_TOLERANCE) * low_days <= p <= (1 + PERIOD_TOLERANCE) * high_days for p in periods_days)


def limits_by_period(
    table: pd.DataFrame, n_searched: int, periods_days: Sequence[float], n_unknown: int, most: int, fap_level: float
) -> pd.DataFrame:
    """The upper limit in each period bin of a completeness table.

    `n_unknown` candidates have no known period, so they count in every bin. No bin holds more than `most`.
    """
    rows = []
    for row in table[table["quantity"] == "period_days"].to_dict("records"):
        n = min(n_within(periods_days, row["low"], row["high"]) + n_unknown, most)
        found, error = row["completeness"], row["completeness_err"]
        limit = share_of_quasars(found, error, n_searched, n, fap_level).share_upper_limit
        rows.append((row["low"], row["high"], n, found, error, np.nan if limit is None else limit))
    names = "period_low_days period_high_days n_candidates completeness completeness_err share_upper_limit"
    return pd.DataFrame(rows, columns=names.split())
