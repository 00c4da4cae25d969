"""The false-alarm probability of a score. benchmarks/calibrate.py measures the table."""

import numpy as np

# The share of 51,500 simulated single quasars that score higher. About five of them passed the last.
_TABLE = (
    (-30.0, 1.0), (-17.25, 0.99), (-5.09, 0.9), (-4.36, 0.7), (-3.86, 0.5), (-3.27, 0.3), (-2.24, 0.1), (-1.46, 0.03),
    (-0.76, 0.01), (1.59, 0.003), (3.32, 0.001), (4.93, 0.0003), (6.0, 0.0001),
)  # fmt: skip
_TAIL_SCALE = 1.5  # past the table, the share falls by e with this much score
_SCORES, _LOG_SHARES = np.array([score for score, _ in _TABLE]), np.log([share for _, share in _TABLE])


def false_alarm_probability(score: float) -> tuple[float, bool]:
    """The probability, and whether it is extrapolated."""
    beyond = max(score - _SCORES[-1], 0.0)
    log_share = np.interp(score, _SCORES, _LOG_SHARES) - beyond / _TAIL_SCALE
    return float(np.exp(max(log_share, -690))), bool(beyond > 0)
