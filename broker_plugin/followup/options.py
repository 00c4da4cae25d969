"""What a user can change about the fit."""

from dataclasses import dataclass

from broker_plugin.errors import InputError

NOISE_MODELS = ("drw", "oscillator")


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The model, the priors and the length of a fit. `log_mass` is log10 of solar masses, and its error is in dex.

    >>> options = selflens.FitOptions(redshift=0.5, log_mass=9.0, log_mass_err=0.3, steps=1000)
    """

    finite_source: bool = True
    unequal_masses: bool = True
    noise: str = "oscillator"  # the model under which the intervals are found; this one is the search's
    both_evidences: bool = True  # also find the evidence under the other
    redshift: float | None = None  # None: the curve's if it has one, and otherwise free
    log_mass: float | None = None  # the centre of a normal prior. None: the curve's, and otherwise a usual quasar's
    log_mass_err: float = 0.4
    min_light_share: float = 0.05  # the least of the light that may be the binary's, not its host's
    steps: int = 500  # of each walker; the first half are discarded
    seed: int = 0

    def __post_init__(self) -> None:
        if self.noise not in NOISE_MODELS:
            raise InputError(f"noise is {self.noise!r}: choose from {', '.join(NOISE_MODELS)}")
        limits = {"redshift": (0, 12), "log_mass": (6, 11), "log_mass_err": (0.01, 5), "steps": (100, 5000)}
        for name, (low, high) in (limits | {"min_light_share": (0.001, 0.9), "seed": (0, 2**32 - 1)}).items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value}: give {low} to {high}")
