"""Stray flares: those that a single quasar makes at random times. They are a binary's closest rival.

An object belongs to one of several classes c, each with a prior share and a rate r_c of flares of each width and
height. If peak j has the likelihood ratio B_j, and the data could show N_c of the class's flares on average, then

    Z(noise and strays) / Z(noise) = sum over c of  share_c * exp(-N_c) * product over j of (1 + r_cj B_j)

Loud peaks are fitted, as lenses and as outbursts, and the noise is refitted without them. The scan gives the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from broker_plugin.compiled import Floats32, Ints, Records, also_in_kernels, kernel
from broker_plugin.inference import flares
from broker_plugin.inference.flares import LENS, OUTBURST, FlareModel, flare_points
from broker_plugin.inference.likelihood import Likelihood, Places
from broker_plugin.inference.optimise import Modes, optimise
from broker_plugin.inference.scan import (
    CELLS_A_WIDTH,
    LEAST_SNR,
    LOG_HEIGHT_RANGE,
    LOG_WIDTH_RANGE,
    PEAK,
    WIDTHS_DAYS,
    Scan,
    scan_flares,
)
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.noise.fit import ITERATIONS, NoiseFit, fit_noise, with_misfit

_DECADE_DAYS = 10 * YEAR_DAYS
_HEIGHTS_MAG = np.array([0.05, 0.2, 0.8])
_CLASS = np.dtype(
    [(name, "f8") for name in ("share", "a_decade", "width_days", "width_err", "height_mag", "height_err")]
)
# Guessed, so that about one quasar in 25 has a flare in ten years. The flares of most are of any usual kind: tidal
# disruptions, supernovae and microlensing last for weeks to months. Blazars and dwarf novae repeat one kind, often.
_USUAL = [(share, rate, 40.0, 0.8, 0.3, 1.0) for share, rate in ((0.955, 0.02), (0.04, 0.5), (0.004, 2.5))]
_REPEATING = [
    (share / (len(WIDTHS_DAYS) * len(_HEIGHTS_MAG)), rate, width_days, 0.5, height_mag, 0.7)
    for (share, rate), width_days, height_mag in product(((0.0005, 12.0), (0.0005, 60.0)), WIDTHS_DAYS, _HEIGHTS_MAG)
]
CLASSES = np.array(_USUAL + _REPEATING, _CLASS)
ACTIVE_CLASS = 1  # that of a quasar that has flared once or twice
_ODD_SHARE = 0.03  # guessed: of any class's flares follow the scan's flat reference prior instead
LENS_LIKE_SHARE = 0.35  # guessed: of strays are as symmetric as a lens's flare

LOUD_SNR = 4.0  # guessed: a weaker flare has no shape to fit, and the scan's one profile will do
_LEAST_CHANCE = 0.15  # guessed: a peak that is less likely than this to be a flare is not worth a fit
_MOST_A_ROUND, _ROUNDS = 12, 3  # so that a blazar's cost is bounded. Each refit of the noise uncovers weaker flares
_STEPS = 8  # measured: of the optimiser, for a flare's seven coordinates
_PEAK_MISFIT_WIDTHS = 0.07  # guessed: another profile would move a fitted flare's peak by this share of its width
_SAME_FLARE = 0.3  # guessed: two fits whose light is correlated more than this have reached one flare
_MODEL = FlareModel()


@dataclass(frozen=True, eq=False)
class StrayPrior:
    """The terms of the sum above, for a list of peaks."""

    log_weights: Floats  # ln share_c - N_c
    log_rates: Floats  # ln r_cj, over the scan's reference prior: (classes, peaks)

    @classmethod
    def of(cls, scan: Scan) -> "StrayPrior":
        return cls(*_class_terms(CLASSES, scan.peaks, scan.first_cell, scan.norm))

    def each_class(self, log_ratios: Floats) -> Floats:
        """ln of each class's term. `log_ratios` may have a row for each of several cases."""
        return self.log_weights + np.logaddexp(0, self.log_rates + log_ratios[..., None, :]).sum(axis=-1)

    def log_evidence(self, log_ratios: Floats) -> Floats:
        return np.logaddexp.reduce(self.each_class(log_ratios), axis=-1)

    def chances(self, log_ratios: Floats) -> Floats:
        """The probability that each peak is a flare."""
        each = self.each_class(log_ratios)
        return np.exp(each - np.logaddexp.reduce(each)) @ np.exp(-np.logaddexp(0, -self.log_rates - log_ratios))


@kernel
def _class_terms(classes: Records, peaks: Records, first_cell: Ints, norm: Floats32) -> tuple[Floats, Floats]:
    visible_days = np.zeros((len(WIDTHS_DAYS), len(_HEIGHTS_MAG)))  # on which such a flare would make a peak
    for w in range(len(WIDTHS_DAYS)):
        own = norm[first_cell[w] : first_cell[w + 1]]
        for h in range(len(_HEIGHTS_MAG)):
            count, least = 0, np.float32(((LEAST_SNR + 1) / _HEIGHTS_MAG[h]) ** 2)
            for k in range(len(own)):
                count += own[k] > least
            visible_days[w, h] = count * WIDTHS_DAYS[w] / CELLS_A_WIDTH
    log_weights, log_rates = np.empty(len(classes)), np.empty((len(classes), len(peaks)))
    for c in range(len(classes)):
        kind, shown_days = classes[c], 0.0
        for w in range(len(WIDTHS_DAYS)):
            for h in range(len(_HEIGHTS_MAG)):
                shown_days += _GRID_SHARES[c, w, h] * visible_days[w, h]
        log_weights[c] = np.log(kind.share) - kind.a_decade / _DECADE_DAYS * shown_days
        log_width, log_height = np.log(kind.width_days), np.log(kind.height_mag)
        for j in range(len(peaks)):
            density = likeness(peaks[j], log_width, kind.width_err**2, log_height, kind.height_err**2)
            log_rates[c, j] = np.log(kind.a_decade / _DECADE_DAYS * (_ODD_SHARE + (1 - _ODD_SHARE) * density))
    return log_weights, log_rates


@also_in_kernels
def likeness(peak: Records, log_width: float, width_var: float, log_height: float, height_var: float) -> float:
    """The density of a peak's width and height under these normals, over that under the scan's reference prior."""
    width_var, height_var = width_var + peak.log_width_var, height_var + peak.log_height_var
    chi2 = (peak.log_width - log_width) ** 2 / width_var + (peak.log_height - log_height) ** 2 / height_var
    return LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE / (2 * np.pi) * np.exp(-chi2 / 2) / np.sqrt(width_var * height_var)


def _grid_shares() -> Floats:
    """The share of each class's flares that is nearest to each of the scan's widths and each of the three heights."""
    widths = np.log(WIDTHS_DAYS / CLASSES["width_days"][:, None]) / CLASSES["width_err"][:, None]
    heights = np.log(_HEIGHTS_MAG / CLASSES["height_mag"][:, None]) / CLASSES["height_err"][:, None]
    shares = np.exp(-(widths[:, :, None] ** 2 + heights[:, None] ** 2) / 2)
    return shares / shares.sum(axis=(1, 2), keepdims=True)


_GRID_SHARES = _grid_shares()


@dataclass(frozen=True, eq=False)
class Strays:
    """The likeliest set of fitted flares, which may be empty."""

    log_evidence: float  # of the noise and any strays
    unfitted_log_evidence: float  # with no fitted flare
    noise: NoiseFit  # around the fitted flares
    scan: Scan  # its peaks are the fitted flares, and then the weak peaks of what they leave
    points: Floats  # of each fitted flare, in its likelier shape
    light: Floats  # (flares, points)
    lenses: Modes | None = None  # each fitted flare as a lens's
    lens_log_odds: Floats = field(default_factory=lambda: np.empty(0))  # for that shape against an outburst's

    @property
    def count(self) -> int:
        return len(self.points)

    @cached_property
    def search_scan(self) -> Scan:
        """The fitted flares, and then the peaks that they leave, bright outliers among them."""
        scan = scan_flares(self.noise.search_covariance(), self.noise.rest)
        return replace(scan, peaks=np.concatenate((self.scan.peaks[: self.count], scan.peaks)))

    def lens_gains(self, peaks: int) -> Floats:
        """What each peak's ln B gains if its shape is known to be a lens's. It is 0 for one that was not fitted."""
        gains = -np.logaddexp(np.log(LENS_LIKE_SHARE), np.log(1 - LENS_LIKE_SHARE) - self.lens_log_odds)
        return np.append(gains, np.zeros(peaks - self.count))


def without_flares(noise: NoiseFit) -> Strays:
    """With none fitted, so that only the scan's peaks count."""
    scan = scan_flares(noise.covariance(), noise.rest)
    unfitted = noise.log_evidence + float(StrayPrior.of(scan).log_evidence(scan.peaks["log_ratio"]))
    return Strays(unfitted, unfitted, noise, scan, np.empty((0, flares.ROW_LENGTH)), np.empty((0, len(noise.rest))))


def weigh_strays(start: NoiseFit, residual: Floats, free: Floats | None = None) -> Strays:
    """`start` is the noise as fitted to this residual, with these `free` columns."""
    return with_more_flares(without_flares(start), residual, free)


def with_more_flares(best: Strays, residual: Floats, free: Floats | None = None) -> Strays:
    """Fit the likely flares that these leave, for as long as that adds to the evidence."""
    for _ in range(_ROUNDS):
        peaks = likely_flares(best.search_scan, best.count)
        if not len(peaks):
            break
        more = fit_flares(best, np.vstack((best.points, _fitted_alone(best.noise, peaks))), residual, free)
        if more.log_evidence < best.log_evidence:
            break
        best = more
    return best


def likely_flares(scan: Scan, fitted: int = 0) -> Records:
    """The peaks after the first `fitted` that are loud, and likely enough to be flares to be worth a fit."""
    new = scan.peaks[fitted:]
    # A very loud flare leaves ripples, so much weaker peaks wait until it has been taken out.
    is_wanted = new["snr"] > max(LOUD_SNR, new["snr"].max(initial=0) / 4)
    if is_wanted.any():
        is_wanted &= StrayPrior.of(scan).chances(scan.peaks["log_ratio"])[fitted:] > _LEAST_CHANCE
    return new[is_wanted][:_MOST_A_ROUND]


def _fitted_alone(noise: NoiseFit, peaks: Records) -> Floats:
    """Fit each of these peaks on its own, and keep its better shape."""
    covariance = noise.search_covariance()
    likelihood = Likelihood(covariance, noise.rest)
    starts = flare_points(peaks["day"], np.exp(peaks["log_width"]), np.exp(peaks["log_height"]), (LENS, OUTBURST))
    found = optimise(_MODEL, likelihood, starts, _STEPS)
    points = found.points[found.log_evidence.reshape(2, -1).argmax(axis=0) * len(peaks) + np.arange(len(peaks))]
    white = covariance.whiten(_MODEL.evaluate(points, likelihood.places).light.T)
    overlaps = white.T @ white
    is_same = overlaps > _SAME_FLARE * np.sqrt(np.outer(overlaps.diagonal(), overlaps.diagonal()))
    return points[~np.triu(is_same, 1).any(axis=0)]


def fit_flares(known: Strays, points: Floats, residual: Floats, free: Floats | None = None) -> Strays:
    """Refit the noise around these flares, and the flares under it, by turns."""
    noise, count = known.noise, len(points)
    shapes = np.vstack((points, points))
    shapes[:count, flares.SHAPE], shapes[count:, flares.SHAPE] = LENS, OUTBURST
    places = Places.of(noise.nights)
    light = _MODEL.evaluate(points, places).light
    for _ in range(2):
        allowance = np.maximum(known.noise.allowance, with_misfit(noise, light.sum(axis=0)).allowance)
        noise = fit_noise(replace(noise, allowance=allowance), residual - light.sum(axis=0), free, ITERATIONS // 2)
        # Each flare is fitted to the data less all the others.
        likelihood = Likelihood(noise.covariance(), noise.rest)
        white = likelihood.covariance.whiten(light.T).T
        gains = white @ likelihood.data + np.square(white).sum(axis=1) / 2  # in ln L, from the light that was taken out
        found = optimise(_MODEL, likelihood, shapes, _STEPS, np.tile(likelihood.data + white, (2, 1)))
        shapes, better = found.points, found.log_evidence.reshape(2, -1).argmax(axis=0) * count + np.arange(count)
        light = _MODEL.evaluate(shapes[better], places).light
    as_lens, as_outburst = _log_ratios(found).reshape(2, -1)
    peaks = _as_peaks(found[better], np.sqrt(np.square(white).sum(axis=1)))
    peaks["log_ratio"] = np.logaddexp(as_lens + np.log(LENS_LIKE_SHARE), as_outburst + np.log(1 - LENS_LIKE_SHARE))
    scan = scan_flares(likelihood.covariance, residual - light.sum(axis=0) - noise.mean)
    scan = replace(scan, peaks=np.concatenate((peaks, scan.peaks)))
    log_evidence = noise.log_evidence - gains.sum() + StrayPrior.of(scan).log_evidence(scan.peaks["log_ratio"])
    fitted = shapes[better], light, found[:count], as_lens - as_outburst
    return Strays(float(log_evidence), known.unfitted_log_evidence, noise, scan, *fitted)


def _log_ratios(found: Modes) -> Floats:
    """ln B of fitted flares: their evidence, under the scan's reference prior on width and height."""
    chi2 = found.points[:, flares.LOG_WIDTH] ** 2 + found.points[:, flares.LOG_HEIGHT] ** 2
    flat_over_peak = 2 * np.pi * flares.LOG_WIDTH_ERR * flares.LOG_HEIGHT_ERR / (LOG_WIDTH_RANGE * LOG_HEIGHT_RANGE)
    return found.log_evidence + chi2 / 2 + np.log(flat_over_peak)


def _as_peaks(found: Modes, snr: Floats) -> Records:
    peaks, variances = np.zeros(len(found), PEAK), np.linalg.inv(found.hessian).diagonal(axis1=1, axis2=2)
    peaks["day"], peaks["day_var"], peaks["snr"] = found.points[:, flares.DAY], variances[:, flares.DAY], snr
    peaks["log_width"] = np.log(flares.width_days(found.points))
    peaks["day_var"] += (_PEAK_MISFIT_WIDTHS * flares.width_days(found.points)) ** 2
    peaks["log_width_var"] = variances[:, flares.LOG_WIDTH] * flares.LOG_WIDTH_ERR**2
    peaks["log_height"] = np.log(flares.height_mag(found.points))
    peaks["log_height_var"] = variances[:, flares.LOG_HEIGHT] * flares.LOG_HEIGHT_ERR**2
    peaks["colour_slope"] = flares.COLOUR_CENTRE + flares.COLOUR_SPREAD * found.points[:, flares.COLOUR]
    return peaks
