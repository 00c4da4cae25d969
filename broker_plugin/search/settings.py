"""What a user can change about the search."""

from dataclasses import dataclass

from broker_plugin.errors import InputError

SHORTEST_PERIOD_DAYS = 10.0
METHODS = ("selflens", "paper")
BUNDLED_CALIBRATION = "bundled"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to search for. Periods are in observed days, and `fap_level` is a probability for each object.

    >>> selflens.Settings(min_period_days=100, fap_level=1e-6).period_range_days(baseline_days=2000)
    (100, 1000.0)
    """

    min_period_days: float = 60.0
    max_period_days: float | None = None  # None: half the baseline, and at most five years
    fap_level: float = 1e-4
    min_epochs: int = 30
    exhaustive: bool = False  # run Steps 1-3 on every object, with the whole bank at every shift
    bank: str = "wide"  # a bundled bank ("wide" or "paper"), or the path of one
    method: str = "selflens"  # or "paper": the exact procedure of Park et al., which takes the three below
    paper_band: str = "r"
    drw_sigma_mag: float | None = None  # the noise, if it is known
    drw_tau_days: float | None = None
    calibration: str = BUNDLED_CALIBRATION  # what turns a score into `fap`: or the path of a file from `calibrate`
    population: str = "bundled"  # the priors: or the path of a TOML file of a Population's fields
    binary_fraction: float | None = None  # of quasars, for `p_binary`. None: the population's
    until_mjd: float | None = None  # leave out later epochs, so that `check` can test the forecast on them

    def __post_init__(self) -> None:
        object.__setattr__(self, "population", str(self.population))
        if self.binary_fraction is not None and not 0 < self.binary_fraction <= 1:
            raise InputError(f"binary_fraction is {self.binary_fraction}: give a share above 0 and up to 1")
        object.__setattr__(self, "calibration", str(self.calibration))  # it may come as a Path
        if not SHORTEST_PERIOD_DAYS <= self.min_period_days < float("inf"):
            raise InputError(f"min_period_days is {self.min_period_days}: give {SHORTEST_PERIOD_DAYS:g} or more")
        if self.max_period_days is not None and not self.min_period_days < self.max_period_days < float("inf"):
            raise InputError(f"max_period_days is {self.max_period_days}: give more than {self.min_period_days:g}")
        if not 0 < self.fap_level <= 1:
            raise InputError(f"fap_level is {self.fap_level}: give a probability above 0 and up to 1")
        if self.until_mjd is not None and not abs(self.until_mjd) < 1e6:
            raise InputError(f"until_mjd is {self.until_mjd}: give an MJD, such as 61000")
        if self.min_epochs < 10:
            raise InputError(f"min_epochs is {self.min_epochs}: give 10 or more")
        if self.method not in METHODS:
            raise InputError(f"method is {self.method!r}: give {' or '.join(METHODS)}")
        known = [value for value in (self.drw_sigma_mag, self.drw_tau_days) if value is not None]
        if known and (self.method != "paper" or len(known) < 2 or not all(0 < v < float("inf") for v in known)):
            raise InputError(
                "drw_sigma_mag and drw_tau_days are for the paper's method: give both, above 0, or neither"
            )

    def period_range_days(self, baseline_days: float) -> tuple[float, float]:
        """Empty (the second is not above the first) when the baseline is too short to search."""
        if self.max_period_days is None:
            return self.min_period_days, min(baseline_days / 2, 5 * 365.25)
        return self.min_period_days, min(self.max_period_days, baseline_days)
