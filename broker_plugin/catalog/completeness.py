"""From injections to completeness: the weighted share of binaries that become candidates with the right period."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from broker_plugin.lightcurve import Floats

COLUMNS = [  # of the injections, that this file reads
    "period_days", "log_mass", "inclination_deg", "magnitude", "lensing_snr", "impact", "weight", "lenses",
    "is_candidate", "period_is_right",
]  # fmt: skip
_N_PERIOD_BINS = 5
_EDGES = {
    "log_mass": np.arange(5, 10.6, 0.5),
    "inclination_deg": np.array([0, 60, 74, 82, 86, 88, 89, 90.0]),
    "magnitude": np.arange(0.0, 36),
    "lensing_snr": np.array([0, 5, 7, 10, 15, 25, 50, np.inf]),
}
_COUNTS = "injected", "found", "period_right"
_GROUPS = "completeness", "aligned", "lensing"  # every orbit; those within an Einstein angle; those that lens


@dataclass(frozen=True, eq=False)
class Completeness:
    overall: pd.Series  # the counts, and each group's share and its error
    table: pd.DataFrame  # the same in each bin of each quantity, averaged over the others
    period_mass: pd.DataFrame  # the same in each cell of period and mass


def measure_completeness(batches: Iterable[pd.DataFrame], periods_days: tuple[float, float]) -> Completeness:
    """Only running sums are kept, so memory does not grow with the injections."""
    inner = np.unique(np.geomspace(*periods_days, _N_PERIOD_BINS + 1)[1:-1].round())
    inner = inner[(inner > periods_days[0]) & (inner < periods_days[1])]
    edges = {"period_days": np.r_[periods_days[0], inner, periods_days[1]], **_EDGES}
    n_bins = {name: len(own) - 1 for name, own in edges.items()}
    n_bins |= {"all": 1, "cell": n_bins["period_days"] * n_bins["log_mass"]}
    sums = {name: np.zeros((n, len(_COUNTS) + 4 * len(_GROUPS))) for name, n in n_bins.items()}
    for batch in batches:
        terms = _terms(batch)
        places = {name: _bins(own, batch[name].to_numpy(float)) for name, own in edges.items()}
        places["cell"] = places["period_days"] * n_bins["log_mass"] + places["log_mass"]
        for name, place in (places | {"all": np.zeros(len(batch), dtype=np.int64)}).items():
            np.add.at(sums[name], place[place >= 0], terms[place >= 0])

    tables = {}
    for name, own in edges.items():
        bins = pd.DataFrame({"quantity": name, "low": own[:-1], "high": own[1:]}).join(_shares(sums[name]))
        used = np.flatnonzero(bins["injected"])
        tables[name] = bins.iloc[used[0] : used[-1] + 1] if name in ("log_mass", "magnitude") and len(used) else bins
    periods, masses = edges["period_days"], edges["log_mass"]
    column, row = np.divmod(np.arange(n_bins["cell"]), n_bins["log_mass"])
    cells = pd.DataFrame({
        "period_low_days": periods[column], "period_high_days": periods[column + 1],
        "log_mass_low": masses[row], "log_mass_high": masses[row + 1],
    }).join(_shares(sums["cell"]))  # fmt: skip
    return Completeness(
        overall=_shares(sums["all"]).iloc[0],
        table=pd.concat(tables.values(), ignore_index=True),
        period_mass=cells[cells["log_mass_low"].isin(tables["log_mass"]["low"])].reset_index(drop=True),
    )


def _bins(edges: Floats, values: Floats) -> np.ndarray:
    """-1 where the value is unknown."""
    return np.where(np.isnan(values), -1, np.searchsorted(edges[1:-1], values, side="right"))


def _terms(batch: pd.DataFrame) -> Floats:
    """What each injection adds to the sums: the counts, and then each group's w, w^2, and those of the recovered."""
    lenses, found = batch["lenses"].to_numpy(bool), batch["is_candidate"].to_numpy(bool)
    recovered = lenses & found & batch["period_is_right"].to_numpy(bool)
    terms: list[Any] = [lenses, found, recovered]
    for belongs in (True, batch["impact"].to_numpy(float) < 1, lenses):
        weight = batch["weight"].to_numpy(float) * belongs
        terms += [weight, weight**2, weight * recovered, weight**2 * recovered]
    return np.column_stack(terms)


def _shares(sums: Floats) -> pd.DataFrame:
    """The share c = sum(w x) / sum(w), and its error sqrt(sum(w^2 (x - c)^2)) / sum(w). NaN in an empty bin."""
    columns = {name: sums[:, k].astype(np.int64) for k, name in enumerate(_COUNTS)}
    groups = sums[:, len(_COUNTS) :].T.reshape(len(_GROUPS), 4, -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, (total, squares, recovered, recovered_squares) in zip(_GROUPS, groups, strict=True):
            share = recovered / total
            error = np.sqrt(recovered_squares * (1 - share) ** 2 + (squares - recovered_squares) * share**2) / total
            # Where all or none were recovered there is no scatter, so take the change that one more could make.
            # Only an orbit that lenses could be recovered.
            one_more = np.minimum(groups[-1, 0] / total, 1) / (total**2 / squares + 1)
            columns |= {name: share, f"{name}_err": np.where((share == 0) | (share == 1), one_more, error)}
    return pd.DataFrame(columns)
