"""Hold a forecast against the data that came after it. `selflens check` and the stream both judge flares here.

The forecast is frozen: it gives each flare k a time with its error, a width and a height, and only the noise is fitted
anew. Let B_k(t) be the likelihood ratio, against noise alone, of a flare of about that size at the time t. Then

    if the binary is real:      L_k = miss + (1 - miss) * integral of p_k(t) B_k(t) dt
    if flares come at random:   R_k = 1 + integral of (B_k(t) - 1) dt / period
    odds = product of L_k / (quiet + (1 - quiet) * product of R_k)

where p_k is the forecast's distribution of the time, and `miss` is the chance that a real binary's flare fails it. A
quasar with no binary is either quiet, or flares at random as often and as brightly as the forecast says. Where there
are no data B is 1, and the flare counts neither way.

A flare may have begun before the forecast was made. So B in L_k is the ratio for the later data given the earlier, and
the denominator is divided by its value for the earlier data alone.

The odds average at most 1 over quasars with no binary. So by Markov's inequality, 1 / odds bounds the chance that one
of them does as well, and by Ville's it still does if the test is repeated as data arrive.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from broker_plugin.inference.scan import COLOUR_SLOPES, scan_flares
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.noise.covariance import Covariance
from broker_plugin.noise.fit import ITERATIONS, NoiseFit, first_guess, fit_noise, with_misfit
from broker_plugin.noise.nights import Nights, nights_of
from broker_plugin.search.coming import (
    Predicted,
    has_several_periods,
    predicted_flares,
    rival_flare,
    watched_flares,
    watched_forecasts,
)
from broker_plugin.search.result import Result

CONFIRMED, REFUTED, OPEN = "confirmed", "refuted", "open"
SEEN, ABSENT, NOT_OBSERVED = "seen", "absent", "not_observed"
DECISIVE_LOG_ODDS = math.log(20)  # by convention: a verdict either way is then wrong at most one time in twenty

_MISS = 0.02  # guessed, and the search's forecasts do about as well
_QUIET_SHARE = 0.9  # guessed: under 1% of quasars flare so often, but they are the likeliest to pass for binaries
_TIMING_FREEDOM = 4  # guessed: of Student's t, so that a flare three errors off is unusual but not impossible
_WINDOW_ERRORS = 4.5  # derived: that distribution has 1% beyond
_LEAST_TIMING_WIDTHS = 0.125  # guessed: our symmetric profile finds a real flare's peak no better than this
# Measured: simulated binaries' loud flares differ from their forecasts by 0.31 in ln height, and this is widened for
# the weak ones. Guessed: with no height, as for difference flux, the prior is that of any flare.
_LOG_HEIGHT_ERR, _ANY_HEIGHT_MAG, _ANY_LOG_HEIGHT_ERR = 0.4, 0.3, 1.0
_HEIGHT_STEPS = np.linspace(-2.5, 2.5, 21)  # in those errors
_WIDTH_FACTORS, _WIDTH_SHARES = np.array([1 / 1.6, 1, 1.6]), np.array([0.25, 0.5, 0.25])  # guessed likewise
_ANY_WIDTH_ORBITS = 0.03  # guessed: for a result that gives no width
_STEPS_A_WIDTH, _MOST_STEPS = 6, 150  # derived: the narrowest template is sampled four times; and the cost is bounded
_SHARPNESS = 4 * (math.sqrt(2) - 1)  # derived: the profile (1 + sharpness t^2 / width^2)^-2 halves at half a width
_REACH_WIDTHS = 1.5  # derived: where it has fallen under 5%
_LOUD_SNR = 4.0  # guessed: a weaker flare does not bias the noise's fit
_HIDING_ROUNDS = 3  # guessed: each refit lowers the noise, which uncovers weaker flares
_BRIGHT_SHARE = 0.3  # guessed: an epoch shows a flare if it does so this well beside the best
_HIDING_VAR = 1.0  # mag^2: a point with this much more variance says nothing
# Guessed: a quasar's noise changes over the years, and it is the later data's that matters. So of the earlier data
# only the last season is used, or more if that has too few epochs to fit the noise on.
_EARLIER_DAYS, _FEWEST_EARLIER_EPOCHS = 400.0, 60
_FEWEST_EPOCHS = 5  # derived: an offset, a height and a time leave two for the noise


@dataclass(frozen=True)
class JudgedFlare:
    flare: Predicted
    status: str = NOT_OBSERVED  # also if the data are too few or too noisy to tell
    log_ratio: float = 0.0  # ln of the integral of p B: for the flare as forecast, against noise alone
    random_log_ratio: float = 0.0  # ln R
    earlier_log_ratio: float = 0.0  # ln R for the earlier data alone
    # The likeliest flare, if one was seen: its peak, its significance, and the epochs that it lifts clearly, as
    # rows of the `FlareJudge`'s curve.
    peak_mjd: float | None = None
    snr: float | None = None
    bright_epochs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Judgement:
    log_odds: float = 0.0
    flares: tuple[JudgedFlare, ...] = ()  # for a watched object, those of the period that the data now favour

    @property
    def outcome(self) -> str:
        return OPEN if abs(self.log_odds) < DECISIVE_LOG_ODDS else CONFIRMED if self.log_odds > 0 else REFUTED

    @property
    def chance(self) -> float:
        """An upper bound on the probability that a quasar with no binary gets such odds."""
        return math.exp(-max(self.log_odds, 0))


def judge(result: Result, curve: LightCurve) -> Judgement:
    """The result's forecast, against those of the curve's epochs that are later than the result's last."""
    if result.last_mjd is None or not len(curve) or curve.mjd[-1] <= result.last_mjd:
        return Judgement()
    forecasts = _forecasts(result, float(curve.mjd[-1]))
    if not any(flares for _, flares in forecasts):
        return Judgement()
    earlier_mjd = curve.mjd[curve.mjd <= result.last_mjd][-_FEWEST_EARLIER_EPOCHS:]
    data = FlareJudge(curve.take(curve.mjd >= earlier_mjd.min(initial=result.last_mjd - _EARLIER_DAYS)))
    each = [[data.judge(flare, result.last_mjd) for flare in flares] for _, flares in forecasts]
    weighted = np.array([math.log(share) + _log_odds(own) for (share, _), own in zip(forecasts, each, strict=True)])
    total_share = sum(share for share, _ in forecasts)
    return Judgement(float(np.logaddexp.reduce(weighted)) - math.log(total_share), tuple(each[weighted.argmax()]))


def _forecasts(result: Result, last_mjd: float) -> list[tuple[float, list[Predicted]]]:
    """The lists of flares that the result holds possible, up to this time, each with its probability."""

    def is_due(flare: Predicted) -> bool:
        return flare.mjd - reach_days(flare) <= last_mjd

    if has_several_periods(result):
        firsts = [first for first in watched_forecasts(result) if first.probability != 0]
        return [(first.probability or 1.0, list(takewhile(is_due, watched_flares(first)))) for first in firsts]
    flares, rival = list(takewhile(is_due, predicted_flares(result))), rival_flare(result)
    if rival and rival.probability and rival.probability < 1:
        return [(1 - rival.probability, flares), (rival.probability, [rival] * is_due(rival) + flares[1:])]
    return [(1.0, flares)]


def _log_odds(flares: Sequence[JudgedFlare]) -> float:
    binary = sum(np.logaddexp(math.log(_MISS), math.log(1 - _MISS) + flare.log_ratio) for flare in flares)
    random = (
        np.array([(flare.random_log_ratio, flare.earlier_log_ratio) for flare in flares]).reshape(-1, 2).sum(axis=0)
    )
    whole, earlier = np.logaddexp(math.log(_QUIET_SHARE), math.log(1 - _QUIET_SHARE) + random)
    return float(binary - (whole - earlier))


def width_days(flare: Predicted) -> float:
    return flare.width_days or _ANY_WIDTH_ORBITS * flare.period_days


def _timing_err_days(flare: Predicted) -> float:
    return math.hypot(flare.err_days, _LEAST_TIMING_WIDTHS * width_days(flare))


def _window_days(flare: Predicted) -> float:
    """How far from its forecast time the peak is looked for. The other hole's flare may lie half an orbit off."""
    return min(_WINDOW_ERRORS * _timing_err_days(flare), flare.period_days / 4)


def reach_days(flare: Predicted) -> float:
    """How far from its forecast time an epoch can bear on the flare."""
    return _window_days(flare) + _REACH_WIDTHS * width_days(flare)


def profile(days_from_peak: Floats, width: Floats | float) -> Floats:
    return (1 + _SHARPNESS * (days_from_peak / width) ** 2) ** -2


class FlareJudge:
    """Judges flares in one light curve. Its noise is fitted once, when the first flare that has data needs it."""

    def __init__(self, curve: LightCurve) -> None:
        self.curve = curve

    def judge(self, flare: Predicted, after_mjd: float = -math.inf) -> JudgedFlare:
        """By the epochs after `after_mjd`. The earlier ones only show where the quasar's own wandering had got to."""
        mjd = self.curve.mjd
        is_near = np.abs(mjd - flare.mjd) <= reach_days(flare)
        if len(mjd) < _FEWEST_EPOCHS or not (mjd[is_near] > after_mjd).any():
            return JudgedFlare(flare)
        with np.errstate(all="ignore"):
            judged = self._judge(flare, after_mjd, is_near)
        is_sound = math.isfinite(judged.log_ratio + judged.random_log_ratio + judged.earlier_log_ratio)
        return judged if is_sound else JudgedFlare(flare)

    def _judge(self, flare: Predicted, after_mjd: float, is_near: NDArray[np.bool_]) -> JudgedFlare:
        noise, is_loud = self._noise_around_flares
        nights, is_hidden = noise.nights, is_loud.copy()
        is_hidden[nights.night[nights.point_of_epoch[is_near]]] = False
        start, grid = _hiding(noise, is_hidden), _Grid(flare, nights, after_mjd)
        quiet = _refitted(start, np.zeros(len(nights.value)))
        weighed, doubt = grid.weigh(quiet.covariance()), 0.0
        # That fit takes a loud flare for outliers, so fit the noise around the likeliest flare too. There the opposite
        # can happen, and one bad visit pass for a flare. The two fits' evidences have the heavy tails that tell them
        # apart, and whatever less the flare gains by those is taken from each of its ratios.
        if (likeliest := grid.weigh(start.search_covariance())).log_likelihood > 0:
            flaring = grid.weigh(_refitted(start, likeliest.light).covariance())
            gain = _refitted(start, flaring.light).log_evidence - quiet.log_evidence
            shortfall = max(flaring.log_likelihood - gain, 0.0)
            if flaring.log_ratio - shortfall > weighed.log_ratio:
                weighed, doubt = flaring, shortfall
        log_ratio = weighed.log_ratio - doubt
        # A random flare may also keep out of this window.
        random, earlier = np.logaddexp(math.log(1 - grid.random_share), [weighed.random - doubt, weighed.earlier])
        status = NOT_OBSERVED if abs(log_ratio) < DECISIVE_LOG_ODDS else SEEN if log_ratio > 0 else ABSENT
        judged = JudgedFlare(flare, status, log_ratio, float(random), float(earlier))
        if status != SEEN:
            return judged
        clarity = weighed.light[nights.point_of_epoch] / nights.epochs.err
        bright = tuple(np.flatnonzero(clarity >= _BRIGHT_SHARE * clarity.max()).tolist())
        snr = math.sqrt(2 * max(weighed.log_likelihood - doubt, 0))
        return replace(judged, peak_mjd=weighed.peak_mjd, snr=snr, bright_epochs=bright)

    @cached_property
    def _noise_around_flares(self) -> tuple[NoiseFit, NDArray[np.bool_]]:
        """The noise with every loud flare hidden, whether it was forecast or not; and the nights that are hidden."""
        nights = nights_of(self.curve)
        noise, is_loud = fit_noise(first_guess(nights), nights.value), np.zeros(len(nights.days), dtype=bool)
        for _ in range(_HIDING_ROUNDS):
            peaks = scan_flares(noise.search_covariance(), nights.value - noise.mean).peaks
            loud = peaks[peaks["snr"] > _LOUD_SNR]
            is_within = np.abs(nights.days[:, None] - loud["day"]) < _REACH_WIDTHS * np.exp(loud["log_width"])
            more = is_loud | is_within.any(axis=1)
            if (more == is_loud).all() or more.mean() > 0.5:  # what fills most of a light curve is its noise
                break
            noise, is_loud = fit_noise(_hiding(noise, more), nights.value), more
        return noise, is_loud


def _refitted(start: NoiseFit, light: Floats) -> NoiseFit:
    """To the data less this flare."""
    allowance = np.maximum(start.allowance, with_misfit(start, light).allowance)
    return fit_noise(replace(start, allowance=allowance), start.nights.value - light, iterations=ITERATIONS // 2)


def _hiding(noise: NoiseFit, is_hidden: NDArray[np.bool_]) -> NoiseFit:
    """With these nights, and no others, made too noisy to count."""
    allowance = noise.design.fixed_variances()
    visits = noise.design.by_kind(allowance)[0]
    visits[is_hidden[noise.nights.night]] = _HIDING_VAR
    return replace(noise, allowance=allowance)


class _Weighed(NamedTuple):
    """The grid's flares under Gaussian noise. The first three are ln of a sum of prior times likelihood ratio."""

    log_ratio: float  # as forecast, by the later data
    random: float  # at a random time, by all the data
    earlier: float  # at a random time, by the earlier data
    # The likeliest flare as forecast: its ln likelihood ratio by the later data, its peak, and its light at each point.
    log_likelihood: float
    peak_mjd: float
    light: Floats


class _Grid:
    """The flares that a forecast allows: a template for each time, width and colour, at each of several heights."""

    def __init__(self, flare: Predicted, nights: Nights, after_mjd: float) -> None:
        window_days, err_days = _window_days(flare), _timing_err_days(flare)
        n_steps = min(2 * math.ceil(_STEPS_A_WIDTH * window_days / width_days(flare)) + 1, _MOST_STEPS)
        late_days, step_days = np.linspace(-window_days, window_days, n_steps, retstep=True)
        slopes = COLOUR_SLOPES[: 1 + nights.has_colours]
        late, width, slope = (axis.ravel() for axis in np.meshgrid(late_days, _WIDTH_FACTORS, slopes, indexing="ij"))
        self.nights, self.peaks_mjd = nights, flare.mjd + late
        mjd = nights.start_mjd + nights.days[nights.night]
        tints = np.exp(nights.log_wavelength[:, None] * slope)
        self.templates = tints * profile(
            mjd[:, None] - self.peaks_mjd, width * width_days(flare)
        )  # (points, templates)
        is_later = np.bincount(nights.point_of_epoch, nights.epochs.mjd > after_mjd) > 0
        self.n_earlier = int(is_later.argmax())

        height_mag = flare.height_mag if nights.epochs.in_magnitudes else None
        log_height_err = _LOG_HEIGHT_ERR if height_mag else _ANY_LOG_HEIGHT_ERR
        self.heights_mag = (height_mag or _ANY_HEIGHT_MAG) * np.exp(log_height_err * _HEIGHT_STEPS)[:, None]
        # The priors have the axes (heights, templates).
        shares = np.exp(-(_HEIGHT_STEPS[:, None] ** 2) / 2) * np.interp(width, _WIDTH_FACTORS, _WIDTH_SHARES)
        timing = (1 + (late / err_days) ** 2 / _TIMING_FREEDOM) ** (-(_TIMING_FREEDOM + 1) / 2)
        self.forecast_prior = np.log(shares * timing / (shares * timing).sum())
        self.random_share = n_steps * float(step_days) / flare.period_days  # the window's chance of a random flare
        self.random_prior = np.log(self.random_share * shares / shares.sum())

    def weigh(self, covariance: Covariance) -> _Weighed:
        """The filter runs forward in time, so the first rows of a whitened array are those of the earlier data."""
        nights = self.nights
        white = covariance.whiten(self.templates), covariance.white(nights.value), covariance.whiten(nights.biases)
        whole, earlier = (self._log_likelihoods(*(part[:end] for part in white)) for end in (None, self.n_earlier))
        forecast = self.forecast_prior + whole - earlier
        best = height, template = np.unravel_index(forecast.argmax(), forecast.shape)
        return _Weighed(
            _log_sum(forecast), _log_sum(self.random_prior + whole), _log_sum(self.random_prior + earlier),
            float(whole[best] - earlier[best]), float(self.peaks_mjd[template]),
            self.heights_mag[height] * self.templates[:, template],
        )  # fmt: skip

    def _log_likelihoods(self, templates: np.ndarray, data: np.ndarray, biases: np.ndarray) -> Floats:
        """h s' M d - h^2 s' M s / 2 from whitened arrays. The biases are marginalised, as in likelihood.py."""
        absorbing = np.linalg.solve(np.linalg.cholesky(np.eye(biases.shape[1]) + biases.T @ biases), biases.T)
        taken = absorbing @ templates
        cross = data @ templates - (absorbing @ data) @ taken
        norm = np.square(templates).sum(axis=0) - np.square(taken).sum(axis=0)
        return self.heights_mag * cross - self.heights_mag**2 * norm / 2


def _log_sum(log_values: Floats) -> float:
    top = log_values.max()
    return float(top + np.log(np.exp(log_values - top).sum()))
