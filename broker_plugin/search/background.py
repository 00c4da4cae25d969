"""Measure a calibration from the scores of single quasars.

A share is *measured* while at least `FEWEST_ABOVE` scores reach it. Above the last such score, the share is the largest
of what these say, so it errs on the safe side:

- the few louder scores themselves;
- an exponential tail, fitted only to scores above `TAIL_FROM_SCORE`, and only if there are enough of them;
- the bundled calibration, multiplied by the most that those louder scores exceed it.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats
from broker_plugin.search.chance import Calibration, poisson_upper

FEWEST_SCORES = 200  # to measure anything rarer than one in twenty
FEWEST_ABOVE = 10  # so many scores give a share to 30%
# Below this score a single quasar is the better explanation. Those scores measure the prior's volume, and fall off far
# more steeply than the tail, which is made by quasars that flare.
TAIL_FROM_SCORE = 0.0
_TAIL_SCORES = 40  # the tail is fitted to this many of the loudest, if there are more: its scale is then good to 16%
_LEAST_TAIL_SCALE = 1.0  # that of true log odds; a few scores that happen to lie close must not steepen the tail
_KNOTS_A_DECADE = 12  # the stored table then follows the counts to 21% at worst, and to 2% where they are smooth
# Scores are counted on this grid, whose steps are 0.02 near 0 and 0.5% far from it. So memory does not grow with a run.
LEVELS = np.round(4 * np.sinh(np.arange(-1200, 2401) / 200), 3)


@dataclass(eq=False)
class Background:
    """Running sums over the scores that reach each of `LEVELS`."""

    n_scores: int = 0
    # Of the weights, their squares, the squares of each object's summed weights, and the weights times the scores.
    sums: Floats = field(default_factory=lambda: np.zeros((4, len(LEVELS))))

    def add(self, scores: Floats, weights: Floats | None = None) -> "Background":
        """`scores` has a row for each object and a column for each of its slides. NaN stands for a failed search."""
        ordered = -np.sort(-np.asarray(scores, dtype=np.float64).reshape(len(scores), -1 if len(scores) else 1))
        row, rank = np.nonzero(~np.isnan(ordered))
        score = np.clip(ordered[row, rank], LEVELS[0], LEVELS[-1])
        weight = np.ones(len(row)) if weights is None else np.asarray(weights)[row]
        level = LEVELS.searchsorted(score, side="right") - 1
        # An object's k loudest slides add 1 + 3 + ... + (2k - 1) = k^2 to the third sum.
        for sums, term in zip(self.sums, (weight, weight**2, weight**2 * (2 * rank + 1), weight * score), strict=True):
            sums += np.bincount(level, term, len(LEVELS))[::-1].cumsum()[::-1]
        self.n_scores += len(row)
        return self

    def copy(self) -> "Background":
        return Background(self.n_scores, self.sums.copy())

    @property
    def shares(self) -> Floats:
        """Of the scores, at or above each of `LEVELS`."""
        return self.sums[0] / self.sums[0, 0]

    @property
    def effective_counts(self) -> Floats:
        """How many scores of equal weight would give each share as precisely: (sum w)^2 / sum w^2."""
        return np.round(self.sums[0] ** 2 / np.maximum(self.sums[1], np.finfo(float).tiny), 6)

    def score_at(self, share: float) -> float:
        """The highest level that this share of the scores reaches."""
        return float(LEVELS[np.flatnonzero(self.shares >= min(share, 1))[-1]])


def measure(label: str, background: Background, about: dict[str, Any], bundled: Calibration | None) -> Calibration:
    """`bundled` stands where the background says nothing. It is None only when the bundled one is itself measured."""
    counts = background.effective_counts
    if background.n_scores < FEWEST_SCORES or counts.max() < FEWEST_ABOVE:
        raise InputError(
            f"{background.n_scores} scores, under the {FEWEST_SCORES} that a background needs: "
            "give more objects or slides"
        )
    last = int(np.flatnonzero(counts >= FEWEST_ABOVE)[-1])
    tail = _fitted_tail(background)
    log_shapes = [-LEVELS / tail["tail_scale"]] if tail else []
    scale, end = tail.get("tail_scale", _LEAST_TAIL_SCALE), np.flatnonzero(counts)[-1] + 1
    with np.errstate(divide="ignore"):
        log_shares = np.log(background.shares)
    beyond = [log_shares[last:]]
    if bundled:
        log_shapes.append(bundled.log_faps(LEVELS))
        beyond.append(np.minimum(log_shapes[-1][last:], log_shares[last]))
        scale = max(scale, bundled.tail_scale)
        end = max(end, LEVELS.searchsorted(max(bundled.scores[-1], bundled.score_at(np.exp(log_shares[last])))))
    elif not tail:
        raise InputError(f"under {FEWEST_ABOVE} scores lie above {TAIL_FROM_SCORE:g}, so no tail is known: draw more")
    # Each shape is raised until it passes through the highest of the counted shares to its left.
    beyond += [shape[last:] + np.maximum.accumulate(log_shares[last:] - shape[last:]) for shape in log_shapes]
    shares = np.exp(np.minimum.accumulate(np.r_[log_shares[:last], np.max(beyond, axis=0)]))
    upper = np.maximum(_upper_shares(background, last), shares)
    knots = _knots(shares[: end + 1], upper[: end + 1], last)
    return Calibration(
        label,
        scores=tuple(LEVELS[knots].tolist()),
        shares=_rounded(shares[knots]),
        tail_scale=round(float(scale), 3),
        about=about | {"n_scores": background.n_scores, "fitted_tail": tail or None},
        upper_shares=_rounded(upper[knots]),
        last_measured_score=float(LEVELS[last]),
    )


def _fitted_tail(background: Background) -> dict[str, float]:
    """The exponential's most likely scale is the mean excess over the threshold. Empty if too few scores lie above."""
    counts = background.effective_counts
    first = max([LEVELS.searchsorted(TAIL_FROM_SCORE), *np.flatnonzero(counts >= _TAIL_SCORES)[-1:]])
    if counts[first:].max() < FEWEST_ABOVE:
        return {}
    first += np.argmax(counts[first:] >= FEWEST_ABOVE)  # past any heavy weight that would decide the fit alone
    scale = max(background.sums[3, first] / background.sums[0, first] - LEVELS[first], _LEAST_TAIL_SCALE)
    found = {"from_score": LEVELS[first], "n_above": counts[first], "tail_scale": scale}
    return {name: round(float(x), 3) for name, x in (found | {"tail_scale_err": scale / counts[first] ** 0.5}).items()}


def _upper_shares(background: Background, last: int) -> Floats:
    """One object's slides are alike, so the variance is that of whole objects."""
    total, _, variance, _ = background.sums
    known = np.minimum(np.arange(len(LEVELS)), last)  # an unseen object would weigh as those at the last measured level
    upper = poisson_upper(total, variance, variance[known] / total[known]) / total[0]
    return np.minimum(np.maximum.accumulate(upper[::-1])[::-1], 1)


def _knots(shares: Floats, upper: Floats, last: int) -> np.ndarray:
    """The levels worth storing: both sides of each step that either curve takes, and the last that is measured."""
    steps = np.ceil(_KNOTS_A_DECADE * np.log10([shares, upper]))
    before = np.flatnonzero((np.diff(steps) != 0).any(axis=0))
    return np.unique(np.r_[np.flatnonzero(shares == 1)[-1], before, before + 1, last, len(shares) - 1])


def _rounded(shares: Floats) -> tuple[float, ...]:
    return tuple(float(f"{share:.4g}") for share in shares)
