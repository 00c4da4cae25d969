"""What a fit found. docs/fit.md explains each part."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from broker_plugin.followup.options import FitOptions
from broker_plugin.io.text import aligned
from broker_plugin.lightcurve import Floats, LightCurve, ObjectId
from broker_plugin.model.binary import Binary
from broker_plugin.model.orbit import unwrapped_deg
from broker_plugin.report.words import rounded, with_error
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


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit:
    object_id: ObjectId
    curve: LightCurve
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
    has_orbit: bool  # if not, the data show too little for any parameter to be measured, and every interval is None
    from_prior: tuple[str, ...]  # the parameters that the data hardly measure

    def interval(self, name: str) -> dict[str, Any]:
        if not self.has_orbit:
            return dict.fromkeys(PERCENTILES)
        values = unwrapped_deg(self.samples[name]) if name == "omega_deg" else self.samples[_COLUMNS.get(name, name)]
        return dict(zip(PERCENTILES, np.percentile(values, list(PERCENTILES.values())).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Plain data, for JSON. The id is text, since many readers pass JSON's numbers through a float."""
        return {
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
            "object_id": str(self.object_id),
            "ra": self.curve.ra,
            "dec": self.curve.dec,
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
            "has_orbit": self.has_orbit,
            "from_prior": list(self.from_prior),
        }

    def plot(self, ax: Any = None) -> Any:
        """The data folded on the best binary's flares: a new matplotlib Figure, or drawn on `ax`, which is returned."""
        from broker_plugin.followup.output import plot_fit

        return plot_fit(self, ax)

    def __repr__(self) -> str:
        if not self.has_orbit:
            return f"<Fit {self.object_id}: no orbit was measured>"
        period = self.interval("period_days")
        err_days = (period["high68"] - period["low68"]) / 2
        return f"<Fit {self.object_id}: period {with_error(period['median'], err_days)} days>"

    def _row(self, name: str) -> tuple[str, str, str, str]:
        """A parameter's median and intervals, to the figures that they are good for."""
        ends = self.interval(name)
        if ends["low95"] == ends["high95"]:
            return name, f"{ends['median']:g}", "(fixed)", ""
        places = int(np.clip(1 - np.floor(np.log10(max(ends["high68"] - ends["low68"], 1e-9)) - 0.2), 0, 5))
        said = {end: rounded(x) if name == "years_to_merger" else f"{x:.{places}f}" for end, x in ends.items()}
        name += " (mostly the prior's)" * (name in self.from_prior)
        return name, said["median"], f"{said['low68']} to {said['high68']}", f"{said['low95']} to {said['high95']}"

    def __str__(self) -> str:
        if not self.has_orbit:
            return "\n".join([f"object {self.object_id}", *(f"note: {note}" for note in self.notes)])
        lines = [f"object {self.object_id}", aligned([("", "median", "68%", "95%"), *map(self._row, PARAMETERS)])]
        lines.append(f"chance that it is fed in pulses: {self.samples['accretion'].mean():.2f}")
        lines.append(
            f"chance that the lensed hole out-accretes the lens: {self.samples['source_out_accretes'].mean():.2f}"
        )
        lines += [
            f"ln Bayes factor, binary against {name} noise: {x:.1f}" for name, x in self.log_bayes_factors.items()
        ]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


def binary_at(samples: dict[str, np.ndarray], index: int) -> Binary:
    return Binary(**{field.name: samples[field.name][index].item() for field in fields(Binary)})
