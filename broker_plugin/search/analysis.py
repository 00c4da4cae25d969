"""A result with the evidence behind it, for plots and follow-up fits."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from broker_plugin.lightcurve import Floats, LightCurve
from broker_plugin.search.result import Result


@dataclass(frozen=True, eq=False)
class Evidence:
    """Per-epoch arrays follow the light curve's rows. Brightness is positive upwards, with band offsets removed."""

    brightness: Floats
    brightness_err: Floats
    in_magnitudes: bool  # if not, the unit is arbitrary: the flux was difference flux
    is_outlier: NDArray[np.bool_]
    red_noise: Floats  # the quasar's own wandering at each epoch, as best fitted
    periods_days: Floats
    period_scores: Floats  # the first pass, at `periods_days`
    ls_periods_days: Floats
    ls_powers: Floats
    # The rest needs Steps 1-3.
    signal: Callable[[Floats, str], Floats] | None = None  # (mjd, band label) -> the binary's brightness
    flares_mjd: Floats = field(default_factory=lambda: np.empty(0))  # each orbit's main flare within the data
    flares_snr: Floats = field(default_factory=lambda: np.empty(0))  # as seen
    flares_expected_snr: Floats = field(default_factory=lambda: np.empty(0))
    flares_measured_mjd: Floats = field(default_factory=lambda: np.empty(0))  # each timed alone; NaN if not seen
    flares_measured_err_days: Floats = field(default_factory=lambda: np.empty(0))
    # Equal-weight posterior samples, keyed by the fields of model.binary.Binary, and "flare_mjd".
    samples: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Analysis:
    curve: LightCurve
    result: Result
    evidence: Evidence | None = None  # None unless the status is "ok", and for the paper's method
