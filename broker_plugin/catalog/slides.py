"""Time slides: a light curve with its flares, nights and noise, but without its period."""

from dataclasses import replace

import numpy as np

from broker_plugin.lightcurve import YEAR_DAYS, Floats, LightCurve

MONTH_DAYS = 29.530589  # from one new Moon to the next
MOST_MONTHS = 3  # by which a gap changes: well over a flare's width, and well under a walk's damping time
FEWEST_BLOCKS = 6  # so that a short survey has enough ways to slide
_KEPT_SHARE = 0.4  # of a gap, at least: seasons brought closer would show the quasar's wandering as a jump
_SEASON_GAP_DAYS = 2 * MONTH_DAYS  # weather and the Moon leave shorter ones


def slide(curve: LightCurve, rng: np.random.Generator) -> LightCurve:
    """Lengthen or shorten the gap after each season by whole lunar months, to the nearest day.

    The seasons keep their order, and so the slow wandering and any steps; each visit keeps its lunar phase and its
    hour. It cannot keep its distance from the Moon, so the slide has no position, lest that mislead the search.
    """
    starts = block_starts(curve.mjd)
    spare_months = (1 - _KEPT_SHARE) * (curve.mjd[starts] - curve.mjd[starts - 1]) // MONTH_DAYS
    months = np.zeros(len(curve))
    months[starts] = rng.integers(-np.minimum(spare_months, MOST_MONTHS).astype(int), MOST_MONTHS + 1)
    return replace(curve, mjd=curve.mjd + np.round(MONTH_DAYS * np.cumsum(months)), ra=None, dec=None)


def block_starts(mjd: Floats) -> np.ndarray:
    """The first row of every season but the first. One that is too long is cut at the widest gap near its middle."""
    gaps, longest_days = np.diff(mjd), min(YEAR_DAYS, (mjd[-1] - mjd[0]) / FEWEST_BLOCKS * 1.5)
    starts = (np.flatnonzero(gaps > _SEASON_GAP_DAYS) + 1).tolist()
    blocks = list(zip([0, *starts], [*starts, len(mjd)], strict=True))
    while blocks:
        first, end = blocks.pop()
        if (span := mjd[end - 1] - mjd[first]) > longest_days:
            off_centre = np.abs((mjd[first : end - 1] + gaps[first : end - 1] / 2 - mjd[first]) / span - 0.5)
            starts.append(first + 1 + int(np.argmax(gaps[first : end - 1] * (0.5 - off_centre))))
            blocks += [(first, starts[-1]), (starts[-1], end)]
    return np.array(sorted(starts), dtype=np.int64)
