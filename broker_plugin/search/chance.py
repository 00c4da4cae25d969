"""The false-alarm probability of a score: the share of single quasars that reach it.

A calibration is a table of those shares. background.py measures one; this file reads and applies it.
"""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats
from broker_plugin.model.bank import load_bank
from broker_plugin.model.population import load_population
from broker_plugin.search.settings import BUNDLED_CALIBRATION, Settings
from broker_plugin.version import __version__

FORMAT_VERSION = 2
BUNDLED_PATH = Path(__file__).with_name("calibration.json")
_UPPER_SIGMAS = 1.645  # `fap_upper` is a one-sided bound at 95% confidence
_MOST_BYTES = 1_000_000
_LEAST_LOG_FAP = -690  # float64 ends soon after


@dataclass(frozen=True, eq=False)
class Calibration:
    label: str
    scores: tuple[float, ...]  # rising
    shares: tuple[float, ...]  # falling: of the background, at or above each score
    tail_scale: float  # past the table, the share falls by e with this much score
    about: dict[str, Any] = field(default_factory=dict)  # what was searched, and by which search
    upper_shares: tuple[float, ...] = ()  # the 95% upper bound on each share; with none, the bound is the last share
    last_measured_score: float | None = None  # the table is extrapolated above this; None: it is measured throughout
    floor: "Calibration | None" = None  # for a file from 0.2: no probability is given under this one's

    @cached_property
    def name(self) -> str:
        """The label, and a digest of the table."""
        table = self.scores, self.shares, self.tail_scale
        digest = hashlib.sha256(repr((*table, self.floor.name) if self.floor else table).encode())
        return f"{self.label}-{digest.hexdigest()[:8]}"

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        return np.array(self.scores), np.log(self.shares), np.log(self.upper_shares or self.shares)

    @property
    def measured_to_score(self) -> float:
        return self.scores[-1] if self.last_measured_score is None else self.last_measured_score

    def log_faps(self, scores: Any) -> Floats:
        """The natural logarithm of the probability, for many scores at once."""
        knots, log_shares, _ = self._table
        own = np.interp(scores, knots, log_shares) - np.maximum(scores - knots[-1], 0) / self.tail_scale
        return np.maximum(own, self.floor.log_faps(scores) if self.floor else _LEAST_LOG_FAP)

    def fap(self, score: float) -> tuple[float, bool]:
        """The probability, and whether it is extrapolated."""
        return float(np.exp(self.log_faps(score))), bool(score > self.measured_to_score)

    def fap_upper(self, score: float) -> float:
        """A 95% upper bound that assumes nothing of the tail's shape: past the loudest score seen, it stops falling."""
        knots, _, log_upper = self._table
        bound = max(float(np.exp(np.interp(score, knots, log_upper))), self.fap(score)[0])
        return max(bound, self.floor.fap_upper(score)) if self.floor else bound

    def score_at(self, fap: float) -> float:
        """The least score whose probability is `fap` or less."""
        knots, log_shares, _ = self._table
        beyond = max(log_shares[-1] - np.log(fap), 0) * self.tail_scale
        own = float(np.interp(np.log(fap), log_shares[::-1], knots[::-1]) + beyond)
        return max(own, self.floor.score_at(fap)) if self.floor else own

    def differences(self, settings: Settings) -> list[str]:
        """How the search that measured it differs from this one."""
        then, now = self.about.get("search", {}), search_record(settings)
        return [f"{name} {then[name]}, not {now[name]}" for name in now if name in then and then[name] != now[name]]

    def text(self) -> str:
        names = "label", "tail_scale", "last_measured_score", "scores", "shares", "upper_shares", "about"
        entries = {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names}
        return "{\n" + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n}\n"


def search_record(settings: Settings) -> dict[str, Any]:
    """What a score depends on, besides the light curve."""
    return {
        "software_version": __version__,
        "bank_version": load_bank(settings.bank).version,
        "population_version": load_population(settings.population).version,
        **{name: getattr(settings, name) for name in ("min_period_days", "max_period_days", "exhaustive")},
    }


def calibration_warnings(settings: Settings) -> list[str]:
    """A line for each reason to doubt the `fap` of a search with these settings."""
    if settings.method == "paper":
        return []
    name, calibration = settings.calibration, load_calibration(settings.calibration)
    if calibration.floor:
        return [
            f"{name}: is from selflens 0.2, whose scores were on another scale, so fap is not allowed to fall below "
            "the bundled one; run `selflens calibrate` again"
        ]
    differences = calibration.differences(settings)
    if name == BUNDLED_CALIBRATION:  # a test holds it to this release's search, whichever release measured it
        name, differences = "the bundled calibration", [d for d in differences if not d.startswith("software")]
    cure = "so fap may be wrong; run `selflens calibrate` with these settings"
    return [f"{name}: was measured with {'; '.join(differences)}, {cure}"] if differences else []


def poisson_upper(total: Floats, variance: Floats, weight: Any) -> Floats:
    """The 95% upper bound on a sum of weighted counts, to which one more object would add `weight`.

    It is a quantile of the gamma distribution with that larger sum's mean and variance, in Wilson and Hilferty's
    cube-root form. With weights of 1, a count of 0 gives 3.0 and a count of 10 gives 17.0.
    """
    mean = total + weight
    shape = mean**2 / (variance + weight**2)
    return mean * (1 - 1 / (9 * shape) + _UPPER_SIGMAS / (3 * np.sqrt(shape))) ** 3


@cache
def load_calibration(name_or_path: str) -> Calibration:
    """The bundled calibration by its name, or any by its path."""
    path = BUNDLED_PATH if name_or_path == BUNDLED_CALIBRATION else Path(name_or_path)
    cure = f"give {BUNDLED_CALIBRATION}, or a file from `selflens calibrate`"
    if not path.is_file():
        raise InputError(f"{name_or_path}: there is no such calibration; {cure}")
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(_MOST_BYTES))
        version = stored["format_version"]
        found = None if version > FORMAT_VERSION else _parsed(stored)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name_or_path}: this is not a calibration, or it is cut off; {cure}") from None
    if found is None:
        raise InputError(f"{name_or_path}: format {version} is from a newer selflens; upgrade")
    if not _is_whole(found):
        raise InputError(f"{name_or_path}: the calibration's table is damaged; {cure}")
    if version == 1 and name_or_path != BUNDLED_CALIBRATION:
        return replace(found, floor=load_calibration(BUNDLED_CALIBRATION))
    return found


def _parsed(stored: dict[str, Any]) -> Calibration:
    scores, shares = (tuple(map(float, stored[name])) for name in ("scores", "shares"))
    about = dict(stored["about"])
    if stored["format_version"] == 1:  # it holds no bounds, but says how many scores it counted
        one, table = 1 / max(float(about.get("n_scores", 1)), 1), np.abs(shares)
        upper, last = tuple(np.minimum(poisson_upper(table, table * one, one), 1).tolist()), None
    else:
        upper, last = tuple(map(float, stored["upper_shares"])), stored["last_measured_score"]
    last = None if last is None else float(last)
    return Calibration(str(stored["label"]), scores, shares, float(stored["tail_scale"]), about, upper, last)


def _is_whole(found: Calibration) -> bool:
    if not (0 < len(found.scores) == len(found.shares) == len(found.upper_shares or found.shares)):
        return False
    is_finite = np.isfinite([*found.scores, found.tail_scale, found.measured_to_score]).all()
    fall = all((np.diff([1, *own]) <= 0).all() and own[-1] > 0 for own in (found.shares, found.upper_shares) if own)
    return bool(is_finite and fall and found.tail_scale > 0 and (np.diff(found.scores) > 0).all())
