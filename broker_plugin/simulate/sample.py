"""A mixed sample of mock objects."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import count, islice

from broker_plugin.errors import InputError
from broker_plugin.simulate.draw import Mock, draw, fiducial
from broker_plugin.simulate.options import Options
from broker_plugin.simulate.stars import STARS

DETECTABLE_SNR, DETECTABLE_FLARES = 10.0, 3  # a binary with this much is called detectable
LOUD = 2.5  # measured: with this `oversample`, about half of the binaries are detectable
_MOST_TRIES = 1000  # in a row, for a binary that is loud enough


@dataclass(frozen=True, kw_only=True)
class Census:
    """How many objects of each sort."""

    fiducial: int = 0
    binaries: int = 0
    unlensed: int = 0
    singles: int = 0
    stars: int = 0
    single_kind: str = "single"
    min_lensing_snr: float = 0.0  # quieter random binaries are drawn again
    min_flares_seen: int = 0

    def __post_init__(self) -> None:
        for name in ("fiducial", "binaries", "unlensed", "singles", "stars", "min_lensing_snr", "min_flares_seen"):
            if not getattr(self, name) >= 0:
                raise InputError(f"{name} is {getattr(self, name)}: give 0 or more")

    @property
    def total(self) -> int:
        return self.fiducial + self.binaries + self.unlensed + self.singles + self.stars


def sample(seed: int, census: Census, options: Options | None = None, fiducial_bands: str = "r") -> Iterator[Mock]:
    """One object at a time, in order of id. The fiducial binaries take only the options that were changed."""
    options = options or Options()
    changed = {f.name: getattr(options, f.name) for f in fields(Options) if getattr(options, f.name) != f.default}
    indices = count()
    for index in islice(indices, census.fiducial):
        yield fiducial(seed, index, **changed | {"bands": fiducial_bands})
    for index in islice(indices, census.singles):
        yield draw(seed, index, census.single_kind, options)
    for number, index in enumerate(islice(indices, census.stars)):
        yield draw(seed, index, list(STARS)[number % len(STARS)], options)
    for index in islice(indices, census.unlensed):
        yield draw(seed, index, "unlensed", options)
    for _ in range(census.binaries):
        yield _loud_binary(seed, indices, census, options)


def _loud_binary(seed: int, indices: Iterator[int], census: Census, options: Options) -> Mock:
    """Few of the population's binaries are loud, so when loud ones are asked for, likely ones are drawn."""
    is_picky = bool(census.min_lensing_snr or census.min_flares_seen)
    for index in islice(indices, _MOST_TRIES):
        mock = draw(seed, index, "binary", replace(options, oversample=LOUD if is_picky else options.oversample))
        truth = mock.truth
        if (truth.lensing_snr or 0) >= census.min_lensing_snr and (truth.flares_seen or 0) >= census.min_flares_seen:
            return replace(mock, truth=replace(truth, weight=None)) if is_picky else mock
    raise InputError(
        f"none of {_MOST_TRIES} binaries had a lensing SNR of {census.min_lensing_snr:g} and "
        f"{census.min_flares_seen} flares seen; ask for less, or for brighter objects"
    )
