"""The watch list: objects with one or two flares shaped like a lens's, and what those say about a period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from broker_plugin.inference import flares
from broker_plugin.inference.climb import Peaks, climb
from broker_plugin.inference.flares import LENS, OUTBURST, Flares
from broker_plugin.inference.likelihood import Likelihood
from broker_plugin.lightcurve import MAG_PER_EFOLD, Floats
from broker_plugin.noise.covariance import ROUGH, SMOOTH
from broker_plugin.noise.fit import Noise, fit_noise, with_misfit
from broker_plugin.search.screen import singles
from broker_plugin.search.screen.ephemerides import ACTIVE_RATE_PER_DAY, chance_unseen
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.singles import Singles, find_singles
from broker_plugin.search.tuning import TUNING
from broker_plugin.search.verdict.rivals import starts_at

_MODEL = Flares()
_STEPS, _REFITS = 6, 5  # of each climb, and of each refit of the noise: both start close
_MOST_SURE = 3  # peaks in the scan, since one flare may make two. With more, there is nothing to fit
_MOST_PERIODS = 8
_PERIOD_STEPS = 400  # on which periods are excluded


@dataclass(frozen=True, eq=False)
class _Flare:
    point: Floats  # as a lens's
    day_err: float
    both_sides: bool  # of its peak have data, without which it has no symmetry to show
    lens_log_odds: float  # against noise, for a rate of flares like an active quasar's
    outburst_log_odds: float

    @property
    def day(self) -> float:
        return float(self.point[flares.DAY])

    @property
    def width_days(self) -> float:
        return float(flares.width_days(self.point[None])[0])

    @property
    def height_mag(self) -> float:
        return float(MAG_PER_EFOLD * np.log1p(flares.height(self.point[None])[0]))


def watch(first: FirstPass, min_period_days: float) -> dict[str, Any]:
    """The watch fields of a Result, and `flares_seen` if any flare stands out."""
    noise, value, scan = first.noise, first.nights.value, first.singles
    found: list[_Flare] = []
    snr = scan.peaks[:, singles.SNR]
    if (snr > max(TUNING.sure_snr, snr.max(initial=0) / 2)).sum() > _MOST_SURE:
        return {}
    while len(found) < 3:
        peaks = scan.peaks[scan.peaks[:, singles.SNR] > TUNING.watch_snr]
        peaks = peaks[peaks[:, singles.LOG_ODDS] + np.log(ACTIVE_RATE_PER_DAY) > TUNING.watch_least_log_odds]
        if found:  # a real flare leaves ripples beside it, and a much lower one is no repeat of it
            apart = np.abs(peaks[:, singles.DAY, None] - [flare.day for flare in found]) > 2 * found[0].width_days
            peaks = peaks[apart.all(axis=1) & (np.exp(peaks[:, singles.LOG_HEIGHT]) > found[0].height_mag / 4)]
        if not len(peaks):
            break
        flare, noise, value = _weigh(noise if found else fit_noise(noise, value, None, _REFITS), value, peaks[:1])
        is_like_first = bool(found) and peaks[0, singles.SNR] > max(TUNING.sure_snr, snr[0] / 2)
        if max(flare.lens_log_odds, flare.outburst_log_odds) < 0 and not is_like_first:
            break
        found.append(flare)
        scan = find_singles(noise.covariance(quiet=True), value - noise.bias)
        if flare.outburst_log_odds > flare.lens_log_odds + 3 * TUNING.decisive_log_odds:
            break
    if not found:
        return {}
    # Each flare is noise, a lens's or an outburst, and an object's flares are of one kind.
    lens, outburst = sum(f.lens_log_odds for f in found), sum(f.outburst_log_odds for f in found)
    score = float(lens - np.logaddexp(max(lens - found[0].lens_log_odds, 0), outburst))
    fields: dict[str, Any] = {"watch_score": score, "flares_seen": len(found)}
    # Noise that is refitted around one loud flare can lend it more odds than a plain outburst beside it takes away.
    is_mixed = any(f.outburst_log_odds > max(f.lens_log_odds + TUNING.decisive_log_odds, 0) for f in found)
    if score < TUNING.watch_log_odds or len(found) > 2 or is_mixed or not any(flare.both_sides for flare in found):
        return fields
    found.sort(key=lambda flare: flare.day)
    which = "one flare" if len(found) == 1 else f"two flares, {found[1].day - found[0].day:.0f} days apart,"
    reason = f"{which} shaped like a lens's, {np.mean([flare.width_days for flare in found]):.0f} days wide"
    if first.nights.epochs.in_magnitudes and noise.variances[ROUGH] + noise.variances[SMOOTH] < TUNING.quiet_star_rate:
        reason += "; the host does not vary like a quasar, so it may be a microlensed star"
    if first.nights.epochs.in_magnitudes:
        fields["flare_height_mag"] = np.mean([flare.height_mag for flare in found])
    fields["flare_width_days"] = np.mean([flare.width_days for flare in found])
    timing = _third_flare if len(found) == 2 else _excluded
    return fields | {"is_watch": True, "watch_reason": reason} | timing(first, scan, found, min_period_days)


def _weigh(noise: Noise, value: Floats, peak: Floats) -> tuple[_Flare, Noise, Floats]:
    """Fit a lens and an outburst, each with its own noise. Returns the better one's noise, and the data less it."""
    nights, starts = noise.design.nights, starts_at(np.repeat(peak, 2, axis=0), (LENS, OUTBURST))
    starts[1::2, flares.LOG_WIDTH] += 0.7  # red noise hides a flare's wings from the scan
    starts[1::2, flares.LOG_HEIGHT] += 0.4
    both = climb(Likelihood(noise.covariance(quiet=True), value - noise.bias), _MODEL, starts, _STEPS)
    both = both[both.log_posterior.reshape(2, 2).argmax(axis=1) + np.array([0, 2])]
    light = _MODEL.evaluate(both.points, nights)[0]
    around = fit_noise(with_misfit(noise, light[:, 0]), value - light[:, both.log_posterior.argmax()], None, _REFITS)
    likelihood = Likelihood(around.covariance(quiet=True), value - around.bias)
    both = climb(likelihood, _MODEL, both.points, _STEPS)
    light, (cross, norm, _) = _MODEL.evaluate(both.points, nights)[0], likelihood.match(_MODEL, both.points)
    fits = [fit_noise(around, value - light[:, k], None, _REFITS) for k in (0, 1)]
    odds = [fit.log_evidence for fit in fits] + both.log_evidence - (cross - norm / 2) - noise.log_evidence
    odds += np.log(ACTIVE_RATE_PER_DAY)
    widths = (nights.days - both.points[0, flares.DAY]) / flares.width_days(both.points[:1])
    sides = all(((side * widths > 0.1) & (side * widths < 1.5)).any() for side in (-1, 1))
    flare, best = _Flare(both.points[0], _day_err(both), sides, *odds.tolist()), int(odds.argmax())
    return flare, fits[best], value - light[:, best]


def _day_err(peaks: Peaks) -> float:
    return float(np.sqrt(np.linalg.inv(peaks.curvature[0])[flares.DAY, flares.DAY]))


def _log_unseen(scan: Singles, flare: _Flare, days: Floats, orbits_away: np.ndarray) -> Floats:
    """ln of the chance that flares like this one came near these days and left no peak. They drift, so may hide."""
    drift_days = TUNING.drift_widths * flare.width_days * np.abs(orbits_away)
    snr = [scan.expected_snr(days + side * drift_days, flare.width_days, flare.height_mag) for side in (-1, 0, 1)]
    return np.log(chance_unseen(np.min(snr, axis=0), TUNING.watch_snr))


def _third_flare(first: FirstPass, scan: Singles, found: list[_Flare], min_period_days: float) -> dict[str, Any]:
    one, two = found
    apart, end = two.day - one.day, first.nights.baseline_days
    counts, odds = np.arange(1, max(int(apart / min_period_days), 1) + 1), []
    for count in counts:
        k = np.arange(np.ceil(-one.day * count / apart), np.floor((end - one.day) * count / apart) + 1)
        k = k[(k != 0) & (k != count)]
        away = np.minimum(np.abs(k), np.abs(k - count))
        # A flat prior in ln P and in phase gives two flares `count` orbits apart a density that goes as `count`.
        odds.append(np.log(count) + _log_unseen(scan, one, one.day + k * apart / count, away).sum())
    shares = np.exp(odds - np.logaddexp.reduce(odds))
    rows = [k for k in np.argsort(-shares)[:_MOST_PERIODS] if shares[k] > 0.01]
    periods_days = apart / counts[rows]
    ahead = np.maximum(np.floor((end - two.day) / periods_days) + 1, 1)
    lever = ahead / counts[rows]
    err_days = np.hypot(
        np.hypot(two.day_err * (1 + lever), one.day_err * lever), TUNING.drift_widths * two.width_days * ahead
    )
    columns = periods_days, shares[rows], first.nights.start_mjd + two.day + ahead * periods_days, err_days
    names = "watch_periods_days", "watch_period_probabilities", "watch_next_flares_mjd", "watch_next_flares_err_days"
    return {name: tuple(column.tolist()) for name, column in zip(names, columns, strict=True)}


def _excluded(first: FirstPass, scan: Singles, found: list[_Flare], min_period_days: float) -> dict[str, Any]:
    """The widest ranges of period in which another flare would have been seen 99 times in 100."""
    (flare,), end = found, first.nights.baseline_days
    periods_days = np.geomspace(min_period_days, max(flare.day, end - flare.day, min_period_days), _PERIOD_STEPS)
    k = np.delete(np.arange(-12, 13), 12)[
        :, None
    ]  # the nearest orbits decide, since later ones may have drifted anywhere
    days = flare.day + k * periods_days
    ruled_out = (_log_unseen(scan, flare, days, k) * ((days > 0) & (days < end))).sum(axis=0) < np.log(0.01)
    edges = np.flatnonzero(np.diff(np.r_[0, ruled_out, 0])).reshape(-1, 2)
    edges = edges[np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:_MOST_PERIODS])]
    return {
        "excluded_periods_from_days": tuple(periods_days[edges[:, 0]].tolist()),
        "excluded_periods_to_days": tuple(periods_days[edges[:, 1] - 1].tolist()),
    }
