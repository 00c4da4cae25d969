"""How many of a run's objects lie under each false-alarm probability."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

FAP_LEVELS = 10 ** (np.arange(-120, 1) / 10)  # down to 1e-12, far past what chance gives among all the sky's quasars


@dataclass(eq=False)
class FapCounts:
    """Running counts, so that memory does not grow with the run."""

    n_objects: int = 0
    under: np.ndarray = field(default_factory=lambda: np.zeros(len(FAP_LEVELS), dtype=np.int64))  # at or under each

    def add(self, faps: Any) -> "FapCounts":
        """NaN stands for an object that was not searched."""
        known = np.asarray(faps, dtype=np.float64)
        known = np.minimum(known[~np.isnan(known)], 1)
        self.n_objects += len(known)
        self.under += np.bincount(FAP_LEVELS.searchsorted(known), minlength=len(FAP_LEVELS)).cumsum()
        return self

    def at(self, level: float) -> int:
        """At the nearest of `FAP_LEVELS`."""
        return int(self.under[np.abs(np.log(FAP_LEVELS / level)).argmin()])
