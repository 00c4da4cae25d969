"""A figure for each stage in docs/method.md, from the mock that the tutorial has left in the working folder."""

from dataclasses import asdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import selflens
from broker_plugin.model.bank import load_bank
from broker_plugin.report.style import ACCENT_COLOUR, GUIDE_COLOUR, WIDTH_INCHES, house_style
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.pipeline import find

_TRUTH_COLOUR = "#D55E00"


def save_figures() -> dict[str, str]:
    """Returns each figure's name in the manual, and its file."""
    truth = pd.read_csv("mock/truth.csv").query("kind == 'binary'").iloc[0]
    found = selflens.search_object("mock/curves.parquet", object_id=int(truth["object_id"]))
    stages = find(found.curve, found.settings, load_bank(found.settings.bank))
    doubtful = selflens.search_object(found.curve, until_mjd=pd.read_parquet("young.parquet")["last_mjd"].max() + 0.01)
    drawings = {
        "noise": (1, lambda ax: _noise(ax, stages.first.noise)),
        "first-pass": (2, lambda left, right: _first_pass(left, right, stages.first, float(truth["period_days"]))),
        "steps": (2, lambda left, right: (found.plot(left, "folded_orbit"), found.plot(right, "folded_flare"))),
        "rivals": (1, lambda ax: _rivals(ax, stages.weighed)),
        "chance": (1, lambda ax: _chance(ax, found)),
        "watch": (2, lambda left, right: _watch(left, right, doubtful)),
        "forecast": (2, lambda left, right: (found.plot(left, "timing"), _forecast(right, found, truth))),
    }
    with house_style():
        for name, (panels, draw) in drawings.items():
            figure = Figure(figsize=(WIDTH_INCHES, 2.9), layout="constrained")
            draw(*figure.subplots(1, panels, squeeze=False)[0])
            figure.savefig(f"method-{name}.png", dpi=110)
    return {f"method-{name}.png": f"method-{name}.png" for name in drawings}


def _noise(ax, noise):
    nights = noise.nights
    mjd, tint = nights.start_mjd + nights.days[nights.night], np.exp(noise.design.colour_slope * nights.log_wavelength)
    value, is_outlier = (nights.value - noise.bias) / tint, noise.is_outlier
    ax.plot(mjd[~is_outlier], value[~is_outlier], ".", ms=2.5, color=ACCENT_COLOUR, label="points, less the biases")
    ax.plot(mjd[is_outlier], value[is_outlier], "x", ms=4, color=GUIDE_COLOUR, label="outliers")
    ax.plot(
        nights.start_mjd + nights.days, nights.nightly_mean(noise.red_noise() / tint), "k", lw=0.7, label="red noise"
    )
    ax.set(xlabel="MJD", ylabel="brightening, scaled to r (mag)")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, handletextpad=0.5)


def _first_pass(left, right, first, true_period_days):
    peaks, found = first.ephemerides.peaks, first.ephemerides
    mjd, is_taken = first.nights.start_mjd + peaks["day"], ~np.isnan(found.numbers[0])
    left.vlines(mjd, 0, peaks["snr"], color=GUIDE_COLOUR, lw=0.8)
    left.plot(mjd[is_taken], peaks["snr"][is_taken], "o", ms=4, color=ACCENT_COLOUR, label="on the best ephemeris")
    left.set(xlabel="MJD", ylabel="SNR of the peak", ylim=(0, 1.2 * peaks["snr"].max()))
    left.legend(loc="upper left")
    right.vlines(found.periods_days, found.log_odds.min(), found.log_odds, color=ACCENT_COLOUR, lw=0.8)
    right.plot(true_period_days, found.log_odds.max() + 1, "v", color=_TRUTH_COLOUR, label="the true period")
    right.set(xlabel="period (days)", ylabel="ln odds against strays", xlim=(0, None))
    right.legend()


def _rivals(ax, weighed):
    logs = {name: value - weighed.evidences.quasar for name, value in asdict(weighed.evidences).items()}
    names = sorted((name for name in logs if logs[name] > -np.inf), key=logs.get)
    values, least = np.array([logs[name] for name in names]), -0.3 * max(logs.values())
    colours = [ACCENT_COLOUR if name == "lensing_binary" else GUIDE_COLOUR for name in names]
    ax.bar_label(ax.barh(names, np.maximum(values, least), color=colours), [f"{x:.1f}" for x in values], padding=3)
    ax.set(
        xlabel="ln (prior share times evidence), less the ordinary quasar's", title=f"The score is {weighed.score:.1f}"
    )
    ax.margins(x=0.08)


def _chance(ax, found):
    calibration = load_calibration(found.settings.calibration)
    scores = np.linspace(-8, calibration.score_at(1e-8), 400)
    faps, is_measured = np.exp(calibration.log_faps(scores)), scores <= calibration.measured_to_score
    ax.semilogy(scores[is_measured], faps[is_measured], color=ACCENT_COLOUR, label="fap, measured")
    ax.semilogy(scores[~is_measured], faps[~is_measured], "--", color=ACCENT_COLOUR, label="fap, extrapolated")
    ax.semilogy(scores, [calibration.fap_upper(x) for x in scores], "k", lw=0.8, label="fap_upper")
    ax.axhline(found.settings.fap_level, color=GUIDE_COLOUR, ls=":", label="the default level for a candidate")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="score", ylabel="share of single quasars")
    ax.legend(handlelength=2, handletextpad=0.5)


def _watch(left, right, doubtful):
    doubtful.plot(left, "light_curve")
    right.bar([f"{days:.0f}" for days in doubtful.watch_periods_days], doubtful.watch_period_probabilities, 0.5)
    right.set(xlabel="period (days)", ylabel="probability, if it is a binary")


def _forecast(ax, found, truth):
    mjd, true_mjd = np.array(found.coming_flares_mjd), np.array(truth["coming_flares_mjd"].split(), dtype=float)
    nearest = true_mjd[np.abs(true_mjd - mjd[:, None]).argmin(axis=1)]
    shown = np.abs(nearest - mjd) < found.period_days / 4  # the truth lists only the first few
    widths_days, errs_days = (
        np.array(own)[shown] for own in (found.coming_flares_width_days, found.coming_flares_err_days)
    )
    ax.errorbar(mjd[shown], 0 * mjd[shown], widths_days / 2, fmt="none", lw=9, color="0.85", label="the flare's width")
    ax.errorbar(mjd[shown], 0 * mjd[shown], errs_days, fmt="o", ms=4, color=ACCENT_COLOUR, label="forecast")
    ax.plot(mjd[shown], (nearest - mjd)[shown], "x", color=_TRUTH_COLOUR, label="truth", zorder=3)
    ax.set(xlabel="MJD", ylabel="days after the forecast")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, handletextpad=0.5, markerscale=1)
