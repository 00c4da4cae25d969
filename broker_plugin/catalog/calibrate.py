"""Measure the background of scores on a user's own catalogue, by time slides."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.catalog.chunks import Experiment, search_one
from broker_plugin.catalog.experiment import experiment_fields, generator, run_experiment
from broker_plugin.catalog.slides import slide
from broker_plugin.errors import InputError
from broker_plugin.io.atomic import replacing
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.search.chance import FEWEST_ABOVE, FEWEST_SCORES, Calibration, measure, search_record
from broker_plugin.search.result import Result
from broker_plugin.search.settings import Settings

CONFIDENT_FDR = 0.05  # objects are left out as binaries while chance would explain no more than this share of them
_LOST_SHARE = 1 / 3  # a binary's slides lose at least this much of its score's excess; a blazar's lose none
_MOST_BINARIES = 0.2  # of a catalogue: beyond that, the loud objects are its noise
_CHECK_LEVELS = 0.1, 0.01


@dataclass(frozen=True, kw_only=True)
class Slides(Experiment):
    def outcome(self, curve: LightCurve) -> dict[str, Any] | Result:
        result = search_one(curve, self)
        if result.score is None:
            return result
        slid = (search_one(slide(curve, generator(self.seed, curve.object_id, k)), self) for k in range(self.trials))
        return {"score": result.score, "slides": [np.nan if each.score is None else each.score for each in slid]}


def calibrate_files(
    inputs: list[str], out: Path, options: ReadOptions, settings: Settings, slides: int, seed: int, **how: Any
) -> str:
    """Write the calibration, and return what to tell the user."""
    if slides < 1:
        raise InputError(f"slides is {slides}: give 1 or more")
    with run_experiment(inputs, out, options, Slides(**experiment_fields(settings, slides, seed)), **how) as outcomes:
        scores = np.array([each["score"] for each in outcomes.used])
        slid = np.reshape([each["slides"] for each in outcomes.used], (-1, slides))
        if (n_scores := np.isfinite(slid).sum()) < FEWEST_SCORES:
            raise InputError(f"{outcomes}. That gives {n_scores} slides of the {FEWEST_SCORES} needed: raise --slides")
        out_of_it = confident(scores, slid)
        about = {"n_objects": len(scores), "n_left_out": int(out_of_it.sum()), "slides": slides, "seed": seed}
        calibration = measure(out.stem, _finite(slid[~out_of_it]), about | {"search": search_record(settings)})
        with replacing(out) as temporary:
            temporary.write_text(calibration.text(), encoding="utf-8")
    return "\n".join([str(outcomes), *_account(calibration, scores[~out_of_it], settings.fap_level)])


def confident(scores: Floats, slid: Floats) -> np.ndarray:
    """Which objects to leave out, because a slide may keep a part of a real binary's train.

    Binaries would hide one another, so every loud object that loses by sliding is taken out first. Those that do not
    stand clear of the remaining background (Benjamini & Hochberg 1995) are put back, until nothing changes.
    """
    usual = np.ma.median(np.ma.masked_invalid(slid), axis=1).filled(np.inf)
    out = (scores > np.quantile(scores, 1 - _MOST_BINARIES)) & (
        usual < scores - _LOST_SHARE * (scores - np.median(scores))
    )
    while out.any():
        if len(_finite(slid[~out])) < FEWEST_SCORES:
            stays = out & (scores > scores[out].min())
        else:
            background = measure("", _finite(slid[~out]), {})
            ordered = np.sort(scores[out])[::-1]
            by_chance = len(scores) * np.array([background.fap(score)[0] for score in ordered])
            clear = ordered[by_chance <= CONFIDENT_FDR * np.arange(1, len(ordered) + 1)]
            stays = out & (scores >= clear.min(initial=np.inf))
        if (stays == out).all():
            break
        out = stays
    return out


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _account(calibration: Calibration, scores: Floats, fap_level: float) -> list[str]:
    about, depth = calibration.about, calibration.shares[-1]
    lines = [
        f"{count(about['n_scores'], 'slide')} make the background, "
        f"without those of {count(about['n_left_out'], 'confident signal')}",
        f"fap is measured down to {depth:.2g}, at a score of {calibration.scores[-1]:.1f}, and extrapolated below",
    ]
    if depth > fap_level:
        lines.append(f"to measure {fap_level:g}, use --slides {np.ceil(FEWEST_ABOVE / fap_level / len(scores)):.0f}")
    faps = np.array([calibration.fap(score)[0] for score in scores])
    checks = (f"{(faps < p).sum():,} under {p:g} (chance: {p * len(faps):.3g})" for p in _CHECK_LEVELS)
    return [*lines, f"the same objects, not slid: {', '.join(checks)}"]
