"""The template bank: Sobol points over a prior, stored as the parameters of binaries."""

import hashlib
import json
import zipfile
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from broker_plugin.errors import InputError
from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model.accretion import ECCENTRICITIES, MAX_ECCENTRICITY
from broker_plugin.model.orbit import speed_c

FORMAT_VERSION = 1
MAX_TEMPLATES = 1_000_000
MAX_SPEED_C = 0.28  # faster than this, the tides would cut the minidisks inside their last stable orbits
COLUMNS = (
    "period_days", "eccentricity", "inclination_deg", "omega_deg", "log_mass", "redshift", "light_share", "accretion"
)  # fmt: skip
_BUNDLED = Path(__file__).parent / "banks"
_LIMITS = {
    "period_days": (10, 36_525), "cos_inclination": (0, 1), "log_mass": (5, 11), "redshift": (0, 12),
    "light_share": (0.01, 1),
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Each pair is a uniform range. The defaults are the paper's (its Tables 1 and 2)."""

    period_days: tuple[float, float] = (0.5 * YEAR_DAYS, 5 * YEAR_DAYS)
    eccentricities: tuple[float, ...] = ECCENTRICITIES
    cos_inclination: tuple[float, float] = (0.0, 1.0)
    log_mass: tuple[float, float] = (9.0, 9.0)
    redshift: tuple[float, float] = (0.5, 0.5)
    light_share: tuple[float, float] = (1.0, 1.0)
    accretion_fraction: float = 1.0
    max_impact: float | None = None  # if set, only orbits that pass within this many Einstein radii, were they circles

    def __post_init__(self) -> None:
        for name, (lowest, highest) in _LIMITS.items():
            low, high = getattr(self, name)
            if not lowest <= low <= high <= highest:
                raise InputError(f"{name} is {low:g} to {high:g}: give a rising range within {lowest} to {highest}")
        if not 0 < len(self.eccentricities) <= 64 or not all(0 <= e <= MAX_ECCENTRICITY for e in self.eccentricities):
            raise InputError(f"eccentricities are {self.eccentricities}: give 1 to 64, from 0 to {MAX_ECCENTRICITY}")
        if not 0 <= self.accretion_fraction <= 1:
            raise InputError(f"accretion_fraction is {self.accretion_fraction}: give 0 to 1")
        if self.max_impact is not None and not self.max_impact > 0:
            raise InputError(f"max_impact is {self.max_impact}: give a positive number of Einstein radii")

    def changed(self, changes: dict[str, Any]) -> "Priors":
        """A copy with some fields replaced. Ranges may come as lists."""
        own: dict[str, Any] = {name: tuple(new) if isinstance(new, list) else new for name, new in changes.items()}
        return replace(self, **own)


PRIORS = {
    "paper": Priors(),
    "wide": Priors(
        period_days=(60.0, 5 * YEAR_DAYS),
        log_mass=(7.0, 10.0),
        redshift=(0.1, 4.0),
        light_share=(0.3, 1.0),
        accretion_fraction=0.5,
        max_impact=2.0,
    ),
}


@dataclass(frozen=True, eq=False)
class Bank:
    name: str
    priors: Priors
    parameters: dict[str, Floats]  # keyed by COLUMNS, which are fields of a Binary

    def __len__(self) -> int:
        return len(self.parameters["period_days"])

    @cached_property
    def version(self) -> str:
        """The name, and a digest of the templates."""
        table = np.round([self.parameters[name] for name in COLUMNS], 6).astype("<f8")
        return f"{self.name}-{hashlib.sha256(table.tobytes()).hexdigest()[:8]}"

    def save(self, path: Path) -> None:
        header = {"format_version": FORMAT_VERSION, "name": self.name, "priors": asdict(self.priors)}
        with path.open("wb") as file:  # given a path, NumPy would add a suffix
            table = np.array([self.parameters[name] for name in COLUMNS])
            np.savez_compressed(file, header=json.dumps(header), templates=table)


def build_bank(name: str, priors: Priors, size: int = 10_000, seed: int = 0) -> Bank:
    from scipy.stats import qmc

    if not 1 <= size <= MAX_TEMPLATES:
        raise InputError(f"a bank of {size} templates: give 1 to {MAX_TEMPLATES}")
    unit = qmc.Sobol(8, seed=seed).random_base2(int(np.ceil(np.log2(size))))[:size].T

    def across(bounds: tuple[float, float], k: int) -> Floats:
        return bounds[0] + unit[k] * (bounds[1] - bounds[0])

    period, log_mass, redshift = across(priors.period_days, 0), across(priors.log_mass, 4), across(priors.redshift, 5)
    log_mass = log_mass - 3 * np.log10(np.maximum(speed_c(period, log_mass, redshift) / MAX_SPEED_C, 1))
    low, high = priors.cos_inclination
    if priors.max_impact is not None:
        high = np.clip(priors.max_impact * np.sqrt(2) * speed_c(period, log_mass, redshift), low, high)
    columns = (
        period,
        np.array(priors.eccentricities)[(unit[1] * len(priors.eccentricities)).astype(int)],
        np.degrees(np.arccos(across((low, high), 2))),
        360 * unit[3],
        log_mass,
        redshift,
        across(priors.light_share, 6),
        (unit[7] < priors.accretion_fraction).astype(np.float64),
    )
    return Bank(name, priors, dict(zip(COLUMNS, np.round(columns, 6), strict=True)))


@cache
def load_bank(source: str) -> Bank:
    """A bundled bank by its name, or any bank by its path."""
    path = _BUNDLED / f"{source}.npz" if source in PRIORS else Path(source)
    cure = f"give one of {', '.join(PRIORS)}, or a file from `selflens bank build`"
    if not path.is_file():
        raise InputError(f"{source}: there is no such bank; {cure}")
    try:
        with np.load(path, allow_pickle=False) as file:
            header, table = json.loads(str(file["header"])), file["templates"]
        newer = header["format_version"] > FORMAT_VERSION
        if not newer:
            bank = Bank(header["name"], Priors().changed(header["priors"]), dict(zip(COLUMNS, table, strict=True)))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{source}: this is not a template bank, or it is cut off; {cure}") from None
    if newer:
        raise InputError(f"{source}: bank format {header['format_version']} is from a newer selflens; upgrade")
    if not len(bank) or not np.isfinite(table).all() or bank.parameters["period_days"].min() < 1:
        raise InputError(f"{source}: the bank's templates are damaged; {cure}")
    return bank
