"""The paper's matched-filter experiments."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from broker_plugin.lightcurve import YEAR_DAYS, Floats
from broker_plugin.model.accretion import ECCENTRICITIES
from broker_plugin.model.bank import PRIORS, Bank, build_bank, load_bank
from broker_plugin.paper.mock import Mock
from broker_plugin.paper.procedure.steps import NULL_SIZE, Steps, three_steps
from broker_plugin.paper.walks import draw_walks

SLICES = {
    "eccentricity": np.array(ECCENTRICITIES),
    "period_days": YEAR_DAYS * np.linspace(0.5, 5, 4501),
    "inclination_deg": np.r_[np.arange(0, 80, 1.0), np.linspace(80, 90, 101)],
    "omega_deg": np.arange(0, 361, 2.0),
}
FINE_ECCENTRICITIES = np.linspace(0.1, 0.79, 277)
SURFACE_INCLINATIONS_DEG, SURFACE_OMEGAS_DEG = np.linspace(75, 90, 61), np.arange(0, 361, 5.0)
SURFACE_ECCENTRICITIES, MARKED_INCLINATION_DEG, MARKED_OMEGAS_DEG = (0.4, 0.79), 85.5, (90.0, 270.0)


@dataclass(frozen=True)
class Size:
    """The defaults are the paper's, but for the last two: it has three noise draws and one field."""

    templates: int = 10_000
    null_walks: int = NULL_SIZE
    periodogram_walks: int = 10_000
    periodogram_times: int = 10_000
    draws: int = 12
    fields: int = 12

    def bank(self) -> Bank:
        bundled = load_bank("paper")
        return bundled if self.templates == len(bundled) else build_bank("paper", PRIORS["paper"], self.templates)


QUICK = Size(templates=2000, null_walks=2000, periodogram_walks=200, periodogram_times=1000, draws=3, fields=2)


@dataclass(frozen=True, eq=False)
class Run:
    """Steps 1-3 on one mock, and the SNR around the truth."""

    mock: Mock
    steps: Steps
    slices: dict[str, Floats]


def run_steps(mock: Mock, size: Size) -> Run:
    walks, used = _null_walks(mock.data.mjd.tobytes(), size.null_walks), 0

    def next_walks(count: int) -> np.ndarray:
        nonlocal used
        used += count
        return walks[:, used - count : used]

    steps = three_steps(mock.whitener, size.bank(), next_walks, size.null_walks)
    return Run(mock, steps, {name: mock.snr(**{name: grid}) for name, grid in SLICES.items() if name != "period_days"})


def surface(mock: Mock, eccentricity: float) -> Floats:
    """[inclination, omega]"""
    inclinations = SURFACE_INCLINATIONS_DEG[:, None]
    return mock.snr(eccentricity=eccentricity, inclination_deg=inclinations, omega_deg=SURFACE_OMEGAS_DEG)


@lru_cache(maxsize=1)
def _null_walks(times: bytes, count: int) -> np.ndarray:
    """They are templates, so every noise draw on one field can share them."""
    return draw_walks(np.frombuffer(times), count, np.random.default_rng([1, 1]))
