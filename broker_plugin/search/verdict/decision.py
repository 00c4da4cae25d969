"""The last stage: one score, its chance, and whether the object is a candidate or one to watch."""

import math
from dataclasses import dataclass, replace

from broker_plugin.noise.fit import Noise
from broker_plugin.search.chance import load_calibration
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.screen.hosts import plainly_no_binary, unlike_quasar
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.run import Steps, affordable
from broker_plugin.search.tuning import TUNING
from broker_plugin.search.verdict.judge import Verdict, judge
from broker_plugin.search.verdict.watch import watch


@dataclass(frozen=True, eq=False)
class Findings:
    """Each stage's record, as far as the object got."""

    first: FirstPass
    steps: Steps | None
    verdict: Verdict

    @property
    def noise(self) -> Noise:
        """Around the binary, if that was worth describing."""
        return (self.verdict.solution or self.first).noise


def decide(first: FirstPass, steps: Steps | None, settings: Settings) -> Findings:
    solution, verdict = steps.solution if steps else None, Verdict({})
    no_host = unlike_quasar(solution.noise) if solution else plainly_no_binary(first)
    if solution and (settings.exhaustive or not no_host):
        verdict = judge(first, solution, affordable(first), settings.exhaustive)
    screened = _screened(first)
    score = (
        min(screened, TUNING.first_pass_ceiling - 1)
        if no_host
        else max(verdict.fields.get("score", screened), screened)
    )
    if not math.isfinite(score):
        raise FloatingPointError("the score is not a number")
    calibration, vetoes = load_calibration(settings.calibration), no_host + verdict.vetoes
    fap, extrapolated = calibration.fap(score)
    fields = verdict.fields | {
        "score": score,
        "fap": fap,
        "fap_extrapolated": extrapolated,
        "calibration": calibration.name,
    }
    fields["is_candidate"] = verdict.measured is not None and fap < settings.fap_level and not vetoes
    if not fields["is_candidate"]:
        fields = watch(first, settings.min_period_days) | fields
        if fields.get("flares_seen") == 1 and score < TUNING.first_pass_ceiling and verdict.measured is None:
            fields["period_days"], vetoes = None, [*vetoes, "one flare only, which gives no period"]
    return Findings(first, steps, replace(verdict, fields=fields, vetoes=vetoes))


def _screened(first: FirstPass) -> float:
    """The first pass ranks the objects that no template bears out, but only under a ceiling."""
    fewer_nights = max(math.log(TUNING.usual_nights / len(first.nights.days)), 0)
    score = first.score + TUNING.score_per_log_nights * fewer_nights
    return TUNING.first_pass_ceiling - 1 + score / (1 + max(score, 0))
