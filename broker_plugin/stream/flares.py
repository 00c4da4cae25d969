"""Is an object brightening when its verdict says that it should? `search/check.py` judges that."""

from typing import NamedTuple

import numpy as np

from broker_plugin.lightcurve import LightCurve
from broker_plugin.search.result import Result
from broker_plugin.stream.windows import Window, due_flares, window_of

NEWEST_DAYS = 3.0  # Rubin's usual gap between visits


class Brightening(NamedTuple):
    mjd: float
    band: str
    snr: float
    window: Window


def brightening(result: Result, curve: LightCurve) -> Brightening | None:
    """Looks at the curve's last three days."""
    found = brightenings(result, curve, curve.mjd[-1] - NEWEST_DAYS) if len(curve) else []
    return found[-1] if found else None


def brightenings(result: Result, curve: LightCurve, after_mjd: float) -> list[Brightening]:
    """For each predicted flare that is seen, its first bright epoch after `after_mjd`."""
    new_mjd = curve.mjd[curve.mjd > after_mjd]
    flares = due_flares(result, new_mjd[0], new_mjd[-1]) if len(new_mjd) else []
    if not (flares := [flare for flare in flares if np.abs(new_mjd - flare.mjd).min() <= window_of(flare)[1]]):
        return []
    from broker_plugin.search.check import FlareJudge  # it loads the kernels, which most packets never need

    found, judge = [], FlareJudge(curve)
    for judged in map(judge.judge, flares):
        bright = [row for row in judged.bright_epochs if curve.mjd[row] > after_mjd]
        if not bright or judged.snr is None:
            continue
        # A watched object's rise is news only if it is not that of a flare which put it on the list.
        if not result.is_watch or curve.mjd[judged.bright_epochs[0]] > min(after_mjd, result.last_mjd or after_mjd):
            band = curve.bands[curve.band_index[bright[0]]]
            found.append(Brightening(float(curve.mjd[bright[0]]), band, judged.snr, window_of(judged.flare)))
    return sorted(found, key=lambda flare: (flare.mjd, abs(flare.mjd - flare.window.centre_mjd)))
