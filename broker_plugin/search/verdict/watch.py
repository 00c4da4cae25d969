"""The watch list: objects with one or two flares shaped like a lens's, and what those say about a period.

Let G be the odds that the fitted flares are real, against noise with heavy tails; q the chance that they are all
lenses' and not all outbursts, at even odds (or lower, for a steady host in difference flux); and B the odds of a
lensing binary against the same noise. Then

    watch_score = ln [ (G q + B) / (1 + G (1 - q) + J) ]

where J is the odds of a jet.
"""

from dataclasses import dataclass

import numpy as np

from broker_plugin.compiled import Floats32, Ints, kernel
from broker_plugin.inference import flares
from broker_plugin.inference.priors import Priors
from broker_plugin.inference.rivals import log_chance_of_quiet_host
from broker_plugin.inference.scan import Scan
from broker_plugin.inference.strays import Strays
from broker_plugin.lightcurve import Floats
from broker_plugin.search.screen.ephemerides import DRIFT_WIDTHS, all_unseen, chance_unseen, rate_and_speed
from broker_plugin.search.verdict.hypotheses import Weighed

WATCH_LOG_ODDS = 2.0  # 7 to 1: an observer can afford that many false starts
# Guessed: an object that is this likely to be a binary is watched, however its flares are sampled.
WATCH_P_BINARY = 0.02
_QUIET_STAR_RATE = 3e-6  # mag^2 a day. Measured: a thirtieth of a usual quasar's
# A real flare leaves ripples this near, and a much lower one is no repeat of it.
_RIPPLE_WIDTHS, _RIPPLE_SHARE = 2.0, 0.25
_MOST_PERIODS = 8  # that are listed
_PERIOD_STEPS = 400  # on which periods are excluded


@dataclass(frozen=True)
class Flare:
    """As a lens's."""

    day: float
    day_err: float
    width_days: float
    height_mag: float


@dataclass(frozen=True, eq=False)
class ThirdFlare:
    """The periods that two flares and the gaps allow, likeliest first, and the next flare on each."""

    periods_days: Floats
    chances: Floats
    days: Floats
    err_days: Floats


@dataclass(frozen=True, eq=False)
class Watch:
    score: float
    flares: list[Flare]  # in time order
    reason: str | None = None  # None unless the object is watched for its flares' shape
    third: ThirdFlare | None = None  # with two flares
    excluded_days: Floats | None = None  # with one: (ranges of period, their two ends)


def watch(weighed: Weighed, priors: Priors) -> Watch | None:
    """None unless a flare stands out."""
    single, evidences = weighed.single, weighed.evidences
    if single is None or single.lenses is None:
        return None
    rows = _distinct_flares(single)
    points, lens_log_odds = single.lenses.points, float(single.lens_log_odds[rows].sum())
    # A flare in difference flux, in a host that does not vary, is nearly always a supernova.
    if not single.noise.nights.epochs.in_magnitudes:
        lens_log_odds += log_chance_of_quiet_host(single.noise)
    found = [
        Flare(
            points[k, flares.DAY],
            single.lenses.errors(k)[flares.DAY],
            float(flares.width_days(points)[k]),
            float(flares.height_mag(points)[k]),
        )
        for k in rows[np.argsort(points[rows, flares.DAY])]
    ]
    as_flares = single.log_evidence
    as_lens = np.logaddexp(as_flares - np.logaddexp(0, -lens_log_odds), evidences.lensing_binary)
    as_other = np.logaddexp.reduce(
        [single.unfitted_log_evidence, as_flares - np.logaddexp(0, lens_log_odds), evidences.jet]
    )
    score = float(as_lens - as_other)
    if len(found) > 2:
        return Watch(score, found)
    is_lens_like = score > WATCH_LOG_ODDS and any(_has_both_sides(single, flare) for flare in found)
    reason = _reason(single, found) if is_lens_like else None
    if len(found) == 2:
        return Watch(score, found, reason, third=_third_flare(single.scan, priors, *found))
    return Watch(score, found, reason, excluded_days=_excluded(single.scan, found[0], priors.periods_days[0]))


def _distinct_flares(single: Strays) -> np.ndarray:
    """The loudest fitted flare, and those that could be repeats of it."""
    peaks = single.scan.peaks[: single.count]
    top = peaks[peaks["snr"].argmax()]
    is_apart = np.abs(peaks["day"] - top["day"]) > _RIPPLE_WIDTHS * np.exp(top["log_width"])
    return np.flatnonzero(
        (peaks["snr"] == top["snr"]) | is_apart & (peaks["log_height"] > top["log_height"] + np.log(_RIPPLE_SHARE))
    )


def _has_both_sides(single: Strays, flare: Flare) -> bool:
    """Without data on its rise and on its fall, a flare has no symmetry to show."""
    days = single.noise.nights.days
    widths = (days - flare.day) / flare.width_days
    return all(((side * widths > 0.1) & (side * widths < 1.5)).any() for side in (-1, 1))


def _reason(single: Strays, found: list[Flare]) -> str:
    which = "one flare" if len(found) == 1 else f"two flares, {found[1].day - found[0].day:.0f} days apart,"
    reason = f"{which} shaped like a lens's"
    if single.noise.nights.epochs.in_magnitudes and single.noise.wander_rate < _QUIET_STAR_RATE:
        reason += "; the host does not vary like a quasar, so it may be a microlensed star"
    return reason


def _log_unseen(scan: Scan, flare: Flare, days: Floats, orbits_away: Floats) -> float:
    """ln of the chance that flares like this one came near these days, drifting as they do, and left no peak."""
    drifts_days = DRIFT_WIDTHS * flare.width_days * np.abs(orbits_away)
    return _sum_log_unseen(scan.first_cell, scan.norm, days, drifts_days, np.log(flare.width_days), flare.height_mag)


@kernel
def _sum_log_unseen(
    first_cell: Ints, norm: Floats32, days: Floats, errs_days: Floats, log_width: float, height: float
) -> float:
    total = 0.0
    for k in range(len(days)):
        total += np.log(chance_unseen(first_cell, norm, days[k], errs_days[k], log_width, height))
    return total


def _third_flare(scan: Scan, priors: Priors, one: Flare, two: Flare) -> ThirdFlare:
    apart, end = two.day - one.day, scan.baseline_days
    counts, log_odds = np.arange(1, max(int(apart / priors.periods_days[0]), 1) + 1), []
    for count in counts:
        period_days = apart / count
        k = np.arange(np.ceil(-one.day / period_days), np.floor((end - one.day) / period_days) + 1)
        k = k[(k != 0) & (k != count)]
        rate = rate_and_speed(priors.flare_table, period_days, np.log(one.width_days), np.log(one.height_mag))[0]
        unseen = _log_unseen(scan, one, one.day + k * period_days, np.minimum(np.abs(k), np.abs(k - count)))
        log_odds.append(np.log(rate / (count * period_days**2) + 1e-300) + unseen)
    chances = np.exp(log_odds - np.logaddexp.reduce(log_odds))
    rows = [k for k in np.argsort(-chances)[:_MOST_PERIODS] if chances[k] > 0.01]
    periods_days = apart / counts[rows]
    ahead = np.maximum(np.floor((end - two.day) / periods_days) + 1, 1)
    lever = ahead / counts[rows]
    err_days = np.hypot(np.hypot(two.day_err * (1 + lever), one.day_err * lever), DRIFT_WIDTHS * two.width_days * ahead)
    return ThirdFlare(periods_days, chances[rows], two.day + ahead * periods_days, err_days)


def _excluded(scan: Scan, flare: Flare, shortest_days: float) -> Floats:
    """The widest ranges of period in which another flare would have been seen 19 times in 20."""
    periods_days = np.geomspace(
        shortest_days, max(flare.day, scan.baseline_days - flare.day, shortest_days), _PERIOD_STEPS
    )
    unseen = all_unseen(
        scan.first_cell,
        scan.norm,
        flare.day,
        np.log(flare.width_days),
        flare.height_mag,
        periods_days,
        scan.baseline_days,
    )
    edges = np.flatnonzero(np.diff(np.r_[0, unseen < 0.05, 0])).reshape(-1, 2)
    edges = edges[np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:_MOST_PERIODS])]
    return periods_days[edges - np.array([0, 1])]
