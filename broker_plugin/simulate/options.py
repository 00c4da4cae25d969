"""What a user can fix about a mock object. Whatever is left as None is drawn from the population."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from broker_plugin.bands import LSST_BANDS
from broker_plugin.errors import InputError
from broker_plugin.lightcurve import ObjectId
from broker_plugin.model.binary import Binary
from broker_plugin.model.population import BUNDLED_POPULATION, Population, load_population
from broker_plugin.simulate.cadence import Cadence
from broker_plugin.simulate.variability import Noise

SURVEYS = ("rubin", "ztf")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What to fix about a mock object; whatever is None is drawn. `magnitude` is AB, and `years` the survey's span.

    >>> selflens.draw(1, options=selflens.Options(magnitude=21, years=3, dirt=False)).truth.magnitude
    21
    """

    object_id: ObjectId | None = None
    field: str | Cadence | Sequence[str | Cadence] | None = None  # one of several is chosen at random
    bands: str = LSST_BANDS
    years: float | None = None
    magnitude: float | None = None  # the mean, in r
    noise: Noise | None = None
    look_alikes: bool = True  # whether "single" and "binary" quasars may have the traits in look_alikes.py
    binary: Binary | None = None  # makes any kind of quasar this binary
    survey: str = "rubin"  # or "ztf": its fields, its magnitudes, and only the detections
    dirt: bool = True  # whether those quasars may also have the traits in dirt.py
    conditions: bool = False  # whether the light curve gives each visit's depth and seeing
    # The rest shape the binaries that are drawn.
    accretion: bool | None = None  # None: some have uneven pulses. True: binlite's. False: none, and no Doppler boost
    mass_ratio: float | None = None
    finite_source: bool | None = None  # True: thin disks. False: points
    swap_accretion: bool = False
    relativistic: bool | None = None  # by default the random binaries are, and the paper's is not
    population: str | Path | Population = BUNDLED_POPULATION  # or the path of a TOML file of its fields
    # Draw more often what a search would notice: binaries that are likely to be detectable, and single quasars that
    # are bright or that flare. `truth.weight` undoes it. A number from 1 to 3 favours those binaries more strongly.
    oversample: float = False

    def __post_init__(self) -> None:
        if not self.bands or set(self.bands) - set(LSST_BANDS):
            raise InputError(f"bands is {self.bands!r}: give letters of {LSST_BANDS}, such as gri")
        if self.years is not None and not self.years > 0:
            raise InputError(f"years is {self.years}: give more than 0")
        if self.magnitude is not None and not 10 <= self.magnitude <= 28:
            raise InputError(f"magnitude is {self.magnitude}: give 10 to 28")
        if not 0 <= self.oversample <= 3:
            raise InputError(f"oversample is {self.oversample}: give True, False, or a number up to 3")
        if self.survey not in SURVEYS:
            raise InputError(f"survey is {self.survey!r}: give {' or '.join(SURVEYS)}")
        if self.mass_ratio is not None and not 0.01 <= self.mass_ratio <= 1:
            raise InputError(f"mass_ratio is {self.mass_ratio}: give 0.01 to 1")

    @property
    def drawn_from(self) -> Population:
        return self.population if isinstance(self.population, Population) else load_population(str(self.population))
