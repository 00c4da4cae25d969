"""From injections to completeness, and from that and a run's candidates to the share of quasars that are binaries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from broker_plugin.simulate.population import LOG_MASSES

INCLINATION_EDGES_DEG = 0, 60, 74, 82, 86, 88, 89, 90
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
        if self.share is not None:
            verdict = f"{self.share:.2g} (68%: {self.share_low:.2g} to {self.share_high:.2g}), if the excess is real"
        elif self.share_upper_limit is not None:
            verdict = f"under {self.share_upper_limit:.2g}, with {CONFIDENCE:.0%} confidence"
        else:
            verdict = "unknown, as no injection was found; raise --injections"
        return "\n".join([*lines, f"the share of quasars that are such binaries: {verdict}"])


def completeness(injections: pd.DataFrame) -> tuple[float, float]:
    """The weighted share that became candidates, and its standard error. Both are NaN if there are no injections."""
    weight, found = injections["weight"].to_numpy(float), injections["is_candidate"].to_numpy(float)
    if not len(weight):
        return np.nan, np.nan
    share = weight @ found / weight.sum()
    if found.min() == found.max():  # they show no scatter, so take what one more of the other kind would change
        return float(found[0]), float(1 / (weight.sum() ** 2 / (weight @ weight) + 1))
    return float(share), float(np.linalg.norm(weight * (found - share)) / weight.sum())


def completeness_table(injections: pd.DataFrame, periods_days: tuple[float, float]) -> pd.DataFrame:
    """A row for each bin of each quantity, averaged over the others."""
    magnitudes = injections["magnitude"]
    edges = {
        "period_days": np.geomspace(*periods_days, 6).round(),
        "log_mass": np.linspace(*LOG_MASSES, 7),
        "inclination_deg": np.array(INCLINATION_EDGES_DEG),
        "magnitude": np.arange(np.floor(magnitudes.min()), np.floor(magnitudes.max()) + 2),
    }
    rows = []
    for quantity, own in edges.items():
        place = np.searchsorted(own[1:-1], injections[quantity], side="right")
        for k in range(len(own) - 1):
            part = injections[place == k]
            counts = len(part), part["is_candidate"].sum(), (part["is_candidate"] & part["period_is_right"]).sum()
            rows.append(
                (quantity, *own[k : k + 2], *counts, *completeness(part), *completeness(part.query("impact < 1")))
            )
    columns = "quantity low high injected found period_right completeness completeness_err aligned aligned_err"
    return pd.DataFrame(rows, columns=columns.split())


def share_of_quasars(injections: pd.DataFrame, n_searched: int, n_candidates: int, fap_level: float) -> Share:
    """share = (n - b) / (N completeness), for n candidates among N objects, of which chance gives b = N fap_level.

    The Poisson limits on n are gamma quantiles (Gehrels 1986). The completeness is in effect a count too, so the
    limits on their ratio are those of an F distribution. The upper limit takes no background off, which is cautious.
    """
    found, error = completeness(injections)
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
        n_searched=n_searched, n_candidates=n, expected_by_chance=chance, completeness=found, completeness_err=error,
        **shares,
    )  # fmt: skip
