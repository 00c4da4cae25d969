"""The false-alarm probability of a score, from a measured background: the share of single quasars that reach it."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import Floats
from broker_plugin.model.bank import load_bank
from broker_plugin.search.settings import BUNDLED_CALIBRATION, Settings
from broker_plugin.version import __version__

FORMAT_VERSION = 1
BUNDLED_PATH = Path(__file__).with_name("calibration.json")
FEWEST_SCORES = 200  # to measure anything rarer than one in twenty
FEWEST_ABOVE = 10  # a share counts as measured while so many scores give it, which is to 30%
_TAIL_SCORES = 40  # the loudest, to which the tail is fitted: its scale is then good to 16%
_LEAST_TAIL_SCALE = 1.0  # that of true log odds; a few scores that happen to lie close must not steepen the tail
_LEVELS_A_DECADE = 8
_MOST_BYTES = 1_000_000
_LEAST_LOG_FAP = -690  # float64 ends soon after


@dataclass(frozen=True, eq=False)
class Calibration:
    label: str
    scores: tuple[float, ...]  # rising
    shares: tuple[float, ...]  # falling: of the background, at or above each score
    tail_scale: float  # past the table, the share falls by e with this much score
    about: dict[str, Any] = field(default_factory=dict)  # what was searched, and by which search

    @cached_property
    def name(self) -> str:
        """The label, and a digest of the table."""
        digest = hashlib.sha256(repr((self.scores, self.shares, self.tail_scale)).encode())
        return f"{self.label}-{digest.hexdigest()[:8]}"

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        return np.array(self.scores), np.log(self.shares)

    def fap(self, score: float) -> tuple[float, bool]:
        """The probability, and whether it is extrapolated."""
        beyond = max(score - self.scores[-1], 0.0)
        log_share = np.interp(score, *self._table) - beyond / self.tail_scale
        return float(np.exp(max(log_share, _LEAST_LOG_FAP))), bool(beyond > 0)

    def differences(self, settings: Settings) -> list[str]:
        """How the search that measured it differs from this one."""
        then, now = self.about.get("search", {}), search_record(settings)
        return [f"{name} {then[name]}, not {now[name]}" for name in now if name in then and then[name] != now[name]]

    def text(self) -> str:
        table = {"tail_scale": self.tail_scale, "scores": self.scores, "shares": self.shares}
        entries = {"format_version": FORMAT_VERSION, "label": self.label, **table, "about": self.about}
        return "{\n" + ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in entries.items()) + "\n}\n"


def search_record(settings: Settings) -> dict[str, Any]:
    """What a score depends on, besides the light curve."""
    own = {name: getattr(settings, name) for name in ("min_period_days", "max_period_days", "exhaustive")}
    return {"software_version": __version__, "bank_version": load_bank(settings.bank).version, **own}


def measure(label: str, background: Floats, about: dict[str, Any]) -> Calibration:
    """From the scores of single quasars. The tail's scale is their mean excess, its most likely value."""
    ordered = np.sort(np.round(background, 4))
    if (count := len(ordered)) < FEWEST_SCORES:
        raise InputError(
            f"{count} scores, under the {FEWEST_SCORES} that a background needs: give more objects or slides"
        )
    decades = np.log10(count / 2 / FEWEST_ABOVE)
    rare = np.geomspace(count / 2, FEWEST_ABOVE, 1 + int(np.ceil(_LEVELS_A_DECADE * decades)))
    above = np.round(np.r_[count * np.array([1, 0.99, 0.9, 0.8, 0.7, 0.6]), rare]).astype(int)
    scores = np.unique(ordered[count - above])
    shares = 1 - ordered.searchsorted(scores) / count
    scale = max((ordered[-_TAIL_SCORES:] - ordered[-_TAIL_SCORES - 1]).mean(), _LEAST_TAIL_SCALE)
    rounded = tuple(float(f"{share:.4g}") for share in shares)
    return Calibration(label, tuple(scores.tolist()), rounded, round(float(scale), 3), about | {"n_scores": count})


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
        newer = stored["format_version"] > FORMAT_VERSION
        if not newer:
            scores, shares = (tuple(map(float, stored[name])) for name in ("scores", "shares"))
            found = Calibration(
                str(stored["label"]), scores, shares, float(stored["tail_scale"]), dict(stored["about"])
            )
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{name_or_path}: this is not a calibration, or it is cut off; {cure}") from None
    if newer:
        raise InputError(f"{name_or_path}: format {stored['format_version']} is from a newer selflens; upgrade")
    whole = 0 < len(scores) == len(shares) and np.isfinite([*scores, found.tail_scale]).all() and found.tail_scale > 0
    if not (whole and (np.diff(scores) > 0).all() and (np.diff([1, *shares]) <= 0).all() and shares[-1] > 0):
        raise InputError(f"{name_or_path}: the calibration's table is damaged; {cure}")
    return found
