"""A few fixed mock quasars, whose scores tell whether the search or the simulator has changed."""

import numpy as np

from broker_plugin.methods import search
from broker_plugin.simulate.draw import draw, fiducial
from broker_plugin.simulate.options import Options

# Guessed. Rounding moves a quiet quasar's score by far less than the first figure, and a fitted one's by less than the
# second times its size. But now and then it tips one object into being fitted, or on to another peak.
_SAME_SCORE, _SAME_SHARE = 0.3, 0.05
_MOST_MOVED = 2


def probe_scores() -> list[float]:
    """They are short, and between them take the paths of quiet quasars, dirty ones, flarers and binaries."""
    bright = Options(field="wfd036", years=4.0, magnitude=20.0)
    mocks = [
        *(draw(1, k, "single", Options(field="wfd090", years=4.0)) for k in range(4)),
        *(draw(1, k, "single", Options(survey="ztf", years=3.0, conditions=k == 4)) for k in range(4, 6)),
        *(draw(1, k, kind, bright) for kind in ("flare", "several_flares", "blazar") for k in range(6, 9)),
        *(fiducial(1, k, bands="gr", relativistic=True, years=4.0, magnitude=k + 11.0) for k in range(9, 12)),
    ]
    return [round(search(mock.curve).score or 0, 3) for mock in mocks]


def are_alike(now: list[float], then: list[float]) -> bool:
    """Whether these scores could be from one search on two processors."""
    if len(now) != len(then):
        return False
    return bool((np.abs(np.subtract(now, then)) > _SAME_SCORE + _SAME_SHARE * np.abs(then)).sum() <= _MOST_MOVED)
