"""The last stage: the score's chance, and whether the object is a candidate, one to watch, or neither."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from broker_plugin.noise.fit import NoiseFit
from broker_plugin.search.chance import Calibration
from broker_plugin.search.screen.first_pass import FirstPass
from broker_plugin.search.settings import Settings
from broker_plugin.search.steps.found import Steps
from broker_plugin.search.verdict.describe import Description, describe
from broker_plugin.search.verdict.hypotheses import REPEATING, SINGLES, Weighed, weigh
from broker_plugin.search.verdict.watch import WATCH_P_BINARY, Watch, watch

# Guessed: the share of the binary's posterior that must lie at its period. Two flares fit any period that divides the
# time between them, and only the gaps choose, so their period needs the second.
_SURE_PERIOD, _SURE_PERIOD_OF_PAIR = 0.6, 0.95
VETOES = {
    "random_flares": "flares at random times fit better",
    "jet": "it varies like a blazar, whose steps grow with its brightness",
    "star": "it varies more than a quasar does, as a star would",
    "periodic": "it is periodic, but fits better without lensing, so no flare is expected",
    "outbursts": "repeating outbursts, which rise faster than they fall, fit better",
    "pulsation": "a smooth wave, such as a pulsating star's, fits better",
    "one_flare": "it has shown only one flare, which gives no period",
    "period_unknown": "its flares fit more than one period",
}


class Chance(NamedTuple):
    fap: float
    is_extrapolated: bool
    fap_upper: float
    calibration: str


@dataclass(frozen=True, eq=False)
class Findings:
    """Each stage's record, as far as the object got."""

    first: FirstPass
    steps: Steps | None
    weighed: Weighed
    probabilities: dict[str, float]  # of the hypotheses, likeliest first
    chance: Chance
    description: Description | None
    veto_codes: tuple[str, ...]
    is_candidate: bool
    watch: Watch | None
    is_watch: bool

    @property
    def noise(self) -> NoiseFit:
        """Around the binary, if that was worth describing."""
        return self.description.solution.noise if self.description else self.first.noise


def decide(first: FirstPass, steps: Steps | None, settings: Settings, calibration: Calibration) -> Findings:
    weighed = weigh(first, steps)
    if not math.isfinite(weighed.score):
        raise FloatingPointError("the score is not a number")
    chance = Chance(*calibration.fap(weighed.score), calibration.fap_upper(weighed.score), calibration.name)
    is_significant = bool(chance.fap < settings.fap_level)
    description = None
    # The lists do not depend on the user's binary fraction, which only scales `p_binary`.
    chances = weighed.evidences.probabilities()
    is_likely, is_repeating = chances["lensing_binary"] > WATCH_P_BINARY, next(iter(chances)) in REPEATING
    is_wanted = is_likely or (is_significant and not is_repeating)
    if steps and steps.solutions and (settings.exhaustive or (is_wanted and weighed.with_period_share > 0.5)):
        description = describe(steps)
    watched = watch(weighed, first.priors)
    codes = _veto_codes(weighed, description, watched, is_significant)
    is_candidate = description is not None and is_significant and not codes

    has_flare = watched is not None or (description is not None and bool(description.measured.is_seen.any()))
    is_watch = not is_candidate and ((is_likely and has_flare) or (watched is not None and watched.reason is not None))
    fraction = first.priors.population.binary_fraction
    probabilities = weighed.evidences.probabilities((settings.binary_fraction or fraction) / fraction)
    return Findings(first, steps, weighed, probabilities, chance, description, codes, is_candidate, watched, is_watch)


def _veto_codes(
    weighed: Weighed, description: Description | None, watched: Watch | None, is_significant: bool
) -> tuple[str, ...]:
    """The rival that won, and what the flares lack. Whether a single object could do it is for `fap` to say."""
    chances = weighed.evidences.probabilities()
    rivals = [name for name in chances if name != "lensing_binary" and not (is_significant and name in SINGLES)]
    winner = [name for name in rivals[:1] if name != "quasar" and chances[name] > chances["lensing_binary"]]
    if description is None:
        seen = len(watched.flares) if watched and not set(winner) & set(REPEATING) else 0
    else:
        seen = int(description.measured.is_seen.sum())

    if seen == 1:
        return *winner, "one_flare"
    if winner:
        return tuple(winner)
    if description is None:
        return ("period_unknown",) if is_significant else ()
    if not seen:
        return ("periodic",)
    period_chance = weighed.with_period_share * description.period_chances[0]
    return () if period_chance > (_SURE_PERIOD if seen > 2 else _SURE_PERIOD_OF_PAIR) else ("period_unknown",)
