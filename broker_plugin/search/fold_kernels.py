"""Sum single flares' evidence over combs. first_pass.py explains how."""

import numpy as np

from broker_plugin.compiled import Ints, Singles, kernel
from broker_plugin.lanes import LANES, lane, load
from broker_plugin.lightcurve import Floats
from broker_plugin.model.template_kernels import fast_log
from broker_plugin.search.flare_kernels import CELLS_PER_WIDTH, REACH_WIDTHS, ROUGH_FIT

HEIGHT_SCATTER = 0.3  # between one flare of a train and the next
MISS_COST = 7.0  # the most that a flare which fails to show can count against a train

_F = np.float32


@kernel
def train_evidence(cross: Floats, norm: Floats, stray_snr: Floats, stray_cost: Floats, height: float) -> Singles:
    """For each flare, the log odds that a train of this height made it, against noise or a stray."""
    evidence = np.empty(len(cross), dtype=np.float32)
    h, spread = _F(height), _F((HEIGHT_SCATTER * height) ** 2)
    for k in range(len(cross)):
        along, square, rival = _F(cross[k]), _F(norm[k]) + _F(1e-9), _F(stray_snr[k] ** 2 / 2)
        along = max(along, _F(-2) * np.sqrt(square))  # the scatter in height must not turn a dip into a flare
        best = along * along / (_F(2) * square)
        miss, damping = along - h * square, _F(1) + spread * square
        wrong_height = miss * miss / (_F(2) * square * damping) + _F(0.5) * fast_log(damping)
        trust = min(_F(1), _F(ROUGH_FIT) / (rival + _F(1e-9)))
        claimed = min(trust * best, _F(ROUGH_FIT)) - wrong_height - max(trust * rival - _F(stray_cost[k]), _F(0))
        # Or the stray stays a stray, and the train's flare lies under it.
        evidence[k] = max(claimed, min(best - wrong_height, _F(0)), _F(-MISS_COST))
    return evidence


@kernel
def fold_through(
    evidence: Singles,
    anchors: Ints,
    width_days: float,
    periods_days: tuple[float, float],
    log_prior: float,
    bins: tuple[float, float],
    totals: Floats,
    best: Floats,
) -> None:
    """Add every comb that has a tooth on an anchor to the running odds in each bin of ln(period).

    `evidence` is (cells, 3 heights). `bins` gives the first edge and the step. For each bin, `totals` holds the
    log of the summed odds, and `best` the log odds, period, anchor time and width of its best comb.
    """
    cells, step = len(evidence), width_days / CELLS_PER_WIDTH
    flat, zeros = np.zeros(3 * cells + LANES, dtype=np.float32), np.zeros(LANES, dtype=np.float32)
    for cell in range(cells):
        flat[3 * cell], flat[3 * cell + 1], flat[3 * cell + 2] = evidence[cell, 0], evidence[cell, 1], evidence[cell, 2]
    for anchor in anchors:
        drift = 1.5 / max(anchor, cells - anchor)  # of the period, so that the farthest tooth moves half a width
        # The prior is uniform in period and phase: a comb's share is (period * drift) * (step / period).
        share = log_prior + np.log(drift * step)
        period = periods_days[0] / step
        while period < periods_days[1] / step:
            sums = load(zeros, 0)
            position = anchor - period * int((anchor + 0.5) / period) + 0.5
            while position < cells:
                sums += load(flat, 3 * int(position))
                position += period
            low, middle, high = lane(sums, 0), lane(sums, 1), lane(sums, 2)
            peak = max(low, middle, high)
            if peak > -3:
                k = min(int((np.log(period * step) - bins[0]) / bins[1]), len(totals) - 1)
                odds = share + peak
                if odds > totals[k] - 4:
                    odds += np.log(np.exp(low - peak) + np.exp(middle - peak) + np.exp(high - peak))
                    totals[k] = np.logaddexp(totals[k], odds)
                    if odds > best[k, 0]:
                        best[k, 0], best[k, 1], best[k, 2], best[k, 3] = odds, period * step, anchor * step, width_days
            period *= 1 + drift


@kernel
def second_comb(
    evidence: Singles, starts: Ints, widths_days: Floats, period_days: float, flare_days: float, width_days: float
) -> tuple[float, float]:
    """The log odds of an orbit's other flare, at any phase, width and height; and its best lag, in orbits.

    `evidence` is (heights, cells), and `flare_days` runs from the first cell to a flare of the first comb.
    """
    total, best, best_lag = -np.inf, -np.inf, 0.5
    for k in range(len(widths_days)):
        step = widths_days[k] / CELLS_PER_WIDTH
        margin = max(1.2 * width_days + REACH_WIDTHS * widths_days[k], 0.03 * period_days)
        count = int((period_days - 2 * margin) / step)
        if count <= 0:
            continue
        share = np.log(step / period_days / (len(evidence) * len(widths_days)))
        sums = np.empty(count, dtype=np.float32)
        for level in range(len(evidence)):
            sums[:] = 0
            days = flare_days % period_days - period_days + margin
            while days < (starts[k + 1] - starts[k]) * step:
                first = starts[k] + int(np.rint(days / step))
                low, high = max(first, starts[k]), min(first + count, starts[k + 1])
                own, cells = sums[low - first :], evidence[level, low:]
                for j in range(high - low):
                    own[j] += cells[j]
                days += period_days
            for j in range(count):
                if share + sums[j] > max(total - 5, -6):
                    total = np.logaddexp(total, share + sums[j])
                    if share + sums[j] > best:
                        best, best_lag = share + sums[j], (margin + j * step) / period_days
    return total, best_lag
