"""Measure the background of scores on a user's own catalogue, by time slides."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from broker_plugin.catalog.chunks import Experiment, search_one
from broker_plugin.catalog.counts import FapCounts
from broker_plugin.catalog.experiment import experiment_fields, generator, input_digest, run_experiment
from broker_plugin.catalog.slides import slide
from broker_plugin.errors import InputError
from broker_plugin.io.atomic import replacing
from broker_plugin.io.provenance import run_record
from broker_plugin.io.tables.options import ReadOptions
from broker_plugin.io.text import count
from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.search.background import FEWEST_ABOVE, FEWEST_SCORES, Background, measure
from broker_plugin.search.chance import Calibration, load_calibration, search_record
from broker_plugin.search.result import Result
from broker_plugin.search.settings import BUNDLED_CALIBRATION, Settings

CONFIDENT_FDR = 0.05  # objects are left out as binaries while chance would explain no more than this share of them
_LOST_SHARE = 1 / 3  # guessed: a binary's slides lose this much of its score's excess or more; a blazar's lose none
_MOST_BINARIES = 0.2  # guessed: of a catalogue. Beyond that, the loud objects are its noise
_MOST_SUSPECT_SCORES = 1_000_000  # are held in memory
_CHECK_LEVELS = 0.1, 0.01

Batches = Callable[[], Iterator[tuple[Floats, Floats]]]  # gives each object's own score, and a row of its slides'


@dataclass(frozen=True, kw_only=True)
class Slides(Experiment):
    needs_fap: ClassVar[bool] = False  # so the calibration that it replaces is not warned of

    def outcome(self, curve: LightCurve) -> dict[str, Any] | Result:
        result = search_one(curve, self)
        if result.score is None:
            return result
        slid = (search_one(slide(curve, generator(self.seed, curve.object_id, k)), self) for k in range(self.trials))
        return {"score": result.score, "slides": [np.nan if each.score is None else each.score for each in slid]}


@dataclass(frozen=True, eq=False)
class Calibrated:
    """What `calibrate` measured. Printing it gives the command's account."""

    calibration: Calibration
    counts: FapCounts  # of the objects as they are, not slid
    account: str

    def __str__(self) -> str:
        return self.account


def calibrate(
    data: Any,
    out: str | Path | None = None,
    settings: Settings | None = None,
    options: ReadOptions | None = None,
    *,
    slides: int = 10,
    seed: int = 1,
    command: Sequence[str] | None = None,
    **how: Any,
) -> Calibrated:
    """Measure what chance gives on these light curves, and write the calibration to `out`.

    `data` is a path, a list of paths or a table in memory. `how` is `workers`, `scheduler`, `progress` and `say`.
    """
    if slides < 1:
        raise InputError(f"slides is {slides}: give 1 or more")
    settings, options = settings or Settings(), options or ReadOptions()
    if out is None:
        with tempfile.TemporaryDirectory(prefix="selflens-") as folder:
            return calibrate(data, Path(folder, "own.json"), settings, options, slides=slides, seed=seed, **how)
    out, experiment = Path(out), Slides(**experiment_fields(settings, slides, seed))
    with run_experiment(data, out, options, experiment, **how) as outcomes:

        def batches() -> Iterator[tuple[Floats, Floats]]:
            for batch in outcomes.batches():
                yield np.array([each["score"] for each in batch]), np.array([each["slides"] for each in batch])

        if (n_scores := sum(np.isfinite(slid).sum() for _, slid in batches())) < FEWEST_SCORES:
            raise InputError(f"{outcomes}. That gives {n_scores} slides of the {FEWEST_SCORES} needed: raise --slides")
        calibration, counts = from_slides(out.stem, batches, load_calibration(BUNDLED_CALIBRATION))
        about: dict[str, Any] = {"seed": seed, "search": search_record(settings)}
        about["provenance"] = run_record(command, input_digest(data, out, options, settings))
        calibration = replace(calibration, about=calibration.about | about)
        with replacing(out) as temporary:
            temporary.write_text(calibration.text(), encoding="utf-8")
    load_calibration.cache_clear()  # this process may hold an earlier file of the same name
    return Calibrated(calibration, counts, "\n".join([str(outcomes), *_account(calibration, counts, settings)]))


def from_slides(label: str, batches: Batches, bundled: Calibration) -> tuple[Calibration, FapCounts]:
    """The calibration without the slides of confident signals, and the objects' own counts under it."""
    own, slides = Background(), 1
    for scores, slid in batches():
        own.add(scores)
        slides = slid.shape[1]
    usual = own.score_at(0.5)
    loud = own.score_at(min(_MOST_BINARIES, _MOST_SUSPECT_SCORES / slides / own.n_scores))
    background, suspects = Background(), []
    for scores, slid in batches():
        kept = np.ma.median(np.ma.masked_invalid(slid), axis=1).filled(np.inf)
        is_suspect = (scores > loud) & (kept < scores - _LOST_SHARE * (scores - usual))
        background.add(slid[~is_suspect])
        suspects.append((scores[is_suspect], slid[is_suspect]))
    scores, slid = map(np.concatenate, zip(*suspects, strict=True))
    left_out = _confident(scores, slid, background, own.n_scores, bundled)
    about = {"n_objects": own.n_scores, "n_left_out": int(left_out.sum()), "slides": slides}
    calibration, counts = measure(label, background.add(slid[~left_out]), about, bundled), FapCounts()
    for scores, _ in batches():
        counts.add(np.exp(calibration.log_faps(scores)))
    return calibration, counts


def _confident(scores: Floats, slid: Floats, others: Background, n_objects: int, bundled: Calibration) -> np.ndarray:
    """Which of the suspects to leave out, because a slide may keep a part of a real binary's train.

    Binaries would hide one another, so all of them are taken out first. Those that do not stand clear of the remaining
    background (Benjamini & Hochberg 1995) are put back, until nothing changes.
    """
    out = np.ones(len(scores), dtype=bool)
    while out.any():
        background = others.copy().add(slid[~out])
        if background.n_scores < FEWEST_SCORES:
            stays = out & (scores > scores[out].min())
        else:
            ordered = np.sort(scores[out])[::-1]
            by_chance = n_objects * np.exp(measure("", background, {}, bundled).log_faps(ordered))
            clear = ordered[by_chance <= CONFIDENT_FDR * np.arange(1, len(ordered) + 1)]
            stays = out & (scores >= clear.min(initial=np.inf))
        if (stays == out).all():
            break
        out = stays
    return out


def _account(calibration: Calibration, counts: FapCounts, settings: Settings) -> list[str]:
    about, level, last = calibration.about, settings.fap_level, calibration.measured_to_score
    depth, needed = calibration.fap(last)[0], calibration.score_at(level)
    lines = [
        f"{count(about['n_scores'], 'slide')} make the background, "
        f"without those of {count(about['n_left_out'], 'confident signal')}",
        f"fap is measured down to {depth:.2g}, at a score of {last:.1f}; "
        "below that the bundled tail stands, unless your loudest slides raise it",
        f"a fap of {level:g} needs a score of {needed:.1f}, where the bundled calibration needs "
        f"{load_calibration(BUNDLED_CALIBRATION).score_at(level):.1f}; "
        f"your slides alone show that it is under {calibration.fap_upper(needed):.2g} there",
    ]
    if depth > level:
        lines.append(f"to measure {level:g}, use --slides {np.ceil(FEWEST_ABOVE / level / counts.n_objects):.0f}")
    checks = (f"{counts.at(p):,} under {p:g} (chance: {p * counts.n_objects:.3g})" for p in _CHECK_LEVELS)
    return [*lines, f"the same objects, not slid: {', '.join(checks)}"]
