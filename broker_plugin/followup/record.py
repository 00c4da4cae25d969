"""What a fit found. docs/fit.md explains each part."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from broker_plugin.followup.options import FitOptions
from broker_plugin.lightcurve import Floats, ObjectId
from broker_plugin.model.binary import Binary
from broker_plugin.model.orbit import unwrapped_deg
from broker_plugin.version import __version__

FORMAT_VERSION = 1  # new keys do not raise it
PERCENTILES = {"low95": 2.5, "low68": 16, "median": 50, "high68": 84, "high95": 97.5}
PARAMETERS = (
    "period_days", "next_flare_mjd", "inclination_deg", "log_mass", "eccentricity", "omega_deg", "redshift",
    "eddington_ratio", "light_share", "mass_ratio", "radial_period_days", "advance_deg_per_orbit", "years_to_merger",
)  # fmt: skip
# In the samples, as in a Binary, `period_days` is the radial period. In a result it is the time between main flares.
_COLUMNS = {"period_days": "flare_period_days", "radial_period_days": "period_days"}
CHOICES = ("accretion", "source_out_accretes", "primary_behind")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    object_id: ObjectId
    options: FitOptions
    samples: dict[str, np.ndarray]  # of equal weight: the fields of Binary, PARAMETERS and CHOICES
    best: Binary  # the highest peak
    log_bayes_factors: dict[str, float]  # for the binary against noise alone, under each noise model
    log_evidences: dict[str, float]  # "drw", "drw+binary" and so on
    noise: dict[str, float]
    red_noise: Floats  # at each epoch, with the bands' offsets, once the best binary is taken out
    ignored: np.ndarray
    effective_samples: float
    notes: tuple[str, ...]

    def interval(self, name: str) -> dict[str, float]:
        values = unwrapped_deg(self.samples[name]) if name == "omega_deg" else self.samples[_COLUMNS.get(name, name)]
        return dict(zip(PERCENTILES, np.percentile(values, list(PERCENTILES.values())).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Plain data, for JSON. The id is text, since many readers pass JSON's numbers through a float."""
        return {
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "object_id": str(self.object_id),
            "options": asdict(self.options),
            "parameters": {name: self.interval(name) for name in PARAMETERS},
            "probabilities": {name: float(self.samples[name].mean()) for name in CHOICES},
            "best": asdict(self.best),
            "log_bayes_factors": self.log_bayes_factors,
            "log_evidences": self.log_evidences,
            "noise": self.noise,
            "n_epochs": len(self.ignored),
            "n_ignored": int(self.ignored.sum()),
            "effective_samples": round(self.effective_samples),
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        lines = [f"object {self.object_id}", f"{'':22}{'median':>12}{'68%':>24}{'95%':>24}"]
        for name in PARAMETERS:
            low95, low68, median, high68, high95 = self.interval(name).values()
            if low95 == high95:
                lines.append(f"{name:22}{median:12g}   (fixed)")
                continue
            digits = int(np.clip(1 - np.floor(np.log10(high68 - low68) - 0.2), 0, 5))
            pairs = (f"{low:.{digits}f} to {high:.{digits}f}" for low, high in ((low68, high68), (low95, high95)))
            lines.append(f"{name:22}{median:12.{digits}f}" + "".join(f"{pair:>24}" for pair in pairs))
        lines.append(f"chance of accretion and Doppler modulation: {self.samples['accretion'].mean():.2f}")
        lines.append(
            f"chance that the lensed hole out-accretes the lens: {self.samples['source_out_accretes'].mean():.2f}"
        )
        lines += [
            f"ln Bayes factor, binary against {name} noise: {x:.1f}" for name, x in self.log_bayes_factors.items()
        ]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


def binary_at(samples: dict[str, np.ndarray], index: int) -> Binary:
    return Binary(**{field.name: samples[field.name][index].item() for field in fields(Binary)})
